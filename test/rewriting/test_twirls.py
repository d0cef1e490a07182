import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, RXGate, RZGate, SXGate, efficient_su2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import Target
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation.rewriting._bounded import bound_angles
from qiskit_de_mitigation.rewriting._skeleton import NoTwinsError
from qiskit_de_mitigation.rewriting._template import Template
from qiskit_de_mitigation.rewriting._twins import choose_twins
from qiskit_de_mitigation.rewriting._twirls import Twirling, add_twirls, twin_pubs

from ..benchmarks.workloads import estimation, trotter
from ..device import on_line
from .circuits import CLIFFORDS, ROTATIONS, circuits, distribution, original_of, random_circuit

NATIVE = ["rz", "sx", "x", "cz", "ecr", "cx"]
PACING = ["delay", "measure", "reset"]
BASES = [None, ["rz", "sx", "x"], ["u3"], ["p", "h"], ["rz", "rx"], ["u1", "ry", "x"], ["r", "rz"]]


def target_of(names):
    return names if isinstance(names, Target) else Target.from_configuration(names, 5)


def twirled(pub, twirling, shots, rng, factor=1):
    """The first fold of a noise factor, or the circuit itself."""
    template = Template.from_pub(SamplerPub.coerce(pub), shots)
    return add_twirls(template, twirling, twirling.folds([1, factor]), 128, rng)[0]


def rewritten(pub, shots=4, native=None, keep_timing=False, factor=1, bounded=()):
    target = native and target_of(native)
    twirling = Twirling.of(original_of(pub), target, keep_timing, frozenset(bounded))
    part = twirled(pub, twirling, shots, np.random.default_rng(0), factor)
    return part if part.rows.axes else part.with_one_row()


def rows_of(pub, shots=4, **options):
    rows = rewritten(pub, shots, **options)
    return [rows.circuit.assign_parameters(values) for values in rows.values]


@settings(max_examples=25)
@pytest.mark.parametrize(
    "names",
    [NATIVE, NATIVE + PACING, CLIFFORDS + ROTATIONS, CLIFFORDS + ROTATIONS + PACING * 3],
    ids=["native", "native with pacing", "any", "any with pacing"],
)
@given(
    data=st.data(),
    native=st.sampled_from(BASES),
    keep_timing=st.booleans(),
    factor=st.sampled_from([1, 1, 2, 3]),
    bounded=st.sampled_from([(), ("rzz", "rxx", "ryy", "rzx")]),
)
def test_every_row_has_the_circuits_distribution(names, data, native, keep_timing, factor, bounded):
    circuit = data.draw(circuits([*names, "barrier"]))
    expected = distribution(circuit)
    for row in rows_of(
        circuit, 4, native=native, keep_timing=keep_timing, factor=factor, bounded=bounded
    ):
        assert distribution(row) == pytest.approx(expected, abs=1e-9)
        if native:
            assert set(row.count_ops()) <= {*native, *circuit.count_ops(), "barrier"}


@settings(max_examples=15)
@given(
    circuit=circuits([*NATIVE, "rzz", "reset"]),
    keep_timing=st.booleans(),
    bounded=st.sampled_from([(), ("rzz",)]),
    pulsed=st.sampled_from([4, 5, 5]),
)
def test_flipped_starts_start_one_qubit_after_another_at_1(circuit, keep_timing, bounded, pulsed):
    whole = circuit.copy_empty_like()
    whole.rx(0.3, range(pulsed))
    whole.cz(0, 1)
    whole.rx(0.3, range(pulsed))
    for item in circuit.data:
        whole.append(item)
        if item.name == "reset":
            whole.rx(0.3, item.qubits)
    twirling = Twirling.of(original_of(whole), None, keep_timing, frozenset(bounded))
    template, folds = Template.from_pub(SamplerPub.coerce(whole), 16_384), twirling.folds([1, 3])
    parts = add_twirls(template, twirling, folds, 256, np.random.default_rng(0), has_twins=True)
    flipped = [each for each in parts if each.rows.flips_starts]
    # No frame can flip a qubit that has no pulse.
    assert len(flipped) == (pulsed == 5)
    for part, row in itertools.product(flipped, [0, 1, 2, 3, 4, 5, 17]):
        expected, qubit = whole.copy_empty_like(), whole.qubits[row % 16 : row % 16 + 1]
        for each in qubit:
            expected.x(each)
        for item in whole.data:
            expected.append(item)
            if item.name == "reset" and list(item.qubits) == qubit:
                expected.x(qubit)
        found = distribution(part.circuit.assign_parameters(part.values[row]))
        assert found == pytest.approx(distribution(expected), abs=1e-9)


