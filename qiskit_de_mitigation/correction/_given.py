"""Counts as a user hands them to ``mitigate`` or ``Correction.apply``."""

from dataclasses import dataclass

import numpy as np

from ..counts._executor import is_executor_item, read_executor_item
from ..counts._outcomes import Outcomes
from ..counts._parse import CountsLike, check_width, parse_counts
from ..noise._shots import Shots
from ._mitigated import Mitigated
from ._solve import Fit


@dataclass(frozen=True)
class GivenCounts:
    """Checked counts.

    Attributes:
        raw: The outcomes.
        spacing: The columns at which their keys have spaces.
        shots: The same shots with their rows, if they come from an ``Executor``'s twirls.
        flips: (row, bit): those of the measurements, if they were twirled.
    """

    raw: Outcomes
    spacing: tuple[int, ...]
    shots: Shots | None = None
    flips: np.ndarray | None = None

    @classmethod
    def read(cls, counts: CountsLike, num_bits: int, covers: str) -> "GivenCounts":
        """The arguments are those of ``parse_counts``."""
        if not is_executor_item(counts):
            return cls(*parse_counts(counts, num_bits, covers))
        item = read_executor_item(counts)
        num_rows, shots_each, width = item.bits.shape
        check_width(width, num_bits, covers)
        bits, rows = item.bits.reshape(-1, width), np.arange(num_rows).repeat(shots_each)
        shots = None if item.flips is None else Shots.from_bits(bits[None], rows=rows[None])
        return cls(Outcomes.merged(bits), item.spacing, shots, item.flips)

    def corrected_by(self, fit: Fit, seed: int) -> Mitigated:
        positions = tuple(range(self.raw.num_bits))
        return Mitigated(fit, self.raw, positions, self.spacing, seed, self.shots)
