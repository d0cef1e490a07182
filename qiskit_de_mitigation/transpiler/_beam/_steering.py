"""The beam search: which routings go on, and which swaps each of them tries next."""

from dataclasses import dataclass

import numpy as np

from .._trials import Routing
from ._agenda import Agenda
from ._plan import Plan
from ._population import Outlook, Population, Swaps
from ._terrain import Terrain

# The constants are empirical. Lengths of time are in swaps, and gains in steps toward a gate.
# The share of the routings that go on after a round, and the rounds before any is dropped.
_SURVIVORS, _GRACE_ROUNDS = 0.6, 5
# A block's pull on its qubits when none, one or two blocks must run before it, and further off.
_PULLS = np.array([1, 0.4, 0.07, 0], np.float32)
# In a routing's promise: the share of the default's detours in depth that are still to come,
# the time and the swaps that a gap stands for, and the reward for a block in the default's swaps.
_DETOURS, _GAP_TIME, _GAP_SWAPS, _PROGRESS = 0.45, 0.75, 0.65, 4.0
# How far behind the critical path a block may be and still matter.
_SLACK = 1.9
# In a swap's merit: the extra pull on the critical path, its own cost, and ending late.
_URGENCY, _THRIFT, _HASTE = 1.15, 0.4, 0.09
# A routing takes its best swap, and all others that score below this.
_WORTHWHILE = 0.5
# Each new routing blurs its swaps' scores by an amount in this range.
_LEAST_NOISE, _MOST_NOISE = 0.1, 1.2
# After this many rounds without a block, a routing serves one block alone, and so must end.
_PATIENCE = 4
# Among finished routings, 1% of loss beyond the allowance counts as this many percent of depth.
_OVERDRAFT = 3.0


@dataclass(frozen=True)
class Aim:
    """What the search makes least: depth over ``depth``, plus ``thrift`` times cost over ``gates``.

    Attributes:
        objective: What the estimates are of.
        depth: The default result's depth.
        gates: Its number of two-qubit gates.
        thrift: How much cost matters beside depth.
        caution: From 0, where cost is the number of gates, to 1, where it is their error.
        allowance: The most that a winner may lose to errors.
    """

    objective: str
    depth: float
    gates: float
    thrift: float
    caution: float
    allowance: float


def sweep(
    population: Population, aim: Aim, size: int, wanted: int, rng: np.random.Generator
) -> tuple[list[Routing[Plan]], np.ndarray]:
    """Route a population to the end, with about ``size`` routings under way at a time.

    Returns:
        The best ``wanted`` routings, and the layouts in which the best ones end.
    """
    agenda, starts = population.agenda, population.layouts.copy()
    steering = _Steering(agenda, population.terrain, aim, rng)
    survivors = max(int(_SURVIVORS * size), wanted)
    finished: list[tuple] = []
    rounds = 0
    while True:
        outlook = population.run_blocks()
        excess = population.excess_with_readout()
        over = population.done == len(agenda.order)
        if over.any():
            depths = (population.clock + population.trail).max(axis=1)
            columns = depths, population.gates, excess, population.event, population.layouts
            finished.append(tuple(column[over] for column in columns))
            if over.all() or sum(len(batch[0]) for batch in finished) >= survivors:
                break
        rounds += 1
        steering.advance(
            population, outlook, excess, size, survivors if rounds > _GRACE_ROUNDS else size
        )

    depths, gates, excess, events, ends = map(np.concatenate, zip(*finished, strict=True))
    gates += agenda.costs.gates[:-1].sum()
    losses = (gates + excess) * population.terrain.typical_loss
    overdrafts = np.maximum(losses / aim.allowance - 1, 0)
    merits = depths / aim.depth + steering.cost(gates, excess) + _OVERDRAFT * overdrafts
    order = np.argsort(merits, kind="stable")
    # Equal routings come last. If fewer have finished than are wanted, some are repeated.
    firsts = _firsts((depths + 1j * excess)[order])
    best = np.resize([*order[firsts], *np.delete(order, firsts)], wanted)
    estimates = {"2q_count": gates, "error": losses}.get(aim.objective, depths)
    facts = estimates, gates.astype(int), excess, overdrafts

    routings = []
    for row, (start, steps) in zip(best, population.histories(events[best]), strict=True):
        layout, steps = (ends[row], steps[::-1]) if agenda.backwards else (starts[start], steps)
        plan = Plan(tuple(layout.tolist()), steps, population.terrain.width)
        routings.append(Routing(plan, *(fact[row].item() for fact in facts)))
    return routings, ends[order[:survivors]]


