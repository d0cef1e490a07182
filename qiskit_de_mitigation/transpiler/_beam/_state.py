"""Many routings under way at once, one in each row of the arrays."""

from dataclasses import dataclass

import numpy as np

from .._blocks._dependencies import Dependencies
from .._blocks._distances import Distances

# In place of a block's index. The first also picks the swap's column of the costs.
_SWAP, _NOTHING = -1, -2
_LEAST_WINDOW, _WINDOW_PER_QUBIT = 16, 3.0
_BY_QUBIT = "places", "holders", "clock", "trail", "latest", "counts"
_BY_ROUTING = *_BY_QUBIT, "done", "gates", "extra_error", "stalled", "event", "pending"


@dataclass(frozen=True)
class Lookahead:
    """The blocks that come next, one in each column.

    Attributes:
        qubits: Their first qubits and their second ones.
        gaps: By routing, how far apart those lie.
        lags: By routing, how many blocks must run before each can, at the least.
    """

    qubits: np.ndarray
    gaps: np.ndarray
    lags: np.ndarray


@dataclass(frozen=True)
class Swaps:
    """Swaps, sorted by routing.

    Attributes:
        rows: The routing of each.
        here: One of its physical qubits.
        there: The other.
        ends: The depth at which it would end.
        gates: How many of the device's two-qubit gates it would add.
        latest: What would then count as the latest thing on its qubits.
    """

    rows: np.ndarray
    here: np.ndarray
    there: np.ndarray
    ends: np.ndarray
    gates: np.ndarray
    latest: np.ndarray

    def take(self, chosen: np.ndarray, rows: np.ndarray) -> "Swaps":
        """Return some of the swaps, for other routings."""
        return Swaps(rows, *(values[chosen] for values in list(vars(self).values())[1:]))


