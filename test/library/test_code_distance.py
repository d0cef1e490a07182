"""Codes of any distance, and circuits of logical qubits."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, qasm3, transpile
from qiskit.circuit import Gate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Pauli, StabilizerState, Statevector, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy.stats import binom

from qiskit_de_mitigation.library import BitFlipCode, PhaseFlipCode, ShorCode, logical_failure_rate

from .test_codes import codes, fidelity, pauli, seeds
from .tools import through_qpy

LARGER = [BitFlipCode(5), PhaseFlipCode(7), ShorCode(5)]


def test_a_code_is_known_by_its_distance():
    assert ShorCode() == ShorCode(distance=3) != ShorCode(5)
    assert len({BitFlipCode(), BitFlipCode(3), BitFlipCode(5), PhaseFlipCode(5)}) == 3
    assert [repr(BitFlipCode(d)) for d in (3, 5)] == ["BitFlipCode()", "BitFlipCode(distance=5)"]
    assert (ShorCode(25).num_qubits, PhaseFlipCode(101).num_qubits) == (625, 101)


@pytest.mark.parametrize("code", LARGER, ids=repr)
def test_the_encoder_agrees_with_the_operators(code):
    for basis, logical in [("Z", code.logical_z), ("X", code.logical_x)]:
        circuit = QuantumCircuit(code.num_qubits)
        if basis == "X":
            circuit.h(0)
        state = StabilizerState(circuit.compose(code.encoder().definition))
        assert all(state.expectation_value(each) == 1 for each in [*code.stabilizers, logical])
    assert len(code.stabilizers) == code.num_qubits - 1


@given(st.sampled_from([*LARGER, BitFlipCode(101), ShorCode(9)]), seeds)
def test_the_lookup_undoes_any_error_within_the_distance(code, seed):
    rng = np.random.default_rng(seed)
    letters = {BitFlipCode: "X", PhaseFlipCode: "Z", ShorCode: "XYZ"}[type(code)]
    error = pauli(code, "I")
    for qubit in rng.choice(code.num_qubits, code.distance // 2, replace=False):
        error = error.dot(pauli(code, rng.choice(list(letters)), qubit))
    left = code.lookup(code.syndrome(error)).dot(error)
    assert all(left.commutes(each) for each in [*code.stabilizers, code.logical_x, code.logical_z])


@pytest.mark.parametrize(
    ("code", "letter", "qubits", "feed_forward", "survives"),
    [
        (BitFlipCode(5), "X", (0, 3), True, True),
        (BitFlipCode(5), "X", (0, 3, 4), True, False),
        (PhaseFlipCode(5), "Z", (1, 2), False, True),
        (PhaseFlipCode(7), "Z", (0, 2, 6), True, True),
        (ShorCode(5), "Y", (6, 18), True, True),
    ],
)
def test_a_round_trip_corrects_half_the_distance(code, letter, qubits, feed_forward, survives):
    circuit = code.round_trip(pauli(code, letter, *qubits), feed_forward=feed_forward)
    circuit = transpile(circuit, basis_gates=["u", "cx", "if_else"], optimization_level=0)
    assert (fidelity(circuit, seed=3) > 0.999) == survives


@pytest.mark.parametrize("distance", [5, 25])
@pytest.mark.parametrize("p", [1e-9, 0.03, 0.4])
def test_failure_rates_follow_the_binomial_law(distance, p):
    def outvoted(chance):
        return binom.sf(distance // 2, distance, chance)

    def odd(chance):
        return binom.pmf(range(1, distance + 1, 2), distance, chance).sum()

    exact = [outvoted(p), outvoted(odd(2 * p / 3)), odd(outvoted(2 * p / 3))]
    found = [logical_failure_rate(ShorCode(distance), p, basis=basis) for basis in "ZX"]
    found.insert(0, logical_failure_rate(PhaseFlipCode(distance), p))
    assert found == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("code", [BitFlipCode(5), PhaseFlipCode(5)], ids=repr)
def test_failure_rates_agree_with_counting_every_error(code):
    total = 0
    for letters in product("IXYZ", repeat=5):
        error = Pauli("".join(letters))
        left = code.lookup(code.syndrome(error)).dot(error)
        if left.anticommutes(code.logical_x) or left.anticommutes(code.logical_z):
            total += 0.7 ** letters.count("I") * 0.1 ** (5 - letters.count("I"))
    assert logical_failure_rate(code, 0.3, noise="depolarizing") == pytest.approx(total)


def random_logical(num_qubits, rng, names=("x", "y", "z", "id", "cx", "cx", "swap")):
    circuit = QuantumCircuit(num_qubits, global_phase=0.3)
    for name in rng.choice(names, 8):
        qubits = rng.permutation(num_qubits)[: 1 + (name in ("cx", "swap"))]
        getattr(circuit, name)(*map(int, qubits))
    return circuit


@pytest.mark.parametrize(
    ("code", "width"), [(BitFlipCode(), 3), (PhaseFlipCode(5), 2), (ShorCode(), 2)], ids=repr
)
@settings(max_examples=3)
@given(seeds)
def test_an_encoded_circuit_acts_as_the_logical_one(code, width, seed):
    logical = random_logical(width, np.random.default_rng(seed))
    logical.pauli("XY", [0, 1])
    state, size = random_statevector(2**width, seed=seed), code.num_qubits
    heads = [sum((i >> q & 1) << size * q for q in range(width)) for i in range(2**width)]
    spread = np.zeros(2 ** (size * width), dtype=complex)
    spread[heads] = state.data
    encoded = code.encode(logical)
    for block in encoded.qregs:
        encoded.append(code.decoder(), block)
    found = Statevector(spread).evolve(encoded).data[heads]
    assert found == pytest.approx(state.evolve(logical).data)


@codes
@settings(max_examples=4)
@given(seeds, st.booleans())
def test_measurements_and_resets_fill_the_circuits_own_bits(code, seed, correct):
    rng = np.random.default_rng(seed)
    logical = QuantumCircuit(3, 2)
    for bit in range(2):
        logical.compose(random_logical(3, rng, ("x", "y", "cx", "reset")), inplace=True)
        logical.measure(bit, bit)
    logical.measure_all()
    encoded = through_qpy(code.encode(logical, correct_at_barriers=correct))
    isa = transpile(
        encoded, basis_gates=["h", "x", "y", "z", "cx", "if_else"], optimization_level=1
    )
    expected, found = SamplerV2(seed=1).run([logical, isa], shots=3).result()
    assert (found.data.c, found.data.meas) == (expected.data.c, expected.data.meas)


@pytest.mark.parametrize(("code", "letter"), [(BitFlipCode(), "x"), (ShorCode(), "y")], ids=repr)
@pytest.mark.parametrize("correct", [True, False])
def test_a_barrier_corrects_what_cx_spread_only_if_asked_to(code, letter, correct):
    logical = QuantumCircuit(2)
    logical.cx(0, 1)
    logical.measure_all()
    encoded = code.encode(logical, correct_at_barriers=correct)
    error = encoded.copy_empty_like()
    getattr(error, letter)(0)
    encoded.data.insert(4, error.data[0])
    assert "OPENQASM" in qasm3.dumps(encoded)
    isa = encoded.decompose(["*_encoder", "*_decoder"])
    counts = AerSimulator(method="stabilizer").run(isa, shots=3).result().get_counts()
    assert {key[-2:] for key in counts} == {"00" if correct else "11"}


def test_last_measurements_stay_last_and_the_encoder_is_not_optimised_away():
    logical = QuantumCircuit(1, 1)
    logical.measure(0, 0)
    isa = transpile(ShorCode().encode(logical), basis_gates=["u", "cx"], optimization_level=3)
    assert isa.count_ops()["cx"] == 16
    assert StatevectorSampler().run([isa], shots=5).result()[0].data.c.get_counts() == {"0": 5}


def holding(add):
    circuit = QuantumCircuit(2)
    add(circuit)
    return circuit


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BitFlipCode(4), "distance must be an odd number from 3 to 101, but is 4"),
        (lambda: ShorCode(27), "from 3 to 25"),
        (lambda: ShorCode(1), "distance must be at least 3"),
        (lambda: PhaseFlipCode(5.0), "distance must be a whole number"),
        (lambda: BitFlipCode(9).correction(), "lookup table, with 256 entries"),
        (lambda: BitFlipCode(101).round_trip(Pauli("X" * 101)), "Use memory"),
        (lambda: ShorCode().memory(0), "rounds must be at least 1"),
        (lambda: ShorCode().memory(10**9), "rounds must be at most"),
        (lambda: ShorCode().memory(1, "Y"), "basis must be 'Z' or 'X'"),
        (lambda: ShorCode().memory(1, state="+"), "state must be 0 or 1"),
        (lambda: ShorCode().memory(1, reset="no"), "reset must be True or False"),
        (lambda: ShorCode().encode("x"), "circuit must be a QuantumCircuit"),
        (lambda: ShorCode().encode(QuantumCircuit(1), correct_at_barriers=2), "must be True"),
        (lambda: ShorCode().encode(holding(lambda c: c.h(0))), "cannot run 'h'"),
        (lambda: BitFlipCode().encode(holding(lambda c: c.cx(0, 1, ctrl_state=0))), "'cx_o0'"),
        (lambda: ShorCode().encode(holding(lambda c: c.append(Gate("x", 1, []), [0]))), "'x'"),
        (
            lambda: ShorCode().encode(
                holding(lambda c: c.add_register(ClassicalRegister(1, "data1")))
            ),
            "register named 'data1'",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
