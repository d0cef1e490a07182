"""The phase estimators under noise. Run with ``python -m test.benchmarks.phase_noise``."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.estimation import (
    BayesianPhaseEstimator,
    IterativePhaseEstimator,
    RandomWalkPhaseEstimator,
    RobustPhaseEstimator,
)

from ..device import Faults, LineDevice
from ..estimation.ideal import rms
from ..estimation.noisy import Noise, trials
from ..examples.scripts import load
from .common import print_table

ESTIMATORS = {
    "Bayesian": (BayesianPhaseEstimator, {"num_bits": 8}),
    "Bayesian, 2,000 repetitions": (BayesianPhaseEstimator, {"num_bits": 8, "repetitions": 2000}),
    "Robust": (RobustPhaseEstimator, {"num_bits": 8}),
    "Robust, 2,000 repetitions": (RobustPhaseEstimator, {"num_bits": 8, "repetitions": 2000}),
    "Iterative": (IterativePhaseEstimator, {"num_bits": 8}),
    "Iterative, feed-forward, 2,000 shots": (
        IterativePhaseEstimator,
        {"num_bits": 8, "shots": 2000, "feed_forward": True},
    ),
    "Random walk": (RandomWalkPhaseEstimator, {"depth": 20}),
}
NOISES = {
    "None": Noise(),
    "3% other state": Noise(other=0.03),
    "Readout": Noise(visibility=0.85, misread=(0.02, 0.06)),
    "Decay": Noise(coherent_for=100, misread=(0.01, 0.03)),
    "Fast decay": Noise(coherent_for=40, shape=2),
    "Stray phase": Noise(visibility=0.95, stray=0.1),
}


def by_formula(rng, count=100, mixed_count=20):
    sizes, ratios = [], []
    for name, (kind, options) in ESTIMATORS.items():
        runs = [trials(kind, options, noise, count, rng) for noise in NOISES.values()]
        errors, uncertainties, _, warned = np.hstack(runs)
        mixed = trials(kind, options, Noise(other=0.4), mixed_count, rng)[3]
        sizes.append([name, *(f"{1000 * rms(run[0]):.3f}" for run in runs)])
        ratios.append(
            [
                name,
                *(f"{rms(run[0] / run[1]):.2f}" for run in runs),
                f"{np.mean(errors < 2 * uncertainties):.0%}",
                f"{warned.sum():.0f} of {len(warned)}",
                f"{mixed.sum():.0f} of {mixed_count}",
            ]
        )
    print_table(
        f"RMS error in thousandths of a turn ({count} random phases a cell)",
        ["Estimator", *NOISES],
        sizes,
    )
    print_table(
        "RMS of the error over its uncertainty, ideally 1",
        ["Estimator", *NOISES, "Within two", "Warned", "Warned at 40% other state"],
        ratios,
    )


def hydrogen(rng, runs=8):
    hamiltonian, hartree_fock = load("h2_energy").HAMILTONIAN, QuantumCircuit(2)
    hartree_fock.x(0)
    exact = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
    backend = FakeManilaV2()
    line = generate_preset_pass_manager(
        basis_gates=["rz", "sx", "x", "cz"],
        coupling_map=CouplingMap.from_line(3),
        seed_transpiler=0,
    )

    def manila(seed):
        return BackendSamplerV2(backend=backend, options={"seed_simulator": seed})

    devices = {
        "No noise": lambda seed: [SamplerV2(seed=seed)],
        "FakeManilaV2": lambda seed: [manila(seed)],
        "FakeManilaV2, `MitigatedSampler`": lambda seed: [
            MitigatedSampler(manila(seed), seed=seed)
        ],
        "Coherent errors": lambda seed: [LineDevice(Faults.drawn(3, seed), seed), line],
    }
    rows = []
    for device, run_on in devices.items():
        for name in ("Bayesian, 2,000 repetitions", "Robust, 2,000 repetitions", "Iterative"):
            kind, options = ESTIMATORS[name]
            results = [
                kind(*run_on(int(seed)), **options).estimate(hamiltonian, hartree_fock)
                for seed in rng.integers(2**30, size=runs)
            ]
            errors, uncertainties, visibilities = np.transpose(
                [(r.energy - exact, r.energy_uncertainty, r.visibility) for r in results]
            )
            sizes = (f"{1000 * rms(each):.3f}" for each in (errors, uncertainties))
            rows.append([device, name, *sizes, f"{visibilities.mean():.2f}"])
    print_table(
        f"H₂ from the Hartree-Fock state, through a sampler ({runs} runs)",
        ["Device", "Estimator", "RMS error (mHa)", "RMS uncertainty (mHa)", "Visibility"],
        rows,
    )


def main():
    rng = np.random.default_rng(2026)
    by_formula(rng)
    hydrogen(rng)


if __name__ == "__main__":
    main()
