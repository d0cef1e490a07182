"""The finalists: which trials go through the real later stages, and which of them wins."""

import time
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import chain

from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from ._default import Default
from ._objectives import Objective, Quality, assess
from ._stages import Stages, State
from ._trials import Builder, Routing
from ._workers import progress, results

# Long circuits cost more to finish, and their estimates rank better, so they get fewer finalists.
_FEWEST_FINALISTS, _MOST_FINALISTS, _FINALIST_GATES = 3, 9, 1500
# Finalists come in turn from these rankings: the weights of cost and of an overdraft. Estimates of
# loss are rough, so one ranking trusts them, one ignores them, and one plays safe.
_RANKINGS = ((0.2, 20), (0.2, 0), (2, 20))
# How many finalists that fall short only by their errors are tried again on other qubits.
_SECOND_CHANCES = 2
# All that laying out reads from earlier passes. The rest need not be fit to send to a worker.
_LAYOUT_PROPERTIES = (
    "original_qubit_indices",
    "num_input_qubits",
    "virtual_permutation_layout",
    "final_layout",
)


def pick(
    routings: Sequence[Routing], count: int | None, objective: Objective, stages: Stages
) -> list[int]:
    """Return the indices of the most promising trials, with likely repeats last."""
    distinct: dict[Hashable, int] = {}
    ranked = sorted(range(len(routings)), key=lambda i: routings[i].rank())
    for index in ranked:
        routing = routings[index]
        # A routing method other than the default or Sabre gets only the layout.
        key = routing.rank() if stages.sabre_routes else routing.recipe.physical_layout
        distinct.setdefault(key, index)
    rankings = [
        sorted(distinct.values(), key=lambda i: routings[i].rank(*weights)) for weights in _RANKINGS
    ]
    order = dict.fromkeys([*chain.from_iterable(zip(*rankings, strict=True)), *ranked])

    gates = min((routing.gates for routing in routings), default=0)
    usual = min(max(_FINALIST_GATES // max(gates, 1), _FEWEST_FINALISTS), _MOST_FINALISTS)
    if callable(objective):  # No estimate can stand in for the user's own function.
        usual = len(routings)
    return list(order)[: count or usual]


class Final:
    """Scores finalists exactly. ``qualities`` holds the results, by the trial's index."""

    def __init__(
        self,
        routings: Sequence[Routing],
        builder: Builder,
        virtual: State,
        default: Default,
        stages: Stages,
    ) -> None:
        self._routings, self._builder, self._virtual = routings, builder, virtual
        self._default, self._stages = default, stages
        self.qualities: dict[int, Quality] = {}
        self._moved: dict[int, State] = {}

    def run(self, finalists: Sequence[int], executor: Executor | None, deadline: float) -> None:
        """Score as many as there is time for, but at least one, or the trials would be wasted."""
        virtual, stages = self._virtual, self._stages
        portable = State(
            virtual.dag, {key: virtual.properties.get(key) for key in _LAYOUT_PROPERTIES}
        )
        calls = [
            partial(_finish, index, self._routings[index].recipe, portable, self._builder, stages)
            for index in finalists
        ]
        finished = results(calls, executor, deadline)
        first = [next(finished, None) or calls[0]()] if calls else []
        hopefuls: dict[int, QuantumCircuit] = {}
        with progress(len(calls), "Best-of-N finalists") as advance:
            for index, circuit in chain(first, finished):
                if circuit is not None:
                    self.qualities[index] = self._assess(circuit)
                    if self._default.could_gain_by_moving(self.qualities[index]):
                        best = sorted([*hopefuls, index], key=lambda i: self.qualities[i].rank)
                        hopefuls = {i: hopefuls.get(i, circuit) for i in best[:_SECOND_CHANCES]}
                advance(1)
        for index, circuit in hopefuls.items():
            if time.monotonic() < deadline:
                self._second_chance(index, circuit)

    def winner(self) -> int | None:
        """Return the best finalist's index, unless the default is better."""
        default, qualities = self._default, self.qualities
        better = [index for index, quality in qualities.items() if default.is_beaten_by(quality)]
        return min(better, key=lambda index: default.rank(qualities[index]), default=None)

    def routed(self, index: int) -> State:
        """Return a finalist as it is to be handed on."""
        if index in self._moved:
            return self._moved[index]
        return _build(self._routings[index].recipe, self._virtual, self._builder, self._stages)

    def _assess(self, circuit: QuantumCircuit) -> Quality:
        return assess(circuit, self._default.objective, self._stages.target)

    def _second_chance(self, index: int, finished: QuantumCircuit) -> None:
        """Move a finalist again, now that its native gates are known, and keep it if it gains."""
        own, winner, default = self.qualities[index], self.winner(), self._default
        if winner is not None and default.rank(self.qualities[winner]) < (0, *own.rank):
            return
        if (moves := self._stages.exact_moves(finished)) is None:
            return
        state = self.routed(index).moved(moves)
        try:
            quality = self._assess(self._stages.finish(state))
        except TranspilerError:
            return
        if default.is_beaten_by(quality) and default.rank(quality) < default.rank(own):
            self.qualities[index], self._moved[index] = quality, state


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
