"""Finding the dense part of a circuit, and routing the rest around its swap network."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import rustworkx

from .._beam._sweep import sweep
from .._blocks._dependencies import dependencies
from .._blocks._plan import Plan, Positions, swap_step
from .._blocks._problem import Problem
from .._blocks._split import Blocks
from .._trials import Routing
from ._network import LineStep, swap_network
from ._paths import best_line

# A block is dense if one of its qubits meets this many others in blocks that commute with it.
_DENSE_PARTNERS = 3
# A network is tried if these shares are dense: of the blocks that it would route, and of all.
_DENSE_IN_CORE, _DENSE_IN_ALL = 0.6, 0.15
# A network is given up at this many times the default result's gates, were all its swaps alone.
_MOST_GATES = 2.5
# For the blocks before and after the network: how many one may overtake, and the beam's width.
_REACH, _BEAM_WIDTH = 4, 32


def line_routings(problem: Problem, rng: np.random.Generator) -> list[Routing]:
    """Return the routings through a swap network, or nothing if the circuit has no use for one."""
    circuit = problem.circuit
    before, core, after = _dense_part(circuit)
    if not core:
        return []
    most_swaps = _MOST_GATES * problem.cost_function.gates / max(problem.costs.gates[-1], 1)
    best = None
    for order in _orders(problem, core):
        if (steps := swap_network(circuit, core, order, most_swaps)) is not None:
            best, most_swaps = (order, steps), len(steps) - len(core) - 1
    if best is None:
        return []

    order, steps = best
    if problem.fixed_layout:
        line, layout = [problem.layout[qubit] for qubit in order], problem.layout
    else:
        gates = len(steps) * float(problem.costs.gates[-1]) / 2 / len(order)
        readouts = sum(circuit.readouts) / circuit.width
        found = best_line(len(order), problem.distances, max(gates, 1), readouts, rng)
        if found is None:
            return []
        line, layout = found, _around(problem, dict(zip(order, found, strict=True)))
    plan = _whole_plan(problem, before, steps, after, line, layout, rng)
    # The parity changes what cancels, and so a QFT's depth by up to a fifth. No estimate sees that.
    return [problem.estimate(replace(plan, parity=each)) for each in (True, False)] if plan else []


def _dense_part(circuit: Blocks) -> tuple[list[int], list[int], list[int]]:
    """Return the blocks before the dense ones, those among them, and those after them."""
    partners: dict[tuple[int, int], set[int]] = {}
    for block in circuit.blocks:
        for key in zip(block.qubits, block.group, strict=True):
            partners.setdefault(key, set()).update(block.qubits)
    dense = {
        index
        for index, block in enumerate(circuit.blocks)
        if any(
            len(partners[k]) > _DENSE_PARTNERS for k in zip(block.qubits, block.group, strict=True)
        )
    }
    if len(dense) <= _DENSE_IN_ALL * len(circuit.blocks):
        return [], [], []

    def reached(indices: Sequence[int], direction: int) -> set[int]:
        # A fence orders all blocks, so any of a later stage than a dense one follows it too.
        first_stage = min(direction * circuit.blocks[index].stage for index in dense)
        touched: set[int] = set()
        found = set()
        for index in indices[::direction]:
            block = circuit.blocks[index]
            follows = direction * block.stage > first_stage or touched.intersection(block.qubits)
            if follows or index in dense:
                found.add(index)
                touched.update(block.qubits)
        return found

    everything = range(len(circuit.blocks))
    later, earlier = reached(everything, 1), reached(everything, -1)
    core = sorted(later & earlier) if len(dense) >= _DENSE_IN_CORE * len(later & earlier) else []
    return sorted(set(everything) - later), core, sorted(later - earlier)


def _orders(problem: Problem, core: Sequence[int]) -> Iterator[list[int]]:
    """Yield orders of the qubits along the line, of which the first is the likeliest.

    In a QFT the qubit that is first to have met all its partners lies at one end, the second
    beside it, and so on. Where all blocks commute any order will do.
    """
    circuit = problem.circuit
    # By qubit: its group, the level at which that group can start, and the highest level so far.
    states = [(0, 0, 0)] * circuit.width
    levels: list[list[int]] = [[] for _ in states]
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(circuit.width))
    for block in (circuit.blocks[index] for index in core):
        for qubit, group in zip(block.qubits, block.group, strict=True):
            if group != states[qubit][0]:
                states[qubit] = group, states[qubit][2], states[qubit][2]
        level = 1 + max(states[qubit][1] for qubit in block.qubits)
        for qubit in block.qubits:
            states[qubit] = *states[qubit][:2], max(level, states[qubit][2])
            if not graph.has_edge(*block.qubits):
                levels[qubit].append(level)
        graph.add_edge(block.qubits[0], block.qubits[1], None)

    parts = sorted(sorted(part) for part in rustworkx.connected_components(graph) if len(part) > 1)
    by_number = [qubit for part in parts for qubit in part]
    by_level = [
        qubit
        for part in parts
        for qubit in sorted(part, key=lambda qubit: (max(levels[qubit]), sum(levels[qubit])))
    ]
    table = problem.distances
    for order in [by_level] if by_level in (by_number, by_number[::-1]) else [by_level, by_number]:
        places = [problem.layout[qubit] for qubit in order]
        on_a_line = not any(table.gaps[p * table.width + q] for p, q in pairwise(places))
        if on_a_line or not problem.fixed_layout:
            yield order


def _around(problem: Problem, places: dict[int, int]) -> tuple[int, ...]:
    """Put each other qubit on the free one that is nearest to its partners."""
    circuit, table = problem.circuit, problem.distances
    gaps = table.gaps.reshape(table.width, -1)
    partners: list[list[int]] = [[] for _ in range(circuit.width)]
    for first, second in (block.qubits for block in circuit.blocks):
        partners[first].append(second)
        partners[second].append(first)
    while waiting := [qubit for qubit in range(circuit.width) if qubit not in places]:
        qubit = max(waiting, key=lambda qubit: sum(other in places for other in partners[qubit]))
        near = [places[other] for other in partners[qubit] if other in places]
        # The error of a place only settles ties.
        costs = gaps[near].sum(axis=0) + 1e-3 * (table.readout_error + table.idle_error)
        free = np.delete(np.arange(table.width), list(places.values()))
        places[qubit] = int(free[np.argmin(costs[free])])
    return tuple(places[qubit] for qubit in range(circuit.width))


def _whole_plan(
    problem: Problem,
    before: Sequence[int],
    network: Sequence[LineStep],
    after: Sequence[int],
    line: Sequence[int],
    layout: tuple[int, ...],
    rng: np.random.Generator,
) -> Plan | None:
    """Route backwards from the network's start, and forwards from its end."""
    circuit, table = problem.circuit, problem.distances
    if not table.connects(np.take(layout, problem.in_order.qubits)):
        return None

    def routed(indices: Sequence[int], start: Sequence[int], backwards: bool) -> Plan:
        if not indices:
            return Plan(tuple(start), np.zeros(0, int), table.width)
        blocks = dependencies(circuit, problem.costs, indices, _REACH, backwards)
        return sweep(problem, blocks, np.array([start]), True, _BEAM_WIDTH, 1, rng)[0][0].recipe

    positions, steps = Positions(layout, table.width), []
    for index, place in network:
        if index is None:
            positions.swap(line[place], line[place + 1])
        steps.append(
            swap_step(line[place], line[place + 1], table.width) if index is None else index
        )
    head = routed(before, layout, backwards=True)
    if problem.fixed_layout and head.layout != layout:
        return None
    tail = routed(after, positions.places[: circuit.width], backwards=False)
    return Plan(head.layout, np.concatenate([head.steps, steps, tail.steps]), table.width)
