"""Swap networks and the line QFT: right for any circuit, and as shallow as the textbook's."""

import itertools
from functools import partial

import numpy as np
import pytest
import rustworkx
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PhaseGate, UnitaryGate, phase_estimation
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full, synth_qft_line
from qiskit.transpiler import CouplingMap, PassManager, Target, passes
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_de_mitigation.transpiler import BestOfNLayout, _search
from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager as generate
from qiskit_de_mitigation.transpiler._blocks import _builder
from qiskit_de_mitigation.transpiler._blocks._distances import distances
from qiskit_de_mitigation.transpiler._device import Device
from qiskit_de_mitigation.transpiler._lines import _candidates
from qiskit_de_mitigation.transpiler._lines._paths import best_line

from .circuits import all_pairs, line_qaoa, qaoa, random_cx
from .oracles import assert_same_clifford, dead_couplers, unrouted, with_opaque_fences
from .tools import assert_runs_on, last_trial_wins, on_best_line, trials_of

FEZ = FakeFez().target
SEEDS = st.integers(0, 10**6)


def constructed(circuit, device, **options):
    """Return the constructed trial with nothing done to it but routing, if there is one."""
    found = []

    def spy(*arguments):
        found.extend(_candidates.line_routings(*arguments))
        return found

    manager = PassManager(
        BestOfNLayout(device, trials=1, objective=last_trial_wins(), seed=1, **options)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_search, "line_routings", spy)
        patch.setattr(_candidates, "_MOST_GATES", 100)
        routed = manager.run(circuit)
    if not found:
        return None
    assert trials_of(manager)[1].chosen
    coupling = device.build_coupling_map() if isinstance(device, Target) else device
    for instruction in routed.data:
        if len(instruction.qubits) == 2 and instruction.name != "barrier":
            assert coupling.distance(*(routed.find_bit(q).index for q in instruction.qubits)) == 1
    return routed


def qft(width, **options):
    return synth_qft_full(width, do_swaps=False, **options)


def shuffled(circuit, rng):
    return circuit.copy_empty_like().compose(circuit, rng.permutation(circuit.num_qubits).tolist())


def near_miss(circuit, rng, intruders):
    """Insert, drop, repeat or exchange a few instructions."""
    data = list(circuit.data)
    for kind in rng.integers(6, size=rng.integers(1, 4)):
        here, there = rng.integers(len(data), size=2)
        if kind == 0:
            del data[here]
        elif kind == 1:
            data.insert(here, data[there])
        elif kind == 2:
            data[here], data[there] = data[there], data[here]
        else:
            extra = circuit.copy_empty_like()
            intruders[rng.integers(len(intruders))](extra, *rng.permutation(extra.qubits)[:2])
            data.insert(here, extra.data[0])
    changed = circuit.copy_empty_like()
    for instruction in data:
        changed.append(instruction)
    return changed


