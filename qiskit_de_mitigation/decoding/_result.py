"""What decoding returns."""

from dataclasses import dataclass, field

import numpy as np

from ..library import ErrorCorrectingCode


@dataclass(frozen=True, repr=False, kw_only=True)
class MemoryResult:
    """How often a code lost its logical state.

    Attributes:
        code: The code, with its ``distance``.
        rounds: The rounds of stabilizer measurements.
        basis: The logical basis, ``"Z"`` or ``"X"``.
        state: The logical state that was prepared, 0 or 1.
        reset: Whether the ancillas were reset between rounds.
        shots: The number of shots. None is discarded.
        failures: The shots whose logical value was wrong after decoding.
        detector_rates: The share of shots in which each detector fired, of shape
            ``(rounds + 1, stabilizers)``. Entry ``[r, i]`` compares stabilizer i in round r with
            the round before. The first row compares with the prepared state, and the last with the
            data's readout. Both are NaN for stabilizers of the other basis, which are random there.
    """

    code: ErrorCorrectingCode
    rounds: int
    basis: str
    state: int
    reset: bool
    shots: int
    failures: int
    detector_rates: np.ndarray = field(compare=False)

    @property
    def logical_error_rate(self) -> float:
        """The share of shots that failed."""
        return self.failures / self.shots

    @property
    def interval(self) -> tuple[float, float]:
        """The rate's 95% confidence interval, by Clopper and Pearson. It holds at 0 failures."""
        from scipy.stats import binomtest

        low, high = binomtest(self.failures, self.shots).proportion_ci()
        return float(low), float(high)

    @property
    def error_per_round(self) -> float:
        """The chance ε of a flip in each round that would give this rate: 1 − 2·rate = (1 − 2ε)^r.

        Preparation and readout count as part of the r rounds. A rate above 1/2 gives 1/2.
        """
        return (1 - max(1 - 2 * self.logical_error_rate, 0) ** (1 / self.rounds)) / 2

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"<MemoryResult: {self.code!r}, basis {self.basis}, rounds={self.rounds}: "
            f"{self.failures:,} of {self.shots:,} shots failed, a rate of "
            f"{self.logical_error_rate:.3g} ({low:.3g} to {high:.3g})>"
        )
