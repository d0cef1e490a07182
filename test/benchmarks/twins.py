"""What twins gain over readout correction: python -m test.benchmarks.twins"""

from functools import partial

import numpy as np
from qiskit.circuit.library import RXGate, RZXGate, real_amplitudes
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeTorino

from qiskit_de_mitigation import DEMitigator, MitigatedSampler, mitigate

from ..reference import infidelity, matrices_of, z_moments
from .common import geometric_mean, mthree_corrector, print_table, seconds
from .workloads import (
    DEVICES,
    NoisySimulator,
    bound,
    final_workloads,
    on_device,
    trotter,
    tuning_workloads,
)

SHOTS = 8192
SEEDS = 3


def compare(isa, ideal, noise, seed, shots=SHOTS):
    """Infidelity with twins, readout only, readout only at equal total shots, and mthree."""
    inner = NoisySimulator(noise, seed)
    result = MitigatedSampler(inner, twins=16, seed=seed).run([isa], shots=shots).result()[0]
    raw, calibration = result.raw.data.meas, result.calibration
    more = inner.run([isa], shots=result.metadata["mitigation"]["twin_shots"]).result()[0].data.meas
    found = [
        result.data.meas.get_counts(),
        mitigate(raw, calibration, seed=seed).counts,
        mitigate(raw.concatenate_shots([raw, more]), calibration, seed=seed).counts,
        mthree_corrector(matrices_of(calibration.error_rates))(raw.get_counts()),
    ]
    return [infidelity(ideal, each) for each in found]


def workloads(title, circuits):
    backends = [device() for device in DEVICES]
    rows, means = [], []
    for name, circuit in circuits.items():
        cases = [on_device(circuit, backend) for backend in backends]
        means.append([np.mean([compare(*c, seed) for seed in range(SEEDS)], axis=0) for c in cases])
        rows.append([name, *(f"{ours:.4f} / {theirs:.4f}" for ours, theirs, _, _ in means[-1])])
    ratios = np.array(means)[..., :1] / np.array(means)[..., 1:]
    rows.append(["All, as a ratio", *map(geometric_mean, ratios[..., 0].T)])
    for row, each in zip(rows, [*ratios, ratios], strict=True):
        row += [*(geometric_mean(each[..., peer]) for peer in range(3)), each[..., 0].max()]
    header = ["Workload, bits", *(backend.name for backend in backends)]
    header += ["Ratio to readout only", "To that with equal shots", "To mthree", "Worst ratio"]
    print_table(f"Infidelity with twins / readout only: {title}", header, rows)


def fewer_shots():
    backend, rows = FakeGuadalupeV2(), []
    cases = [on_device(circuit, backend) for circuit in final_workloads().values()]
    for shots in (1024, 4096):
        means = np.array([np.mean([compare(*c, s, shots) for s in range(SEEDS)], 0) for c in cases])
        ratios = means[:, 0] / means[:, 1]
        rows.append([shots, geometric_mean(ratios), ratios.max()])
    header = ["Shots", "Ratio to readout only", "Worst ratio"]
    print_table(f"Twins with fewer shots: final workloads on {backend.name}", header, rows)


def over_rotation():
    """Each CX turns 0.1 rad too far, and each SX 0.03 rad."""
    backend, rows = FakeGuadalupeV2(), []
    errors = {"cx": RZXGate(0.1), "sx": RXGate(0.03)}
    for name, circuit in tuning_workloads().items():
        isa, ideal, both = on_device(circuit, backend)
        alone = NoiseModel()
        for gate, rotation in errors.items():
            error = coherent_unitary_error(rotation.to_matrix())
            alone.add_all_qubit_quantum_error(error, gate)
            on = {tuple(isa.find_bit(q).index for q in i.qubits) for i in isa if i.name == gate}
            for qubits in on:
                both.add_quantum_error(error, gate, qubits, warnings=False)
        means = [
            np.mean([compare(isa, ideal, m, s) for s in range(SEEDS)], 0) for m in (alone, both)
        ]
        rows.append([name, *(f"{ours:.4f} / {theirs:.4f}" for ours, theirs, _, _ in means)])
    header = ["Workload, bits", "Over-rotation alone", "With the device's noise"]
    print_table("Coherent over-rotation: infidelity with twins / readout only", header, rows)


def wide(num_bits=20):
    circuits = {
        "Ising Trotter, 2 steps": trotter(num_bits, 2),
        "Real amplitudes, 2 layers": bound(
            real_amplitudes(num_bits, reps=2, entanglement="pairwise")
        ),
    }
    neighbours = [[bit, bit + 1] for bit in range(num_bits - 1)]
    observables = [[bit] for bit in range(num_bits)] + neighbours
    labels = ["".join("IZ"[b in bits] for b in reversed(range(num_bits))) for bits in observables]
    backend, rows = FakeTorino(), []
    for name, circuit in circuits.items():
        isa, ideal, noise = on_device(circuit, backend)
        z, zz = z_moments(ideal)
        truth = np.concatenate([z, zz.diagonal(1)])
        inner = NoisySimulator(noise, 0, "matrix_product_state")
        result = MitigatedSampler(inner, twins=16).run([isa], shots=SHOTS).result()[0]
        errors = [
            np.sqrt(np.mean(([m.expectation_value(label).value for label in labels] - truth) ** 2))
            for m in (result.mitigated(), mitigate(result.raw.data.meas, result.calibration))
        ]
        rows.append(
            [name, *(f"{e:.4f}" for e in errors), result.metadata["mitigation"]["twins"]["used"]]
        )
    header = ["Circuit", "With twins", "Readout only", "Twins used"]
    print_table(
        f"RMS error of Z and neighbouring ZZ on {num_bits} bits ({backend.name})", header, rows
    )


def fit_time():
    class Timed:
        def fit(self, calibration, *, examples=(), shots=None):
            fit = partial(DEMitigator().fit, calibration, examples=examples, shots=shots)
            print_table("Fitting twins", ["Twins", "Bits", "Seconds"], [[16, 6, seconds(fit)]])
            return fit()

    isa, _, noise = on_device(trotter(6, 4), FakeGuadalupeV2())
    sampler = MitigatedSampler(NoisySimulator(noise, 0), mitigator=Timed(), twins=16)
    sampler.run([isa], shots=SHOTS).result()


if __name__ == "__main__":
    workloads("final workloads", final_workloads())
    workloads("tuning workloads", tuning_workloads())
    fewer_shots()
    over_rotation()
    wide()
    fit_time()
