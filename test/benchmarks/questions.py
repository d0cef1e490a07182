"""Error bars of post-selected values and other statistics: python -m test.benchmarks.questions"""

import warnings

import numpy as np

from qiskit_de_mitigation import mitigate

from ..questions import cvar, entropy, ghz_in_x, has_ones, leaky_number, signed_z
from ..reference import (
    draw,
    matrices_of,
    measured_calibration,
    misread,
    random_rates,
    to_counts,
)
from ..states import domain_walls, parities, rms, sparse
from .common import mthree_corrector, print_table

SHOTS, RUNS, REDRAWS, STATES = 4096, 40, 25, 160
COLUMNS = ["Truth", "Bias", "RMS error", "RMS `stderr`", "Ratio", "Within two"]


def scores(estimates, truth):
    values, stderrs = np.transpose([(each.value, each.stderr) for each in estimates])
    errors, covered = values - truth, np.mean(np.abs(values - truth) <= 2 * stderrs)
    sizes = f"{errors.mean():+.4f}", f"{rms(errors):.4f}", f"{rms(stderrs):.4f}"
    return [float(np.mean(truth)), *sizes, f"{rms(stderrs) / rms(errors):.2f}", f"{covered:.0%}"]


def entropy_of_many_states(width, rng):
    found, truths = [], []
    for _ in range(STATES):
        rates, peaks = random_rates(width, rng), sparse(width, rng)
        counts = to_counts(misread(draw(peaks, SHOTS, rng), rates, rng))
        view = mitigate(counts, measured_calibration(rates, rng))
        found.append(view.estimate(entropy, redraws=REDRAWS))
        truths.append(entropy(peaks))
    return scores(found, np.array(truths))


def coverage(rng):
    rows = []
    for width in 6, 12, 20, 40:
        rates, peaks, signs = random_rates(width, rng), sparse(width, rng), np.sin(range(width))
        many = leaky_number(width, 300_000, rng)
        kept = many[many.sum(axis=1) == width // 4]
        truths = {
            "Post-selected Z": (1 - 2 * kept.mean(axis=0)) @ np.sign(signs) / width,
            "Post-selected ZZ": np.mean(kept[:, 1] == kept[:, 2]) * 2 - 1,
            "CVaR": cvar(to_counts(domain_walls(width, 300_000, rng, 0.2))),
            "Entropy of 20 peaks": entropy(peaks),
        }
        observables, found = [signed_z(np.sign(signs)), "I" * (width - 3) + "ZZI"], []
        for _ in range(RUNS):
            calibration = measured_calibration(rates, rng)
            states = leaky_number(width, SHOTS, rng), domain_walls(width, SHOTS, rng, 0.2)
            number, walls, peaked = (
                mitigate(to_counts(misread(bits, rates, rng)), calibration)
                for bits in (*states, draw(peaks, SHOTS, rng))
            )
            values = number.postselect(has_ones(width // 4)).expectation_value(observables)
            pairs = (walls, cvar), (peaked, entropy)
            found.append(values + [view.estimate(f, redraws=REDRAWS) for view, f in pairs])
        for (name, truth), own in zip(truths.items(), zip(*found, strict=True), strict=True):
            rows.append([name, width, *scores(own, truth)])
    rows.append(["The same, over many states", 40, *entropy_of_many_states(40, rng)])
    print_table("Errors and error bars under readout noise", ["Of", "Bits", *COLUMNS], rows)


def full_parity(rng):
    rows = []
    for width in 9, 12, 14, 16, 20:
        rates, row = [(0.01, 0.03)] * width, [width]
        for shots in 512, 4096:
            found = []
            for run in range(10):
                calibration = measured_calibration(rates, rng)
                counts = to_counts(misread(ghz_in_x(width, shots, rng), rates, rng))
                found.append(parities(mitigate(counts, calibration).counts, [range(width)])[0])
                if not run:
                    peer = mthree_corrector(matrices_of(calibration.error_rates))(counts)
                    row += [parities(each, [range(width)])[0] for each in (counts, peer)]
            row.append(f"{np.mean(found):.3f} ({min(found):.3f})")
        rows.append(row)
    header = ["Bits", "512 shots: raw", "mthree", "Ours", "4,096 shots: raw", "mthree", "Ours"]
    print_table("The full parity of a GHZ state read in X, from the counts", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for benchmark in (coverage, full_parity):
        benchmark(np.random.default_rng(0))
