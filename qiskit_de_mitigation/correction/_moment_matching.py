"""Moment matching: the least change, within bounds, that gives wanted sums of features."""

import numpy as np

_MOST_STEPS = 25
# The mean square below which a sum of features counts as 0.
_DEPENDENT = 1e-7
_LENGTHS = np.array([0, 1 / 243, 1 / 81, 1 / 27, 1 / 9, 1 / 3, 1])


def least_change(
    features: np.ndarray,
    shots: np.ndarray,
    start: np.ndarray,
    change: np.ndarray,
    bounds: tuple[float, float] = (-1, 1),
    ridge: float = 0.3,
) -> np.ndarray:
    """The x within ``bounds`` that has the least Σ n·(x - y)², given Fᵀn·(x - y) = change.

    The solution is x = clip(y + F·b), where b minimises a convex, piecewise quadratic dual, here by
    Newton's method. A change that is out of reach is met as nearly as can be, in the metric in
    which the features are orthonormal.

    Args:
        features: F, (problem, cell, feature).
        shots: n, (problem, cell).
        start: y, (problem, cell).
        change: (problem, feature).
        bounds: The least and the greatest x.
        ridge: In units of n. It keeps b finite where shot noise puts the change out of reach.
    """
    total, identity = shots.sum(axis=1)[:, None, None], np.eye(features.shape[2])
    shots, start, (low, high) = shots[:, None], start[:, None], bounds
    rows = features.mT.copy()
    weighted = rows * shots
    gram = weighted @ features / total + _DEPENDENT * identity
    metric = np.linalg.inv(gram)
    # Features may depend on each other. What the change asks of their difference is dropped.
    change = change[:, None] - _DEPENDENT * change[:, None] @ metric
    wanted, penalty = start @ weighted.mT + change, ridge * gram

    # At the start about half the cells are free to move.
    multipliers = 2 * change @ metric / total
    found, unsolved = np.empty(features.shape[:2]), np.arange(len(features))
    for _ in range(_MOST_STEPS):
        free = start + multipliers @ rows
        means = np.minimum(np.maximum(free, low), high)
        found[unsolved] = means[:, 0]
        pull = multipliers @ penalty - wanted
        gradient = means @ weighted.mT + pull
        moving = (gradient @ metric @ gradient.mT > 1)[:, 0, 0]
        if not moving.any():
            break
        if 4 * moving.sum() < 3 * len(moving):
            problems = unsolved, start, shots, rows, weighted, metric, penalty, wanted
            unsolved, start, shots, rows, weighted, metric, penalty, wanted = (
                each[moving] for each in problems
            )
            state = multipliers, free, means, pull, gradient, moving
            multipliers, free, means, pull, gradient, moving = (each[moving] for each in state)
        hessian = (weighted * (free == means)) @ rows.mT + penalty
        step = np.linalg.solve(hessian, gradient.mT).mT
        shift = step @ rows
        # Where few cells are free, Newton's step is far too long.
        longest = 8 * np.abs(free).max(axis=2) / (np.abs(shift).max(axis=2) + 1e-300)
        lengths = _LENGTHS * np.minimum(1, longest)
        tried = np.stack([np.ones(lengths.shape), -lengths], axis=2) @ np.hstack([free, shift])
        descents = tried.clip(low, high, out=tried) @ (shift * shots).mT + pull @ step.mT
        descents = descents[..., 0] - lengths * (step @ penalty @ step.mT)[:, 0]
        multipliers -= (_first_root(lengths, descents) * moving)[:, None, None] * step
    return found


def _first_root(lengths: np.ndarray, descents: np.ndarray) -> np.ndarray:
    """Where each falling row reaches 0, by linear interpolation, or else its last length."""
    rows, last = np.arange(len(lengths)), (descents[:, 1:-1] > 0).sum(axis=1)
    before, after = descents[rows, last], descents[rows, last + 1]
    share = np.clip(before / np.maximum(before - after, 1e-300), 0, 1)
    return (1 - share) * lengths[rows, last] + share * lengths[rows, last + 1]
