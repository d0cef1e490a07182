"""States with their Hamiltonians, and the devices on which to estimate them."""

from dataclasses import dataclass

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import SparsePauliOp

from ..device import LineDevice, exact_values, on_line
from ..patch_device import Patch, PatchDevice
from .patch_workloads import on_patch
from .workloads import qaoa, trotter

# In hartree: PySCF's STO-3G integrals under the Jordan-Wigner map, with the spins interleaved.
H2_AT_1_5_ANGSTROM = {
    "IIIZ IIZI": 0.093456,
    "IZII ZIII": -0.035645,
    "IIZZ": 0.138176,
    "ZZII": 0.145855,
    "IZIZ ZIZI": 0.082537,
    "ZIIZ IZZI": 0.139921,
    "YXXY XYYX": 0.057384,
    "XXYY YYXX": -0.057384,
}


@dataclass(frozen=True)
class Problem:
    """A state and its Hamiltonian, on one chain of qubits or on several separate ones."""

    circuit: QuantumCircuit
    hamiltonian: SparsePauliOp
    chains: int = 1

    @property
    def exact(self):
        """The energy, and then each term."""
        terms = exact_values(self.circuit, self.hamiltonian.paulis)
        return np.r_[self.hamiltonian.coeffs.real @ terms, terms]

    def pub(self, isa):
        hamiltonian = self.hamiltonian.apply_layout(isa.layout)
        return isa, [hamiltonian, *hamiltonian.paulis]

    @property
    def places(self):
        """Each qubit's place on a line, with an unused qubit between each two chains."""
        qubits = np.arange(self.circuit.num_qubits)
        return (qubits + qubits * self.chains // len(qubits)).tolist()

    def on_line(self, faults):
        """The pub, and a function from a seed to a sampler."""
        pub = self.pub(on_line(self.circuit))
        return pub, lambda seed: _Spaced(LineDevice(faults, seed), self.places)

    def on_patch(self, faults):
        """As ``on_line``, for the heavy-hex patch."""
        pub = self.pub(on_patch(self.circuit, Patch()))
        return pub, lambda seed: PatchDevice(faults, seed=seed)


class _Spaced(BaseSamplerV2):
    """Hides the unused qubits, which Runtime would measure, and so join the chains."""

    def __init__(self, inner, places):
        self.inner, self.places = inner, places

    def run(self, pubs, *, shots=None):
        spaced = []
        for pub in pubs:
            wide = QuantumCircuit(QuantumRegister(self.places[-1] + 1), *pub.circuit.cregs)
            wide.compose(pub.circuit, self.places, inplace=True)
            wide.metadata = pub.circuit.metadata
            spaced.append((wide, pub.parameter_values, pub.shots))
        return self.inner.run(spaced)


def molecule(terms, angle):
    """Two electrons in two orbitals: Hartree-Fock and a double excitation, exp(-i angle XXXY/2)."""
    circuit, basis = QuantumCircuit(4), QuantumCircuit(4)
    basis.sx(0)
    basis.h([1, 2, 3])
    basis.cx([0, 1, 2], [1, 2, 3])
    circuit.x([0, 1])
    circuit.compose(basis, inplace=True)
    circuit.rz(angle, 3)
    circuit.compose(basis.inverse(), inplace=True)
    listed = [(label, value) for labels, value in terms.items() for label in labels.split()]
    return circuit, SparsePauliOp.from_list(listed)


def chain(width, **weights):
    """Each named Pauli string, at every place along a chain."""
    terms = [
        (label, range(start, start + len(label)), weight)
        for label, weight in weights.items()
        for start in range(width + 1 - len(label))
    ]
    return SparsePauliOp.from_sparse_list(terms, width)


def singlets(width, angles):
    """Neighbouring singlets, then Heisenberg couplings between them and within them in turn."""
    circuit = QuantumCircuit(width)
    circuit.x(circuit.qubits)
    circuit.h(range(0, width, 2))
    circuit.cx(range(0, width, 2), range(1, width, 2))
    for layer, angle in enumerate(angles, 1):
        for first in range(layer % 2, width - 1, 2):
            for couple in circuit.rxx, circuit.ryy, circuit.rzz:
                couple(angle, first, first + 1)
    return circuit, chain(width, XX=1, YY=1, ZZ=1)


def max_cut(graph, gammas, betas):
    edges = [("ZZ", edge, 1) for edge in graph.edge_list()]
    return qaoa(graph, gammas, betas), SparsePauliOp.from_sparse_list(edges, graph.num_nodes())


def ising_ground(width, gammas, betas):
    path = rustworkx.generators.path_graph(width)
    return qaoa(path, gammas, betas), chain(width, ZZ=1, X=-1)


def copies(block, hamiltonian, count):
    """Separate chains, which stay cheap to simulate at any width."""
    circuit = QuantumCircuit(count * block.num_qubits)
    chains = np.arange(circuit.num_qubits).reshape(count, -1).tolist()
    for qubits in chains:
        circuit.compose(block, qubits, inplace=True)
    total = SparsePauliOp.sum([hamiltonian.apply_layout(on, circuit.num_qubits) for on in chains])
    return Problem(circuit, total, count)


def final_problems():
    """Fixed before any tuning, and run for the final figures alone."""
    grid = rustworkx.generators.grid_graph(2, 3)
    heisenberg, ising = chain(5, XX=1, YY=1, ZZ=1), chain(5, ZZ=1, X=0.6)
    return {
        "H₂ at 1.5 Å, 4": Problem(*molecule(H2_AT_1_5_ANGSTROM, 0.727)),
        "Heisenberg state, 6": Problem(*singlets(6, [0.28, 0.43])),
        "Heisenberg steps, 5": Problem(trotter(5, 3, heisenberg=True), heisenberg),
        "Ising state, 5": Problem(*ising_ground(5, [0.4, 0.6], [0.5, 0.25])),
        "QAOA grid, 6": Problem(*max_cut(grid, [0.55, 1.0], [0.55, 0.3])),
        "Ising steps, 10 × 5": copies(trotter(5, 3), ising, 10),
    }
