"""The estimators, uncertainties included, on outcomes drawn from formulas for a noisy device."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from qiskit.primitives import BitArray, StatevectorSampler


@dataclass(frozen=True)
class Noise:
    """What spoils the experiments.

    Attributes:
        other: The weight of a second eigenstate, whose phase is random.
        visibility: What is left of the interference.
        misread: P(1|0) and P(0|1).
        coherent_for: The power at which the interference has fallen to 1/e.
        shape: 1 for an exponential fall, and 2 for a Gaussian one.
        stray: A phase in radians that the ancilla gains, whatever the power.
    """

    other: float = 0
    visibility: float = 1
    misread: tuple[float, float] = (0, 0)
    coherent_for: float = np.inf
    shape: int = 1
    stray: float = 0

    def one(self, phase, power, shift):
        """The chance to read 1, for an eigenstate."""
        contrast = self.visibility * np.exp(-((power / self.coherent_for) ** self.shape))
        chance = (1 - contrast * np.cos(2 * np.pi * (power * phase - shift) + self.stray)) / 2
        return self.misread[0] + (1 - sum(self.misread)) * chance


class NoisyExperiments:
    """Stands in for the estimators' circuits and sampler."""

    oracle = SimpleNamespace(time=1, centre=0)

    def __init__(self, noise, rng):
        self.noise, self.rng, self.outcomes, self.queries = noise, rng, [], 0
        self.phases = rng.uniform(-0.5, 0.5, 2)
        self.weights = np.array([1 - noise.other, noise.other])

    def measure(self, settings):
        ones = [
            int(self.rng.binomial(shots, self.weights @ self.noise.one(self.phases, power, shift)))
            for power, shift, shots in settings
        ]
        self.outcomes += zip(settings, ones, strict=True)
        return ones

    def run_iterative_circuit(self, num_bits, shots):
        phases, read = self.rng.choice(self.phases, shots, p=self.weights), np.zeros(shots)
        for bit in reversed(range(num_bits)):
            ones = self.rng.random(shots) < self.noise.one(phases, 2**bit, read / 2)
            read = (read + ones) / 2
        return BitArray.from_samples((read * 2**num_bits).astype(int).tolist(), num_bits)


def trials(kind, options, noise, count, rng):
    """Arrays of each trial's error, uncertainty and visibility, and whether it warned."""
    estimator, rows = kind(StatevectorSampler(), **options), []
    for _ in range(count):
        experiments = NoisyExperiments(noise, rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = estimator._run(experiments)
        error = abs((result.phase - experiments.phases[0] + 0.5) % 1 - 0.5)
        warned = any("do not fit one phase" in str(each.message) for each in caught)
        rows.append((error, result.uncertainty, result.visibility, warned))
    return np.transpose(rows)
