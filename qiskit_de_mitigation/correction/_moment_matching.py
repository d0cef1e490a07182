"""Moment matching: the least change, within bounds, that gives wanted sums of features."""

import numpy as np

_MOST_STEPS = 25
_LENGTHS = 3.0 ** -np.arange(7)[:, None]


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
        shots: n, (problem, cell), with the same total in each problem.
        start: y, (problem, cell).
        change: (problem, feature).
        bounds: The least and the greatest x.
        ridge: In units of n. It keeps b finite where shot noise puts the change out of reach.
    """
    total = shots[0].sum()
    sizes, axes = np.linalg.eigh((features.mT * shots[:, None]) @ features / total)
    basis = axes * ((sizes > 1e-9) / np.sqrt(np.maximum(sizes, 1e-9)))[:, None]
    rows, change = (features @ basis).mT.copy(), change[:, None] @ basis
    shots, start = shots[:, None], start[:, None]
    weighted = rows * shots
    wanted, (low, high) = start @ weighted.mT + change, bounds

    # At the start about half the cells are free to move.
    multipliers = 2 * change / total
    for _ in range(_MOST_STEPS):
        free = start + multipliers @ rows
        means = np.minimum(np.maximum(free, low), high)
        pull = ridge * multipliers - wanted
        gradient = means @ weighted.mT + pull
        moving = gradient @ gradient.mT > 1
        if not moving.any():
            break
        hessian = (weighted * (free == means)) @ rows.mT + ridge * np.eye(rows.shape[1])
        step = np.linalg.solve(hessian, gradient.mT).mT
        # Where few cells are free, Newton's step is far too long.
        shift = step @ rows
        sizes = np.abs(np.concatenate([free, shift], axis=1)).max(axis=2)[:, :, None]
        lengths = _LENGTHS * np.minimum(1, 8 * sizes[:, :1] / (sizes[:, 1:] + 1e-300))
        tried = free - lengths * shift
        clipped = np.minimum(np.maximum(tried, low), high)
        costs = (clipped * (tried - clipped / 2)) @ shots.mT
        costs += lengths * (lengths * (ridge / 2) * step - pull) @ step.mT
        multipliers -= (
            np.take_along_axis(lengths, costs.argmin(1, keepdims=True), 1) * moving * step
        )
    return means[:, 0]
