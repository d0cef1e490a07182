import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, transpile
from qiskit.circuit import Clbit, Instruction
from qiskit.circuit.classical import expr, types
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target

from qiskit_de_mitigation.noise._steering import flip_factors, worth_cancelling
from qiskit_de_mitigation.rewriting._conditions import redirect_condition
from qiskit_de_mitigation.rewriting._flip_patterns import draw_patterns
from qiskit_de_mitigation.rewriting._flips import add_flips
from qiskit_de_mitigation.rewriting._template import Template
from qiskit_de_mitigation.rewriting._wiring import AsRead

from ..dynamic import evaluate, exact, random_dynamic_circuit, teleportation

RATES = [(0.02, 0.11), (0.07, 0.03), (0.0, 0.2)]
seeds = st.integers(0, 2**31)


def flipped(circuit, target=None, shots=4096):
    return add_flips(
        Template.from_pub(SamplerPub.coerce(circuit), shots), target, {}, np.random.default_rng(1)
    )


def cancelled(circuit, rates, target=None):
    """What infinitely many shots of each row would give, with the weights applied by hand."""
    rewritten, _ = flipped(circuit, target)
    record = rewritten.rows.axes[0].flips
    assert not record.patterns.drawn.any()
    template = rewritten.circuit
    place = {
        (r.name, i): template.find_bit(b).index for r in template.cregs for i, b in enumerate(r)
    }
    order = list(place)
    outcomes = np.arange(2 ** len(order))
    total = np.zeros(len(outcomes))
    for row in np.unique(record.patterns.strata, return_index=True)[1]:
        weighted = exact(template.assign_parameters(rewritten.values[row]), rates)
        for steer, flip in zip(record.measurements, record.patterns.flips[row], strict=True):
            seen = outcomes >> order.index(steer.recorded_in) & 1
            own = np.array(rates[steer.source[0]])
            right, wrong = 1 - own[seen], own[1 - seen]
            weighted *= (-wrong if flip else right) / (right**2 - wrong**2)
        total += weighted
    return total.reshape(-1, 2 ** sum(map(len, circuit.cregs))).sum(axis=0)


def steered_only(circuit):
    """Read every bit by a last condition, so that the weights alone correct them all."""
    for bit in circuit.clbits:
        with circuit.if_test((bit, 1)):
            circuit.z(0)
    return circuit


