"""Random-walk phase estimation: a Gaussian belief that each shot moves and narrows."""

from math import e, log, pi, sqrt

from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from .._checks import warn, whole_number
from ._estimator import PhaseEstimator, assess_estimate
from ._experiments import Experiments, Measure, Setting
from ._oracle import positive
from ._result import PhaseResult
from ._second_phase import has_second_phase

_SHRINK = sqrt(1 - 1 / e)
_JOBS_PER_STEP = 30
# Past this factor of narrowing, a step is lost in the mean's rounding.
_MAX_DEPTH = int(log(1e-15) / log(_SHRINK))


class RandomWalkPhaseEstimator(PhaseEstimator):
    """Keep a Gaussian belief (μ, σ), and choose each single-shot experiment from it.

    Each outcome moves μ by σ/√e, one way or the other, and shrinks σ by √(1 − 1/e). The power is
    1/σ, with σ in radians. It is not a whole number, so the oracle must be continuous. Each shot
    is a job. The Gaussian belief and the checks go back to Wiebe and Granade, arXiv:1508.00869.

    Args:
        sampler: Any SamplerV2.
        pass_manager: Transpiles the circuits. The default suits the sampler's backend.
        depth: The net number of steps. Each gains a third of a bit. If noise keeps the walk from
            this depth for 30 jobs a step, it warns and returns what it believes by then.
        unwinding: After each step a check is run. When it fails, this many steps are undone and
            it is run again. With 0 there are no checks: a few walks in a hundred go astray, and
            the uncertainty stays wide, since nothing shows which.
        prior_width: σ at the start, in turns. μ starts in the middle of the range of energies.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager | None = None,
        *,
        depth: int = 30,
        unwinding: int = 2,
        prior_width: float = 0.25,
    ) -> None:
        super().__init__(sampler, pass_manager)
        self._depth = whole_number(depth, "depth")
        if self._depth > _MAX_DEPTH:
            raise ValueError(f"depth must be at most {_MAX_DEPTH}, but is {depth}.")
        self._unwinding = whole_number(unwinding, "unwinding", 0)
        self._width = positive(prior_width, "prior_width")
        self._options = {"depth": depth, "unwinding": unwinding, "prior_width": prior_width}

    def _run(self, experiments: Experiments) -> PhaseResult:
        if experiments.oracle.time is None:
            raise TypeError(
                "unitary must be a continuous oracle, because the random walk takes real powers. "
                "Pass a SparsePauliOp Hamiltonian, or a function such as "
                "lambda t: PhaseGate(angle * t)."
            )
        mean = walk(
            experiments.measure,
            experiments.oracle.centre,
            self._width,
            self._depth,
            self._unwinding,
        )
        if has_second_phase(experiments.outcomes, mean):
            warn(
                "The outcomes do not fit one phase: a second stands out, so the walk may have "
                "followed either. Prepare a better eigenstate, or see all its phases in the counts "
                "of iterative_phase_estimation."
            )
        return assess_estimate(mean, experiments.outcomes, experiments.queries)

    def _unwrapped(self, phase: float, centre: float) -> float:
        # Real powers tell apart phases that differ by whole turns.
        return phase


def walk(measure: Measure, mean: float, prior_width: float, depth: int, unwinding: int) -> float:
    """The final mean, in turns."""
    moves: list[float] = []
    level, checking = 0, False
    for _ in range(_JOBS_PER_STEP * depth):
        width = prior_width * _SHRINK**level
        power = 1 / (2 * pi * width)
        # A check aims at the mean, where 0 is expected. A step aims where both are equally likely.
        (outcome,) = measure([Setting(power, power * mean - (0 if checking else 0.25), 1)])
        if not checking:
            moves.append((width if outcome else -width) / sqrt(e))
            mean, level, checking = mean + moves[-1], level + 1, unwinding > 0
        elif outcome:
            mean -= sum(moves[-unwinding:])
            del moves[-unwinding:]
            # The belief widens past the prior too, so the walk can reach a phase far outside it.
            level = max(level - unwinding, -_MAX_DEPTH)
        else:
            checking = False
        if level == depth and not checking:
            break
    else:
        warn(
            f"The walk reached depth {level} of {depth} in {_JOBS_PER_STEP * depth} jobs, because "
            "its checks kept failing. Lower depth or unwinding, or prepare a better eigenstate."
        )
    return mean
