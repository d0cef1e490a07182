"""Other shots and other noise models that the same experiment could have given."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..calibration._calibration import Calibration
from ..counts._outcomes import Outcomes
from ._extrapolation import with_trends
from ._gates import GateNoise
from ._model import NoiseModel
from ._shots import Shots
from ._tensor_product import TensorProduct
from ._uncertainty import measurement_key, with_unseen_flips


def rate_errors(
    gates: GateNoise, has_trends: bool, count: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, float]]:
    """Errors (group,) of the rates, each with the weight of its square in a variance.

    ``count`` are drawn from the fit. The bias that all the rates share is one more, at one
    standard deviation, unless trends have measured it.
    """
    fit, shared = gates.rate_errors[:, :-1], gates.rate_errors[:, -1:].sum(axis=1)
    drawn = [(fit @ rng.standard_normal(fit.shape[1]), 1 / count) for _ in range(count)]
    return [each for each in [*drawn, (shared * (not has_trends), 1.0)] if each[0].any()]


def with_rates_moved(
    noise: NoiseModel, gates: GateNoise, shots: Shots, errors: np.ndarray
) -> tuple[NoiseModel, Shots]:
    """Other rates of gate noise, and the same shots with their trend against those."""
    moved = replace(noise, gates=replace(gates, rates=np.maximum(gates.rates + errors, 0)))
    return moved, with_trends(moved, shots) if shots.has_trends else shots


class Redraw:
    """One redraw. Whatever rests on the same calibration shots gets the same errors.

    The ``opposite`` one of the same ``seed`` takes the other half of the shots, and errors of the
    other sign. So the mean of both shows a bias without the noise of either.
    """

    def __init__(self, seed: Sequence[int], opposite: bool) -> None:
        self._rng, self._opposite = np.random.default_rng(seed), opposite
        self._seeds: dict[object, int] = defaultdict(lambda: int(self._rng.integers(2**63)))

    def readout(self, noise: NoiseModel) -> NoiseModel:
        """The same noise, with its calibration measured anew."""
        if (calibration := noise.calibration) is None:
            return noise
        measured = TensorProduct(calibration.clusters, self._matrices(calibration))
        return replace(noise, inverse=measured.inverted())

    def shots(self, noise: NoiseModel, shots: Shots) -> Shots:
        """A random half of one point's rows or shots, at each noise factor, with its own trend.

        A mean over such a half strays from the whole one's as far as that strays from the truth.
        Draws with replacement do too, but their repeats would pass for peaks of the state.
        """
        own = self._half(shots)
        if not (shots.amplified and shots.has_trends):
            return own
        halves = replace(shots.amplified.map(self._half), trends=())
        return with_trends(noise, replace(own, amplified=halves))

    def _half(self, shots: Shots) -> Shots:
        if shots.weights is None and (shots.rows is None or not np.ptp(shots.rows)):
            bits, (counts,) = shots.outcomes.bits, shots.outcomes.weights
            kept = np.zeros_like(counts)
            while not 0 < kept.sum() < max(counts.sum(), 2):
                kept = self._rng.binomial(counts, np.full(len(counts), 0.5))
            if self._opposite and counts.sum() > 1:
                kept = counts - kept
            return Shots.from_outcomes(Outcomes(bits[kept > 0], kept[kept > 0]))
        labels = np.arange(shots.num_entries) if shots.rows is None else shots.rows[0]
        _, first, row = np.unique(labels, return_index=True, return_inverse=True)
        strata = np.zeros(len(first)) if shots.strata is None else shots.strata[0, first]
        # Every other row, in a random order within each stratum.
        order = np.lexsort((self._rng.random(len(first)), strata))
        start = self._rng.integers(2) ^ self._opposite
        half = shots.take(np.flatnonzero(np.isin(row, order[start::2])))
        if half.flips is None:
            # Flipped starts may keep one row of each group, whose spread is no sampling error.
            return half if half.strata is None else replace(half, rows=None, strata=None)
        measured = half.flips.calibration
        flips = replace(
            half.flips, calibration=replace(measured, matrices=self._matrices(measured))
        )
        return replace(half, flips=flips, weights=flips.weights())

    def _matrices(self, calibration: Calibration) -> tuple[np.ndarray, ...]:
        matrices = list(calibration.matrices)
        for index, shots in enumerate(calibration.shots):
            if shots is None:
                continue
            rng = np.random.default_rng(self._seeds[measurement_key(calibration, index)])
            matrix, states = matrices[index], np.arange(len(shots))
            if calibration.twirled:
                # Twirled columns are one sample of flip patterns, seen from each prepared state.
                matrix, shots = matrix[:, :1], shots.sum(keepdims=True)
            counts = np.ceil(shots).astype(np.int64)
            matrix = with_unseen_flips(matrix, shots)
            drawn = rng.multinomial(counts, matrix.T).T / counts
            if self._opposite:
                drawn = np.maximum(2 * matrix - drawn, 0)
                drawn /= drawn.sum(axis=0)
            matrices[index] = drawn[states[:, None] ^ states, 0] if calibration.twirled else drawn
        return tuple(matrices)
