import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.classical import expr
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.fake_provider import FakeLagosV2, FakeManilaV2

from qiskit_de_mitigation import Calibration, MitigatedSampler
from qiskit_de_mitigation.rewriting._wiring import AsRead, trace_wiring

from ..reference import NOISE, matrices_of, to_dict, total_variation
from .samplers import Queue, TwoKinds, noisy_sampler, ones_on

SHOTS = 20_000


def run(circuit, inner=None):
    calibration = Calibration.from_matrices(matrices_of(NOISE))
    sampler = MitigatedSampler(inner or noisy_sampler(), calibration=calibration)
    return sampler.run([circuit], shots=SHOTS).result()[0]


def reasons(circuit):
    return [bit.as_read for bit in trace_wiring(circuit).bits]


qubit, clbit = st.integers(0, 2), st.integers(0, 3)
measure = st.tuples(st.just("measure"), qubit, clbit)
operation = st.one_of(
    measure,
    st.tuples(st.sampled_from(["x", "coin", "reset", "cx"]), qubit, st.just(0)),
    st.tuples(st.sampled_from(["if_x", "if_measure", "measure_in_loop"]), qubit, clbit),
)


def build(operations, split):
    registers = ClassicalRegister(split, "a"), ClassicalRegister(4 - split, "b")
    circuit = QuantumCircuit(QuantumRegister(3), *registers)
    for name, q, c in operations:
        if name == "coin":
            circuit.reset(q)
            circuit.h(q)
        elif name == "cx":
            circuit.cx(q, (q + 1) % 3)
        elif name == "measure":
            circuit.measure(q, c)
        elif name == "measure_in_loop":
            with circuit.for_loop(range(2)):
                circuit.measure(q, c)
        elif name.startswith("if"):
            with circuit.if_test((circuit.clbits[c], 1)):
                circuit.x(q) if name == "if_x" else circuit.measure(q, (c + 1) % 4)
        else:
            getattr(circuit, name)(q)
    return circuit


def exact_answer(operations):
    """Enumerate every history. Nothing interferes, so the qubits act as classical bits."""
    histories, corrected = [(1.0, [0] * 3, [0] * 4, [0] * 4)], [False] * 4

    def put(values, index, value):
        return [*values[:index], value, *values[index + 1 :]]

    def after(name, q, c, p, qubits, seen, true):
        if name.startswith("if") and not seen[c]:
            return [(p, qubits, seen, true)]
        if "measure" in name:
            c, value = (c + 1) % 4 if name == "if_measure" else c, qubits[q]
            readings = (value, 1 - NOISE[q][value]), (1 - value, NOISE[q][value])
            return [(p * w, qubits, put(seen, c, r), put(true, c, value)) for r, w in readings]
        target = (q + 1) % 3 if name == "cx" else q
        values = {"coin": [0, 1], "reset": [0], "cx": [qubits[q] ^ qubits[target]]}
        values = values.get(name, [1 - qubits[q]])
        return [(p / len(values), put(qubits, target, v), seen, true) for v in values]

    for name, q, c in operations:
        histories = [new for old in histories for new in after(name, q, c, *old)]
        if name.startswith(("if", "measure")):
            corrected[c] = name.startswith("measure")
        if name == "if_measure":
            corrected[(c + 1) % 4] = False
    answer = np.zeros(16)
    for p, _, seen, true in histories:
        answer[sum((true if corrected[c] else seen)[c] << c for c in range(4))] += p
    return to_dict(answer), corrected


@given(
    st.lists(operation, min_size=3, max_size=9),
    st.lists(measure, min_size=1, max_size=3),
    st.integers(1, 3),
)
def test_generated_circuits_give_the_exact_answer(body, ending, split):
    operations = [("coin", 0, 0), ("x", 1, 0), *body, *ending]
    expected, corrected = exact_answer(operations)
    circuit = build(operations, split)
    # When it can sample all measurements at once, Aer misreads an overwritten bit once per write.
    circuit.reset(circuit.qubits)
    # And with truncation on, it fails to load a condition on a bit that nothing has written.
    inner = noisy_sampler()
    inner.options.run_options["enable_truncation"] = False
    result = run(circuit, inner)
    assert total_variation(expected, result.join_data().get_counts()) < 0.035
    held = [c for c in range(4) if not corrected[c]]
    report = result.metadata["mitigation"]["bits_as_read"]
    assert [bit["index"] + split * (bit["register"] == "b") for bit in report] == held
    if held:
        ours, raw = (
            each.join_data().slice_bits(held).get_counts() for each in (result, result.raw)
        )
        assert ours == raw


def test_bits_in_two_registers_take_their_own_qubits():
    circuit = build([("x", 2, 0), ("measure", 2, 0), ("measure", 0, 1)], split=1)
    result = run(circuit)
    assert result.data.a.get_counts()["1"] > 0.99 * SHOTS
    assert result.data.b.get_counts()["000"] > 0.99 * SHOTS


def test_a_qubit_that_is_reset_and_read_again_is_corrected_both_times():
    circuit = build([("x", 1, 0), ("measure", 1, 0), ("reset", 1, 0), ("measure", 1, 1)], split=2)
    assert run(circuit).data.a.get_counts()["01"] > 0.98 * SHOTS


def test_a_bit_that_steered_the_circuit_is_not_inverted():
    result = run(build([("coin", 1, 0), ("measure", 1, 0), ("if_x", 0, 0), ("measure", 0, 1)], 2))
    estimate = result.mitigated(registers="a").expectation_value("ZZ")
    assert abs(estimate.value - 1) < 3 * estimate.stderr < 0.02


def measured():
    circuit = QuantumCircuit(3, 3)
    circuit.measure(range(3), range(3))
    return circuit, circuit.cregs[0]


