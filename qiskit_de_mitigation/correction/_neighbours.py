"""Cut outcomes into tiles, and find the pairs of tiles that are too far apart to interact."""

import itertools

import numpy as np

from ..counts._outcomes import all_states
from ..noise._tensor_product import TensorProduct

_MOST_PIVOTS = 32


def near_tiles(
    inverse: TensorProduct,
    bits: np.ndarray,
    weights: np.ndarray,
    tile_size: int,
    negligible: float,
) -> tuple[np.ndarray, list[slice], np.ndarray]:
    """Return an order of the outcomes, its tiles, and which tiles are near each other.

    Between tiles that are not near, every |S[x, y] / S[x, x]| is below ``exp(-negligible)``.
    That follows from the triangle inequality on weighted Hamming distances to a few pivots.
    """
    if len(bits) <= 2 * tile_size:
        return np.arange(len(bits)), [slice(0, len(bits))], np.ones((1, 1), dtype=bool)
    costs, slack = _flip_costs(inverse)
    distances, peak = _pivot_distances(bits, weights, costs, tile_size)
    order = np.lexsort((distances[peak, np.arange(len(bits))], peak))
    edges = [0, *(np.flatnonzero(np.diff(peak[order])) + 1).tolist(), len(bits)]
    starts = [
        start
        for low, high in itertools.pairwise(edges)
        for start in np.linspace(low, high, -((low - high) // tile_size) + 1, dtype=int)[:-1]
    ]
    nearest = np.minimum.reduceat(distances[:, order], starts, axis=1)
    farthest = np.maximum.reduceat(distances[:, order], starts, axis=1)
    near = np.ones((len(starts),) * 2, dtype=bool)
    for low, high in zip(nearest, farthest, strict=True):
        near &= low[:, None] - high < negligible + slack
    tiles = list(map(slice, starts, [*starts[1:], len(bits)]))
    return order, tiles, near & near.T


def _flip_costs(inverse: TensorProduct) -> tuple[np.ndarray, float]:
    """Bit costs and a slack with log|S[x, y] / S[x, x]| <= slack - Σ costs where they differ."""
    costs, slack = np.empty(inverse.num_bits, dtype=np.float32), 0.0
    for cluster, matrix in inverse:
        states = all_states(len(cluster))
        apart = (states[:, None] != states).sum(axis=-1)
        logs = np.log(np.abs(matrix / matrix.diagonal()[:, None]) + 1e-9)
        costs[list(cluster)] = max(0.0, (-logs[apart > 0] / apart[apart > 0]).min())
        slack += logs.max()
    return costs, slack


def _pivot_distances(
    bits: np.ndarray, weights: np.ndarray, costs: np.ndarray, tile_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Distances (pivot, outcome) to the centres of crowds of outcomes, and each one's crowd."""
    values = bits.astype(np.float32)
    radius = costs.sum() / 4
    rows: list[np.ndarray] = []
    unclaimed = np.ones(len(bits), dtype=bool)

    def distances_to(centre: np.ndarray) -> np.ndarray:
        return values @ (costs * (1 - 2 * centre)) + costs @ centre

    while unclaimed.any() and len(rows) < _MOST_PIVOTS:
        heaviest = values[np.argmax(weights * unclaimed)]
        crowd = unclaimed & (distances_to(heaviest) <= radius + 1e-2)
        # A crowd's majority vote finds its centre even where no shot landed on it.
        rows.append(
            distances_to(
                np.rint((weights * crowd).astype(np.float32) @ values / (weights @ crowd)).astype(
                    np.float32
                )
            )
        )
        unclaimed &= ~crowd & (rows[-1] > radius)
        if crowd.sum() < tile_size / 8:
            break
    distances = np.array(rows)
    return distances, distances.argmin(axis=0)
