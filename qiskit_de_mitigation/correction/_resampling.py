"""The standard error of any function of corrected counts, by correcting redrawn shots."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .._checks import warn
from ..counts._outcomes import Outcomes
from ..counts._parities import parity_of
from ..noise._expectation import expectations
from ..noise._model import NoiseModel
from ..noise._redraws import Redraw, rate_errors, with_rates_moved
from ..noise._shots import Shots
from ..noise._terms import terms_of_masks
from ..noise._trend import Trend
from ._solve import Solver, solve_point
from ._threads import one_blas_thread, with_progress

# From a distribution to a number, or to ``None`` if post-selection keeps none of it.
Statistic = Callable[[Outcomes], float | None]

_REDRAWS_PER_RATES = 8
_MOST_TILTED = 256
# Parities that differ by less variance than this share their errors.
_RIDGE = 0.1
# The share of an error by which a distribution is tilted, small enough for a linear response.
_TILT = 0.1
# In standard deviations of the redraws: a shift of their mean that makes the value doubtful.
_LARGEST_SHIFT = 3.0
# Keeping probabilities positive leaves each a bias ε, which half the shots raise by √2 - 1 of it.
# An entropy's is ε·ln(1/ε), which near ε = 1/1000 grows by a third.
_BIAS_GROWTH = 1 / 3


def redrawn_error(
    statistic: Statistic,
    noise: NoiseModel,
    solver: Solver,
    shots: Shots,
    bits: Sequence[int],
    redraws: int,
    seed: int,
) -> float:
    """The redraws' spread, joined with the bias that their shift from the whole shots implies.

    A redraw takes half the shots, and the next one the other half. A bias then grows by a share
    of itself, which shifts the redraws' mean. One that grows by more is overstated.

    Args:
        statistic: It takes distributions on ``bits``.
        noise: What to undo, on all the bits.
        solver: How.
        shots: Those of one point, on all the bits.
        bits: Whole clusters, ascending.
        redraws: How many.
        seed: Seeds them.
    """
    rng = np.random.default_rng([seed, 1])
    # How an evolved matrix or a plugin's moves with the calibration is unknown: take the inverse's.
    noise = noise.as_calibrated

    def solved(noise: NoiseModel, shots: Shots) -> Outcomes:
        with one_blas_thread():
            return solve_point(noise.on(bits), solver, shots.on(bits))

    whole = solved(noise, shots)
    centre, values = statistic(whole), []
    for number in with_progress(range(redraws), redraws, "Redrawing", "redraw"):
        redraw = Redraw([seed, 2, number // 2], opposite=bool(number % 2))
        other = redraw.readout(noise)
        values.append(statistic(solved(other, redraw.shots(other, shots))))
    if centre is None or values.count(None) > redraws // 10:
        raise ValueError(
            "Post-selection keeps too few shots for an error bar. Take more, or keep more."
        )
    misses = np.array([value - centre for value in values if value is not None])
    if abs(misses.mean()) > _LARGEST_SHIFT * misses.std() + 1e-9 * abs(centre):
        warn(
            f"The statistic moves by {misses.mean():+.3g} when it gets half the shots, so its "
            "value is biased, perhaps by more than its standard error. Take more shots, or a "
            "marginal on fewer bits."
        )
    variance = misses.var() + (misses.mean() / _BIAS_GROWTH) ** 2
    if (gates := noise.gates) is None:
        return float(np.sqrt(variance))

    def squared_change(ends: Iterable[Outcomes]) -> float:
        """These errors can be large, so each is taken both ways, apart from the shift."""
        high, low = (centre if value is None else value for value in map(statistic, ends))
        return ((high - low) / 2) ** 2

    errors = rate_errors(gates, shots.has_trends, -(-redraws // _REDRAWS_PER_RATES), rng)
    for error, weight in with_progress(errors, len(errors), "Redrawing gate noise", "redraw"):
        ends = (solved(*with_rates_moved(noise, gates, shots, e)) for e in (error, -error))
        variance += weight * squared_change(ends)
    slopes = _unmodelled_slopes(noise, shots, bits, whole)
    for _ in range(redraws):
        logs = _TILT * slopes(rng)
        ends = (_tilted(whole, each) for each in (logs, -logs))
        variance += squared_change(ends) / _TILT**2 / redraws
    return float(np.sqrt(variance))


def _tilted(outcomes: Outcomes, logs: np.ndarray) -> Outcomes:
    weights = outcomes.weights * np.exp(logs - logs.max())
    return Outcomes(outcomes.bits, weights / weights.sum())


def _unmodelled_slopes(
    noise: NoiseModel, shots: Shots, bits: Sequence[int], whole: Outcomes
) -> Callable[[np.random.Generator], np.ndarray]:
    """Random changes of each outcome's log probability, for the errors that no redraw shows.

    They come from gate noise of another form than the model's, and from what noise factors leave
    unmeasured. With s the signs of each Z and ZZ, C their covariance and e a draw of their errors,
    the change is s·C⁻¹e, which moves their means by e.
    """
    first, second = np.triu_indices(len(bits))
    nearest = np.argsort(second - first, kind="stable")[:_MOST_TILTED]
    singles = np.eye(noise.num_bits, dtype=np.uint8)[list(bits)]
    masks = singles[first[nearest]] | singles[second[nearest]]
    with one_blas_thread():
        found = expectations(noise, terms_of_masks(masks), np.eye(len(masks)), shots)
    signs = 1 - 2 * parity_of(whole.bits, masks[:, bits]).astype(np.float32)
    covariance = np.cov(signs.T, aweights=whole.weights, bias=True)
    shared = [found.loadings[key][0] for key in (Trend, noise.gates) if shots.has_trends]
    errors = np.hstack([np.diag(np.sqrt(found.model_variance[0])), *shared])
    slopes = np.linalg.solve(covariance + _RIDGE * np.eye(len(masks)), errors)
    return lambda rng: signs @ (slopes @ rng.standard_normal(slopes.shape[1]))
