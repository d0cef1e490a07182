"""Exact scores of finished circuits."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, CircuitInstruction
from qiskit.dagcircuit import DAGCircuit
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
    dead_couplers: frozenset[Pair]
    coupler_uses: Mapping[Pair, int]
    readout_loss: float

    @property
    def two_qubit_gates(self) -> int:
        """Their number, over all couplers."""
        return sum(self.coupler_uses.values())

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


def estimated_by(objective: Objective) -> str:
    """Name what trials estimate. A function cannot be estimated, so depth stands in for it."""
    return "depth" if callable(objective) else objective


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


def dag_steps(dag: DAGCircuit) -> Iterator[Step]:
    """Yield each instruction's name and qubits, with every control-flow block inlined once."""
    index = {qubit: i for i, qubit in enumerate(dag.qubits)}.__getitem__
    for node in dag.topological_op_nodes():
        name, places = node.name, tuple(map(index, node.qargs))
        if name in CONTROL_FLOW_OP_NAMES:
            for block in node.op.blocks:
                yield from steps(block, places)
        else:
            yield name, places


def assess(circuit: QuantumCircuit, objective: Objective, target: Target | None) -> Quality:
    """Score a finished circuit. Lower is better."""
    total, readout, dead = 0.0, 0.0, set()
    uses: Counter[Pair] = Counter()
    listed, width = list(steps(circuit)), circuit.num_qubits
    for (name, qubits), count in Counter(listed).items():
        properties = target[name].get(qubits) if target and name in target else None
        cost = loss(properties.error) if properties else 0.0
        total += count * cost
        if name == "measure":
            readout += count * cost
        elif len(qubits) == 2 and name != "barrier":
            uses[pair(*qubits)] += count
            if cost >= DEAD:
                dead.add(pair(*qubits))

    # Rounded, because the order of a sum must not decide between equal circuits.
    total = round(total, 10)
    # QuantumCircuit.depth would take longer than all the rest.
    depth = _inlined_depth(listed, width, 1) if _only_qubits_wait(circuit) else circuit.depth()
    flat = CONTROL_FLOW_OP_NAMES.isdisjoint(circuit.count_ops())
    if callable(objective):
        score = _called(objective, circuit)
    elif objective == "depth":
        score = depth if flat else _inlined_depth(listed, width, 1)
    elif objective == "2q_depth":
        score = circuit.depth(_is_two_qubit_gate) if flat else _inlined_depth(listed, width, 2)
    else:
        score = uses.total() if objective == "2q_count" else total
    return Quality(score, depth, total, frozenset(dead), uses, readout)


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


def _only_qubits_wait(circuit: QuantumCircuit) -> bool:
    """Tell whether depth follows from the qubits alone, and barriers are the only directives."""
    others = [instruction for instruction in circuit.data if not instruction.is_standard_gate()]
    clbits = [clbit for instruction in others for clbit in instruction.clbits]
    names = {instruction.name for instruction in others}
    return names <= {"barrier", "measure", "reset"} and len(clbits) == len(set(clbits))


def _inlined_depth(instructions: Iterable[Step], width: int, least_width: int) -> int:
    # QuantumCircuit.depth counts a whole block as one, and would hide the swaps inside it.
    depths = [0] * width
    for name, qubits in instructions:
        counted = name != "barrier" and len(qubits) >= least_width
        if len(qubits) == 1:
            depths[qubits[0]] += counted
        else:
            end = max((depths[qubit] for qubit in qubits), default=0) + counted
            for qubit in qubits:
                depths[qubit] = end
    return max(depths, default=0)
