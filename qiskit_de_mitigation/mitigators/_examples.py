"""Examples simulated from a calibration, which cost no shots."""

from collections.abc import Sequence

import numpy as np

from ..counts._outcomes import Outcomes, all_states, state_index

# Example i is of kind i % NUM_KINDS.
NUM_KINDS = 4


def ideal_distributions(num_bits: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Distributions (example, outcome): sparse, sparse with a tail, product and dense."""
    size, each = 2**num_bits, count // NUM_KINDS
    support = rng.permuted(np.tile(np.arange(size), (2 * each, 1)), axis=1)
    support = support < np.ceil(size ** rng.uniform(-0.3, 1, (2 * each, 1)))
    sparse, peaks = np.split(_normalised(support * rng.gamma(2, size=support.shape)), 2)
    dense, tail = np.split(_normalised(rng.gamma(1, size=(2 * each, size))), 2)
    tail_share = 10 ** rng.uniform(-2, -0.3, (each, 1))
    angles = rng.uniform(0, np.pi, (each, 1, num_bits))
    product = np.square(np.cos(angles + np.pi / 2 * all_states(num_bits))).prod(axis=-1)
    kinds = [sparse, (1 - tail_share) * peaks + tail_share * tail, product, dense]
    return np.stack(kinds, axis=1).reshape(-1, size)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)


def plausible_matrices(
    matrix: np.ndarray, shots: np.ndarray | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Assignment matrices that the device may really have, given the calibration's shot noise."""
    if shots is None:
        return np.broadcast_to(matrix, (count, *matrix.shape))
    draws = rng.gamma(matrix * shots, size=(count, *matrix.shape)) + 1e-12 * matrix
    return draws / draws.sum(axis=1, keepdims=True)


def dense_examples(
    matrices: Sequence[np.ndarray],
    column_shots: Sequence[np.ndarray | None],
    shots: int,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Noisy counts and ideal distributions (example, outcome) on clusters laid side by side."""
    num_bits = sum(len(matrix).bit_length() - 1 for matrix in matrices)
    ideal = ideal_distributions(num_bits, count, rng)
    noisy = ideal
    for matrix, behind in zip(matrices, column_shots, strict=True):
        # Each step acts on the lowest bits and makes them the highest.
        lowest_first = noisy.reshape(count, -1, len(matrix)).swapaxes(1, 2)
        noisy = plausible_matrices(matrix, behind, count, rng) @ lowest_first
    return rng.multinomial(shots, _normalised(noisy.reshape(count, -1))), ideal


def wide_example(
    matrices: Sequence[np.ndarray],
    column_shots: Sequence[np.ndarray | None],
    shots: int,
    kind: int,
    rng: np.random.Generator,
) -> tuple[Outcomes, Outcomes]:
    """Noisy counts and the true shots behind them: a few peaks, on odd kinds with a tail."""
    widths = [len(matrix).bit_length() - 1 for matrix in matrices]
    peaks = rng.integers(2, size=(2 ** rng.integers(1, 6), sum(widths)), dtype=np.uint8)
    true = peaks[rng.integers(len(peaks), size=shots)]
    if kind % 2:
        true ^= rng.random(true.shape) < rng.uniform(0.1, 1) / sum(widths)
    seen = []
    parts = np.split(true, np.cumsum(widths)[:-1], axis=1)
    for matrix, behind, part in zip(matrices, column_shots, parts, strict=True):
        running = plausible_matrices(matrix, behind, 1, rng)[0].cumsum(axis=0)[:-1]
        states = (rng.random(shots) > running[:, state_index(part)]).sum(axis=0)
        seen.append(all_states(part.shape[1])[states])
    return Outcomes.merged(np.hstack(seen)), Outcomes.merged(true)
