"""Accuracy on simulated readout noise: python -m test.benchmarks.accuracy"""

import warnings
from itertools import chain

import numpy as np
from qiskit.primitives import BitArray

from qiskit_de_mitigation import Calibration, mitigate

from ..hard_cases import errors, hard_cases, is_harmed
from ..reference import (
    draw,
    ghz,
    infidelity,
    matrices_of,
    measured_calibration,
    misread,
    random_rates,
    to_counts,
    total_variation,
)
from ..states import (
    broad_state,
    ghz_shots,
    noisy_ghz,
    parities,
    population,
    rms,
    sparse,
    unbiased_parities,
    w_state,
)
from .common import geometric_mean, mthree_corrector, print_table

SHOTS = 8192
WIDTHS = (14, 27, 42, 70, 100)
RATES = 0.01, 0.025
BROAD = {
    "QAOA": (12, 156),
    "Trotter": (12, 72),
    "Fixed number": (16, 60),
    "Domain walls": (100,),
    "Graph": (18, 100),
    "Branched graph": (156,),
}


def ours(counts, calibration):
    return mitigate(counts, calibration).counts


def peers(counts, calibration):
    """The results of mthree and of the plugin ``unfolding``."""
    return (
        mthree_corrector(matrices_of(calibration.error_rates))(counts),
        mitigate(counts, calibration, mitigator="unfolding").counts,
    )


def ghz_populations(devices=18):
    rng, rows = np.random.default_rng(0), []
    good = (5, 0.97), (10, 0.97), (20, 0.97), (40, 0.9), (70, 0.9), (100, 0.9)
    for num_bits, truth in *good, (20, 0.7), (30, 0.5), (40, 0.3):
        rates, gaps, others = [RATES] * num_bits, [], []
        for device in range(devices):
            calibration = measured_calibration(rates, rng)
            for fault in ("walls", "one", "flips", "random"):
                true = ghz_shots(num_bits, 4096, rng, truth, fault)
                counts, before = to_counts(misread(true, rates, rng)), population(to_counts(true))
                gaps.append(population(ours(counts, calibration)) - before)
                if not device:
                    found = counts, *peers(counts, calibration)
                    others.append([population(each) - before for each in found])
        by_device = np.reshape(gaps, (devices, -1)).mean(axis=1)
        mean = f"{by_device.mean():+.4f} ± {by_device.std(ddof=1) / np.sqrt(devices):.4f}"
        cells = (f"{gap:+.3f}" for gap in np.mean(others, axis=0))
        rows.append([num_bits, f"{truth:.2f}", *cells, mean, float(np.std(gaps))])
    header = ["Bits", "Population", "Raw", "mthree", "Unfolding", "Ours", "Our spread in one run"]
    print_table("GHZ population, less the value before readout", header, rows)


def rare_outcomes(repeats=20):
    rng, rows = np.random.default_rng(4), []
    for num_bits in (5, 12, 20, 40):
        rates, kept, moved = [RATES] * num_bits, [], []
        true = np.ones((5000, num_bits), dtype=np.uint8)
        true[:20] = 0
        for _ in range(repeats):
            calibration, seen = measured_calibration(rates, rng), misread(true, rates, rng)
            counts = to_counts(seen)
            found = counts, *peers(counts, calibration), ours(counts, calibration)
            kept.append([5000 * c.get("0" * num_bits, 0) / sum(c.values()) for c in found])
            seen[rng.integers(5000), rng.integers(num_bits)] ^= 1
            moved.append(5000 * total_variation(found[-1], ours(to_counts(seen), calibration)))
        pairs = zip(np.mean(kept, axis=0), np.std(kept, axis=0), strict=True)
        cells = (f"{mean:.1f} ± {spread:.1f}" for mean, spread in pairs)
        rows.append([num_bits, *cells, f"{np.mean(moved):.1f}", f"{max(moved):.0f}"])
    header = ["Bits", "Raw", "mthree", "Unfolding", "Ours", "Moved by one shot, mean", "Most"]
    print_table("An outcome with 20 of 5,000 shots, far from the peak", header, rows)


def broad_states():
    rng, rows = np.random.default_rng(5), []
    for kind, widths in BROAD.items():
        for num_bits in widths:
            many, sets = broad_state(kind, num_bits, 17 * SHOTS, rng)
            true, rest = many[:SHOTS], np.asfortranarray(many[SHOTS:])
            rates = random_rates(num_bits, rng)
            counts, calibration = (
                to_counts(misread(true, rates, rng)),
                measured_calibration(rates, rng),
            )
            found = counts, *peers(counts, calibration), ours(counts, calibration), to_counts(true)
            name = "Checks" if "raph" in kind else "ZZ"
            for label, members in ("Z", [[bit] for bit in range(num_bits)]), (name, sets):
                truth = [1 - 2 * np.bitwise_xor.reduce(rest[:, m], axis=1).mean() for m in members]
                *cells, perfect = (rms(parities(each, members) - truth) for each in found)
                unbiased = rms(unbiased_parities(counts, members, calibration.error_rates) - truth)
                figures = (f"{error:.4f}" for error in (*cells, unbiased, perfect))
                ratios = (f"{cells[-1] / other:.2f}" for other in (cells[0], unbiased))
                rows.append([f"{kind}, {num_bits}", label, *figures, *ratios])
    header = ["State, bits", "Of", "Raw", "mthree", "Unfolding", "Ours", "Unbiased"]
    header += ["Perfect readout", "Ours / raw", "Ours / unbiased"]
    print_table("RMS error of means taken from the counts of broad states", header, rows)


