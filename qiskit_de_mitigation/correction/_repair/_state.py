"""Shots under repair, and the cells into which a bit's features sort them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from ...counts._outcomes import hashed, scrambled
from ...noise._unbiased import blocks
from .._points import Groups, PointOutcomes
from ._predictors import Round

# More shots than this are scaled down to it. A rare outcome then weighs less than one shot.
MOST_SHOTS = 2**20
# A prediction is rounded to this many levels at most, so that the shots fall into few cells.
_LEVELS = 16
# The largest share by which one bit changes a shot's weight.
_MOST_MOVED = 0.25
# Those of the hash by which the poll counts shots. With fewer, collisions cost fidelity.
_HASH_BITS = 17
# To transpose so few rows costs more than it saves.
_FEW_ROWS = 5


@dataclass(frozen=True)
class Cells:
    """For each row of a round, the shots grouped by all that decides a flip: the bit and features.

    Attributes:
        index: (row, shot): each shot's cell, of ``size`` in all. The last of those is empty.
        used: (row, cell): those that hold shots, padded with the empty one.
        opposite: (row, cell): the cell that differs in the bit alone, or the empty one.
        totals: (size,): each cell's weight.
        shots: (row, cell): that of those that are used.
        signs: (row, cell): the bit, as ±1.
        features: (row, feature, cell): 1, the prediction, the parities, and any poll and its size.
        predictions: (row, shot), before they were rounded.
    """

    index: np.ndarray
    used: np.ndarray
    opposite: np.ndarray
    totals: np.ndarray
    shots: np.ndarray
    signs: np.ndarray
    features: np.ndarray
    predictions: np.ndarray

    @property
    def size(self) -> int:
        return len(self.totals)

    def table(self, values: np.ndarray, dtype: type) -> np.ndarray:
        """Values (row, cell) as an array that ``index`` can look up."""
        table: np.ndarray = np.zeros(self.size, dtype=dtype)
        table[self.used] = values
        return table


@dataclass(frozen=True)
class RepairState:
    """The weighted shots of some points, whose bits and weights the repair changes in place.

    The two halves of a point's shots are alike, and are told apart at random.

    Attributes:
        columns: (bit, point, shot). A last bit that is always 0 pads the parities.
        weights: (point, shot).
        keys: What each shot draws its chances from. A key depends on the shot's reading alone, so
            one more shot does not redraw all the others.
        hashes: (point, shot): the XOR of the ``steps`` of the bits that are 1.
        steps: (bit,).
    """

    columns: np.ndarray
    weights: np.ndarray
    keys: np.ndarray
    hashes: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, raw: PointOutcomes) -> "RepairState":
        """From one point, or from several with equal shots, at most ``MOST_SHOTS``."""
        count, num_bits = raw.points.count, raw.num_bits
        weights = raw.weights * min(1, MOST_SHOTS / raw.totals[0])
        copies = np.ceil(weights).astype(np.intp)
        source = np.repeat(np.arange(len(copies)), copies)
        copy = np.arange(len(source)) - (np.cumsum(copies) - copies)[source]
        keys = hashed(raw.bits)[source] + copy.astype(np.uint64)
        # An outcome's shots go to the two halves in pairs, and its odd one where its key says.
        is_odd = copy == (copies & ~1)[source]
        sides = np.where(is_odd, 1 + (keys >> 49), (keys & 1) * 0xFFFF).astype(np.uint16)
        order = sides.reshape(count, -1).argsort(axis=1, kind="stable")
        order += order.shape[1] * np.arange(count)[:, None]
        source, keys = source[order], (scrambled(keys[order]) >> 32).astype(np.uint32)
        columns = np.zeros((num_bits + 1, source.size), dtype=np.uint8)
        for block in blocks(source.size, num_bits):
            columns[:-1, block] = raw.bits.take(source.ravel()[block], axis=0).T

        width = min(num_bits, _HASH_BITS)
        steps = (scrambled(np.arange(num_bits, dtype=np.uint64)) >> 64 - width).astype(np.int32)
        steps[:width] = 1 << np.arange(width)
        hashes = np.empty(len(copies), dtype=np.int32)
        for block in blocks(len(copies), num_bits):
            hashes[block] = np.bitwise_xor.reduce(raw.bits[block] * steps, axis=1)
        shaped = columns.reshape(-1, *source.shape)
        return cls(shaped, weights[source] / copies[source], keys, hashes[source], steps)

    @cached_property
    def tally(self) -> np.ndarray:
        """Zeros (point, hash) to count in. To clear what was used is cheaper than a new array."""
        return np.zeros((len(self.keys), 1 << min(len(self.steps), _HASH_BITS)), dtype=np.float32)

    def active(self, turn: Round) -> np.ndarray | slice:
        """The round's points, as a slice if they are all, so that indexing copies nothing."""
        return slice(None) if len(turn.active) == len(self.keys) else turn.active

    def blocks(self, turn: Round) -> Iterator[slice]:
        """The shots, in pieces that fit the cache."""
        return blocks(self.keys.shape[1], 2 * len(turn.bits))

    def cells(self, turn: Round, poll: np.ndarray | None = None) -> Cells:
        """Group the shots, as they now stand. A ``poll`` (row, shot) is from -2 to 2."""
        predictions = self._predictions(turn)
        num_levels = min(max(isqrt(self.keys.shape[1]) // 4, 2), _LEVELS)
        low = predictions.min(axis=1, keepdims=True)
        step = np.maximum(predictions.max(axis=1, keepdims=True) - low, 1e-4) / (num_levels - 1)
        # From the highest digit, a code holds the parities, the poll, the level and the bit.
        base = 2 * num_levels * (1 if poll is None else 5)
        sizes = base << (turn.parities[..., 0] >= 0).sum(axis=1)
        starts, index = np.cumsum(sizes) - sizes, np.empty(predictions.shape, dtype=np.intp)
        for block in self.blocks(turn):
            code = ((predictions[:, block] - (low - step / 2)) * (1 / step)).astype(np.uint16)
            if poll is not None:
                code += num_levels * (poll[:, block] + 2).view(np.uint8)
            code += code
            code += self.columns[turn.bits, turn.points, block]
            parities = np.zeros(code.shape, dtype=np.uint8)
            for members in turn.parities.transpose(1, 2, 0)[::-1]:
                parities += parities
                for member in members[(members >= 0).any(axis=1)]:
                    parities ^= self.columns[member, turn.points, block]
            np.add(code + parities * np.uint16(base), starts[:, None], out=index[:, block])
        index, codes = _renumber(index, int(sizes.sum()))
        totals, weights = np.zeros(len(codes) + 1), self.weights[self.active(turn)]
        for block in self.blocks(turn):
            # Adding to one cell many times in a row is slow, so many rows take turns.
            if len(index) > _FEW_ROWS:
                cells, shares = index[:, block].T, weights[:, block].T.repeat(turn.rows.sizes, 1)
            else:
                cells, shares = index[:, block], weights[:, block].repeat(turn.rows.sizes, 0)
            totals += np.bincount(cells.ravel(), shares.ravel(), len(totals))

        filled = np.flatnonzero(totals)
        rows = Groups(starts.searchsorted(codes[filled], "right") - 1, len(starts))
        other = filled + 1 - 2 * (codes[filled] & 1)
        other[codes.take(other, mode="clip") != codes[filled] ^ 1] = len(codes)
        used, opposite = rows.pad(filled, len(codes)), rows.pad(other, len(codes))
        # Padding takes a real cell's features, so that a row does not feel the others' sizes.
        own = codes[np.where(used < len(codes), used, used[:, :1])] - starts[:, None]
        features = _features(own, num_levels, base, turn.parities.shape[1], poll is not None)
        features[:, 1] = low + step * features[:, 1]
        features[:, 2 : 2 + turn.parities.shape[1]] *= turn.parities[..., :1] >= 0
        signs = 1.0 - 2 * (own & 1)
        return Cells(index, used, opposite, totals, totals[used], signs, features, predictions)

    def move(self, turn: Round, cells: Cells, means: np.ndarray, variance: np.ndarray) -> None:
        """Give each cell its new mean sign: move a share to its opposite, by weights or flips.

        Weights do what flips would to every statistic that the features see. Unlike a flip, which
        is more often wrong than right where its chance is small, they spoil no shot that was read
        right. Each row may add its ``variance`` to them.
        """
        chances, opposite = np.abs(means - cells.signs) / 2, cells.totals[cells.opposite]
        room = opposite / np.maximum(cells.shots + opposite, 1e-300)
        lost = np.minimum(chances, _MOST_MOVED * room) * np.clip(2 - 4 * chances, 0, 1)
        gained = lost * cells.shots / np.maximum(opposite, 1e-300)
        cost = (cells.shots * lost * (lost + gained)).sum(axis=1) / cells.shots.sum(axis=1)
        scale = np.sqrt(variance / np.maximum(cost, variance + 1e-300))[:, None]
        factors = 1 - cells.table(scale * lost, np.float32)
        factors[cells.opposite] += scale * gained
        chances = np.maximum(chances - scale * lost, 0) / factors[cells.used]

        # Each cell flips its exact share: the shots with the lowest draws. Few can be among those.
        quotas = np.minimum(chances, 1) * cells.shots
        share = quotas / np.maximum(cells.shots, 1e-300)
        spare = (2 * np.sqrt(quotas) + 3) / np.maximum(cells.shots, 1e-300) * (quotas > 1e-3)
        limits = cells.table(np.minimum(share + spare, 1) * (2**32 - 1), np.uint32)
        multipliers = (scrambled(turn.bits.astype(np.uint64)) | 1).astype(np.uint32)[:, None]
        near = np.empty(cells.index.shape, dtype=bool)
        active = self.active(turn)
        keys = self.keys[active]
        for block in self.blocks(turn):
            draws = turn.spread(keys[:, block]) * multipliers
            np.less(draws, limits.take(cells.index[:, block]), out=near[:, block])
        places = np.flatnonzero(near)
        row, shot = np.divmod(places, keys.shape[1])
        at = turn.rows.owner[row] * keys.shape[1] + shot
        cell, draws = cells.index.take(places), keys.take(at) * multipliers.take(row)
        order = np.argsort(cell << 32 | draws)
        cell, weights = cell[order], self.weights[active].take(at[order])
        for block in self.blocks(turn):
            own = turn.rows.pad(factors.take(cells.index[:, block]), 1)
            self.weights[active, block] *= own.prod(axis=1)
        spent = np.bincount(cell, weights, cells.size)
        limits = np.cumsum(spent) - spent + cells.table(quotas + (share > 0.999), float)
        # The low bits of a draw round the quota without bias.
        flipped = np.cumsum(weights) - weights * (draws[order] % 251 + 0.5) / 251 < limits[cell]
        row, shot = row[order[flipped]], shot[order[flipped]]
        bits, places = turn.bits[row], turn.points[row] * keys.shape[1] + shot
        self.columns.ravel()[bits * self.keys.size + places] ^= 1
        np.bitwise_xor.at(self.hashes.ravel(), places, self.steps[bits])

    def _predictions(self, turn: Round) -> np.ndarray:
        num_shots = self.keys.shape[1]
        found = np.empty((len(turn.active), turn.rows.sizes.max(), num_shots), dtype=np.float32)
        view = slice(-1) if len(turn.view) == len(self.columns) - 1 else turn.view
        active = self.active(turn)
        halves = np.s_[: num_shots // 2, num_shots // 2 :]
        for weights, half in zip(map(turn.rows.pad, turn.weights), halves, strict=True):
            on_bits = (-2 * weights[..., 1:]).astype(np.float32)
            columns, out = self.columns[..., half], found[..., half]
            for block in blocks(out.shape[2], len(turn.view) * len(turn.active)):
                seen = columns[view, :, block][:, active].astype(np.float32)
                np.matmul(on_bits, seen.swapaxes(0, 1), out=out[..., block])
            out += weights.sum(axis=2, keepdims=True).astype(np.float32)
        return turn.rows.unpad(found)


def _renumber(index: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where most codes cannot occur, number those that do. Returns each number's code too."""
    if 4 * size < index.size:
        return index, np.arange(size)
    occurs, numbers = np.zeros(size, dtype=bool), np.empty(size, dtype=np.int32)
    occurs[index] = True
    codes = np.flatnonzero(occurs)
    numbers[codes] = np.arange(len(codes))
    return numbers.take(index).astype(np.intp), codes


def _features(
    codes: np.ndarray, num_levels: int, base: int, num_parities: int, polled: bool
) -> np.ndarray:
    """From codes (row, cell): 1, the level, the parities, and any poll and its size."""
    features = np.ones((len(codes), 2 + num_parities + 2 * polled, codes.shape[1]))
    parities, answers = codes // base, codes // (2 * num_levels)
    features[:, 1] = (codes >> 1) - num_levels * answers
    odd = parities.astype(np.int8)[:, None] >> np.arange(num_parities, dtype=np.int8)[:, None] & 1
    features[:, 2 : 2 + num_parities] = 1 - 2 * odd
    if polled:
        features[:, -2] = answers - 5 * parities - 2
        features[:, -1] = np.abs(features[:, -2])
    return features
