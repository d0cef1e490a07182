"""Robust phase estimation: a fixed schedule of doubling powers."""

from collections.abc import Sequence
from math import atan2, ceil, pi

from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from .._checks import whole_number
from ..library._controlled_power import checked_bits
from ._estimator import PhaseEstimator, assess_estimate, signed
from ._experiments import Experiments, Setting
from ._result import PhaseResult


class RobustPhaseEstimator(PhaseEstimator):
    """Measure the cosine and sine of each power's phase, and let each refine the one before.

    All experiments go in one job. With Q queries the root-mean-square error is below 10.7π/Q
    radians. Noise that moves each probability by less than 1/√8 can be outweighed by more shots.
    See Kimmel, Low and Yoder, doi:10.1103/PhysRevA.92.062315.

    Args:
        sampler: Any SamplerV2.
        pass_manager: Transpiles the circuits. The default suits the sampler's backend.
        num_bits: The powers are 2^j for j below this. Each takes 2.5·(num_bits − j) + 0.5 shots,
            rounded up to an even number, for the cosine and for the sine.
        repetitions: Multiplies those shots. Raise it for a noisy device or an inexact state.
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

    def _run(self, experiments: Experiments) -> PhaseResult:
        phase = refine(self._schedule, experiments.measure(self._schedule))
        return assess_estimate(phase, experiments.outcomes, experiments.queries)


def schedule(num_bits: int, repetitions: int = 1) -> list[Setting]:
    """The cosine and then the sine experiment of each power. Early mistakes cost the most."""
    return [
        Setting(2**j, shift, 2 * ceil((2.5 * (num_bits - j) + 0.5) / 2) * repetitions)
        for j in range(num_bits)
        for shift in (0.0, 0.25)
    ]


def refine(settings: Sequence[Setting], ones: Sequence[int]) -> float:
    """The phase in turns."""
    phase = 0.0
    for (power, _, shots), cosine, sine in zip(settings[::2], ones[::2], ones[1::2], strict=True):
        x, y = shots - 2 * cosine, shots - 2 * sine
        # When both experiments split evenly there is no angle, and the estimate stands.
        if x or y:
            phase += signed(atan2(y, x) / (2 * pi) - power * phase) / power
    return phase
