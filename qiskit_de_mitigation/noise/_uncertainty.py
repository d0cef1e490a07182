"""How the calibration's own shot noise moves a quantity, by the delta method."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from ..calibration._calibration import Calibration

# For each measurement behind a quantity, its change with independent errors of variance 1.
Loadings = Iterator[tuple[Hashable, np.ndarray]]


def calibration_loadings(calibration: Calibration, index: int, gradient: np.ndarray) -> Loadings:
    """The loadings of a quantity with this ``gradient`` (..., seen, prepared) by one matrix.

    Each column a is a multinomial sample of n shots, so they are √(a / n) (g - a·g). They are
    keyed by what was measured, since bits that read one qubit share its errors.
    """
    matrix, shots = calibration.matrices[index], calibration.shots[index]
    if shots is None:
        return
    if calibration.twirled:
        # Twirled columns are one sample of flip patterns, seen from each prepared state.
        states = np.arange(len(matrix))
        gradient = gradient[..., states[:, None] ^ states, states].sum(axis=-1, keepdims=True)
        matrix, shots = matrix[:, :1], shots.sum(keepdims=True)
    matrix = with_unseen_flips(matrix, shots)
    centred = gradient - (matrix * gradient).sum(axis=-2, keepdims=True)
    loadings = (np.sqrt(matrix / shots) * centred).reshape(*gradient.shape[:-2], -1)
    yield measurement_key(calibration, index), loadings


def measurement_key(calibration: Calibration, index: int) -> Hashable:
    """What a cluster measures. Clusters with one key have one matrix, and share its errors."""
    bits = calibration.clusters[index]
    return tuple((calibration.qubits[bit], calibration.instructions[bit]) for bit in bits)


def with_unseen_flips(matrix: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Count one shot for each single flip that was never seen, whose rate is unsure all the same.

    Readout that never erred at all is taken to be a simulator's, and perfect.
    """
    if matrix.all() or matrix.diagonal().min() == 1:
        return matrix
    seen, prepared = np.indices(matrix.shape)
    matrix = np.where((np.bitwise_count(seen ^ prepared) == 1) & (matrix == 0), 1 / shots, matrix)
    return matrix / matrix.sum(axis=0)


def add_loadings(parts: Iterable[tuple[Hashable, np.ndarray]]) -> dict[Hashable, np.ndarray]:
    """Add up the loadings on equal measurements."""
    totals: dict[Hashable, np.ndarray] = {}
    for key, loadings in parts:
        totals[key] = totals.get(key, 0) + loadings
    return totals
