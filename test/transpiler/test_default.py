"""Qiskit's default result: each way of handing it on, and the devices on which it fails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.transpiler import CouplingMap, InstructionProperties, PassManager
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeMiami

from qiskit_de_mitigation.transpiler import _default
from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager as generate

from .circuits import grid, random_cx
from .oracles import dead_couplers, log_success
from .tools import BASIS, LEVELS, TREE, assert_runs_on, assert_same_operator, device, tangled

BASES = [BASIS, ["cz", "rzz", "rx", "rz", "sx", "x"], ["ecr", "rz", "sx", "x"]]
SHAPES = [TREE, list(CouplingMap.from_line(5)), list(CouplingMap.from_ring(6))]
SEEDS = st.integers(0, 10**6)


def with_swaps(width, seed):
    circuit = tangled(width, seed, gates=12)
    circuit.rzz(Parameter("angle"), 0, width - 1)
    circuit.swap(0, 1)
    circuit.swap(1, 2)
    circuit.crx(0.4, 2, 0)
    return circuit


def assert_right(result, circuit, target):
    assert_runs_on(result, target)
    assert_same_operator(*(each.assign_parameters([0.7]) for each in (result, circuit)))


@settings(max_examples=40)
@given(st.integers(3, 5), st.sampled_from(BASES), st.sampled_from(SHAPES), st.booleans(), SEEDS)
def test_swaps_in_the_input_survive_on_any_device(width, basis, shape, searched, seed):
    circuit, backend = with_swaps(width, seed), device(shape, seed, basis_gates=basis)
    options = {"optimization_level": 3, "seed_transpiler": seed}
    effort = {"trials": 4} if searched else {"time_budget": 1e-9}
    result = generate(backend, **effort, **options).run(circuit)
    assert_right(result, circuit, backend.target)
    assert result.depth() <= transpile(circuit, backend, **options).depth()


@pytest.mark.parametrize("basis", BASES)
def test_every_way_of_handing_on_the_default_gives_the_same_operator(basis, monkeypatch):
    ways, stand_ins = [], _default._stand_ins

    def spy(routed, finished):
        ways[:] = stand_ins(routed, finished)
        return iter(ways)

    monkeypatch.setattr(_default, "_stand_ins", spy)
    moved = 0
    for seed in range(12):
        circuit, backend = with_swaps(5, seed), device(SHAPES[seed % 3], seed, basis_gates=basis)
        manager = generate(backend, time_budget=1e-9, optimization_level=3, seed_transpiler=seed)
        ways.clear()
        manager.run(circuit)
        moved += len(ways) > 1
        later = PassManager(
            [s.to_flow_controller() for s in (manager.routing, manager.translation)]
        )
        for way in ways:
            stages = later.to_flow_controller(), manager.optimization.to_flow_controller()
            assert_right(way.circuit_after(*stages), circuit, backend.target)
    assert moved


@pytest.mark.parametrize("seed", [5, 7])
def test_a_default_that_nothing_beats_keeps_its_depth_and_its_success(seed):
    # With these seeds the later stages deepen the circuit once it lies where level 3 moves it.
    target, circuit = FakeFez().target, random_cx(20, 5, seed).measure_all(inplace=False)
    options = {"optimization_level": 3, "seed_transpiler": seed}
    default = transpile(circuit, target=target, **options)
    result = generate(target, time_budget=1e-9, **options).run(circuit)
    assert result.depth() <= default.depth()
    assert log_success(result, target) >= log_success(default, target) - 1e-9


@pytest.mark.parametrize(("level", "router"), [*((level, None) for level in LEVELS), (2, "sabre")])
@pytest.mark.parametrize(
    ("width", "busy"), [(7, [0, 1, 2, 3]), (7, [0, 2, 4, 6]), (5, [1, 2, 3, 4]), (7, [6, 5, 1])]
)
def test_idle_qubits_may_lie_on_another_island(width, busy, level, router):
    backend = device([(0, 1), (1, 2), (2, 3), (4, 5), (5, 6)])
    circuit = QuantumCircuit(width).compose(tangled(len(busy)), busy)
    if width == 5:
        circuit.barrier()
    options = {"optimization_level": level, "seed_transpiler": 1, "routing_method": router}
    result = generate(backend, trials=8, finalists=2, **options).run(circuit)
    assert_same_operator(result, circuit)
    assert_runs_on(result, backend.target)
    assert "id" not in result.count_ops()


@pytest.mark.parametrize("router", [None, "sabre"])
def test_a_perfect_embedding_is_routed_round_a_dead_coupler(router):
    target, circuit = device(list(CouplingMap.from_grid(2, 3))).target, QuantumCircuit(6)
    for qubits in [(1, 4), (4, 1)]:
        target.update_instruction_properties("cx", qubits, InstructionProperties(error=1))
    for angle, edge in zip(np.linspace(0.1, 1, 7), grid(2, 3), strict=True):
        circuit.rzz(angle, *edge)
    options = {"objective": "error", "seed_transpiler": 1, "routing_method": router}
    result = generate(target, **options).run(circuit)
    assert not dead_couplers(result, target)
    assert_same_operator(result, circuit)


def test_a_wide_grid_avoids_the_dead_couplers_of_a_square_lattice():
    backend, circuit = FakeMiami(), QuantumCircuit(100)
    for edge in grid(10, 10):
        circuit.rzz(0.3, *edge)
    result = transpile(circuit, backend, layout_method="best_of_n_error", seed_transpiler=1)
    assert not dead_couplers(result, backend.target)


def test_trials_leave_the_qubits_that_dead_couplers_cut_off_though_the_default_uses_them():
    target, circuit = FakeFez().target, random_cx(140, 2, seed=1)
    options = {"optimization_level": 1, "seed_transpiler": 1}
    # Qubits 32 and 80 have no live coupler.
    default = transpile(circuit, target=target, **options)
    assert {32, 80} & {*default.layout.initial_index_layout(filter_ancillas=True)}
    result = generate(target, trials=18, **options).run(circuit)
    assert not dead_couplers(result, target)
    assert_runs_on(result, target)