@settings(max_examples=15)
@given(circuit=circuits(["rx", "ry", "cx", "cz", "rzz"]))
def test_a_twins_parity_starts_on_the_qubits_whose_flip_reverses_it(circuit):
    original = original_of(circuit)
    twins = choose_twins(original, 2, np.random.default_rng(0))
    template = Twirling(original).circuit()
    used = list(dict.fromkeys(qubit for item in circuit.data for qubit in item.qubits))
    states = np.arange(32)[:, None] >> np.arange(5) & 1
    for angles, ideal, starts in zip(twins.angles, twins.ideals, twins.starts, strict=True):
        twin = template.circuit.assign_parameters(template.rows(angles, 1, None)[0])
        for qubit, on_it in zip(used, (ideal.masks @ starts % 2).T, strict=True):
            flipped = twin.copy_empty_like()
            flipped.x(qubit)
            odd = distribution(flipped.compose(twin)) @ (states @ ideal.masks.T % 2)
            assert odd == pytest.approx(ideal.odd ^ on_it, abs=1e-9)


def with_faults(template, values, gate, angle):
    """Each row's probabilities on three qubits, with ZZ and detuning after every such gate."""
    z = 1 - 2 * (np.arange(8)[:, None] >> np.arange(3) & 1)
    fault = np.exp(-0.5j * angle * (z.sum(axis=1) + z[:, 1] * (z[:, 0] + z[:, 2])))
    columns = dict(zip(template.parameters, np.transpose(values), strict=True))
    states = np.tile(np.eye(8, dtype=complex)[0], (len(values), 1))
    for item in template.data:
        qubits = [template.find_bit(qubit).index for qubit in item.qubits]
        if item.is_parameterized():
            assert item.name == "rz"
            states = states * np.exp(-0.5j * np.outer(columns[item.params[0]], z[:, qubits[0]]))
        elif item.name not in ("measure", "barrier"):
            states = states @ Operator(np.eye(8)).compose(item.operation, qubits).data.T
        if item.name == gate:
            states = states * fault
    return np.abs(states) ** 2


@pytest.mark.parametrize("keep_timing", [False, True])
@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
def test_coherent_errors_become_pauli_errors(gate, keep_timing):
    """Under a twirl, errors of +ε and -ε have the same mean effect. Without it they do not."""
    circuit = on_line(trotter(3, 2, heisenberg=True).measure_all(inplace=False), gate)
    original, rng = original_of(circuit), np.random.default_rng(0)
    twirling = Twirling.of(original, None, keep_timing)
    draws = [twirled(circuit, twirling, 128, rng) for _ in range(64)]

    def odd_part(*rows):
        return with_faults(*rows, gate, 0.01) - with_faults(*rows, gate, -0.01)

    by_row = odd_part(draws[0].circuit, np.concatenate([each.values for each in draws]))
    mean = np.abs(by_row.mean(axis=0))
    assert mean.max() < np.abs(odd_part(circuit, [[]])).max() / 4
    assert (mean <= 4 * by_row.std(axis=0) / np.sqrt(len(by_row)) + 1e-12).all()


def test_each_qubit_has_an_independent_frame_in_each_layer_of_a_fold():
    """So ±ε on every layer adds up as a random walk does, and three times the layers triple it."""
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.cz(0, 1)
    for _ in range(4):
        circuit.cz(1, 2)
    circuit.cz(0, 1)
    circuit.h([0, 1, 2])
    isa = transpile(circuit.measure_all(inplace=False), basis_gates=NATIVE, optimization_level=0)
    twirling, rng = Twirling.of(original_of(isa), None), np.random.default_rng(0)
    for factor in 1, 3:
        draws = [twirled(isa, twirling, 256, rng, factor) for _ in range(16)]
        values = np.concatenate([each.values for each in draws])
        lost = 1 - with_faults(draws[0].circuit, values, "cz", 0.01)[:, 0].mean()
        # Five terms of Z and ZZ in each of six layers each lose (0.01 / 2)².
        assert lost == pytest.approx(factor * 6 * 5 * 0.005**2, rel=0.12)


