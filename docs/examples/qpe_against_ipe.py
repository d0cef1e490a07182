"""Read the phase 1/3 on a noisy fake device, with and without best-of-N layout and mitigation."""

from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.library import (
    iterative_phase_estimation,
    phase_from_counts,
    textbook_phase_estimation,
)

CIRCUITS = {"QPE": textbook_phase_estimation, "IPE": iterative_phase_estimation}


class Row(NamedTuple):
    """``raw`` and ``mitigated`` are the share of 0101, the best four bits. Ideally it is 0.685."""

    circuit: str
    layout: str
    two_qubit_gates: int
    depth: int
    raw: float
    mitigated: float
    phase: float


def compare(name, layout_method, shots=4000, seed=1):
    backend = FakeManilaV2()
    circuit = CIRCUITS[name](PhaseGate(2 * np.pi / 3), 4, XGate())
    isa = transpile(circuit, backend, layout_method=layout_method, seed_transpiler=seed)
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend, options={"seed_simulator": seed}))
    result = sampler.run([isa], shots=shots).result()[0]
    raw, mitigated = (each.data.estimate.get_counts() for each in (result.raw, result))
    return Row(
        name,
        layout_method or "default",
        isa.count_ops()["cx"],
        isa.depth(),
        raw["0101"] / shots,
        mitigated["0101"] / shots,
        phase_from_counts(mitigated),
    )


def table():
    return [compare(name, method) for name in CIRCUITS for method in (None, "best_of_n")]


if __name__ == "__main__":
    for row in [Row._fields, *table()]:
        print(*(f"{cell:<16.3f}" if isinstance(cell, float) else f"{cell:<16}" for cell in row))
