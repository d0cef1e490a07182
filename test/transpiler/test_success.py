"""Estimated success, against noisy simulation and the schedule; and where finalists are placed."""

import itertools

import numpy as np
import pytest
import rustworkx
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Statevector, random_unitary, state_fidelity
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeFez

from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager as generate
from qiskit_de_mitigation.transpiler._default import Default
from qiskit_de_mitigation.transpiler._device import Device
from qiskit_de_mitigation.transpiler._objectives import Quality, Usage, assess
from qiskit_de_mitigation.transpiler._placement import better_places

from .circuits import random_cx
from .oracles import log_gate_success, log_success
from .tools import GUADALUPE, assert_runs_on, device, tangled, trials_of

SEEDS = st.integers(0, 10**6)


def simulated_loss(result, backend):
    """−ln of the fidelity under Aer's model of the device, in which delays relax."""
    scheduled = transpile(
        result,
        backend,
        optimization_level=0,
        initial_layout=range(result.num_qubits),
        scheduling_method="alap",
    )
    used = sorted(result.layout.final_index_layout())
    ideal = QuantumCircuit(len(used))
    for instruction in result.data:
        qubits = [result.find_bit(qubit).index for qubit in instruction.qubits]
        ideal.append(instruction.operation, [used.index(qubit) for qubit in qubits])
    pruned = scheduled.copy_empty_like()
    for instruction in scheduled.data:
        if scheduled.find_bit(instruction.qubits[0]).index in used:
            pruned.append(instruction)
    pruned.save_density_matrix(used)
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    state = simulator.run(pruned).result().data()["density_matrix"]
    return -np.log(state_fidelity(state, Statevector(ideal), validate=False))