class Beam:
    """Partial routings of one circuit.

    Attributes:
        places: The physical qubit of each of the circuit's qubits, and a column for scrap.
        holders: The circuit's qubit on each physical one, or the number of the scrap column.
        clock: The depth at which each physical qubit's latest two-qubit gate ends.
        trail: The depth of the one-qubit gates after that.
        latest: The block that ran last on each physical qubit.
        counts: How many blocks have run on each of the circuit's qubits.
        done: How many have run in all.
        gates: How many two-qubit gates the swaps have added.
        extra_error: What the couplers used have lost beyond typical ones, in typical gates.
        stalled: The number of rounds of swaps since a block ran.
        event: The latest entry in the log that all routings share, or −1 − the starting layout.
        window: The blocks in view. Looking at no others keeps a step's cost independent of length.
        pending: Which of those are yet to run.
    """

    def __init__(
        self, dependencies: Dependencies, distances: Distances, layouts: np.ndarray, fixed: bool
    ) -> None:
        self.dependencies, self.distances = dependencies, distances
        size, width = layouts.shape
        physical = size, distances.width
        self.places = np.pad(layouts, [(0, 0), (0, 1)])
        self.holders = np.full(physical, width)
        np.put_along_axis(self.holders, layouts, np.arange(width), axis=1)
        self.clock, self.trail = np.zeros((2, *physical), np.float32)
        self.latest = np.full(physical, _SWAP if fixed else _NOTHING, np.int32)
        self.counts = np.zeros((size, width), np.int32)
        self.done, self.stalled = np.zeros((2, size), int)
        self.gates, self.extra_error = np.zeros((2, size))
        if dependencies.backwards:
            self.extra_error += self._resting_error()
        self.event = -1 - np.arange(size)
        self.window, self.pending = np.zeros(0, int), np.zeros((size, 0), bool)
        self._window_size = max(_LEAST_WINDOW, int(_WINDOW_PER_QUBIT * width))
        self._unseen = 0
        self._log: list[np.ndarray] = []
        self._logged = 0

    @property
    def layouts(self) -> np.ndarray:
        """Where the circuit's qubits lie now."""
        return self.places[:, :-1]

    def total_extra_error(self) -> np.ndarray:
        """Add the error of waiting and readout, were the qubits to move no more."""
        return self.extra_error + (0 if self.dependencies.backwards else self._resting_error())

    def keep(self, rows: np.ndarray) -> None:
        """Drop, repeat and reorder routings."""
        for name in _BY_ROUTING:
            setattr(self, name, getattr(self, name).take(rows, axis=0))

    def run_blocks(self) -> Lookahead:
        """Run every block that needs no swap."""
        while True:
            self._move_window()
            qubits = self.dependencies.qubits.take(self.window, axis=1)
            needs = self.dependencies.needs.take(self.window, axis=1)
            first, second = (self.places.take(each, axis=1) for each in qubits)
            gaps = self.distances.gaps.take(first * self.distances.width + second)
            rows = everyone = np.arange(len(gaps))
            near = self.pending & (gaps == 0)
            while True:
                lags = self._lags(rows, qubits, needs)
                runnable = near.take(rows, axis=0) & (lags <= 0)
                busy = runnable.any(axis=1)
                if not busy.any():
                    break
                rows, columns = rows[busy], runnable.argmax(axis=1)[busy]
                self._run(rows, self.window[columns])
                self.pending[rows, columns] = near[rows, columns] = False
            if rows is everyone:
                return Lookahead(qubits, gaps, lags)

    def price(self, rows: np.ndarray, here: np.ndarray, there: np.ndarray) -> Swaps:
        """Work out what swaps would cost."""
        costs = self.dependencies.costs
        spots = rows * self.distances.width + np.array([here, there])
        latest, clock = self.latest.take(spots), self.clock.take(spots)
        merged = (latest[0] == latest[1]) & (latest[0] >= 0)
        # A swap of qubits that nothing has touched is only another starting layout.
        paid = latest.max(axis=0) != _NOTHING
        start = (clock + np.maximum(self.trail.take(spots), costs.before[:, -1:])).max(axis=0)
        ends = np.where(merged, clock[0] + costs.swap_core[latest[0]], start + costs.core[-1])
        gates = np.where(merged, costs.swap_gates[latest[0]], costs.gates[-1])
        return Swaps(rows, here, there, ends * paid, gates * paid, np.where(paid, _SWAP, _NOTHING))

    def swap(self, swaps: Swaps) -> None:
        """Apply swaps. Each routing gets one or more, which share no qubit."""
        rows, width = swaps.rows, self.distances.width
        pairs = np.array([swaps.here, swaps.there])
        spots = rows * width + pairs
        moved = self.holders.take(spots)[::-1]
        self.holders.put(spots, moved)
        self.places[rows, moved] = pairs
        # A swap that merges into a block leaves that block's one-qubit gates at the end.
        alone = swaps.gates >= self.dependencies.costs.gates[-1]
        self.trail.put(
            spots, np.where(alone, self.dependencies.costs.after[:, -1:], self.trail.take(spots))
        )
        self.clock.put(spots, swaps.ends)
        self.latest.put(spots, swaps.latest)
        couplers = swaps.here * width + swaps.there
        self.gates += np.bincount(rows, swaps.gates)
        self.extra_error += np.bincount(rows, swaps.gates * self.distances.extra_error[couplers])
        self.stalled += 1

        entries = self._logged + np.arange(len(rows))
        bounds = np.searchsorted(rows, np.arange(len(self.event) + 1))
        previous = entries - 1
        previous[bounds[:-1]] = self.event
        self._record(-1 - couplers, previous)
        self.event = entries[bounds[1:] - 1]

    def histories(self, events: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Return the starting layout's number and the steps that led to each entry of the log.

        A step is a block's index in the circuit, or a swap as ``swap_step`` encodes it.
        """
        steps, previous = np.concatenate(self._log, axis=1)
        chain = [events]
        while (events := np.where(events < 0, events, previous[np.maximum(events, 0)])).max() >= 0:
            chain.append(events)
        entries = np.array(chain[::-1]).T
        return [(-1 - e, steps[row[row >= 0]]) for e, row in zip(events, entries, strict=True)]

    def _resting_error(self) -> np.ndarray:
        return self.distances.resting_error(self.layouts, self.dependencies.readouts)

    def _move_window(self) -> None:
        wanted = self._window_size - self.pending.sum(axis=1).min()
        added = np.arange(self._unseen, min(self._unseen + wanted, len(self.dependencies.order)))
        kept = self.pending.any(axis=0)
        if len(added) or not kept.all():
            self._unseen += len(added)
            self.window = np.concatenate([self.window[kept], added])
            fresh = np.ones((len(self.pending), len(added)), bool)
            self.pending = np.concatenate([self.pending.compress(kept, axis=1), fresh], axis=1)

    def _lags(self, rows: np.ndarray, qubits: np.ndarray, needs: np.ndarray) -> np.ndarray:
        lags = needs - self.counts.take(rows, axis=0).take(qubits, axis=1)
        lags = np.maximum(lags[:, 0], lags[:, 1])
        if self.dependencies.stage_start is None:
            return lags
        return np.maximum(lags, self.done[rows, None] < self.dependencies.stage_start[self.window])

    def _run(self, rows: np.ndarray, blocks: np.ndarray) -> None:
        costs, width = self.dependencies.costs, self.distances.width
        qubits = self.dependencies.qubits.take(blocks, axis=1)
        places = self.places.take(rows * self.places.shape[1] + qubits)
        spots = rows * width + places
        wait = np.maximum(self.trail.take(spots), costs.before.take(blocks, axis=1))
        starts = self.clock.take(spots) + wait
        self.clock.put(spots, np.maximum(starts[0], starts[1]) + costs.core[blocks])
        self.trail.put(spots, costs.after.take(blocks, axis=1))
        self.latest.put(spots, blocks)
        self.counts[rows, qubits] += 1
        self.done[rows] += 1
        self.stalled[rows] = 0
        self.extra_error[rows] += (
            costs.gates[blocks] * self.distances.extra_error[places[0] * width + places[1]]
        )
        entries = np.arange(self._logged, self._logged + len(rows))
        self._record(self.dependencies.order[blocks], self.event[rows])
        self.event[rows] = entries

        if self.dependencies.fences:
            done = self.done[rows]
            for count in self.dependencies.fences.keys() & set(done.tolist()):
                self._wait_at_fence(rows[done == count, None], *self.dependencies.fences[count])

    def _wait_at_fence(self, rows: np.ndarray, qubits: list[int], pause: float) -> None:
        spots = rows, self.places[rows, qubits]
        self.clock[spots] = (self.clock[spots] + self.trail[spots]).max(
            axis=1, keepdims=True
        ) + pause
        self.trail[spots], self.latest[spots] = 0, _SWAP

    def _record(self, steps: np.ndarray, previous: np.ndarray) -> None:
        self._log.append(np.array([steps, previous], np.int32))
        self._logged += len(steps)
