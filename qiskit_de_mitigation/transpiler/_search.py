"""The funnel: many cheap trials, a few finalists through the real later stages, one winner."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from .._checks import whole_number
from ._beam._sweeps import beam_problem, sweeps
from ._default import Default, transpile_by_default
from ._objectives import Objective, Quality, assess, check_objective
from ._sabre._rounds import run_walks, sabre_walker
from ._stages import Stages, State
from ._trials import WIDE, Builder, Routing
from ._workers import progress, results

_Result = TypeVar("_Result")

# A wide circuit's trials cost more, relative to one transpile, so it gets fewer.
_USUAL_TRIALS, _USUAL_WIDE_TRIALS = 100, 70
# Long circuits cost more to finish, and their estimates rank better, so they get fewer finalists.
_FEWEST_FINALISTS, _MOST_FINALISTS, _FINALIST_GATES = 3, 9, 1500
# Finalists come in turn from these rankings: the weights of cost and of an overdraft. Estimates of
# loss are rough, so one ranking trusts them, one ignores them, and one plays safe.
_RANKINGS = ((0.2, 20), (0.2, 0), (2, 20))
# The share of a time budget after which trials make way for the finalists.
_TRIAL_TIME = 0.6
# All that laying out reads from earlier passes. The rest need not be fit to send to a worker.
_LAYOUT_PROPERTIES = (
    "original_qubit_indices",
    "num_input_qubits",
    "virtual_permutation_layout",
    "final_layout",
)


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

    finalists = _finalists(routings, settings, stages)
    portable = State(virtual.dag, {key: virtual.properties.get(key) for key in _LAYOUT_PROPERTIES})
    calls = [partial(_finish, i, routings[i].recipe, portable, builder, stages) for i in finalists]
    qualities: dict[int, Quality] = {}
    with progress(len(finalists), "Best-of-N finalists") as advance:
        finished = results(calls, settings.executor, start + budget)
        for index, circuit in _at_least_one(finished, calls):
            if circuit is not None:
                qualities[index] = assess(circuit, settings.objective, stages.target)
            advance(1)

    better = [index for index, quality in qualities.items() if default.is_beaten_by(quality)]
    winner = min(better, key=lambda index: default.rank(qualities[index]), default=None)
    trials = [LayoutTrial(None, default.quality.score, winner is None)]
    for index, routing in enumerate(routings):
        score = qualities[index].score if index in qualities else None
        trials.append(LayoutTrial(routing.estimate, score, index == winner))
    if winner is None:
        return default.state, trials
    return _build(routings[winner].recipe, virtual, builder, stages), trials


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

        if problem := beam_problem(virtual, default, stages, settings.objective):
            builder, sweeper = problem
            seed = stages.options["seed_transpiler"]
            return builder, run(sweeps(sweeper, trials, seed, start + seconds), 1)
        walker = sabre_walker(virtual, stages, settings.objective)
        return walker, run_walks(walker, default, stages, trials, run)


def _finalists(routings: Sequence[Routing], settings: Settings, stages: Stages) -> list[int]:
    """Return the indices of the most promising trials, with likely repeats last."""
    distinct: dict[Hashable, int] = {}
    ranked = sorted(range(len(routings)), key=lambda i: routings[i].rank())
    for index in ranked:
        routing = routings[index]
        # Another router than Sabre gets only the layout.
        key = routing.rank() if stages.sabre_routes else routing.recipe.physical_layout
        distinct.setdefault(key, index)
    rankings = [
        sorted(distinct.values(), key=lambda i: routings[i].rank(*weights)) for weights in _RANKINGS
    ]
    order = dict.fromkeys([*chain.from_iterable(zip(*rankings, strict=True)), *ranked])

    gates = min((routing.gates for routing in routings), default=0)
    usual = min(max(_FINALIST_GATES // max(gates, 1), _FEWEST_FINALISTS), _MOST_FINALISTS)
    if callable(settings.objective):  # No estimate can stand in for the user's own function.
        usual = len(routings)
    return list(order)[: settings.finalists or usual]


def _at_least_one(
    found: Iterator[_Result], calls: Sequence[Callable[[], _Result]]
) -> Iterator[_Result]:
    """Yield the results, or the first call's if time ran out before any: trials would be wasted."""
    if calls:
        yield next(found, None) or calls[0]()
        yield from found


def _build(recipe: object, virtual: State, builder: Builder, stages: Stages) -> State:
    return stages.move_to_best_qubits(builder.realise(recipe, virtual, stages))


def _finish(
    index: int, recipe: object, virtual: State, builder: Builder, stages: Stages
) -> tuple[int, QuantumCircuit | None]:
    try:
        return index, stages.finish(_build(recipe, virtual, builder, stages))
    except TranspilerError:
        # The default went through, so the fault is this layout's: a qubit may lack an instruction.
        return index, None
