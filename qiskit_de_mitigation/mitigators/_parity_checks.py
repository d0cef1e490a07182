"""Examples as parity checks: two-outcome distributions that can be scored at any width."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..counts._outcomes import Outcomes, all_states, distinct
from ..counts._parities import ParityChecks, dependencies, parity_of, walsh_transform
from ..counts._parse import parse_counts, parse_distribution
from ..noise._extrapolation import measure_parities, telling_parities
from ..noise._shots import Shots
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import UnbiasedParities
from ._plugins import Example
from ._twin_example import TwinExample

# Up to this many bits or generators, every parity is a candidate.
_MOST_ENUMERATED = 12
_MOST_DRAWN = 48
# A weaker ideal parity says too little about its damping.
_WEAKEST = 0.05
# In standard errors: a measured parity can stand in for an ideal one.
_CLEAR = 4.0
_OWN_EXAMPLES = 8


@dataclass(frozen=True)
class Checks:
    """Parities of examples. Every array has one entry for each check.

    Attributes:
        masks: (check, bit).
        ideal: The parity's value without noise.
        seen: Its unbiased value once readout is undone.
        square: The mean square of that estimate over single shots: 1 under perfect readout.
        shots: The example's shots.
        variance: The variance of ``seen``: between rows if the example has several, else shots.
        share: The checks of an example repeat each other, so each counts as this share of one.
        example: The example's number, counting only those that have checks.
        factor: How many times the noise to be learned lies between ``ideal`` and ``seen``.
        series: Equal for the checks of one parity of one example at different factors.
        surplus: On how many more qubits than it has bits its path starts, or 0 if that is unknown.
    """

    masks: np.ndarray
    ideal: np.ndarray
    seen: np.ndarray
    square: np.ndarray
    shots: np.ndarray
    variance: np.ndarray
    share: np.ndarray
    example: np.ndarray
    factor: np.ndarray
    series: np.ndarray
    surplus: np.ndarray

    @property
    def num_examples(self) -> int:
        return int(self.example[-1]) + 1


def checks_of(
    examples: Iterable[Example],
    inverse: TensorProduct,
    uncorrected: Sequence[int],
    pairs: np.ndarray,
    rng: np.random.Generator,
) -> Checks | None:
    """Measure each example's telling parities, leaving out the ``uncorrected`` bits.

    ``pairs`` (pair, bit) marks the bits that are neighbours.
    """
    parts: list[Checks] = []
    parities = UnbiasedParities(inverse)
    for number, example in enumerate(examples):
        raw, ideal = _parse_example(example, number, inverse.num_bits)
        if isinstance(ideal, ParityChecks):
            masks, values = _certain_parities(ideal, uncorrected, pairs, rng)
        else:
            masks, values = _strong_parities(ideal, uncorrected, pairs, rng)
        if len(masks):
            starts = example.starts if isinstance(example, TwinExample) else None
            parts += _measure(masks, values, *raw.by_factor, parities, parts, starts)
    return _concatenate(parts)


def checks_between_factors(shots: Shots, inverse: TensorProduct) -> Checks | None:
    """A circuit's own parities at its higher noise factors, against those at factor 1.

    Parts of its rows stand in for examples, at points from all over its sweep.
    """
    parts: list[Checks] = []
    parities, points = UnbiasedParities(inverse), min(len(shots), _OWN_EXAMPLES)
    folds = -(-_OWN_EXAMPLES // points)
    for at in np.linspace(0, len(shots) - 1, points, dtype=int).tolist():
        point = shots[at : at + 1]
        masks, (factors, (own, *higher)) = telling_parities(parities, point), point.by_factor
        values, _, variances = measure_parities(own, parities, masks)
        clear = np.abs(values) > np.maximum(_CLEAR * np.sqrt(variances), _WEAKEST)
        masks, values = masks[clear], values[clear].clip(-1, 1)
        for fold in range(folds if len(masks) else 0):
            some = [_some_rows(each, fold, folds) for each in higher]
            if all(
                each.num_entries and (each.weights is None or each.weights.sum() > 0)
                for each in some
            ):
                parts += _measure(masks, values, factors[1:] - 1, some, parities, parts)
    return _concatenate(parts)


def _some_rows(shots: Shots, fold: int, folds: int) -> Shots:
    """A share of one point's rows. Where they are few or weighted, a share of each row's shots."""
    index = np.arange(shots.num_entries)
    if shots.weights is None and shots.rows is not None:
        labels, row = np.unique(shots.rows[0], return_inverse=True)
        index = row if len(labels) >= folds else index
    kept = index % folds == fold
    weights = None if shots.weights is None else shots.weights[:, kept]
    return Shots(shots.packed[:, kept], shots.columns, weights=weights)


def _measure(
    masks: np.ndarray,
    ideal: np.ndarray,
    factors: np.ndarray,
    by_factor: Sequence[Shots],
    parities: UnbiasedParities,
    before: Sequence[Checks],
    starts: np.ndarray | None = None,
) -> list[Checks]:
    """One example's checks at each factor, numbered after those ``before``."""
    count = len(masks)
    example, series = (before[-1].example[0] + 1, before[-1].series[-1] + 1) if before else (0, 0)
    share = np.full(count, 1 - len(dependencies(masks)) / count)
    qubits = masks if starts is None else parity_of(masks, starts.T)
    surplus, found = qubits.sum(axis=1, dtype=int) - masks.sum(axis=1, dtype=int), []
    for factor, shots in zip(factors, by_factor, strict=True):
        seen, square, variance = measure_parities(shots, parities, masks)
        measured = seen, square, np.full(count, shots.effective_shots[0]), variance, share
        labels = np.full(count, example), np.full(count, factor), series + np.arange(count)
        found.append(Checks(masks, ideal, *measured, *labels, surplus))
    return found


