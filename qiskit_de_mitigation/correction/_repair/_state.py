"""RepairState under repair, and the cells into which a bit's features sort them."""

from dataclasses import dataclass

import numpy as np

from ...counts._outcomes import hashed, scrambled
from ...noise._unbiased import blocks
from ._predictors import Round

# More shots than this are scaled down to it. A rare outcome then weighs less than one shot.
_MOST_SHOTS = 2**20
# A prediction is rounded to this many levels at most, so that the shots fall into few cells.
_LEVELS = 16
# The largest share by which one bit changes a shot's weight.
_MOST_MOVED = 0.25


@dataclass(frozen=True)
class Cells:
    """For some bits, the shots grouped by all that decides a flip: the bit and its features.

    Attributes:
        index: (bit, shot): each shot's cell, among the ``size`` that could exist.
        used: (bit, cell): those that hold shots, padded with empty ones.
        shots: (bit, cell): their weight.
        opposite: (bit, cell): that of the cell that differs in the bit alone.
        signs: (bit, cell): the bit, as ±1.
        features: (bit, cell, feature): 1, the prediction, the parities, and any poll and its size.
        predictions: (bit, shot), before they were rounded.
    """

    index: np.ndarray
    size: int
    used: np.ndarray
    shots: np.ndarray
    opposite: np.ndarray
    signs: np.ndarray
    features: np.ndarray
    predictions: np.ndarray

    def table(self, values: np.ndarray, dtype: type) -> np.ndarray:
        """Values (bit, cell) as an array that ``index`` can look up."""
        table: np.ndarray = np.zeros(self.size, dtype=dtype)
        table[self.used] = values
        return table


