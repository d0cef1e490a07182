"""Families of circuits for the layout benchmark, each in a small and a large size.

The search is tuned on ``TUNING``. ``KEPT`` is only for the final figure: tune nothing on it.
"""

import itertools

import ffsim
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import (
    PauliEvolutionGate,
    StatePreparation,
    efficient_su2,
    quantum_volume,
)
from qiskit.quantum_info import SparsePauliOp, random_clifford, random_statevector
from qiskit.synthesis import synth_clifford_greedy, synth_mcx_n_dirty_i15

from ..transpiler.circuits import grid


def lucj_pairs(orbitals):
    return [(p, p + 1) for p in range(orbitals - 1)], [(p, p) for p in range(0, orbitals, 4)]


def lucj(width):
    """One layer of the ansatz for heavy-hex devices: two chains, joined at every fourth orbital."""
    orbitals, pairs = width // 2, lucj_pairs(width // 2)
    operator = ffsim.random.random_ucj_op_spin_balanced(
        orbitals, n_reps=1, interaction_pairs=pairs, with_final_orbital_rotation=True, seed=width
    )
    circuit = QuantumCircuit(width)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(orbitals, (orbitals // 2,) * 2), range(width))
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), range(width))
    return ffsim.qiskit.PRE_INIT.run(circuit)


def evolution(hamiltonian, steps=1):
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    circuit.x(circuit.qubits[::2])
    for _ in range(steps):
        circuit.append(PauliEvolutionGate(hamiltonian, 0.2), circuit.qubits)
    return circuit


def qubit_operator(fermionic):
    operator = ffsim.qiskit.jordan_wigner(fermionic).simplify().sort()
    # The last digits depend on the order of a sum, which differs between processes.
    return SparsePauliOp(operator.paulis, operator.coeffs.real.round(10))


def molecule(width):
    """A Trotter step of a random molecular Hamiltonian."""
    hamiltonian = ffsim.random.random_molecular_hamiltonian(width // 2, seed=width, dtype=float)
    return evolution(qubit_operator(ffsim.fermion_operator(hamiltonian)))


def hubbard(width):
    """Two Trotter steps on a ladder of sites."""
    return evolution(qubit_operator(ffsim.fermi_hubbard_2d(2, width // 4, 1.0, 4.0)), steps=2)


def pauli_strings(width):
    """Twice as many random strings as qubits, of weights 2 to 5."""
    rng = np.random.default_rng(width)
    terms = [
        ("".join(rng.choice(list("XYZ"), weight)), rng.permutation(width)[:weight], rng.normal())
        for weight in rng.integers(2, 6, size=2 * width)
    ]
    return evolution(SparsePauliOp.from_sparse_list(terms, width))


def toffoli_network(width):
    rng, circuit = np.random.default_rng(width), QuantumCircuit(width)
    circuit.h(circuit.qubits[::2])
    for _ in range(3 * width // 2):
        circuit.ccx(*rng.permutation(width)[:3].tolist())
    return circuit


def state_preparation(width):
    circuit = QuantumCircuit(width)
    circuit.append(StatePreparation(random_statevector(2**width, seed=width)), circuit.qubits)
    return circuit


def syndrome_rounds(side):
    """Two rounds of a planar code on a square of qubits, of which every other one is a check."""
    checks = [qubit for qubit in range(side**2) if sum(divmod(qubit, side)) % 2]
    x_checks = [check for check in checks if check // side % 2]
    edges = {*map(frozenset, grid(side, side))}
    circuit = QuantumCircuit(side**2, 2 * len(checks))
    for start in (0, len(checks)):
        circuit.h(x_checks)
        for step, check in itertools.product((-side, -1, 1, side), checks):
            if {check, check + step} in edges:
                circuit.cx(*(check, check + step)[:: 1 if check in x_checks else -1])
        circuit.h(x_checks)
        circuit.measure(checks, range(start, start + len(checks)))
        circuit.reset(checks)
    return circuit


def swap_test(width):
    half, circuit = width // 2, QuantumCircuit(width)
    ansatz = ring_ansatz(half, "linear")
    circuit.h(0)
    for start in (1, 1 + half):
        circuit.compose(ansatz, range(start, start + half), inplace=True)
    for qubit in range(1, 1 + half):
        circuit.cswap(0, qubit, qubit + half)
    circuit.h(0)
    return circuit


def ring_ansatz(width, entanglement="circular"):
    ansatz = efficient_su2(width, entanglement=entanglement, reps=3)
    return ansatz.assign_parameters(np.random.default_rng(width).normal(size=ansatz.num_parameters))


TUNING = {
    "LUCJ": (lucj, 10, 20),
    "Molecular Trotter step": (molecule, 6, 8),
    "Quantum volume": (lambda width: quantum_volume(width, seed=width), 7, 14),
    "Clifford": (lambda width: synth_clifford_greedy(random_clifford(width, seed=width)), 8, 14),
    "Multi-controlled X": (lambda width: synth_mcx_n_dirty_i15(width // 2 + 1), 9, 19),
    "Ring ansatz": (ring_ansatz, 9, 17),
}
KEPT = {
    "Hubbard model": (hubbard, 8, 16),
    "Pauli strings": (pauli_strings, 8, 18),
    "Toffoli network": (toffoli_network, 7, 16),
    "State preparation": (state_preparation, 5, 7),
    "Syndrome rounds": (syndrome_rounds, 3, 5),
    "Swap test": (swap_test, 9, 21),
}


def build(families):
    """Yield each family's name with each of its circuits, measured."""
    for name, (family, *sizes) in families.items():
        for circuit in map(family, sizes):
            yield name, circuit if circuit.num_clbits else circuit.measure_all(inplace=False)
