"""The two kernels. Both give r(x) = Σ_y S[x, y] w(y) / S[x, x] at the observed outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..counts._outcomes import Outcomes, all_states, cluster_states, scrambled, state_index
from ..counts._parities import walsh_transform
from ..noise._gates import GateNoise
from ..noise._tensor_product import TensorProduct
from ..noise._unbiased import blocks
from ._neighbours import near_tiles
from ._points import PointOutcomes
from ._threads import one_blas_thread, threaded_map

_MOST_DENSE_BITS = 22
# Up to this width, gate noise is undone on all the outcomes, and not among the given ones alone.
_EXACT_GATES_BITS = 14

_TILE = 384
_SMALLEST_RATIO = 1e-9
# Below this range float32 turns denormal and slow; above it, sums could overflow.
_LOG_RANGE = np.float32(-83), np.float32(14)
_LARGEST_LIFT = 38
# Skipped pairs move no quasi-probability by more than this.
_SKIPPED_SHARE = 1e-10


def quasi(
    inverse: TensorProduct,
    gates: GateNoise | None,
    bits: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray | None = None,
) -> np.ndarray:
    """The unbiased estimate at some of the weighted outcomes, by default all."""
    num_outcomes, num_bits = bits.shape
    wanted = bits if rows is None else bits[rows]
    dense_is_faster = num_bits <= _MOST_DENSE_BITS and (
        num_bits * 2**num_bits < num_outcomes * len(wanted)
    )
    if dense_is_faster or (gates is not None and num_bits <= _EXACT_GATES_BITS):
        return dense_kernel(inverse, gates, bits, weights)[state_index(wanted)]
    diagonal = inverse.diagonal(wanted)
    if rows is None:
        values = diagonal * wide_kernel(inverse, bits, weights[None], diagonal)[0]
    else:
        values = diagonal * _at_rows(inverse, bits[None], weights[None], rows[None])[0]
    return values if gates is None else _without_gate_noise(gates, wanted, values)


def quasi_by_point(
    inverse: TensorProduct, gates: GateNoise | None, raw: PointOutcomes, rows: np.ndarray
) -> np.ndarray:
    """:func:`quasi` at some rows, given point by point, each from its own point's outcomes."""
    chosen, places = raw.points[rows], raw.points.ranks[rows]
    if gates is None and chosen.count > 1:
        bits, weights = raw.points.pad(raw.bits), raw.points.pad(raw.weights)
        ratios = chosen.unpad(_at_rows(inverse, bits, weights, chosen.pad(places)))
        return inverse.diagonal(raw.bits[rows]) * ratios
    parts = enumerate(np.split(places, chosen.starts[1:]))
    return np.concatenate(
        [quasi(inverse, gates, raw[p].bits, raw[p].weights, own) for p, own in parts if len(own)]
    )


