"""The finalists: which trials go through the real later stages, and which of them wins."""

import math
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain

from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from ._default import Default
from ._device import Device
from ._jumps import restore_before_jumps
from ._native import to_native_gates
from ._objectives import Objective, Quality, assess, estimated_by
from ._placement import better_places, moved, rough_usage
from ._stages import Stages, State
from ._trials import Builder, Routing
from ._workers import progress, results

# Finalists come in turn from rankings with these arguments of Routing.rank. Estimates of loss are
# rough, so one ranking heeds them, one ignores them, and one plays safe.
_RANKINGS = ((0.2, 2), (0.1, 0), (2, 20))
# A trial whose estimate is this many times another's will not score better. A constructed one may:
# its regular pattern lets gates cancel in ways that estimates miss.
_HOPELESS, _HOPELESS_CONSTRUCTED = 1.05, 1.4
# No cancellation makes up for losing this share more than a winner may.
_HOPELESS_EXCESS = 0.3
# A refused finalist is worth another search if the winner scores this many times as much.
_HELD_BACK = 1.25
# All that laying out reads from earlier passes. The rest need not be fit to send to a worker.
_LAYOUT_PROPERTIES = (
    "original_qubit_indices",
    "num_input_qubits",
    "virtual_permutation_layout",
    "final_layout",
)


def favourites(routings: Sequence[Routing], constructed: int) -> list[int]:
    """Return the best trial's index, and those of the first ``constructed`` that could beat it."""
    best = sorted(range(len(routings)), key=lambda i: routings[i].rank())[:1]
    limit = _HOPELESS_CONSTRUCTED * routings[best[0]].estimate if best else 0
    hopeful = [
        index
        for index, routing in enumerate(routings[:constructed])
        if routing.estimate < limit and routing.excess_loss < _HOPELESS_EXCESS
    ]
    return list(dict.fromkeys([*best, *hopeful]))


def pick(
    routings: Sequence[Routing], constructed: int, count: int | None, stages: Stages
) -> list[int]:
    """Return the indices of the most promising trials, with likely repeats last."""
    distinct: dict[Hashable, int] = {}
    ranked = sorted(range(len(routings)), key=lambda i: routings[i].rank())
    for index in ranked:
        routing = routings[index]
        # A routing method other than the default or Sabre gets only the layout.
        alike = round(routing.estimate, 12), routing.gates
        key = alike if stages.sabre_routes else routing.recipe.physical_layout
        distinct.setdefault(key, index)
    rankings = [
        sorted(distinct.values(), key=lambda i: routings[i].rank(*weights)) for weights in _RANKINGS
    ]
    in_turn = chain.from_iterable(zip(*rankings, strict=True))
    order = dict.fromkeys([*favourites(routings, constructed), *in_turn, *ranked])
    return list(order)[: count or len(_RANKINGS)]


@dataclass(frozen=True)
class _Finisher:
    """Takes a trial to its finished circuit. It is sent to the executor with each finalist."""

    builder: Builder
    device: Device
    stages: Stages
    objective: Objective

    def placed(self, recipe: object, virtual: State) -> State:
        routed = restore_before_jumps(self.builder.realise(recipe, virtual, self.stages))
        if self.stages.may_move:
            usage = rough_usage(routed, self.device)
            if places := better_places(usage, self.device, self.objective):
                routed = moved(routed, places)
        return to_native_gates(routed, self.stages)

    def finish(
        self, index: int, recipe: object, virtual: State
    ) -> tuple[int, QuantumCircuit | None]:
        try:
            return index, self.stages.finish(self.placed(recipe, virtual))
        except TranspilerError:
            # The default went through, so the fault is this layout's: a qubit may lack a gate.
            return index, None


class Final:
    """Scores finalists exactly. ``qualities`` holds the results, by the trial's index."""

    def __init__(
        self,
        builder: Builder,
        virtual: State,
        default: Default,
        device: Device,
        stages: Stages,
        executor: Executor | None,
        deadline: float,
    ) -> None:
        self._finisher = _Finisher(builder, device, stages, estimated_by(default.objective))
        self._virtual, self._default, self._stages = virtual, default, stages
        self._executor, self._deadline = executor, deadline
        self.qualities: dict[int, Quality] = {}
        self._recipes: dict[int, object] = {}

    def score(self, routings: Sequence[Routing], finalists: Sequence[int]) -> None:
        """Score those that could still win. The first is scored even if time is up."""
        virtual, objective, target = self._virtual, self._default.objective, self._stages.target
        portable = State(
            virtual.dag, {key: virtual.properties.get(key) for key in _LAYOUT_PROPERTIES}
        )
        winner = self._winner(self._default.quality)
        limit = math.inf if winner is None else _HOPELESS * routings[winner].estimate
        hopeful = [index for index in finalists if routings[index].estimate < limit]
        new = {index: routings[index].recipe for index in hopeful if index not in self._recipes}
        calls = [partial(self._finisher.finish, *each, portable) for each in new.items()]
        finished = results(calls, self._executor, self._deadline)
        first = [next(finished, None) or calls[0]()] if calls and not self._recipes else []
        self._recipes |= new
        with progress(len(calls), "Best-of-N finalists") as advance:
            for index, circuit in chain(first, finished):
                if circuit is not None:
                    self.qualities[index] = assess(circuit, objective, target)
                advance(1)

    def held_back_by_qubits(self) -> bool:
        """Tell whether a far better finalist was refused, although with waits it loses less."""
        winner = self._winner(own := self._default.quality)
        score = (own if winner is None else self.qualities[winner]).score
        better = [q for q in self.qualities.values() if _HELD_BACK * q.score < score]
        return any(q.loss < own.loss for q in better)

    def decide(self) -> tuple[State, int | None, float]:
        """Return what to hand on, its index unless it is the default, and the default's score."""
        rival = self._default.quality
        if (winner := self._winner(rival)) is None:
            state, rival = self._default.stand_in(self._stages)
            if (winner := self._winner(rival)) is None:
                return state, None, rival.score
        return self._finisher.placed(self._recipes[winner], self._virtual), winner, rival.score

    def _winner(self, rival: Quality) -> int | None:
        default, qualities = self._default, self.qualities
        better = [i for i, quality in qualities.items() if default.prefers(quality, rival)]
        return min(better, key=lambda index: default.rank(qualities[index]), default=None)
