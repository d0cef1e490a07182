"""Devices that mix gates and directions, and circuits that are nearly chains."""

from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CXGate, ECRGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import PassManagerConfig, Target
from qiskit_ibm_runtime.fake_provider import FakeCairoV2, FakeFez

from qiskit_de_mitigation.transpiler._blocks._builder import _merged, _Move
from qiskit_de_mitigation.transpiler._direction import face_couplers
from qiskit_de_mitigation.transpiler._stages import Stages, State

from .circuits import qaoa
from .tools import assert_runs_on

ANGLES = {"cx": [], "swap": [], "cz": [], "cp": [0.3], "rzz": [0.4], "rxx": [0.5], "ryy": [0.6]}


@given(st.lists(st.tuples(st.sampled_from([*ANGLES]), st.integers(0, 1), st.booleans())))
def test_gates_that_are_turned_to_face_their_coupler_keep_the_operator(gates):
    target, circuit = Target(), QuantumCircuit(3)
    target.add_instruction(CXGate(), {(0, 1): None})
    target.add_instruction(ECRGate(), {(1, 2): None})
    for name, first, against in gates:
        getattr(circuit, name)(*ANGLES[name], *(first, first + 1)[:: -1 if against else 1])
        circuit.t(first)
    stages = Stages(PassManagerConfig(target=target, coupling_map=target.build_coupling_map()), 2)
    faced = dag_to_circuit(face_couplers(State(circuit_to_dag(circuit), {}), stages).dag)
    assert Operator(faced) == Operator(circuit)
    for gate in faced.data:
        qubits = tuple(faced.find_bit(qubit).index for qubit in gate.qubits)
        assert qubits != (1, 0)
        # A CX on the ECR coupler is left to the translation stage.
        assert qubits != (2, 1) or gate.name == "cx"


def test_a_swap_joins_the_block_after_it():
    block = object()
    listed = [_Move(None, (0, 1), True), _Move(None, (2, 3), True), _Move(block, (0, 1), False)]
    assert _merged(listed) == [listed[1], _Move(block, (1, 0), True)]


@pytest.mark.parametrize(
    "circuit",
    [synth_qft_full(9), qaoa([(q, (q + 1) % 9) for q in range(9)], layers=2)],
    ids=["qft", "qaoa"],
)
def test_a_device_that_mixes_cx_and_ecr_gets_no_deeper_circuit_than_from_a_loop(circuit):
    target, measured = FakeCairoV2().target, circuit.measure_all(inplace=False)
    run = partial(transpile, measured, target=target, optimization_level=3)
    best_of_loop = min(run(seed_transpiler=seed).depth() for seed in range(40))
    for seed in range(3):
        result = run(layout_method="best_of_n", seed_transpiler=seed)
        assert_runs_on(result, target)
        assert result.depth() <= best_of_loop


def test_two_chains_joined_by_a_few_gates_are_laid_side_by_side():
    circuit = QuantumCircuit(20)
    for layer in range(16):
        if layer == 8:
            circuit.cp(0.3, [0, 4, 8], [10, 14, 18])
        for first in (*range(layer % 2, 9, 2), *range(10 + layer % 2, 19, 2)):
            circuit.rxx(0.3, first, first + 1)
            circuit.ryy(0.2 + 0.01 * first, first, first + 1)
            circuit.rz(0.4, first)
    circuit.measure_all()
    # Two rows of the lattice, with a spare qubit between each pair that is joined.
    rows = [*range(3, 13), *range(23, 33)]
    options = {"target": FakeFez().target, "optimization_level": 3}
    side_by_side = transpile(circuit, initial_layout=rows, seed_transpiler=0, **options).depth()
    for seed in range(3):
        result = transpile(circuit, layout_method="best_of_n", seed_transpiler=seed, **options)
        assert result.depth() <= 1.1 * side_by_side