def _concatenate(parts: Sequence[Checks]) -> Checks | None:
    if not parts:
        return None
    return Checks(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Checks)))


def _parse_example(
    example: Example, number: int, num_bits: int
) -> tuple[Shots, Outcomes | ParityChecks]:
    if isinstance(example, TwinExample) and example.shots.num_bits == num_bits:
        return example.shots, example[1]
    if not isinstance(example, tuple | list) or len(example) != 2:
        raise TypeError(f"Example {number} must be a pair: (noisy counts, ideal distribution).")
    counts, ideal = example
    try:
        raw = Shots.from_outcomes(parse_counts(counts, num_bits)[0])
        if isinstance(ideal, ParityChecks):
            return raw, ideal
        return raw, parse_distribution(ideal, num_bits)
    except ValueError as error:
        raise ValueError(f"Example {number}: {error}") from None


def _certain_parities(
    ideal: ParityChecks, uncorrected: Sequence[int], pairs: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A basis of short checks, sums of two that lie close, and random sums of every length."""
    basis = np.column_stack([ideal.masks, ideal.odd]).astype(np.uint8)
    if len(uncorrected) and len(basis):
        basis = dependencies(basis[:, uncorrected]) @ basis % 2
    basis = _shortened(basis)
    if 2 ** len(basis) <= _MOST_DRAWN:
        checks = all_states(len(basis))[1:] @ basis % 2
    else:
        # For each pair of neighbours, the shortest check on each of its two bits.
        basis = basis[np.argsort(basis[:, :-1].sum(axis=1), kind="stable")]
        on_bit = basis[basis[:, :-1].argmax(axis=0)] * basis[:, :-1].max(axis=0)[:, None]
        close = parity_of(pairs, on_bit.T).astype(np.uint8)
        density = rng.uniform(2, min(len(basis), _MOST_ENUMERATED), (_MOST_DRAWN // 2, 1))
        chosen = len(basis) * rng.random((len(density), len(basis))) < density
        sums = parity_of(chosen, basis.T).astype(np.uint8)
        checks, _ = distinct(np.vstack([basis, close, sums]))
        checks = checks[checks.any(axis=1)]
    return checks[:, :-1], 1.0 - 2 * checks[:, -1]


def _strong_parities(
    ideal: Outcomes, uncorrected: Sequence[int], pairs: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The parities of a listed distribution that are far from 0."""
    num_bits = ideal.num_bits
    if num_bits <= _MOST_ENUMERATED:
        masks, values, most = all_states(num_bits), walsh_transform(ideal.dense()), _MOST_DRAWN
    else:
        fixed = dependencies((ideal.bits ^ ideal.bits[0]).T)
        certain, _ = _certain_parities(
            ParityChecks(fixed, np.zeros(len(fixed))), uncorrected, pairs, rng
        )
        masks, _ = distinct(np.vstack([np.eye(num_bits, dtype=np.uint8), pairs, certain]))
        values, most = ideal.weights @ (1 - 2 * parity_of(ideal.bits, masks)), len(masks)
    useful = masks.any(axis=1) & ~masks[:, uncorrected].any(axis=1) & (np.abs(values) > _WEAKEST)
    masks, values = masks[useful], values[useful]
    # The strongest, and among equals a mix that leans to those on few bits.
    lots = np.log2(rng.random(len(masks))) + masks.sum(axis=1)
    kept = np.lexsort((lots, -np.abs(values).round(6)))[:most]
    return masks[kept], values[kept]


def _shortened(basis: np.ndarray) -> np.ndarray:
    """Add checks to each other while that shortens them. The last column is their sign."""
    basis, changed = basis.copy(), True
    while changed:
        changed = False
        for index, row in enumerate(basis):
            bits = np.flatnonzero(row[:-1])
            shorter = 2 * basis[:, bits].sum(axis=1) > len(bits)
            shorter[index] = False
            basis[shorter] ^= row
            changed |= bool(shorter.any())
    return basis
