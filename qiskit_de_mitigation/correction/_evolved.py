"""An evolved mitigation matrix, and the counts that it is meant for."""

from dataclasses import dataclass, replace

import numpy as np

from ._kernels import ratios
from ._tensored import Tensored

_OUTCOMES_TESTED = 512


@dataclass(frozen=True)
class EvolvedMatrix:
    """A matrix tuned for the projection at a number of shots.

    It mostly corrects a little more than A⁻¹, which keeps shot noise from leaking into outcomes
    that are really empty.
    """

    tensored: Tensored
    shots: int
    calibration_shots: float

    def on(self, positions: list[int]) -> "EvolvedMatrix":
        return replace(self, tensored=self.tensored.on(positions))

    def at(self, inverse: Tensored, shots: int) -> Tensored:
        """The matrix answers shot noise, so it fades to A⁻¹ as shots grow past those it knew."""
        share = np.sqrt(min(self.shots / shots, 1))
        pairs = zip(inverse.matrices, self.tensored.matrices, strict=True)
        return Tensored(inverse.clusters, tuple(a + share * (b - a) for a, b in pairs))

    def suits(self, inverse: Tensored, bits: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Which rows to use it on. The commonest outcomes are enough to tell."""
        if len(bits) > _OUTCOMES_TESTED:
            commonest = np.argsort(-counts.sum(axis=0), kind="stable")[:_OUTCOMES_TESTED]
            bits, counts = bits[commonest], counts[:, commonest]
        inverse, bits = inverse.aligned(bits)
        left = ratios(inverse, bits, counts, inverse.diagonal(bits))
        return looks_sparse(counts, left, self.calibration_shots)


def looks_sparse(counts: np.ndarray, left: np.ndarray, calibration_shots: float) -> np.ndarray:
    """Whether readout explains most of a row's outcomes, with few faint real ones among them.

    ``left`` holds the shots that remain of each outcome once A⁻¹ has taken the misread ones off.
    """
    seen = counts > 0
    inflation = 1 + counts.sum(axis=1, keepdims=True) / calibration_shots
    score = left / np.sqrt(np.maximum(counts, 1) * inflation)
    empty = np.count_nonzero(seen & (score < 1) & (left < counts / 2), axis=1)
    faint = np.count_nonzero((score >= 2) & (score < 8), axis=1)
    weak = np.count_nonzero(seen & (score < 2.5), axis=1)
    return (empty > 6 * faint) & (weak >= np.maximum(seen.sum(axis=1) / 2, 2))
