"""A user's test of bitstrings, as a test of arrays of bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..counts._outcomes import bitstrings, distinct


@dataclass(frozen=True)
class Condition:
    """``keep`` takes keys whose bit i is the raw ``positions[i]``, with spaces at ``spacing``."""

    keep: Callable[[str], bool]
    positions: tuple[int, ...]
    spacing: tuple[int, ...]

    def __post_init__(self) -> None:
        if not callable(self.keep):
            raise TypeError(
                f"keep must be a function of a bitstring, but is a {type(self.keep).__name__}. "
                'For example: lambda bitstring: bitstring.count("1") == 3.'
            )

    def passes(self, bits: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """Whether each row of ``bits``, whose columns are these raw bits, is kept."""
        unique, index = distinct(bits.take(np.searchsorted(columns, self.positions), axis=1))
        answers = [bool(self.keep(key)) for key in bitstrings(unique, self.spacing)]
        return np.array(answers, dtype=bool)[index]
