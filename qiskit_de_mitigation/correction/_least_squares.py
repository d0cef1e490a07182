"""The solver of the ``least_squares`` baseline."""

import numpy as np
from scipy.optimize import nnls

from ..counts._outcomes import all_states, state_index
from ..noise._model import NoiseModel
from ._solution import Solution

MAX_LEAST_SQUARES_BITS = 10


def least_squares(noise: NoiseModel, bits: np.ndarray, counts: np.ndarray) -> Solution:
    """For each point's frequencies w, the distribution p that minimises ‖A·p - w‖."""
    size = 2**noise.num_bits
    assignment = noise.inverse.inverted().apply_dense(np.eye(size))
    raw = np.zeros((len(counts), size))
    raw[:, state_index(bits)] = counts / counts.sum(axis=1, keepdims=True)
    # On the simplex A·p - w = (A - w·1ᵀ)·p, which is homogeneous in p. So a non-negative
    # solution with a soft total, rescaled, is exact.
    fits = np.array(
        [
            nnls(
                np.vstack([assignment - row[:, None], np.ones(size)]),
                np.append(np.zeros(size), 1),
                maxiter=30 * size,
            )[0]
            for row in raw
        ]
    )
    probabilities = fits / fits.sum(axis=1, keepdims=True)
    return Solution(all_states(noise.num_bits), probabilities, np.ones(len(counts)))