def test_every_form_of_control_flow_holds_the_bits_that_it_reads():
    steered, branch = AsRead.STEERED, AsRead.IN_BRANCH
    circuit, register = measured()
    with circuit.switch(register) as case, case(1):
        circuit.x(0)
    assert reasons(circuit) == [steered] * 3

    circuit, register = measured()
    with circuit.if_test(expr.logic_or(expr.index(register, 2), expr.logic_not(register[0]))):
        circuit.x(0)
    assert reasons(circuit) == [steered, None, steered]

    circuit, register = measured()
    with circuit.while_loop((register[0], 1)):
        circuit.measure([0, 1], [0, 1])
    assert reasons(circuit) == [steered, branch, None]

    circuit, register = measured()
    with circuit.for_loop(range(3)):
        circuit.measure(1, 1)
        with circuit.if_test((register[0], 1)):
            circuit.break_loop()
    assert reasons(circuit) == [steered, branch, None]
    circuit.measure(0, 0)
    assert reasons(circuit) == [None, branch, None]


def test_stores_hold_what_they_write_and_what_they_copy():
    circuit, register = measured()
    circuit.store(expr.index(register, 1), expr.logic_not(register[0]))
    assert reasons(circuit) == [AsRead.COPIED, AsRead.STORED, None]


def test_boxes_blocks_and_composite_instructions_are_followed_through_their_own_bits():
    inner = QuantumCircuit(2, 2, name="measure_pair")
    inner.measure([0, 1], [1, 0])
    circuit = QuantumCircuit(4, 4)
    circuit.append(inner.to_instruction(), [3, 1], [2, 0])
    circuit.box(inner, [0, 2], [1, 3])
    assert [qubit for qubit, _ in trace_wiring(circuit).sources] == [3, 2, 1, 0]
    steering = QuantumCircuit(1, 1)
    with steering.if_test((0, 1)):
        steering.x(0)
    circuit.box(steering, [0], [3])
    assert reasons(circuit) == [None, None, None, AsRead.STEERED]


def test_a_bit_in_two_registers_is_corrected_once_and_a_loose_bit_not_at_all():
    circuit = ones_on(1, 2)
    circuit.add_register(ClassicalRegister(name="alias", bits=[circuit.clbits[1]]))
    circuit.add_bits([Clbit()])
    circuit.measure(0, 2)
    result = run(circuit)
    assert result.calibration.qubits == (1, 2)
    assert result.data.alias == result.data.c.slice_bits([1])
    assert result.mitigated().expectation_value("ZZI").value == pytest.approx(1)


def test_each_kind_of_measurement_has_its_own_calibration(tmp_path):
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.append(MidCircuitMeasure(), [0], [0])
    circuit.measure(0, 1)
    result = MitigatedSampler(TwoKinds()).run([circuit], shots=SHOTS).result()[0]
    np.testing.assert_allclose(result.calibration.error_rates, [NOISE[2], NOISE[0]], atol=0.02)
    assert result.data.c.get_counts()["11"] > 0.97 * SHOTS
    result.calibration.save(tmp_path / "kinds.json")
    again = MitigatedSampler(TwoKinds(), calibration=Calibration.load(tmp_path / "kinds.json"))
    assert again.run([circuit], shots=SHOTS).result()[0].data.c == result.data.c
    with pytest.raises(ValueError, match=r"0 \(measure_2\) was not calibrated"):
        run(circuit, TwoKinds())


def test_a_scheduled_circuit_is_corrected_as_an_unscheduled_one():
    backend = FakeManilaV2()
    plain = ones_on(2, 0, width=5)
    scheduled = transpile(plain, backend, initial_layout=range(5), scheduling_method="asap")
    scheduled.delay(160, 2)
    assert trace_wiring(scheduled).bits == trace_wiring(plain).bits
    result = (
        MitigatedSampler(BackendSamplerV2(backend=backend)).run([scheduled], shots=SHOTS).result()
    )
    assert result[0].data.c.get_counts()["11"] > 0.97 * SHOTS


@pytest.mark.filterwarnings("ignore:.*no output classical registers")
@pytest.mark.parametrize("num_clbits", [0, 2])
def test_a_circuit_that_measures_nothing_costs_no_probes(num_clbits):
    inner = Queue()
    result = (
        MitigatedSampler(inner, twins=16).run([QuantumCircuit(2, num_clbits)], shots=9).result()[0]
    )
    assert len(inner.jobs) == 1
    assert dict(result.data.items()) == dict(result.raw.data.items())
    assert not result.metadata["mitigation"]["corrected"]


def test_empty_registers_and_empty_sweeps_pass_through():
    circuit = ones_on(1)
    circuit.add_register(ClassicalRegister(0, "empty"))
    assert run(circuit).data.empty.num_shots == SHOTS
    circuit = ones_on(1)
    circuit.rz(Parameter("t"), 0)
    assert run((circuit, np.ones((1, 1, 1)))).data.c.shape == (1, 1)


def test_a_dead_qubit_is_reported_and_its_neighbours_are_corrected():
    sampler = MitigatedSampler(BackendSamplerV2(backend=FakeLagosV2()))
    with pytest.warns(UserWarning, match="qubit 2 is too near a coin toss"):
        result = sampler.run([ones_on(0, 2, width=7)], shots=SHOTS).result()[0]
    (held,) = result.metadata["mitigation"]["bits_as_read"]
    assert (held["index"], held["qubit"]) == (1, 2)
    assert (
        result.data.c.slice_bits([1]).get_counts() == result.raw.data.c.slice_bits([1]).get_counts()
    )
    assert result.data.c.slice_bits([0]).get_counts()["1"] > 0.97 * SHOTS
