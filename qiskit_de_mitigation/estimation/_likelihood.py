"""How likely an experiment's outcomes are, given the phase and the noise.

With the power m and the shift s, the mean of (−1)^outcome is

    v · exp(−(γm)^k) · cos(2π(mφ − s + δ)) + e.

v is the visibility, and γ its decay, whose shape k runs from exponential to Gaussian. δ is a stray
phase that faulty gates add, whatever the power. e stands for all else that one phase does not
explain, such as other eigenstates and lopsided readout. Each setting has its own e, whose standard
deviation is the scatter τ. More shots do not average it away.
"""

from dataclasses import dataclass

import numpy as np

from ._experiments import Setting


@dataclass(frozen=True)
class NoiseModels:
    """Candidates for v, γ, τ, δ and k, as columns with a row for each candidate."""

    visibility: np.ndarray
    decay: np.ndarray
    scatter: np.ndarray
    stray_phase: np.ndarray
    shape: np.ndarray

    @classmethod
    def from_prior(cls, quantiles: np.ndarray, powers: tuple[float, float]) -> "NoiseModels":
        """The models at points of the unit cube, given the lowest and the highest power.

        For γ and τ the prior is even over orders of magnitude, from noise that no run could see to
        noise that leaves nothing. For 1 − v and δ it is a power of a uniform number, which favours
        small faults, and reaches a visibility of 0 and a sixteenth of a turn.
        """
        loss, decay, scatter, stray_phase, shape = quantiles.T[:, :, None]
        slowest, fastest = 1e-4 / powers[1], 1 / powers[0]
        return cls(
            visibility=1 - loss**3,
            decay=slowest * (fastest / slowest) ** decay,
            scatter=1e-4 ** (1 - scatter),
            stray_phase=(2 * stray_phase - 1) ** 5 / 16,
            shape=1 + shape,
        )

    def contrast(self, power: float) -> np.ndarray:
        """v · exp(−(γm)^k)."""
        return self.visibility * np.exp(-((self.decay * power) ** self.shape))

    def shot_worth(self, shots: int, ones: int) -> np.ndarray:
        """The share λ of its shots that a setting is worth: 1/λ = 1 + (shots − 1) · τ²/variance."""
        share = (ones + 1) / (shots + 2)
        return 1 / (1 + (shots - 1) * self.scatter**2 / (4 * share * (1 - share)))

    def information(self, setting: Setting, ones: int) -> np.ndarray:
        """About 1 over the variance in φ that this setting alone would leave."""
        slope = 2 * np.pi * setting.power * self.contrast(setting.power)
        return setting.shots * self.shot_worth(setting.shots, ones) * slope**2

    def log_likelihood(self, setting: Setting, ones: int, offsets: np.ndarray) -> np.ndarray:
        """A row for each model and a column for each phase, up to a constant.

        The binomial deviance D, at a distance Δ between the model's mean and the one seen, stands
        for a variance of Δ²/D. The scatter adds to that, which gives log(λ)/2 − Δ²/(Δ²/D + τ²)/2.
        """
        power, shift, shots = setting
        angle, stray = 2 * np.pi * (power * offsets - shift), 2 * np.pi * self.stray_phase
        contrast = self.contrast(power)
        # Expanded, so that no cosine is taken for each pair of model and phase.
        signal = contrast * np.cos(stray) * np.cos(angle) - contrast * np.sin(stray) * np.sin(angle)
        deviance = np.zeros_like(signal)
        for count, sign in ((ones, -1), (shots - ones, 1)):
            if count:
                deviance -= 2 * count * np.log((1 + 1e-15 + sign * signal) * (shots / count / 2))
        distance = np.square(signal - (1 - 2 * ones / shots)) + 1e-300
        # A single shot cannot show a scatter.
        variance = self.scatter**2 * (1 - 1 / shots)
        misfit = deviance * distance / (distance + np.abs(deviance) * variance)
        return (np.log(self.shot_worth(shots, ones)) - misfit) / 2
