"""Rotations whose angle must lie in (0, π/2], such as IBM's ``rzz``.

A frame that anticommutes with a rotation reverses it, and with it any error ε about its axis. A
bounded rotation can be reversed only at a Clifford angle, so elsewhere its ε has the same sign in
every row. Where a fold repeats the gate, the repeats cancel that error on average: they run at 0
or at π/2, and mostly in the opposite sense. With the chance θ/(π/2) of π/2, this is exact for any
ε that is linear in the angle θ.

All the runs of a gate together leave just ε or -ε, at any factor. A larger sum would be noise that
grows faster than the factor, and the join would then undo too much.
"""

from collections.abc import Sequence

import numpy as np

# The name of an axis of twirls that leave such an error.
ONE_WAY_TWIRLS = "one-way twirls"
# IBM's rzz takes no angle of 0.
_LEAST_ANGLE = 1e-9
_QUARTER = np.pi / 2


def is_reversible(angles: np.ndarray) -> np.ndarray:
    """Whether rotations by these angles are Clifford gates."""
    return np.abs(np.sin(2 * angles)) < 1e-6


def bound_angles(
    values: np.ndarray, gates: Sequence[Sequence[int]], factor: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Write each angle as ±θ + kπ with θ in (0, π/2], and put θ in its place.

    Args:
        values: (row, angle).
        gates: For each bounded gate, the place of its angle and then those of its repeats.
        factor: The noise factor. Below 3 only some gates are repeated, so theirs cancel more.
        rng: Draws the repeats' angles, and the senses that are free.

    Returns:
        Whether k is odd, and whether the sign is -, both (row, angle).
    """
    both_opposed = 1 / (np.clip(factor, 2, 3) - 1)
    odd, negative = np.zeros((2, *values.shape), dtype=bool)
    for length in set(map(len, gates)):
        # (gate, repeat), and then (row, gate, repeat).
        places = np.array([each for each in gates if len(each) == length])
        angles = values[:, places]
        rest = _nearest_zero(angles[..., :1])
        is_quarter = _QUARTER * rng.random(rest.shape) < np.abs(rest)
        angles[..., 1:] = _QUARTER * is_quarter * (-1) ** np.arange(1, length)
        signs, is_fixed = rng.random(angles.shape) < 0.5, ~is_reversible(rest[..., 0])
        signs[is_fixed] = (rest[is_fixed] < 0) ^ (np.arange(length) % 2 == 1)
        signs[is_fixed, 2:3] ^= rng.random((np.count_nonzero(is_fixed), 1)) < both_opposed
        sizes = np.abs(_nearest_zero(angles))
        odd[:, places] = np.round((angles - np.where(signs, -sizes, sizes)) / np.pi) % 2
        negative[:, places], values[:, places] = signs, sizes.clip(_LEAST_ANGLE, _QUARTER)
    return odd, negative


def _nearest_zero(angles: np.ndarray) -> np.ndarray:
    """The angles in [-π/2, π/2] that differ from these by half turns, which are Paulis."""
    return angles - np.pi * np.round(angles / np.pi)
