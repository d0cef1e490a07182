"""What fewer circuits cost in accuracy: python -m test.benchmarks rows"""

import warnings

import numpy as np

from qiskit_de_mitigation import MitigatedSampler, mitigate_result

from ..device import FINAL
from ..patch_device import PatchDevice, PatchFaults
from .common import geometric_mean, print_table
from .patch_workloads import PatchCase, final_workloads

RUNS = 2
# max_circuits, the twins, and the noise factors if they are not left to the sampler.
SETTINGS = (
    (None, 8, None),
    (128, 8, None),
    (64, 8, None),
    (64, 8, [1]),
    (48, 8, None),
    (48, 16, None),
    (24, 8, None),
)


def errors(case, shots, bound, twins, factors, seed):
    """The circuits and factors run; the errors with readout correction, with twins, and stated."""
    device = PatchDevice(PatchFaults.drawn(FINAL), case.backend, seed)
    sampler = MitigatedSampler(
        device, twins=twins, noise_factors=factors, max_circuits=bound, seed=seed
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
    header = ["`max_circuits`", "Twins", "Circuits", "Noise factors", "Error", "Stated", "Covered"]
    for shots in 8192, 131_072:
        rows = []
        for setting in SETTINGS:
            runs = [errors(c, shots, *setting, seed) for c in cases for seed in range(RUNS)]
            circuits, counts, readout, found, stated = zip(*runs, strict=True)
            ratios = (
                geometric_mean([rms(a) / rms(b) for a, b in zip(own, readout, strict=True)])
                for own in (found, stated)
            )
            covered = np.mean(np.abs(np.concatenate(found)) < 2 * np.concatenate(stated))
            bound, twins, factors = setting
            name = f"{bound or 'None'}{', with `noise_factors=[1]`' if factors else ''}"
            cells = f"{np.mean(circuits):.0f}", f"{np.mean(counts):.1f}"
            rows.append([name, twins, *cells, *map("{:.2f}".format, ratios), f"{covered:.0%}"])
        print_table(f"{shots:,} shots", header, rows)


if __name__ == "__main__":
    main()
