"""Algebra on assignment matrices, indexed [seen, prepared] with a cluster's first bit lowest."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ..counts._outcomes import all_states, state_index

Cluster = tuple[int, ...]

MAX_CLUSTER_BITS = 10
# The widest register whose full table of shots is kept, and the widest matrix that DE evolves.
MAX_JOINT_BITS = 5


def by_size(clusters: Sequence[Sequence[int]]) -> list[list[int]]:
    """The clusters' indices, grouped by their number of bits so that their matrices stack."""
    groups: dict[int, list[int]] = {}
    for index, bits in enumerate(clusters):
        groups.setdefault(len(bits), []).append(index)
    return list(groups.values())


def cluster_matrix(matrix: ArrayLike, num_bits: int, name: str) -> np.ndarray:
    """Return a finite, real matrix of a cluster's size, whose columns sum to 1."""
    if num_bits > MAX_CLUSTER_BITS:
        raise ValueError(
            f"{name} spans {num_bits} bits, above the limit of {MAX_CLUSTER_BITS} for one cluster."
        )
    size = 2**num_bits
    try:
        array = np.array(matrix)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu" or array.shape != (size, size):
        raise ValueError(
            f"{name} must be {size}x{size} real numbers, but has shape {array.shape} "
            f"and type {array.dtype}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity.")
    array = array.astype(float, copy=False)
    sums = array.sum(axis=0)
    if (worst := np.abs(sums - 1).max()) > 1e-4:
        transposed = np.allclose(array.sum(axis=1), 1, atol=1e-4)
        raise ValueError(
            f"{name} is not stochastic: each column must sum to 1, but one sums to "
            f"{sums[np.abs(sums - 1).argmax()]:.6g}."
            + (" Its rows do: transpose it to [seen, prepared]." if transposed else "")
        )
    # Sums within rounding of 1 stay, so that a saved matrix loads bit for bit.
    if worst > 1e-12:
        array /= np.where(np.abs(sums - 1) > 1e-12, sums, 1)
    array.setflags(write=False)
    return array


def assignment_matrix(matrix: ArrayLike, num_bits: int, name: str) -> np.ndarray:
    """Return a cluster's matrix whose columns are probability distributions."""
    array = cluster_matrix(matrix, num_bits, name)
    if array.min() < 0:
        raise ValueError(f"{name} is not stochastic: it has the negative entry {array.min():.6g}.")
    return array


def check_partition(clusters: Sequence[Sequence[int]], num_matrices: int) -> None:
    """Check that there is a matrix for each cluster, and that each bit is in one cluster."""
    if len(clusters) != num_matrices:
        raise ValueError(f"There are {num_matrices} matrices for {len(clusters)} clusters.")
    if not clusters:
        raise ValueError("The list of matrices is empty. Give at least one.")
    bits = sorted(bit for cluster in clusters for bit in cluster)
    if bits != list(range(len(bits))):
        raise ValueError(f"The clusters must hold each bit from 0 to {len(bits) - 1} exactly once.")


def marginal(
    matrix: np.ndarray, shots: np.ndarray | None, places: Sequence[int]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Keep some of a cluster's bits, in the given order; the others are 0 or 1 equally often."""
    num_bits = len(matrix).bit_length() - 1
    if list(places) == list(range(num_bits)):
        return matrix, shots
    collect = np.eye(2 ** len(places))[state_index(all_states(num_bits), places)]
    pooled = 2 ** (num_bits - len(places))
    reduced = collect.T @ matrix @ collect / pooled
    return reduced, None if shots is None else pooled**2 / (1 / shots @ collect)


def tensor(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product over the last two axes, with the first matrix on the lowest bits."""

    def pair(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        product = high[..., :, None, :, None] * low[..., None, :, None, :]
        size = low.shape[-1] * high.shape[-1]
        return product.reshape(*product.shape[:-4], size, size)

    return reduce(pair, matrices)


def flip_rates(matrices: np.ndarray) -> np.ndarray:
    """P(1|0) and P(0|1) of each bit, (..., bit, 2), with the others 0 or 1 equally often."""
    size = matrices.shape[-1]
    ones = all_states(size.bit_length() - 1).T
    zeros = 1 - ones
    up, down = (ones @ matrices * zeros).sum(axis=-1), (zeros @ matrices * ones).sum(axis=-1)
    return np.stack([up, down], axis=-1) * (2 / size)


def bit_matrices(matrix: np.ndarray) -> list[np.ndarray]:
    """The 2x2 matrix of each bit of a cluster."""
    return [marginal(matrix, None, [place])[0] for place in range(len(matrix).bit_length() - 1)]


def correlation_strength(matrix: np.ndarray) -> float:
    """The largest total variation distance between a column and its per-bit model."""
    return float(np.abs(matrix - tensor(bit_matrices(matrix))).sum(axis=0).max() / 2)


def twirl(matrix: np.ndarray) -> np.ndarray:
    """The matrix under measurement twirling, where only the pattern of flips matters."""
    states = np.arange(len(matrix))
    flips = states[:, None] ^ states
    return matrix[flips, states].mean(axis=1)[flips]
