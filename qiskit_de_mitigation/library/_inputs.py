"""Unitaries and states in any accepted form, as circuits."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import TypeAlias

import numpy as np
from qiskit.circuit import (
    Barrier,
    ControlFlowOp,
    Delay,
    Gate,
    Operation,
    ParameterExpression,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import StatePreparation, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Pauli, Statevector
from qiskit.transpiler.passes import HighLevelSynthesis

UnitaryLike: TypeAlias = Gate | QuantumCircuit | Operator | np.ndarray
StateLike: TypeAlias = Gate | QuantumCircuit | Statevector | np.ndarray

_STANDARD = get_standard_gate_name_mapping()


def is_standard(operation: Operation) -> bool:
    """Whether this is one of Qiskit's standard gates, and not a user's gate of the same name."""
    known = _STANDARD.get(operation.name)
    return (
        isinstance(operation, Gate)
        and known is not None
        and (operation.base_class is known.base_class)
    )


def is_bound(gate: Gate) -> bool:
    """Whether it has no free parameters. ``is_parameterized`` misses some controlled gates'."""
    return not any(isinstance(p, ParameterExpression) and p.parameters for p in gate.params)


def as_circuit(operation: Operation) -> QuantumCircuit:
    """A circuit that holds just this operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits, name=operation.name)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


def contents(operation: Operation, name: str) -> QuantumCircuit:
    """What an operation is made of, one level down."""
    if (definition := getattr(operation, "definition", None)) is not None:
        return definition
    if isinstance(operation, Gate) and hasattr(operation, "__array__"):
        if is_bound(operation):
            return as_circuit(UnitaryGate(operation.to_matrix()))
    elif not operation.num_clbits and not isinstance(operation, ControlFlowOp):
        circuit = as_circuit(operation)
        synthesised = HighLevelSynthesis(qubits_initially_zero=False)(circuit)
        if synthesised != circuit:
            return synthesised
    raise ValueError(
        f"{name} holds {operation.name!r}, which is not a gate with a definition or a matrix. "
        "Remove it, or build it from unitary gates."
    )


def unitary_circuit(unitary: UnitaryLike, name: str = "unitary") -> QuantumCircuit:
    """A private copy of the unitary, as a circuit."""
    if isinstance(unitary, QuantumCircuit):
        circuit = unitary.copy()
    elif isinstance(unitary, Pauli):
        circuit = as_circuit(unitary.to_instruction())
    elif isinstance(unitary, Operation):
        circuit = as_circuit(unitary)
    else:
        matrix = _array(unitary, name, "a gate, a circuit or a matrix", dimensions=2)
        if not np.allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), rtol=0, atol=1e-8):
            raise ValueError(
                f"{name} is not a unitary matrix. If it is a Hamiltonian, pass its evolution, "
                "such as HamiltonianGate(matrix, time)."
            )
        circuit = as_circuit(UnitaryGate(matrix, check_input=False))
        circuit.name = "U"
    if not circuit.num_qubits:
        raise ValueError(f"{name} acts on no qubits. Give it at least one.")
    return circuit


def state_circuit(state: StateLike | None, num_qubits: int) -> QuantumCircuit:
    """A circuit that prepares the state from all zeros, and that OpenQASM 3 can express."""
    name = "state_preparation"
    if state is None:
        return QuantumCircuit(num_qubits)
    if isinstance(state, QuantumCircuit):
        circuit = state
    elif isinstance(state, Operation):
        circuit = as_circuit(state)
    else:
        vector = _array(state, name, "a gate, a circuit or a state vector", dimensions=1)
        if not np.isclose(norm := np.linalg.norm(vector), 1, rtol=0, atol=1e-8):
            raise ValueError(f"{name} must have norm 1, but has {norm:.6g}. Normalise it.")
        circuit = as_circuit(StatePreparation(vector / norm))
    if circuit.num_qubits != num_qubits:
        raise ValueError(
            f"{name} acts on {circuit.num_qubits} qubits, but the unitary on {num_qubits}. "
            "Give them the same width."
        )
    return unrolled(circuit, name, is_exportable)


def unrolled(
    circuit: QuantumCircuit, name: str, keep: Callable[[Operation], bool]
) -> QuantumCircuit:
    """The circuit with each operation replaced by its contents, down to those to keep."""
    result = QuantumCircuit(circuit.num_qubits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        operation = instruction.operation
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if isinstance(operation, Barrier | Delay | Reset) or keep(operation):
            result.append(operation, qubits)
        else:
            result.compose(unrolled(contents(operation, name), name, keep), qubits, inplace=True)
    return result


def is_exportable(operation: Operation) -> bool:
    """Whether OpenQASM 3 can express this as a gate. A matrix or label in ``params`` breaks it."""
    return (
        is_standard(operation)
        or isinstance(operation, UnitaryGate)
        or (
            isinstance(operation, Gate)
            and all(isinstance(value, Real | ParameterExpression) for value in operation.params)
            and operation.definition is not None
            and all(is_exportable(inner.operation) for inner in operation.definition.data)
        )
    )


def as_exportable(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """The circuit with its gates in a form that OpenQASM 3 can express."""
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        gates = None
        # Control flow stays as it is, and so do channels and measurements, which do not unroll.
        if not instruction.is_control_flow():
            with suppress(ValueError):
                gates = unrolled(as_circuit(instruction.operation), name, is_exportable)
        if gates is None:
            result.append(instruction)
        else:
            result.compose(gates, instruction.qubits, inplace=True)
    return result


def _array(value: object, name: str, accepted: str, dimensions: int) -> np.ndarray:
    """A finite vector or square matrix on a whole number of qubits."""
    if not isinstance(value, Operator | Statevector | np.ndarray | list | tuple):
        raise TypeError(f"{name} must be {accepted}, but is a {type(value).__name__}.")
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be {accepted}, but is not an array of numbers.") from error
    size = array.shape[0] if array.ndim else 0
    if array.shape != (size,) * dimensions or size < 2 or size & (size - 1):
        wanted = "2^n × 2^n" if dimensions == 2 else "2^n"
        raise ValueError(f"{name} must have {wanted} entries, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    return array
