"""The gates that a circuit needs beside its own, to be twirled.

A random Z costs nothing, as ``rz`` is virtual, and a pulse such as ``sx`` turns it into a random X.
So the circuit's own pulses make the Pauli frames, and there are two things to add:

- An ``rz`` before each gate that follows none.
- Two ``sx`` where a qubit needs a fresh frame, or must end one, and has had no pulse since.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ._layers import Entry
from ._skeleton import BRANCH, GATE, MEASURE, OPAQUE, WAIT, Step

# Places of constants, after the circuit's own angles.
ZERO, HALF_TURN = -3, -2
# Steps that mark where qubits need a fresh frame: for their next gate, or to idle through a layer.
FRAME, IDLE_FRAME = -1, -2
# The Pauli about which each qubit of a two-qubit rotation turns. X is 1, and Z is 2.
ROTATION_AXES = {"rzz": (2, 2), "rxx": (1, 1), "ryy": (3, 3), "rzx": (2, 1)}

_PHASE_ANGLES = {"rz": 1, "p": 1, "u1": 1, "u3": 3, "u": 3}
_FLIP_ANGLES = {"sx": 0, "rx": 1, "ry": 1, "r": 2, "u3": 3, "u": 3, "h": 0}
# Gates through which an X stays an X on the same qubit, and a Z never becomes one.
_KEEP_X = frozenset({"rz", "p", "u1", "id", "x", "y", "z", "s", "sdg", "cz", "rzz"})


@dataclass(frozen=True)
class Toolkit:
    """The device's gates for a random Z and for a random X.

    ``is_virtual`` says that it has no such Z, and shifts the phases of later ``r`` gates instead.
    """

    phase: str
    flip: str
    is_virtual: bool = False

    @classmethod
    def of(cls, names: Collection[str], complete: bool) -> "Toolkit | None":
        """From a device's gates, or, if they are not ``complete``, those seen in a circuit."""
        offered = [names] if complete or "r" in names else [names, ("rz", "sx")]
        phase = next((name for own in offered for name in _PHASE_ANGLES if name in own), None)
        flip = next((name for own in offered for name in _FLIP_ANGLES if name in own), None)
        if flip is None or (phase is None and flip != "r"):
            return None
        return cls(phase or "rz", flip, phase is None)

    def random_z(self, qubit: int, angle: int = ZERO, inverse: bool = False) -> Entry:
        return _added(self.phase, qubit, _PHASE_ANGLES[self.phase], angle, inverse)

    def random_x(self, qubit: int) -> list[Entry]:
        """Gates that come to the identity, and to X or Y with half a turn more."""
        pulse = _added(self.flip, qubit, _FLIP_ANGLES[self.flip], ZERO, False)
        if _FLIP_ANGLES[self.flip]:
            return [pulse]
        return [self.random_z(qubit, HALF_TURN if self.flip == "sx" else ZERO), pulse] * 2


@lru_cache(maxsize=4096)
def _added(name: str, qubit: int, count: int, last: int, inverse: bool) -> Entry:
    """A gate with so many angles, all but the last of them 0."""
    angles = (*[ZERO] * (count - 1), last) if count else ()
    return Step(GATE, name, (qubit,), angles, inverse=inverse), None


def blocks_frames(step: Step) -> bool:
    """Whether a step cannot be twirled, so that frames must end before it."""
    if step.kind == GATE:
        return len(step.qubits) == 2 and bool(step.angles) and step.name not in ROTATION_AXES
    return step.kind in (BRANCH, OPAQUE) and step.turned is None


def add_frame_gates(entries: Sequence[Entry], toolkit: Toolkit) -> list[Entry]:
    """The entries with the gates that start and end their frames."""
    groups: list[list[Entry]] = []
    last_group: dict[int, list[Entry]] = {}
    frames: dict[int, _Frame] = defaultdict(_Frame)
    for entry in _about_x(entries, toolkit):
        step, place = entry
        if step.kind in (FRAME, IDLE_FRAME):
            for qubit in step.qubits:
                groups.append(frames[qubit].refresh(qubit, toolkit, step.kind == IDLE_FRAME))
                last_group[qubit] = groups[-1]
            continue
        groups.append(group := [])
        if step.kind == WAIT:
            group.append(entry)
            # The user's barrier before a measurement stays just before it.
            if step.name != "barrier" or place is None:
                last_group |= dict.fromkeys(step.qubits, group)
            continue
        if (blocks := blocks_frames(step)) or step.kind == MEASURE:
            for qubit in sorted(step.qubits):
                if frames[qubit].flipped and not frames[qubit].steerable:
                    last_group[qubit] += frames[qubit].through(toolkit.random_x(qubit))
        needs_z = step.kind == GATE and (len(step.qubits) == 2 or not step.angles)
        for qubit in step.qubits:
            frame, last_group[qubit] = frames[qubit], group
            if not frame.fresh and (blocks or (needs_z and not frame.complete)):
                group += frame.through([toolkit.random_z(qubit)])
            frame.through([entry])
        group.append(entry)
    return [entry for group in groups for entry in group]


def _about_x(entries: Sequence[Entry], toolkit: Toolkit) -> Iterator[Entry]:
    """With each r(θ, φ) as rz(-φ), r(θ, 0) and rz(φ): half a turn more is then a Pauli."""
    for entry in entries:
        step, place = entry
        if step.name == "r" and step.kind == GATE:
            (qubit,), (angle, phase) = step.qubits, step.angles
            yield toolkit.random_z(qubit, phase, inverse=True)
            yield step._replace(angles=(angle, ZERO)), place
            yield toolkit.random_z(qubit, phase)
        else:
            yield entry


@dataclass(slots=True)
class _Frame:
    """What is known of one qubit's frame.

    Attributes:
        fresh: Whether its last gate was a random Z.
        flipped: Whether it may carry an X.
        steerable: Whether it has drawn its X since its last layer, and so can take it back.
        complete: Whether it has just drawn both, and needs no more before a two-qubit gate.
    """

    fresh: bool = False
    flipped: bool = False
    steerable: bool = False
    complete: bool = False

    def refresh(self, qubit: int, toolkit: Toolkit, is_idle: bool) -> list[Entry]:
        """The gates that make the frame independent of that in the qubit's last layer."""
        added = [] if self.steerable else self.through(toolkit.random_x(qubit))
        if len(added) > 1:
            self.complete = True
        elif not self.fresh:
            added += self.through([toolkit.random_z(qubit)])
        if is_idle:
            self.steerable = self.complete = False
        return added

    def through(self, entries: list[Entry]) -> list[Entry]:
        for step, _ in entries:
            if step.turned is not None:
                continue
            self.complete, self.fresh = False, step.name in _PHASE_ANGLES
            is_joint = len(step.qubits) == 2
            if step.kind != GATE or (is_joint and blocks_frames(step)):
                self.flipped = self.steerable = False
            elif step.name not in _KEEP_X:
                self.flipped, self.steerable = True, not is_joint
            elif is_joint:
                self.steerable = False
        return entries
