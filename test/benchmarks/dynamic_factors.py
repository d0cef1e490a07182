"""Gate noise in dynamic circuits: python -m test.benchmarks dynamic_factors"""

import warnings
from dataclasses import replace

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import hadamard

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.library import iterative_phase_estimation

from .. import dynamic
from ..device import FINAL
from ..patch_device import Patch, PatchDevice, PatchFaults
from ..states import rms
from .common import geometric_mean, print_table

SHOTS, SEEDS, FAKE_SHOTS = 16_384, 4, 8192
# Counts of a single outcome can be exactly right by chance, which would decide a geometric mean.
FLOOR = 0.1


def measured_ghz():
    """Three data qubits, joined by two measured parities, and then undone: ``out`` is 000."""
    out, parities = ClassicalRegister(3, "out"), ClassicalRegister(2, "parities")
    circuit = QuantumCircuit(QuantumRegister(5), out, parities)
    circuit.h([0, 2, 4])
    circuit.cx([0, 2, 2, 4], [1, 3, 1, 3])
    circuit.measure([1, 3], parities)
    with circuit.if_test((parities[0], 1)):
        circuit.x(2)
    with circuit.if_test(expr.bit_xor(*parities)):
        circuit.x(4)
    circuit.cx([2, 0], [4, 2])
    circuit.h(0)
    circuit.measure([0, 2, 4], out)
    return circuit


def workloads():
    exchange, singlet = QuantumCircuit(2), QuantumCircuit(2)
    exchange.rxx(0.9, 0, 1)
    exchange.rzz(0.5, 0, 1)
    singlet.x([0, 1])
    singlet.h(0)
    singlet.cx(0, 1)
    return {
        "IPE, one-qubit unitary": iterative_phase_estimation(PhaseGate(2 * np.pi / 3), 4, XGate()),
        "IPE, two-qubit unitary": iterative_phase_estimation(exchange, 2, singlet),
        "Teleportation": dynamic.teleportation(),
        "Long-range CNOT": dynamic.long_range_cnot(1),
        "Measured GHZ state": measured_ghz(),
    }


def run(sampler, isa, truth, shots, seed, **options):
    """The distance of the first register's counts, and its parities' errors and standard errors."""
    sampler = MitigatedSampler(sampler, feed_forward=True, seed=seed, **options)
    (result,), name = sampler.run([isa], shots=shots).result(), isa.cregs[0].name
    view, width = result.mitigated(registers=name), len(isa.cregs[0])
    labels = [f"{mask:0{width}b}".translate({48: "I", 49: "Z"}) for mask in range(1, 2**width)]
    found = [view.expectation_value(label) for label in labels]
    errors = [each.value for each in found] - (hadamard(2**width) @ truth)[1:]
    distance = np.abs(dynamic.shares(result.data[name]) - truth).sum() / 2
    return distance, errors, [each.stderr for each in found]


def compare(circuit, backend, device, shots, seeds):
    """Feed-forward's distance, two ratios with gate noise undone, coverage, and the bars' size."""
    isa = transpile(circuit, backend, seed_transpiler=0)
    truth = dynamic.exact(circuit).reshape(-1, 2 ** len(circuit.cregs[0])).sum(axis=0)
    (before, missed, _), (after, errors, stderrs) = (
        zip(*(run(device(seed), isa, truth, shots, seed, **options) for seed in seeds), strict=True)
        for options in ({}, {"twins": 16})
    )
    covered = np.mean(np.abs(errors) < 2 * np.array(stderrs))
    ratios = np.mean(after) / np.mean(before), rms(errors) / rms(missed)
    return [np.mean(before), *ratios, covered, rms(stderrs) / rms(errors)]


def table(title, rows, more=()):
    ratios, parities, covered, sizes, *others = list(zip(*rows, strict=True))[2:]
    means = [geometric_mean(np.maximum(each, FLOOR)) for each in (ratios, parities)]
    means += [np.mean(covered), geometric_mean(sizes)]
    rows = [*rows, ["**Mean**", "", *means, *[""] * len(others)]]
    header = ["Circuit", "Feed-forward's distance", "With `twins=16`, over that"]
    header += ["The same for parities", "Covered", "Standard over real error", *more]
    print_table(title, header, [[*row[:4], f"{row[4]:.0%}", *row[5:]] for row in rows])


def on_the_test_device():
    faults, rows = PatchFaults.drawn(FINAL), []
    variants = faults, replace(faults, waiting=0), replace(faults, preparation=np.zeros(6))
    for name, circuit in workloads().items():
        whole, no_wait, prepared = (
            compare(
                circuit,
                Patch(),
                lambda seed, own=own: PatchDevice(own, seed=seed, drift_shots=3 * SHOTS),
                SHOTS,
                range(SEEDS if own is faults else 2),
            )
            for own in variants
        )
        rows.append([name, *whole, 1 - no_wait[0] / whole[0], prepared[1]])
    more = "Share of feed-forward's distance from waiting", "The ratio without preparation errors"
    table("The test device", rows, more)


def on_a_fake_device():
    backend = FakeManilaV2()

    def device(seed):
        return BackendSamplerV2(backend=backend, options={"seed_simulator": 10**7 * seed})

    rows = [
        [k, *compare(c, backend, device, FAKE_SHOTS, [1, 2, 3])] for k, c in workloads().items()
    ]
    table("FakeManilaV2", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    on_the_test_device()
    on_a_fake_device()