def rounds(together):
    """Qubits 0 and 2 are reset, and then measured at the same time or while the other has gates."""
    circuit = QuantumCircuit(4, 4)
    circuit.reset(range(4))
    circuit.sx(range(4))
    circuit.cz([0, 2], [1, 3])
    circuit.measure(0, 0)
    if not together:
        circuit.cz([0, 0], [1, 1])
    circuit.measure(2, 1)
    circuit.cz([0, 2], [1, 3])
    circuit.measure([1, 3], [2, 3])
    return circuit


@pytest.mark.parametrize("together", [True, False])
def test_layers_never_make_one_measurement_wait_for_another(together):
    def slow_depth(circuit):
        return circuit.depth(lambda item: item.name in ("measure", "reset"))

    layered = rewritten(rounds(together)).circuit
    assert "barrier" in layered.count_ops()
    assert slow_depth(layered) == slow_depth(rounds(together))


def test_two_writes_to_one_bit_keep_their_order():
    circuit = QuantumCircuit(3, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.measure(1, 0)
    circuit.cz(1, 2)
    circuit.reset(0)
    (row,) = rows_of(circuit, 1)
    assert distribution(row) == pytest.approx([1, 0])


def test_rows_of_a_circuit_without_measurements_differ_from_it_by_a_pauli():
    circuit = on_line(trotter(3, 2, heisenberg=True), "ecr")
    frames = [Operator(row) @ Operator(circuit).adjoint() for row in rows_of(circuit, 8)]
    paulis = [SparsePauliOp.from_operator(frame, atol=1e-6).paulis for frame in frames]
    assert {len(each) for each in paulis} == {1}
    assert len({str(each) for each in paulis}) > 4


@pytest.mark.parametrize("seed", range(3))
def test_aer_runs_the_rows_of_every_gate_as_they_are_meant(seed):
    """Its sampler binds values by its own rules, and silently ignores some."""
    aer_lacks = {"dcx", "iswap"}
    names = np.random.default_rng(seed).permutation(sorted({*ROTATIONS, *CLIFFORDS} - aer_lacks))
    for part in np.split(names, 4):
        circuit = random_circuit(["h", "ry", "ry", "cx", *part, "rx", "rx"], seed)
        rows = rewritten(circuit, 8)
        found = AerSampler(seed=1).run([(rows.circuit, rows.values, 500)]).result()[0].data.c
        shares = np.bincount(found.array.ravel(), minlength=32) / 4000
        assert shares == pytest.approx(distribution(circuit), abs=0.035)


def test_added_gates_are_those_that_every_used_qubit_has():
    circuit = on_line(estimation(2, 0.3).measure_all(inplace=False))
    circuit = transpile(circuit, basis_gates=["rz", "rx", "cz"], optimization_level=0)
    assert "sx" in rewritten(circuit, native=["rz", "rx", "sx", "cz"]).circuit.count_ops()
    target = target_of(["rz", "rx", "cz"])
    target.add_instruction(SXGate(), {(0,): None})
    assert "sx" not in rewritten(circuit, native=target).circuit.count_ops()


@settings(max_examples=15)
@given(circuits(["r", "r", "cz", "measure", "reset"]), st.sampled_from([1, 3]), st.booleans())
def test_phased_pulses_are_twirled_in_their_own_range_without_rz(circuit, factor, keep_timing):
    for row in rows_of(circuit, 4, native=["r", "cz"], factor=factor, keep_timing=keep_timing):
        assert distribution(row) == pytest.approx(distribution(circuit), abs=1e-9)
        assert "rz" not in row.count_ops()
        angles = np.reshape([item.params for item in row.get_instructions("r")], (-1, 2))
        assert ((angles >= 0) & (angles <= [np.pi, 2 * np.pi])).all()


def test_a_bounded_rzz_stays_in_range_in_every_fold_and_twin():
    circuit = QuantumCircuit(3)
    for angle in 0.3, 1.4, 1.5:
        circuit.rzz(angle, 0, 1)
        circuit.rzz(angle, 0, 1)
        circuit.rzz(angle, 1, 2)
        circuit.rx(0.4, 1)
    circuit.measure_all()
    original, rng = original_of(circuit), np.random.default_rng(0)
    twirling = Twirling.of(original, None, bounded=frozenset({"rzz"}))
    folds, twins = twirling.folds([1, 2, 3]), choose_twins(original, 4, rng)
    parts = add_twirls(Template.from_pub(SamplerPub.coerce(circuit), 8), twirling, folds, 8, rng)
    pubs = [each.pub for each in parts] + [p for p, _ in twin_pubs(twirling, folds, twins, 8, rng)]
    rows = [row for pub in pubs for row in pub.parameter_values.bind_all(pub.circuit).ravel()]
    angles = np.array([item.params for row in rows for item in row.get_instructions("rzz")])
    assert angles.min() > 0
    assert angles.max() <= np.pi / 2


@pytest.mark.parametrize("factor", [1, 1.5, 2, 2.5, 3, 5])
@pytest.mark.parametrize("angle", [0, 0.3, -1.2, np.pi / 2])
def test_repeats_cancel_an_error_that_is_linear_in_a_bounded_angle(angle, factor):
    """A neighbour in 0 turns a qubit twice, and ⟨Z⟩ is the sine of what it turned too far."""
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.rzz(angle, 0, 1)
    circuit.rzz(angle, 0, 1)
    circuit.rz(-2 * angle, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    twirling = Twirling.of(original_of(circuit), None, bounded=frozenset({"rzz"}))
    folds, rng = twirling.folds(sorted({1, factor})), np.random.default_rng(0)
    template = Template.from_pub(SamplerPub.coerce(circuit), 2**16)
    seen = []
    for fold, part in zip(folds, add_twirls(template, twirling, folds, 2**14, rng), strict=True):
        if fold.factor == factor:
            pub = part.pub
            seen.append(mean_z(pub, lambda turn: turn + 0.01 + 0.02 * turn))
    left = max(2 - factor, 0) * np.sign(angle) * (abs(angle) < 1.5)
    assert np.mean(seen) == pytest.approx(2 * left * (0.01 + 0.02 * abs(angle)), abs=0.002)


@pytest.mark.parametrize(("factor", "runs"), [(2, 3), (3, 3), (5, 5), (7, 7)])
def test_repeats_of_a_bounded_gate_do_not_enlarge_its_error_in_any_row(factor, runs):
    values, rng = np.full((200, runs), 0.3), np.random.default_rng(0)
    _, is_negative = bound_angles(values, [range(runs)], factor, rng)
    assert set(np.abs((1 - 2 * is_negative).sum(axis=1))) == {1}


def mean_z(pub, over_rotate):
    """⟨Z⟩ of qubit 0 of two, over a pub's rows, with each rzz's angle changed."""
    values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
    columns = dict(zip(pub.circuit.parameters, values.T, strict=True))
    states = np.tile([1, 0, 0, 0j], (pub.size, 1))
    for item in pub.circuit.data:
        on = [pub.circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name in ("rz", "rzz"):
            turns = columns[item.params[0]]
            signs = np.prod([1 - 2 * (np.arange(4) >> qubit & 1) for qubit in on], axis=0)
            states *= np.exp(-0.5j * np.outer(over_rotate(turns) if on[1:] else turns, signs))
        elif item.is_standard_gate():
            states = states @ Operator(np.eye(4)).compose(item.operation, on).data.T
    return (np.square(np.abs(states)) @ [1, -1, 1, -1]).mean()


@pytest.mark.parametrize("bounded", [False, True])
def test_a_rotation_of_limited_angle_is_not_twirled(bounded):
    target = Target(num_qubits=2)
    for gate in RZGate(Parameter("a")), SXGate(), CZGate():
        target.add_instruction(gate)
    if bounded:
        target.add_instruction(RXGate(Parameter("a")), angle_bounds=[(0, np.pi)])
    else:
        target.add_instruction(RXGate(np.pi / 2))
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi / 2, 0)
    circuit.cz(0, 1)
    twirling = Twirling.of(original_of(circuit), target)
    assert twirling.blocked == ["cz"]
    assert twirling.toolkit is None


def test_fractional_gates_keep_their_angles_and_special_measurements_their_kind():
    circuit = QuantumCircuit(3, 3)
    circuit.rx(0.4, range(3))
    circuit.cz(0, 1)
    circuit.rzz(0.7, 1, 2)
    circuit.append(MidCircuitMeasure(), [0], [0])
    circuit.cz(0, 1)
    circuit.measure([1, 2], [1, 2])
    for row in rows_of(circuit, 8, native=["rz", "sx", "x", "rx", "cz", "rzz"], bounded=["rzz"]):
        assert [item.params for item in row.get_instructions("rzz")] == [[0.7]]
        assert row.get_instructions("measure_2") == circuit.get_instructions("measure_2")


def test_stretches_registers_and_metadata_are_kept():
    circuit = QuantumCircuit(2, name="mine", metadata={"k": 1})
    circuit.sx(0)
    circuit.delay(circuit.add_stretch("gap"), 1)
    circuit.cz(0, 1)
    circuit.measure_all()
    template = rewritten(circuit).circuit
    assert template.get_instructions("delay") == circuit.get_instructions("delay")
    assert (template.name, template.metadata, template.cregs) == ("mine", {"k": 1}, circuit.cregs)


def test_a_sweep_keeps_its_shape_and_each_points_angles():
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(2, global_phase=a)
    circuit.ry(2 * b - a + 0.3, 0)
    circuit.ry(a * b, 1)
    circuit.cx(0, 1)
    circuit.rx(abs(b).sin(), 0)
    circuit.ry(abs(a), 1)
    circuit.cp(0.7, 0, 1)
    circuit.rx(a, 1)
    circuit.measure_all()
    points = np.random.default_rng(0).uniform(-3, 3, (2, 3, 2))
    rows = rewritten((circuit, points), 2)
    assert rows.values.shape[:-1] == (2, 3, 2)
    for place in np.ndindex(2, 3, 2):
        found = distribution(rows.circuit.assign_parameters(rows.values[place]))
        assert found == pytest.approx(distribution(circuit.assign_parameters(points[place[:2]])))


def test_a_swept_delay_has_no_twins_and_a_fixed_one_is_kept():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.delay(Parameter("t"), 0, "us")
    circuit.measure_all()
    with pytest.raises(NoTwinsError, match="sweeps a delay"):
        original_of((circuit, [[1], [2]]))
    delays = rewritten((circuit, [[2], [2]])).circuit.get_instructions("delay")
    assert [(item.params, item.operation.unit) for item in delays] == [([2], "us")]


def test_a_scheduled_circuit_keeps_its_pulses_and_its_length():
    backend = FakeManilaV2()
    circuit = efficient_su2(4, reps=2).assign_parameters(np.linspace(0.1, 3, 24))
    isa = transpile(circuit.measure_all(inplace=False), backend, scheduling_method="alap")
    (row,) = rows_of(isa, 1, native=backend.target)
    assert [item for item in row if item.name != "rz"] == [i for i in isa if i.name != "rz"]
    assert row.estimate_duration(backend.target) == isa.estimate_duration(backend.target)
    assert row.layout == isa.layout


def test_qubits_with_a_pulse_before_each_layer_get_no_other():
    circuit = QuantumCircuit(4)
    for pairs in ([0, 2], [1, 3]), ([1], [2]), ([0, 2], [1, 3]):
        circuit.u(0.3, 0.2, 0.1, range(4))
        circuit.barrier()
        circuit.cz(*pairs)
    circuit.u(0.3, 0.2, 0.1, range(4))
    isa = on_line(circuit.measure_all(inplace=False))
    assert rewritten(isa).circuit.count_ops()["sx"] == isa.count_ops()["sx"]


def test_gates_that_cannot_be_twirled_are_named():
    circuit = QuantumCircuit(2)
    circuit.cp(0.5, 0, 1)
    circuit.rx(0.3, 0)
    twirling = Twirling.of(original_of(circuit), None)
    assert twirling.blocked == ["cp"]
    assert Operator(twirling.circuit().circuit.assign_parameters([0.5, 0.3])) == Operator(circuit)
    native = original_of(on_line(estimation(2, 0.3)))
    assert Twirling.of(native, target_of(["rz", "x", "cz"])).blocked == ["cz"]
    assert Twirling.of(native, target_of(["rz", "sx", "cz"])).blocked == []


@settings(max_examples=15)
@given(circuits([*NATIVE, "cp", "ry", "h", "reset", "measure"]))
def test_each_row_of_a_twin_has_the_twins_ideal(circuit):
    original, rng = original_of(circuit), np.random.default_rng(0)
    twins = choose_twins(original, 2, rng)
    twirling = Twirling.of(original, None)
    pubs = [pub for pub, _ in twin_pubs(twirling, twirling.folds([1]), twins, 2, rng)]
    rows = np.concatenate([pub.parameter_values.bind_all(pub.circuit).ravel() for pub in pubs])
    for ideal, own in zip(twins.ideals, rows.reshape(2, -1), strict=True):
        expected = [ideal.get(f"{value:05b}", 0) for value in range(32)]
        for row in own:
            assert distribution(row) == pytest.approx(expected, abs=1e-9)
