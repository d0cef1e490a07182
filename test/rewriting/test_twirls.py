import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, RXGate, RZGate, SXGate, XGate, efficient_su2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import Target
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation.rewriting._skeleton import NoTwinsError
from qiskit_de_mitigation.rewriting._template import Template
from qiskit_de_mitigation.rewriting._twins import choose_twins
from qiskit_de_mitigation.rewriting._twirls import add_twirls, circuit_to_twirl, twin_pubs

from ..benchmarks.workloads import estimation, trotter
from ..device import on_line
from .circuits import CLIFFORDS, ROTATIONS, circuits, distribution, original_of, random_circuit

NATIVE = ["rz", "sx", "x", "cz", "ecr", "cx"]
PACING = ["delay", "measure", "reset"]
BASES = [None, ["rz", "sx", "x"], ["u3"], ["p", "h"], ["rz", "rx"], ["u1", "ry", "x"]]


def target_of(names):
    return names if isinstance(names, Target) else Target.from_configuration(names, 5)


def twirled(pub, circuit, original, shots, rng):
    template = Template.from_pub(SamplerPub.coerce(pub), shots)
    return add_twirls(template, circuit, original.angles, rng)


def rewritten(pub, shots=4, native=None, keep_timing=False):
    original = original_of(pub)
    template, _ = circuit_to_twirl(original, native and target_of(native), keep_timing)
    return twirled(pub, template, original, shots, np.random.default_rng(0))


def rows_of(pub, shots=4, **options):
    rows = rewritten(pub, shots, **options)
    return [rows.circuit.assign_parameters(values) for values in rows.values]


@settings(max_examples=25)
@pytest.mark.parametrize(
    "names",
    [NATIVE, NATIVE + PACING, CLIFFORDS + ROTATIONS, CLIFFORDS + ROTATIONS + PACING * 3],
    ids=["native", "native with pacing", "any", "any with pacing"],
)
@given(data=st.data(), native=st.sampled_from(BASES), keep_timing=st.booleans())
def test_every_row_has_the_circuits_distribution(names, data, native, keep_timing):
    circuit = data.draw(circuits([*names, "barrier"]))
    expected = distribution(circuit)
    for row in rows_of(circuit, 3, native=native, keep_timing=keep_timing):
        assert distribution(row) == pytest.approx(expected, abs=1e-9)
        if native:
            assert set(row.count_ops()) <= {*native, *circuit.count_ops(), "barrier"}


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
    template, _ = circuit_to_twirl(original, None, keep_timing)
    draws = [twirled(circuit, template, original, 128, rng) for _ in range(64)]

    def odd_part(*rows):
        return with_faults(*rows, gate, 0.01) - with_faults(*rows, gate, -0.01)

    by_row = odd_part(draws[0].circuit, np.concatenate([each.values for each in draws]))
    mean = np.abs(by_row.mean(axis=0))
    assert mean.max() < np.abs(odd_part(circuit, [[]])).max() / 4
    assert (mean <= 4 * by_row.std(axis=0) / np.sqrt(len(by_row)) + 1e-12).all()


def test_echoes_cancel_detuning_and_zz_on_idle_neighbours():
    circuit = QuantumCircuit(4)
    circuit.sx([0, 1, 2, 3])
    circuit.cz([0, 1], [1, 2])
    for _ in range(16):
        circuit.cz(2, 3)
    circuit.cz([1, 0], [2, 1])
    circuit.measure_all()
    (row,) = rows_of(circuit, 1)
    sign, sums = np.ones(2), np.zeros(3)
    for item in row.data:
        qubits = [row.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "x" and qubits[0] < 2:
            sign[qubits] *= -1
        if qubits == [2, 3]:
            sums += [*sign, sign.prod()]
    assert not sums.any()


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


def test_layers_never_make_one_measurement_wait_for_another():
    assert "barrier" in rewritten(rounds(together=True)).circuit.count_ops()
    assert "barrier" not in rewritten(rounds(together=False)).circuit.count_ops()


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
    circuit = transpile(circuit, basis_gates=["rz", "sx", "cz"], optimization_level=0)
    assert "x" in rewritten(circuit).circuit.count_ops()
    target = target_of(["rz", "sx", "cz"])
    target.add_instruction(XGate(), {(0,): None})
    assert "x" not in rewritten(circuit, native=target).circuit.count_ops()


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
    template, blocked = circuit_to_twirl(original_of(circuit), target)
    assert blocked == ["cz"]
    assert not template.moves


def test_fractional_gates_keep_their_angles_and_special_measurements_their_kind():
    circuit = QuantumCircuit(3, 3)
    circuit.rx(0.4, range(3))
    circuit.cz(0, 1)
    circuit.rzz(0.7, 1, 2)
    circuit.append(MidCircuitMeasure(), [0], [0])
    circuit.cz(0, 1)
    circuit.measure([1, 2], [1, 2])
    for row in rows_of(circuit, 8, native=["rz", "sx", "x", "rx", "cz", "rzz"]):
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


def test_busy_qubits_get_no_extra_pulse():
    circuit = efficient_su2(4, reps=3, entanglement="pairwise").assign_parameters([0.3] * 32)
    isa = on_line(circuit.measure_all(inplace=False))
    assert rewritten(isa).circuit.count_ops()["sx"] == isa.count_ops()["sx"]


def test_gates_that_cannot_be_twirled_are_named():
    circuit = trotter(3, 1)
    template, blocked = circuit_to_twirl(original_of(circuit), None)
    assert blocked == ["rzz"]
    assert Operator(template.circuit.assign_parameters([0.5] * 2 + [0.3] * 3)) == Operator(circuit)
    native = on_line(estimation(2, 0.3))
    assert circuit_to_twirl(original_of(native), target_of(["r", "cz"]))[1] == ["cz"]
    assert circuit_to_twirl(original_of(native), target_of(["rz", "sx", "cz"]))[1] == []


@settings(max_examples=15)
@given(circuits([*NATIVE, "cp", "ry", "h", "reset", "measure"]))
def test_each_row_of_a_twin_has_the_twins_ideal(circuit):
    original, rng = original_of(circuit), np.random.default_rng(0)
    twins = choose_twins(original, 2, rng)
    pubs = twin_pubs(circuit_to_twirl(original, None)[0], twins, 2, rng)
    rows = np.concatenate([pub.parameter_values.bind_all(pub.circuit).ravel() for pub in pubs])
    for ideal, own in zip(twins.ideals, rows.reshape(2, -1), strict=True):
        expected = [ideal.get(f"{value:05b}", 0) for value in range(32)]
        for row in own:
            assert distribution(row) == pytest.approx(expected, abs=1e-9)
