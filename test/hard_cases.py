"""Counts that a correction could make worse: broad, wide, very noisy, drifted or few."""

import numpy as np

from .reference import (
    draw,
    ghz,
    infidelity,
    measured_calibration,
    misread,
    random_rates,
    to_counts,
    to_dict,
    z_moments,
)
from .states import noisy_ghz, rms

SHOTS = 8192


def hard_cases(seed=1):
    """Each case's name, true distribution, raw counts and calibration."""
    rng = np.random.default_rng(seed)

    def case(name, ideal, shots=SHOTS, rates=None, drift=1.0, true=None):
        true = draw(ideal, shots, rng) if true is None else true
        rates = random_rates(true.shape[1], rng) if rates is None else rates
        calibration = measured_calibration(rates, rng)
        counts = to_counts(misread(true, rates * drift, rng))
        # Where the ideal is too broad to list, the shots before misreading stand in for it.
        return f"{name}, {true.shape[1]} bits", ideal or to_counts(true), counts, calibration

    def porter_thomas(num_bits):
        weights = rng.exponential(size=2**num_bits)
        return to_dict(weights / weights.sum())

    for n in (6, 10, 14):
        yield case("Porter-Thomas", porter_thomas(n))
        yield case("Uniform", to_dict(np.full(2**n, 0.5**n)))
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
    yield case("Porter-Thomas, 20% errors", porter_thomas(8), rates=np.full((8, 2), 0.2))
    for drift in (0.8, 1.2):
        yield case(f"Noisy GHZ, drift {drift - 1:+.0%}", noisy_ghz(40), drift=drift)
        yield case(f"Porter-Thomas, drift {drift - 1:+.0%}", porter_thomas(8), drift=drift)
    for n in (5, 30, 100):
        yield case("GHZ, 100 shots", ghz(n), 100)
    for n in (4, 8):
        yield case("Porter-Thomas, 100 shots", porter_thomas(n), 100)


def errors(ideal, found):
    """Infidelity, and the RMS errors of <Z> and <ZZ>."""
    (z, zz), (true_z, true_zz) = z_moments(found), z_moments(ideal)
    pairs = np.triu_indices(len(z), 1)
    return np.array([infidelity(ideal, found), rms(z - true_z), rms((zz - true_zz)[pairs])])


def is_harmed(ideal, counts, found):
    """Whether it is clearly worse than the raw counts, or has lost nine tenths of the outcomes."""
    margin = 2 / np.sqrt(sum(counts.values()))
    worse = errors(ideal, found) - errors(ideal, counts) > [0.015, margin, margin]
    return bool(worse.any()) or len(found) < min(len(ideal), len(counts)) / 10