def sparse_states():
    rng = np.random.default_rng(0)
    kinds = {
        "GHZ": ghz,
        "W": w_state,
        "20 peaks": lambda n: sparse(n, rng),
        "Noisy GHZ": noisy_ghz,
        "300 peaks": lambda n: sparse(n, rng, 300),
    }
    rows, every_ratio = [], []
    for kind, state in kinds.items():
        cells, ratios = [], []
        for num_bits in WIDTHS:
            ideal, rates = state(num_bits), random_rates(num_bits, rng)
            calibration = measured_calibration(rates, rng)
            counts = to_counts(misread(draw(ideal, SHOTS, rng), rates, rng))
            found = ours(counts, calibration), *peers(counts, calibration)
            scores = [infidelity(ideal, each) for each in found]
            cells.append(" / ".join(f"{score:.3f}" for score in scores))
            ratios.append(max(scores[0] / scores[1], 0.02))
        rows.append([kind, *cells, geometric_mean(ratios), max(ratios)])
        every_ratio += ratios
    rows.append(["All", *[""] * len(WIDTHS), geometric_mean(every_ratio), max(every_ratio)])
    header = ["State", *(f"{n} bits" for n in WIDTHS), "Mean ratio to mthree", "Worst"]
    print_table("Infidelity on sparse states: ours / mthree / unfolding", header, rows)


def never_read_right(devices=8):
    rng, scores = np.random.default_rng(6), []
    for device in range(devices):
        rates = 3 * random_rates(150, rng)
        counts = to_counts(misread(ghz_shots(150, SHOTS, rng), rates, rng))
        calibration = measured_calibration(rates, rng)
        scores.append(infidelity(ghz(150), ours(counts, calibration)))
        if not device:
            others = [infidelity(ghz(150), each) for each in (counts, *peers(counts, calibration))]
    header = ["Raw", "mthree", "Unfolding", f"Ours, mean of {devices} devices", "Ours, worst"]
    row = [*others, float(np.mean(scores)), max(scores)]
    print_table("Infidelity of a 150-bit GHZ state under tripled errors", header, [row])


def no_harm(seeds=range(101, 106)):
    """On other devices and shots than those that the tests assert."""
    by_case = {}
    for name, ideal, counts, calibration in chain.from_iterable(map(hard_cases, seeds)):
        found = mitigate(counts, calibration).probabilities
        figures = [*errors(ideal, found), *errors(ideal, counts), is_harmed(ideal, counts, found)]
        by_case.setdefault(name, []).append(figures)
    rows = []
    for name, runs in by_case.items():
        *means, harmed = np.mean(runs, axis=0)
        cells = [f"{ours:.3f} / {raw:.3f}" for ours, raw in zip(means[:3], means[3:], strict=True)]
        rows.append([name, *cells, f"{harmed * len(runs):.0f} of {len(runs)}"])
    header = ["Case", "Infidelity", "Z error", "ZZ error", "Runs clearly worse than raw"]
    print_table("Hard cases, ours / raw", header, rows)


def coverage(repeats=300, num_bits=100):
    rng = np.random.default_rng(2)
    rates = random_rates(num_bits, rng)
    labels = {f"Z on {w} bits": "I" * (num_bits - w) + "Z" * w for w in (2, 10, 30)}
    found = {name: [] for name in labels}

    def read(bits):
        return BitArray.from_bool_array(misread(bits, rates, rng), order="little")

    for _ in range(repeats):
        states = {bit * num_bits: np.full((4096, num_bits), bit == "1") for bit in "01"}
        calibration = Calibration.from_counts({key: read(bits) for key, bits in states.items()})
        mitigated = mitigate(read(ghz_shots(num_bits, 4096, rng)), calibration)
        for name, label in labels.items():
            estimate = mitigated.expectation_value(label)
            found[name].append((estimate.value, estimate.stderr))
    rows = []
    for name, pairs in found.items():
        values, stderrs = np.transpose(pairs)
        mean = f"{values.mean():.4f} ± {values.std() / np.sqrt(repeats):.4f}"
        rows.append([name, mean, f"{np.mean(np.abs(values - 1) <= 2 * stderrs):.1%}"])
    header = ["Observable", f"Mean of {repeats} runs (truth: 1)", "Within two standard errors"]
    print_table("Expectation values on a 100-bit GHZ state", header, rows)


if __name__ == "__main__":
    # The plugin ``unfolding`` rightly warns that it leaves wide counts uncorrected.
    warnings.filterwarnings("ignore", "The counts were left")
    ghz_populations()
    rare_outcomes()
    broad_states()
    sparse_states()
    never_read_right()
    no_harm()
    coverage()
