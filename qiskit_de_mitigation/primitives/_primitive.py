"""What the primitives share: their arguments, and standing in for the wrapped sampler."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import Any

from qiskit.primitives import BaseSamplerV2

from .._checks import Seed, at_most, seed_number, whole_number
from ..calibration._calibration import Calibration, require_calibration
from ..execution._estimate_plan import EstimatePlan
from ..execution.finishing._finisher import Finisher
from ..execution.planning._feed_forward import FeedForward
from ..execution.planning._gate_noise import GateNoiseRewrite
from ..execution.planning._noise_factors import checked_factors
from ..execution.planning._planner import DEFAULT_MAX_AGE, Draft, Planner
from ..execution.planning._probes import BUDGET_FOR_COUNTS, ProbeCache, unwrap_sampler
from ..execution.planning._rewrite import Rewrite
from ..execution.providers._known import MOST_EXECUTIONS
from ..mitigators._baselines import InverseMitigator, LeastSquaresMitigator
from ..mitigators._de import DEMitigator
from ..mitigators._plugins import Mitigator
from ._job import MitigatedJob

# Far beyond any use: more must be a slip, and would fill the memory.
_MOST_TWINS, _MOST_TWIN_SHOTS = 4096, 10**8


class MitigatedPrimitive:
    """A planner and a finisher around a sampler. ``MitigatedSampler`` describes the arguments."""

    _PROBE_BUDGET: tuple[float, int] = BUDGET_FOR_COUNTS

    def __init__(
        self,
        sampler: BaseSamplerV2,
        *,
        mitigator: str | Mitigator = "de",
        calibration: Calibration | None = None,
        calibration_shots: int | None = None,
        max_calibration_age: float | timedelta | None = None,
        twins: int = 0,
        twin_shots: int | None = None,
        noise_factors: Iterable[float] | None = None,
        twirl: bool = True,
        feed_forward: bool = False,
        max_circuits: int | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
    ) -> None:
        self._unmitigated_sampler = unwrap_sampler(sampler)
        if calibration is not None:
            require_calibration(calibration)
        if calibration_shots is not None:
            calibration_shots = whole_number(calibration_shots, "calibration_shots")
            at_most(calibration_shots, MOST_EXECUTIONS, "calibration_shots")
        if max_circuits is not None:
            max_circuits = whole_number(max_circuits, "max_circuits")
        for name, switch in ("twirl", twirl), ("feed_forward", feed_forward):
            if not isinstance(switch, bool):
                raise TypeError(f"{name} must be True or False, but is {switch!r}.")
        number = seed_number(seed)
        factors = None if noise_factors is None else checked_factors(noise_factors)
        self._arguments: dict[str, Any] = {
            "mitigator": mitigator,
            "calibration": calibration,
            "calibration_shots": calibration_shots,
            "max_calibration_age": max_calibration_age,
            "twins": twins,
            "twin_shots": twin_shots,
            "noise_factors": factors,
            "twirl": twirl,
            "feed_forward": feed_forward,
            "max_circuits": max_circuits,
            "seed": number,
            "executor": executor,
        }
        self._finisher = Finisher.of(mitigator, number, executor)
        loaded, max_age = self._finisher.mitigator, _seconds(max_calibration_age)
        rewrites: list[Rewrite | None] = [
            FeedForward(number) if feed_forward else None,
            _gate_noise(loaded, twins, twin_shots, factors, number, twirl),
        ]
        lifetime = DEFAULT_MAX_AGE if max_age is None else max_age
        probes = ProbeCache(calibration_shots, lifetime, self._PROBE_BUDGET)
        chosen = [each for each in rewrites if each]
        self._planner = Planner(
            self.sampler, loaded, chosen, probes, calibration, max_age, max_circuits
        )

    def _submit(
        self, draft: Draft, estimates: Sequence[EstimatePlan] | None = None
    ) -> MitigatedJob:
        """The job, whose ``result`` waits for the device and hands the plan to the finisher."""
        return self._planner.submit(
            draft, lambda sent: MitigatedJob(sent, self._finisher, estimates, draft.twins)
        )

    @property
    def sampler(self) -> BaseSamplerV2:
        """The wrapped sampler."""
        return self._unmitigated_sampler

    @property
    def options(self) -> Any:
        """The wrapped sampler's options. They apply to the probes too."""
        return self.sampler.options

    @options.setter
    def options(self, options: Any) -> None:
        self.sampler.options = options

    def __getattr__(self, name: str) -> Any:
        # Tools ask samplers for the likes of default_shots, backend and mode, and
        # qiskit-experiments asks for _backend.
        if name.startswith("_") and name != "_backend":
            raise AttributeError(name)
        return getattr(self._unmitigated_sampler, name)

    def __reduce__(self) -> tuple[Any, ...]:
        # Jobs in flight and locks cannot be copied, so a copy starts with an empty cache.
        return partial(type(self), **self._arguments), (self.sampler,)

    def __repr__(self) -> str:
        mitigator = type(self._finisher.mitigator).__name__
        return f"<{type(self).__name__} of {type(self.sampler).__name__}, with {mitigator}>"


def _gate_noise(
    mitigator: Mitigator,
    twins: int,
    shots: int | None,
    factors: tuple[float, ...] | None,
    seed: int,
    twirl: bool,
) -> GateNoiseRewrite | None:
    if not twins and shots is not None:
        raise ValueError("twin_shots is set, but there are no twins. Pass twins=16 too.")
    if not twins and factors in (None, (1,)):
        return None
    if twins and isinstance(mitigator, InverseMitigator | LeastSquaresMitigator):
        raise ValueError("That mitigator cannot learn from twins. Use 'de', or no twins.")
    if not isinstance(mitigator, DEMitigator):
        if factors not in (None, (1,)):
            raise ValueError("Only the mitigator 'de' can use noise_factors. Use it, or none.")
        factors = (1,)
    count = whole_number(twins, "twins", 2) if twins else 0
    total = None if shots is None else whole_number(shots, "twin_shots", count)
    at_most(count, _MOST_TWINS, "twins")
    at_most(total or 0, _MOST_TWIN_SHOTS, "twin_shots")
    return GateNoiseRewrite(count, total, factors, seed, twirl)


def _seconds(age: float | timedelta | None) -> float | None:
    seconds = age.total_seconds() if isinstance(age, timedelta) else age
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise ValueError(
            f"max_calibration_age must be seconds or a timedelta, 0 or more, but is {age!r}."
        )
    return seconds
