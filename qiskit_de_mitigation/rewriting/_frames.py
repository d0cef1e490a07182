"""How Pauli frames pass through a circuit, and what they do to its angles.

In a twirled row the state is the user's, up to a Pauli on each qubit: its frame. Half a turn more
on a rotation changes the frame, Clifford gates pass it on, and a rotation that anticommutes with
it runs backwards. Each frame is steered back to I or Z before a measurement, so the shots need no
flips and the readout calibration holds as it is. A frame that starts with an X which the state does
not have makes that qubit start at 1, with no further gate.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..counts._parities import as_integers, from_integers
from ..noise._gates import START_GROUPS
from ._bounded import bound_angles
from ._dressing import ROTATION_AXES, blocks_frames
from ._layers import Entry, is_pair
from ._moves import RZ, Move, placed
from ._paulis import Paulis
from ._skeleton import GATE, MEASURE, RESET

# Two more kinds of move: a reset drops the frame, and a bounded rotation may add its axis to it.
_DROP, _ADD_AXIS = 3, 4
_X, _Z = 1, 2


@dataclass
class FrameRule:
    """The frames of one circuit. Angles are counted as its parameters are.

    A two-qubit rotation whose angle must lie in (0, π/2] cannot run backwards. So the frames of its
    qubits are steered, to anticommute with its axis either both or neither; or just one, for a
    negative angle.

    Attributes:
        moves: How frames pass.
        fixed: The angles that take no half turn. The others take one at random, unless steered.
        steered: For an angle, the Pauli (X is 1, Z is 2) with which the frame must commute there.
        leads_to: For some of those, the bounded angle that they serve, and which of its qubits.
        bounded: The angles that must lie in (0, π/2], by their gate's place in the original.
        ends_any_frame: Whether even a frame that no pulse has made is steered back.
    """

    num_qubits: int
    moves: list[Move] = field(default_factory=list)
    fixed: set[int] = field(default_factory=set)
    steered: dict[int, int] = field(default_factory=dict)
    leads_to: dict[int, tuple[int, int]] = field(default_factory=dict)
    bounded: dict[int | None, list[int]] = field(default_factory=dict)
    ends_any_frame: bool = True

    @classmethod
    def of(cls, entries: Sequence[Entry], num_qubits: int, bounded: Collection[str]) -> "FrameRule":
        rule, width = cls(num_qubits), 0
        # Each qubit's moves since it last met another qubit.
        runs: dict[int, list[Move]] = defaultdict(list)
        for step, place in entries:
            own = range(width, width := width + len(step.angles))
            if step.kind == GATE and len(step.qubits) == 1:
                moves = placed("rx" if step.name == "r" else step.name, step.qubits, own)
                rule.moves += moves
                runs[step.qubits[0]] += moves
            elif step.kind == MEASURE or blocks_frames(step):
                for qubit in step.qubits:
                    run = runs.pop(qubit, [])
                    rule.steered |= (ends_flip := _steer(run, _Z))
                    rule.ends_any_frame &= bool(ends_flip)
                    if step.kind != MEASURE:
                        rule.steered |= _steer(run, _X)
            elif step.kind == RESET:
                rule.moves.append(Move(_DROP, step.qubits[0]))
                runs.pop(step.qubits[0], None)
            elif step.turned is not None:
                rule.moves += (Move(RZ, q, angle=a) for q, a in zip(step.turned, own, strict=True))
                rule.fixed.update(own)
            elif is_pair(step) and step.name in bounded:
                rule.bounded.setdefault(place, []).extend(own)
                for side, axis in enumerate(ROTATION_AXES[step.name]):
                    steered = _steer(runs.pop(step.qubits[side]), axis)
                    rule.steered |= steered
                    rule.leads_to |= dict.fromkeys(steered, (own[0], side))
                    rule.moves.append(Move(_ADD_AXIS, step.qubits[side], turns=axis, angle=own[0]))
            elif step.kind == GATE:
                rule.moves += placed(step.name, step.qubits, own)
                rule.fixed.update(own)
                for qubit in step.qubits:
                    runs[qubit] = []
        return rule

    def twirl(
        self, values: np.ndarray, factor: float, rng: np.random.Generator, flip_starts: bool = False
    ) -> None:
        """Give each row of angles (row, angle) frames of its own, in place, at a noise factor.

        With ``flip_starts`` the qubits are dealt into groups, and the rows start one group after
        another at 1, also after a reset. Each integer here has one binary digit for each row.
        """
        count, width = values.shape
        places = [angle for each in self.bounded.values() for angle in each]
        odd, negative = (
            dict(zip(places, as_integers(each[:, places].T.astype(np.uint8)), strict=True))
            for each in bound_angles(values, list(self.bounded.values()), factor, rng)
        )
        coins = as_integers(rng.integers(2, size=(width, count), dtype=np.uint8))
        starts = [0] * self.num_qubits
        if flip_starts:
            groups = as_integers(np.arange(count) % START_GROUPS == np.c_[:START_GROUPS])
            for rank, qubit in enumerate(sorted({move.wire for move in self.moves})):
                starts[qubit] = groups[rank % START_GROUPS]
        frames = Paulis(list(starts), [0] * self.num_qubits)
        x, z = frames.x, frames.z
        backwards, halves = [0] * width, [0] * width
        for kind, wire, _, axis, angle, _ in frames.through(self.moves):
            if kind == _DROP:
                x[wire] = starts[wire]
            elif kind == _ADD_AXIS:
                x[wire] ^= odd[angle] * (axis & _X)
                z[wire] ^= odd[angle] * (axis >> 1)
            else:
                half = 0 if angle in self.fixed else coins[angle]
                if (pauli := self.steered.get(angle)) is not None:
                    half = z[wire] ^ (x[wire] if pauli & _Z else 0)
                    if served := self.leads_to.get(angle):
                        half ^= coins[served[0]] ^ negative[served[0]] * served[1]
                backwards[angle], halves[angle] = x[wire], half
                z[wire] ^= half
        np.negative(values, out=values, where=from_integers(backwards, count).T > 0)
        values += np.pi * from_integers(halves, count).T


def _steer(run: Sequence[Move], pauli: int) -> dict[int, int]:
    """Find the last rotation that decides whether the frame commutes with a Pauli at the end."""
    carried = Paulis([pauli & _X], [pauli >> 1])
    for move in carried.through(each._replace(wire=0) for each in reversed(run)):
        if carried.x[0]:
            return {move.angle: _X | _Z * carried.z[0]}
    return {}
