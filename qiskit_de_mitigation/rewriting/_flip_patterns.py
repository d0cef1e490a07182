"""Which steering measurements each row flips.

The estimate is a sum over all 2^k patterns of flips, and few rows must give it without bias. So
the patterns are stratified by their number of flips. Where a stratum has rows enough, each of its
patterns runs. Otherwise patterns are drawn, and each is scaled by one over its chance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from ..calibration._arrange import Source
from ._wiring import AsRead

# The spread between the rows of a drawn stratum is estimated from this many, at least.
_FEWEST_DRAWN = 4


@dataclass(frozen=True, eq=False)
class FlipPatterns:
    """Rows of flips. Σ_rows scale · f(flips) is an unbiased estimate of Σ_patterns f(pattern).

    Attributes:
        flips: (row, measurement), 0 or 1. The first rows flip nothing.
        scales: (row,).
        strata: (row,): a label for each fixed pattern, and for each set that rows are drawn from.
        drawn: (row,): whether its pattern was drawn at random.
    """

    flips: np.ndarray
    scales: np.ndarray
    strata: np.ndarray
    drawn: np.ndarray

    def __post_init__(self) -> None:
        shapes = {self.scales.shape, self.strata.shape, self.drawn.shape, self.flips.shape[:-1]}
        if len(shapes) > 1 or self.flips.ndim != 2 or not np.isin(self.flips, (0, 1)).all():
            raise ValueError("The record of the flips is damaged.")


@dataclass(frozen=True)
class SteeringMeasurement:
    """A measurement that steers.

    Attributes:
        position: Its index in the circuit's data, unless it is nested.
        bit: The user's register and index that it writes, if it writes one.
        error: The readout error that was expected.
        as_read: Why it has no flips.
        copied_to: The added register and index that hold its value, where ``bit`` does not.
        odds: Its flipped rows for each unflipped one.
    """

    source: Source
    position: int | None
    bit: tuple[str, int] | None
    error: float
    as_read: AsRead | None
    copied_to: tuple[str, int] | None = None
    odds: float = 0.0

    @property
    def recorded_in(self) -> tuple[str, int]:
        """The register and index where the result shows the value of a flipped measurement."""
        place = self.copied_to or self.bit
        if place is None:
            raise ValueError("The record of the flips is damaged.")
        return place


@dataclass(frozen=True)
class Flips:
    """The patterns have a column for each of the measurements that does not stay as read."""

    measurements: tuple[SteeringMeasurement, ...]
    patterns: FlipPatterns

    def __post_init__(self) -> None:
        if sum(not each.as_read for each in self.measurements) != self.patterns.flips.shape[1]:
            raise ValueError("The record of the flips is damaged.")


def draw_patterns(odds: np.ndarray, unflipped: int, rng: np.random.Generator) -> FlipPatterns:
    """Give a pattern about ``unflipped`` · Π odds rows, the product being over its flips."""
    strata = list(_strata(odds, unflipped, rng))
    sizes = [len(flips) for flips, _ in strata]
    scales = [
        (1 if total is None else total / np.where(flips, odds, 1).prod(axis=1))
        / np.full(len(flips), len(flips))
        for flips, total in strata
    ]
    return FlipPatterns(
        np.concatenate([flips for flips, _ in strata]),
        np.concatenate(scales),
        np.repeat(np.arange(len(strata)), sizes),
        np.repeat([total is not None for _, total in strata], sizes),
    )


def _strata(
    odds: np.ndarray, unflipped: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, float | None]]:
    """Each stratum's rows and, if they were drawn, the total odds of all its patterns."""
    width = len(odds)
    # totals[i, j] is the sum of Π odds over the ways to flip j of the measurements from i on.
    totals = np.zeros((width + 1, width + 1))
    totals[:, 0] = 1
    for first in reversed(range(width)):
        totals[first, 1:] = totals[first + 1, 1:] + odds[first] * totals[first + 1, :-1]

    for size in range(width + 1):
        rest = totals[0, size:]
        rows = max(round(unflipped * rest[0]), _FEWEST_DRAWN)
        ways = comb(width, size)
        if size > 1 and unflipped * rest.sum() < 1 and ways > _FEWEST_DRAWN:
            sizes = size + rng.choice(len(rest), _FEWEST_DRAWN, p=rest / rest.sum())
            yield _drawn(odds, totals, sizes, rng), rest.sum()
            return
        if ways > 2 * rows:
            yield _drawn(odds, totals, np.full(rows, size), rng), rest[0]
            continue
        for chosen in map(list, combinations(range(width), size)):
            flips = np.zeros((max(round(unflipped * odds[chosen].prod()), 1), width), np.uint8)
            flips[:, chosen] = 1
            yield flips, None


def _drawn(
    odds: np.ndarray, totals: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each size a pattern with that many flips, with a chance in proportion to its odds."""
    flips, left = np.zeros((len(sizes), len(odds)), np.uint8), sizes.copy()
    for index in range(len(odds)):
        flips[:, index] = rng.random(len(left)) >= totals[index + 1, left] / totals[index, left]
        left -= flips[:, index]
    return flips
