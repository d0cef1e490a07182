"""Slow, obvious references for the circuit library."""

import io

import numpy as np
from qiskit import qpy
from qiskit.circuit import IfElseOp
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Operator, Statevector


def controlled_power(matrix, power):
    """With the control as qubit 0."""
    raised = np.linalg.matrix_power(matrix, power)
    return np.kron(np.eye(len(matrix)), np.diag([1, 0])) + np.kron(raised, np.diag([0, 1]))


def phase_distribution(matrix, state, num_bits):
    """P(y) = ‖Σ_k exp(−2πiky/N) U^k ψ‖² / N², by the value y."""
    size = 2**num_bits
    powers = np.array([np.linalg.matrix_power(matrix, k) @ state for k in range(size)])
    return np.square(np.abs(np.fft.fft(powers, axis=0))).sum(axis=1) / size**2


def peaks(phase, num_bits):
    """The ideal distribution of an eigenstate, by bitstring."""
    found = phase_distribution(np.array([[np.exp(2j * np.pi * phase)]]), np.ones(1), num_bits)
    return {f"{value:0{num_bits}b}": chance for value, chance in enumerate(found)}


def branches(circuit, start=None):
    """Every history of a dynamic circuit, as its bits and its state, which is not normalised."""
    alive = [({}, start or Statevector.from_int(0, 2**circuit.num_qubits))]
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        alive = [new for old in alive for new in _step(instruction, qubits, *old)]
    return [([bits.get(bit, 0) for bit in circuit.clbits], state) for bits, state in alive]


def _step(instruction, qubits, bits, state):
    operation = instruction.operation
    if operation.name in ("measure", "reset"):
        for outcome in (0, 1):
            kept = state.evolve(Operator(np.diag([1 - outcome, outcome])), qubits)
            if np.linalg.norm(kept.data) < 1e-9:
                continue
            if operation.name == "measure":
                yield bits | {instruction.clbits[0]: outcome}, kept
            else:
                yield bits, kept.evolve(XGate(), qubits) if outcome else kept
    elif isinstance(operation, IfElseOp):
        source, value = operation.condition
        read = list(source) if hasattr(source, "size") else [source]
        holds = sum(bits[bit] << place for place, bit in enumerate(read)) == value
        if holds:
            body = operation.blocks[0]
            for inner in body.data:
                wires = [qubits[body.find_bit(qubit).index] for qubit in inner.qubits]
                state = state.evolve(inner.operation, wires)
        yield bits, state
    else:
        yield bits, state.evolve(operation, qubits)


def exact_distribution(circuit):
    """The probability of each value of the classical bits."""
    found = np.zeros(2**circuit.num_clbits)
    for bits, state in branches(circuit):
        found[sum(bit << place for place, bit in enumerate(bits))] += np.vdot(state, state).real
    return found


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    return qpy.load(file)[0]
