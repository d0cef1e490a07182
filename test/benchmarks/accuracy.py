"""Accuracy on simulated readout noise: python -m test.benchmarks.accuracy"""

import itertools
import warnings

import numpy as np
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

from qiskit_de_mitigation import Calibration, mitigate
from qiskit_de_mitigation.mitigators._plugins import load_mitigator

from ..reference import (
    draw,
    ghz,
    infidelity,
    matrices_of,
    measured_calibration,
    misread,
    random_rates,
    to_counts,
    to_dict,
    z_moments,
)
from .common import geometric_mean, mthree_corrector, print_table

SHOTS = 8192
WIDTHS = (14, 27, 42, 70, 100)


def noisy_ghz(num_bits):
    """A GHZ chain in which 30% of shots have an X error, which spreads to all later qubits."""
    ideal = dict.fromkeys(ghz(num_bits), 0.35)
    for cut in range(1, num_bits):
        for low, high in ("01", "10"):
            ideal[high * (num_bits - cut) + low * cut] = 0.15 / (num_bits - 1)
    return ideal


def sparse(num_bits, rng, size=20):
    keys = to_counts(rng.integers(2, size=(size, num_bits)))
    return dict(zip(keys, rng.dirichlet(np.ones(len(keys))), strict=True))


def structured_states():
    rng = np.random.default_rng(0)
    kinds = {
        "GHZ": ghz,
        "W": lambda n: {format(1 << bit, f"0{n}b"): 1 / n for bit in range(n)},
        "Sparse random": lambda n: sparse(n, rng),
        "Noisy GHZ": noisy_ghz,
    }
    rows, every_ratio = [], []
    for kind, state in kinds.items():
        cells, ratios = [], []
        for num_bits in WIDTHS:
            ideal, rates = state(num_bits), random_rates(num_bits, rng)
            calibration = measured_calibration(rates, rng)
            counts = to_counts(misread(draw(ideal, SHOTS, rng), rates, rng))
            ours = infidelity(ideal, mitigate(counts, calibration).probabilities)
            peer = infidelity(ideal, mthree_corrector(matrices_of(calibration.error_rates))(counts))
            cells.append(f"{ours:.4f} / {peer:.4f}")
            ratios.append(max(ours / peer, 0.02))
        rows.append([kind, *cells, geometric_mean(ratios), max(ratios)])
        every_ratio += ratios
    rows.append(["All", *[""] * len(WIDTHS), geometric_mean(every_ratio), max(every_ratio)])
    header = ["State", *(f"{n} bits" for n in WIDTHS), "Mean ratio", "Worst ratio"]
    print_table("Infidelity on simulated states, ours / mthree", header, rows)


def hard_cases():
    """Name, true shots, ideal distribution, true rates, and the rates that were calibrated."""
    rng = np.random.default_rng(1)

    def case(name, ideal, shots=SHOTS, rates=None, drift=1.0, true=None):
        true = draw(ideal, shots, rng) if true is None else true
        rates = random_rates(true.shape[1], rng) if rates is None else rates
        calibration = measured_calibration(rates, rng)
        counts = to_counts(misread(true, rates * drift, rng))
        # Where the ideal is too broad to list, the shots before misreading stand in for it.
        return f"{name}, {true.shape[1]} bits", ideal or to_counts(true), counts, calibration

    def listed(weights):
        width = len(weights).bit_length() - 1
        return {format(i, f"0{width}b"): w for i, w in enumerate(weights / weights.sum())}

    for n in (6, 10, 14):
        yield case("Porter-Thomas", listed(rng.exponential(size=2**n)))
        yield case("Uniform", listed(np.ones(2**n)))
    for n in (20, 50, 150):
        biased = (rng.random((SHOTS, n)) < rng.uniform(0.1, 0.9, n)).astype(np.uint8)
        yield case("Biased product", None, true=biased)
    for n in (10, 30, 100):
        background = rng.integers(2, size=(SHOTS, n), dtype=np.uint8)
        background[rng.random(SHOTS) < 0.2] = rng.integers(2, size=n)
        yield case("Peak on a uniform background", None, true=background)
    yield case("GHZ, every shot differs", ghz(150), 2000, random_rates(150, rng) * 2.5)
    yield case("Uniform, every shot differs", None, true=rng.integers(2, size=(4000, 150)))
    for n in (5, 12, 30):
        yield case("GHZ, 20% errors", ghz(n), rates=np.full((n, 2), 0.2))
    yield case(
        "Porter-Thomas, 20% errors", listed(rng.exponential(size=256)), rates=np.full((8, 2), 0.2)
    )
    for drift in (0.8, 1.2):
        yield case(f"Noisy GHZ, drift {drift - 1:+.0%}", noisy_ghz(40), drift=drift)
        yield case(
            f"Porter-Thomas, drift {drift - 1:+.0%}", listed(rng.exponential(size=256)), drift=drift
        )
    for n in (5, 30, 100):
        yield case("GHZ, 100 shots", ghz(n), 100)
    for n in (4, 8):
        yield case("Porter-Thomas, 100 shots", listed(rng.exponential(size=2**n)), 100)


