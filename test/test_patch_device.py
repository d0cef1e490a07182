"""The patch device against independent oracles."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

from .benchmarks.patch_workloads import PatchCase, hopping, on_patch
from .dynamic import exact, random_dynamic_circuit
from .patch_device import GATE, LATENCY, MEASURE, Patch, PatchFaults, distributions

FAULTS = PatchFaults.drawn(1)
NONE = FAULTS.scaled(coherent=0, stochastic=0, readout=0)


def dense(circuit, faults, backend=None):
    records, (chances,) = distributions(circuit, np.zeros((1, 0)), faults, backend or Patch())
    bits = [bit for register in circuit.cregs for bit in register]
    values = [sum(1 << bits.index(bit) for bit in ones) for ones in records]
    return np.bincount(values, chances, 2 ** len(bits))


@pytest.mark.parametrize("gate", ["cz", "ecr", "rzz"])
def test_without_faults_it_gives_the_statevectors_distribution(gate):
    case = PatchCase.of(hopping([0, 3], 2, 0), gate)
    found = dense(case.isa, NONE, case.backend)
    np.testing.assert_allclose(
        found[[int(k, 2) for k in case.ideal]], [*case.ideal.values()], 0, 1e-4
    )


def test_misreadings_steer_a_dynamic_circuit(rng):
    isa = on_patch(random_dynamic_circuit(rng), Patch())
    found = dense(isa, replace(NONE, readout=FAULTS.readout))
    np.testing.assert_allclose(found, exact(isa, FAULTS.readout.tolist()), atol=1e-4)


def test_a_qubit_relaxes_while_another_is_measured_and_steers():
    circuit = QuantumCircuit(2, 2)
    circuit.x(1)
    circuit.barrier()
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    circuit.measure(1, 1)
    kept = np.exp(-FAULTS.relaxation[1] * (MEASURE + LATENCY) / GATE)
    assert dense(circuit, replace(NONE, relaxation=FAULTS.relaxation))[2] == pytest.approx(kept)
