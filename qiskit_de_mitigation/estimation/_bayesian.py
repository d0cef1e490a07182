"""Bayesian phase estimation on a grid."""

from collections.abc import Sequence
from math import log2, sqrt
from typing import cast

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from .._checks import whole_number
from ..library._controlled_power import checked_bits
from ..library._inputs import StateLike
from ._estimator import PhaseEstimator
from ._experiments import Experiments, Setting
from ._oracle import OracleLike
from ._posterior import fit_posterior
from ._result import BayesianPhaseResult
from ._robust import refine, schedule

_MAX_GRID = 2**23


class BayesianPhaseEstimator(PhaseEstimator):
    """Run the robust estimator's experiments, in one job, and weigh every phase on a grid.

    The prior is uniform. The phase is the posterior's circular mean, and the uncertainty its
    standard deviation. The visibility, its decay with the power and the outcomes' scatter are
    fitted along with the phase, so powers that noise has washed out count for nothing. Compare
    Hurant et al., arXiv:2407.18339.

    Args:
        sampler: Any SamplerV2.
        pass_manager: Transpiles the circuits. The default suits the sampler's backend.
        num_bits: The powers are 2^j for j below this. The grid has about
            32 · 2^num_bits · √repetitions points, and at most 2^23.
        repetitions: Multiplies the shots. Raise it for a noisy device or an inexact state.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager | None = None,
        *,
        num_bits: int = 10,
        repetitions: int = 1,
    ) -> None:
        super().__init__(sampler, pass_manager)
        self._schedule = schedule(checked_bits(num_bits), whole_number(repetitions, "repetitions"))
        self._options = {"num_bits": num_bits, "repetitions": repetitions}
        if (size := _grid_size(self._schedule)) > _MAX_GRID:
            raise ValueError(
                f"num_bits={num_bits} and repetitions={repetitions} need a grid of {size:,} "
                f"points, and the limit is {_MAX_GRID:,}. Lower them, or use RobustPhaseEstimator."
            )

    def estimate(
        self,
        unitary: OracleLike,
        state_preparation: StateLike | None = None,
        *,
        time: float | None = None,
    ) -> BayesianPhaseResult:
        """As :meth:`PhaseEstimator.estimate`, with the grid and the posterior in the result."""
        return cast(BayesianPhaseResult, super().estimate(unitary, state_preparation, time=time))

    def _run(self, experiments: Experiments) -> BayesianPhaseResult:
        return infer(self._schedule, experiments.measure(self._schedule))


def infer(settings: Sequence[Setting], ones: Sequence[int]) -> BayesianPhaseResult:
    """The posterior after the robust schedule."""
    size = _grid_size(settings)
    fit = fit_posterior(list(zip(settings, ones, strict=True)), refine(settings, ones))
    fit.warn_of_misfit()
    phases = fit.centre + fit.offsets
    mean = fit.probabilities @ np.exp(2j * np.pi * fit.offsets)
    phase = fit.centre + float(np.angle(mean)) / (2 * np.pi)
    variance = fit.probabilities @ np.square((phases - phase + 0.5) % 1 - 0.5)
    grid, posterior = np.arange(size) / size, fit.on_grid(size)
    grid.flags.writeable = posterior.flags.writeable = False
    return BayesianPhaseResult(
        phase=phase,
        uncertainty=sqrt(variance),
        queries=sum(setting.power * setting.shots for setting in settings),
        visibility=fit.visibility,
        grid=grid,
        posterior=posterior,
    )


def _grid_size(settings: Sequence[Setting]) -> int:
    """A power of two that puts two or three points in each standard deviation of the posterior."""
    last = settings[-1]
    return max(1024, 2 ** round(log2(32 * last.power * sqrt(last.shots))))
