"""Solve a 3-SAT formula by Grover search, without knowing how many solutions it has."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PhaseOracleGate, grover_operator
from qiskit.primitives import StatevectorSampler

# Variables count from 1, and a minus sign negates: (A ∨ B ∨ ¬C)(¬A ∨ D ∨ C) and so on.
CLAUSES = [(1, 2, -3), (-1, 4, 3), (-2, -4, -1), (-3, -2, 4)]


def satisfies(values, clauses):
    return all(any(values[abs(v) - 1] == (v > 0) for v in clause) for clause in clauses)


def grover_step(clauses):
    """The Grover operator on the variables, and on a last qubit that must be 0."""
    names = [f"x{v + 1}" for v in range(max(abs(v) for clause in clauses for v in clause))]
    sums = [" | ".join(f"x{v}" if v > 0 else f"~x{-v}" for v in clause) for clause in clauses]
    # The oracle has qubits only for the variables that its formula mentions.
    sums += [f"{name} | ~{name}" for name in names]
    # With the spare qubit, at most half of the states are marked, however loose the formula.
    formula = " & ".join([*(f"({each})" for each in sums), "~spare"])
    oracle = QuantumCircuit(len(names) + 1)
    oracle.append(PhaseOracleGate(formula, var_order=[*names, "spare"]), oracle.qubits)
    return grover_operator(oracle)


def search_circuit(step, iterations):
    circuit = QuantumCircuit(step.num_qubits)
    circuit.h(circuit.qubits)
    for _ in range(iterations):
        circuit.compose(step, inplace=True)
    return circuit


def solve(clauses, sampler, rng, patience=25):
    """A satisfying value for each variable, or None if there is almost surely no solution.

    Each try runs a random number of iterations, below a limit that grows to √(states). At that
    limit a try finds a solution, if any, with probability 1/4 or more. ``patience`` counts those.
    """
    step = transpile(grover_step(clauses), basis_gates=["u", "cx"], optimization_level=1)
    limit, highest = 1.0, 2 ** (step.num_qubits / 2)
    while patience:
        circuit = search_circuit(step, rng.integers(np.ceil(limit)))
        circuit.measure_all()
        (key,) = sampler.run([circuit], shots=1).result()[0].data.meas.get_counts()
        values = [bit == "1" for bit in key[:0:-1]]
        if satisfies(values, clauses):
            return values
        patience -= limit == highest
        limit = min(1.2 * limit, highest)
    return None


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    print("A, B, C, D =", solve(CLAUSES, StatevectorSampler(seed=rng), rng))
