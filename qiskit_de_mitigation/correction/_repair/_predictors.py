"""What the other bits of a shot say about each bit: a regression, its main terms, and checks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...noise._unbiased import UnbiasedParities, pair_moments
from ._parity_search import significant_parities

# Up to this width every bit is predicted from all the others. The search for checks is cubic in it.
_WIDEST_VIEW = 200
_PANEL_BITS = 128
_PANEL_MARGIN = 16
_PARTNER_SHOTS = 2048
# Bits that are seldom 1 coincide by chance, so their correlations are damped by this many shots.
_RARE_ONES = 64
_MOST_PARTNERS = 3
# Each parity doubles a bit's cells, so the last places are kept for checks with a mean of this.
_MOST_PARITIES, _STRONG_CHECK = 7, 0.25
# In standard errors of a regression weight.
_PARTNER_LEVEL = 5.0
# Checks are sought only if the regression leaves some bit this much variance beyond its readout's.
_UNEXPLAINED = 0.2


@dataclass(frozen=True)
class Round:
    """Bits that are repaired at once, since none is in a parity of another, and their features.

    Attributes:
        view: The bits that they are predicted from.
        weights: (half of the shots, bit, 1 + view): those on 1 and on the signs of the bits in
            view, whose sum predicts a bit's sign.
        parities: (bit, parity, member): sets of other bits, padded with -1.
    """

    bits: np.ndarray
    view: np.ndarray
    weights: np.ndarray
    parities: np.ndarray


def bit_runs(
    columns: np.ndarray, readings: UnbiasedParities
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Cut the bits (bit, shot) into runs, each with the sorted bits that it is predicted from.

    On very many bits, a run sees its margins and the bits most correlated with its own.
    """
    num_bits, shots = columns.shape
    if num_bits <= _WIDEST_VIEW:
        yield list(range(num_bits)), np.arange(num_bits)
        return
    sample = columns[:, :: -(-shots // _PARTNER_SHOTS)].astype(np.float32)
    sample -= sample.mean(axis=1, keepdims=True)
    sample /= np.sqrt(np.einsum("ij,ij->i", sample, sample) + _RARE_ONES)[:, None]
    for start in range(0, num_bits, _PANEL_BITS):
        stop = min(start + _PANEL_BITS, num_bits)
        near = range(max(start - _PANEL_MARGIN, 0), min(stop + _PANEL_MARGIN, num_bits))
        correlations = np.abs(sample[start:stop] @ sample.T)
        correlations[:, near.start : near.stop] = 0
        best = correlations.argpartition(-_MOST_PARTNERS, axis=1)[:, -_MOST_PARTNERS:]
        evidence = np.take_along_axis(correlations, best, axis=1) * np.sqrt(sample.shape[1])
        partners = best[evidence > _PARTNER_LEVEL].tolist()
        view = {mate for bit in (*near, *partners) for mate in readings.cluster(bit)}
        yield list(range(start, stop)), np.array(sorted(view))


def rounds(
    columns: np.ndarray,
    view: np.ndarray,
    run: list[int],
    readings: UnbiasedParities,
    half: int | None,
    fewest: int,
) -> Iterator[Round]:
    """Find the features of a run of bits in ``columns`` (bit, shot), and deal the bits into rounds.

    For bits that are still as read, pass ``half``: the shots before it and after it are then each
    predicted by a regression on the others. One that had seen a shot's own misreadings would take
    them for real.
    """
    places = np.searchsorted(view, run)
    parts = [columns] if half is None else [columns[:, half:], columns[:, :half]]
    fits = [_regressions(part, view, readings, as_read=half is not None) for part in parts]
    weights, partial, unexplained = map(np.array, zip(fits[0], fits[-1], strict=True))
    evidence = np.abs(partial.mean(axis=0)[places]) * np.sqrt(columns.shape[1])
    strongest = np.argsort(-evidence, axis=1)[:, :_MOST_PARTNERS]
    significant = np.take_along_axis(evidence, strongest, axis=1) > _PARTNER_LEVEL
    parities: dict[int, list[tuple[int, ...]]] = {
        bit: [(partner,) for partner in view[best[kept]].tolist()]
        for bit, best, kept in zip(run, strongest, significant, strict=True)
    }
    checks = dict.fromkeys(run, 0)
    if unexplained.mean(axis=0).max() > _UNEXPLAINED:
        near = (view >= run[0] - _PANEL_MARGIN) & (view <= run[-1] + _PANEL_MARGIN)
        searched = view if len(view) <= _WIDEST_VIEW else view[near]
        for check, strength in significant_parities(columns, searched):
            most = _MOST_PARITIES if strength > _STRONG_CHECK else _MOST_PARTNERS + 1
            for bit in parities.keys() & check:
                if len(parities[bit]) < most:
                    checks[bit] += strength > 0
                    parities[bit].append(tuple(other for other in check if other != bit))

    def rank(bit: int) -> tuple[bool, float, float]:
        """Bits in several checks go first: one in a single check can meet it without upsetting
        another. Then the noisiest, and within a cluster the one that the rest predict best.
        """
        noise = round(readings.lines[1, readings.cluster(bit)[0]], 2)
        return checks[bit] < 2, -noise, -predictable[bit]

    predictable = dict(zip(run, np.square(evidence).sum(axis=1).tolist(), strict=True))
    done: set[int] = set()
    for bits in _coloured(sorted(run, key=rank), parities, readings, fewest):
        rows: list[list[tuple[int, ...]]] = []
        for bit in bits:
            # A bit's misreadings are not independent of those in its cluster, until they are gone.
            mates = set(readings.cluster(bit)) - {bit}
            unsafe = set() if half is None else mates - done
            row = [(mate,) for mate in sorted(mates - unsafe)] + parities[bit]
            row = [members for members in dict.fromkeys(row) if unsafe.isdisjoint(members)]
            rows.append(row[:_MOST_PARITIES])
        done.update(bits)
        yield Round(np.array(bits), view, weights[:, np.searchsorted(view, bits)], _padded(rows))


def _coloured(
    bits: list[int],
    parities: dict[int, list[tuple[int, ...]]],
    readings: UnbiasedParities,
    fewest: int,
) -> list[list[int]]:
    """Put each bit in the first round that has room, and no bit that it is tied to."""
    ties = {bit: set(readings.cluster(bit)).union(*parities[bit]) for bit in bits}
    for bit in bits:
        for other in ties.keys() & ties[bit]:
            ties[other].add(bit)
    room = -(-len(bits) // fewest)
    found: list[list[int]] = []
    for bit in bits:
        free = (each for each in found if len(each) < room and ties[bit].isdisjoint(each))
        if (chosen := next(free, None)) is None:
            found.append(chosen := [])
        chosen.append(bit)
    return found


def _padded(rows: list[list[tuple[int, ...]]]) -> np.ndarray:
    longest = max((len(members) for row in rows for members in row), default=1)
    padded = np.full((len(rows), max(map(len, rows)), longest), -1)
    for row, into in zip(rows, padded, strict=True):
        for members, places in zip(row, into, strict=False):
            places[: len(members)] = members
    return padded


def _regressions(
    columns: np.ndarray, view: np.ndarray, readings: UnbiasedParities, *, as_read: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ridge regressions of each bit in view on the rest: rows of the inverse of their covariance.

    For bits ``as_read``, each leaves out its own cluster.

    Returns:
        The weights (bit, 1 + view), the partial correlations (bit, view), and the variance that is
        left beyond what readout explains (bit,).
    """
    shots = columns.shape[1]
    in_view = columns if len(view) == len(columns) else columns[view]
    seen = pair_moments(in_view.T, np.full((1, shots), 1 / max(shots, 1)))[0]
    means = seen[0, 1:]
    ridge = ((1 - means**2) * len(view) + 16) / max(shots, 1)
    precision = np.linalg.inv(seen[1:, 1:] - np.outer(means, means) + np.diag(ridge))
    diagonal = precision.diagonal()
    weights = -precision / diagonal[:, None]
    np.fill_diagonal(weights, 0)
    for cluster in {readings.cluster(bit) for bit in view.tolist()} if as_read else ():
        if len(cluster) > 1:
            apart = np.searchsorted(view, cluster)
            weights[apart] = -np.linalg.solve(precision[np.ix_(apart, apart)], precision[apart])
            weights[np.ix_(apart, apart)] = 0
    offsets, slopes = readings.lines[:2, view]
    # The variance that readout adds to each sign, in the units of the reading.
    noise = np.maximum((offsets**2 + 2 * offsets * slopes * means - 1) / slopes**2 + 1, 0)
    return (
        np.column_stack([means - weights @ means, weights]),
        weights * np.sqrt(diagonal[:, None] / diagonal),
        1 / diagonal - ridge - 2 * noise,
    )
