"""Iterative phase estimation: one binary digit at a time."""

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit.transpiler import PassManager

from .._checks import whole_number
from ..library._controlled_power import checked_bits
from ..library._phase_from_counts import phase_from_counts
from ._estimator import PhaseEstimator, assess_estimate
from ._experiments import Experiments, Measure, Outcomes, Setting
from ._result import PhaseResult


class IterativePhaseEstimator(PhaseEstimator):
    """Read the phase's binary digits from the last to the first.

    The phase is a multiple of 2^−num_bits, and its uncertainty includes that rounding.
    See Dobšíček, Johansson, Shumeiko and Wendin, arXiv:quant-ph/0610214.

    Args:
        sampler: Any SamplerV2.
        pass_manager: Transpiles the circuits. The default suits the sampler's backend.
        num_bits: The number of digits.
        shots: The shots for each digit.
        feed_forward: By default each digit is the majority of one job, which any sampler can run.
            If True, one job runs :func:`.iterative_phase_estimation` and the most frequent value
            wins. That needs ``if_test``, and finds a heavy eigenstate in any state.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager | None = None,
        *,
        num_bits: int = 10,
        shots: int = 31,
        feed_forward: bool = False,
    ) -> None:
        super().__init__(sampler, pass_manager)
        if feed_forward not in (True, False):
            raise TypeError(f"feed_forward must be True or False, but is {feed_forward!r}.")
        self._num_bits, self._shots = checked_bits(num_bits), whole_number(shots, "shots")
        self._feed_forward = feed_forward
        self._options = {"num_bits": num_bits, "shots": shots, "feed_forward": feed_forward}

    def _run(self, experiments: Experiments) -> PhaseResult:
        if self._feed_forward:
            bits = experiments.run_iterative_circuit(self._num_bits, self._shots)
            phase = phase_from_counts(bits, "most_likely")
            return assess_estimate(phase, rounds_towards(phase, bits), experiments.queries)
        phase = read_digits(experiments.measure, self._num_bits, self._shots)
        return assess_estimate(phase, experiments.outcomes, experiments.queries)


def rounds_towards(phase: float, bits: BitArray) -> Outcomes:
    """Each round of the dynamic circuit, over the shots that had read this phase's digits so far.

    They are the experiments that :func:`read_digits` would have run.
    """
    shots, outcomes = bits.to_bool_array("little"), []
    for index, bit in enumerate(reversed(range(bits.num_bits))):
        digit, shift = divmod(phase * 2**bit % 1, 0.5)
        ones = int(np.count_nonzero(shots[:, index]))
        outcomes.append((Setting(2**bit, shift, len(shots)), ones))
        shots = shots[shots[:, index] == digit]
    return outcomes


def read_digits(measure: Measure, num_bits: int, shots: int) -> float:
    """The phase in turns. Each experiment first takes away the digits already read."""
    phase = 0.0
    for bit in reversed(range(num_bits)):
        (ones,) = measure([Setting(2**bit, phase / 2, shots)])
        phase = (phase + (2 * ones > shots)) / 2
    return phase
