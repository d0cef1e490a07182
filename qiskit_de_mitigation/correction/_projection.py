"""The solver for outcomes that repeat: invert on all 2^n, and project onto distributions."""

import numpy as np

from ..counts._outcomes import all_states, state_index
from ..counts._parities import walsh_transform
from ..noise._extrapolation import Extrapolation
from ..noise._gates import GateNoise
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import UnbiasedParities

# In standard errors: the most that the threshold takes from an outcome.
_MOST_LOWERED = 3.0
_TURNS = 8


def projection(
    inverse: TensorProduct,
    gates: GateNoise | None,
    bits: np.ndarray,
    counts: np.ndarray,
    uncorrected: list[int],
    joined: Extrapolation | None = None,
) -> np.ndarray:
    """Distributions (point, 2^n), in which the ``uncorrected`` bits keep their raw distribution.

    With w the frequencies and q = S·w, the result is max(q - min(τ·√σ, 3σ), 0), normalised. An
    outcome's inflow, S[x, x]·w - q, is what noise brought to it from others, and σ is the error
    that this left in q. So negative values cancel against the positive noise beside them, and
    neither a peak nor a rare outcome far from all peaks pays for them.
    """
    states = all_states(inverse.num_bits)
    shots = counts.sum(axis=1, keepdims=True)
    seen = np.zeros((len(counts), len(states)))
    seen[:, state_index(bits)] = counts / shots
    gains = np.ones(len(states)) if gates is None else gates.gains(states)
    parities = walsh_transform(inverse.apply_dense(seen.T).T) * gains
    growth = gains
    if joined is not None:
        as_read = ~np.delete(states, uncorrected, axis=1).any(axis=1)
        parities[0], growth = np.where(as_read, [parities[0], gains], joined.all_parities())
    growth = growth * np.where(states, np.abs(UnbiasedParities(inverse).lines[1]), 1).prod(axis=1)
    shrunk = _shrink(parities, walsh_transform(seen), growth, shots)
    quasi, unbiased = walsh_transform(np.array([shrunk, parities])) / len(states)

    diagonal = gains.mean() * inverse.diagonal(states)
    inflow = np.abs(diagonal * seen - unbiased)
    # The floor leaves no outcome quite rigid.
    errors = np.sqrt(diagonal * (inflow + 1e-6 / shots) / shots)
    by_pattern = np.argsort(state_index(states, uncorrected), kind="stable").reshape(
        2 ** len(uncorrected), -1
    )
    probabilities = np.empty(seen.shape)
    probabilities[:, by_pattern] = _project_table(quasi[:, by_pattern], errors[:, by_pattern])
    # What is left of an exact 0 after the transforms.
    probabilities[probabilities < 1e-15 + 1e-9 / shots] = 0
    return probabilities


def _shrink(
    parities: np.ndarray, raw: np.ndarray, growth: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """Keep the share of each order's correction that is not amplified shot noise.

    Over the parities of one order, the noise makes up ρ = Σ g·(g - 1) / (shots·Σ Δ²) of their
    correction Δ, where g is a parity's growth. Wiener's share 1 - ρ is kept, and all of
    it for ⟨Z⟩ and ⟨ZZ⟩.
    """
    order = np.bitwise_count(np.arange(len(growth)))
    by_order = np.equal.outer(order, np.arange(order[-1] + 1))
    change = parities - raw
    noise = (growth * np.maximum(growth - 1, 0)) @ by_order / shots
    ratio = noise / np.maximum(np.square(change) @ by_order, noise + 1e-300)
    share = 1 - ratio
    share[:, :3] = 1
    return raw + share[:, order] * change


def _project_table(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Project tables (point, pattern of uncorrected bits, other bits), keeping each total.

    Clipping within the patterns alone would bias the other bits. So each of their states has a τ
    too, which aims at their own projected distribution, and the two kinds are set in turn.
    """
    totals = values.sum(axis=2, keepdims=True).clip(0)
    least = np.maximum(values - _MOST_LOWERED * errors, 0)
    scales = np.sqrt(errors)
    if values.shape[1] > 1:
        others = project(values.sum(axis=1), np.sqrt(np.square(scales).sum(axis=1)))[..., None]
        for _ in range(_TURNS):
            values = _lower(_lower(values, scales, totals).mT, scales.mT, others).mT
    found = np.maximum(_lower(values, scales, totals), least)
    return found * (totals / np.maximum(found.sum(axis=2, keepdims=True), 1e-300))


def project(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """max(values - τ·scales, 0), with τ set so that the total along the last axis is kept."""
    return np.maximum(_lower(values, scales, values.sum(axis=-1, keepdims=True).clip(0)), 0)


def _lower(values: np.ndarray, scales: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """values - τ·scales, with τ set so that the positive part has the totals."""
    ratios = values / scales
    top = ratios.max(axis=-1, keepdims=True)
    active, size = np.ones(values.shape, dtype=bool), -1
    while size != (size := int(np.count_nonzero(active))):
        excess = (values * active).sum(axis=-1, keepdims=True) - totals
        threshold = np.minimum(excess / (scales * active).sum(axis=-1, keepdims=True), top)
        active &= ratios >= threshold
    return (ratios - threshold) * scales
