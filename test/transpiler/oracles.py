"""Slow, obvious measures of a transpiled circuit."""

import math

from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_unitary


def errors(circuit, target):
    for instruction in circuit.data:
        if instruction.name != "barrier":
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            properties = target[instruction.name][qubits]
            yield qubits, (properties and properties.error) or 0


def log_success(circuit, target):
    return sum(math.log1p(-e) if e < 1 else -math.inf for _, e in errors(circuit, target))


def dead_couplers(circuit, target):
    return {frozenset(q) for q, error in errors(circuit, target) if len(q) == 2 and error >= 1}


def unrouted(routed, width):
    """Undo a routing: follow its swaps, and put all else back on the circuit's own qubits."""
    holders = {place: qubit for qubit, place in enumerate(routed.layout.initial_index_layout())}
    circuit = QuantumCircuit(width, routed.num_clbits, global_phase=routed.global_phase)
    for instruction in routed.data:
        places = [routed.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "swap":
            holders[places[0]], holders[places[1]] = holders[places[1]], holders[places[0]]
        else:
            clbits = [routed.find_bit(clbit).index for clbit in instruction.clbits]
            circuit.append(instruction.operation, [holders[place] for place in places], clbits)
    assert [holders[place] for place in routed.layout.final_index_layout()] == list(range(width))
    return circuit


def with_opaque_fences(circuit):
    """An operator in which nothing commutes with a barrier, a measurement or a reset.

    Each becomes a random unitary, and each classical bit a qubit.
    """
    width = circuit.num_qubits
    unitary = QuantumCircuit(width + circuit.num_clbits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        wires = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        wires += [width + circuit.find_bit(clbit).index for clbit in instruction.clbits]
        if instruction.name in ("barrier", "measure", "reset", "delay"):
            unitary.unitary(random_unitary(2 ** len(wires), seed=1), sorted(wires))
        else:
            unitary.append(instruction.operation, wires)
    return Operator(unitary)