def dense_kernel(
    inverse: TensorProduct, gates: GateNoise | None, bits: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Contract each cluster's matrix into a vector of length 2^n."""
    vector = inverse.apply_dense(Outcomes(bits, weights).dense()[:, None])[:, 0]
    if gates is None:
        return vector
    masks = np.arange(len(vector))
    logs = np.zeros(len(vector))
    for group, rate in zip(state_index(gates.groups), gates.rates, strict=True):
        logs += rate * (masks & group != 0)
    return walsh_transform(walsh_transform(vector) * np.exp(logs)) / len(vector)


def _without_gate_noise(gates: GateNoise, bits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Undo one group after another among the given outcomes: q + (e^rate - 1)·(q - its mean).

    The mean is over the group's states, of which those that are not given count as 0.
    """
    factors = scrambled(np.arange(bits.shape[1], dtype=np.uint64))
    keys = np.einsum("ij,j->i", bits, factors)
    for group, rate in zip(
        gates.groups[gates.rates > 0], gates.rates[gates.rates > 0], strict=True
    ):
        members = np.flatnonzero(group)
        _, rest = np.unique(keys - bits[:, members] @ factors[members], return_inverse=True)
        means = np.bincount(rest, values)[rest] * 0.5 ** len(members)
        values = values + np.expm1(rate) * (values - means)
    return values


def _at_rows(
    inverse: TensorProduct, bits: np.ndarray, weights: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The ratios at a few ``rows`` (point, row) of ``bits`` (point, outcome, bit)."""
    points, sums = np.arange(len(bits))[:, None], np.zeros(rows.shape)
    parity = 1.0 - 2 * (bits.sum(axis=2, dtype=np.uint8) & 1)
    signed = (weights * parity).astype(np.float32)[..., None]
    logs, odd_signs = _tables(inverse)
    left, odd_left = (form and form.left(bits[points, rows]).mT for form in (logs, odd_signs))
    for block in blocks(bits.shape[1], len(bits) * max(rows.shape[1], bits.shape[2])):
        terms = left @ logs.right(bits[:, block])
        point, own = np.nonzero((rows >= block.start) & (rows < block.stop))
        terms[point, own, rows[point, own] - block.start] = _LOG_RANGE[0]
        odd = odd_left @ odd_signs.right(bits[:, block]) if odd_signs else None
        sums += (_signed_powers(terms, odd) @ signed[:, block])[..., 0]
    return weights[points, rows] + sums * parity[points, rows]


def wide_kernel(
    inverse: TensorProduct, bits: np.ndarray, shots: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Sum over pairs of outcomes, a tile at a time, in memory linear in the outcomes.

    The logarithm of each term is bilinear in features of x and y, so a tile costs one matrix
    product, one ``exp`` and one more product.
    """
    weights = np.abs(shots).sum(axis=0)
    negligible = np.log(1 / _SKIPPED_SHARE) + np.log(max(diagonal.max(), 1))
    sums = np.zeros(shots.shape[::-1])
    with one_blas_thread():
        order, tiles, near = near_tiles(inverse, bits, weights, _TILE, negligible)
        ordered = np.asfortranarray(bits[order])
        parity = 1.0 - 2 * np.bitwise_xor.reduce(ordered, axis=1)
        signed = np.ascontiguousarray((shots[:, order] * parity).T, dtype=np.float32)
        pairs = _Pairs.of(inverse, ordered, signed, negligible)

        def row_of_tiles(index: int) -> list[tuple[slice, np.ndarray]]:
            later = np.flatnonzero(near[index, index:]) + index
            return [part for other in later for part in pairs.sums(tiles[index], tiles[other])]

        for parts in threaded_map(row_of_tiles, range(len(tiles)), "Correcting"):
            for rows, part in parts:
                sums[rows] += part
    result = shots.astype(float)
    result[:, order] += sums.T * parity
    return result


@dataclass(frozen=True)
class Bilinear:
    """f(x, y) = Σ_c table_c[x_c, y_c], as ``left(x).T @ right(y)``.

    ``stacks`` holds, for each size of cluster, the bits (cluster, place) and their tables.
    """

    stacks: list[tuple[np.ndarray, np.ndarray]]

    def left(self, outcomes: np.ndarray) -> np.ndarray:
        """From ([point,] outcome, bit) to ([point,] feature, outcome), as for ``right``."""
        bits = outcomes.reshape(-1, outcomes.shape[-1])
        parts, constant = [], np.zeros(len(bits))
        for clusters, tables in self.stacks:
            starts = tables.shape[1] * np.arange(len(tables))[:, None]
            places = starts + cluster_states(bits, clusters)
            constant += tables[..., 0].take(places).sum(axis=0)
            steps = tables[..., 1:] - tables[..., :1]
            parts += [step.take(places) for step in steps.transpose(2, 0, 1)]
        return _by_point(np.vstack([*parts, constant], dtype=np.float32), outcomes)

    def right(self, outcomes: np.ndarray) -> np.ndarray:
        bits, parts = outcomes.reshape(-1, outcomes.shape[-1]), []
        for clusters, tables in self.stacks:
            states = cluster_states(bits, clusters)
            parts += [states == state for state in range(1, tables.shape[-1])]
        ones = np.ones(len(bits), dtype=bool)
        return _by_point(np.vstack([*parts, ones], dtype=np.float32), outcomes)


def _by_point(features: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    return features.reshape(-1, *outcomes.shape[:-1]).swapaxes(0, -2)


def _tables(inverse: TensorProduct) -> tuple[Bilinear, Bilinear | None]:
    """ln|S[x, y] / S[x, x]|, and the number of its factors whose sign is not (-1)^distance."""
    logs, odd_signs = [], []
    for _, clusters, matrices in inverse.stacks:
        ratios = matrices / matrices.diagonal(axis1=1, axis2=2)[:, :, None]
        logs.append((clusters, np.log(np.maximum(np.abs(ratios), _SMALLEST_RATIO))))
        parity = (-1.0) ** all_states(clusters.shape[1]).sum(axis=1)
        odd = ratios * np.outer(parity, parity) < -_SMALLEST_RATIO
        if (some := odd.any(axis=(1, 2))).any():
            odd_signs.append((clusters[some], odd[some].astype(float)))
    return Bilinear(logs), Bilinear(odd_signs) if odd_signs else None


def _signed_powers(logs: np.ndarray, odd: np.ndarray | None) -> np.ndarray:
    """(-1)^odd · exp(logs), in place."""
    np.exp(logs.clip(*_LOG_RANGE, out=logs), out=logs)
    if odd is not None:
        logs.view(np.int32)[...] ^= odd.astype(np.int32) << 31
    return logs


@dataclass(frozen=True)
class _Pairs:
    """The terms T[x, y] = S[x, y] / S[x, x], without their usual sign of (-1)^distance."""

    log_terms: tuple[np.ndarray, np.ndarray]
    # Counts the factors of a term that have the other sign.
    odd_signs: tuple[np.ndarray, np.ndarray] | None
    # With one-bit clusters only, T[y, x] = T[x, y] · exp(height(y) - height(x)).
    height: np.ndarray | None
    signed_shots: np.ndarray
    negligible: float

    @classmethod
    def of(
        cls, inverse: TensorProduct, bits: np.ndarray, signed_shots: np.ndarray, negligible: float
    ) -> "_Pairs":
        logs, odd = _tables(inverse)
        height = None
        if len(inverse.clusters) == inverse.num_bits and odd is None:
            ((clusters, tables),) = logs.stacks
            height = np.einsum(
                "ij,j->i", bits[:, clusters[:, 0]], tables[:, 1, 0] - tables[:, 0, 1]
            )
        terms = logs.left(bits), logs.right(bits)
        signs = (odd.left(bits), odd.right(bits)) if odd else None
        return cls(terms, signs, height, signed_shots, negligible)

    def sums(self, first: slice, second: slice) -> Iterator[tuple[slice, np.ndarray]]:
        """What two tiles add to each other's outcomes."""
        if self.height is not None and first != second:
            own, other = self.height[first, None], self.height[second, None]
            top = own.max()
            lift = max(top, other.max()) - min(own.min(), other.min())
            if lift < _LARGEST_LIFT:
                # One tile of terms serves both directions.
                if (terms := self._terms(first, second, lift)) is not None:
                    yield first, terms @ self.signed_shots[second]
                    lifted = (self.signed_shots[first] * np.exp(top - own)).astype(np.float32)
                    yield second, (terms.T @ lifted) * np.exp(other - top)
                return
        for rows, columns in [(first, second), (second, first)][: 1 + (first != second)]:
            if (terms := self._terms(rows, columns, 0)) is not None:
                yield rows, terms @ self.signed_shots[columns]

    def _terms(self, rows: slice, columns: slice, lift: float) -> np.ndarray | None:
        """A tile, or ``None`` if it is negligible even when multiplied by exp(lift)."""
        terms = self.log_terms[0][:, rows].T @ self.log_terms[1][:, columns]
        if rows == columns:
            # The pair (x, x) is added in float64: rounding it would decide which outcomes survive.
            np.fill_diagonal(terms, _LOG_RANGE[0])
        if terms.max() + lift < -self.negligible:
            return None
        odd = self.odd_signs
        return _signed_powers(terms, odd[0][:, rows].T @ odd[1][:, columns] if odd else None)
