"""The gates that a circuit needs beside its own, to be twirled.

A random Z costs nothing, as ``rz`` is virtual, and a pulse such as ``sx`` turns it into a random X.
So the circuit's own pulses make the Pauli frames, and there are two things to add:

- An ``rz`` before each gate that follows none.
- Two ``sx`` where a qubit needs a fresh frame, or must end one, and has had no pulse since.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from ._layers import Entry, is_pair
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
    if step.kind in (BRANCH, OPAQUE):
        return step.turned is None
    return is_pair(step) and bool(step.angles) and step.name not in ROTATION_AXES


def add_frame_gates(entries: Sequence[Entry], toolkit: Toolkit) -> list[Entry]:
    """The entries with the gates that start and end their frames."""
    groups: list[list[Entry]] = []
    last_group: dict[int, list[Entry]] = {}
    frames = _Frames()
    for step, place in _about_x(entries, toolkit):
        if step.kind in (FRAME, IDLE_FRAME):
            for qubit in step.qubits:
                groups.append(frames.refresh(qubit, toolkit, step.kind == IDLE_FRAME))
                last_group[qubit] = groups[-1]
            continue
        if step.kind == MEASURE or blocks_frames(step):
            for qubit in sorted(frames.flipped.intersection(step.qubits) - frames.steerable):
                last_group[qubit] += frames.through(toolkit.random_x(qubit))
        lacking = [qubit for qubit in step.qubits if qubit not in frames.fresh]
        if not blocks_frames(step):
            needs_z = step.kind == GATE and (is_pair(step) or not step.angles)
            lacking = [qubit for qubit in lacking if needs_z and qubit not in frames.complete]
        groups.append(frames.through([*map(toolkit.random_z, lacking), (step, place)]))
        # The user's barrier before a measurement stays just before it.
        if step.name != "barrier" or place is None:
            last_group.update(dict.fromkeys(step.qubits, groups[-1]))
    return [entry for group in groups for entry in group]


def _about_x(entries: Sequence[Entry], toolkit: Toolkit) -> Iterator[Entry]:
    """With each r(θ, φ) as rz(-φ), r(θ, 0) and rz(φ): half a turn more is then a Pauli."""
    for step, place in entries:
        if step.kind == GATE and step.name == "r":
            (qubit,), (angle, phase) = step.qubits, step.angles
            yield toolkit.random_z(qubit, phase, inverse=True)
            yield step._replace(angles=(angle, ZERO)), place
            yield toolkit.random_z(qubit, phase)
        else:
            yield step, place


@dataclass
class _Frames:
    """What is known of each qubit's frame.

    Attributes:
        fresh: Those whose last gate was a random Z.
        flipped: Those that may carry an X.
        steerable: Those that have drawn their X since their last layer, and so can take it back.
        complete: Those that have just drawn both, and need no more before a two-qubit gate.
    """

    fresh: set[int] = field(default_factory=set)
    flipped: set[int] = field(default_factory=set)
    steerable: set[int] = field(default_factory=set)
    complete: set[int] = field(default_factory=set)

    def refresh(self, qubit: int, toolkit: Toolkit, is_idle: bool) -> list[Entry]:
        """The gates that make a qubit's frame independent of that in its last layer."""
        added = [] if qubit in self.steerable else self.through(toolkit.random_x(qubit))
        if len(added) > 1:
            self.complete.add(qubit)
        elif qubit not in self.fresh:
            added += self.through([toolkit.random_z(qubit)])
        if is_idle:
            self.steerable.discard(qubit)
            self.complete.discard(qubit)
        return added

    def through(self, entries: list[Entry]) -> list[Entry]:
        for step, _ in entries:
            if step.kind == WAIT or step.turned is not None:
                continue
            self.complete.difference_update(step.qubits)
            if step.name == "rz":
                # Most gates are this, which none of the rest concerns.
                self.fresh.update(step.qubits)
                continue
            if step.name in _PHASE_ANGLES:
                self.fresh.update(step.qubits)
            else:
                self.fresh.difference_update(step.qubits)
            if step.kind != GATE or blocks_frames(step):
                self.flipped.difference_update(step.qubits)
                self.steerable.difference_update(step.qubits)
                continue
            if turns_z := step.name not in _KEEP_X:
                self.flipped.update(step.qubits)
            if is_pair(step):
                self.steerable.difference_update(step.qubits)
            elif turns_z:
                self.steerable.update(step.qubits)
        return entries
