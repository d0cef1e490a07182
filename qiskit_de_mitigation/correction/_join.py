"""Join the two solvers: set the peaks of repaired shots to their unbiased estimates."""

import numpy as np

from ..counts._outcomes import as_words, distinct
from ..noise._gates import GateNoise
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import blocks, pair_moments
from ._kernels import Bilinear
from ._peaks import Peaks, significant_peaks
from ._points import Groups, PointOutcomes, tagged
from ._projection import project

# A peak reaches one misreading further than its mean misreading plus this many deviations.
_REACH = 4.0
# No one misreading is taken to be less likely than this.
_LEAST_CHANCE = 1e-3
_SHELLS = 16
# A trade moves one bit of n, so on more bits than this it leaves the moments as they were.
_MOST_BALANCED_BITS = 32
_MOST_BALANCED = 0.25


def with_peaks(
    inverse: TensorProduct,
    gates: GateNoise | None,
    raw: PointOutcomes,
    repaired: PointOutcomes,
    uncorrected: list[int],
) -> tuple[PointOutcomes, np.ndarray]:
    """Set the peaks of repaired distributions to their unbiased values. Returns their shares too.

    A peak trades with the nearest shots that could be its misreadings, and the other shots make
    up for the little that this moves the moments.
    """
    peaks, sure = significant_peaks(inverse, gates, raw, repaired)
    if peaks is None:
        return repaired, np.zeros(raw.points.count)
    if ((places := repaired.find(peaks.bits, peaks.points)) < 0).any():
        owners = Groups(np.append(repaired.points.owner, peaks.points.owner), raw.points.count)
        bits, none = np.vstack([repaired.bits, peaks.bits]), np.zeros(len(places))
        sure = PointOutcomes.merged(bits, np.append(sure, none), owners).weights
        repaired = PointOutcomes.merged(bits, np.append(repaired.weights, none), owners)
        places = repaired.find(peaks.bits, peaks.points)
    points = repaired.points
    before = repaired.weights * raw.totals[points.owner]
    loose, gaps = np.ones(len(before)), np.zeros(len(before))
    loose[places], gaps[places] = 1 - peaks.trust, peaks.trust * (peaks.shots - before[places])
    peak, outcome, share = _basins(inverse, peaks, repaired, places, uncorrected)
    words = as_words(repaired.bits)
    distance = np.bitwise_count(words[places].take(peak, 0) ^ words.take(outcome, 0)).sum(axis=1)
    cell = peak * _SHELLS + np.minimum(distance, _SHELLS - 1).astype(np.intp)

    def gathered(amounts: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """The change if each peak takes its amount from the outcomes, the nearest first."""
        offered = share * limits[outcome]
        shells = np.bincount(cell, offered, len(places) * _SHELLS).reshape(-1, _SHELLS)
        nearer = np.cumsum(shells, axis=1) - shells
        parts = np.clip(amounts[:, None] - nearer, 0, shells) / np.maximum(shells, 1e-300)
        moved = offered * parts.ravel()[cell]
        return np.bincount(np.append(places[peak], outcome), np.append(moved, -moved), len(limits))

    # Peaks that hold too much give first: to peaks that are short, or as much as others have.
    shots = before - gathered(-gaps[places], loose * before + np.maximum(gaps, 0))
    wanted = (before + gaps - shots)[places]
    free = loose * np.maximum(shots - sure, 0)
    available = np.bincount(peak, share * free[outcome], len(places))
    shots = shots + gathered(wanted + _made_up(peaks, available - wanted), free)
    shots[shots < 1e-6] = 0
    if raw.num_bits <= _MOST_BALANCED_BITS:
        shots += _balance(repaired, shots - before, loose * shots, uncorrected)
    shares = shots / points.totals(shots)[points.owner]
    peaked = peaks.points.totals(peaks.trust * shares[places])
    return PointOutcomes(repaired.bits, shares, points), peaked


def _made_up(peaks: Peaks, left: np.ndarray) -> np.ndarray:
    """What each peak takes beyond its estimate, given what each would leave of its basin.

    Noise makes some peaks ask for more than there is. To refuse that and grant the opposite error
    would bias their total, so the others make up for it, each within its own error. A large peak
    does not answer for small ones, whose many small wants would flatter it.
    """
    points = peaks.points
    scales, sizes = points.pad(peaks.trust * peaks.errors, 1e-30), points.pad(peaks.shots + 1, 1)
    left, ratios = points.pad(left), np.minimum(sizes[:, None] / sizes[..., None], 1)
    peers = (ratios**2 @ np.maximum(-left, 0)[..., None])[..., 0]
    return points.unpad(np.clip(left - project(left, scales), 0, np.minimum(2 * scales, peers)))


def _balance(
    outcomes: PointOutcomes, change: np.ndarray, loose: np.ndarray, uncorrected: list[int]
) -> np.ndarray:
    """A change of the ``loose`` shots that takes back what ``change`` did to ⟨Z⟩ and ⟨ZZ⟩.

    With δ the shift in those moments and g(x) = δ·moments(x), it is -λ·loose·(g - its mean), and λ
    cancels the shift along δ.
    """
    points, moved = outcomes.points, np.flatnonzero(change)
    shift = pair_moments(points[moved].pad(outcomes.bits[moved]), points[moved].pad(change[moved]))
    bits = points.pad(outcomes.bits)
    leaning = np.empty(bits.shape[:2])
    for block in blocks(bits.shape[1], len(bits) * shift.shape[1]):
        signs = np.insert(1 - 2 * bits[:, block].astype(np.float32), 0, 1, axis=2)
        leaning[:, block] = np.einsum("pij,pij->pi", signs @ shift.astype(np.float32), signs)
    _, pattern = distinct(tagged(outcomes.bits[:, uncorrected], points))
    totals = np.bincount(pattern, loose) + 1e-300

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(pattern, loose * values) / totals)[pattern]

    leaning = centred(points.unpad(leaning))
    scales = np.square(shift).sum(axis=(1, 2)) / (points.totals(loose * leaning**2) + 1e-9)
    factors = -leaning * scales[points.owner]
    return loose * centred(factors.clip(-_MOST_BALANCED, _MOST_BALANCED))


