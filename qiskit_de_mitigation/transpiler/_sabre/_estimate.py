"""A quick guess at what a routed circuit will score once it is translated and optimised."""

from dataclasses import dataclass

from qiskit.dagcircuit import DAGCircuit

from .._default import Default
from .._device import NATIVE_GATES, Region, pair
from .._schedule import Step, dag_steps, is_two_qubit_gate, schedule


@dataclass(frozen=True)
class Estimator:
    """Estimates an objective from the number and the depth of the device's two-qubit gates.

    Attributes:
        per_gate: What each gate adds to the score.
        per_layer: What each layer of gates adds.
        adds_losses: Whether the losses of gates and measurements are added too.
    """

    per_gate: float
    per_layer: float
    adds_losses: bool

    def __call__(self, routed: DAGCircuit, region: Region) -> tuple[float, int]:
        """Return the estimate, and the number of the device's two-qubit gates."""
        listed, gates, layers = _count_gates(routed)
        estimate = self.per_gate * gates + self.per_layer * layers
        for step in listed if self.adds_losses else ():
            if is_two_qubit_gate(step):
                estimate += _native_gates(step) * region.couplers.get(pair(*step[1]), 0.0)
            elif step[0] == "measure":
                estimate += region.readout[step[1][0]]
        return estimate, gates


def estimator_for(default: Default) -> Estimator:
    """Scale the estimate by what the default result's gates and layers came to."""
    name, quality = default.objective, default.quality
    _, gates, layers = _count_gates(default.routed.dag)
    if name == "2q_count":
        return Estimator(quality.score / gates, 0, adds_losses=False)
    if name == "error":
        return Estimator(0, quality.idle_loss / layers, adds_losses=True)
    score = quality.depth if callable(name) else quality.score
    return Estimator(0, score / layers, adds_losses=False)


def _native_gates(step: Step) -> int:
    return NATIVE_GATES.get(step[0], 2) * is_two_qubit_gate(step)


def _count_gates(routed: DAGCircuit) -> tuple[list[Step], int, float]:
    """Return a circuit's steps, and the number and the depth of the device's two-qubit gates."""
    listed = dag_steps(routed)
    gates = {step: _native_gates(step) for step in set(listed)}
    layers, _ = schedule(listed, gates, routed.num_qubits() + routed.num_clbits(), ())
    return listed, sum(map(gates.__getitem__, listed)), layers
