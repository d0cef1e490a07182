"""Sharing the trials among the routers, by what each finds.

Work is counted in trials and never in seconds, and a round's batches are fixed before any of them
runs. So the result depends neither on the machine's speed nor on the number of workers.
"""

import heapq
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ._trials import Batch, Router, Routing
from ._workers import results

# A round pays if it betters the best rank by this share.
_LEAST_GAIN = 0.01
# Each round so far asks for this share of the best estimate to lie above the bound, if the search
# is to go on. A round that did not pay asks for twice as much.
_HEADROOM_PER_ROUND = 0.3
# A router whose best rank is this many times the leader's is not expected to catch up.
_OUT_OF_REACH = 1.15
# How many of the best trials so far a batch may start from.
_LEADERS = 6
# To keep workers busy a long search runs several batches in a round, down to this many rounds.
_FEWEST_ROUNDS, _MOST_BATCHES = 6, 64


class Effort:
    """Runs rounds of trials.

    Each round goes to the router that has found the best trial, among those that have not failed
    since the last gain. If all have failed, it goes to the best one again.

    Attributes:
        routings: Every trial so far.
    """

    def __init__(
        self,
        routers: Sequence[Router],
        trials: int,
        seed: int | None,
        executor: Executor | None,
        deadline: float,
        advance: Callable[[int], object],
    ) -> None:
        self.routings: list[Routing] = []
        self._routers, self._trials, self._rng = routers, trials, np.random.default_rng(seed)
        self._executor, self._deadline, self._advance = executor, deadline, advance
        self._batches = [0] * len(routers)
        self._bests = [math.inf] * len(routers)
        self._leaders: list[Routing] = []

    def add(self, routings: Sequence[Routing]) -> None:
        """Record trials."""
        self.routings += routings
        self._leaders = heapq.nsmallest(_LEADERS, [*self._leaders, *routings], key=Routing.rank)
        self._advance(len(routings))

    def first_round(self) -> None:
        """Give every router a turn."""
        self._round(range(len(self._routers)))

    def headroom(self, bound: float) -> float:
        """Return the largest share of the best estimate that further trials could gain."""
        return 1 - bound / self._leaders[0].estimate if self._leaders else 0.0

    def later_rounds(self, bound: float | None) -> None:
        """Use up the trials, or with a ``bound`` on estimates, stop once few gains are left."""
        work, failed = 1, set[int]()
        while len(self.routings) < self._trials and time.monotonic() < self._deadline:
            if bound is not None and self.headroom(bound) < _HEADROOM_PER_ROUND * work:
                return
            best = self._best()
            ranked = sorted(range(len(self._routers)), key=self._bests.__getitem__)
            hopeful = (
                i for i in ranked if i not in failed and self._bests[i] < _OUT_OF_REACH * best
            )
            self._round([chosen := next(hopeful, ranked[0])])
            gained = self._best() < (1 - _LEAST_GAIN) * best
            work, failed = (work + 1, set()) if gained else (work + 2, failed | {chosen})

    def _best(self) -> float:
        return self._leaders[0].rank()[0] if self._leaders else math.inf

    def _round(self, chosen: Sequence[int]) -> None:
        left = self._trials - len(self.routings)
        largest = max(router.batch_size for router in self._routers)
        repeats = min(max(self._trials // (_FEWEST_ROUNDS * largest), 1), _MOST_BATCHES)
        calls = []
        for index in [*chosen] * repeats:
            if count := min(self._routers[index].batch_size, left):
                seed, seconds = int(self._rng.integers(2**32)), self._deadline - time.monotonic()
                batch = Batch(self._batches[index], count, self._leaders, seed, seconds)
                calls.append(partial(_route, index, self._routers[index], batch))
                self._batches[index] += 1
                left -= count
        for index, found in results(calls, self._executor, self._deadline):
            # A router whose trials lose too much keeps its turn, in which it can be more frugal.
            ranks = (each.rank(loss_penalty=0)[0] for each in found)
            self._bests[index] = min([self._bests[index], *ranks])
            self.add(found)


def _route(index: int, router: Router, batch: Batch) -> tuple[int, list[Routing]]:
    return index, router.route(batch)
