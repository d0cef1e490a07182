"""What the other bits of a shot say about each bit: a regression, its main terms, and checks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...counts._parities import as_integers
from ...noise._unbiased import UnbiasedParities, pair_moments
from .._long_parities import Checks
from .._points import Groups
from ._parity_search import significant_parities

# Up to this width every bit is predicted from all the others. The search for checks is cubic in it.
WIDEST_VIEW = 200
_PANEL_BITS = 128
_PANEL_MARGIN = 16
_PARTNER_SHOTS = 2048
# Bits that are seldom 1 coincide by chance, so their correlations are damped by this many shots.
_RARE_ONES = 64
_MOST_PARTNERS = 3
# Each parity doubles a bit's cells.
_MOST_PARITIES = 7
# In standard errors of a regression weight.
_PARTNER_LEVEL = 5.0
# Checks are sought only if the regression leaves some bit this much variance beyond its readout's.
_UNEXPLAINED = 0.2


@dataclass(frozen=True)
class Round:
    """Bits that are repaired at once, since none is in a parity of another, and their features.

    Attributes:
        points: (row,), ascending: each row's point.
        bits: (row,): its bit.
        view: The bits that they are predicted from.
        weights: (half of the shots, row, 1 + view): those on 1 and on the signs of the bits in
            view, whose sum predicts a bit's sign.
        parities: (row, parity, member): sets of other bits, padded with -1.
    """

    points: np.ndarray
    bits: np.ndarray
    view: np.ndarray
    weights: np.ndarray
    parities: np.ndarray

    @cached_property
    def active(self) -> np.ndarray:
        """The points that have any rows."""
        return np.flatnonzero(np.bincount(self.points))

    @cached_property
    def rows(self) -> Groups:
        """The rows, by their active point."""
        return Groups(self.active.searchsorted(self.points), len(self.active))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values (active point, ...) for each row, or in a shape that broadcasts to that."""
        return values if len(values) in (1, len(self.bits)) else values[self.rows.owner]


