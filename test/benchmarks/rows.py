"""What fewer circuits cost in accuracy: python -m test.benchmarks rows"""

import warnings

import numpy as np

from qiskit_de_mitigation import MitigatedSampler, mitigate_result

from ..device import FINAL
from ..patch_device import PatchDevice, PatchFaults
from .common import geometric_mean, print_table
from .patch_workloads import PatchCase, final_workloads

TWINS, RUNS = 8, 2
# max_circuits, and the noise factors if they are not left to the sampler.
SETTINGS = (None, None), (128, None), (64, None), (64, [1]), (48, None), (24, None)


def errors(case, shots, bound, factors, seed):
    """The circuits and factors run; the errors with readout correction, with twins, and stated."""
    device = PatchDevice(PatchFaults.drawn(FINAL), case.backend, seed)
    sampler = MitigatedSampler(
        device, twins=TWINS, noise_factors=factors, max_circuits=bound, seed=seed
    )
    circuits = sampler.cost([case.isa], shots=shots).circuits
    result = sampler.run([case.isa], shots=shots).result()
    readout, found = (
        [each[0].mitigated().expectation_value(label) for label in case.labels]
        for each in (mitigate_result(result, [case.isa]), result)
    )
    misses = [[each.value for each in own] - case.truth for own in (readout, found)]
    num_factors = len(getattr(found[0], "noise_factors", [1]))
    return circuits, num_factors, *misses, np.array([each.stderr for each in found])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def main():
    warnings.simplefilter("ignore")
    cases = [PatchCase.of(*workload) for workload in final_workloads().values()]
    header = ["`max_circuits`", "Circuits", "Noise factors", "Error", "Within two errors"]
    for shots in 8192, 131_072:
        rows = []
        for bound, factors in SETTINGS:
            runs = [errors(c, shots, bound, factors, seed) for c in cases for seed in range(RUNS)]
            circuits, counts, readout, found, stated = zip(*runs, strict=True)
            ratio = geometric_mean([rms(a) / rms(b) for a, b in zip(found, readout, strict=True)])
            covered = np.mean(np.abs(np.concatenate(found)) < 2 * np.concatenate(stated))
            name = f"{bound or 'None'}{', with `noise_factors=[1]`' if factors else ''}"
            cells = f"{np.mean(circuits):.0f}", f"{np.mean(counts):.1f}", f"{ratio:.2f}"
            rows.append([name, *cells, f"{covered:.0%}"])
        print_table(f"{shots:,} shots", header, rows)


if __name__ == "__main__":
    main()
