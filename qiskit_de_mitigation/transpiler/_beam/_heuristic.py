"""The beam search's two choices: which routings go on, and which swaps each of them tries next.

Both look at the blocks in view. Each has a gap, the distance between its qubits, and a weight w: 1
in the front layer, where it is ready to run, and less behind it, as in Sabre's lookahead.

**Routings** are ranked by the :class:`CostFunction`, with guesses at their final depth and gates::

    depth = soft maximum, over the front layer, of   start + stretch · tail
    gates = swaps' gates so far + GAP_SWAPS · Σ w · gap − PROGRESS · blocks run

A block's start is when its qubits could meet, and its tail the depth of all that must follow it,
without swaps. The stretch is the factor by which swaps lengthened the default result. A block's
share of the soft maximum is its criticality.

**Swaps** that bring a front block's qubits closer are scored, lower being better, by::

    score = SWAP_COST · gates · (1 + error_weight · extra error) + LATENESS · lateness
            − Σ (w + CRITICALITY · criticality) · (decrease in gap) + noise

A swap that merges into the block before it adds fewer gates. Its lateness is how long after the
routing's earliest swap it would end. Gates and times are in units of one swap's.
"""

import numpy as np

from .._blocks._dependencies import Dependencies
from .._blocks._problem import Problem
from ._state import Beam, Lookahead, Swaps

# All constants are empirical.
# A block's weight w when none, one or two blocks must run before it, and further off.
_LOOKAHEAD_WEIGHTS = np.array([1, 0.4, 0.07, 0], np.float32)
# The time, and the swaps, that it takes to close a gap by one step.
_GAP_TIME, _GAP_SWAPS = 0.75, 0.9
# The reward for each block that has run, in the default's swaps per block; and its least, in gates,
# without which routings that dawdle with cheap swaps crowd out those that get on.
_PROGRESS, _LEAST_REWARD = 2.0, 2.0
# The soft maximum's scale: how far behind the critical path a block may be and still matter.
_SLACK = 1.9
# What a swap's ending late weighs against one step towards a front block.
_LATENESS = 0.09
# Three values, for eager routing and for frugal routing: what a block on the critical path adds to
# its weight; what a swap's own gates weigh against one step towards a front block; and the score
# below which a routing takes a swap beside its best one.
_EAGER, _FRUGAL = (1.15, 0.4, 0.5), (0.6, 0.7, 0.2)
# Each new routing draws its noise from a range with a width between these.
_LEAST_NOISE, _MOST_NOISE = 0.1, 2.4
# After this many rounds without a block, a routing serves one block alone, and so must end.
_PATIENCE = 4


