"""Devices that mix gates and directions, and circuits that are nearly chains."""

from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CXGate, CZGate, ECRGate, efficient_su2
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import PassManagerConfig, Target, passes
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeCairoV2, FakeFez

from qiskit_de_mitigation.transpiler import _native
from qiskit_de_mitigation.transpiler._beam import _starts
from qiskit_de_mitigation.transpiler._blocks._builder import _merged, _Move
from qiskit_de_mitigation.transpiler._native import to_native_gates
from qiskit_de_mitigation.transpiler._stages import Stages, State

from .circuits import qaoa
from .tools import assert_runs_on

ANGLES = {"cp": [0.3], "rzz": [0.4], "rxx": [0.5], "ryy": [0.6]}


def stages_for(couplers, level):
    """A device of three qubits, from each two-qubit gate's couplers."""
    target = Target.from_configuration(["rz", "sx", "x"], 3)
    for gate, edges in couplers:
        target.add_instruction(gate, dict.fromkeys(edges))
    return Stages(PassManagerConfig(target=target, coupling_map=target.build_coupling_map()), level)


def written(circuit, stages):
    return to_native_gates(State(circuit_to_dag(circuit), {}), stages)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("other", [CXGate(), ECRGate(), CZGate()], ids=lambda gate: gate.name)
@pytest.mark.parametrize("name", ["cx", "dcx", "swap", "cz", *ANGLES])
def test_gates_that_are_written_for_their_coupler_keep_the_operator(name, other, level):
    circuit = QuantumCircuit(3)
    for pair in (1, 2), (2, 1), (0, 1), (1, 0):
        getattr(circuit, name)(*ANGLES.get(name, []), *pair)
        circuit.u(0.1, 0.2, 0.3, pair[0])
    stages = stages_for([(other, [(0, 1), (1, 2)])], level)
    assert Operator(dag_to_circuit(written(circuit, stages).dag)) == Operator(circuit)


@pytest.mark.parametrize("name", ["cx", "dcx", "swap", "cp"])
def test_a_one_way_cx_beside_an_ecr_gate_serves_for_both_ways(name):
    circuit, stages = (
        QuantumCircuit(3),
        stages_for([(CXGate(), [(0, 1)]), (ECRGate(), [(1, 2)])], 1),
    )
    getattr(circuit, name)(*ANGLES.get(name, []), 1, 0)
    result = dag_to_circuit(written(circuit, stages).dag)
    assert Operator(result) == Operator(circuit)
    assert {gate.qubits for gate in result.data if len(gate.qubits) == 2} == {(*result.qubits[:2],)}


@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
@pytest.mark.parametrize(
    ("name", "gate", "edges", "layers"),
    [
        ("swap", ECRGate(), [(0, 1)], 6),
        ("dcx", ECRGate(), [(0, 1)], 3),
        ("dcx", CZGate(), [(0, 1), (1, 0)], 3),
    ],
)
def test_few_layers_lie_between_the_gates_of_a_swap(name, gate, edges, layers, pair):
    circuit = QuantumCircuit(3)
    getattr(circuit, name)(*pair)
    result = dag_to_circuit(written(circuit, stages_for([(gate, edges)], 2)).dag)
    places = [index for index, each in enumerate(result.data) if each.name == gate.name]
    assert (
        QuantumCircuit.from_instructions(result.data[places[0] : places[-1] + 1]).depth() == layers
    )


@pytest.mark.skipif(
    not hasattr(passes, "TwoQubitPeepholeOptimization"), reason="No such synthesis in Qiskit 2.3."
)
def test_merged_one_qubit_gates_spare_a_pair_a_deeper_synthesis(monkeypatch):
    circuit, target = efficient_su2(9, entanglement="circular"), FakeBrisbane().target
    circuit.assign_parameters(np.linspace(1, 2, circuit.num_parameters), inplace=True)
    options = {"optimization_level": 3, "layout_method": "best_of_n", "seed_transpiler": 1}
    merged = transpile(circuit, target=target, **options).depth()
    monkeypatch.setattr(_native, "Optimize1qGatesDecomposition", lambda target: passes.Size())
    assert merged < 0.95 * transpile(circuit, target=target, **options).depth()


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


def two_chains(length, layers):
    circuit = QuantumCircuit(2 * length)
    for layer in range(layers):
        if layer == layers // 2:
            circuit.cp(0.3, range(0, length, 4), range(length, 2 * length, 4))
        firsts = range(layer % 2, length - 1, 2)
        for first in (*firsts, *(length + each for each in firsts)):
            circuit.rxx(0.3, first, first + 1)
            circuit.ryy(0.2 + 0.01 * first, first, first + 1)
            circuit.rz(0.4, first)
    return circuit.measure_all(inplace=False)


@pytest.mark.skipif(
    not hasattr(passes, "TwoQubitPeepholeOptimization"),
    reason="Qiskit 2.3's defaults for these seeds lose so much that the guard refuses nothing.",
)
def test_a_search_that_the_guard_holds_back_starts_again_on_better_qubits(monkeypatch):
    # The few places where these chains fit side by side have poor couplers.
    circuit, target = two_chains(12, 24), FakeBrisbane().target
    run = partial(
        transpile, circuit, target=target, layout_method="best_of_n", optimization_level=3
    )

    def depth():
        return sum(run(seed_transpiler=seed).depth() for seed in range(1, 4))

    careful = depth()
    monkeypatch.setattr(_starts, "_CAREFUL_WEIGHTS", ())
    assert careful < 0.9 * depth()


@pytest.mark.skipif(
    not hasattr(passes, "TwoQubitPeepholeOptimization"),
    reason="Qiskit 2.3 gives these seeds other defaults, and two of those are not beaten.",
)
@pytest.mark.parametrize(("length", "layers", "seed"), [(11, 20, 4), (11, 20, 21), (12, 24, 24)])
def test_chains_find_good_qubits_that_a_narrow_search_of_embeddings_misses(length, layers, seed):
    options = {"target": FakeBrisbane().target, "optimization_level": 3, "seed_transpiler": seed}
    run = partial(transpile, two_chains(length, layers), **options)
    assert run(layout_method="best_of_n").depth() < 0.9 * run().depth()


def test_two_chains_joined_by_a_few_gates_are_laid_side_by_side():
    circuit = two_chains(10, 16)
    # Two rows of the lattice, with a spare qubit between each pair that is joined.
    rows = [*range(3, 13), *range(23, 33)]
    options = {"target": FakeFez().target, "optimization_level": 3}
    side_by_side = transpile(circuit, initial_layout=rows, seed_transpiler=0, **options).depth()
    for seed in range(3):
        result = transpile(circuit, layout_method="best_of_n", seed_transpiler=seed, **options)
        assert result.depth() <= 1.1 * side_by_side
