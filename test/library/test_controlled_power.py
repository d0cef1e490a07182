import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    MCPhaseGate,
    PauliEvolutionGate,
    PermutationGate,
    PhaseGate,
    QFTGate,
    RYGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_clifford, random_unitary
from qiskit.transpiler.passes import HLSConfig
from qiskit.transpiler.passes.synthesis.plugin import high_level_synthesis_plugin_names
from scipy.linalg import expm

from qiskit_de_mitigation.library import ControlledPowerGate

from .tools import controlled_power, through_qpy

METHODS = ["default", "direct", "repeat"]
STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and gate.num_qubits
}
HAMILTONIAN = SparsePauliOp(["II", "XI", "ZZ", "YX"], [0.7, 0.4, -0.9, 0.3])
seeds = st.integers(0, 2**32 - 1)


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def synthesised(circuit, method="default"):
    return transpile(
        holding(circuit) if isinstance(circuit, Gate) else circuit,
        basis_gates=["u", "cx"],
        optimization_level=0,
        hls_config=HLSConfig(controlled_power=[method]),
    )


def cx_count(gate, method="default"):
    return synthesised(gate, method).count_ops().get("cx", 0)


def assert_is_power(circuit, matrix, power):
    expected = controlled_power(np.asarray(matrix), power)
    np.testing.assert_allclose(Operator(circuit).data, expected, rtol=0, atol=1e-7)


def test_the_plugins_are_installed():
    assert sorted(high_level_synthesis_plugin_names("controlled_power")) == METHODS


@given(seeds, st.integers(1, 3), st.integers(1, 6), st.sampled_from(METHODS))
def test_any_circuit_is_raised_with_its_global_phase(seed, width, power, method):
    circuit = random_circuit(width, 3, seed=seed)
    circuit.global_phase = seed % 7
    gate = ControlledPowerGate(circuit, power)
    assert_is_power(synthesised(gate, method), Operator(circuit).data, power)


@given(seeds, st.integers(1, 3), st.integers(1, 5000))
def test_any_matrix_is_raised(seed, width, power):
    matrix = random_unitary(2**width, seed=seed).data
    assert_is_power(ControlledPowerGate(matrix, power), matrix, power)


@pytest.mark.parametrize("name", STANDARD)
def test_each_standard_gate_is_raised_whenever_it_is_bound(name, rng):
    circuit = holding(STANDARD[name])
    values = rng.uniform(-9, 9, circuit.num_parameters)
    bound = circuit.assign_parameters(values)
    for power in (2, 3):
        assert_is_power(ControlledPowerGate(bound, power), Operator(bound).data, power)
    late = ControlledPowerGate(circuit, 3).definition.assign_parameters(values)
    assert_is_power(late, Operator(bound).data, 3)


@pytest.mark.parametrize(
    "unitary",
    [
        random_unitary(4, seed=1),
        UnitaryGate(random_unitary(2, seed=2)).control(1),
        RYGate(0.4).control(2, ctrl_state=1, annotated=True),
        PhaseGate(0.4).control(1, ctrl_state=0),
        PhaseGate(0.4).power(0.3),
        DiagonalGate(np.exp(1j * np.arange(4) ** 2)),
        MCPhaseGate(0.3, 3),
        PermutationGate([2, 0, 1]),
        QFTGate(3),
        Pauli("-iXY"),
        random_clifford(2, seed=3).to_circuit().to_instruction(),
        HamiltonianGate(HAMILTONIAN.to_matrix(), 1.3),
    ],
    ids=lambda unitary: type(unitary).__name__,
)
def test_other_kinds_of_unitary_are_raised(unitary):
    assert_is_power(ControlledPowerGate(unitary, 5), Operator(unitary).data, 5)


@pytest.mark.parametrize("method", METHODS)
def test_an_evolution_is_exact_and_not_one_trotter_step(method):
    time = Parameter("t")
    circuit = synthesised(ControlledPowerGate(PauliEvolutionGate(HAMILTONIAN, time), 6), method)
    assert_is_power(circuit.assign_parameters([1.3]), expm(-1.3j * HAMILTONIAN.to_matrix()), 6)


def test_a_wide_evolution_is_its_product_formula():
    terms = SparsePauliOp(["I" * 7, "XXIIIII", "IZZIIII", "IIIIYIZ"], [0.5, 0.4, 0.3, 0.2])
    gate = PauliEvolutionGate(terms, 0.8)
    assert_is_power(ControlledPowerGate(gate, 2), Operator(gate.definition).data, 2)


