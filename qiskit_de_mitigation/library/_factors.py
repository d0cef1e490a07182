"""Any unitary as a product of small diagonalised factors, with its global phase."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit.circuit import Barrier, Delay, Gate, Operation, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ._inputs import contents, is_bound, is_standard
from ._spectrum import Angle, Spectrum

# Diagonalising n qubits costs about 4^n two-qubit gates.
MAX_DENSE_QUBITS = 6

# Standard gates of the form exp(iθG).
_ROTATIONS = frozenset(
    ["p", "u1", "rx", "ry", "rz", "cp", "cu1", "crx", "cry", "crz", "rxx", "ryy", "rzz", "rzx"]
)


@dataclass(frozen=True)
class Factor:
    """A spectrum's U(time) on some qubits."""

    spectrum: Spectrum
    time: Angle
    qubits: tuple[int, ...]


def factorise(circuit: QuantumCircuit, name: str) -> tuple[list[Factor], Angle]:
    """The factors in the order they act, and the global phase.

    Raises:
        ValueError: If the circuit is not unitary. The message calls it ``name``.
    """
    factors: list[Factor] = []

    def visit(block: QuantumCircuit, wires: tuple[int, ...]) -> Angle:
        phase = block.global_phase
        for instruction in block.data:
            operation = instruction.operation
            qubits = tuple(wires[block.find_bit(qubit).index] for qubit in instruction.qubits)
            if isinstance(operation, Barrier | Delay):
                continue
            if (leaf := _leaf(operation, name)) is None:
                phase = phase + visit(_pieces(operation, name), qubits)
            else:
                factors.append(Factor(leaf[0], _simplified(leaf[1], name), qubits))
        return phase

    return factors, _simplified(visit(circuit, tuple(range(circuit.num_qubits))), name)


def hermitian_sum(operator: SparsePauliOp | SparseObservable | list, name: str) -> SparsePauliOp:
    """A Hamiltonian as one sum of distinct Paulis with real coefficients."""
    terms = SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in (operator if isinstance(operator, list) else [operator])
        ]
    )
    if terms.parameters:
        raise ValueError(f"The Hamiltonian in {name} has unbound coefficients. Assign them first.")
    if not np.isfinite(terms.coeffs.astype(complex)).all():
        raise ValueError(f"The Hamiltonian in {name} must be finite, but holds NaN or infinity.")
    terms = SparsePauliOp(terms.paulis, terms.coeffs.astype(complex)).simplify(atol=0, rtol=0)
    if np.abs(terms.coeffs.imag).max() > 1e-10 * np.abs(terms.coeffs).max():
        raise ValueError(f"The Hamiltonian in {name} is not Hermitian. Give it real coefficients.")
    return SparsePauliOp(terms.paulis, terms.coeffs.real)


def _leaf(operation: Operation, name: str) -> tuple[Spectrum, Angle] | None:
    """The operation as a spectrum and a time, or None if it must be taken apart."""
    if is_standard(operation):
        if operation.name in _ROTATIONS:
            return _standard_spectrum(operation.base_class, 1.0), operation.params[0]
        if not operation.params and (operation.num_qubits < 3 or operation.name in ("ccx", "ccz")):
            return _standard_spectrum(operation.base_class), 1.0
        if operation.num_qubits in (1, 2) and is_bound(operation):
            for value in operation.params:
                _simplified(value, name)
            return Spectrum.of_unitary(operation.to_matrix()), 1.0
    elif isinstance(operation, UnitaryGate):
        return Spectrum.of_unitary(operation.to_matrix()), 1.0
    elif isinstance(operation, HamiltonianGate):
        return Spectrum.of_hamiltonian(operation.params[0]), operation.params[1]
    elif isinstance(operation, PauliEvolutionGate) and operation.num_qubits <= MAX_DENSE_QUBITS:
        # Its definition is a product formula, whose eigenphases are not those of its matrix.
        matrix = hermitian_sum(operation.operator, name).to_matrix()
        return Spectrum.of_hamiltonian(matrix), operation.time
    return None


@cache
def _standard_spectrum(gate_class: type[Gate], *angle: float) -> Spectrum:
    return Spectrum.of_unitary(gate_class(*angle).to_matrix())


def _pieces(operation: Operation, name: str) -> QuantumCircuit:
    if not (is_standard(operation) and operation.name == "u"):
        return contents(operation, name)
    # Every definition ends in U, which has none of its own.
    theta, phi, lam = operation.params
    circuit = QuantumCircuit(1)
    circuit.p(lam, 0)
    circuit.ry(theta, 0)
    circuit.p(phi, 0)
    return circuit


def _simplified(angle: Angle, name: str) -> Angle:
    """A float, unless the angle has unbound parameters."""
    if isinstance(angle, ParameterExpression) and angle.parameters:
        return angle
    if not np.isfinite(float(angle)):
        raise ValueError(f"{name} has an angle of {angle}. Every angle must be finite.")
    return float(angle)