@dataclass(frozen=True)
class RepairState:
    """Weighted shots, whose bits and weights the repair changes in place.

    Attributes:
        columns: (bit, shot). A last row of zeros pads the parities.
        keys: What each shot draws its chances from. A key depends on the shot's reading alone, so
            one more shot does not redraw all the others.
        half: Where the second of two random halves starts.
    """

    columns: np.ndarray
    weights: np.ndarray
    keys: np.ndarray
    half: int

    @classmethod
    def of(cls, bits: np.ndarray, weights: np.ndarray) -> "RepairState":
        weights = weights * min(1, _MOST_SHOTS / weights.sum())
        copies = np.ceil(weights).astype(np.intp)
        source = np.repeat(np.arange(len(bits)), copies)
        copy = np.arange(len(source)) - (np.cumsum(copies) - copies)[source]
        keys = hashed(bits)[source] + copy.astype(np.uint64)
        later = (keys & 1).astype(bool)
        order = np.argsort(later, kind="stable")
        source, keys = source[order], (scrambled(keys[order]) >> 32).astype(np.uint32)
        columns = np.zeros((bits.shape[1] + 1, len(source)), dtype=np.uint8)
        for block in blocks(len(source), bits.shape[1]):
            columns[:-1, block] = bits.take(source[block], axis=0).T
        return cls(columns, weights[source] / copies[source], keys, int((~later).sum()))

    def cells(self, turn: Round, poll: np.ndarray | None = None) -> Cells:
        """Group the shots, as they now stand. A ``poll`` (bit, shot) is from -2 to 2."""
        count, num_parities = turn.parities.shape[:2]
        predictions = self._predictions(turn)
        num_levels = int(np.clip(np.sqrt(len(self.keys)) / 4, 2, _LEVELS))
        low = predictions.min(axis=1, keepdims=True)
        step = np.maximum(predictions.max(axis=1, keepdims=True) - low, 1e-4) / (num_levels - 1)
        each = _LEVELS * (1 if poll is None else 5) << num_parities + 1
        starts = each * np.arange(count)[:, None]
        index, shots = np.empty(predictions.shape, dtype=np.intp), np.zeros(count * each)
        for block in blocks(len(self.keys), 2 * count):
            code = ((predictions[:, block] - (low - step / 2)) * (1 / step)).astype(np.uint16)
            if poll is not None:
                code += _LEVELS * (poll[:, block] + 2).view(np.uint8)
            for members in [*turn.parities.swapaxes(0, 1)[::-1], turn.bits[:, None]]:
                code += code
                code += np.bitwise_xor.reduce(self.columns[members.T, block])
            index[:, block] = cell = code + starts
            # Adding to one cell many times in a row is slow, so the bits take turns.
            shots += np.bincount(cell.T.ravel(), self.weights[block].repeat(count), len(shots))

        empty = shots.reshape(count, each) == 0
        codes = empty.argsort(axis=1, kind="stable")[:, : each - empty.sum(axis=1).min()]
        signs = 1.0 - 2 * (codes[..., None] >> np.arange(num_parities + 1) & 1)
        features = np.ones((*codes.shape, num_parities + 2))
        answers, levels = np.divmod(codes[..., None] >> num_parities + 1, _LEVELS)
        features[..., 1] = low + step * levels[..., 0]
        features[..., 2:] = signs[..., 1:]
        if poll is not None:
            features = np.concatenate([features, answers - 2, np.abs(answers - 2)], axis=2)
        used = codes + starts
        own, opposite = shots[used], shots[used ^ 1]
        return Cells(index, len(shots), used, own, opposite, signs[..., 0], features, predictions)

    def move(self, bits: np.ndarray, cells: Cells, means: np.ndarray, variance: float) -> None:
        """Give each cell its new mean sign: move a share to its opposite, by weights or flips.

        Weights do what flips would to every statistic that the features see. Unlike a flip, which
        is more often wrong than right where its chance is small, they spoil no shot that was read
        right. Each bit may add ``variance`` to them.
        """
        chances = np.abs(means - cells.signs) / 2
        room = cells.opposite / np.maximum(cells.shots + cells.opposite, 1e-300)
        lost = np.minimum(chances, _MOST_MOVED * room) * np.clip(2 - 4 * chances, 0, 1)
        gained = lost * cells.shots / np.maximum(cells.opposite, 1e-300)
        cost = (cells.shots * lost * (lost + gained)).sum(axis=1) / cells.shots[0].sum()
        scale = np.sqrt(variance / np.maximum(cost, variance + 1e-300))[:, None]
        factors = 1 - cells.table(scale * lost, np.float32)
        factors[cells.used ^ 1] += scale * gained
        chances = np.maximum(chances - scale * lost, 0) / factors[cells.used]

        # Each cell flips its exact share: the shots with the lowest draws. Few can be among those.
        quotas = np.minimum(chances, 1) * cells.shots
        share = quotas / np.maximum(cells.shots, 1e-300)
        spare = (2 * np.sqrt(quotas) + 3) / np.maximum(cells.shots, 1e-300) * (quotas > 1e-3)
        limits = cells.table(np.minimum(share + spare, 1) * (2**32 - 1), np.uint32)
        multipliers = (scrambled(bits.astype(np.uint64)) | 1).astype(np.uint32)[:, None]
        near = np.empty(cells.index.shape, dtype=bool)
        before = self.weights.copy()
        for block in blocks(len(self.keys), 2 * len(bits)):
            index = cells.index[:, block]
            np.less(self.keys[block] * multipliers, limits.take(index), out=near[:, block])
            self.weights[block] *= factors.take(index).prod(axis=0)
        places = np.flatnonzero(near)
        row, shot = np.divmod(places, len(self.keys))
        cell, draws = cells.index.take(places), self.keys[shot] * multipliers.take(row)
        order = np.argsort(cell << 32 | draws)
        row, shot, cell, weights = row[order], shot[order], cell[order], before[shot[order]]
        spent = np.bincount(cell, weights, cells.size)
        limits = np.cumsum(spent) - spent + cells.table(quotas + (share > 0.999), float)
        # The low bits of a draw round the quota without bias.
        flipped = np.cumsum(weights) - weights * (draws[order] % 251 + 0.5) / 251 < limits[cell]
        self.columns[bits[row[flipped]], shot[flipped]] ^= 1

    def _predictions(self, turn: Round) -> np.ndarray:
        found = np.empty((len(turn.bits), len(self.keys)), dtype=np.float32)
        view = slice(-1) if len(turn.view) == len(self.columns) - 1 else turn.view
        for weights, half in zip(turn.weights, np.s_[: self.half, self.half :], strict=True):
            on_bits = (-2 * weights[:, 1:]).astype(np.float32)
            columns, out = self.columns[:, half], found[:, half]
            for block in blocks(columns.shape[1], len(turn.view)):
                np.matmul(on_bits, columns[view, block].astype(np.float32), out=out[:, block])
            out += weights.sum(axis=1, keepdims=True).astype(np.float32)
        return found
