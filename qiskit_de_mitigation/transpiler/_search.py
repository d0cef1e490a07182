"""The funnel: many cheap trials, a few finalists through the real later stages, one winner."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from .._checks import whole_number
from ._beam._sweeps import beam_problem, sweeps
from ._default import Default, transpile_by_default
from ._finalists import Final, pick
from ._objectives import Objective, check_objective
from ._sabre._rounds import run_walks, sabre_walker
from ._stages import Stages, State
from ._trials import WIDE, Builder, Routing
from ._workers import progress, results

# A wide circuit's trials cost more, relative to one transpile, so it gets fewer.
_USUAL_TRIALS, _USUAL_WIDE_TRIALS = 100, 70
# The share of a time budget after which trials make way for the finalists.
_TRIAL_TIME = 0.6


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


@dataclass(frozen=True)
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
    default = transpile_by_default(virtual, stages, settings.objective)
    if not default.improvable or time.monotonic() >= start + _TRIAL_TIME * budget:
        return default.state, [LayoutTrial(None, default.quality.score, True)]

    builder, routings = _run_trials(virtual, default, stages, settings, start, _TRIAL_TIME * budget)
    final = Final(routings, builder, virtual, default, stages)
    finalists = pick(routings, settings.finalists, settings.objective, stages)
    final.run(finalists, settings.executor, start + budget)

    winner, qualities = final.winner(), final.qualities
    trials = [LayoutTrial(None, default.quality.score, winner is None)]
    for index, routing in enumerate(routings):
        score = qualities[index].score if index in qualities else None
        trials.append(LayoutTrial(routing.estimate, score, index == winner))
    return default.state if winner is None else final.routed(winner), trials


def _run_trials(
    virtual: State,
    default: Default,
    stages: Stages,
    settings: Settings,
    start: float,
    seconds: float,
) -> tuple[Builder, Sequence[Routing]]:
    """Route by beam search where that is allowed and possible, and otherwise by Sabre."""
    trials = settings.trials or (
        _USUAL_WIDE_TRIALS if len(default.layout) >= WIDE else _USUAL_TRIALS
    )
    with progress(trials, "Best-of-N trials") as advance:

        def run(calls: Iterable[Callable[[], list[Routing]]], share: float) -> list[Routing]:
            routings = []
            for found in results(calls, settings.executor, start + share * seconds):
                routings += found
                advance(len(found))
            return routings

        if problem := beam_problem(virtual, default, stages):
            builder, sweeper = problem
            seed = stages.options["seed_transpiler"]
            return builder, run(sweeps(sweeper, trials, seed, start + seconds), 1)
        walker = sabre_walker(virtual, stages, settings.objective)
        return walker, run_walks(walker, default, stages, trials, run)
