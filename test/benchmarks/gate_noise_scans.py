"""A scan over an angle, and native rzz: python -m test.benchmarks gate_noise_scans"""

import itertools
import warnings

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_de_mitigation import MitigatedEstimator

from ..device import FINAL
from ..patch_device import Patch, PatchDevice, PatchFaults
from ..states import rms
from .common import print_table
from .gate_noise import read, submit
from .patch_workloads import LINE, PatchCase, ising, kicked_ising, on_patch, xxz_quench

ANGLES, PRECISION, SEEDS = np.linspace(0.1, 1.3, 7), 0.005, 4


def scan():
    circuit, backend = kicked_ising(LINE, 8, Parameter("kick")), Patch()
    mean_z = SparsePauliOp.from_sparse_list([("Z", [qubit], 0.2) for qubit in range(5)], 5)
    truth = [Statevector(circuit.assign_parameters([a])).expectation_value(mean_z) for a in ANGLES]
    isa = on_patch(circuit, backend)
    pub = isa, mean_z.apply_layout(isa.layout)

    def run(seed, as_loop, **options):
        device = PatchDevice(PatchFaults.drawn(FINAL), backend, seed, 21 / PRECISION**2)
        estimator = MitigatedEstimator(device, default_precision=PRECISION, seed=seed, **options)
        calls = ANGLES[:, None, None] if as_loop else [ANGLES[:, None]]
        data = [estimator.run([(*pub, values)]).result()[0].data for values in calls]
        return np.hstack([each.evs for each in data]) - np.real(truth), np.hstack(
            [e.stds for e in data]
        )

    default, rows = rms(run(0, False)[0]), []
    for name, as_loop in ("A loop", True), ("One sweep", False):
        errors, stds = np.hstack([run(seed, as_loop, twins=16) for seed in range(SEEDS)])
        rows.append([name, rms(errors) / default, f"{np.abs(errors / stds).max():.1f}"])
    header = ["Run as", "RMS error over the default's", "Worst point, in standard errors"]
    print_table("The magnetisation of kicked Ising, at seven angles", header, rows)


def native_rzz():
    circuits = {
        "Ising, 6 steps": ising(LINE, 6, 0.6, 0.4),
        "XXZ, 4 steps": xxz_quench([1, 2], 4, 0.4),
    }
    rows = []
    for (name, circuit), shots in itertools.product(circuits.items(), (32_768, 131_072)):
        rows.append(row := [name, f"{shots:,}"])
        for case in (PatchCase.of(circuit, "rzz", bounded) for bounded in (False, True)):
            default, ours = (
                [read(case, submit(case, shots, s, **options).result()[0]) for s in range(SEEDS)]
                for options in ({}, {"twins": 16})
            )
            lost = [[run["infidelity"] for run in own] for own in (ours, default)]
            covered = [np.abs(run["errors"]) < 2 * np.array(run["stderrs"]) for run in ours]
            row += [float(np.divide(*np.mean(lost, axis=1))), f"{np.mean(covered):.0%}"]
    header = ["Workload", "Shots", "Any angle", "Covered", "Angles in (0, π/2]", "Covered"]
    print_table("Infidelity on native `rzz` with `twins=16`, over the default's", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scan()
    native_rzz()
