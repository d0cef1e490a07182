"""What trials have in common, whichever router runs them."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Layout
from qiskit.transpiler.passes import BarrierBeforeFinalMeasurements

from ._stages import Stages, State

_Recipe = TypeVar("_Recipe")
_Item = TypeVar("_Item")

BARRIER_LABEL = "qiskit_de_mitigation.routing_barrier"


@dataclass(frozen=True)
class Routing(Generic[_Recipe]):
    """A trial, and what it is expected to score.

    Attributes:
        recipe: All that a :class:`Builder` needs to make its circuit.
        estimate: The guess at its score.
        gates: The guess at its number of the device's two-qubit gates.
        extra_error: What its qubits and couplers lose beyond typical ones, in typical gates.
        excess_loss: By what share it seems to lose more than a winner may.
    """

    recipe: _Recipe
    estimate: float
    gates: int
    extra_error: float = 0.0
    excess_loss: float = 0.0

    def rank(self, error_power: float = 0.2, loss_penalty: float = 2) -> tuple[float, int]:
        """Sort the most promising first, by

        estimate · (gates + extra_error)^error_power · (1 + loss_penalty · excess_loss).
        """
        error = max(self.gates + self.extra_error, 1) ** error_power
        return self.estimate * error * (1 + loss_penalty * self.excess_loss), self.gates


@dataclass(frozen=True)
class Batch:
    """An order for some trials.

    Attributes:
        number: How many batches the same router was given before.
        trials: How many routings to return.
        leaders: The best trials so far, of any router, to start from.
        seed: The source of randomness.
        seconds: The time that is left. A worker's clock need not agree with ours.
    """

    number: int
    trials: int
    leaders: Sequence[Routing]
    seed: int
    seconds: float

    def while_there_is_time(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """Yield the first item, and each further one if there is time for it at the same pace."""
        began = time.monotonic()
        for done, item in enumerate(items):
            if done and (time.monotonic() - began) / done * (done + 1) > self.seconds:
                return
            yield item


class Router(Protocol):
    """Runs trials. It is sent to the executor with each batch."""

    @property
    def batch_size(self) -> int:
        """How many trials make a batch."""

    def route(self, batch: Batch) -> list[Routing]:
        """Return the batch's trials: all of them, unless time runs short."""


class Builder(Protocol):
    """Turns a trial into a circuit. It is sent to the executor with each finalist."""

    def realise(self, recipe: Any, virtual: State, stages: Stages) -> State:
        """Return the routed circuit on the whole device, with the layouts that passes expect."""


def protected(state: State) -> State:
    """Add a barrier, so that no swap is routed through a qubit after its final measurement."""
    return state.after(BarrierBeforeFinalMeasurements(BARRIER_LABEL))


def routed_state(embedded: State, dag: DAGCircuit, moves: Mapping[int, int]) -> State:
    """Replace a circuit by its routed form, whose swaps take each key of ``moves`` to its value."""
    qubits = embedded.dag.qubits
    final = Layout({qubit: moves.get(start, start) for start, qubit in enumerate(qubits)})
    # Swaps that an earlier pass elided are already recorded there.
    if (elided := embedded.properties.get("final_layout")) is not None:
        final = elided.compose(final, qubits)
    return State(dag, {**embedded.properties, "final_layout": final})