class _Steering:
    def __init__(
        self, agenda: Agenda, terrain: Terrain, aim: Aim, rng: np.random.Generator
    ) -> None:
        self._terrain, self._aim, self._rng = terrain, aim, rng
        costs, width = agenda.costs, len(agenda.tails)
        self._swap_time = max(float(costs.core[-1] + costs.after[:, -1].max()), 1)
        self._swap_gates = max(float(costs.gates[-1]), 1)
        # The default result tells how much swaps stretch this circuit, and how many it takes.
        stretch = max(aim.depth / max(agenda.tails.max(), 1) - 1, 0)
        self._tails = (agenda.tails * np.float32(1 + _DETOURS * stretch)).ravel()
        self._tail_rows = np.arange(width) * agenda.tails.shape[1]
        self._reward = _PROGRESS * max(aim.gates - costs.gates[:-1].sum(), 1) / len(agenda.order)
        self._hashes = rng.integers(2**62, size=(2, width))

    def cost(self, gates: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Weigh gates and their errors on the scale of relative depth."""
        return self._aim.thrift / self._aim.gates * (gates + self._aim.caution * excess)

    def advance(
        self, population: Population, outlook: Outlook, excess: np.ndarray, size: int, kept: int
    ) -> None:
        """Keep the most promising routings, and give each some offspring with more swaps."""
        pulls = _PULLS.take(outlook.lags, mode="clip") * population.pending
        ready = pulls == 1
        depth, urgency = self._final_depth(population, outlook, ready)
        swaps_ahead = _GAP_SWAPS * self._swap_gates * (pulls * outlook.gaps).sum(axis=1)
        gates = population.gates + swaps_ahead - self._reward * population.done
        order = np.argsort(depth / self._aim.depth + self.cost(gates, excess), kind="stable")
        order = order[ready.any(axis=1)[order]]
        states = population.layouts @ self._hashes[0] + population.counts @ self._hashes[1]
        parents = order[_firsts(states[order])[:kept]]

        pulls, ready = pulls[parents] + _URGENCY * urgency[parents], ready[parents]
        stuck = population.stalled[parents] > _PATIENCE
        if stuck.any():
            ready[stuck] &= ready[stuck].cumsum(axis=1) == 1
            pulls[stuck] = ready[stuck]
        owners, swaps, gains = self._candidates(population, outlook, parents, pulls, ready)
        litter = -(-size // len(parents))
        chosen, children = self._choose(owners, swaps, gains, stuck, litter)
        population.keep(np.tile(parents, litter))
        population.swap(swaps.take(chosen, children))

    def _final_depth(
        self, population: Population, outlook: Outlook, ready: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Guess each routing's depth as a soft maximum, and say how critical each block is."""
        first, second = outlook.qubits
        clock = population.clock[np.arange(len(ready))[:, None], population.layouts]
        tails = self._tails.take(population.counts + self._tail_rows)
        free = clock.take(first, axis=1), clock.take(second, axis=1)
        # Both qubits can walk, each from the time when it is free.
        meeting = (free[0] + free[1] + outlook.gaps * (_GAP_TIME * self._swap_time)) / 2
        starts = np.maximum(np.maximum(*free), meeting)
        ends = (starts + np.maximum(tails.take(first, axis=1), tails.take(second, axis=1))) * ready
        now = clock.max(axis=1)
        top, slack = np.maximum(ends.max(axis=1), now), _SLACK * self._swap_time
        # The floor keeps denormal numbers out, which are slow.
        urgency = np.exp(np.maximum((ends - top[:, None]) / slack, -30)) * ready
        total = urgency.sum(axis=1) + np.exp(np.maximum((now - top) / slack, -30))
        return top + slack * np.log(total), urgency

    def _candidates(
        self,
        population: Population,
        outlook: Outlook,
        parents: np.ndarray,
        pulls: np.ndarray,
        ready: np.ndarray,
    ) -> tuple[np.ndarray, Swaps, np.ndarray]:
        """List the swaps that shorten a ready block: whose they are, and what they gain."""
        terrain = self._terrain
        columns, degree = population.places.shape[1], terrain.neighbours.shape[1]
        owners, blocks = np.nonzero(pulls)
        qubits = outlook.qubits.take(blocks, axis=1)
        places = population.places[parents[owners], qubits]
        # From here on the axes are: end of the block, block, neighbour to step to.
        after = terrain.neighbours.take(places, axis=0) + (places[::-1] * terrain.width)[..., None]
        closer = outlook.gaps[parents[owners], blocks, None] - terrain.gaps.take(after)
        moves = ((owners * columns + qubits) * degree)[..., None] + np.arange(degree)
        weighted = closer * pulls[owners, blocks, None]
        gains = np.bincount(moves.ravel(), weighted.ravel(), len(parents) * columns * degree)
        useful = np.zeros(len(gains), bool)
        useful[moves[(closer > 0) & ready[owners, blocks, None]]] = True

        moves = np.flatnonzero(useful)
        owners, qubit, column = np.unravel_index(moves, (len(parents), columns, degree))
        rows = parents[owners]
        here = population.places[rows, qubit]
        there = terrain.neighbours[here, column]
        displaced = owners * columns + population.holders[rows, there]
        total = gains[moves] + gains[displaced * degree + terrain.way_back[here, column]]
        return owners, population.price(rows, here, there), total

    def _choose(
        self, owners: np.ndarray, swaps: Swaps, gains: np.ndarray, stuck: np.ndarray, litter: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pick swaps that share no qubit for each child. Return them, and whose they are."""
        width, parents = self._terrain.width, len(stuck)
        firsts = np.searchsorted(owners, np.arange(parents))
        late = (swaps.ends - np.minimum.reduceat(swaps.ends, firsts)[owners]) / self._swap_time
        excess = self._terrain.excess[swaps.here * width + swaps.there]
        cost = swaps.gates / self._swap_gates * (1 + self._aim.caution * excess)
        noise = _LEAST_NOISE * (_MOST_NOISE / _LEAST_NOISE) ** self._rng.random((litter, parents))
        blur = noise.take(owners, axis=1) * (self._rng.random((litter, len(owners))) - 0.5)
        scores = _THRIFT * cost + _HASTE * late - gains + blur

        best = np.minimum.reduceat(scores, firsts, axis=1).take(owners, axis=1)
        siblings, chosen = np.nonzero((scores == best) | ((scores < _WORTHWHILE) & ~stuck[owners]))
        children = siblings * parents + owners[chosen]
        # A swap is taken if it is the best on both of its qubits. Ranks have no ties.
        ranks = np.empty(len(chosen), int)
        ranks[np.argsort(scores[siblings, chosen], kind="stable")] = np.arange(len(chosen))
        spots = children * width + np.array([swaps.here[chosen], swaps.there[chosen]])
        lowest = np.full(litter * parents * width, len(chosen))
        np.minimum.at(lowest, spots.ravel(), np.tile(ranks, 2))
        taken = (lowest[spots] == ranks).all(axis=0)
        return chosen[taken], children[taken]


def _firsts(values: np.ndarray) -> np.ndarray:
    """Return the index of each value's first appearance, in order."""
    return np.sort(np.unique(values, return_index=True)[1])
