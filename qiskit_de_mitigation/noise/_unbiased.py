"""Unbiased values of Z parities: shot by shot, and the means of all ⟨Z⟩ and ⟨ZZ⟩ at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..counts._outcomes import all_states, cluster_states, state_index
from ..counts._parities import walsh_transform
from ._tensor_product import TensorProduct

# Cells of float32 in one block of work: it fits a core's cache.
_BLOCK_CELLS = 2**17


def pair_moments(bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of v·vᵀ for v = (1, Z_0, Z_1, ...), (point, 1 + bit, 1 + bit).

    Args:
        bits: (outcome, bit), or (point, outcome, bit) if each point has outcomes of its own.
        weights: (point, outcome).
    """
    width = bits.shape[-1] + 1
    moments = np.zeros((len(weights), width, width))
    for block in blocks(bits.shape[-2], len(weights) * width):
        ones, shares = _with_ones(bits[..., block, :]), weights[:, block].astype(np.float32)
        if (len(weights) == 1 or bits.ndim == 3) and shares.min() >= 0:
            # A product with its own transpose takes half the time.
            ones *= np.sqrt(shares).reshape(*ones.shape[:-1], 1)
            moments += ones.mT @ ones
        else:
            moments += (ones.mT * shares[:, None]) @ ones
    # From the bits b to the signs 1 - 2·b.
    moments[:, 1:] = moments[:, :1] - 2 * moments[:, 1:]
    moments[..., 1:] = moments[..., :1] - 2 * moments[..., 1:]
    return moments


def _with_ones(bits: np.ndarray) -> np.ndarray:
    *points, outcomes, num_bits = bits.shape
    if bits.strides[-2] < bits.strides[-1]:
        ones = np.empty((*points, num_bits + 1, outcomes), np.float32).mT
    else:
        ones = np.empty((*points, outcomes, num_bits + 1), np.float32)
    ones[..., 0], ones[..., 1:] = 1, bits
    return ones


def as_masks(members: np.ndarray, num_bits: int) -> np.ndarray:
    """Sets of bits (set, member), padded with -1, as masks (set, bit)."""
    masks = np.zeros((len(members), num_bits + 1), dtype=bool)
    np.put_along_axis(masks, members, True, axis=1)
    return masks[:, :-1]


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

    @cached_property
    def mates(self) -> np.ndarray:
        """The other bits of each bit's cluster, (bit, mate), ascending and padded with -1."""
        clusters = self.inverse.clusters
        mates = np.full((self.inverse.num_bits, max(map(len, clusters)) - 1), -1)
        for cluster in (sorted(each) for each in clusters if len(each) > 1):
            mates[cluster, : len(cluster) - 1] = [[m for m in cluster if m != b] for b in cluster]
        return mates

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

    def parity_means(
        self, bits: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """A function from points (set,) and sets of bits (set, member), padded with -1, to means.

        Args:
            bits: The readings, (point, outcome, bit).
            weights: Their frequencies, (point, outcome).
        """
        clusters = self.inverse.clusters
        # The last entries are those of the padding, which adds nothing to a parity.
        home, place = np.zeros((2, self.inverse.num_bits + 1), dtype=np.intp)
        sizes = np.array([1 << len(cluster) for cluster in clusters])
        starts = np.cumsum(sizes**2) - sizes**2
        tables = np.concatenate([self._homes[cluster[0]][1].ravel() for cluster in clusters])
        readings = np.empty((len(clusters), *weights.shape), dtype=np.min_scalar_type(sizes.max()))
        for group, members, _ in self.inverse.stacks:
            home[members.T], place[members] = group, 1 << np.arange(members.shape[1])
            states = cluster_states(bits.reshape(weights.size, -1), members)
            readings[group] = states.reshape(len(group), *weights.shape)

        def means(points: np.ndarray, members: np.ndarray) -> np.ndarray:
            homes = home[members]
            together = homes[:, :, None] == homes[:, None]
            # A cluster's first member stands for all, and the others for the parity of no bits.
            local = (together @ place[members][..., None])[..., 0]
            local *= ~np.tril(together, -1).any(axis=2)
            rows, totals = starts[homes] + local * sizes[homes], np.zeros(len(points))
            for block in blocks(weights.shape[1], len(points)):
                products = weights[points, block]
                for row, cluster in zip(rows.T, homes.T, strict=True):
                    products *= tables.take(row[:, None] + readings[cluster, points, block])
                totals += products.sum(axis=1)
            return totals

        return means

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
        flat = bits.reshape(-1, bits.shape[-1])
        readings = [state_index(flat, cluster).reshape(bits.shape[:-1]) for cluster, _ in joint]
        tables = [(m.T @ s).astype(np.float32) for (_, m), s in zip(joint, signs, strict=True)]
        with_bits = np.zeros((len(weights), len(places), len(linear)))
        among = np.zeros((len(weights), len(places), len(places)))
        for block in blocks(bits.shape[-2], len(weights) * len(linear)):
            parts = [t.take(r[..., block], 0) for t, r in zip(tables, readings, strict=True)]
            values = np.concatenate(parts, axis=-1)
            weighted = values.mT * weights[:, None, block].astype(np.float32)
            with_bits += weighted @ _with_ones(bits[..., block, :])
            among += weighted @ values
        with_bits[..., 1:] = with_bits[..., :1] - 2 * with_bits[..., 1:]
        moments[:, places] = with_bits @ linear.T
        moments[:, :, places] = moments[:, places].swapaxes(1, 2)
        moments[:, places[:, None], places] = among
        # Within a cluster, the unbiased value of a product is not the product of the values.
        for (cluster, matrix), sign, reading in zip(joint, signs, readings, strict=True):
            cells = reading + len(matrix) * np.arange(len(weights))[:, None]
            seen = np.bincount(cells.ravel(), weights.ravel(), len(weights) * len(matrix))
            quasi = seen.reshape(len(weights), -1) @ matrix.T
            own = np.add(cluster, 1)
            moments[:, own[:, None], own] = (sign.T * quasi[:, None]) @ sign
        return moments
