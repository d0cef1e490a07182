"""Unbiased values of Z parities: shot by shot, and the means of all ⟨Z⟩ and ⟨ZZ⟩ at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..counts._outcomes import all_states, state_index
from ..counts._parities import walsh_transform
from ._tensor_product import TensorProduct

# Cells of float32 in one block of work: it fits a core's cache.
_BLOCK_CELLS = 2**17


def pair_moments(bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of v·vᵀ for v = (1, Z_0, Z_1, ...), (point, 1 + bit, 1 + bit).

    Args:
        bits: (outcome, bit).
        weights: (point, outcome).
    """
    width = bits.shape[1] + 1
    moments = np.zeros((len(weights), width, width))
    for block in blocks(len(bits), len(weights) * width):
        ones = _with_ones(bits[block])
        if len(weights) == 1 and weights[0, block].min() >= 0:
            # A product with its own transpose takes half the time.
            ones *= np.sqrt(weights[0, block, None], dtype=np.float32)
            moments += ones.T @ ones
        else:
            moments += (ones.T * weights[:, None, block].astype(np.float32)) @ ones
    # From the bits b to the signs 1 - 2·b.
    moments[:, 1:] = moments[:, :1] - 2 * moments[:, 1:]
    moments[..., 1:] = moments[..., :1] - 2 * moments[..., 1:]
    return moments


def _with_ones(bits: np.ndarray) -> np.ndarray:
    ones = np.ones((len(bits), bits.shape[1] + 1), np.float32, "F" if np.isfortran(bits) else "C")
    ones[:, 1:] = bits
    return ones


def blocks(length: int, width: int) -> Iterator[slice]:
    """Cut a long axis so that each piece, ``width`` wide, is worked on in the cache."""
    step = max(_BLOCK_CELLS // width, 256)
    return (slice(start, start + step) for start in range(0, length, step))


@dataclass(frozen=True)
class UnbiasedParities:
    """What readings say of the true bits, given the mitigation matrix S.

    The value of the parity m on the reading y is Σ_x (-1)^(m·x) S[x, y], a product over clusters.
    """

    inverse: TensorProduct

    @cached_property
    def _homes(self) -> dict[int, tuple[tuple[int, ...], np.ndarray]]:
        """Each bit's cluster, and the values (parity, reading) of that cluster's parities."""
        homes: dict[int, tuple[tuple[int, ...], np.ndarray]] = {}
        for _, clusters, matrices in self.inverse.stacks:
            for bits, table in zip(clusters.tolist(), walsh_transform(matrices.mT).mT, strict=True):
                homes |= dict.fromkeys(bits, (tuple(bits), table))
        return homes

    def cluster(self, bit: int) -> tuple[int, ...]:
        return self._homes[bit][0]

    def table(self, members: Sequence[int]) -> np.ndarray:
        """The value of a parity within one cluster, on each of that cluster's readings."""
        cluster, table = self._homes[members[0]]
        return table[sum(1 << cluster.index(bit) for bit in members)]

    def values(self, bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The parities ``masks`` (parity, bit) on the readings ``bits``, (parity, reading)."""
        values = np.ones((len(masks), len(bits)))
        for cluster in {self.cluster(bit) for bit in np.flatnonzero(masks.any(axis=0)).tolist()}:
            local, table = state_index(masks, cluster), self._homes[cluster[0]][1]
            values[local > 0] *= table[local[local > 0]].take(state_index(bits, cluster), axis=1)
        return values

    @cached_property
    def lines(self) -> np.ndarray:
        """(3, bit): a and b of a bit's value a + b·z on reading z, and the RMS of its values.

        Within a cluster they are means over the other bits' readings.
        """
        lines = np.empty((3, self.inverse.num_bits))
        for _, clusters, matrices in self.inverse.stacks:
            signs = 1.0 - 2 * all_states(clusters.shape[1]).T
            tables = signs @ matrices
            lines[:, clusters] = np.mean([tables, tables * signs, np.square(tables)], axis=-1)
        lines[2] **= 0.5
        return lines

    @property
    def sizes(self) -> np.ndarray:
        """The RMS of one shot's unbiased value of each of (1, Z_0, Z_1, ...)."""
        return np.append(1, self.lines[2])

    def pair_moments(
        self, bits: np.ndarray, weights: np.ndarray, raw: np.ndarray | None = None
    ) -> np.ndarray:
        """:func:`pair_moments` with readout undone. Pass the ``raw`` ones if they are at hand."""
        linear = np.diag(np.append(1, self.lines[1]))
        linear[1:, 0] = self.lines[0]
        moments = linear @ (pair_moments(bits, weights) if raw is None else raw) @ linear.T
        joint = [(list(cluster), matrix) for cluster, matrix in self.inverse if len(cluster) > 1]
        if not joint:
            return moments
        places = np.concatenate([cluster for cluster, _ in joint]) + 1
        signs = [1.0 - 2 * all_states(len(cluster)) for cluster, _ in joint]
        readings = [state_index(bits, cluster) for cluster, _ in joint]
        tables = [(m.T @ s).astype(np.float32) for (_, m), s in zip(joint, signs, strict=True)]
        with_bits = np.zeros((len(weights), len(places), len(linear)))
        among = np.zeros((len(weights), len(places), len(places)))
        for block in blocks(len(bits), len(weights) * len(linear)):
            values = np.hstack([t.take(r[block], 0) for t, r in zip(tables, readings, strict=True)])
            weighted = values.T * weights[:, None, block].astype(np.float32)
            with_bits += weighted @ _with_ones(bits[block])
            among += weighted @ values
        with_bits[..., 1:] = with_bits[..., :1] - 2 * with_bits[..., 1:]
        moments[:, places] = with_bits @ linear.T
        moments[:, :, places] = moments[:, places].swapaxes(1, 2)
        moments[:, places[:, None], places] = among
        # Within a cluster, the unbiased value of a product is not the product of the values.
        for (cluster, matrix), sign, reading in zip(joint, signs, readings, strict=True):
            quasi = np.array([np.bincount(reading, row, len(matrix)) for row in weights]) @ matrix.T
            own = np.add(cluster, 1)
            moments[:, own[:, None], own] = (sign.T * quasi[:, None]) @ sign
        return moments
