"""Exact scores of finished circuits."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, CircuitInstruction
from qiskit.transpiler import Target

from ._device import DEAD, Pair, loss, pair

Objective = str | Callable[[QuantumCircuit], float]
Step = tuple[str, Sequence[int]]

NAMES = ("depth", "2q_depth", "2q_count", "error")


@dataclass(frozen=True)
class Quality:
    """What the search needs to know of a finished circuit."""

    score: float
    depth: int
    loss: float
    two_qubit_gates: int
    dead_couplers: frozenset[Pair]

    @property
    def rank(self) -> tuple[float, float, int]:
        """Sorts the best first."""
        return self.score, self.loss, self.two_qubit_gates


def check_objective(objective: Objective) -> None:
    """Raise unless the objective is a known name or a function."""
    if not callable(objective) and not (isinstance(objective, str) and objective in NAMES):
        raise (ValueError if isinstance(objective, str) else TypeError)(
            f"objective must be one of {', '.join(map(repr, NAMES))}, or a function from a "
            f"circuit to a number, but is {objective!r}."
        )


def has_error_rates(target: Target | None) -> bool:
    """Tell whether the target reports any error at all."""
    return target is not None and any(
        properties is not None and properties.error
        for name in target.operation_names
        for properties in target[name].values()
    )


def steps(circuit: QuantumCircuit, qubits: Sequence[int] | None = None) -> Iterator[Step]:
    """Yield each instruction's name and qubits, with every control-flow block inlined once."""
    index = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True)).__getitem__
    for instruction in circuit.data:
        name, places = instruction.name, tuple(map(index, instruction.qubits))
        if name in CONTROL_FLOW_OP_NAMES:
            for block in instruction.operation.blocks:
                yield from steps(block, places)
        else:
            yield name, places


def assess(circuit: QuantumCircuit, objective: Objective, target: Target | None) -> Quality:
    """Score a finished circuit. Lower is better."""
    total, two_qubit_gates, dead = 0.0, 0, set()
    for (name, qubits), count in Counter(steps(circuit)).items():
        properties = target[name].get(qubits) if target and name in target else None
        cost = loss(properties.error) if properties else 0.0
        total += count * cost
        if len(qubits) == 2 and name != "barrier":
            two_qubit_gates += count
            if cost >= DEAD:
                dead.add(pair(*qubits))

    # Rounded, because the order of a sum must not decide between equal circuits.
    total, depth = round(total, 10), circuit.depth()
    flat = CONTROL_FLOW_OP_NAMES.isdisjoint(circuit.count_ops())
    if callable(objective):
        score = _called(objective, circuit)
    elif objective == "depth":
        score = depth if flat else _inlined_depth(circuit, 1)
    elif objective == "2q_depth":
        score = circuit.depth(_is_two_qubit_gate) if flat else _inlined_depth(circuit, 2)
    else:
        score = two_qubit_gates if objective == "2q_count" else total
    return Quality(score, depth, total, two_qubit_gates, frozenset(dead))


def _called(objective: Callable[[QuantumCircuit], float], circuit: QuantumCircuit) -> float:
    score = objective(circuit)
    if not isinstance(score, Real) or math.isnan(score):
        raise (ValueError if isinstance(score, Real) else TypeError)(
            f"The objective must return a real number, lower for a better circuit, but it "
            f"returned {score!r}."
        )
    return float(score)


def _is_two_qubit_gate(instruction: CircuitInstruction) -> bool:
    return len(instruction.qubits) == 2 and not instruction.is_directive()


def _inlined_depth(circuit: QuantumCircuit, least_width: int) -> int:
    # QuantumCircuit.depth counts a whole block as one, and would hide the swaps inside it.
    depths = [0] * circuit.num_qubits
    for name, qubits in steps(circuit):
        end = max((depths[qubit] for qubit in qubits), default=0)
        for qubit in qubits:
            depths[qubit] = end + (name != "barrier" and len(qubits) >= least_width)
    return max(depths, default=0)
