"""Many routings under way at once, one in each row of the arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._blocks._dependencies import Dependencies
from .._blocks._distances import Distances

# In place of a block's index. The first also picks the swap's column of the costs.
_SWAP, _NOTHING = -1, -2
_LEAST_WINDOW, _WINDOW_PER_QUBIT = 16, 3.0
# The window moves on within a round only if a routing has less than this share of it left.
_LEAST_IN_VIEW = 0.5
_BY_QUBIT = "places", "holders", "clock", "trail", "latest", "counts"
_BY_ROUTING = *_BY_QUBIT, "done", "gates", "extra_error", "stalled", "pending"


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
        node: Its number in the family tree of all routings, whose roots are the starting layouts.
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
        self.node = np.arange(size, dtype=np.int32)
        self.window, self.pending = np.zeros(0, int), np.zeros((size, 0), bool)
        self._window_size = max(_LEAST_WINDOW, int(_WINDOW_PER_QUBIT * width))
        self._unseen = 0
        self._parents = [-1] * size
        self._log: list[tuple[np.ndarray, np.ndarray]] = []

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
        self._parents += self.node.take(rows).tolist()
        self.node = np.arange(len(self._parents) - len(rows), len(self._parents), dtype=np.int32)

    def run_blocks(self) -> Lookahead:
        """Run every block in view that needs no swap."""
        while True:
            self._move_window()
            qubits = self.dependencies.qubits.take(self.window, axis=1)
            needs = self.dependencies.needs.take(self.window, axis=1)
            places = self.places.take(qubits, axis=1)
            couplers = places[:, 0] * self.distances.width + places[:, 1]
            gaps = self.distances.gaps.take(couplers)
            rows, ran = np.arange(len(gaps)), []
            near = self.pending & (gaps == 0)
            while True:
                runnable = near.take(rows, axis=0) & (self._lags(rows, qubits, needs) <= 0)
                busy = runnable.any(axis=1)
                if not len(rows := rows[busy]):
                    break
                columns = runnable.argmax(axis=1)[busy]
                self._run(rows, self.window.take(columns))
                ran.append(cells := rows * len(self.window) + columns)
                near.put(cells, False)
            if ran:
                self._record(np.concatenate(ran), couplers)
            in_view = self.pending.sum(axis=1).min() >= _LEAST_IN_VIEW * self._window_size
            if in_view or self._unseen == len(self.dependencies.order):
                return Lookahead(qubits, gaps, self._lags(np.arange(len(gaps)), qubits, needs))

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
        self._log.append((self.node.take(rows), -1 - couplers))

    def histories(self, nodes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the starting layout's number and the steps that led to each node.

        A step is a block's index in the circuit, or a swap as ``swap_step`` encodes it.
        """
        owners, steps = map(np.concatenate, zip(*self._log, strict=True))
        for node in nodes.tolist():
            lineage = [node]
            while (node := self._parents[node]) >= 0:
                lineage.append(node)
            yield lineage[-1], steps[np.bincount(lineage, minlength=len(self._parents))[owners] > 0]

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
        self.counts.ravel()[rows * self.counts.shape[1] + qubits] += 1
        self.done[rows] += 1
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

    def _record(self, cells: np.ndarray, couplers: np.ndarray) -> None:
        """Book the blocks that have run, given by their flat indices into ``pending``."""
        rows, columns = np.divmod(cells, len(self.window))
        blocks = self.window.take(columns)
        errors = self.distances.extra_error.take(couplers.take(cells))
        errors *= self.dependencies.costs.gates.take(blocks)
        self.extra_error += np.bincount(rows, errors, len(self.done))
        self.pending.put(cells, False)
        self.stalled.put(rows, 0)
        self._log.append((self.node.take(rows), self.dependencies.order.take(blocks)))
