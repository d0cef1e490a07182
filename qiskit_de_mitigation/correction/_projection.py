"""Project quasi-probabilities onto distributions, and cross-validate how far to trust that."""

import numpy as np

NUM_FOLDS = 5


def project(
    ratios: np.ndarray, diagonal: np.ndarray, allowed: np.ndarray, axis: int = -1
) -> np.ndarray:
    """P = d·max(r - τ, 0) on the allowed outcomes, with τ set so that P sums to 1."""
    # At width d is huge, so τ lies within rounding of the largest r unless that is taken off.
    shifted = ratios - np.where(allowed, ratios, -np.inf).max(axis=axis, keepdims=True)
    active = np.broadcast_to(allowed, shifted.shape)
    size = -1
    while size != (size := int(np.count_nonzero(active))):
        weights = diagonal * active
        excess = (weights * shifted).sum(axis=axis, keepdims=True) - 1
        threshold = excess / weights.sum(axis=axis, keepdims=True)
        active = active & (shifted > threshold)
    return weights * (shifted - threshold)


def split_into_folds(counts: np.ndarray) -> np.ndarray:
    """Deal each row's shots into folds (row, fold, outcome), the same way for the same counts."""
    folds = np.empty((len(counts), NUM_FOLDS, counts.shape[1]))
    rng = np.random.default_rng(0)
    start = rng.bit_generator.state
    for row, dealt in zip(counts, folds, strict=True):
        rng.bit_generator.state = start
        dealt[:] = rng.multinomial(row, [1 / NUM_FOLDS] * NUM_FOLDS).T
    return folds


def validated_strength(folds: np.ndarray, ratios: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """How much of the projection's change each row's held-out shots confirm, from 0 to 1."""
    fold_shots = folds.sum(axis=-1, keepdims=True)
    rest = folds.sum(axis=1, keepdims=True) - folds
    rest_shots = rest.sum(axis=-1, keepdims=True)
    usable = (fold_shots > 0) & (rest_shots > 0)

    raw = rest / np.maximum(rest_shots, 1)
    rest_ratios = (ratios.sum(axis=1, keepdims=True) - ratios) / np.maximum(rest_shots, 1)
    projected = project(rest_ratios, diagonal, (rest > 0) | ~usable)
    change = projected - raw
    weight = usable * change / np.maximum(projected + raw, 1e-300)
    confirmed = (weight * (diagonal * ratios / np.maximum(fold_shots, 1) - raw)).sum(axis=-1)
    claimed = (weight * change).sum(axis=-1).mean(axis=1)

    error = confirmed.std(axis=1, ddof=1) / np.sqrt(NUM_FOLDS)
    share = (confirmed.mean(axis=1) + error) / np.maximum(claimed, 1e-20)
    return np.where(claimed > 1e-20, np.clip(4 * share - 1, 0, 1), 1.0)
