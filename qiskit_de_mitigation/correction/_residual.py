"""How much of the noise's effect on ⟨Z⟩, ⟨ZZ⟩ and long parities is still in corrected counts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..counts._parities import parity_of
from ..noise._extrapolation import Extrapolation
from ..noise._gates import GateNoise
from ..noise._model import NoiseModel
from ..noise._shots import Shots
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import UnbiasedParities, as_masks, blocks, pair_moments
from ._long_parities import Checks, long_parities
from ._points import Groups, PointOutcomes
from ._solution import Solution

# Pairs are taken within runs of about this many bits, so that the cost is linear in the width.
_RUN_BITS = 256
_FEW_OUTCOMES = 256
# What is left must pass this many standard errors of one unbiased moment.
_SHOT_NOISES = 1.5
# The smaller of readout's effects, on ⟨Z⟩ or on ⟨ZZ⟩, counts as at least this share of the larger.
# It may be nothing but the calibration's own error, as for ⟨Z⟩ of GHZ under symmetric readout.
_LEAST_SHARE = 0.5


class Residual(NamedTuple):
    """What is left in each point's counts. Every array has the shape (point,).

    Attributes:
        z: The share of the noise's effect on ⟨Z⟩.
        zz: The same for ⟨ZZ⟩.
        long: The same for the long parities that the raw shots hold.
        failed: Whether most of any is left, beyond shot noise.
        gate_noise_undone: Whether most of the learned gate noise, if any, is gone.
    """

    z: np.ndarray
    zz: np.ndarray
    long: np.ndarray
    failed: np.ndarray
    gate_noise_undone: np.ndarray


def residual(
    noise: NoiseModel,
    raw: Shots,
    solution: Solution,
    readout_only: np.ndarray,
    joined: Extrapolation | None = None,
) -> Residual:
    """Compare a solution with the raw and the unbiased moments.

    With d = raw - unbiased and r = corrected - unbiased, each in standard errors, the share that
    is left is Σ r·d / Σ d², over the moments on which the noise has a significant effect. Rounding
    noise averages out of it, and it is negative where the correction overshoots. Counts are judged
    by what they aimed at: all the noise, or readout alone at the points that are ``readout_only``.
    One point that has noise factors aimed at its ``joined`` moments.
    """
    inverse, shots = noise.for_checks.inverse, raw.effective_shots[:, None]
    seen, found = (
        _compact(raw.outcomes.bits, raw.frequencies),
        _compact(solution.bits, solution.probabilities),
    )
    plain = seen
    if raw.weights is not None:
        plain = _compact(raw.outcomes.bits, raw.unflipped / raw.unflipped.sum(1, keepdims=True))

    readings, runs = UnbiasedParities(inverse), []
    for run in _runs(inverse):
        signs = readings if len(run) == noise.num_bits else UnbiasedParities(inverse.on(run))
        as_read = pair_moments(*seen.on(run))
        gains = _gate_gains(noise.gates and noise.gates.on(run), len(run))[None]
        sizes = np.maximum(np.outer(signs.sizes, signs.sizes), 1)[None]
        if joined is None:
            unbiased = signs.pair_moments(*seen.on(run), as_read)
        else:
            unbiased, growth = joined.pair_moments(np.array(run))[:, None] / gains
            sizes = sizes * np.maximum(growth, 1)
        runs.append(
            (
                as_read if plain is seen else pair_moments(*plain.on(run)),
                unbiased,
                pair_moments(*found.on(run)),
                sizes,
                gains,
            )
        )
    z = [np.hstack([m[:, 0, 1:] for m in each]) for each in zip(*runs, strict=True)]
    zz = [np.hstack([_pairs(m) for m in each]) for each in zip(*runs, strict=True)]
    long = solution.long
    if long is None:
        outcomes = PointOutcomes.from_table(raw.outcomes.bits, raw.frequencies)
        long = long_parities(outcomes, np.abs(readings.lines[1]), raw.effective_shots)
    longer = _long_moments(readings, noise.gates, long, plain, seen, found)
    orders = _Moments(*z), _Moments(*zz), longer
    aims = [order.with_gates_undone(~readout_only) for order in orders]
    (z_left, zz_left, long_left), failed = _left(aims, shots, raw.weights is not None)
    if noise.gates is None:
        return Residual(z_left, zz_left, long_left, failed, np.ones_like(failed))

    both = _Moments(*map(np.hstack, zip(z, zz, strict=True)))
    restored = np.clip(both.unbiased * both.gate_gains, -1, 1)
    effect = np.clip(both.unbiased, -1, 1) - restored
    scale = _scale(effect, shots, both.sizes * both.gate_gains, both.sizes * (both.gate_gains - 1))
    gates_left = _is_mostly_left(*_share((both.found - restored) * scale, effect * scale))
    return Residual(z_left, zz_left, long_left, failed, ~gates_left)


class _Weighted(NamedTuple):
    """Weights (point, outcome) on bits that are shared (outcome, bit) or (point, outcome, bit)."""

    bits: np.ndarray
    weights: np.ndarray

    def on(self, run: list[int]) -> "_Weighted":
        return self if len(run) == self.bits.shape[-1] else self._replace(bits=self.bits[..., run])

    def parity_means(self, masks: np.ndarray) -> np.ndarray:
        """Those of each point's masks (point, parity, bit), as read."""
        means = np.ones((len(masks), 1, masks.shape[1]))
        for block in blocks(self.weights.shape[1], means.size):
            means -= 2 * self.weights[:, None, block] @ parity_of(self.bits[..., block, :], masks)
        return means[:, 0]


def _compact(bits: np.ndarray, weights: np.ndarray) -> _Weighted:
    """Each point keeps only its own outcomes, unless there are few in all."""
    if len(bits) <= _FEW_OUTCOMES:
        return _Weighted(bits, weights)
    return _Weighted(*PointOutcomes.from_table(bits, weights).padded)


def _long_moments(
    readings: UnbiasedParities,
    gates: GateNoise | None,
    long: Checks,
    plain: _Weighted,
    seen: _Weighted,
    found: _Weighted,
) -> "_Moments":
    points = Groups(long.points, len(seen.weights))
    if not len(long.points):
        return _Moments(*np.zeros((5, points.count, 0)))
    masks = as_masks(long.members, readings.inverse.num_bits)
    bits = np.broadcast_to(seen.bits, (*seen.weights.shape, masks.shape[1]))
    sizes = np.where(masks, readings.lines[2], 1).prod(axis=1)
    return _Moments(
        plain.parity_means(points.pad(masks)),
        points.pad(readings.parity_means(bits, seen.weights)(long.points, long.members), 1),
        found.parity_means(points.pad(masks)),
        points.pad(np.maximum(sizes, 1), 1),
        points.pad(gates.gains(masks) if gates else np.ones(len(masks)), 1),
    )


class _Moments(NamedTuple):
    """Arrays (point or 1, moment). ``sizes`` is the RMS of one shot's unbiased value."""

    raw: np.ndarray
    unbiased: np.ndarray
    found: np.ndarray
    sizes: np.ndarray
    gate_gains: np.ndarray

    def with_gates_undone(self, points: np.ndarray) -> "_Moments":
        gains = np.where(points[:, None], self.gate_gains, 1)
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
    yardsticks = np.maximum(effects, _LEAST_SHARE * effects[:2].max(axis=0))
    shares = shares * effects / (yardsticks + 1e-300)
    return shares, np.logical_or.reduce(_is_mostly_left(shares, yardsticks))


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