def test_gates_that_nearly_commute_are_not_scaled_one_by_one():
    circuit = QuantumCircuit(1)
    circuit.rx(1e-7, 0)
    circuit.rz(1e-7, 0)
    assert_is_power(ControlledPowerGate(circuit, 2**24), Operator(circuit).data, 2**24)


def test_a_gate_is_known_by_its_class_and_not_its_name():
    inner = QuantumCircuit(1, name="rz")
    inner.h(0)
    assert_is_power(ControlledPowerGate(inner.to_gate(), 3), Operator(inner).data, 3)
    stranger = QuantumCircuit(2, name="controlled_power")
    stranger.swap(0, 1)
    assert Operator(synthesised(stranger.to_gate())) == Operator(stranger)


@given(seeds, st.integers(1, 3), st.integers(1, 12))
def test_the_default_costs_no_more_than_either_method(seed, width, power):
    gate = ControlledPowerGate(random_circuit(width, 2, seed=seed), power)
    assert cx_count(gate) <= min(cx_count(gate, "direct"), cx_count(gate, "repeat"))


def test_the_config_chooses_the_method():
    gate = ControlledPowerGate(PhaseGate(0.3), 16)
    assert [cx_count(gate, method) for method in METHODS] == [2, 2, 32]


def test_the_default_repeats_where_that_is_cheaper():
    circuit = QuantumCircuit(4)
    circuit.rx(0.3, 0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    low, high = ControlledPowerGate(circuit, 2), ControlledPowerGate(circuit, 64)
    assert cx_count(low) == cx_count(low, "repeat") < cx_count(low, "direct")
    assert cx_count(high) == cx_count(high, "direct") < cx_count(high, "repeat")


def test_commuting_gates_are_raised_directly_at_any_width():
    circuit = QuantumCircuit(40)
    circuit.rzz(Parameter("a"), range(39), range(1, 40))
    assert cx_count(ControlledPowerGate(circuit, 2**30)) == 4 * 39


def tangled():
    circuit = QuantumCircuit(1, global_phase=Parameter("c"))
    circuit.rx(Parameter("b"), 0)
    circuit.rz(2 * Parameter("a"), 0)
    return circuit


def test_binding_opens_the_direct_way_and_leaves_the_original_alone():
    unitary = tangled()
    circuit = holding(ControlledPowerGate(unitary, 8))
    assert cx_count(circuit, "direct") == cx_count(circuit, "repeat") == 32
    for values in ([0.1, 0.2, 0.3], [1, 2, 3]):
        bound = circuit.assign_parameters(values)
        assert cx_count(bound) == 2
        assert_is_power(synthesised(bound), Operator(unitary.assign_parameters(values)).data, 8)
    assert circuit.parameters == unitary.parameters


def test_parameters_can_be_bound_in_stages_and_to_expressions():
    unitary, x = tangled(), Parameter("x")
    a, b, c = unitary.parameters
    circuit = holding(ControlledPowerGate(unitary, 3))
    circuit = circuit.assign_parameters({a: b + x}).assign_parameters({c: 0.3})
    expected = Operator(unitary.assign_parameters([0.7, 0.2, 0.3])).data
    for form in (circuit, synthesised(circuit), through_qpy(circuit)):
        assert_is_power(form.assign_parameters({b: 0.2, x: 0.5}), expected, 3)


def test_it_behaves_as_a_gate():
    unitary = random_circuit(2, 3, seed=5)
    matrix = Operator(unitary).data
    gate = ControlledPowerGate(unitary, 3, label="a $ label")
    unitary.x(0)
    assert_is_power(gate.inverse(), matrix.conj().T, 3)
    assert_is_power(gate.inverse(annotated=True), matrix.conj().T, 3)
    assert_is_power(synthesised(pickle.loads(pickle.dumps(gate))), matrix, 3)
    assert_is_power(synthesised(through_qpy(holding(gate)), "repeat"), matrix, 3)
    assert gate == gate.copy() != ControlledPowerGate(gate.unitary, 2)
    assert (gate.exponent, gate.label) == (3, "a $ label")
    assert repr(gate) == "<ControlledPowerGate: power 3 of a 2-qubit unitary>"


def test_a_repetition_too_long_to_hold_is_refused():
    with pytest.raises(ValueError, match=r"Repeating the unitary 1,073,741,824 times.*fewer bits"):
        synthesised(ControlledPowerGate(tangled(), 2**30))


@pytest.mark.parametrize("power", [0, -1, 0.5, True])
def test_a_bad_power_is_refused(power):
    with pytest.raises((TypeError, ValueError), match="power must be"):
        ControlledPowerGate(PhaseGate(1), power)
