"""Echoes on the qubits that wait for a measurement or a branch: τ, X, 2τ, X, τ.

Where the target gives the wait, τ is a number. Elsewhere it is a stretch, which the device resolves
so that the echo fills the time between two barriers.
"""

from collections.abc import Iterator, Sequence
from math import ceil, lcm

from qiskit.transpiler import Target

from ._layers import Entry, Layer
from ._skeleton import BRANCH, GATE, WAIT, Step


def timed_echo(layer: Layer, target: Target | None) -> list[Entry]:
    """An echo on each qubit that idles through a round of measurements, if its length is known."""
    if not layer.is_round or target is None or not target.dt or "delay" not in target:
        return []
    total, grid = max(_length(target, s.name, s.qubits) for s, _ in layer.core), _grid(target)
    entries: list[Entry] = []
    for qubit in layer.idle:
        quarter = int((total - 2 * _length(target, "x", (qubit,))) / 4 + 1e-6) // grid * grid
        if quarter >= target.min_length:
            entries += _echo(target, qubit, "delay", quarter)
    return entries


def stretched_echo(layer: Layer, target: Target) -> list[Entry]:
    """An echo on each qubit that idles through branches, or through a round that is not timed.

    It goes before the layer's core. IBM refuses a stretch that would be negative, and its compiler
    may take no time for a branch, so one busy qubit first waits for as long as the pulses take.
    """
    busy = [
        step for step, _ in layer.core if step.qubits and (step.kind == BRANCH or layer.is_round)
    ]
    idle = [qubit for qubit in layer.idle if target.instruction_supported("x", (qubit,))]
    if not busy or not idle or timed_echo(layer, target):
        return []
    pulses, grid = 2 * max(_length(target, "x", (qubit,)) for qubit in idle), _grid(target)
    least = ceil(max(pulses, target.min_length) / grid - 1e-6) * grid
    floor = Step(WAIT, "delay", busy[0].qubits[:1], detail=str(least)), None
    return [floor, *(entry for qubit in idle for entry in _echo(target, qubit, "stretch", 1))]


def among_stretches(entries: Sequence[Entry]) -> set[int | None]:
    """The places of the steps that share a qubit with a stretch, with no barrier in between.

    They cannot be repeated: that adds barriers, and IBM allows a stretch in one region only.
    """
    found: set[int | None] = set()
    if not any(map(_is_stretch, entries)):
        return found
    for order in entries, entries[::-1]:
        stretched: set[int] = set()
        for step, place in order:
            if step.name == "barrier":
                stretched.difference_update(step.qubits)
            elif _is_stretch((step, place)) or not stretched.isdisjoint(step.qubits):
                stretched.update(step.qubits * _is_stretch((step, place)))
                found.add(place)
    return found


def _is_stretch(entry: Entry) -> bool:
    return entry[0].name == "delay" and str(entry[0].detail).endswith(" expr")


def _echo(target: Target, qubit: int, name: str, quarter: int) -> Iterator[Entry]:
    short, long = (Step(WAIT, name, (qubit,), detail=str(n * quarter)) for n in (1, 2))
    pulse = [Step(GATE, "x", (qubit,))] * target.instruction_supported("x", (qubit,))
    return ((step, None) for step in (short, *pulse, long, *pulse, short))


def _length(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """In dt, and 0 if it is not known."""
    listed = target[name].get(qubits) if name in target else None
    return (getattr(listed, "duration", None) or 0) / target.dt


def _grid(target: Target) -> int:
    return lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
