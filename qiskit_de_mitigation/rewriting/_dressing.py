"""The gates that a circuit needs beside its own, to be twirled.

A random Z costs nothing, as ``rz`` is virtual, and a pulse such as ``sx`` turns it into a random X.
So the circuit's own pulses make the Pauli frames, and there are two things to add:

- An ``rz`` before each gate that follows none.
- Two ``sx`` where a frame must end, and the qubit has had no pulse since its last two-qubit gate.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ._layers import Entry, is_echo
from ._skeleton import GATE, MEASURE, WAIT, Step

# Places of constants, after the circuit's own angles.
ZERO, HALF_TURN = -3, -2

_PHASE_ANGLES = {"rz": 1, "p": 1, "u1": 1, "u3": 3, "u": 3}
_FLIP_ANGLES = {"sx": 0, "rx": 1, "ry": 1, "u3": 3, "u": 3, "h": 0}
# Gates through which an X stays an X on the same qubit, and a Z never becomes one.
_KEEP_X = frozenset({"rz", "p", "u1", "id", "x", "y", "z", "s", "sdg", "cz"})


@dataclass(frozen=True)
class Toolkit:
    """The device's gates for a random Z, for a random X, and whether it has ``x`` for echoes."""

    phase: str
    flip: str
    echo: bool

    @classmethod
    def of(cls, names: Collection[str], complete: bool) -> "Toolkit | None":
        """From a device's gates, or, if they are not ``complete``, those seen in a circuit."""
        offered = [names] if complete else [names, ("rz", "sx")]
        phase = next((name for own in offered for name in _PHASE_ANGLES if name in own), None)
        flip = next((name for own in offered for name in _FLIP_ANGLES if name in own), None)
        if phase is None or flip is None:
            return None
        return cls(phase, flip, "x" in names or (not complete and flip in ("sx", "h")))

    def random_z(self, qubit: int, angle: int = ZERO) -> Entry:
        angles = (*[ZERO] * (_PHASE_ANGLES[self.phase] - 1), angle)
        return Step(GATE, self.phase, (qubit,), angles), None

    def random_x(self, qubit: int) -> list[Entry]:
        """Gates that come to the identity, and to X or Y with half a turn more."""
        pulse = Step(GATE, self.flip, (qubit,), (ZERO,) * _FLIP_ANGLES[self.flip]), None
        if _FLIP_ANGLES[self.flip]:
            return [pulse]
        return [self.random_z(qubit, HALF_TURN if self.flip == "sx" else ZERO), pulse] * 2


def blocks_frames(step: Step) -> bool:
    """Whether a gate cannot be twirled, so that frames must end before it."""
    return bool(step.angles) and (len(step.qubits) == 2 or step.name == "r")


def add_frame_gates(entries: Sequence[Entry], toolkit: Toolkit) -> list[Entry]:
    """The entries with the gates that start and end their frames."""
    groups: list[list[Entry]] = []
    last_group: dict[int, list[Entry]] = {}
    frames = _Frames()
    for step, place in entries:
        if step.kind == MEASURE or blocks_frames(step):
            for qubit in frames.flipped.intersection(step.qubits) - frames.steerable:
                last_group[qubit] += frames.through(toolkit.random_x(qubit))
        needs_z = step.kind == GATE and (blocks_frames(step) or not step.angles)
        added = [toolkit.random_z(q) for q in step.qubits if needs_z and q not in frames.fresh]
        groups.append(frames.through([*added, (step, place)]))
        # The user's barrier before a measurement stays just before it.
        if step.name != "barrier" or place is None:
            last_group.update(dict.fromkeys(step.qubits, groups[-1]))
    return [entry for group in groups for entry in group]


@dataclass
class _Frames:
    """The qubits that have just had a random Z, that may carry an X, and that can take it back."""

    fresh: set[int] = field(default_factory=set)
    flipped: set[int] = field(default_factory=set)
    steerable: set[int] = field(default_factory=set)

    def through(self, entries: list[Entry]) -> list[Entry]:
        for step, place in entries:
            if step.kind == WAIT:
                continue
            if step.name in _PHASE_ANGLES:
                self.fresh.update(step.qubits)
            else:
                self.fresh.difference_update(step.qubits)
            if step.kind != GATE or blocks_frames(step):
                self.flipped.difference_update(step.qubits)
                continue
            echo, turns_z = is_echo(step, place), step.name not in _KEEP_X
            if echo or turns_z:
                self.flipped.update(step.qubits)
            if echo or len(step.qubits) == 2:
                self.steerable.difference_update(step.qubits)
            elif turns_z:
                self.steerable.update(step.qubits)
        return entries
