"""Running rounds of trials, for as long as much is left to gain.

Work is counted in trials and never in seconds, and a round's batches are fixed before any of them
runs. So the result depends neither on the machine's speed nor on the number of workers.
"""

import heapq
import itertools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ._trials import Batch, Router, Routing
from ._workers import results

# The share of the best estimate that must lie above the bound for a second round, and what each
# further round adds to it.
_FIRST_HEADROOM, _HEADROOM_PER_ROUND = 0.55, 0.25
# How many of the best trials so far a batch may start from.
_LEADERS = 6
# To keep workers busy a long search runs several batches in a round, down to this many rounds.
_FEWEST_ROUNDS, _MOST_BATCHES = 6, 64


class Effort:
    """Runs rounds of trials, and keeps them all in ``routings``."""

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
        self._numbers = itertools.count()
        self._leaders: list[Routing] = []

    def add(self, routings: Sequence[Routing]) -> None:
        """Record trials."""
        self.routings += routings
        self._leaders = heapq.nsmallest(_LEADERS, [*self._leaders, *routings], key=Routing.rank)
        self._advance(len(routings))

    def headroom(self, bound: float) -> float:
        """Return the largest share of the best estimate that further trials could gain."""
        return 1 - bound / self._leaders[0].estimate if self._leaders else 0.0

    def later_rounds(self, bound: float | None) -> None:
        """Use up the trials, or with a ``bound`` on estimates, stop once few gains are left."""
        needed = _FIRST_HEADROOM
        while len(self.routings) < self._trials and time.monotonic() < self._deadline:
            if bound is not None and self.headroom(bound) < needed:
                return
            self.run_round()
            needed += _HEADROOM_PER_ROUND

    def start_afresh(self) -> None:
        """Run a round that starts from none of the trials so far."""
        self._leaders = []
        self.run_round()

    def run_round(self) -> None:
        """Give every router a turn."""
        left = self._trials - len(self.routings)
        largest = max(router.batch_size for router in self._routers)
        repeats = min(max(self._trials // (_FEWEST_ROUNDS * largest), 1), _MOST_BATCHES)
        calls, numbers = [], itertools.islice(self._numbers, repeats)
        for number, router in itertools.product(numbers, self._routers):
            if count := min(router.batch_size, left):
                seed, seconds = int(self._rng.integers(2**32)), self._deadline - time.monotonic()
                batch = Batch(number, count, self._leaders, seed, seconds)
                calls.append(partial(router.route, batch))
                left -= count
        for found in results(calls, self._executor, self._deadline):
            self.add(found)
