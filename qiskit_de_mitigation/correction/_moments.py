"""Tilt a distribution to the unbiased ⟨Z⟩, and guard against doing worse than the raw counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..counts._outcomes import all_states, state_index
from ._tensored import Tensored

_RETREAT = (1.0, 0.99, 0.9, 0.7, 0.5, 0.25, 0.0)
# However many shots there are, the targets are no more exact than their calibration.
_CALIBRATION_ACCURACY = 0.003
_CHUNK_CELLS = 2**21


@dataclass(frozen=True)
class Moments:
    """⟨Z_i⟩ (row, bit) and ⟨Z_i Z_j⟩ (row, bit, bit)."""

    z: np.ndarray
    zz: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Moments":
        return Moments(self.z[rows], self.zz[rows])

    def gaps(self, other: "Moments") -> tuple[np.ndarray, np.ndarray]:
        """The RMS differences of ⟨Z⟩ and of ⟨ZZ⟩."""
        num_bits = self.z.shape[1]
        squares = np.square(self.zz - other.zz) * ~np.eye(num_bits, dtype=bool)
        return (
            np.sqrt(np.square(self.z - other.z).mean(axis=1)),
            np.sqrt(squares.sum(axis=(1, 2)) / max(num_bits * (num_bits - 1), 1)),
        )


def _signs(bits: np.ndarray) -> np.ndarray:
    return 1 - 2 * bits.view(np.int8)


def _chunks(bits: np.ndarray, num_rows: int) -> list[slice]:
    step = max(_CHUNK_CELLS // (num_rows * bits.shape[1]), 1)
    return [slice(start, start + step) for start in range(0, len(bits), step)]


def moments(
    bits: np.ndarray,
    weights: np.ndarray,
    values_of: Callable[[np.ndarray], np.ndarray] = _signs,
) -> Moments:
    """The moments of distributions (row, outcome), in chunks that bound the memory."""
    z = np.zeros((len(weights), bits.shape[1]))
    zz = np.zeros((*z.shape, bits.shape[1]))
    for chunk in _chunks(bits, len(weights)):
        values = values_of(bits[chunk]).astype(float, copy=False)
        z += weights[:, chunk] @ values
        scaled = np.sqrt(weights[:, chunk, None]) * values
        zz += scaled.swapaxes(1, 2) @ scaled
    return Moments(z, zz)


def unbiased_moments(inverse: Tensored, bits: np.ndarray, raw: np.ndarray) -> Moments:
    """The moments of ``inverse`` times the raw frequencies, without forming that vector."""
    signs = [_signs(all_states(len(cluster))) for cluster in inverse.clusters]

    def factors(chunk: np.ndarray) -> np.ndarray:
        chunk = np.asfortranarray(chunk)
        values = np.empty(chunk.shape[::-1])
        for (cluster, matrix), sign in zip(inverse, signs, strict=True):
            values[list(cluster)] = (sign.T @ matrix).take(state_index(chunk, cluster), axis=1)
        return values.T

    found = moments(bits, raw, factors)
    # Two bits of one cluster share a factor, so theirs is not a product.
    for (cluster, matrix), sign in zip(inverse, signs, strict=True):
        if len(cluster) > 1:
            frequencies = np.zeros((len(matrix), len(raw)))
            np.add.at(frequencies, state_index(bits, cluster), raw.T)
            block = np.einsum("sr,si,sj->rij", matrix @ frequencies, sign, sign)
            found.zz[:, np.array(cluster)[:, None], cluster] = block
    return found


def tilt(
    bits: np.ndarray, start: np.ndarray, target: np.ndarray, shots: np.ndarray
) -> tuple[np.ndarray, Moments]:
    """Reweight each row by exp(θ·z) until its ⟨Z⟩ meets the target, by Newton's method."""
    support = start.any(axis=0)
    bits, current = bits[support], start[:, support]
    # The ridge keeps θ finite where the target is out of reach; 4 converts from bits to signs.
    ridge = 4 * np.maximum(1e-3, 2 / shots)[:, None]
    theta = np.zeros_like(target)
    reached = moments(bits, current)
    rows = np.arange(len(start))
    for _ in range(30):
        z, zz = reached.z[rows], reached.zz[rows]
        gradient = z - target[rows] + ridge[rows] * theta[rows]
        hessian = zz - z[:, :, None] * z[:, None] + ridge[rows, :, None] * np.eye(z.shape[1])
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        moving = -(gradient * step).sum(axis=1) > 1e-4 / shots[rows]
        rows, step = rows[moving], step[moving]
        if not rows.size:
            break
        exponent = np.hstack([step @ _signs(bits[part]).T for part in _chunks(bits, len(rows))])
        slope = (step * (ridge[rows] * theta[rows] - target[rows])).sum(axis=1)
        curvature = (ridge[rows] * step**2).sum(axis=1) / 2
        length, current[rows] = _line_search(current[rows], exponent, slope, curvature)
        theta[rows] += length[:, None] * step
        updated = moments(bits, current[rows])
        reached.z[rows], reached.zz[rows] = updated.z, updated.zz
    tilted = np.zeros_like(start)
    tilted[:, support] = current
    return tilted, reached


def _line_search(
    current: np.ndarray, exponent: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve t until log Σ p·exp(t·exponent) + slope·t + curvature·t² falls below 0."""
    exponent = np.where(current > 0, exponent, -np.inf)
    top = exponent.max(axis=1)
    length = np.ones(len(current))
    for _ in range(30):
        weights = current * np.exp(length[:, None] * (exponent - top[:, None]))
        total = weights.sum(axis=1)
        worse = np.log(total) + length * (top + slope + length * curvature) > 0
        if not worse.any():
            break
        length[worse] /= 2
    return length, weights / total[:, None]


def guarded(
    bits: np.ndarray,
    counts: np.ndarray,
    projected: np.ndarray,
    strength: np.ndarray,
    unbiased: Moments,
) -> tuple[np.ndarray, np.ndarray]:
    """Retreat from the projection toward the raw counts until the moments are no worse.

    Returns the distributions and the strengths used: NaN where the raw counts had to be kept.
    """
    shots = counts.sum(axis=1)
    raw = counts / shots[:, None]
    target = Moments(np.clip(unbiased.z, -1, 1), np.clip(unbiased.zz, -1, 1))
    raw_z, raw_zz = moments(bits, raw).gaps(target)
    # The targets are noisy too, and an RMS over few of them swings widely.
    num_pairs = max(bits.shape[1] * (bits.shape[1] - 1) / 2, 1)
    noise = (1 + 4 / np.sqrt(num_pairs)) * np.maximum(shots**-0.5, _CALIBRATION_ACCURACY)
    allowed_z, allowed_zz = np.maximum(raw_z / 2, noise), raw_zz + noise

    result, used = raw.copy(), np.full(len(raw), np.nan)
    rows = np.arange(len(raw))
    for factor in _RETREAT:
        share = factor * strength[rows, None]
        mixture = share * projected[rows] + (1 - share) * raw[rows]
        tilted, reached = tilt(bits, mixture, target.z[rows], shots[rows])
        z_gap, zz_gap = reached.gaps(target[rows])
        passed = (z_gap <= allowed_z[rows]) & (zz_gap <= allowed_zz[rows])
        result[rows[passed]], used[rows[passed]] = tilted[passed], share[passed, 0]
        rows = rows[~passed & (share[:, 0] > 0)]
        if not rows.size:
            break
    return result, used
