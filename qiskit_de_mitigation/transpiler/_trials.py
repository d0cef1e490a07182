"""What trials have in common, whichever router runs them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Layout
from qiskit.transpiler.passes import BarrierBeforeFinalMeasurements

from ._stages import Stages, State

_Recipe = TypeVar("_Recipe")

# From this many qubits on, a circuit is searched as a wide one.
WIDE = 16
BARRIER_LABEL = "qiskit_de_mitigation.routing_barrier"


@dataclass(frozen=True)
class Routing(Generic[_Recipe]):
    """A trial, and what it is expected to score.

    Attributes:
        recipe: All that a :class:`Builder` needs to make its circuit.
        estimate: The guess at its score.
        gates: The guess at its number of the device's two-qubit gates.
        excess: What its couplers and readout lose beyond typical ones, in typical gates.
        overdraft: By what share it seems to lose more than a winner may.
    """

    recipe: _Recipe
    estimate: float
    gates: int
    excess: float = 0.0
    overdraft: float = 0.0

    def rank(self, cost_weight: float = 0.5, overdraft_weight: float = 0) -> tuple[float, int]:
        """Sorts the most promising first. A trial that loses much to errors cannot win."""
        cost = max(self.gates + self.excess, 1) ** cost_weight
        return self.estimate * cost * (1 + overdraft_weight * self.overdraft), self.gates


# Runs batches of trials until a share of their time has passed.
Runner = Callable[[Iterable[Callable[[], list[Routing]]], float], list[Routing]]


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
