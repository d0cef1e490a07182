"""Find the parities of five or more bits that shots hold, and that no shorter ones explain."""

from typing import NamedTuple

import numpy as np

from ..counts._outcomes import state_index
from ..counts._parities import sparse_walsh_transform
from ._points import PointOutcomes

# One transform takes 2^n steps for each bit. The repair has a search of its own for shorter ones.
SHORTEST, MOST_BITS = 5, 20
# Standard errors, beyond the √(2 ln k) that the largest of k normal draws reaches.
_MARGIN = 1.0
_STRONGEST, _MOST_DAMPED = 32, 8
_CELLS = 2**18


class Checks(NamedTuple):
    """Sets of bits whose parity is biased, point by point and each point's strongest first.

    Attributes:
        points: (check,).
        members: (check, member), padded with -1.
        strengths: (check,): how far the mean parity is from what its parts imply.
    """

    points: np.ndarray
    members: np.ndarray
    strengths: np.ndarray


NO_CHECKS = Checks(np.zeros(0, dtype=np.intp), np.zeros((0, 2), dtype=np.intp), np.zeros(0))


def long_parities(raw: PointOutcomes, growth: np.ndarray, shots: np.ndarray) -> Checks:
    """Search all 2^n parities, by one Walsh-Hadamard transform of each point's weights.

    The candidates are those that are strongest as read, and those that would be with readout
    undone. One whose mean is at most twice the product of two shorter parities' is a mere product
    of them, and its remainder is tried in its place.

    Args:
        raw: The shots.
        growth: The factor by which undoing readout scales each bit's sign, (bit,).
        shots: How many independent shots each point is worth, (point,).
    """
    num_bits, size = raw.num_bits, 1 << raw.num_bits
    if not SHORTEST <= num_bits <= MOST_BITS:
        return NO_CHECKS
    levels, found = _level(num_bits) / np.sqrt(shots) * raw.totals, []
    cells = raw.points.owner * size + state_index(raw.bits)
    for start in range(0, raw.points.count, step := max(_CELLS // size, 1)):
        own = slice(*cells.searchsorted([start * size, (start + step) * size]))
        passing, totals = levels[start : start + step, None], raw.totals[start : start + step]
        shape = len(totals), size
        sums = sparse_walsh_transform(cells[own] - start * size, raw.weights[own], shape)
        np.abs(sums, out=sums)
        sums[:, 0] = 0
        if sums.max() > passing.min():
            point, mask = _irreducible(sums, totals, *_candidates(sums, passing, growth))
            if len(point):
                found.append((point + start, mask, sums[point, mask] / totals[point]))
    if not found:
        return NO_CHECKS
    points, masks, strengths = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((-strengths, points))
    absent = masks[order, None] >> np.arange(num_bits) & 1 == 0
    members = absent.argsort(axis=1, kind="stable")
    members[np.sort(absent, axis=1)] = -1
    return Checks(points[order], members[:, : np.bitwise_count(masks).max()], strengths[order])


def standing_out(checks: Checks, raw: PointOutcomes) -> Checks:
    """Those that stand out from all the parities, whose mean square is Σ frequency².

    A few heavy outcomes bias every parity a little. The peaks restore those, and to flip bits for
    their sake would only spoil shots that were read right.
    """
    typical = np.sqrt(raw.points.totals(np.square(raw.weights, dtype=float))) / raw.totals
    kept = checks.strengths > _level(raw.num_bits) * typical[checks.points]
    return Checks(*(each[kept] for each in checks)) if kept.any() else NO_CHECKS


def _level(num_bits: int) -> float:
    return _MARGIN + np.sqrt(2 * np.log(2) * num_bits)


def _candidates(
    sums: np.ndarray, levels: np.ndarray, growth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Masks (point, place) of the strongest parities, and of those that readout damps most.

    The products of a few idle bits may be all of the strongest, so each bit adds its own. Those,
    and the damped ones, are sought among the best of each row and column of a grid whose row is the
    high half of a mask. A mask that does not pass its point's level is 0.
    """
    points, size, width = np.arange(len(sums))[:, None], sums.shape[1], 1 << len(growth) // 2
    grid, in_columns = sums.reshape(len(sums), -1, width), np.full((len(sums), width), size)
    in_rows = grid.argmax(axis=2) + np.arange(0, size, width)
    # Several times faster than argmax down the columns.
    point, mask = np.divmod(np.flatnonzero(grid == grid.max(axis=1, keepdims=True)), size)
    np.minimum.at(in_columns.ravel(), point * width + mask % width, mask)

    def largest(masks: np.ndarray, most: int, factors: np.ndarray | int = 1) -> np.ndarray:
        start = max(masks.shape[1] - most, 0)
        return masks[points, (sums[points, masks] * factors).argpartition(start)[:, start:]]

    # The k strongest lie where the k best rows cross the k best columns.
    rows, columns = largest(in_rows, _STRONGEST) & -width, largest(in_columns, _STRONGEST) % width
    strongest = largest((rows[..., None] | columns[:, None]).reshape(len(sums), -1), _STRONGEST)
    best = np.hstack([in_rows, in_columns])
    for masks in strongest, best:
        masks *= sums[points, masks] > levels
    members = (best[:, None] & 1 << np.arange(len(growth))[:, None]) > 0
    by_bit = best[points, (members * sums[points, best][:, None]).argmax(axis=2)]
    damped = largest(best, _MOST_DAMPED, np.exp(np.log(growth) @ members))
    return np.hstack([by_bit, strongest]), damped


def _irreducible(
    sums: np.ndarray, totals: np.ndarray, strongest: np.ndarray, damped: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Divide the candidates by the strongest parities. Returns the points and masks that remain."""
    size, flat = sums.shape[1], sums.ravel()
    starts = size * np.arange(len(sums))[:, None]
    factors, lengths = flat[starts + strongest] / totals[:, None], np.bitwise_count(strongest)
    cells, kept = (starts + np.hstack([strongest, damped])).ravel(), [np.zeros(0, dtype=np.intp)]
    while len(cells := np.unique(cells[np.bitwise_count(cells % size) >= SHORTEST])):
        point, length = cells // size, np.bitwise_count(cells % size)[:, None]
        rests = cells[:, None] ^ strongest[point]
        shorter = (np.bitwise_count(rests & size - 1) < length) & (lengths[point] < length)
        products = factors[point] * flat[rests] * shorter
        is_product = 2 * products.max(axis=1) >= flat[cells]
        kept.append(cells[~is_product])
        cells = rests[is_product, products[is_product].argmax(axis=1)]
    return np.divmod(np.unique(np.concatenate(kept)), size)
