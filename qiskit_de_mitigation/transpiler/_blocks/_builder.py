"""From the steps of a routing to its circuit."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qiskit.circuit.library import GlobalPhaseGate, SwapGate

from .._device import Pair
from .._stages import Stages, State
from .._trials import BARRIER_LABEL, routed_state
from ._commutation import Op
from ._fusion import can_fuse, fused_with_swap
from ._plan import Plan, Positions, moves
from ._split import Block, Blocks


class _Move(NamedTuple):
    """A block, a swap, or a block and then a swap, on two physical qubits."""

    block: Block | None
    pair: Pair
    swaps: bool


@dataclass(frozen=True)
class PlanBuilder:
    """Builds the routings of one circuit."""

    circuit: Blocks

    def realise(self, recipe: Plan, virtual: State, stages: Stages) -> State:
        """Return the routed circuit on the whole device, with the layouts that passes expect."""
        listed = [
            _Move(self.circuit.blocks[index] if index >= 0 else None, pair, index < 0)
            for index, pair, _ in moves(recipe, self.circuit)
        ]
        _check_order([move.block for move in listed if move.block], self.circuit)
        # Swaps at the end serve nothing, and those at the start are only another layout.
        listed = _without_first_swaps(listed[::-1])[0][::-1]
        positions = Positions(recipe.layout, recipe.width)
        if not stages.fixed_layout:
            listed, dropped = _without_first_swaps(listed)
            for swap in dropped:
                positions.swap(*swap)
        starts = list(positions.places)

        empty = State(virtual.dag.copy_empty_like(), virtual.properties)
        embedded = stages.embed(empty, starts[: self.circuit.width])
        dag = embedded.dag.copy_empty_like()
        qubits, clbits, fuse = dag.qubits, dag.clbits, can_fuse(stages)
        for op in _in_order(_merged(listed), self.circuit, positions, recipe, fuse):
            if fuse and isinstance(op.operation, GlobalPhaseGate):
                dag.global_phase += op.operation.params[0]
            elif getattr(op.operation, "label", None) != BARRIER_LABEL:
                wires = [qubits[positions.places[qubit]] for qubit in op.qubits]
                bits = [clbits[clbit] for clbit in op.clbits]
                dag.apply_operation_back(op.operation, wires, bits, check=False)
        return routed_state(embedded, dag, dict(zip(starts, positions.places, strict=True)))


def _check_order(blocks: Sequence[Block], circuit: Blocks) -> None:
    """Make sure that a fault in a router can never reach the user as a wrong circuit."""
    right = sorted(map(id, blocks)) == sorted(map(id, circuit.blocks))
    stage, groups = 0, [0] * circuit.width
    for block in blocks:
        right, stage = right and block.stage >= stage, block.stage
        for qubit, group in zip(block.qubits, block.group, strict=True):
            right, groups[qubit] = right and group >= groups[qubit], group
    if not right:
        raise RuntimeError(
            "A routing lost a gate or moved one past another that it does not commute with. This "
            "is a fault in qiskit-de-mitigation: please report it, and pass routing_method='sabre'."
        )


def _without_first_swaps(listed: Iterable[_Move]) -> tuple[list[_Move], list[Pair]]:
    """Take out the swaps that follow nothing on either qubit, and return them too."""
    kept, dropped = [], []
    touched: set[int] = set()
    for move in listed:
        if move.block is None and touched.isdisjoint(move.pair):
            dropped.append(move.pair)
        else:
            kept.append(move)
            touched.update(move.pair)
    return kept, dropped


def _merged(listed: Iterable[_Move]) -> list[_Move]:
    """Join each swap to the block that it directly follows or precedes."""
    kept: dict[int, _Move] = {}
    latest: dict[int, int] = {}
    for index, move in enumerate(listed):
        first, second = (latest.get(place, -1) for place in move.pair)
        last = kept.get(first) if first == second else None
        if last and move.swaps and not last.swaps:
            kept[first] = last._replace(swaps=True)
            continue
        if last and move.block and not last.block:
            # A swap and then a block are the same as the block, turned round, and then the swap.
            del kept[first]
            move = _Move(move.block, move.pair[::-1], True)
        kept[index] = move
        latest[move.pair[0]] = latest[move.pair[1]] = index
    return list(kept.values())


def _controls(listed: Iterable[_Move], parity: bool) -> set[int]:
    """Pick every other physical qubit, to control the outer CX gates of its fused swaps.

    The qubits between are then always targets, and on a CZ device their Hadamard gates cancel.
    """
    partners: dict[int, set[int]] = {}
    for first, second in (move.pair for move in listed if move.block and move.swaps):
        partners.setdefault(first, set()).add(second)
        partners.setdefault(second, set()).add(first)
    controls: dict[int, bool] = {}
    waiting = [(place, parity) for place in sorted(partners)]
    while waiting:
        place, is_control = waiting.pop()
        if place not in controls:
            controls[place] = is_control
            waiting += [(partner, not is_control) for partner in sorted(partners[place])]
    return {place for place, is_control in controls.items() if is_control}


def _in_order(
    listed: Sequence[_Move], circuit: Blocks, positions: Positions, plan: Plan, fuse: bool
) -> Iterator[Op]:
    """Yield every operation, while ``positions`` follows the swaps."""
    # Blocks that commute change places, but what lies between them keeps its turn on the qubit.
    leads: list[deque[tuple[int, list[Op]]]] = [deque() for _ in range(circuit.width)]
    for each in circuit.blocks:
        for qubit, lead in zip(each.qubits, each.lead, strict=True):
            leads[qubit].append((each.stage, list(lead)))
    fences, controls = deque(circuit.fences), _controls(listed, plan.parity)
    stages = deque(move.block.stage for move in listed if move.block)

    for block, pair, swaps in listed:
        while fences and fences[0].stage <= stages[0] and (block or not plan.late_fences):
            fence = fences.popleft()
            yield from (*fence.lead, fence.op)
        # Turned like its block, so that the first of a swap's CX gates cancels the block's last.
        swap = Op(SwapGate(), tuple(positions.holders[place] for place in pair))
        if block is None:
            yield swap
            positions.swap(*pair)
            continue
        stages.popleft()
        for qubit in block.qubits:
            yield from leads[qubit].popleft()[1]
        fused = swaps and fuse and fused_with_swap(block, block.qubits[pair[1] in controls])
        yield from fused or [*block.ops, *[swap] * swaps]
        if swaps:
            positions.swap(*pair)
        # As early as can be, so that a qubit is not swapped about before a measurement.
        for qubit in block.qubits:
            if leads[qubit] and leads[qubit][0][0] == block.stage:
                yield from leads[qubit][0][1]
                leads[qubit][0][1].clear()
    for fence in fences:
        yield from (*fence.lead, fence.op)
    yield from circuit.rest
