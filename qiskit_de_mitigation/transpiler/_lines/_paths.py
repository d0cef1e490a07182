"""The best line of qubits of a given length, by simulated annealing over paths."""

import math
from itertools import accumulate, pairwise

import numpy as np

from .._blocks._distances import Distances

# Moves for each qubit of the line.
_MOVES = 60
# Annealing gets stuck in poor lines, so it starts afresh for every so many gates that are at stake.
_GATES_PER_START = 1000
# A move's random walk ends after about this many steps, if it has not met the path again. The
# cells of a heavy-hex lattice have twelve qubits.
_WALK = 12
# As shares of the cost of a typical qubit of the line: the first temperature, and the cost of each
# qubit that a path falls short by.
_TEMPERATURE, _SHORTFALL = 3.0, 12.0
# A path may be longer than the line by this many qubits, so that the line can slide along it.
_SPARE = 14


def best_line(
    size: int, table: Distances, gates: float, readouts: float, rng: np.random.Generator
) -> list[int] | None:
    """Return a path with little error, or None if none is found that is long enough.

    A move walks at random from a qubit of the path through free ones. The walk replaces the
    stretch up to where it meets the path again, or else the path's tail.

    Args:
        size: The number of qubits.
        table: The device.
        gates: How many two-qubit gates each coupler will run.
        readouts: How often each qubit will be measured.
        rng: The source of randomness.
    """
    neighbours = [[q for q in row if q != p] for p, row in enumerate(table.neighbours.tolist())]
    resting = (table.readout_error * readouts + table.idle_error) / gates
    step_costs = {
        (p, q): float(1 + table.extra_error[p * table.width + q] + (resting[p] + resting[q]) / 2)
        for p, row in enumerate(neighbours)
        for q in row
    }

    def best_stretch(path: list[int]) -> tuple[float, int]:
        totals = [0.0, *accumulate(map(step_costs.__getitem__, pairwise(path)))]
        if len(path) < size:
            return totals[-1] + _SHORTFALL * (size - len(path)), -1
        return min((end - totals[i], i) for i, end in enumerate(totals[size - 1 :]))

    # The qubit that reaches the most others lies on the largest island.
    reached = np.isfinite(table.gaps).reshape(table.width, -1).sum(axis=1)
    if not len(roomy := np.flatnonzero(reached >= size)):
        return None
    line, least, count = None, math.inf, _MOVES * size
    for first in rng.choice(roomy, 1 + int(gates * size / _GATES_PER_START)):
        path, cost = [int(first)], math.inf
        thresholds = rng.exponential(size=count) * np.linspace(_TEMPERATURE, 0, count)
        for threshold, *draws in np.c_[thresholds, rng.random((count, _WALK + 1))].tolist():
            path.reverse()
            if (changed := _rerouted(path, neighbours, draws)) is None:
                continue
            new_cost, start = best_stretch(changed)
            if new_cost < cost + threshold:
                path = changed[max(start - _SPARE, 0) : max(start, 0) + size + _SPARE]
                if (cost := new_cost) < least and start >= 0:
                    line, least = changed[start : start + size], cost
    return line


def _rerouted(path: list[int], neighbours: list[list[int]], draws: list[float]) -> list[int] | None:
    """Make one move. ``draws`` are uniform: one picks where it starts, and the rest its steps."""
    # A fifth of the moves start from the end, where a path grows most easily.
    start = min(int(1.25 * draws[0] * len(path)), len(path) - 1)
    places = {qubit: index for index, qubit in enumerate(path)}
    walk = [path[start]]
    behind = path[max(start - 1, 0) : start + 2]
    for draw in draws[1:]:
        options = [
            q for q in neighbours[walk[-1]] if q not in walk and (walk[1:] or q not in behind)
        ]
        if not options:
            break
        qubit = options[int(draw * len(options))]
        if (met := places.get(qubit)) is None:
            walk.append(qubit)
        elif met > start:
            return path[:start] + walk + path[met:]
        elif start == len(path) - 1:
            # The end has closed a loop. Opening it elsewhere gives the path a new end.
            return path[: met + 1] + walk[::-1] + path[start - 1 : met : -1]
        else:
            break
    return path[:start] + walk if walk[1:] else None