class Heuristic:
    """Advances a beam by one layer of swaps at a time."""

    def __init__(
        self, problem: Problem, dependencies: Dependencies, rng: np.random.Generator
    ) -> None:
        self._distances, self._cost, self._rng = problem.distances, problem.cost_function, rng
        self._criticality, self._swap_cost, self._worthwhile = _FRUGAL if problem.frugal else _EAGER
        costs, width, whole = dependencies.costs, len(dependencies.tails), problem.in_order
        self._swap_time = max(float(costs.core[-1] + costs.after[:, -1].max()), 1)
        self._swap_gates = max(float(costs.gates[-1]), 1)
        # The default result tells how much swaps stretch this circuit, and how many it takes.
        unrouted = (
            dependencies.tails if len(dependencies.order) == len(whole.order) else whole.tails
        )
        stretch = max(self._cost.depth / max(unrouted.max(), 1), 1)
        self._tails = (dependencies.tails * np.float32(stretch)).ravel()
        self._tail_rows = np.arange(width) * dependencies.tails.shape[1]
        swap_gates = self._cost.gates - whole.costs.gates[:-1].sum()
        self._reward = max(_PROGRESS * swap_gates / len(whole.order), _LEAST_REWARD)
        self._hashes = rng.integers(2**62, size=(2, width))

    def advance(
        self, beam: Beam, lookahead: Lookahead, extra_error: np.ndarray, size: int, kept: int
    ) -> None:
        """Keep the most promising routings, and give each some offspring with more swaps."""
        weights = _LOOKAHEAD_WEIGHTS.take(lookahead.lags, mode="clip") * beam.pending
        ready = weights == 1
        depth, criticality = self._final_depth(beam, lookahead, ready)
        swaps_ahead = _GAP_SWAPS * self._swap_gates * (weights * lookahead.gaps).sum(axis=1)
        gates = beam.gates + swaps_ahead - self._reward * beam.done
        states = beam.layouts @ self._hashes[0] + beam.counts @ self._hashes[1]
        order = rank_routings(self._cost(depth, gates, extra_error), states)
        parents = order[ready.any(axis=1)[order]][:kept]

        weights, ready = (weights + self._criticality * criticality)[parents], ready[parents]
        stuck = beam.stalled[parents] > _PATIENCE
        if stuck.any():
            ready[stuck] &= ready[stuck].cumsum(axis=1) == 1
            weights[stuck] = ready[stuck]
        owners, swaps, gains = self._candidates(beam, lookahead, parents, weights, ready)
        offspring = -(-size // len(parents))
        chosen, children = self._choose(owners, swaps, gains, stuck, offspring)
        beam.keep(np.concatenate([parents] * offspring))
        beam.swap(swaps.take(chosen, children))

    def _final_depth(
        self, beam: Beam, lookahead: Lookahead, ready: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Guess each routing's depth as a soft maximum, and say how critical each block is."""
        first, second = lookahead.qubits
        clock = beam.clock[np.arange(len(ready))[:, None], beam.layouts]
        tails = self._tails.take(beam.counts + self._tail_rows)
        free = clock.take(first, axis=1), clock.take(second, axis=1)
        # Both qubits can walk, each from the time when it is free.
        meeting = (free[0] + free[1] + lookahead.gaps * (_GAP_TIME * self._swap_time)) / 2
        starts = np.maximum(np.maximum(*free), meeting)
        ends = (starts + np.maximum(tails.take(first, axis=1), tails.take(second, axis=1))) * ready
        now = clock.max(axis=1)
        top, slack = np.maximum(ends.max(axis=1), now), _SLACK * self._swap_time
        criticality = _decay((top[:, None] - ends) / slack) * ready
        total = criticality.sum(axis=1) + _decay((top - now) / slack)
        return top + slack * _logarithm(total), criticality

    def _candidates(
        self,
        beam: Beam,
        lookahead: Lookahead,
        parents: np.ndarray,
        weights: np.ndarray,
        ready: np.ndarray,
    ) -> tuple[np.ndarray, Swaps, np.ndarray]:
        """List the swaps that shorten a ready block: whose they are, and what they gain."""
        distances = self._distances
        columns, degree = beam.places.shape[1], distances.neighbours.shape[1]
        owners, blocks = np.nonzero(weights)
        qubits = lookahead.qubits.take(blocks, axis=1)
        places = beam.places[parents[owners], qubits]
        # From here on the axes are: end of the block, block, neighbour to step to.
        after = (
            distances.neighbours.take(places, axis=0) + (places[::-1] * distances.width)[..., None]
        )
        closer = lookahead.gaps[parents[owners], blocks, None] - distances.gaps.take(after)
        moves = ((owners * columns + qubits) * degree)[..., None] + np.arange(degree)
        weighted = closer * weights[owners, blocks, None]
        gains = np.bincount(moves.ravel(), weighted.ravel(), len(parents) * columns * degree)
        useful = np.zeros(len(gains), bool)
        useful[moves[(closer > 0) & ready[owners, blocks, None]]] = True

        moves = np.flatnonzero(useful)
        owners, qubit, column = np.unravel_index(moves, (len(parents), columns, degree))
        rows = parents[owners]
        here = beam.places[rows, qubit]
        there = distances.neighbours[here, column]
        displaced = owners * columns + beam.holders[rows, there]
        total = gains[moves] + gains[displaced * degree + distances.way_back[here, column]]
        return owners, beam.price(rows, here, there), total

    def _choose(
        self, owners: np.ndarray, swaps: Swaps, gains: np.ndarray, stuck: np.ndarray, offspring: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pick swaps that share no qubit for each child. Return them, and whose they are."""
        width, parents = self._distances.width, len(stuck)
        firsts = np.searchsorted(owners, np.arange(parents))
        late = (swaps.ends - np.minimum.reduceat(swaps.ends, firsts)[owners]) / self._swap_time
        extra_error = self._distances.extra_error[swaps.here * width + swaps.there]
        cost = swaps.gates / self._swap_gates * (1 + self._cost.error_weight * extra_error)
        draws = self._rng.random((offspring, parents))
        noise = _LEAST_NOISE + (_MOST_NOISE - _LEAST_NOISE) * draws * draws
        blur = noise.take(owners, axis=1) * (self._rng.random((offspring, len(owners))) - 0.5)
        scores = self._swap_cost * cost + _LATENESS * late - gains + blur

        best = np.minimum.reduceat(scores, firsts, axis=1).take(owners, axis=1)
        worthwhile = (scores < self._worthwhile) & ~stuck[owners]
        siblings, chosen = np.nonzero((scores == best) | worthwhile)
        children = siblings * parents + owners[chosen]
        # A swap is taken if it is the best on both of its qubits. Ranks have no ties.
        ranks = np.empty(len(chosen), int)
        ranks[np.argsort(scores[siblings, chosen], kind="stable")] = np.arange(len(chosen))
        spots = children * width + np.array([swaps.here[chosen], swaps.there[chosen]])
        lowest = np.full(offspring * parents * width, len(chosen))
        np.minimum.at(lowest, spots.ravel(), np.concatenate([ranks, ranks]))
        taken = (lowest[spots] == ranks).all(axis=0)
        return chosen[taken], children[taken]


def _decay(x: np.ndarray) -> np.ndarray:
    """Return (1 + x/16)^−16, which is near exp(−x).

    NumPy's exp and log differ between processors in the last digit, which would change the circuit
    that a seed gives. Products and square roots do not.
    """
    # The cap keeps denormal numbers out, which are slow.
    value = 16 / (16 + np.minimum(x, 100))
    for _ in range(4):
        value *= value
    return value


def _logarithm(x: np.ndarray) -> np.ndarray:
    """Return 16 · (x^(1/16) − 1), which is near ln x."""
    return 16 * (np.sqrt(np.sqrt(np.sqrt(np.sqrt(x)))) - 1)


def rank_routings(costs: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Take routings in turn from the ranking by each row of ``costs``, one for each key."""
    order = np.argsort(costs, kind="stable").T.ravel()
    return order[np.sort(np.unique(keys[order], return_index=True)[1])]
