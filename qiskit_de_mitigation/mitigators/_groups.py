"""The groups of bits that may have a rate of their own."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..noise._gates import touches

# Routing can bring any two of so few bits together, and a regression can afford all their pairs.
_MOST_BITS_FOR_ALL_PAIRS = 12
# The regressions are cubic in the groups. Beyond this many, the widest surroundings are left out.
_MOST_GROUPS = 1000


def neighbouring_pairs(num_bits: int, neighbours: np.ndarray | None) -> np.ndarray:
    """Masks (pair, bit) of ``neighbours`` (pair, 2), or if none are known, of a chain's."""
    singles = np.eye(num_bits, dtype=np.uint8)
    if neighbours is None:
        return singles[1:] | singles[:-1]
    return singles[np.reshape(neighbours, (-1, 2)).astype(int)].max(axis=1)


def candidate_groups(
    pairs: np.ndarray, uncorrected: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Groups (group, bit), and the number of each one's family.

    Gates spread an error to nearby qubits, so the families are: single bits; all the bits; each
    connected part; the neighbouring ``pairs``; three ever wider kinds of surroundings; and on few
    bits the remaining pairs.
    """
    num_bits = pairs.shape[1]
    singles = np.eye(num_bits, dtype=np.uint8)
    near = touches(pairs.T, pairs.T) + singles
    num_parts, part = connected_components(near)
    parts = part == np.arange(num_parts)[:, None]
    families: list[np.ndarray] = [singles, np.ones((1, num_bits)), parts, pairs]
    families += [near, touches(pairs, near), touches(touches(pairs, near), near)]
    if num_bits <= _MOST_BITS_FOR_ALL_PAIRS:
        families.append(singles[np.transpose(np.triu_indices(num_bits, 1))].max(axis=1))
    totals = np.cumsum([len(each) for each in families])
    families = families[: max(int(np.searchsorted(totals, _MOST_GROUPS)), 4)]

    groups = np.vstack([each > 0 for each in families]).astype(np.uint8)
    groups[:, uncorrected] = 0
    family = np.repeat(np.arange(len(families)), [len(each) for each in families])
    _, first = np.unique(np.packbits(groups, axis=1), axis=0, return_index=True)
    kept = np.sort(first[groups[first].any(axis=1)])
    return groups[kept], family[kept]
