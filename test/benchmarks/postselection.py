"""Post-selection under gate noise: python -m test.benchmarks.postselection"""

import warnings
from collections import defaultdict

from qiskit.quantum_info import Statevector

from qiskit_de_mitigation import MitigatedSampler

from ..patch_device import Patch, PatchDevice, PatchFaults
from ..questions import has_ones, signed_z
from ..reference import to_bits
from .common import print_table
from .patch_workloads import on_patch, xxz_quench
from .questions import COLUMNS, REDRAWS, scores

METHODS = {
    "Readout only": {},
    "Twins alone": {"twins": 16, "noise_factors": [1]},
    "Noise factors alone": {"noise_factors": [1, 2, 3]},
    "Twins and noise factors": {"twins": 16},
}


def quench():
    circuit, signs = xxz_quench([1, 3], 6, 0.2, anisotropy=3), [1, -1, 1, -1, 1]
    ideal, staggered, found = Statevector(circuit), signed_z(signs), defaultdict(list)
    isa = on_patch(circuit.measure_all(inplace=False), Patch())

    def mean_sign(probabilities):
        return (1 - 2.0 * to_bits(probabilities).T) @ list(probabilities.values()) @ signs / 5

    for seed in range(12):
        for name, options in METHODS.items():
            device = PatchDevice(PatchFaults.drawn(100 + seed), seed=seed)
            job = MitigatedSampler(device, seed=seed, **options).run([isa], shots=16_384)
            view = job.result()[0].mitigated()
            kept = view.postselect(has_ones(2))
            found[name].append(view.expectation_value(staggered))
            found[f"{name}, post-selected"].append(kept.expectation_value(staggered))
            redrawn = kept.estimate(mean_sign, redraws=REDRAWS)
            found[f"{name}, post-selected, by `estimate`"].append(redrawn)
    truth = ideal.expectation_value(staggered).real
    rows = [[name, *scores(estimates, truth)] for name, estimates in found.items()]
    title = f"The staggered magnetisation after an XXZ quench of {isa.count_ops()['cz']} CZ"
    print_table(title, ["Method", *COLUMNS], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    quench()