def bit_runs(
    columns: np.ndarray, readings: UnbiasedParities
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut the bits (bit, shot) into runs, each with the sorted bits that it is predicted from.

    On very many bits, a run sees its margins and the bits most correlated with its own.
    """
    num_bits, shots = columns.shape
    if num_bits <= WIDEST_VIEW:
        yield np.arange(num_bits), np.arange(num_bits)
        return
    sample = columns[:, :: -(-shots // _PARTNER_SHOTS)].astype(np.float32)
    sample -= sample.mean(axis=1, keepdims=True)
    sample /= np.sqrt(np.einsum("ij,ij->i", sample, sample) + _RARE_ONES)[:, None]
    for start in range(0, num_bits, _PANEL_BITS):
        stop = min(start + _PANEL_BITS, num_bits)
        near = range(max(start - _PANEL_MARGIN, 0), min(stop + _PANEL_MARGIN, num_bits))
        correlations = np.abs(sample[start:stop] @ sample.T)
        correlations[:, near.start : near.stop] = 0
        correlations *= np.sqrt(sample.shape[1], dtype=np.float32)
        correlations = correlations[correlations.max(axis=1) > _PARTNER_LEVEL]
        best = correlations.argpartition(-_MOST_PARTNERS, axis=1)[:, -_MOST_PARTNERS:]
        evidence = np.take_along_axis(correlations, best, axis=1)
        partners = best[evidence > _PARTNER_LEVEL].tolist()
        view = {mate for bit in (*near, *partners) for mate in readings.cluster(bit)}
        yield np.arange(start, stop), np.array(sorted(view))


def rounds(
    columns: np.ndarray,
    view: np.ndarray,
    run: np.ndarray,
    readings: UnbiasedParities,
    long: Checks,
    as_read: bool,
    fewest: int,
) -> Iterator[Round]:
    """Find the features of a run of bits in ``columns`` (bit, point, shot), and deal out the bits.

    For bits that are still ``as_read``, each half of the shots is predicted by a regression on the
    other half. One that had seen a shot's own misreadings would take them for real.
    """
    places, half = np.searchsorted(view, run), columns.shape[2] // 2
    parts = [columns[..., half:], columns[..., :half]] if as_read else [columns]
    fits = [_regressions(part, view, readings, as_read=as_read) for part in parts]
    weights, partial, unexplained = map(np.array, zip(fits[0], fits[-1], strict=True))
    evidence = np.abs(partial.mean(axis=0)[:, places]) * np.sqrt(columns.shape[2])
    strongest = np.argsort(-evidence, axis=2)[..., :_MOST_PARTNERS]
    significant = np.take_along_axis(evidence, strongest, axis=2) > _PARTNER_LEVEL
    parities = np.full((*evidence.shape[:2], _MOST_PARITIES, max(long.members.shape[1] - 1, 3)), -1)
    parities[:, :, : strongest.shape[2], 0] = np.where(significant, view[strongest], -1)
    # Each bit's place in the run. The last entry is that of the padding.
    place_of = np.full(len(columns) + 1, -1)
    place_of[run] = np.arange(len(run))

    near = (view >= run[0] - _PANEL_MARGIN) & (view <= run[-1] + _PANEL_MARGIN)
    searched = view if len(view) <= WIDEST_VIEW else view[near]
    unsure = np.flatnonzero(unexplained.mean(axis=0).max(axis=1) > _UNEXPLAINED)
    found = [long, *significant_parities(columns, searched, unsure)]
    checks = sum(_add_checks(parities, place_of, each) for each in found if len(each.points))

    # Bits in several checks go first: one in a single check can meet it without upsetting another.
    # Then the noisiest, and within a cluster the one that the rest predict best.
    mates = readings.mates[run]
    noise = readings.lines[1, [readings.cluster(bit)[0] for bit in run.tolist()]].round(2)
    ranks = np.broadcast_arrays(-np.square(evidence).sum(axis=2), -noise, checks < 2)
    colours = _colour(np.lexsort(ranks), place_of[parities], place_of[mates], fewest)
    if mates.size:
        # A bit's misreadings are not independent of those in its cluster, until they are gone.
        is_done = (colours[:, place_of[mates]] < colours[..., None]) & (place_of[mates] >= 0)
        parities = _with_mates(parities, mates, (mates >= 0) & (is_done | (not as_read)))
    for colour in range(colours.max() + 1):
        point, place = np.nonzero(colours == colour)
        own = parities[point, place]
        size, length = ((own >= 0).any(axis=axes).sum() for axes in ((0, 2), (0, 1)))
        own = own[:, :size, : max(length, 1)]
        yield Round(point, run[place], view, weights[:, point, places[place]], own)


def _add_checks(parities: np.ndarray, place_of: np.ndarray, checks: Checks) -> np.ndarray:
    """Give each bit the rest of its checks, as far as its parities have room.

    Args:
        parities: (point, bit of the run, parity, member), which is changed.
        place_of: Each bit's place in the run, or -1.
        checks: What to add.

    Returns:
        How many checks of any strength each bit (point, bit of the run) has gained.
    """
    table, length = parities.reshape(-1, *parities.shape[2:]), checks.members.shape[1]
    check, member = np.nonzero(place_of[checks.members] >= 0)
    row = checks.points[check] * parities.shape[1] + place_of[checks.members[check, member]]
    order = np.argsort(row, kind="stable")
    check, member, row = check[order], member[order], row[order]
    slot = (table[..., 0] >= 0).sum(axis=1)[row] + Groups(row, len(table)).ranks
    check, member, row, slot = (each[slot < _MOST_PARITIES] for each in (check, member, row, slot))
    others = np.arange(length - 1) + (np.arange(length - 1) >= member[:, None])
    table[row, slot, : length - 1] = checks.members[check[:, None], others]
    return np.bincount(row, checks.strengths[check] > 0, len(table)).reshape(parities.shape[:2])


def _colour(order: np.ndarray, members: np.ndarray, mates: np.ndarray, fewest: int) -> np.ndarray:
    """Put each bit in the first round that has room, and no bit that it is tied to.

    Args:
        order: (point, bit): the order in which the bits choose.
        members: (point, bit, parity, member): those of its parities, or -1.
        mates: (bit, mate): the others of its cluster, or -1.
        fewest: The fewest rounds.
    """
    count, size = order.shape
    ties = np.zeros((count, size + 1, size + 1), dtype=bool)
    bits = np.arange(size)[:, None]
    ties[np.arange(count)[:, None, None], bits, members.reshape(count, size, -1)] = True
    ties[:, bits, mates] = True
    tied = as_integers((ties | ties.mT).reshape(-1, size + 1))
    colours, room = [0] * order.size, -(-size // fewest)
    for point, choosing in enumerate(order.tolist()):
        # Each round's bits, as the binary digits of an integer.
        taken = [0] * size
        for bit in choosing:
            own, colour = tied[point * (size + 1) + bit], 0
            while taken[colour] & own or taken[colour].bit_count() == room:
                colour += 1
            taken[colour] |= 1 << bit
            colours[point * size + bit] = colour
    return np.reshape(colours, order.shape)


def _with_mates(parities: np.ndarray, mates: np.ndarray, safe: np.ndarray) -> np.ndarray:
    """Put a bit's ``safe`` mates (point, bit, mate) first, and drop parities that hold others."""
    holds = (parities[..., None] == mates[:, None, None]) & (mates >= 0)[:, None, None]
    is_single = parities[..., 1] < 0
    dropped = (holds.any(axis=3) & (~safe[:, :, None] | is_single[..., None])).any(axis=3)
    first = np.full((*safe.shape, parities.shape[3]), -1)
    first[..., 0] = np.where(safe, mates, -1)
    joined = np.concatenate([first, np.where(dropped[..., None], -1, parities)], axis=2)
    order = (joined[..., :1] < 0).argsort(axis=2, kind="stable")[:, :, :_MOST_PARITIES]
    return np.take_along_axis(joined, order, axis=2)


def _regressions(
    columns: np.ndarray, view: np.ndarray, readings: UnbiasedParities, *, as_read: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ridge regressions of each bit in view on the rest: rows of the inverse of their covariance.

    For bits ``as_read``, each leaves out its own cluster.

    Returns:
        The weights (point, bit, 1 + view), the partial correlations (point, bit, view), and the
        variance that is left beyond what readout explains (point, bit).
    """
    in_view, shots = columns if len(view) == len(columns) else columns[view], columns.shape[2]
    seen = pair_moments(in_view.transpose(1, 2, 0), np.full(columns.shape[1:], 1 / max(shots, 1)))
    means, identity = seen[:, 1:, :1], np.eye(len(view))
    ridge = ((1 - means**2) * len(view) + 16) / max(shots, 1)
    precision = np.linalg.inv(seen[:, 1:, 1:] - means * means.mT + ridge * identity)
    diagonal = precision.diagonal(axis1=1, axis2=2)[..., None]
    weights = -precision / diagonal * (1 - identity)
    for cluster in {readings.cluster(bit) for bit in view.tolist()} if as_read else ():
        if len(cluster) > 1:
            apart = np.searchsorted(view, cluster)
            within = slice(None), apart[:, None], apart
            weights[:, apart] = -np.linalg.solve(precision[within], precision[:, apart])
            weights[within] = 0
    offsets, slopes = readings.lines[:2, view, None]
    # The variance that readout adds to each sign, in the units of the reading.
    noise = np.maximum((offsets**2 + 2 * offsets * slopes * means - 1) / slopes**2 + 1, 0)
    return (
        np.concatenate([means - weights @ means, weights], axis=2),
        weights * np.sqrt(diagonal / diagonal.mT),
        (1 / diagonal - ridge - 2 * noise)[..., 0],
    )
