"""The funnel: many cheap trials, a few finalists through the real later stages, one winner."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import dag_to_circuit
from qiskit.transpiler import TranspilerError

from .._checks import whole_number
from ._default import Default, transpile_by_default
from ._device import Device, Region
from ._estimate import estimator_for
from ._objectives import Objective, Quality, assess, check_objective
from ._routing import Recipe, protected, realise
from ._stages import Stages, State
from ._walk import Routing, Walker, reversed_couplings
from ._workers import progress, results

# A wide circuit's trials cost more, relative to one transpile, so it gets fewer.
_USUAL_TRIALS, _USUAL_WIDE_TRIALS = 100, 70
# Long circuits cost more to finish, and their estimates rank better, so they get fewer finalists.
_FEWEST_FINALISTS, _MOST_FINALISTS, _FINALIST_GATES = 3, 10, 2000
# The share of the trials in each round. The first starts afresh, and the others from the best.
_ROUNDS = (0.5, 0.25, 0.25)
_WALK_LENGTH = 2
_PARENTS = 3
_WIDE = 16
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
    if not default.improvable:
        return default.state, [LayoutTrial(None, default.quality.score, True)]

    walker = Walker(
        dag_to_circuit(protected(virtual).dag),
        reversed_couplings(virtual.dag),
        estimator_for(settings.objective, stages),
        stages.fixed_layout,
    )
    routings = _run_trials(walker, default, stages, settings, start, _TRIAL_TIME * budget)

    finalists = _finalists(routings, settings, stages)
    portable = State(virtual.dag, {key: virtual.properties.get(key) for key in _LAYOUT_PROPERTIES})
    calls = (partial(_finish, i, routings[i].recipe, portable, walker, stages) for i in finalists)
    qualities: dict[int, Quality] = {}
    with progress(len(finalists), "Best-of-N finalists") as advance:
        for index, circuit in results(calls, settings.executor, start + budget):
            if circuit is not None:
                qualities[index] = assess(circuit, settings.objective, stages.target)
            advance(1)

    better = [index for index, quality in qualities.items() if default.is_beaten_by(quality)]
    winner = min(better, key=lambda index: qualities[index].rank, default=None)
    trials = [LayoutTrial(None, default.quality.score, winner is None)]
    for index, routing in enumerate(routings):
        score = qualities[index].score if index in qualities else None
        trials.append(LayoutTrial(routing.estimate, score, index == winner))
    if winner is None:
        return default.state, trials
    return realise(routings[winner].recipe, virtual, walker.dag(), stages), trials


def _run_trials(
    walker: Walker,
    default: Default,
    stages: Stages,
    settings: Settings,
    start: float,
    seconds: float,
) -> list[Routing]:
    """Walk from fresh starts, then in each later round from the best trials so far."""
    rng = np.random.default_rng(stages.options["seed_transpiler"])
    device = Device(stages.target, stages.coupling_map)
    routings: list[Routing] = []
    usual = _USUAL_WIDE_TRIALS if len(default.layout) >= _WIDE else _USUAL_TRIALS
    trials = settings.trials or usual
    with progress(trials, "Best-of-N trials") as advance:
        planned = 0
        for share in accumulate(_ROUNDS):
            starts = (
                _best_starts(routings) if routings else _fresh_starts(device, default, stages, rng)
            )
            count = math.ceil(share * trials) - planned
            planned += count
            walks = _walks(walker, starts, count, rng)
            for found in results(walks, settings.executor, start + share * seconds):
                routings += found
                advance(len(found))
    return routings


_Start = tuple[Region, tuple[int, ...], bool]


def _walks(
    walker: Walker, starts: Iterator[_Start], count: int, rng: np.random.Generator
) -> Iterator[Callable[[], list[Routing]]]:
    length = _WALK_LENGTH
    for done, begin in zip(range(0, count, length), starts, strict=False):
        yield partial(walker.walk, *begin, min(length, count - done), int(rng.integers(2**32)))


def _fresh_starts(
    device: Device, default: Default, stages: Stages, rng: np.random.Generator
) -> Iterator[_Start]:
    whole, width = device.whole(default.couplers), len(default.layout)
    yield whole, default.layout, False
    while True:
        if stages.fixed_layout:
            yield whole, default.layout, False
        elif width >= _WIDE or (region := device.grow(width, rng)) is None:
            # A wide circuit gains from detours through spare qubits.
            yield whole, default.layout, True
        else:
            yield region, (), True


def _best_starts(routings: Sequence[Routing]) -> Iterator[_Start]:
    ranked = sorted(routings, key=lambda routing: routing.rank)
    recipes = {routing.recipe.region.qubits: routing.recipe for routing in reversed(ranked)}
    order = list(dict.fromkeys(routing.recipe.region.qubits for routing in ranked))[:_PARENTS]
    while True:
        for qubits in order:
            yield recipes[qubits].region, recipes[qubits].layout, False


def _finalists(routings: Sequence[Routing], settings: Settings, stages: Stages) -> list[int]:
    """Return the indices of the most promising trials, with likely repeats last."""
    seen = set()
    distinct: list[int] = []
    repeats: list[int] = []
    for index in sorted(range(len(routings)), key=lambda i: routings[i].rank):
        routing = routings[index]
        # Another router than Sabre gets only the layout.
        key = routing.rank if stages.sabre_routes else routing.recipe.physical_layout
        (repeats if key in seen else distinct).append(index)
        seen.add(key)
    gates = min((routing.gates for routing in routings), default=1)
    usual = min(max(_FINALIST_GATES // gates, _FEWEST_FINALISTS), _MOST_FINALISTS)
    if callable(settings.objective):  # No estimate can stand in for the user's own function.
        usual = len(routings)
    return [*distinct, *repeats][: settings.finalists or usual]


def _finish(
    index: int, recipe: Recipe, virtual: State, walker: Walker, stages: Stages
) -> tuple[int, QuantumCircuit | None]:
    try:
        return index, stages.finish(realise(recipe, virtual, walker.dag(), stages))
    except TranspilerError:
        # The default went through, so the fault is this layout's: a qubit may lack an instruction.
        return index, None
