"""Two-qubit gates in layers between barriers, with echoes on the qubits that wait.

A qubit gets an ``x`` between two layers in which it idles, at every second chance, and neighbours
take turns. That cancels detuning and ZZ, where a new random frame in each layer would take four
times the pulses and only turn them into dephasing.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import rustworkx

from ._moves import SX, moves_of
from ._skeleton import GATE, MEASURE, RESET, WAIT, Step

# A step, and its place in the user's circuit unless it was added.
Entry = tuple[Step, int | None]


def is_echo(step: Step, place: int | None) -> bool:
    return step.name == "x" and place is None


def arrange_in_layers(entries: Sequence[Entry], echo: bool) -> Sequence[Entry]:
    """The entries in layers, unless delays set their timing or barriers would slow them much.

    A measurement or reset lasts as long as tens of gates, so barriers may not make any of them wait
    for another.
    """
    if any(step.name == "delay" for step, _ in entries):
        return entries
    first: list[Entry] = []
    rest: list[Entry] = []
    touched: set[int] = set()
    for entry in entries:
        if entry[0].kind == RESET and touched.isdisjoint(entry[0].qubits):
            first.append(entry)
        else:
            rest.append(entry)
            touched.update(entry[0].qubits)
    in_layers = [*first, *_in_layers(rest, echo)]
    return in_layers if _slow_depth(in_layers) <= _slow_depth(entries) else entries


def _slow_depth(entries: Iterable[Entry]) -> int:
    """The most measurements and resets that must follow each other."""
    depth: dict[int, int] = defaultdict(int)
    for step, _ in entries:
        before = max((depth[qubit] for qubit in step.qubits), default=0)
        depth.update(dict.fromkeys(step.qubits, before + (step.kind in (MEASURE, RESET))))
    return max(depth.values(), default=0)


def _in_layers(entries: Sequence[Entry], echo: bool) -> Iterator[Entry]:
    """Each instruction as late as it can be. A level counts the layers that are still to come."""
    left: dict[int, int] = defaultdict(int)
    layers: dict[int, list[Entry]] = defaultdict(list)
    after: dict[int, list[Entry]] = defaultdict(list)
    last: dict[int, int] = {}
    for entry in reversed(entries):
        step = entry[0]
        # Writes to one bit keep their order too.
        wires = step.qubits if step.bit is None else (*step.qubits, ~step.bit)
        level = max((left[wire] for wire in wires), default=0)
        for qubit in step.qubits if step.kind != WAIT else ():
            last.setdefault(qubit, level)
        if step.kind == GATE and len(step.qubits) == 2:
            layers[level].append(entry)
            level += 1
        else:
            after[level].append(entry)
        left.update(dict.fromkeys(wires, level))
    turn = _turns({step.qubits for layer in layers.values() for step, _ in layer})
    barrier = Step(WAIT, "barrier", tuple(sorted(turn))), None
    started: set[int] = set()
    yield from reversed(after[len(layers)])
    for level in reversed(range(len(layers))):
        yield from (barrier, *reversed(layers[level]), barrier)
        busy = _qubits(layers[level])
        started |= busy
        started -= _qubits(entry for entry in after[level] if entry[0].kind == RESET)
        if echo and level:
            pulsed = _qubits(entry for entry in after[level] if _is_pulse(entry[0]))
            for qubit in sorted(started - busy - _qubits(layers[level - 1]) - pulsed):
                if level > last[qubit] and (level + turn[qubit]) % 2:
                    yield Step(GATE, "x", (qubit,)), None
        yield from reversed(after[level])


def _qubits(entries: Iterable[Entry]) -> set[int]:
    return {qubit for step, _ in entries for qubit in step.qubits}


def _turns(pairs: Collection[tuple[int, ...]]) -> dict[int, int]:
    """A 0 or 1 for each qubit, which differs between neighbours wherever it can."""
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list([(first, second) for first, second in sorted(pairs)])
    turn: dict[int, int] = {}
    for root in sorted({qubit for pair in pairs for qubit in pair}):
        if root not in turn:
            for distance, ring in enumerate(rustworkx.bfs_layers(graph, [root])):
                turn.update(dict.fromkeys(ring, (root + distance) % 2))
    return turn


def _is_pulse(step: Step) -> bool:
    return step.kind == GATE and any(move.kind == SX for move in moves_of(step.name) or ())
