"""Writing a routed circuit in the form that suits each coupler's gate and direction."""

import cmath
import copy
from functools import cache

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from ._stages import Stages, State

_SYMMETRIC = "swap", "cz", "cp", "rzz", "rxx", "ryy"
# By a gate, whether it faces against its coupler, and the coupler's gate, which each "|" stands
# for: the one-qubit gates on the coupler's first and second qubit. Qiskit's own rules put more
# layers between the coupler's gates, and fail on a device that mixes one-way CX and ECR.
_FORMS = {
    ("swap", False, "ecr"): ", | sx, s | s sx, sx sdg | ,",
    ("swap", True, "ecr"): ", | sx, s | s sx, sx sdg | ,",
    ("dcx", False, "ecr"): ", s | sx, s | sdg sx, s sx sdg",
    ("dcx", True, "ecr"): "sx s, s sx | sx, sdg | sx, sdg",
    ("dcx", False, "cz"): "sdg, sx | sx, sx | sx, x s",
    ("dcx", False, "cx"): ", | h, h | h, h",
    ("dcx", True, "cx"): "h, h | h, h | ,",
    ("cx", True, "cx"): "h, h | h, h",
}


def to_native_gates(routed: State, stages: Stages) -> State:
    """Face gates along their couplers, and from level 2 on translate them too.

    The optimization stage synthesises afresh each pair's run that seems to have too many one-qubit
    gates, and its result is often deeper. So they are merged before it looks.
    """
    if (target := stages.target) is None:
        return routed
    dag = copy.deepcopy(routed.dag)
    for node in dag.named_nodes("dcx", *(("cx", *_SYMMETRIC) if stages.against_couplers else ())):
        qubits = tuple(dag.find_bit(qubit).index for qubit in node.qargs)
        against = qubits in stages.against_couplers
        way = -1 if against else 1
        one_way = against or qubits[::-1] in stages.against_couplers
        gates = (node.name, "cx", "cz", "ecr")
        native = next((g for g in gates if target.instruction_supported(g, qubits[::way])), None)
        if not node.is_standard_gate() or (native == "cx" and not one_way):
            continue
        if (node.name, against, native) in _FORMS:
            form = _form(node.name, against, native)
            dag.substitute_node_with_dag(node, form, form.qubits[::way])
        elif against and node.name in _SYMMETRIC:
            turned = DAGCircuit()
            turned.add_qubits(node.qargs)
            turned.apply_operation_back(node.op, node.qargs[::-1])
            dag.substitute_node_with_dag(node, turned)
    faced = State(dag, routed.properties)
    if not stages.rewrites_gates:
        return faced
    return faced.after(*stages.named("translation"), Optimize1qGatesDecomposition(target=target))


@cache
def _form(name: str, against: bool, native: str) -> DAGCircuit:
    form = QuantumCircuit(2)
    for index, layer in enumerate(_FORMS[name, against, native].split("|")):
        if index:
            getattr(form, native)(0, 1)
        for qubit, gates in enumerate(layer.split(",")):
            for gate in gates.split():
                getattr(form, gate)(qubit)
    # Each of these gates leaves |00⟩ as it is.
    form.global_phase = -cmath.phase(Operator(form).data[0, 0])
    return circuit_to_dag(form)
