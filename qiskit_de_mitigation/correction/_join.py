"""Join the two solvers: set the peaks of repaired shots to their unbiased estimates."""

import numpy as np

from ..counts._outcomes import Outcomes, distinct, find, pack
from ..noise._gates import GateNoise
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import blocks, pair_moments
from ._kernels import Bilinear
from ._peaks import Peaks, significant_peaks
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
    raw: Outcomes,
    repaired: Outcomes,
    uncorrected: list[int],
) -> tuple[Outcomes, float]:
    """Set the peaks of a repaired distribution to their unbiased values. Returns their share too.

    A peak trades with the nearest shots that could be its misreadings, and the other shots make
    up for the little that this moves the moments.
    """
    peaks, sure = significant_peaks(inverse, gates, raw, repaired)
    if peaks is None:
        return repaired, 0.0
    if ((places := find(peaks.bits, repaired.bits)) < 0).any():
        bits, index = distinct(np.vstack([repaired.bits, peaks.bits]))
        old = index[: len(sure)]
        repaired = Outcomes(bits, np.bincount(old, repaired.weights, len(bits)))
        sure = np.bincount(old, sure, len(bits))
        places = find(peaks.bits, repaired.bits)
    before = repaired.weights * raw.shots
    loose, gaps = np.ones(len(before)), np.zeros(len(before))
    loose[places], gaps[places] = 1 - peaks.trust, peaks.trust * (peaks.shots - before[places])
    peak, outcome, share = _basins(inverse, peaks, repaired.bits, places, uncorrected)
    distance = np.bitwise_count(pack(peaks.bits)[peak] ^ pack(repaired.bits)[outcome]).sum(axis=1)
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
        shots += _balance(repaired.bits, shots - before, loose * shots, uncorrected)
    return Outcomes(repaired.bits, shots / shots.sum()), peaks.trust @ shots[places] / shots.sum()


def _made_up(peaks: Peaks, left: np.ndarray) -> np.ndarray:
    """What each peak takes beyond its estimate, given what each would leave of its basin.

    Noise makes some peaks ask for more than there is. To refuse that and grant the opposite error
    would bias their total, so the others make up for it, each within its own error. A large peak
    does not answer for small ones, whose many small wants would flatter it.
    """
    scales, sizes = peaks.trust * peaks.errors, peaks.shots + 1
    peers = np.minimum(sizes / sizes[:, None], 1) ** 2 @ np.maximum(-left, 0)
    return np.clip(left - project(left, scales), 0, np.minimum(2 * scales, peers))


def _balance(
    bits: np.ndarray, change: np.ndarray, loose: np.ndarray, uncorrected: list[int]
) -> np.ndarray:
    """A change of the ``loose`` shots that takes back what ``change`` did to ⟨Z⟩ and ⟨ZZ⟩.

    With δ the shift in those moments and g(x) = δ·moments(x), it is -λ·loose·(g - its mean), and λ
    cancels the shift along δ.
    """
    shift = pair_moments(bits[change != 0], change[None, change != 0])[0]
    leaning = np.empty(len(bits))
    for block in blocks(len(bits), len(shift)):
        signs = np.insert(1 - 2 * bits[block].astype(np.float32), 0, 1, axis=1)
        leaning[block] = np.einsum("ij,ij->i", signs @ shift.astype(np.float32), signs)
    _, pattern = distinct(bits[:, uncorrected])
    totals = np.bincount(pattern, loose) + 1e-300

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(pattern, loose * values) / totals)[pattern]

    leaning = centred(leaning)
    factors = -leaning * np.square(shift).sum() / (loose @ np.square(leaning) + 1e-9)
    return loose * centred(factors.clip(-_MOST_BALANCED, _MOST_BALANCED))


def _basins(
    inverse: TensorProduct,
    peaks: Peaks,
    bits: np.ndarray,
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
    reach = mean + _REACH * np.sqrt(variance) - np.float32(np.log(_LEAST_CHANCE))
    form = Bilinear(costs)
    left = form.left(peaks.bits).T
    priors = np.log(peaks.trust * (peaks.shots + 1) / peaks.growth).astype(np.float32)
    found = []
    for block in blocks(len(bits), max(len(left), bits.shape[1])):
        cost = left @ form.right(bits[block])
        own = np.flatnonzero((places >= block.start) & (places < block.stop))
        cost[own, places[own] - block.start] = np.inf
        claims = np.where(cost < reach, priors[:, None] - cost, -np.inf)
        best = claims.max(axis=0)
        # Claims below a hundredth of the best are not worth their memory.
        peak, outcome = np.nonzero(claims > best - 4.6)
        found.append((peak, outcome + block.start, np.exp(claims[peak, outcome] - best[outcome])))
    peak, outcome, claim = map(np.concatenate, zip(*found, strict=True))
    return peak, outcome, claim / np.bincount(outcome, claim)[outcome]