def errors(ideal, found):
    """Infidelity, and the RMS errors of <Z> and <ZZ>."""
    (z, zz), (true_z, true_zz) = z_moments(found), z_moments(ideal)
    pairs = np.triu_indices(len(z), 1)
    rms = (float(np.sqrt(np.mean(np.square(gap)))) for gap in (z - true_z, (zz - true_zz)[pairs]))
    return infidelity(ideal, found), *rms


def no_harm():
    rows = []
    for name, ideal, counts, calibration in hard_cases():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mitigated = mitigate(counts, calibration)
            raw, ours = errors(ideal, counts), errors(ideal, mitigated.probabilities)
        margin = 2 / np.sqrt(mitigated.shots)
        harmed = np.any(np.subtract(ours, raw) > [0.015, margin, margin])
        collapsed = len(mitigated.counts) < min(len(ideal), len(counts)) / 10
        verdict = (
            "MISS" if harmed or collapsed else "ok" if mitigated.report["corrected"] else "kept raw"
        )
        cells = [f"{a:.3f} / {b:.3f}" for a, b in zip(ours, raw, strict=True)]
        rows.append([name, *cells, f"{len(mitigated.counts)} / {len(counts)}", verdict])
    header = ["Case", "Infidelity", "Z error", "ZZ error", "Outcomes", "No harm"]
    print_table("Hard cases, ours / raw", header, rows)


def unseen_circuits(devices=8, circuits=20):
    rng = np.random.default_rng(3)
    depths, rows = (2, 5, 20), []
    for num_bits, shots in itertools.product(range(2, 7), (1024, 8192)):
        totals = np.zeros((len(depths), 2))
        for _ in range(devices):
            rates = random_rates(num_bits, rng)
            calibration = measured_calibration(rates, rng)
            both = [
                load_mitigator(name).fit(calibration, shots=shots) for name in ("de", "inverse")
            ]
            for (row, depth), _ in itertools.product(enumerate(depths), range(circuits)):
                circuit = random_circuit(num_bits, depth, 2, seed=int(rng.integers(2**31)))
                ideal = to_dict(Statevector(circuit).probabilities())
                counts = to_counts(misread(draw(ideal, shots, rng), rates, rng))
                totals[row] += [infidelity(ideal, c.apply(counts).probabilities) for c in both]
        de, inverse = totals.T
        rows.append([num_bits, shots, *(de / inverse), de.sum() / inverse.sum()])
    header = ["Bits", "Shots", *(f"Depth {depth}" for depth in depths), "All"]
    print_table("Infidelity on random circuits, DE relative to the inverse", header, rows)


def coverage(repeats=400, num_bits=100):
    rng = np.random.default_rng(2)
    rates = random_rates(num_bits, rng)
    labels = {f"Z on {w} bits": "I" * (num_bits - w) + "Z" * w for w in (2, 10, 30)}
    found = {name: [] for name in labels}
    for _ in range(repeats):
        states = {bit * num_bits: np.full((4096, num_bits), int(bit)) for bit in "01"}
        calibration = Calibration.from_counts(
            {key: to_counts(misread(bits, rates, rng)) for key, bits in states.items()}
        )
        counts = to_counts(misread(draw(ghz(num_bits), 4096, rng), rates, rng))
        mitigated = mitigate(counts, calibration, mitigator="inverse")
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
    structured_states()
    no_harm()
    unseen_circuits()
    coverage()