@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_follows_noisy_simulation_and_gate_errors_alone_do_not(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    for first in [0, 2, 3, *rng.integers(4, size=7).tolist()]:
        circuit.unitary(random_unitary(4, seed=rng), [first, first + 1])
        circuit.barrier()
    result = transpile(circuit, GUADALUPE, initial_layout=[0, 1, 2, 3, 5], seed_transpiler=1)
    truth, quality = simulated_loss(result, GUADALUPE), assess(result, "error", GUADALUPE.target)
    # Reported errors are averages over unentangled states, and entangled ones lose a little more.
    assert 0.7 * truth < quality.loss < 1.1 * truth
    assert quality.loss - quality.idle_loss < 0.6 * truth


@given(SEEDS, st.booleans())
def test_duration_and_success_are_those_of_the_schedule(seed, measured):
    circuit = tangled(5, seed, gates=8)
    circuit.reset(1)
    circuit.barrier(0, 1)
    circuit.compose(tangled(5, seed + 1, gates=4), inplace=True)
    if measured:
        circuit.measure_all()
    result = transpile(circuit, GUADALUPE, optimization_level=0, seed_transpiler=seed)
    quality = assess(result, "duration", GUADALUPE.target)
    assert quality.score == pytest.approx(result.estimate_duration(GUADALUPE.target), rel=1e-6)
    assert quality.loss == pytest.approx(-log_success(result, GUADALUPE.target))
    gates_alone = -log_gate_success(result, GUADALUPE.target)
    assert quality.loss - quality.idle_loss == pytest.approx(gates_alone)


@pytest.mark.parametrize(("length", "unit"), [(40, "us"), (180_000, "dt")])
def test_a_delay_is_a_wait(length, unit):
    circuit, target = QuantumCircuit(1), GUADALUPE.target
    circuit.rz(1, 0)
    circuit.delay(length, 0, unit)
    quality, qubit = assess(circuit, "duration", target), target.qubit_properties[0]
    assert quality.score == pytest.approx(40e-6)
    fidelity = (
        1 / 2 + np.exp(-40e-6 / qubit.t1) / 6 + np.exp(-40e-6 / min(qubit.t2, 2 * qubit.t1)) / 3
    )
    assert quality.loss == pytest.approx(-np.log(fidelity))


@given(
    st.sampled_from([[(0, 1), (1, 2)], [(0, 1), (1, 4), (4, 3), (0, 3)], [(0, 1), (4, 5)]]), SEEDS
)
def test_a_small_shape_gets_the_best_place_of_all(couplers, seed):
    rng, backend = np.random.default_rng(seed), device(list(CouplingMap.from_grid(2, 3)), seed)
    chip, qubits = (
        Device(backend.target, backend.coupling_map),
        sorted({*np.ravel(couplers).tolist()}),
    )
    uses = {tuple(sorted(coupler)): int(rng.integers(1, 9)) for coupler in couplers}
    usage = Usage(uses, {}, dict.fromkeys(qubits, 1), {q: rng.uniform(0, 3e-5) for q in qubits})

    def cost(places):
        moved = [(tuple(sorted((places[a], places[b]))), n) for (a, b), n in uses.items()]
        resting = (
            chip.readout[places[q]] + usage.idle[q] * chip.idle_rate[places[q]] for q in qubits
        )
        return sum(n * chip.couplers.get(coupler, np.inf) for coupler, n in moved) + sum(resting)

    everywhere = [
        dict(zip(qubits, p, strict=True)) for p in itertools.permutations(range(6), len(qubits))
    ]
    found = better_places(usage, chip, "error") or {qubit: qubit for qubit in qubits}
    assert cost(found) == pytest.approx(min(map(cost, everywhere)))


def test_a_loop_with_tails_gets_the_best_place_on_a_large_device():
    backend = FakeBrisbane()
    chip = Device(backend.target, backend.coupling_map)
    lattice = backend.coupling_map.graph.to_undirected(multigraph=False)
    # Two rows of twelve qubits, and the three bridges between them.
    qubits = [*range(18, 30), 33, 34, 35, *range(37, 49)]
    shape = lattice.subgraph(qubits)
    couplers = [tuple(sorted(qubits[end] for end in edge)) for edge in shape.edge_list()]

    def cost(places):
        return sum(chip.couplers[tuple(sorted((places[a], places[b])))] for a, b in couplers)

    everywhere = [
        {qubits[own]: place for place, own in found.items()}
        for found in rustworkx.vf2_mapping(lattice, shape, subgraph=True, induced=False)
    ]
    found = better_places(Usage(dict.fromkeys(couplers, 1), {}, {}, {}), chip, "depth")
    assert cost(found) == pytest.approx(min(map(cost, everywhere)))


def uniform_line(width, t2):
    target = Target.from_configuration(
        ["cx", "rz", "sx", "measure"], width, CouplingMap.from_line(width)
    )
    target.qubit_properties = [QubitProperties(t1=1e-3, t2=each) for each in t2]
    for pair in target["cx"]:
        target.update_instruction_properties("cx", pair, InstructionProperties(1e-7, 1e-3))
    return target


def test_finalists_move_away_from_qubits_that_dephase():
    for good in (range(5), range(15, 20)):
        target = uniform_line(20, [1e-3 if qubit in good else 1e-5 for qubit in range(20)])
        result = generate(target, trials=4, objective="error", seed_transpiler=1).run(tangled(5))
        assert sorted(result.layout.final_index_layout()) == list(good)


def test_the_duration_objective_moves_to_fast_couplers():
    target = uniform_line(20, [1e-3] * 20)
    for pair in target["cx"]:
        seconds = 1e-7 if min(pair) >= 12 and max(pair) <= 16 else 3e-7
        target.update_instruction_properties("cx", pair, InstructionProperties(seconds, 1e-3))
    result = generate(target, trials=4, objective="duration", seed_transpiler=1).run(tangled(5))
    assert sorted(result.layout.final_index_layout()) == [12, 13, 14, 15, 16]


@pytest.mark.parametrize(
    ("depth", "gate_loss", "idle_loss", "wins"),
    [
        (100, 1.0, 1.0, False),
        (100, 1.01, 1.0, False),
        (100, 1.01, 0.5, False),
        (100, 0.99, 1.0, True),
        (99, 1.005, 1.0, True),
        (99, 1.03, 1.0, False),
        (60, 1.04, 1.0, True),
        (60, 1.06, 1.0, False),
        (60, 1.04, 0.6, True),
        (60, 1.3, 0.6, False),
        (60, 0.6, 1.6, False),
        (101, 0.1, 0.1, False),
    ],
)
def test_a_winner_gives_up_no_more_success_than_it_gains(depth, gate_loss, idle_loss, wins):
    def quality(depth, gates, idle):
        return Quality(depth, depth, 0, gates + idle, idle, frozenset(), Usage({}, {}, {}, {}))

    own = quality(100, 1.0, 1.0)
    default = Default(None, None, own, "depth", (), frozenset(), True)
    assert default.prefers(quality(depth, gate_loss, idle_loss), own) == wins


@pytest.mark.parametrize("seed", range(2))
def test_a_result_is_shallower_than_the_default_or_no_likelier_to_fail(seed):
    target, circuit = FakeFez().target, random_cx(20, 5, seed).measure_all(inplace=False)
    options = {"target": target, "optimization_level": 3, "seed_transpiler": seed}
    default = transpile(circuit, **options)
    result = transpile(circuit, layout_method="best_of_n", **options)
    gain = 1 - result.depth() / default.depth()
    assert gain >= 0
    for success in (log_success, log_gate_success):
        assert success(default, target) - success(result, target) <= min(gain, 0.052) + 1e-9


def test_a_qubit_that_the_target_leaves_out_does_not_pass_for_a_flawless_one():
    whole, target = device(list(CouplingMap.from_line(7))).target, Target(num_qubits=8)
    for name in whole.operation_names:
        target.add_instruction(whole.operation_from_name(name), dict(whole[name]))
    circuit = QuantumCircuit(6).compose(tangled(5)).measure_all(inplace=False)
    manager = generate(target, trials=8, objective="error", seed_transpiler=1)
    assert_runs_on(manager.run(circuit), target)
    assert any(trial.score for trial in trials_of(manager)[1:])
