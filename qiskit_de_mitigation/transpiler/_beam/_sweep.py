"""One pass of the beam search through a circuit."""

import numpy as np

from .._blocks._dependencies import Dependencies
from .._blocks._plan import Plan
from .._blocks._problem import Problem
from .._trials import Routing
from ._heuristic import Heuristic, rank_routings
from ._state import Beam

# The share of the beam that goes on after a round.
_SURVIVORS = 0.6


def sweep(
    problem: Problem,
    blocks: Dependencies,
    starts: np.ndarray,
    fixed: bool,
    beam_width: int,
    wanted: int,
    rng: np.random.Generator,
) -> tuple[list[Routing[Plan]], np.ndarray]:
    """Route blocks from several layouts at once, a layer of swaps in each round.

    Args:
        problem: What to make least, and on which device.
        blocks: The blocks to route, in one direction of time.
        starts: A layout in each row.
        fixed: Whether swaps before the first block count. Otherwise they are only a new layout.
        beam_width: About how many routings are under way at a time.
        wanted: How many to return. If fewer finish, some are repeated.
        rng: The source of randomness.

    Returns:
        The best routings, and the layouts in which the best ones end.
    """
    table = problem.distances
    starts = starts[table.connects(starts[:, blocks.qubits])]
    beam, heuristic = Beam(blocks, table, starts, fixed), Heuristic(problem, blocks, rng)
    survivors = max(int(_SURVIVORS * beam_width), wanted)
    finished: list[tuple] = []
    while True:
        lookahead, extra_error = beam.run_blocks(), beam.total_extra_error()
        over = beam.done == len(blocks.order)
        if over.any():
            depths = (beam.clock + beam.trail).max(axis=1)
            columns = depths, beam.gates, extra_error, beam.node, beam.layouts
            finished.append(tuple(column[over] for column in columns))
            if over.all() or sum(len(batch[0]) for batch in finished) >= survivors:
                break
        heuristic.advance(beam, lookahead, extra_error, beam_width, survivors)

    depths, gates, extra_error, nodes, ends = map(np.concatenate, zip(*finished, strict=True))
    gates += blocks.costs.gates[:-1].sum()
    costs = problem.cost_function(depths, gates, extra_error)
    order = rank_routings(costs, depths + 1j * extra_error)
    best = np.resize(order, wanted)

    routings = []
    for row, (start, steps) in zip(best, beam.histories(nodes[best]), strict=True):
        layout, steps = (ends[row], steps[::-1]) if blocks.backwards else (starts[start], steps)
        plan = Plan(tuple(layout.tolist()), steps, table.width, blocks.backwards)
        routings.append(
            problem.routing(plan, *(x[row].item() for x in (depths, gates, extra_error)))
        )
    return routings, ends[order[:survivors]]
