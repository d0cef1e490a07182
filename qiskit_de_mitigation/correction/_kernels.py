"""The two kernels. Both give r(x) = Σ_y S[x, y] w(y) / S[x, x] at the observed outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..counts._outcomes import all_states, state_index
from ._neighbours import near_tiles
from ._tensored import Tensored
from ._threads import one_blas_thread, threaded_map

# Float64 throughout keeps a narrow sweep's points equal to the same counts corrected alone.
ALWAYS_DENSE_BITS = 12
MAX_DENSE_BITS = 22

_TILE = 384
_SMALLEST_RATIO = 1e-9
# Below this range float32 turns denormal and slow; above it, sums could overflow.
_LOG2_RANGE = np.float32(-120), np.float32(20)
_LARGEST_LIFT = 55
# Skipped pairs move no quasi-probability by more than this share of one shot.
_SKIPPED_SHARE = 1e-6


def ratios(
    tensored: Tensored, bits: np.ndarray, shots: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Apply the faster kernel to ``shots``, shaped (column, outcome)."""
    num_outcomes, num_bits = bits.shape
    dense_is_faster = num_bits <= MAX_DENSE_BITS and 8 * num_bits * 2**num_bits < num_outcomes**2
    if num_bits <= ALWAYS_DENSE_BITS or dense_is_faster:
        return dense_kernel(tensored, bits, shots, diagonal)
    return wide_kernel(tensored, bits, shots, diagonal)


def dense_kernel(
    tensored: Tensored, bits: np.ndarray, shots: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Contract each cluster's matrix into vectors of length 2^n."""
    states = state_index(bits)
    vectors = np.zeros((2**tensored.num_bits, len(shots)))
    vectors[states] = shots.T
    return np.ascontiguousarray(tensored.apply_dense(vectors)[states].T) / diagonal


def wide_kernel(
    tensored: Tensored, bits: np.ndarray, shots: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Sum over pairs of outcomes, a tile at a time, in memory linear in the outcomes.

    The logarithm of each term is bilinear in features of x and y, so a tile costs one matrix
    product, one ``exp`` and one more product.
    """
    weights = shots.sum(axis=0)
    negligible = np.log(weights.sum() / _SKIPPED_SHARE) + np.log(max(diagonal.max(), 1))
    sums = np.zeros(shots.shape[::-1])
    with one_blas_thread():
        order, tiles, near = near_tiles(tensored, bits, weights, _TILE, negligible)
        ordered = np.asfortranarray(bits[order])
        parity = 1.0 - 2 * np.bitwise_xor.reduce(ordered, axis=1)
        signed = np.ascontiguousarray((shots[:, order] * parity).T, dtype=np.float32)
        pairs = _Pairs.of(tensored, ordered, signed, negligible)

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
class _Bilinear:
    """f(x, y) = Σ_c table_c[x_c, y_c], as a product of (outcome, feature) arrays."""

    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, tables: list[tuple[tuple[int, ...], np.ndarray]], bits: np.ndarray) -> "_Bilinear":
        num_features = 1 + sum(len(table) - 1 for _, table in tables)
        left, right = np.empty((2, num_features, len(bits)), dtype=np.float32)
        constant = np.zeros(len(bits))
        row = 0
        for cluster, table in tables:
            states = state_index(bits, cluster)
            constant += table[:, 0][states]
            for state in range(1, len(table)):
                left[row] = (table[:, state] - table[:, 0])[states]
                right[row] = states == state
                row += 1
        left[row], right[row] = constant, 1
        return cls(left, right)

    def tile(self, rows: slice, columns: slice) -> np.ndarray:
        return self.left[:, rows].T @ self.right[:, columns]


@dataclass(frozen=True)
class _Pairs:
    """The terms T[x, y] = S[x, y] / S[x, x], without their usual sign of (-1)^distance."""

    log2_terms: _Bilinear
    # Counts the factors of a term that have the other sign.
    odd_signs: _Bilinear | None
    # With one-bit clusters only, T[y, x] = T[x, y] · 2^(height(y) - height(x)).
    height: np.ndarray | None
    signed_shots: np.ndarray
    log2_negligible: float

    @classmethod
    def of(
        cls, tensored: Tensored, bits: np.ndarray, signed_shots: np.ndarray, negligible: float
    ) -> "_Pairs":
        logs, odd_signs = [], []
        for cluster, matrix in tensored:
            ratio = matrix / matrix.diagonal()[:, None]
            logs.append((cluster, np.log2(np.maximum(np.abs(ratio), _SMALLEST_RATIO))))
            parity = (-1.0) ** all_states(len(cluster)).sum(axis=1)
            odd = ratio * np.outer(parity, parity) < -_SMALLEST_RATIO
            if odd.any():
                odd_signs.append((cluster, odd.astype(float)))
        height = None
        if len(logs) == tensored.num_bits and not odd_signs:
            height = np.zeros(len(bits))
            for (bit,), table in logs:
                height += (table[1, 0] - table[0, 1]) * bits[:, bit]
        signs = _Bilinear.of(odd_signs, bits) if odd_signs else None
        return cls(_Bilinear.of(logs, bits), signs, height, signed_shots, negligible / np.log(2))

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
                    lifted = (self.signed_shots[first] * np.exp2(top - own)).astype(np.float32)
                    yield second, (terms.T @ lifted) * np.exp2(other - top)
                return
        for rows, columns in [(first, second), (second, first)][: 1 + (first != second)]:
            if (terms := self._terms(rows, columns, 0)) is not None:
                yield rows, terms @ self.signed_shots[columns]

    def _terms(self, rows: slice, columns: slice, lift: float) -> np.ndarray | None:
        """A tile, or ``None`` if it is negligible even when multiplied by 2^lift."""
        terms = self.log2_terms.tile(rows, columns)
        if rows == columns:
            # The pair (x, x) is added in float64: rounding it would decide which outcomes survive.
            np.fill_diagonal(terms, _LOG2_RANGE[0])
        if terms.max() + lift < -self.log2_negligible:
            return None
        np.exp2(terms.clip(*_LOG2_RANGE, out=terms), out=terms)
        if self.odd_signs is not None:
            sign_bits = self.odd_signs.tile(rows, columns).astype(np.int32)
            terms.view(np.int32)[...] ^= np.left_shift(sign_bits, 31, out=sign_bits)
        return terms
