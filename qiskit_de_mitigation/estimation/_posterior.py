"""What any estimator's outcomes say about the phase, when the noise is not known."""

from dataclasses import dataclass
from functools import cache
from math import ceil, log2, sqrt

import numpy as np

from .._checks import warn
from ._experiments import Outcomes, Setting
from ._likelihood import NoiseModels

# Phases and models whose likelihood is below the best by these logarithms are dropped.
_PHASE_CUT, _MODEL_CUT = 10.0, 7.0
# These bound the work. Data that need more cells are used in part, which widens the posterior.
_MODELS, _MAX_CELLS = 128, 2**13
# The rounds in which the box of models keeps every small scatter, which is its third axis.
_OPEN_ROUNDS, _SCATTER_AXIS = 8, 2
# Another eigenstate of weight w gives a scatter of w/√2 and a visibility of 1 − w, so this ratio of
# the two stands for a weight of about 15%.
_MISFIT = 0.125
_LEAST_VISIBILITY = 0.2


@dataclass(frozen=True)
class Posterior:
    """Probabilities of the phases ``centre + offsets``, which are multiples of ``step`` apart.

    Attributes:
        visibility: The posterior mean of the visibility.
        misfit: The probability that the scatter is too large for one phase.
    """

    centre: float
    offsets: np.ndarray
    step: float
    probabilities: np.ndarray
    visibility: float
    misfit: float

    @property
    def uncertainty(self) -> float:
        """The root-mean-square distance of the phase from the centre."""
        return sqrt(self.probabilities @ np.square(self.offsets))

    def on_grid(self, size: int) -> np.ndarray:
        """The probabilities of ``size`` even steps round the circle, from 0."""
        edges = np.add.outer(self.offsets, [-self.step / 2, self.step / 2]).ravel()
        below = np.append(0, self.probabilities.cumsum()).repeat(2)[1:-1]
        # The grid is turned so that it starts half a turn before the centre.
        first = round((self.centre - 0.5) * size)
        bounds = (first - 0.5 + np.arange(1, size)) / size - self.centre
        masses = np.diff(np.interp(bounds, edges, below), prepend=0, append=below[-1])
        return np.roll(masses.clip(0), first)

    def warn_of_misfit(self) -> None:
        """Warn if no single phase explains the outcomes."""
        if self.misfit > 0.95 or self.visibility < _LEAST_VISIBILITY:
            warn(
                "The outcomes do not fit one phase: the best has a visibility of "
                f"{self.visibility:.2f}. The state may be far from an eigenstate, or the device "
                "too noisy. Prepare a better state, or see all its phases in the counts of "
                "iterative_phase_estimation."
            )


