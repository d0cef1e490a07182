import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, random_statevector
from qiskit.transpiler import Target

from qiskit_de_mitigation.rewriting._bases import rotate_to_bases

BASES = np.array([[2, 1, 1, 3, 0], [0, 3, 2, 3, 0], [2, 0, 3, 3, 0], [2, 1, 0, 0, 0]])


@pytest.mark.parametrize("names", [None, ["rz", "sx", "x"], ["r"], ["u"], ["rz", "rx"]])
def test_each_basis_is_turned_into_z(names):
    target, qubits = names and Target.from_configuration(names, 5), [3, 0, 1, 4, 2]
    circuit, values = rotate_to_bases(QuantumCircuit(5), qubits, BASES, target)
    assert set(circuit.count_ops()) <= set(names or ["rz", "sx"])
    state = random_statevector(32, seed=0)
    for index, basis in enumerate(BASES):
        bound = circuit.assign_parameters({name: each[index] for name, each in values.items()})
        wanted, z = Pauli((basis >> 1, basis & 1)), Pauli((basis > 0, 0 * basis))
        found = Statevector(state).evolve(bound).expectation_value(z, qubits)
        assert found == pytest.approx(state.expectation_value(wanted, qubits))


def test_a_qubit_gets_only_the_pulses_that_its_bases_need():
    circuit, _ = rotate_to_bases(QuantumCircuit(5), range(5), BASES, None)
    pulsed = [circuit.find_bit(item.qubits[0]).index for item in circuit if item.name == "sx"]
    assert np.bincount(pulsed, minlength=5).tolist() == [0, 1, 2, 1, 0]
