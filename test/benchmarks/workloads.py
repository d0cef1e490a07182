"""Non-Clifford circuits and noisy devices for measuring twins."""

from unittest.mock import patch

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import (
    PhaseGate,
    efficient_su2,
    grover_operator,
    phase_estimation,
    quantum_volume,
)
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeGuadalupeV2, FakeTorino

from qiskit_de_mitigation.evolution._engine import Evolved

DEVICES = (FakeGuadalupeV2, FakeBrisbane, FakeTorino)


def estimation(num_bits, phase):
    circuit = QuantumCircuit(num_bits + 1)
    circuit.x(num_bits)
    return circuit.compose(phase_estimation(num_bits, PhaseGate(2 * np.pi * phase)))


def qaoa(graph, gammas, betas):
    circuit = QuantumCircuit(graph.num_nodes())
    circuit.h(circuit.qubits)
    for gamma, beta in zip(gammas, betas, strict=True):
        for edge in graph.edge_list():
            circuit.rzz(gamma, *edge)
        circuit.rx(-2 * beta, circuit.qubits)
    return circuit


def trotter(num_qubits, steps, heisenberg=False):
    circuit = QuantumCircuit(num_qubits)
    if heisenberg:
        circuit.x(range(0, num_qubits, 2))
    couplings = (circuit.rxx, circuit.ryy, circuit.rzz) if heisenberg else (circuit.rzz,)
    for _ in range(steps):
        for first in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]:
            for couple in couplings:
                couple(0.5, first, first + 1)
        if not heisenberg:
            circuit.rx(0.3, circuit.qubits)
    return circuit


def grover(num_qubits, iterations):
    oracle = QuantumCircuit(num_qubits)
    oracle.mcp(np.pi, list(range(1, num_qubits)), 0)
    circuit = QuantumCircuit(num_qubits)
    circuit.h(circuit.qubits)
    for _ in range(iterations):
        circuit.compose(grover_operator(oracle), inplace=True)
    return circuit


def bound(ansatz):
    return ansatz.assign_parameters(
        np.random.default_rng(0).uniform(0, np.pi, ansatz.num_parameters)
    )


def final_workloads():
    """Small circuits of many kinds."""
    return {
        "Phase estimation, 6": estimation(5, 0.3),
        "QAOA grid, 6": qaoa(rustworkx.generators.grid_graph(2, 3), [0.55, 1.0], [0.55, 0.3]),
        "Heisenberg Trotter, 5": trotter(5, 3, heisenberg=True),
        "Ising Trotter, 10": trotter(10, 2),
        "Grover, 4": grover(4, 2),
        "Quantum volume, 5": quantum_volume(5, seed=1),
        "Efficient SU2, 4": bound(efficient_su2(4, reps=4, entanglement="circular")),
        "Random, 6": random_circuit(6, 8, 2, seed=1),
    }


def kicked_ising(num_qubits, steps, kick):
    circuit = QuantumCircuit(num_qubits)
    for _ in range(steps):
        circuit.rx(kick, circuit.qubits)
        for first in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]:
            circuit.rzz(-np.pi / 2, first, first + 1)
    circuit.rx(kick, circuit.qubits)
    return circuit


def on_device(circuit, backend):
    """The transpiled circuit, its ideal distribution and the device's noise on its qubits."""
    isa = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=0)
    ideal = Statevector(circuit).probabilities_dict(decimals=14)
    return isa, ideal, device_noise(backend, isa)


_gate_errors = {}


def device_noise(backend, isa):
    """The device's whole noise model, less the idle qubits, which only slow the simulator."""
    used = {isa.find_bit(q).index for item in isa if item.name != "barrier" for q in item.qubits}
    if backend.name not in _gate_errors:
        _gate_errors[backend.name] = basic_device_gate_errors(target=backend.target)
    model = NoiseModel(basis_gates=backend.operation_names)
    for name, qubits, error in _gate_errors[backend.name]:
        if used.issuperset(qubits):
            model.add_quantum_error(error, name, qubits)
    for qubits, error in basic_device_readout_errors(properties=backend.properties()):
        if used.issuperset(qubits):
            model.add_readout_error(error, qubits)
    return model


class NoisySimulator(BaseSamplerV2):
    """Aer with a fresh seed for each job: reused or nearby seeds would hide shot noise."""

    def __init__(self, noise_model, seed, method="automatic"):
        self._options = {"backend_options": {"noise_model": noise_model, "method": method}}
        self._rng = np.random.default_rng(seed)

    def run(self, pubs, *, shots=None):
        seed = int(self._rng.integers(2**40))
        return AerSampler(seed=seed, options=self._options).run(pubs, shots=shots)


def regression_start():
    """A context in which the learner keeps its first regression, and evolves nothing."""

    def unevolved(*_, guess, **__):
        return Evolved(guess[:1], np.zeros((1, 1)), True)

    return patch("qiskit_de_mitigation.mitigators._circuit_noise.evolve", unevolved)
