"""Raw shots in their order, with what their sampling design adds: rows, strata and weights."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import DataBin
from scipy.sparse import coo_array

from ..counts._outcomes import Outcomes, check_size, distinct, pack
from ._steering import FlipWeights
from ._trend import Trend

# Each register's places among the distinct bits of a circuit.
Registers = Mapping[str, tuple[int, ...]]


class FittedTrend(NamedTuple):
    """One point's trend, the masks of its pooled parities, and each factor's effective shots."""

    trend: Trend
    masks: np.ndarray
    shots: np.ndarray


@dataclass(frozen=True, eq=False)
class Amplified:
    """The same circuit at more noise.

    Attributes:
        factors: The noise factors above 1, ascending.
        shots: Those at each, with the same points and bits.
        flipped: Those at factor 1 in which some qubits start at 1.
        wanted: Masks (parity, bit) of parities that will be read, if that is known.
        is_coherent: Whether the shots at factor 1 keep a coherent error, which fades until it is
            gone at the factor 2.
        trends: Each point's, from ``with_trends``. Without them the factors are not joined.
    """

    factors: tuple[float, ...]
    shots: tuple[Shots, ...]
    flipped: Shots | None = None
    wanted: np.ndarray | None = None
    is_coherent: bool = False
    trends: tuple[FittedTrend, ...] = ()

    def map(self, change: Callable[[Shots], Shots]) -> Amplified:
        """With all its shots changed alike."""
        flipped = None if self.flipped is None else change(self.flipped)
        return replace(self, shots=tuple(map(change, self.shots)), flipped=flipped)


@dataclass(frozen=True, eq=False)
class Shots:
    """The shots at some points of a sweep. An entry is one shot, unless ``counts`` is given.

    Attributes:
        packed: (point, entry, byte). They are unpacked only when, and as far as, they are read.
        columns: (bit,): where each bit lies, as 8 · byte + its place from the byte's lowest.
        counts: How many shots each entry stands for, (point, entry).
        rows: A label for each entry. The shots of a row share a twirl or a pattern of flips, so
            rows, not shots, are the independent samples.
        strata: A label for each entry, equal within a row. Rows are random only within a stratum.
            Where there are weights, stratum 0 has no flips.
        weights: A signed weight for each entry's shots. Estimates are weighted means.
        flips: What the weights were made of.
        are_distinct: Whether the entries are known to be distinct outcomes, in ascending order.
        amplified: More shots of the same circuit, at higher noise factors.
    """

    packed: np.ndarray
    columns: np.ndarray
    counts: np.ndarray | None = None
    rows: np.ndarray | None = None
    strata: np.ndarray | None = None
    weights: np.ndarray | None = None
    flips: FlipWeights | None = None
    are_distinct: bool = False
    amplified: Amplified | None = None

    @classmethod
    def from_bits(cls, bits: np.ndarray, counts: np.ndarray | None = None, **design: Any) -> Shots:
        """From an array (point, entry, bit) of 0 and 1."""
        return cls(pack(bits)[..., ::-1], np.arange(bits.shape[-1]), counts, **design)

    @classmethod
    def from_outcomes(cls, outcomes: Outcomes) -> Shots:
        """One point of independent shots."""
        return cls.from_bits(outcomes.bits[None], outcomes.weights[None], are_distinct=True)

    @classmethod
    def from_registers(cls, data: DataBin, registers: Registers, num_points: int) -> Shots:
        """The registers' shots, in C order, shared evenly among so many points."""
        arrays = [data[name].array for name in registers]
        columns: dict[int, int] = {}
        end = 0
        for array, places in zip(arrays, registers.values(), strict=True):
            end += array.shape[-1]
            columns |= {place: 8 * (end - 1 - i // 8) + i % 8 for i, place in enumerate(places)}
        arrays = arrays or [np.zeros((num_points, 0, 0), dtype=np.uint8)]
        packed = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)
        entries = int(np.prod(packed.shape[:-1])) // max(num_points, 1)
        in_order = np.array([columns[place] for place in range(len(columns))], dtype=int)
        return cls(packed.reshape(num_points, entries, end), in_order)

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, points: slice | np.ndarray) -> Shots:
        found = self._reshaped(lambda array: array[points])
        if self.amplified is None:
            return found
        kept = np.arange(len(self))[points] if self.amplified.trends else ()
        trends = tuple(self.amplified.trends[point] for point in kept)
        amplified = self.amplified.map(lambda each: each[points])
        return replace(found, amplified=replace(amplified, trends=trends))

    @property
    def has_trends(self) -> bool:
        return self.amplified is not None and bool(self.amplified.trends)

    @cached_property
    def by_factor(self) -> tuple[np.ndarray, list[Shots]]:
        """The noise factors from 1 up, and the shots at each alone."""
        if self.amplified is None:
            return np.ones(1), [self]
        own, higher = replace(self, amplified=None), self.amplified.factors
        return np.array([1.0, *higher]), [own, *self.amplified.shots]

    @property
    def to_join(self) -> tuple[np.ndarray, list[Shots]]:
        """The same, and after them any shots with flipped starts, which have the factor 1."""
        factors, shots = self.by_factor
        if self.amplified is None or self.amplified.flipped is None:
            return factors, shots
        return np.append(factors, 1), [*shots, self.amplified.flipped]

    def pool(self) -> Shots:
        """All the points as one, whose trend is still to be fitted."""
        if len(self) == 1:
            return self
        found = self._reshaped(lambda array: array.reshape(1, -1, *array.shape[2:]))
        if self.amplified is None:
            return found
        return replace(found, amplified=replace(self.amplified.map(Shots.pool), trends=()))

    @classmethod
    def concatenate(cls, parts: Sequence[Shots]) -> Shots:
        """More shots at the same points. Rows stay apart, unless they share drawn flips."""
        first = parts[0]
        if len(parts) == 1:
            return first

        def joined(arrays: Sequence[Any]) -> Any:
            return None if arrays[0] is None else np.concatenate(arrays, axis=1)

        alone = (np.broadcast_to(np.arange(p.num_entries), p.packed.shape[:2]) for p in parts)
        labels = [own if p.rows is None else p.rows for p, own in zip(parts, alone, strict=True)]
        rows = joined([np.where(r < 0, r, r * len(parts) + i) for i, r in enumerate(labels)])
        flips = first.flips and replace(
            first.flips,
            cases=joined([each.flips.cases for each in parts if each.flips]),
            scales=np.concatenate([each.flips.scales for each in parts if each.flips]),
        )
        packed, strata, weights = (
            joined([getattr(each, name) for each in parts])
            for name in ("packed", "strata", "weights")
        )
        return cls(packed, first.columns, None, rows, strata, weights, flips)

    def _reshaped(self, change: Callable[[np.ndarray], np.ndarray]) -> Shots:
        optional = self.counts, self.rows, self.strata, self.weights
        counts, rows, strata, weights = (None if a is None else change(a) for a in optional)
        flips = self.flips and replace(self.flips, cases=change(self.flips.cases))
        packed = change(self.packed)
        kept = self.are_distinct and packed.shape == self.packed.shape
        return Shots(packed, self.columns, counts, rows, strata, weights, flips, kept)

    def take(self, entries: np.ndarray) -> Shots:
        """Some entries of one point, without those at other noise factors."""
        found = self._reshaped(lambda array: array[:, entries])
        if self.flips is None or found.flips is None:
            return found
        scales = np.resize(self.flips.scales, self.num_entries)[entries]
        return replace(found, flips=replace(found.flips, scales=scales))

    def on(self, positions: Sequence[int]) -> Shots:
        """The same shots on some bits, in ascending order."""
        if len(positions) == self.num_bits:
            return self
        amplified = self.amplified and self.amplified.map(lambda each: each.on(positions))
        columns = self.columns[list(positions)]
        return replace(self, columns=columns, are_distinct=False, amplified=amplified)

    @property
    def num_bits(self) -> int:
        return len(self.columns)

    @property
    def num_entries(self) -> int:
        return self.packed.shape[1]

    def unpack(self) -> np.ndarray:
        """The entries of one point after another, (point × entry, bit)."""
        flat = self.packed.reshape(len(self) * self.num_entries, self.packed.shape[2])
        if self.are_distinct:
            return np.unpackbits(flat, 1, self.num_bits, "little")
        bits = np.empty((len(flat), self.num_bits), dtype=np.uint8, order="F")
        # Many times faster than unpacking each shot's few bytes, and then transposing.
        by_byte = {byte: flat[:, byte].copy() for byte in set((self.columns // 8).tolist())}
        for bit, column in enumerate(self.columns.tolist()):
            np.bitwise_and(by_byte[column // 8] >> column % 8, 1, out=bits[:, bit])
        return bits

    @cached_property
    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        if self.are_distinct:
            return self.unpack(), np.arange(self.num_entries)[None]
        bits, index = distinct(self.unpack())
        check_size(*bits.shape)
        return bits, index.reshape(len(self), -1)

    @property
    def index(self) -> np.ndarray:
        """Each entry's place in :attr:`outcomes`, (point, entry)."""
        return self._tally[1]

    @cached_property
    def outcomes(self) -> Outcomes:
        """The distinct outcomes of all the points, and their shots (point, outcome)."""
        return Outcomes(self._tally[0], self._totals(self.counts).astype(np.int64, copy=False))

    def _totals(self, values: np.ndarray | None) -> np.ndarray:
        if self.are_distinct and values is not None:
            return values
        size = len(self._tally[0])
        cells = self.index if len(self) == 1 else self.index + size * np.arange(len(self))[:, None]
        flat = None if values is None else values.ravel()
        return np.bincount(cells.ravel(), flat, len(self) * size).reshape(len(self), -1)

    @cached_property
    def unflipped(self) -> np.ndarray:
        """The shots (point, outcome) that a run without mitigation would have given."""
        if self.weights is None or self.strata is None:
            return self.outcomes.weights
        return self._totals(self.strata == 0)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Each outcome's share of the weights, (point, outcome). It may be negative."""
        if self.weights is None:
            return self.outcomes.weights / self.outcomes.weights.sum(axis=1, keepdims=True)
        return self._totals(self.shares() * self.weights)

    @cached_property
    def effective_shots(self) -> np.ndarray:
        """How many unweighted shots would give each point as small an error."""
        counts = self.outcomes.weights
        shots = counts.sum(axis=1).astype(float)
        if self.weights is None:
            return shots
        return np.minimum(shots, 1 / (self.frequencies**2 / np.maximum(counts, 1)).sum(axis=1))

    def shares(self) -> np.ndarray:
        """What one unit of each entry's weight adds to a mean: its shots over Σ weights."""
        counts = np.ones(self.packed.shape[:2]) if self.counts is None else self.counts
        total = (counts if self.weights is None else counts * self.weights).sum(axis=1)
        if total.min() <= 0:
            raise ValueError(
                "The feed-forward weights of these shots cancel out, so they give no estimate. "
                "Take more shots, or read the raw result."
            )
        return counts / total[:, None]

    def variance(self, deviations: np.ndarray, by_entry: bool = False) -> np.ndarray:
        """The variance (point, quantity) of some quantities' means.

        With z the share of the weighted deviations in one row, and n rows in a stratum, it is
        Σ_strata n / (n - 1) Σ_rows (z - the stratum's mean z)². A few rows can agree by chance,
        so without weights it is at least the variance of independent shots.

        Args:
            deviations: The quantities less their means, (point, quantity, outcome).
            by_entry: Whether their last axis runs over the entries instead.
        """
        least = np.zeros(deviations.shape[:2])
        if self.weights is None:
            frequencies = self.shares() if by_entry else self.frequencies
            shots = self.num_entries if self.counts is None else self.counts.sum(1, keepdims=True)
            spread = np.square(deviations) @ frequencies[..., None]
            least = spread[..., 0] / np.maximum(shots - 1, 1)
            if self.rows is None or not np.ptp(self.rows):
                return least
        shares = self.shares() * (1 if self.weights is None else self.weights)
        variances, entries = np.empty(deviations.shape[:2]), np.arange(self.num_entries)
        for point in range(len(self)):
            labels = entries if self.rows is None else self.rows[point]
            _, first, row = np.unique(labels, return_index=True, return_inverse=True)
            cells = row, entries if by_entry else self.index[point]
            by_row = coo_array((shares[point], cells), (len(first), deviations.shape[2]))
            totals = (by_row @ deviations[point].T).reshape(len(first), -1)
            strata = np.zeros(len(first)) if self.strata is None else self.strata[point, first]
            variances[point] = _stratified_variance(totals, strata)
        return np.maximum(variances, least)


def _stratified_variance(totals: np.ndarray, strata: np.ndarray) -> np.ndarray:
    _, stratum, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    means = np.zeros((len(sizes), totals.shape[1]))
    np.add.at(means, stratum, totals / sizes[stratum, None])
    # A stratum of one row shows no spread of its own, so it counts with its whole deviation.
    means[sizes == 1] = 0
    return (sizes / np.maximum(sizes - 1, 1))[stratum] @ np.square(totals - means[stratum])
