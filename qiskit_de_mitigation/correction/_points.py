"""The outcomes of several points in one list, so that one array operation serves them all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..counts._outcomes import Outcomes, all_states, distinct, find


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows that lie in groups of unequal size, one group after another.

    Attributes:
        owner: Each row's group, ascending.
        count: The groups, of which some may be empty.
    """

    owner: np.ndarray
    count: int

    def __getitem__(self, rows: np.ndarray) -> Groups:
        return Groups(self.owner[rows], self.count)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.owner, minlength=self.count)

    @cached_property
    def starts(self) -> np.ndarray:
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each row's place in its group."""
        return np.arange(len(self.owner)) - self.starts[self.owner]

    def totals(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, values, self.count)

    @cached_property
    def _longest(self) -> int:
        return int(self.sizes.max())

    @cached_property
    def _places(self) -> np.ndarray:
        return self.owner * self._longest + self.ranks

    @cached_property
    def _sources(self) -> np.ndarray:
        """The row at each place, or -1. To take short rows is far faster than to put them."""
        sources = np.full(self.count * self._longest, -1)
        sources[self._places] = np.arange(len(self.owner))
        return sources

    def pad(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Values (row, ...) as (group, place, ...)."""
        if self.count == 1:
            return values[None]
        if self.count * self._longest != len(values):
            filler = np.full((1, *values.shape[1:]), fill, dtype=values.dtype)
            values = np.concatenate([values, filler]).take(self._sources, axis=0)
        return values.reshape(self.count, self._longest, *values.shape[1:])

    def unpad(self, padded: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`pad`."""
        rows = padded.reshape(self.count * padded.shape[1], *padded.shape[2:])
        return rows if len(rows) == len(self.owner) else rows.take(self._places, axis=0)


def largest_of_each(owner: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """The rows that hold each group's largest values: group by group, and the largest first."""
    order = np.lexsort((-values, owner))
    return order[np.arange(len(order)) - owner[order].searchsorted(owner[order]) < most]


@dataclass(frozen=True, eq=False)
class PointOutcomes:
    """Each point's distinct outcomes in ascending order, one point after another.

    Attributes:
        bits: (outcome, bit).
        weights: (outcome,).
        points: Which point each outcome belongs to.
    """

    bits: np.ndarray
    weights: np.ndarray
    points: Groups

    @classmethod
    def from_table(cls, bits: np.ndarray, weights: np.ndarray) -> PointOutcomes:
        """From weights (point, outcome) on shared outcomes. Those of weight 0 are left out."""
        cells = np.flatnonzero(weights != 0)
        point, outcome = np.divmod(cells, len(bits))
        own = bits if len(weights) == 1 and len(cells) == len(bits) else bits.take(outcome, axis=0)
        return cls(own, weights.take(cells), Groups(point, len(weights)))

    @classmethod
    def merged(cls, bits: np.ndarray, weights: np.ndarray, points: Groups) -> PointOutcomes:
        """Add up the weights of the equal rows of each point."""
        unique, index = distinct(tagged(bits, points))
        owner = np.empty(len(unique), dtype=np.intp)
        owner[index] = points.owner
        totals = np.bincount(index, weights, len(unique))
        return cls(unique[:, : bits.shape[1]], totals, Groups(owner, points.count))

    def __getitem__(self, point: int) -> Outcomes:
        start = self.points.starts[point]
        own = slice(start, start + self.points.sizes[point])
        return Outcomes(self.bits[own], self.weights[own])

    @property
    def num_bits(self) -> int:
        return self.bits.shape[1]

    @cached_property
    def totals(self) -> np.ndarray:
        """Each point's weight, (point,)."""
        return self.points.totals(self.weights)

    @cached_property
    def padded(self) -> tuple[np.ndarray, np.ndarray]:
        """The bits (point, place, bit), and their shares (point, place) of each point's weight."""
        return self.points.pad(self.bits), self.points.pad(self.weights) / self.totals[:, None]

    def find(self, bits: np.ndarray, points: Groups) -> np.ndarray:
        """The place of each of these points' outcomes, or -1 if it is not there."""
        return find(tagged(bits, points), tagged(self.bits, self.points))

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of :meth:`from_table`."""
        if self.points.count == 1:
            return self.bits, self.weights[None]
        union, index = distinct(self.bits)
        weights = np.zeros((self.points.count, len(union)))
        weights[self.points.owner, index] = self.weights
        return union, weights


def tagged(bits: np.ndarray, points: Groups) -> np.ndarray:
    """The rows with their point's number on further bits, so that no two points share a row."""
    if points.count == 1:
        return bits
    tags = all_states((points.count - 1).bit_length())
    return np.concatenate([bits.T, tags.T.take(points.owner, axis=1)]).T
