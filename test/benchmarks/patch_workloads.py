"""Circuits for the heavy-hex patch. Nothing is tuned on the final ones, or on the final faults."""

from dataclasses import dataclass

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXPlusYYGate, quantum_volume, real_amplitudes
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

from ..patch_device import EDGES, Patch
from .workloads import bound, estimation, qaoa

LINE = (0, 1), (2, 3), (1, 2), (3, 4)
TREE = (0, 1), (2, 3), (1, 2), (3, 4), EDGES[-1]


def kicked_ising(edges, steps, kick):
    circuit = QuantumCircuit(np.max(edges) + 1)
    for _ in range(steps):
        circuit.rx(kick, circuit.qubits)
        for edge in edges:
            circuit.rzz(-np.pi / 2, *edge)
    return circuit


def xxz_quench(ones, steps, angle, anisotropy=1.0, edges=LINE):
    circuit = QuantumCircuit(np.max(edges) + 1)
    circuit.x(ones)
    for edge in edges * steps:
        circuit.rxx(angle, *edge)
        circuit.ryy(angle, *edge)
        circuit.rzz(anisotropy * angle, *edge)
    return circuit


def ising(edges, steps, coupling, field):
    circuit = QuantumCircuit(np.max(edges) + 1)
    for _ in range(steps):
        circuit.rx(field, circuit.qubits)
        for edge in edges:
            circuit.rzz(coupling, *edge)
    circuit.rx(field, circuit.qubits)
    return circuit


def echo(forward, kick):
    """Evolve, turn the middle qubit, and evolve back."""
    circuit = forward.copy()
    circuit.barrier()
    circuit.ry(kick, 2)
    circuit.barrier()
    return circuit.compose(forward.inverse())


def hopping(ones, layers, seed):
    """Givens rotations and phases, which keep the number of ones."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    circuit.x(ones)
    for edge in LINE * layers:
        circuit.append(XXPlusYYGate(*rng.uniform(0.3, 1.5, 2)), edge)
    return circuit


def tuning_workloads():
    return {
        "Kicked Ising at 0.5, 6 steps": (kicked_ising(LINE, 6, 0.5), "cz"),
        "Kicked Ising at 0.9, 5 steps": (kicked_ising(LINE, 5, 0.9), "ecr"),
        "XXZ from Néel, 4 steps": (xxz_quench([0, 2, 4], 4, 0.2), "cz"),
        "Echo of Ising, 2 steps": (echo(ising(LINE, 2, 0.7, 0.6), 0.8), "ecr"),
        "Hopping, 3 layers": (hopping([1, 3], 3, 0), "cz"),
        "Phase estimation, 4": (estimation(3, 1 / 3), "cz"),
        "Real amplitudes, 5": (bound(real_amplitudes(5, reps=3)), "ecr"),
    }


def final_workloads():
    path = rustworkx.generators.path_graph(5)
    return {
        "Kicked Ising at 0.7, 8 steps": (kicked_ising(LINE, 8, 0.7), "cz"),
        "Kicked Ising at 0.4, 5 steps, branched": (kicked_ising(TREE, 5, 0.4), "ecr"),
        "XXZ from a domain wall, 6 steps": (xxz_quench([0, 1], 6, 0.3, 0.5), "cz"),
        "XXZ from Néel, 3 steps": (xxz_quench([1, 3], 3, 0.25, 2.0), "ecr"),
        "Echo of kicked Ising, 4 steps": (echo(kicked_ising(LINE, 4, 0.8), 1.0), "cz"),
        "Hopping, 4 layers": (hopping([0, 1, 4], 4, 1), "ecr"),
        "QAOA, 2 layers": (qaoa(path, [0.6, 1.1], [0.6, 0.3]), "cz"),
        "Quantum volume, 4": (quantum_volume(4, seed=1), "cz"),
    }


def on_patch(circuit, backend):
    layout = list(range(circuit.num_qubits))
    return transpile(circuit, backend, initial_layout=layout, seed_transpiler=0)


@dataclass(frozen=True)
class PatchCase:
    """A circuit, with its ideal distribution and the ideal ⟨Z⟩ and neighbouring ⟨ZZ⟩."""

    isa: QuantumCircuit
    backend: Patch
    ideal: dict
    labels: list[str]
    truth: np.ndarray

    @property
    def sums(self):
        """That of the ⟨Z⟩, and that of the ⟨ZZ⟩."""
        width = len(self.labels[0])
        return SparsePauliOp(self.labels[:width]), SparsePauliOp(self.labels[width:])

    @classmethod
    def of(cls, circuit, gate="cz", bounded=False):
        width, state, backend = circuit.num_qubits, Statevector(circuit), Patch(gate, bounded)
        terms = [{q} for q in range(width)] + [set(edge) for edge in EDGES if max(edge) < width]
        labels = ["".join("IZ"[q in term] for q in reversed(range(width))) for term in terms]
        truth = np.array([state.expectation_value(Pauli(label)).real for label in labels])
        isa = on_patch(circuit.measure_all(inplace=False), backend)
        return cls(isa, backend, state.probabilities_dict(), labels, truth)
