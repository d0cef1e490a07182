"""From the totals of signed weights to whole shots, which any solver can take."""

import numpy as np

from ..noise._shots import Shots
from ..noise._unbiased import pair_moments
from ._moment_matching import least_change
from ._rounding import whole_counts
from ._solution import Solution

# A moment is held once it has moved by this many standard errors. There are far more pairs than
# bits, and holding those that moved by chance leaves more bias than it removes.
_BIT_LEVEL, _PAIR_LEVEL = 1.5, 4.0
_MOST_ROUNDS, _MOMENTS_A_ROUND = 12, 8
# Pairs are sought within runs of this many bits, so that the cost is linear in the width.
_RUN_BITS = 256
# It keeps the multipliers finite where shot noise puts a moment out of reach.
_RIDGE = 0.003

# Two places in (1, Z_0, Z_1, ...).
_Moment = tuple[int, int]


def unweighted_counts(raw: Shots) -> np.ndarray:
    """Counts (point, outcome) that need no weights, with the same total."""
    bits, counts = raw.outcomes.bits, raw.outcomes.weights
    if raw.weights is None:
        return counts
    shares, total = np.zeros(counts.shape), int(counts[0].sum())
    for row, own, signed in zip(shares, counts, total * raw.frequencies, strict=True):
        seen = own > 0
        row[seen] = _nonnegative(bits[seen], signed[seen], np.sqrt(own[seen]))
    return whole_counts(Solution(bits, shares, np.ones(len(shares))), total, counts, [], seed=0)


def _nonnegative(bits: np.ndarray, signed: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The nearest totals to ``signed`` (outcome,) that are not negative and keep ⟨Z⟩ and ⟨ZZ⟩.

    Dropping the negative totals s would bring back the errors that they cancel. With F the
    moments that this would move, the result is p = max(s + freedom · F·b, 0), where b makes
    Fᵀp = Fᵀs. Freedom is √shots, so a peak hardly moves, and strays like the negative shots go.
    """
    found = np.maximum(signed, 0)
    if signed.min() >= 0:
        return found
    held: list[_Moment] = [(0, 0)]
    found = _match(_values(bits, held), signed, freedom)
    for _ in range(_MOST_ROUNDS):
        if not (moved := _most_moved(bits, found - signed, held)):
            break
        held += moved
        found = _match(_values(bits, held), signed, freedom)
    return found


def _values(bits: np.ndarray, moments: list[_Moment]) -> np.ndarray:
    """(moment, outcome), each ±1."""
    places = np.array(moments)
    first, second = ((bits[:, each - 1] & (each > 0)) for each in places.T)
    return 1.0 - 2 * (first ^ second).T


def _most_moved(bits: np.ndarray, change: np.ndarray, held: list[_Moment]) -> list[_Moment]:
    """The moments that a change of the totals moves beyond chance, the worst first."""
    size, scores = change @ change + 1e-300, {}
    for start in range(0, bits.shape[1], _RUN_BITS):
        run = bits[:, start : start + _RUN_BITS]
        shifts, means = pair_moments(run, np.array([change, change**2 / size]))
        errors = np.triu(np.abs(shifts) / np.sqrt(size * (1.01 - means**2)), 1)
        errors[0] /= _BIT_LEVEL
        errors[1:] /= _PAIR_LEVEL
        for first, second in np.argwhere(errors > 1).tolist():
            scores[first and start + first, start + second] = errors[first, second]
    return sorted(scores.keys() - set(held), key=lambda each: -scores[each])[:_MOMENTS_A_ROUND]


def _match(features: np.ndarray, signed: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    problem = features[None], freedom[None], (signed / freedom)[None], np.zeros((1, len(features)))
    return freedom * least_change(*problem, (0, np.inf), _RIDGE * freedom.sum())[0]
