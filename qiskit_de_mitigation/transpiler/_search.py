"""The funnel: many cheap trials, a few finalists through the real later stages, one winner."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._checks import whole_number
from ._beam._router import BeamRouter
from ._blocks._builder import PlanBuilder
from ._blocks._problem import block_problem
from ._default import Default, transpile_by_default
from ._device import Device
from ._effort import Effort
from ._finalists import Final, favourites, pick
from ._jumps import label_own_swaps
from ._lines._candidates import line_routings
from ._objectives import Objective, check_objective
from ._sabre._on_blocks import SabreOnBlocks
from ._sabre._router import sabre_router
from ._stages import Stages, State
from ._trials import Builder, Router, Routing
from ._workers import progress

_USUAL_TRIALS = 100
# The share of a time budget after which trials make way for the finalists.
_TRIAL_TIME = 0.6
# A first round that gains less than this share is the last. With so little headroom too, its best
# trial is the only finalist.
_SMALL_GAIN, _SMALL_HEADROOM = 0.03, 0.15


@dataclass(frozen=True)
class LayoutTrial:
    """One candidate of a best-of-N search. Lower scores are better.

    Attributes:
        estimate: The quick guess at the score by which finalists are picked. ``None`` for Qiskit's
            default result, which needs none.
        score: The objective's exact value once translated and optimised. ``None`` unless the
            trial was a finalist.
        chosen: Whether this is the candidate that was kept.
    """

    estimate: float | None
    score: float | None
    chosen: bool


# Qiskit may hash a pass's arguments, and an objective need not be hashable.
@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices, checked."""

    trials: int | None = None
    objective: Objective = "depth"
    finalists: int | None = None
    time_budget: float | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.trials is not None:
            whole_number(self.trials, "trials")
        check_objective(self.objective)
        if self.finalists is not None:
            whole_number(self.finalists, "finalists")
        if (budget := self.time_budget) is not None:
            if isinstance(budget, bool) or not isinstance(budget, int | float | np.number):
                raise TypeError(f"time_budget must be a number of seconds, but is {budget!r}.")
            if not budget > 0:
                raise ValueError(f"time_budget must be above 0 seconds, but is {budget}.")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, but is {self.executor!r}. "
                "For Dask, pass client.get_executor()."
            )


def search(virtual: State, stages: Stages, settings: Settings) -> tuple[State, list[LayoutTrial]]:
    """Return the best routed circuit, and every candidate with Qiskit's default first."""
    start, budget = time.monotonic(), settings.time_budget or math.inf
    virtual = label_own_swaps(virtual)
    default = transpile_by_default(virtual, stages, settings.objective)
    trials_end = start + _TRIAL_TIME * budget
    if not default.improvable or time.monotonic() >= trials_end:
        state, quality = default.stand_in(stages)
        return state, [LayoutTrial(None, quality.score, True)]

    device, seed = Device(stages.target, stages.coupling_map), stages.options["seed_transpiler"]
    builder, routers, construct, bound = _methods(virtual, default, device, stages)
    final = Final(builder, virtual, default, device, stages, settings.executor, start + budget)
    count = settings.trials or _USUAL_TRIALS
    # A function may reward what no estimate sees, so the search cannot tell when to stop.
    stop_early = settings.trials is None and not callable(settings.objective)
    with progress(count, "Best-of-N trials") as advance:
        effort = Effort(routers, count, seed, settings.executor, trials_end, advance)
        effort.add(constructed := construct(np.random.default_rng(seed))[:count])
        effort.run_round()
        routings, gained = effort.routings, True
        if adaptive := stop_early and settings.finalists is None:
            final.score(routings, favourites(routings, len(constructed)))
            aim = (1 - _SMALL_GAIN) * default.quality.score
            gained = any(quality.score < aim for quality in final.qualities.values())
        if gained:
            effort.later_rounds(bound if stop_early else None)
        if gained or effort.headroom(bound) > _SMALL_HEADROOM:
            # No estimate can stand in for the user's own function.
            wanted = settings.finalists or (len(routings) if callable(settings.objective) else None)
            final.score(routings, pick(routings, len(constructed), wanted, stages))
        if adaptive and final.held_back_by_qubits():
            done = len(routings)
            effort.start_afresh()
            final.score(routings, [done + i for i in pick(routings[done:], 0, None, stages)])

    state, winner, default_score = final.decide()
    trials = [LayoutTrial(None, default_score, winner is None)]
    for index, routing in enumerate(routings):
        score = final.qualities[index].score if index in final.qualities else None
        trials.append(LayoutTrial(routing.estimate, score, index == winner))
    return state, trials


def _methods(
    virtual: State, default: Default, device: Device, stages: Stages
) -> tuple[Builder, list[Router], Callable[[np.random.Generator], list[Routing]], float]:
    """Return what builds trials, what searches for them, what constructs them, and a bound.

    Only Sabre is left if the user names a routing method, or the circuit cannot be cut into blocks.
    """
    if problem := block_problem(virtual, default, device, stages):
        routers: list[Router] = [SabreOnBlocks(problem), BeamRouter(problem)]
        construct = partial(line_routings, problem)
        return PlanBuilder(problem.circuit), routers, construct, problem.bound()
    sabre = sabre_router(virtual, default, device, stages)
    return sabre, [sabre], lambda _: [], 0.0
