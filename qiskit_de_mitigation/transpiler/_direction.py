"""Facing gates the way that a directed coupler runs, where they need fewer one-qubit gates."""

import copy

from qiskit.circuit.library import HGate
from qiskit.dagcircuit import DAGCircuit

from ._stages import Stages, State

_SYMMETRIC = "swap", "cz", "cp", "rzz", "rxx", "ryy"


def face_couplers(routed: State, stages: Stages) -> State:
    """Turn round the gates that face against their coupler.

    A symmetric gate only exchanges its qubits. A native CX gets Hadamard gates too, as it would in
    Qiskit's ``GateDirection``, which raises an error on devices that mix CX and ECR.
    """
    target = stages.target
    if target is None or not stages.against_couplers:
        return routed
    dag = copy.deepcopy(routed.dag)
    for node in dag.named_nodes("cx", *_SYMMETRIC):
        qubits = tuple(dag.find_bit(qubit).index for qubit in node.qargs)
        if qubits not in stages.against_couplers or not node.is_standard_gate():
            continue
        if node.name == "cx" and not target.instruction_supported("cx", qubits[::-1]):
            continue
        turned = DAGCircuit()
        turned.add_qubits(node.qargs)
        turned.apply_operation_back(node.op, node.qargs[::-1])
        for qubit in node.qargs if node.name == "cx" else ():
            turned.apply_operation_front(HGate(), [qubit])
            turned.apply_operation_back(HGate(), [qubit])
        dag.substitute_node_with_dag(node, turned)
    return State(dag, routed.properties)
