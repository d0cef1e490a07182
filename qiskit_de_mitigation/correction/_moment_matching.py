"""Moment matching: the least change, within bounds, that gives wanted sums of features."""

import numpy as np

_MOST_STEPS, _FEW_CELLS = 25, 256
# The mean square below which a sum of features counts as 0.
_DEPENDENT = 1e-7
_LENGTHS = np.array([0, 1 / 243, 1 / 81, 1 / 27, 1 / 9, 1 / 3, 1])
_STRETCHES = np.diff(_LENGTHS)
# Takes a start and a step back from it to the points at those lengths.
_ALONG = np.column_stack([np.ones(len(_LENGTHS)), -_LENGTHS])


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
        features: Fᵀ, (problem, feature, cell).
        shots: n, (problem, cell).
        start: y, (problem, cell).
        change: (problem, feature).
        bounds: The least and the greatest x.
        ridge: In units of n. It keeps b finite where shot noise puts the change out of reach.
    """
    total, identity = shots.sum(axis=1)[:, None, None], np.eye(features.shape[1])
    shots, start, (low, high) = shots[:, None], start[:, None], bounds
    rows, weighted = features, features * shots
    gram = weighted @ rows.mT / total + _DEPENDENT * identity
    metric = np.linalg.inv(gram)
    # Features may depend on each other. What the change asks of their difference is dropped.
    change = change[:, None] - _DEPENDENT * change[:, None] @ metric
    wanted, penalty = start @ weighted.mT + change, ridge * gram

    # At the start about half the cells are free to move.
    multipliers = 2 * change @ metric / total
    found, unsolved = np.empty(features.shape[::2]), np.arange(len(features))
    for _ in range(_MOST_STEPS):
        free = start + multipliers @ rows
        means = np.minimum(np.maximum(free, low), high)
        found[unsolved] = means[:, 0]
        pull = multipliers @ penalty - wanted
        gradient = means @ weighted.mT + pull
        moving = (gradient @ metric @ gradient.mT > 1)[:, 0, 0]
        if not (num_moving := np.count_nonzero(moving)):
            break
        # To set the solved problems aside pays only where they hold many cells.
        if (len(moving) - num_moving) * free.shape[2] > max(free.size // 4, _FEW_CELLS):
            problems = unsolved, start, shots, rows, weighted, metric, penalty, wanted
            unsolved, start, shots, rows, weighted, metric, penalty, wanted = (
                each[moving] for each in problems
            )
            state = multipliers, free, means, pull, gradient, moving
            multipliers, free, means, pull, gradient, moving = (each[moving] for each in state)
        hessian = (weighted * (free == means)) @ rows.mT + penalty
        step = np.linalg.solve(hessian, gradient.mT).mT
        line = np.concatenate([free, step @ rows], axis=1)
        # Where few cells are free, Newton's step is far too long.
        sizes = np.abs(line).max(axis=2)[..., None]
        step *= (shortened := np.minimum(1, 8 * sizes[:, :1] / (sizes[:, 1:] + 1e-300)))
        line[:, 1:] *= shortened
        tried = _ALONG @ line
        descents = tried.clip(low, high, out=tried) @ (line[:, 1:] * shots).mT
        descents += (pull - _LENGTHS[:, None] * (step @ penalty)) @ step.mT
        multipliers -= (_first_root(descents[..., 0]) * moving)[:, None, None] * step
    return found


def _first_root(descents: np.ndarray) -> np.ndarray:
    """The length at which each falling row reaches 0, by linear interpolation, or else 1."""
    before, after = descents[:, :-1], descents[:, 1:]
    # Each stretch between two lengths counts by the share of it that lies before the root.
    above = np.maximum(before, 0)
    return (above / (above - np.minimum(after, 0) + 1e-300)) @ _STRETCHES
