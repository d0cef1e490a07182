"""A circuit in layers: the units that get fresh Pauli frames, and that folding repeats.

Everything runs as late as it can. Measurements and resets last as long as tens of gates, so they
are gathered into rounds first, and the gates between two rounds are then put into layers.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ._skeleton import BRANCH, GATE, MEASURE, OPAQUE, RESET, WAIT, Step

# A step, and its place in the user's circuit unless it was added.
Entry = tuple[Step, int | None]


@dataclass(frozen=True)
class Layer:
    """Instructions that run at the same time.

    Attributes:
        before: The one-qubit gates and barriers since the last layer.
        core: Two-qubit gates and branches; or measurements and resets; or a delay.
        idle: The other qubits, if they hold a state that is still needed.
        span: The qubits of the barriers around it. Without any, the user's timing is kept.
    """

    before: Sequence[Entry]
    core: Sequence[Entry] = ()
    idle: tuple[int, ...] = ()
    span: tuple[int, ...] = ()

    @property
    def is_round(self) -> bool:
        return any(_is_slow(step) for step, _ in self.core)


def is_pair(step: Step) -> bool:
    return step.kind == GATE and len(step.qubits) == 2


def in_order(entries: Sequence[Entry]) -> list[Layer]:
    """Each two-qubit gate, branch and delay as a layer of its own, where the user put it."""
    layers, start = [], 0
    for index, (step, _) in enumerate(entries):
        if _takes_a_layer(step) or step.name == "delay":
            layers.append(Layer(entries[start:index], [entries[index]]))
            start = index + 1
    return [*layers, Layer(entries[start:])]


def in_layers(entries: Sequence[Entry]) -> list[Layer]:
    """Layers between barriers, so that it is known which qubits idle."""
    pieces: list[tuple[list[Entry], list[Entry]]] = []
    rounds = _levels(entries, _is_slow, lambda step: (*step.qubits, *(~c - 1 for c in step.clbits)))
    carried: list[Entry] = []
    for number, (gates, slow) in enumerate(rounds):
        *full, (tail, _) = _levels(gates, _takes_a_layer, lambda step: step.qubits)
        for before, core in full:
            pieces.append(([*carried, *before], core))
            carried = []
        carried += tail
        # No qubit waits for the last measurements.
        if number >= len(rounds) - 2:
            carried += slow
        else:
            pieces.append((carried, slow))
            carried = []
    return list(_with_idle_qubits([*pieces, (carried, [])]))


def _is_slow(step: Step) -> bool:
    return step.kind in (MEASURE, RESET, OPAQUE)


def _takes_a_layer(step: Step) -> bool:
    return is_pair(step) or step.kind == BRANCH


def _levels(
    entries: Sequence[Entry],
    counts: Callable[[Step], bool],
    wires: Callable[[Step], Sequence[int]],
) -> list[tuple[list[Entry], list[Entry]]]:
    """Pairs of the steps that do not count and of those that do, which are parallel and follow."""
    left: dict[int, int] = defaultdict(int)
    levels: dict[int, tuple[list[Entry], list[Entry]]] = defaultdict(lambda: ([], []))
    for entry in reversed(entries):
        own, counted = wires(entry[0]), counts(entry[0])
        level = max((left[wire] for wire in own), default=0) + counted
        levels[level][counted].append(entry)
        left.update(dict.fromkeys(own, level))
    found = (levels[level] for level in range(max(levels, default=0), -1, -1))
    return [(others[::-1], counted[::-1]) for others, counted in found]


def _with_idle_qubits(pieces: Sequence[tuple[list[Entry], list[Entry]]]) -> Iterator[Layer]:
    coming: dict[int, deque[int]] = defaultdict(deque)
    for step, _ in (entry for piece in pieces for part in piece for entry in part):
        for qubit in step.qubits if step.kind != WAIT else ():
            coming[qubit].append(step.kind)
    span = tuple(sorted(coming))
    started: set[int] = set()

    def run(entries: Iterable[Entry]) -> None:
        for step, _ in entries:
            for qubit in step.qubits if step.kind != WAIT else ():
                coming[qubit].popleft()
                (started.discard if "reset" in step.name else started.add)(qubit)

    for before, core in pieces:
        run(before)
        waiting = started - qubits_of(core)
        idle = sorted(qubit for qubit in waiting if coming[qubit] and coming[qubit][0] != RESET)
        yield Layer(before, core, tuple(idle), span)
        run(core)


def qubits_of(entries: Iterable[Entry]) -> set[int]:
    return {qubit for step, _ in entries for qubit in step.qubits}
