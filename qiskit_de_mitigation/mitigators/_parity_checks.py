"""Examples as parity checks: two-outcome distributions that can be scored at any width."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..correction._kernels import ALWAYS_DENSE_BITS
from ..correction._tensored import Tensored
from ..counts._outcomes import Outcomes, all_states, state_index
from ..counts._parities import ParityChecks, dependencies, parity_of, walsh_transform
from ..counts._parse import parse_counts, parse_distribution
from ._plugins import Example

_MOST_DENSE_CHECKS = 48
# A weaker ideal parity says too little about its damping.
_WEAKEST = 0.05


@dataclass(frozen=True)
class Checks:
    """Parities (check, bit): their ideal values, and those seen once readout is undone."""

    masks: np.ndarray
    ideal: np.ndarray
    seen: np.ndarray
    example: np.ndarray
    weights: np.ndarray


def checks_of(
    examples: Iterable[Example], inverse: Tensored, held: Sequence[int], rng: np.random.Generator
) -> Checks | None:
    """Measure each example's strongest parities, leaving out the bits that stay as read."""
    parts: list[tuple[np.ndarray, ...]] = []
    for number, example in enumerate(examples):
        counts, ideal = _parsed(example, number, inverse.num_bits)
        masks, values = _ideal_parities(ideal, inverse.num_bits)
        useful = masks.any(axis=1) & ~masks[:, held].any(axis=1) & (np.abs(values) > _WEAKEST)
        masks, values = masks[useful], values[useful]
        if inverse.num_bits <= ALWAYS_DENSE_BITS and len(masks) > _MOST_DENSE_CHECKS:
            # The strongest, and among equals a mix that leans to those on few bits.
            lots = rng.random(len(masks)) * 2.0 ** masks.sum(axis=1)
            kept = np.lexsort((lots, -np.abs(values).round(6)))[:_MOST_DENSE_CHECKS]
            masks, values = masks[kept], values[kept]
        if count := len(masks):
            seen = _unbiased_parities(counts, inverse, masks)
            weights = np.full(count, counts.shots / count)
            parts.append((masks, values, seen, np.full(count, len(parts)), weights))
    return Checks(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _parsed(
    example: Example, number: int, num_bits: int
) -> tuple[Outcomes, Outcomes | ParityChecks]:
    if not isinstance(example, tuple | list) or len(example) != 2:
        raise TypeError(f"Example {number} must be a pair: (noisy counts, ideal distribution).")
    counts, ideal = example
    try:
        outcomes, _ = parse_counts(counts, num_bits)
        if isinstance(ideal, ParityChecks):
            return outcomes, ideal
        return outcomes, parse_distribution(ideal, num_bits)
    except ValueError as error:
        raise ValueError(f"Example {number}: {error}") from None


def _ideal_parities(ideal: Outcomes | ParityChecks, num_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Candidate masks and their ideal values."""
    if isinstance(ideal, ParityChecks):
        if num_bits <= ALWAYS_DENSE_BITS:
            sums = all_states(len(ideal.masks))
            return sums @ ideal.masks % 2, 1.0 - 2 * (sums @ ideal.odd % 2)
        light = _lightened(np.column_stack([ideal.masks, ideal.odd]), num_bits)
        return light[:, :-1], 1.0 - 2 * light[:, -1]
    if num_bits <= ALWAYS_DENSE_BITS:
        return all_states(num_bits), walsh_transform(ideal.dense())
    singles = np.eye(num_bits, dtype=np.uint8)
    certain = _lightened(dependencies((ideal.bits ^ ideal.bits[0]).T), num_bits)
    masks = np.unique(np.vstack([singles, singles[1:] | singles[:-1], certain]), axis=0)
    return masks, ideal.weights @ (1 - 2 * parity_of(ideal.bits, masks))


def _lightened(basis: np.ndarray, num_bits: int) -> np.ndarray:
    """Add checks to each other while that shortens them: short ones are the least noisy."""
    basis, changed = basis.copy(), True
    while changed:
        changed = False
        for index, row in enumerate(basis):
            lengths = basis[:, :num_bits].sum(axis=1)
            shorter = (basis ^ row)[:, :num_bits].sum(axis=1) < lengths
            shorter[index] = False
            basis[shorter] ^= row
            changed |= bool(shorter.any())
    return basis


def _unbiased_parities(counts: Outcomes, inverse: Tensored, masks: np.ndarray) -> np.ndarray:
    per_shot = np.ones((len(masks), len(counts.bits)))
    for cluster, matrix in inverse:
        local = state_index(masks, cluster)
        tables = walsh_transform(matrix.T).T
        per_shot[local > 0] *= tables[local[local > 0]][:, state_index(counts.bits, cluster)]
    return per_shot @ counts.weights / counts.shots
