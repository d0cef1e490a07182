"""The fitness: how far corrected examples are from their ideal distributions."""

import numpy as np

from ..correction._projection import project


def bhattacharyya(ideal: np.ndarray, found: np.ndarray, axis: int = -1) -> np.ndarray:
    """The distance -ln Σ√(p·q)."""
    return -np.log(np.maximum(np.sqrt(ideal * found).sum(axis=axis), 1e-12))


def matrix_fitness(matrices: np.ndarray, noisy: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """The mean distance that each matrix leaves on examples shaped (..., outcome, example).

    φ is the projection that real counts go through. It forgives over-correction on a basis
    state, so the examples must include superpositions, on which over-correction costs.
    """
    diagonal = np.maximum(np.diagonal(matrices, axis1=-2, axis2=-1), 1e-6)[..., None]
    corrected = project(matrices @ noisy / diagonal, diagonal, noisy > 0, axis=-2)
    return bhattacharyya(ideal, corrected, axis=-2).mean(axis=-1)


def parity_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Bhattacharyya distance between the even-or-odd distributions of two parity values."""
    first = np.clip(first, -1, 1)
    overlap = np.sqrt((1 + first) * (1 + second)) + np.sqrt((1 - first) * (1 - second))
    return -np.log(overlap / 2)