def _basins(
    inverse: TensorProduct,
    peaks: Peaks,
    outcomes: PointOutcomes,
    places: np.ndarray,
    uncorrected: list[int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a peak and an outcome within its reach, and the peak's share of the claims on it.

    A peak x claims the outcome y in proportion to its shots times A[y, x]. ``places`` says where
    the peaks are among the outcomes.
    """
    costs, means, variances = [], [], []
    for _, clusters, matrices in inverse.stacks:
        chances = np.linalg.inv(matrices).mT.clip(0)
        cost = np.log(chances.max(axis=2, keepdims=True) / np.maximum(chances, _LEAST_CHANCE))
        cost[np.isin(clusters[:, 0], uncorrected)] *= 100
        mean = (chances * cost).sum(axis=2, keepdims=True)
        costs.append((clusters, cost))
        means.append((clusters, mean))
        variances.append((clusters, (chances * (cost - mean) ** 2).sum(axis=2, keepdims=True)))
    mean, variance = (Bilinear(each).left(peaks.bits).T for each in (means, variances))
    own, points, form = peaks.points, outcomes.points, Bilinear(costs)
    reach = own.pad(mean + _REACH * np.sqrt(variance) - np.float32(np.log(_LEAST_CHANCE)), -np.inf)
    priors = own.pad(np.log(peaks.trust * (peaks.shots + 1) / peaks.growth).astype(np.float32))
    left, bits = own.pad(form.left(peaks.bits).T), points.pad(outcomes.bits)
    places, found = points.ranks[places], []
    for block in blocks(bits.shape[1], len(bits) * max(left.shape[1], bits.shape[2])):
        cost = left @ form.right(bits[:, block])
        here = (places >= block.start) & (places < block.stop)
        cost[own.owner[here], own.ranks[here], places[here] - block.start] = np.inf
        claims = np.where(cost < reach, priors[..., None] - cost, -np.inf)
        best = claims.max(axis=1)
        best[np.arange(bits.shape[1])[block] >= points.sizes[:, None]] = np.inf
        # Claims below a hundredth of the best are not worth their memory.
        cells = np.flatnonzero(claims > best[:, None] - 4.6)
        point, peak, outcome = np.unravel_index(cells, claims.shape)
        claim = np.exp(claims.take(cells) - best[point, outcome])
        outcome += block.start + points.starts[point]
        found.append((peak + own.starts[point], outcome, claim))
    peak, outcome, claim = map(np.concatenate, zip(*found, strict=True))
    return peak, outcome, claim / np.bincount(outcome, claim)[outcome]