CLIFFORD_INTRUDERS = [
    lambda c, a, b: c.h(a),
    lambda c, a, b: c.x(a),
    lambda c, a, b: c.cx(a, b),
    lambda c, a, b: c.barrier(a, b),
]
INTRUDERS = [
    *CLIFFORD_INTRUDERS,
    lambda c, a, b: c.rx(1e-6, a),
    lambda c, a, b: c.rxx(0.3, a, b),
    lambda c, a, b: c.reset(a),
    lambda c, a, b: c.measure(a, 0),
]
PATTERNS = {
    "QAOA": qaoa(all_pairs(5), layers=2),
    "QFT": qft(6),
    "inverse QFT": qft(5, inverse=True),
    "approximate QFT": qft(6, approximation_degree=2),
    "QFT on some qubits": random_cx(6, 2, 1).compose(qft(5)).compose(random_cx(6, 2, 2)),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_patterns_and_their_near_misses_keep_their_operator(name):
    built = 0
    for seed in range(12):
        rng, pattern = np.random.default_rng(seed), PATTERNS[name]
        circuit = QuantumCircuit(pattern.num_qubits, 1).compose(shuffled(pattern, rng))
        circuit = near_miss(circuit, rng, INTRUDERS) if seed else circuit
        if routed := constructed(circuit, CouplingMap.from_ring(7)):
            built += 1
            result = with_opaque_fences(unrouted(routed, circuit.num_qubits))
            assert np.allclose(result, with_opaque_fences(circuit), atol=1e-10)
    assert built >= 9


def clifford_qft(width, reach):
    circuit = QuantumCircuit(width)
    for first in range(width):
        circuit.h(first)
        for second in range(first + 1, min(first + reach + 1, width)):
            circuit.cz(first, second)
    return circuit


def clifford_qaoa(width, density):
    rng, circuit = np.random.default_rng(1), QuantumCircuit(width)
    for _ in range(2):
        circuit.sx(circuit.qubits)
        circuit.cz(*rng.permutation(all_pairs(width))[: int(density * width**2 / 2)].T.tolist())
    return circuit


@pytest.mark.parametrize("miss", [False, True])
@pytest.mark.parametrize(
    "pattern",
    [
        clifford_qft(30, 30),
        clifford_qft(30, 6).inverse(),
        clifford_qaoa(22, 0.6),
        random_cx(30, 2, 1).compose(clifford_qft(20, 20)).compose(random_cx(30, 2, 2)),
    ],
)
def test_wide_networks_keep_their_tableau(pattern, miss):
    rng = np.random.default_rng(1)
    circuit = shuffled(near_miss(pattern, rng, CLIFFORD_INTRUDERS) if miss else pattern, rng)
    # With basis gates, each CZ is fused with its swap.
    lattice = CouplingMap.from_heavy_hex(5)
    target = Target.from_configuration(["cx", "rz", "sx"], lattice.size(), lattice)
    assert_same_clifford(constructed(circuit, target), circuit)


def test_a_wide_phase_estimation_reads_its_phase():
    bits, value = 20, 0b10110011100011110101
    circuit = QuantumCircuit(bits + 1, bits)
    circuit.x(bits)
    circuit.h(range(bits))
    for bit in range(bits):
        circuit.cp(2 * np.pi * (value * 2**bit % 2**bits) / 2**bits, bit, bits)
    circuit.compose(synth_qft_full(bits, inverse=True), inplace=True)
    circuit.measure(range(bits), range(bits))
    line = {"coupling_map": CouplingMap.from_line(bits + 1), "basis_gates": ["cx", "u"]}
    manager = generate(trials=1, objective=last_trial_wins(), seed_transpiler=1, **line)
    result = manager.run(circuit)
    assert result.depth() < 7 * 2 * bits
    counts = AerSimulator(method="matrix_product_state").run(result, shots=4).result().get_counts()
    assert counts == {f"{value:020b}": 4}


@pytest.mark.parametrize("basis", [["cz", "rz", "sx", "x"], ["cx", "u"]])
@pytest.mark.parametrize("seed", range(5))
def test_a_fused_swap_is_exact_whatever_the_block(basis, seed, monkeypatch):
    fusions, fuse = [], _builder.fused_with_swap
    monkeypatch.setattr(
        _builder, "fused_with_swap", lambda *a: fusions.append(fuse(*a)) or fusions[-1]
    )
    rng, angle, circuit = np.random.default_rng(seed), Parameter("angle"), QuantumCircuit(6)
    diagonal = UnitaryGate(np.diag(np.exp(1j * rng.uniform(-4, 4, 4))))
    blocks = [
        lambda a, b: circuit.rzz(angle, a, b),
        lambda a, b: circuit.cp(2 * angle, a, b),
        lambda a, b: circuit.cp(angle, a, b, ctrl_state=0),
        lambda a, b: circuit.cp(0.9, a, b, ctrl_state=0),
        lambda a, b: circuit.crz(5.0, a, b),
        lambda a, b: circuit.cz(a, b),
        lambda a, b: circuit.cz(a, b, ctrl_state=0),
        lambda a, b: circuit.cx(a, b, ctrl_state=0),
        lambda a, b: (circuit.ch(b, a), circuit.cx(a, b)),
        lambda a, b: circuit.append(diagonal, [a, b]),
        lambda a, b: (circuit.cx(a, b), circuit.rz(0.7, b), circuit.t(a), circuit.cx(a, b)),
        lambda a, b: (circuit.cx(a, b), circuit.rz(angle, b), circuit.cx(a, b)),
        lambda a, b: (circuit.rzz(0.4, a, b), circuit.rx(1e-7, a), circuit.rzz(0.3, a, b)),
    ]
    circuit.rx(angle, circuit.qubits)
    for index, pair in enumerate(rng.permutation(all_pairs(6))):
        blocks[index % len(blocks)](*rng.permutation(pair).tolist())
    target = Target.from_configuration(basis, 6, CouplingMap.from_line(6))
    routed = constructed(circuit, target).assign_parameters([0.6])
    assert any(fusions)
    expected = Operator(circuit.assign_parameters([0.6]))
    assert np.allclose(Operator.from_circuit(routed), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("circuit", "construction"),
    [
        (qaoa(np.random.default_rng(1).permutation(all_pairs(20)).tolist(), 2), line_qaoa(20, 2)),
        (shuffled(synth_qft_full(20), np.random.default_rng(1)), synth_qft_line(20)),
        (synth_qft_full(20, inverse=True), synth_qft_line(20).inverse()),
    ],
)
@pytest.mark.xfail(
    not hasattr(passes, "TwoQubitPeepholeOptimization"),
    reason="On Qiskit 2.3 two layers of QAOA come out 7% deeper than the construction.",
)
def test_the_plugin_is_as_shallow_as_the_textbook(circuit, construction):
    options = {"optimization_level": 3, "seed_transpiler": 1, "layout_method": "best_of_n"}
    result = transpile(circuit, target=FEZ, **options)
    assert_runs_on(result, FEZ)
    assert not dead_couplers(result, FEZ)
    assert result.depth() <= 1.05 * on_best_line(construction, FEZ).depth()


def two_qubit_layers(routed):
    """The depth, where gates in a row on one pair count once."""
    ends, partners = {}, {}
    for first, second in (i.qubits for i in routed.data if len(i.qubits) == 2):
        if partners.get(first) != second or partners.get(second) != first:
            ends[first] = ends[second] = max(ends.get(first, 0), ends.get(second, 0)) + 1
        partners[first], partners[second] = second, first
    return max(ends.values())


@pytest.mark.parametrize(
    ("circuit", "layers"),
    [
        (qaoa(all_pairs(12), angle=Parameter("angle")), 12),
        (qaoa(all_pairs(11), layers=3), 3 * 11 + 2),
        (qaoa([(0, leaf) for leaf in range(1, 12)]), 11),
        (qft(12), 2 * 12 - 3),
        (qft(12, approximation_degree=5, inverse=True), 2 * 12 - 3),
        (qft(6).tensor(qft(6)), 2 * 6 - 3),
        (
            transpile(phase_estimation(11, PhaseGate(1)), basis_gates=["cp", "h", "swap"]),
            2 * 12 - 3,
        ),
    ],
)
def test_each_shape_takes_its_known_number_of_layers(circuit, layers):
    assert two_qubit_layers(constructed(circuit, CouplingMap.from_line(12))) <= layers


@pytest.mark.skipif(
    not hasattr(passes, "TwoQubitPeepholeOptimization"),
    reason="Qiskit 2.3 finishes the line deeper, and its default for one seed is not beaten.",
)
def test_a_star_gains_on_every_seed():
    circuit = QuantumCircuit(40)
    circuit.h(circuit.qubits)
    circuit.cz(range(2, 40, 2), 0)
    circuit.h(circuit.qubits)
    circuit.measure_all()
    for seed in range(6):
        run = partial(transpile, circuit, target=FEZ, optimization_level=3, seed_transpiler=seed)
        assert run(layout_method="best_of_n").depth() < 0.85 * run().depth()


def test_an_initial_layout_along_a_line_is_used_as_it_is():
    circuit, coupling = qaoa(all_pairs(8)), CouplingMap.from_grid(3, 3)
    snake = [0, 1, 2, 5, 4, 3, 6, 7]
    routed = constructed(circuit, coupling, initial_layout=snake)
    assert routed.layout.initial_index_layout(filter_ancillas=True) == snake
    assert two_qubit_layers(routed) == 8
    assert constructed(circuit, coupling, initial_layout=list(range(8))) is None


def test_nothing_is_constructed_without_a_line_or_without_leave_to_reorder():
    star = CouplingMap([(0, leaf) for leaf in range(1, 6)] + [(leaf, 0) for leaf in range(1, 6)])
    assert constructed(qft(5), star) is None
    assert constructed(qft(5), CouplingMap.from_line(5), optimization_level=1) is None


def test_nothing_is_constructed_for_a_few_commuting_gates_among_many_others():
    circuit = qaoa(all_pairs(4))
    assert constructed(circuit, CouplingMap.from_line(4))
    for first in [0, 1, 2] * 20:
        circuit.h(circuit.qubits)
        circuit.cz(first, first + 1)
    assert constructed(circuit, CouplingMap.from_line(4)) is None


def test_a_network_is_scored_with_both_parities():
    manager = generate(FEZ, optimization_level=3, seed_transpiler=1)
    result = manager.run(synth_qft_full(9).measure_all(inplace=False))
    first, second = trials_of(manager)[1:3]
    assert first.estimate == second.estimate
    assert result.depth() <= min(first.score, second.score)
    # On Qiskit 2.3 both come out equally deep.
    assert first.score != second.score or not hasattr(passes, "TwoQubitPeepholeOptimization")


@settings(max_examples=10)
@given(st.integers(2, 100), SEEDS)
def test_a_line_is_a_path_of_live_couplers(size, seed):
    table = distances(Device(FEZ, FEZ.build_coupling_map()), (), 0.5, 0)
    line = best_line(size, table, 10, 1, np.random.default_rng(seed))
    assert len(set(line)) == len(line) == size
    assert all(FEZ["cz"][pair].error < 0.5 for pair in itertools.pairwise(line))


def test_a_long_line_is_chosen_with_more_care_where_more_gates_will_run():
    table = distances(Device(FEZ, FEZ.build_coupling_map()), (), 0.5, 0)

    def error(gates, seed):
        line = best_line(100, table, gates, 0, np.random.default_rng(seed))
        return sum(FEZ["cz"][pair].error for pair in itertools.pairwise(line)) if line else np.inf

    assert error(150, 0) < np.quantile([error(1, seed) for seed in range(9)], 0.25, method="lower")


def test_a_short_line_is_near_the_best_of_all():
    device = Device(FEZ, FEZ.build_coupling_map())

    def loss(line):
        return sum(device.gate_loss(tuple(sorted(pair))) for pair in itertools.pairwise(line))

    graph = FEZ.build_coupling_map().graph.to_undirected(multigraph=False)
    paths = rustworkx.all_pairs_all_simple_paths(graph, min_depth=16, cutoff=16)
    least = min(loss(path) for ends in paths.values() for some in ends.values() for path in some)
    line = best_line(16, distances(device, (), 0.5, 0), 10, 0, np.random.default_rng(1))
    assert loss(line) < 1.15 * least