def fit_posterior(outcomes: Outcomes, centre: float) -> Posterior:
    """The posterior around an estimate, with the noise summed out.

    The phase's prior is uniform over one period of the lowest power.
    """
    outcomes = sorted(
        (Setting(power, (shift - power * centre) % 1, shots), ones)
        for (power, shift, shots), ones in outcomes
    )
    powers = outcomes[0][0].power, outcomes[-1][0].power
    # The models find the likeliest phase, and that phase shows where to put better models.
    models = NoiseModels.from_prior(_even_points()[: _MODELS // 4], powers)
    for count in (_MODELS // 4, _MODELS):
        offsets, _, weights = _joint_posterior(outcomes, models)
        model, cell = np.unravel_index(weights.argmax(), weights.shape)
        models = _plausible_models(outcomes, offsets[cell], models.stray_phase[model, 0], count)
    offsets, step, weights = _joint_posterior(outcomes, models)
    by_model = weights.sum(axis=1)
    misfits = models.scatter > _MISFIT * models.visibility
    visibility, misfit = by_model @ np.hstack([models.visibility, misfits])
    probabilities = _without_far_tail(offsets, weights.sum(axis=0))
    return Posterior(centre, offsets, step, probabilities, float(visibility), float(misfit))


def _without_far_tail(offsets: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Drop what lies over three times as far from the peak as 99% of the probability does.

    Heavy noise can seldom be ruled out entirely, and a chance of one in a thousand that an early
    digit is wrong would outweigh all else in a mean square.
    """
    distances = np.abs(offsets - offsets[probabilities.argmax()])
    radius = np.quantile(distances, 0.99, weights=probabilities, method="inverted_cdf")
    kept = probabilities * (distances <= 3 * radius)
    return kept / kept.sum()


def _joint_posterior(
    outcomes: Outcomes, models: NoiseModels
) -> tuple[np.ndarray, float, np.ndarray]:
    """The middles of the cells that may hold the phase, their width, and weights by model and cell.

    From the lowest power up, cells are split as finely as the outcomes can tell, and unlikely ones
    are dropped. So the work does not double with each bit.
    """
    offsets, step = np.zeros(1), 1 / outcomes[0][0].power
    logs, information = np.zeros_like(models.visibility), np.zeros_like(models.visibility)
    used = []

    def parts(widest: float) -> int:
        wanted = 2 ** max(ceil(log2(step / widest)), 0)
        return min(wanted, 2 ** int(log2(_MAX_CELLS // len(offsets))))

    for setting, ones in outcomes:
        information += models.information(setting, ones)
        alive = logs.max(axis=1) > logs.max() - _PHASE_CUT
        count = parts(min(information[alive].max(initial=1e-300) ** -0.5, 1 / (8 * setting.power)))
        if step / count > 1 / (4 * setting.power):
            break
        offsets, step = _split(offsets, step, count)
        logs = logs.repeat(count, axis=1) + models.log_likelihood(setting, ones, offsets)
        kept = logs.max(axis=0) > logs.max() - _PHASE_CUT
        offsets, logs = offsets[kept], logs[:, kept]
        used.append((setting, ones))
    # A cell has inherited the likelihoods of its parents' middles, so all are computed again.
    offsets, step = _split(offsets, step, parts(step / 2))
    logs = np.zeros((len(logs), len(offsets)))
    for setting, ones in used:
        logs += models.log_likelihood(setting, ones, offsets)
    weights = np.exp(logs - logs.max())
    return offsets, step, weights / weights.sum()


def _split(offsets: np.ndarray, step: float, count: int) -> tuple[np.ndarray, float]:
    within = (np.arange(count) + 0.5) / count - 0.5
    return np.add.outer(offsets, step * within).ravel(), step / count


def _plausible_models(
    outcomes: Outcomes, offset: float, stray_phase: float, count: int
) -> NoiseModels:
    """Even draws from the part of the prior that fits, found by shrinking a box.

    ``offset`` is the best phase for this ``stray_phase``.
    """
    powers = outcomes[0][0].power, outcomes[-1][0].power
    low, high = np.zeros(5), np.ones(5)
    for attempt in range(_OPEN_ROUNDS + 4):
        points = low + (high - low) * _even_points()[: 8 * count]
        models = NoiseModels.from_prior(points, powers)
        # δ moves the best phase by −δ/m, averaged over the powers by their information.
        weights = np.hstack([models.information(*each) for each in outcomes]) + 1e-300
        leverage = weights @ [1 / setting.power for setting, _ in outcomes] / weights.sum(axis=1)
        best = offset - leverage[:, None] * (models.stray_phase - stray_phase)
        logs = np.sum([models.log_likelihood(*each, best)[:, 0] for each in outcomes], axis=0)
        # With at least 16 points, the box does not close in on a lucky one.
        points = points[logs >= min(logs.max() - _MODEL_CUT, np.sort(logs)[-16])]
        if len(points) >= count:
            break
        margin = np.ptp(points, axis=0) / 8
        low, high = (points.min(axis=0) - margin).clip(0), (points.max(axis=0) + margin).clip(0, 1)
        # A large scatter hides a wrong decay, so small ones stay in play until the rest is narrow.
        if attempt < _OPEN_ROUNDS:
            low[_SCATTER_AXIS] = 0
    return NoiseModels.from_prior(points[:count], powers)


@cache
def _even_points() -> np.ndarray:
    """Points that fill the unit cube evenly, as do the first few of them."""
    from scipy.stats import qmc

    return qmc.Halton(5, scramble=False).random(8 * _MODELS + 1)[1:]
