"""Find the ground-state energy of H₂ with each of the four phase estimators."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp

from qiskit_de_mitigation.estimation import (
    BayesianPhaseEstimator,
    IterativePhaseEstimator,
    RandomWalkPhaseEstimator,
    RobustPhaseEstimator,
)

# In hartree, at 0.735 Å in the STO-3G basis, with the coefficients of Qiskit's algorithm tests.
# The last term is the repulsion of the nuclei.
HAMILTONIAN = SparsePauliOp(
    ["II", "IZ", "ZI", "ZZ", "XX", "II"],
    [-1.05237325, 0.39793742, -0.39793742, -0.01128010, 0.18093120, 0.52917721 / 0.735],
)


def ground_state_energies(sampler):
    """Each estimator's result, by its name."""
    # The Hartree-Fock state is 98.8% ground state. The rest acts as a little noise.
    hartree_fock = QuantumCircuit(2)
    hartree_fock.x(0)
    estimators = [
        IterativePhaseEstimator(sampler, num_bits=13),
        RobustPhaseEstimator(sampler, num_bits=13, repetitions=2),
        BayesianPhaseEstimator(sampler, num_bits=13, repetitions=2),
        RandomWalkPhaseEstimator(sampler, depth=45),
    ]
    return {type(each).__name__: each.estimate(HAMILTONIAN, hartree_fock) for each in estimators}


if __name__ == "__main__":
    exact = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
    print(f"{'Diagonalisation':26}{exact:.5f} Ha")
    for name, result in ground_state_energies(StatevectorSampler(seed=1)).items():
        error = f"{1000 * abs(result.energy - exact):.2f} mHa"
        print(f"{name:26}{result.energy:.5f} Ha, off by {error}, {result.queries:,.0f} queries")
