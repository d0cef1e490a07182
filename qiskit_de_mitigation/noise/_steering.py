"""Signed weights that cancel, in the mean, the misreadings of bits that steer a circuit.

An X before and after a measurement flips what is recorded, and leaves the qubit as it was. With
a the recorded value, r = P(a | a) and w = P(a | not a), the factors

    u(a, not flipped) = r / (r² − w²),    u(a, flipped) = −w / (r² − w²)

sum the two circuits to one whose record is always the qubit's true value. A shot's weight is the
product over the measurements, times its row's share of the sum over all patterns of flips.
Compare Koh, Koh and Thompson, arXiv:2406.07611, who symmetrise the readout first.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..calibration._calibration import Calibration

# The standard error of a ±1 observable that cancelling may bring about, whatever the bias.
_MOST_NOISE = 0.15
# The variance of an observable's mean between drawn patterns, as a share of one shot's.
_BETWEEN_PATTERNS = 0.1


def flip_factors(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors u, and their derivatives by the rates.

    Args:
        rates: (measurement, 2): P(1|0) and P(0|1).

    Returns:
        u as (measurement, flipped, recorded), and the same with a last axis for the two rates.
    """
    right, wrong = 1 - rates, rates[:, ::-1]
    norm = (right**2 - wrong**2)[:, None]
    kept, flipped = right[:, None] / norm, -wrong[:, None] / norm
    squares, cross = kept**2 + flipped**2, 2 * kept * flipped
    # Recording a, r is 1 minus rate a, and w is the other rate.
    by_own = np.concatenate([squares, cross], axis=1)
    by_other = -by_own[:, ::-1]
    own = np.eye(2)
    slopes = by_own[..., None] * own + by_other[..., None] * (1 - own)
    return np.concatenate([kept, flipped], axis=1), slopes


def worth_cancelling(
    rates: np.ndarray,
    candidates: Iterable[int],
    odds_of: Callable[[list[int]], np.ndarray],
    shots: int,
    rows: int,
) -> list[int]:
    """The measurements to cancel, in order. The worst are tried first.

    One is taken if the noise then added to a ±1 observable is at most the bias removed, for either
    of two kinds of observable. Any misreading spoils the first, so it gains the share of shots that
    none steers any more. The second follows one measurement, picked at random, so its mean square
    error loses (2 · error)² / n for each. The shots have no say, as that would bias the estimate.

    Args:
        rates: (measurement, 2): P(1|0) and P(0|1) of all that steer.
        candidates: Those that can be cancelled.
        odds_of: For some of those, the flipped rows of each for one unflipped row.
        shots: The unflipped shots.
        rows: The unflipped rows.
    """
    errors, plain = rates.mean(axis=1), shots**-0.5
    right = np.maximum(1 - errors, 1e-3)
    readable = [index for index in candidates if abs(errors[index] - 0.5) > 1e-3]
    chosen: list[int] = []
    for index in sorted(readable, key=lambda index: -errors[index]):
        trial = [*chosen, index]
        noise = _standard_error(rates[trial], odds_of(trial), shots, rows)
        of_all = plain * (1 + 1e-9) + np.delete(right, trial).prod() - right.prod()
        of_one = np.sqrt(plain**2 + np.square(2 * errors[trial]).sum() / len(errors))
        if noise <= min(max(of_all, of_one), max(_MOST_NOISE, 2 * plain)):
            chosen = trial
    return sorted(chosen)


def _standard_error(rates: np.ndarray, odds: np.ndarray, shots: int, rows: int) -> float:
    """Shot noise grows by Π(u₀² + u₁²/odds), and patterns of several flips add their own spread."""
    kept, flipped = np.square(flip_factors(rates)[0]).mean(axis=2).T
    growth = np.prod(kept + flipped / odds)
    several = growth - kept.prod() * (1 + np.sum(flipped / odds / kept))
    return float(np.sqrt(growth / shots + _BETWEEN_PATTERNS * several / rows))


@dataclass(frozen=True, eq=False)
class FlipWeights:
    """What the weights of some shots are made of.

    Attributes:
        cases: (point, shot, measurement): 2 · flipped + recorded, for each cancelled measurement.
        scales: What the weights would be if every factor were 1, for the shots of one point.
        calibration: That of the distinct sources, with one bit in each cluster.
        source_of: (measurement,): each one's bit in the calibration.
        bits: The bits of the result that the weights correct.
        variance_growth: The shot noise's variance for a ±1 observable, at most, over a plain run's.
    """

    cases: np.ndarray
    scales: np.ndarray
    calibration: Calibration
    source_of: np.ndarray
    bits: tuple[int, ...] = ()
    variance_growth: float = 1.0

    def weights(self) -> np.ndarray:
        """(point, shot): signed, with a mean of about 1."""
        weights = np.resize(self.scales, self.cases.shape[:2])
        for index, own in enumerate(flip_factors(self.calibration.error_rates[self.source_of])[0]):
            weights *= own.ravel()[self.cases[..., index]]
        return weights

    def slopes(self) -> np.ndarray:
        """(point, shot, source, 2): each weight's derivative by a source's P(1|0) and P(0|1)."""
        count = len(self.source_of)
        cases = self.cases.reshape(-1, count)
        factors, slopes = flip_factors(self.calibration.error_rates[self.source_of])
        own = factors.reshape(count, 4)[np.arange(count), cases]
        # A factor may be zero, so the others are multiplied up from both ends, not divided out.
        others = np.resize(self.scales, len(cases))[:, None] * np.ones(count)
        others[:, 1:] *= np.cumprod(own[:, :-1], axis=1)
        others[:, :-1] *= np.cumprod(own[:, :0:-1], axis=1)[:, ::-1]
        result = np.zeros((len(cases), self.calibration.num_bits, 2))
        for index, source in enumerate(self.source_of):
            slope = slopes[index].reshape(4, 2)[cases[:, index]]
            result[:, source] += others[:, index, None] * slope
        return result.reshape(*self.cases.shape[:2], -1, 2)
