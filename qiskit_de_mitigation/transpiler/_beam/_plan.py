"""From the steps of a routing to its circuit."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit.library import SwapGate

from .._stages import Stages, State
from .._trials import BARRIER_LABEL, routed_state
from ._blocks import Block, Blocks
from ._commutation import Op

# A block, or None for a swap, and the physical qubits that it acts on.
_Move = tuple[Block | None, tuple[int, ...]]


@dataclass(frozen=True)
class Plan:
    """A routing.

    Attributes:
        layout: The physical qubit on which each of the circuit's qubits starts.
        steps: Each is a block's index, or −1 − (p · width + q) for a swap of p and q.
        width: The device's number of qubits.
    """

    layout: tuple[int, ...]
    steps: np.ndarray
    width: int


@dataclass(frozen=True)
class PlanBuilder:
    """Builds the routings of one circuit."""

    circuit: Blocks

    def realise(self, recipe: Plan, virtual: State, stages: Stages) -> State:
        """Return the routed circuit on the whole device, with the layouts that passes expect."""
        moves = list(_moves(recipe, self.circuit))
        # Swaps at the end serve nothing, and those at the start are only another layout.
        moves, _ = _tidied(moves[::-1], drop=True)
        moves, dropped = _tidied(moves[::-1], drop=not stages.fixed_layout)
        positions = _Positions(recipe.layout, recipe.width)
        for swap in dropped:
            positions.swap(*swap)
        starts = list(positions.places)

        embedded = stages.embed(virtual, starts[: self.circuit.width])
        dag = embedded.dag.copy_empty_like()
        qubits, clbits = dag.qubits, dag.clbits
        for op in _in_order(moves, self.circuit, positions):
            if getattr(op.operation, "label", None) != BARRIER_LABEL:
                wires = [qubits[positions.places[qubit]] for qubit in op.qubits]
                bits = [clbits[clbit] for clbit in op.clbits]
                dag.apply_operation_back(op.operation, wires, bits, check=False)
        return routed_state(embedded, dag, dict(zip(starts, positions.places, strict=True)))


class _Positions:
    """Where the circuit's qubits lie, followed by the spare ones."""

    def __init__(self, layout: Sequence[int], width: int) -> None:
        self.places = [*layout, *sorted(set(range(width)) - set(layout))]
        self.holders = {place: qubit for qubit, place in enumerate(self.places)}

    def swap(self, here: int, there: int) -> None:
        first, second = self.holders[here], self.holders[there]
        self.places[first], self.places[second] = there, here
        self.holders[here], self.holders[there] = second, first


def _moves(plan: Plan, circuit: Blocks) -> Iterator[_Move]:
    positions = _Positions(plan.layout, plan.width)
    for step in plan.steps.tolist():
        if step < 0:
            positions.swap(*(pair := divmod(-1 - step, plan.width)))
            yield None, pair
        else:
            block = circuit.blocks[step]
            yield block, tuple(positions.places[qubit] for qubit in block.qubits)


def _tidied(moves: Iterable[_Move], drop: bool) -> tuple[list[_Move], list[tuple[int, ...]]]:
    """Turn each swap like the block that it follows, and ``drop`` those that follow nothing.

    Of a swap's three CX gates, the first then cancels against the block's last.
    """
    kept: list[_Move] = []
    dropped = []
    latest: dict[int, _Move] = {}
    for block, pair in moves:
        first, second = (latest.get(place) for place in pair)
        if drop and block is None and first is None and second is None:
            dropped.append(pair)
            continue
        if block is None and first and first is second and first[0]:
            pair = first[1]
        kept.append((block, pair))
        latest[pair[0]] = latest[pair[1]] = kept[-1]
    return kept, dropped


def _in_order(moves: Iterable[_Move], circuit: Blocks, positions: _Positions) -> Iterator[Op]:
    """Yield every operation, while ``positions`` follows the swaps."""
    # Blocks that commute change places, but what lies between them keeps its turn on the qubit.
    leads: list[deque[tuple[int, list[Op]]]] = [deque() for _ in range(circuit.width)]
    for each in circuit.blocks:
        for qubit, lead in zip(each.qubits, each.lead, strict=True):
            leads[qubit].append((each.stage, list(lead)))
    fences = deque(circuit.fences)

    for block, pair in moves:
        if block is None:
            yield Op(SwapGate(), tuple(positions.holders[place] for place in pair))
            positions.swap(*pair)
            continue
        while fences and fences[0].stage <= block.stage:
            fence = fences.popleft()
            yield from (*fence.lead, fence.op)
        for qubit in block.qubits:
            yield from leads[qubit].popleft()[1]
        yield from block.ops
        # As early as can be, so that a qubit is not swapped about before a measurement.
        for qubit in block.qubits:
            if leads[qubit] and leads[qubit][0][0] == block.stage:
                yield from leads[qubit][0][1]
                leads[qubit][0][1].clear()
    for fence in fences:
        yield from (*fence.lead, fence.op)
    yield from circuit.rest