def reused_bit(measure=None, loose=False):
    """One bit steers twice, and its qubit is used again in between."""
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "steering"))
    circuit.add_bits([Clbit()])
    bit = circuit.clbits[loose]
    for angle in (1.0, 2.2):
        circuit.ry(angle, 0)
        circuit.append(measure, [0], [bit]) if measure else circuit.measure(0, bit)
        with circuit.if_test((bit, 1)):
            circuit.ry(1.3, 1)
    circuit.measure(1, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.z(0)
    return circuit


def with_arithmetic():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(1, [0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test(expr.equal(expr.add(circuit.cregs[0], 1), 2)):
        circuit.x(0)
    circuit.measure(0, 1)
    return steered_only(circuit)


@pytest.mark.parametrize(
    "circuit",
    [
        reused_bit(),
        reused_bit(loose=True),
        reused_bit(Instruction("measure_2", 1, 1, [])),
        reused_bit(Instruction("measure_reset", 1, 1, [])),
        with_arithmetic(),
    ],
    ids=["overwritten", "in no register", "measure_2", "measure_reset", "arithmetic"],
)
def test_the_weighted_rows_sum_to_perfect_readout(circuit):
    assert np.abs(exact(circuit, RATES) - exact(circuit)).max() > 0.005
    assert cancelled(circuit, RATES) == pytest.approx(exact(circuit), abs=1e-12)


@pytest.mark.parametrize("basis", [["sx", "rz"], ["rx", "rz"], ["r"], ["u"]])
def test_flips_are_made_of_the_devices_own_gates(basis):
    target = Target.from_configuration([*basis, "measure"], 2)
    circuit = reused_bit()
    added = set(flipped(circuit, target)[0].circuit.count_ops()) - set(circuit.count_ops())
    assert added <= set(basis)
    assert cancelled(circuit, RATES, target) == pytest.approx(exact(circuit), abs=1e-12)


def test_a_device_without_free_angles_gets_no_flips():
    rewritten, steers = flipped(reused_bit(), Target.from_configuration(["x", "measure"], 2))
    assert not rewritten.rows.axes
    assert {steer.as_read for steer in steers} == {AsRead.NO_GATES}


@settings(max_examples=8)
@given(seeds)
def test_the_template_keeps_to_ibms_rules_and_unflipped_is_the_circuit(seed):
    circuit = random_dynamic_circuit(np.random.default_rng(seed), rounds=4)
    backend = GenericBackendV2(3, control_flow=True, seed=1)
    isa = transpile(circuit, backend, optimization_level=1, seed_transpiler=1)
    rewritten, _ = flipped(isa, backend.target)
    template = rewritten.circuit
    assert template.layout == isa.layout
    for item in template.data:
        qubits = tuple(template.find_bit(qubit).index for qubit in item.qubits)
        assert item.name != "store"
        assert backend.target.instruction_supported(item.name, qubits)
    assert template.count_ops()["if_else"] == isa.count_ops()["if_else"]
    assert "let " not in qasm3.dumps(template)
    unflipped = exact(template.assign_parameters(rewritten.values[0]))
    assert unflipped.reshape(-1, 8).sum(axis=0) == pytest.approx(exact(circuit), abs=1e-9)


def test_a_qubit_that_is_reset_or_done_is_not_flipped_back():
    circuit = teleportation()
    assert flipped(circuit)[0].circuit.count_ops()["sx"] == 2 * 2


def test_a_measurement_in_a_branch_or_loop_is_not_flipped():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.h(0)
        circuit.measure(0, 0)
    assert [steer.as_read for steer in flipped(circuit)[1]] == [None, AsRead.NESTED]


A, B = ClassicalRegister(3, "a"), ClassicalRegister(2, "b")


@pytest.mark.parametrize(
    "condition",
    [
        (A, 5),
        (A, 9),
        (A[0], 0),
        *(
            compare(A, other)
            for other in (B, 0, 3)
            for compare in (expr.equal, expr.not_equal, expr.less, expr.less_equal, expr.greater)
        ),
        expr.greater_equal(expr.bit_xor(A, 6), expr.bit_not(B)),
        expr.logic_and(A, expr.logic_not(B)),
        expr.index(expr.shift_left(expr.bit_or(A, 2), 2), 2),
        expr.equal(expr.shift_right(A, 1), expr.cast(B[1], types.Uint(3))),
        expr.equal(expr.cast(A, types.Uint(2)), B),
    ],
)
def test_a_redirected_condition_has_the_same_truth_table(condition):
    moved = {bit: Clbit() for bit in (A[0], A[2], B[1])}
    new = redirect_condition(condition, moved)
    for values in itertools.product((0, 1), repeat=5):
        ones = set(itertools.compress([*A, *B], values))
        # The old places hold the opposite, as they may once they are overwritten.
        after = {moved.get(bit, bit) for bit in ones} | (moved.keys() - ones)
        assert evaluate(new, after) == evaluate(condition, ones)


@pytest.mark.parametrize(("width", "rows"), [(1, 1), (3, 64), (6, 16), (12, 3), (12, 200)])
def test_few_rows_give_the_sum_over_all_patterns_without_bias(width, rows, rng):
    odds = rng.uniform(0.02, 0.15, width)
    factors = odds * rng.uniform(-3, 3, width)
    draws = [draw_patterns(odds, rows, rng) for _ in range(200)]
    assert not any(each.flips[:rows].any() for each in draws)
    for signs in (factors, np.abs(factors)):
        sums = [each.scales @ np.where(each.flips, signs, 1).prod(axis=1) for each in draws]
        error = np.std(sums) / np.sqrt(len(sums))
        assert np.mean(sums) == pytest.approx(np.prod(1 + signs), abs=4 * error + 1e-12)


def test_the_factors_slopes_are_their_derivatives():
    rates = np.array(RATES)
    factors, slopes = flip_factors(rates)
    for which, step in enumerate(1e-7 * np.eye(2)):
        moved = (flip_factors(rates + step)[0] - factors) / 1e-7
        assert moved == pytest.approx(slopes[..., which], abs=1e-5)


@pytest.mark.parametrize(
    ("errors", "shots", "counts"),
    [
        ([0.001] * 9, 100, [9]),
        ([0.05] * 9, 4096, [9]),
        ([0.5, 0.02, 0.02], 4096, [2]),
        ([0.05] * 40, 4096, range(10, 25)),
        ([0.08] * 80, 4096, range(2, 10)),
        ([0.05] * 200, 1000, [0]),
        ([0.05] * 3, 1, [0]),
    ],
)
def test_only_what_is_worth_its_noise_is_cancelled(errors, shots, counts):
    errors = np.array(errors)
    rates = np.column_stack([errors, errors])
    chosen = worth_cancelling(rates, range(len(errors)), errors.__getitem__, shots, min(shots, 256))
    assert len(chosen) in counts
    assert (errors[chosen] < 0.5).all()
