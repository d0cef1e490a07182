"""Restoring the layout before ``break_loop`` and ``continue_loop``.

Sabre undoes a block's swaps at the block's end. A jump skips that end, and would leave the qubits
where the rest of the circuit does not expect them.
"""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.circuit.library import SwapGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit

from ._schedule import JUMPS
from ._stages import State

_LOOPS = "for_loop", "while_loop"
_OWN_SWAP = "qiskit_de_mitigation.own_swap"


def label_own_swaps(virtual: State) -> State:
    """Label the swaps of a circuit with jumps, to tell them from those that routing adds."""
    if not _has_jumps(virtual.dag):
        return virtual
    return State(circuit_to_dag(_label(dag_to_circuit(virtual.dag))), virtual.properties)


def restore_before_jumps(routed: State) -> State:
    """Before each jump, undo the routing's swaps since the start of its loop's body."""
    if not _has_jumps(routed.dag):
        return routed
    return State(circuit_to_dag(_restore(dag_to_circuit(routed.dag), [])), routed.properties)


def _has_jumps(dag: DAGCircuit) -> bool:
    return not JUMPS.isdisjoint(dag.count_ops(recurse=True))


def _label(circuit: QuantumCircuit) -> QuantumCircuit:
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        operation = instruction.operation
        if instruction.is_control_flow():
            operation = operation.replace_blocks(map(_label, operation.blocks))
        elif operation.name == "swap" and operation.label is None:
            operation = SwapGate(label=_OWN_SWAP)
        result.append(operation, instruction.qubits, instruction.clbits)
    return result


def _restore(circuit: QuantumCircuit, earlier_swaps: Sequence[Sequence[Qubit]]) -> QuantumCircuit:
    result, swaps = circuit.copy_empty_like(), list(earlier_swaps)
    for instruction in circuit.data:
        operation, qubits = instruction.operation, instruction.qubits
        if operation.name in JUMPS:
            for swap in reversed(swaps):
                result.swap(*swap)
            # A jump spans all qubits of its loop, so that no later pass moves a swap across it.
            operation = type(operation)(circuit.num_qubits, operation.num_clbits, operation.label)
            qubits = circuit.qubits
        elif instruction.is_control_flow() and _jumps_out(instruction):
            qubits = [*qubits, *(qubit for qubit in circuit.qubits if qubit not in qubits)]
            blocks = [_restore_widened(block, qubits, swaps) for block in operation.blocks]
            operation = operation.replace_blocks(blocks)
        elif instruction.is_control_flow():
            operation = operation.replace_blocks([_restore(each, []) for each in operation.blocks])
        elif operation.label == _OWN_SWAP:
            operation = SwapGate()
        elif operation.name == "swap" and operation.label is None:
            swaps.append(qubits)
        result.append(operation, qubits, instruction.clbits)
    return result


def _jumps_out(instruction: CircuitInstruction) -> bool:
    if not instruction.is_control_flow() or instruction.name in _LOOPS:
        return instruction.name in JUMPS
    return any(_jumps_out(each) for block in instruction.operation.blocks for each in block.data)


def _restore_widened(
    block: QuantumCircuit, outer: Sequence[Qubit], swaps: Sequence[Sequence[Qubit]]
) -> QuantumCircuit:
    wide = block.copy()
    wide.add_bits([Qubit() for _ in outer[block.num_qubits :]])
    inner = dict(zip(outer, wide.qubits, strict=True))
    return _restore(wide, [[inner[qubit] for qubit in swap] for swap in swaps])
