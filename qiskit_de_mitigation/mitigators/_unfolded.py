"""The noise that folding does not enlarge, as twins at several noise factors show it.

Preparation errors are most of it. A twin's path starts on known qubits, so their rate can be told
from misreadings, and from gate noise that stays.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..counts._outcomes import distinct
from ..noise._gates import GateNoise, SeenSurpluses, Unfolded
from ._parity_checks import Checks

_STEPS = 8
# How far one path's exponent may stray from the regressions', as a share of it.
_LUCK = 0.5
# The means of the priors, in widths. η lies between 0 and twice P(1|0), and is 0 on simulators.
# To take it for 0 is no safe choice: it flatters every parity whose surplus is negative.
_CENTRE = np.array([0, 0.5])
# Folding mostly enlarges all but a few percent of the gates' noise, as its frames add pulses. Where
# some gates or waits cannot be repeated, it may leave much of it.
_WIDTHS, _CHANCES = np.array([0.05, 0.5]), np.array([0.8, 0.2])
# The grid of that share's spread between circuits, with equal prior weights.
_SPREADS = _WIDTHS[0] / np.array([4, 2, 1])


def with_unfolded(
    noise: GateNoise, checks: Checks, weights: np.ndarray, exponents: np.ndarray, misread: float
) -> GateNoise:
    """The noise at factor 1, and the part of it that is the same at every factor.

    A check of surplus d, with the exponent f·λ by the regressions, has

        f·λ + (k·λ + η·d)(1 - f/F) + f·δ

    F is the factor at which the regressions are surest. Each parity of each twin has its own δ, the
    luck of its path. Gauss-Newton steps find k and η with each δ eliminated, and the spread between
    the twins gives their errors.

    Args:
        noise: What the regressions found.
        checks: Those of the twins.
        weights: Those of the checks in the regressions.
        exponents: Each check's, by the regressions that left it out.
        misread: The mean P(1|0). Preparation errors are part of it, so it is η's prior width.
    """
    factor, exposure = checks.factor, exponents / checks.factor
    sure = weights * np.square(checks.ideal * np.exp(-exponents) * exposure)
    pivot, prior = sure @ factor**2 / (sure @ factor), np.array([1, misread])
    # In units of the prior's widths, (2, check).
    along = prior[:, None] * [exposure, checks.surplus] * (1 - factor / pivot)

    def by_series(values: np.ndarray) -> np.ndarray:
        return np.bincount(checks.series, values)[checks.series]

    # The same for all the checks at a factor, so that no check's luck sets its own weight.
    kinds = np.unique(factor, return_inverse=True)[1]
    variance = (np.bincount(kinds, checks.variance + checks.shots**-2.0) / np.bincount(kinds))[
        kinds
    ]
    stiffness = np.maximum(_LUCK * exposure, 1e-3) ** -2
    luck, found = np.zeros(len(factor)), np.zeros(2)
    for _ in range(_STEPS):
        expected = checks.ideal * np.exp(-np.maximum(exponents + found @ along + factor * luck, -1))
        precision, pull = expected**2 / variance, expected * (expected - checks.seen) / variance
        own = by_series(precision * factor**2) + stiffness
        cross = np.array([by_series(precision * factor * each) for each in along]) / own
        step = (by_series(pull * factor) - stiffness * luck) / own
        left = checks.share * (pull - precision * factor * step)
        scores = np.array([np.bincount(checks.example, left * each) for each in along])
        information = (checks.share * precision * along) @ (along - factor * cross).T + np.eye(2)
        new = found + np.linalg.solve(information, scores.sum(axis=1) + _CENTRE - found)
        new[0] = np.clip(new[0], -0.5, pivot)
        luck, found = luck + (step - (new - found) @ cross).clip(-0.5, 0.5), new
    spread = np.linalg.cholesky(scores.shape[1] * np.cov(scores) + np.eye(2))
    errors = prior[:, None] * np.linalg.solve(information, spread)
    (k, preparation), errors = _shrink(prior * found, errors)
    surplus = np.average(checks.surplus, weights=sure) / np.average(exposure, weights=sure)
    multiple = max(1 + k * (1 - 1 / pivot) - preparation * surplus / pivot, 0.1)
    errors[0] /= multiple**2
    errors = np.column_stack([errors, [_own_share(scores[0], information[0, 0]), 0]])
    unfolded = Unfolded(k / multiple, preparation, errors, *_mean_surplus(checks))
    return replace(noise.scaled(multiple), unfolded=unfolded)


def _own_share(scores: np.ndarray, information: float) -> float:
    """By how much one circuit's k differs from the twins' mean: the user's may do so too.

    A twin with the information I has a score of the variance I + (w·I)², for the spread w. Returns
    the root mean square of w's posterior.
    """
    each = information / len(scores)
    variances = each + np.square(_SPREADS * each)
    chances = softmax(-len(scores) / 2 * (np.var(scores, ddof=1) / variances + np.log(variances)))
    return float(np.sqrt(chances @ _SPREADS**2))


def _mean_surplus(checks: Checks) -> tuple[float, float, SeenSurpluses]:
    """The ``surplus``, ``surplus_per_bit`` and ``seen`` of :class:`Unfolded`, by least squares.

    Short checks count the most, as users read short parities. One check's worth holds b near 0, and
    each parity near the line.
    """
    masks, surplus = checks.masks[checks.factor == 1], checks.surplus[checks.factor == 1]
    bits = masks.sum(axis=1, dtype=float)
    design, weights = np.array([np.ones_like(bits), bits]), bits**-2
    gram = (design * weights) @ design.T + np.diag([0, weights.mean()])
    line, (masks, index) = np.linalg.solve(gram, (design * weights) @ surplus), distinct(masks)
    beyond = np.bincount(index, surplus - line @ design) / (np.bincount(index) + 1)
    return line[0], line[1], SeenSurpluses(masks, beyond)


def _shrink(found: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draw k toward 0, and η along with it, as far as the twins' shots leave k open.

    Its prior is a mixture of normal distributions about 0. Returns the posterior's mean (2,) and
    its errors (2, source), from those under a flat prior.
    """
    covariance = errors @ errors.T
    k, response = found[0], covariance[0]
    variances = response[0] + np.square(_WIDTHS)
    chances = softmax(np.log(_CHANCES) - (k**2 / variances + np.log(variances)) / 2)
    pull = chances @ (1 / variances)
    narrowing = pull - k**2 * (chances @ np.square(1 / variances - pull))
    sizes, axes = np.linalg.eigh(covariance - narrowing * np.outer(response, response))
    return found - pull * k * response, axes * np.sqrt(sizes.clip(0))
