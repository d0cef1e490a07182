"""How much of readout's effect on ⟨Z⟩ and ⟨ZZ⟩ is still in corrected counts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..noise._gates import GateNoise
from ..noise._model import NoiseModel
from ..noise._shots import Shots
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import UnbiasedParities, pair_moments

# Pairs are taken within runs of about this many bits, so that the cost is linear in the width.
_RUN_BITS = 256
# What is left must pass this many standard errors of one unbiased moment.
_SHOT_NOISES = 1.5
# The smaller of readout's effects, on ⟨Z⟩ or on ⟨ZZ⟩, counts as at least this share of the larger.
# It may be nothing but the calibration's own error, as for ⟨Z⟩ of GHZ under symmetric readout.
_LEAST_SHARE = 0.5


def residual(
    noise: NoiseModel, raw: Shots, bits: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Compare distributions (point, outcome) on ``bits`` with the raw and the unbiased moments.

    With d = raw - unbiased and r = corrected - unbiased, each in standard errors, the share that
    is left is Σ r·d / Σ d², over the moments on which readout has a significant effect. Rounding
    noise averages out of it, and it is negative where the correction overshoots.

    Returns:
        For each point: the shares of ⟨Z⟩ and of ⟨ZZ⟩, whether most of either is left, and whether
        most of the learned gate noise, if any, is undone.
    """
    inverse, frequencies = noise.for_checks.inverse, raw.frequencies
    shots = raw.effective_shots[:, None]
    kept = probabilities.any(axis=0)
    bits, probabilities = bits[kept], probabilities[:, kept]

    runs = []
    for run in _runs(inverse):
        signs = UnbiasedParities(inverse.on(run))
        seen, found = (
            b if len(run) == b.shape[1] else b[:, run] for b in (raw.outcomes.bits, bits)
        )
        plain = as_read = pair_moments(seen, frequencies)
        if raw.weights is not None:
            plain = pair_moments(seen, raw.unflipped / raw.unflipped.sum(axis=1, keepdims=True))
        runs.append(
            (
                plain,
                signs.pair_moments(seen, frequencies, as_read),
                pair_moments(found, probabilities),
                np.maximum(np.outer(signs.sizes, signs.sizes), 1)[None],
                _gate_gains(noise.gates and noise.gates.on(run), len(run))[None],
            )
        )
    z = [np.hstack([m[:, 0, 1:] for m in each]) for each in zip(*runs, strict=True)]
    zz = [np.hstack([_pairs(m) for m in each]) for each in zip(*runs, strict=True)]
    orders, weighted = (_Moments(*z), _Moments(*zz)), raw.weights is not None
    shares, failed = _left(orders, shots, weighted)
    if noise.gates is None:
        return shares[0], shares[1], failed, np.ones_like(failed)

    # Counts may rightly aim at either target, so they are judged by the one that they are nearer.
    of_all, all_failed = _left([order.with_gates_undone() for order in orders], shots, weighted)
    shares = np.where(np.abs(of_all) < np.abs(shares), of_all, shares)
    both = _Moments(*map(np.hstack, zip(z, zz, strict=True)))
    restored = np.clip(both.unbiased * both.gate_gains, -1, 1)
    effect = np.clip(both.unbiased, -1, 1) - restored
    scale = _scale(effect, shots, both.sizes * both.gate_gains, both.sizes * (both.gate_gains - 1))
    gates_left = _is_mostly_left(*_share((both.found - restored) * scale, effect * scale))
    return shares[0], shares[1], failed & all_failed, ~gates_left


class _Moments(NamedTuple):
    """Arrays (point or 1, moment). ``sizes`` is the RMS of one shot's unbiased value."""

    raw: np.ndarray
    unbiased: np.ndarray
    found: np.ndarray
    sizes: np.ndarray
    gate_gains: np.ndarray

    def with_gates_undone(self) -> "_Moments":
        gains = self.gate_gains
        return self._replace(unbiased=self.unbiased * gains, sizes=self.sizes * gains)


def _left(
    orders: Sequence[_Moments], shots: np.ndarray, weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The shares (order, point) that are left, and whether most of any is."""
    found = []
    for order in orders:
        target, sizes = np.clip(order.unbiased, -1, 1), order.sizes
        # Weights bring in other shots than the raw ones, and so their whole noise.
        scale = _scale(order.raw - target, shots, sizes, sizes if weighted else sizes - 1)
        found.append(_share((order.found - target) * scale, (order.raw - target) * scale))
    shares, effects = np.array(found).swapaxes(0, 1)
    yardsticks = np.maximum(effects, _LEAST_SHARE * effects.max(axis=0))
    shares = shares * effects / (yardsticks + 1e-300)
    return shares, np.logical_or(*_is_mostly_left(shares, yardsticks))


def _scale(
    effect: np.ndarray, shots: np.ndarray, spread: np.ndarray, effect_spread: np.ndarray
) -> np.ndarray:
    """One over each moment's standard error, or 0 where the effect on it may be chance.

    The spreads are the standard deviations, in one shot, of the estimate and of the effect.
    """
    # The largest of k normal draws is about √(2 ln k). The floor is the rounding of float32.
    errors = 1 + np.sqrt(2 * np.log(max(effect.shape[1], 8)))
    chance = errors * np.abs(effect_spread) / np.sqrt(shots) + 1e-5
    return (np.abs(effect) > chance) * np.sqrt(shots) / spread


def _share(left: np.ndarray, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share that is left, and the effect's typical size, √(Σ d⁴ / Σ d²)."""
    return _along(left, effect), np.sqrt(_along(effect * effect * effect, effect))


def _is_mostly_left(share: np.ndarray, effect: np.ndarray) -> np.ndarray:
    return (share > 0.5) & (np.minimum(share, 1) * effect > _SHOT_NOISES)


def _along(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return (vectors * directions).sum(axis=1) / (np.square(directions).sum(axis=1) + 1e-300)


def _pairs(moments: np.ndarray) -> np.ndarray:
    places = np.arange(moments.shape[-1] - 1)
    return moments[:, 1:, 1:][:, places[:, None] < places]


def _runs(inverse: TensorProduct) -> Iterator[list[int]]:
    run: list[int] = []
    for cluster in inverse.clusters:
        if len(run) >= _RUN_BITS:
            yield sorted(run)
            run = []
        run += cluster
    yield sorted(run)


def _gate_gains(gates: GateNoise | None, num_bits: int) -> np.ndarray:
    gains = np.ones((num_bits + 1, num_bits + 1))
    if gates is not None:
        gains[0, 1:], gains[1:, 1:] = gates.pair_gains()
    return gains
