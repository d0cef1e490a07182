"""Parities of bits: linear algebra over GF(2), and distributions known by their parity checks."""

import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import hadamard
from scipy.sparse import csr_array

from ._outcomes import spell

# The values that are transformed at once. They fit a core's cache.
_PIECE = 2**15
# A sparse transform looks up 2^10 signs for each value at most, and pays only if it can take 2^6.
_NARROWEST, _WIDEST = 2**6, 2**10


@dataclass(frozen=True, eq=False)
class ParityChecks(Mapping[str, float]):
    """The uniform distribution on the outcomes x for which masks·x = odd, modulo 2.

    It reads like a dict of probabilities, without holding its outcomes. Python's ``len`` cannot
    pass ``sys.maxsize``, and stops there; ``num_outcomes`` is exact.
    """

    masks: np.ndarray
    odd: np.ndarray

    @property
    def num_outcomes(self) -> int:
        return 2 ** (self.masks.shape[1] - len(self.masks))

    def __len__(self) -> int:
        return min(self.num_outcomes, sys.maxsize)

    def __getitem__(self, key: str) -> float:
        if isinstance(key, str) and len(key) == self.masks.shape[1] and set(key) <= set("01"):
            bits = np.array([list(map(int, reversed(key)))])
            if (parity_of(bits, self.masks) == self.odd).all():
                return 2.0 ** (len(self.masks) - len(key))
        raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        # Only the last dependency can include the last row, so it is a solution.
        *directions, solution = dependencies(np.vstack([self.masks.T, self.odd]))[:, :-1]
        for choice in itertools.product((0, 1), repeat=len(directions)):
            bits = sum(itertools.compress(directions, choice), solution) % 2
            yield "".join(map(str, bits[::-1]))


def dependencies(rows: np.ndarray) -> np.ndarray:
    """A basis of the sets of rows whose sum is zero, modulo 2, as masks (set, row)."""
    found = []
    pivots: dict[int, tuple[int, int]] = {}
    for index, value in enumerate(as_integers(rows)):
        used = 1 << index
        while value.bit_length() in pivots:
            pivot, pivot_used = pivots[value.bit_length()]
            value, used = value ^ pivot, used ^ pivot_used
        if value:
            pivots[value.bit_length()] = value, used
        else:
            found.append(used)
    return from_integers(found, len(rows))


def as_integers(bits: np.ndarray) -> list[int]:
    """Each row of bits as one integer, lowest bit first."""
    packed = np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))
    rows = np.ndarray(len(bits), f"V{packed.shape[1]}", packed).tolist()
    return [int.from_bytes(row, "little") for row in rows]


def from_integers(integers: Sequence[int], width: int) -> np.ndarray:
    """The bits (integer, width) of each integer, lowest first."""
    if width <= 64:
        return spell(integers, width)
    size = -(-width // 8)
    packed = np.frombuffer(b"".join([n.to_bytes(size, "little") for n in integers]), np.uint8)
    return np.unpackbits(packed.reshape(len(integers), size), 1, width, "little")


def parity_of(bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Each row's parity under each mask, (..., row, mask)."""
    return (bits.astype(np.float32) @ masks.mT.astype(np.float32)).astype(np.int32) & 1


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """Σ_x (-1)^(s·x) values[..., x] for each s. Applied twice, it multiplies by 2^n."""
    found = np.array(values, np.result_type(values, np.int8), order="C")
    for done in (16**power for power in range(-(-(found.shape[-1] - 1).bit_length() // 4))):
        # Four bits at a time, as a product of matrices, is far faster than one at a time.
        size = min(found.shape[-1] // done, 16)
        matrix, grid = _hadamard(size, found.dtype), found.reshape(-1, size, done)
        # In pieces, since on many bits fresh memory costs more than the arithmetic.
        rows, columns = max(_PIECE // (size * done), 1), _PIECE // size
        for row, column in itertools.product(range(0, len(grid), rows), range(0, done, columns)):
            piece = grid[row : row + rows, :, column : column + columns]
            piece[:] = matrix @ piece if done > 1 else (piece[..., 0] @ matrix)[..., None]
    return found


def sparse_walsh_transform(
    cells: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """:func:`walsh_transform` of a table (row, 2^n) that holds ``values`` at its flat ``cells``.

    The cells are ascending. The result is float32, or for a few whole numbers in a large table
    the narrowest integer type that holds their total.
    """
    total = shape[0] * shape[1]
    width = min(1 << (4 * total // (len(cells) + 1)).bit_length(), shape[1], _WIDEST)
    if width < _NARROWEST or total <= _PIECE:
        table = np.zeros(total, dtype=np.float32)
        table[cells] = values
        return walsh_transform(table.reshape(shape))
    whole = values.dtype.kind in "iu"
    dtype = np.min_scalar_type(-1 - int(np.abs(values).sum())) if whole else np.dtype(np.float32)
    # Over the low bits, each value adds one row of Hadamard's matrix.
    starts = cells.searchsorted(np.arange(0, total + 1, width))
    low = csr_array((values.astype(dtype), cells % width, starts), (total // width, width))
    found, spares = low @ _hadamard(width, dtype), np.empty((2, total), dtype)
    for bit in range(width.bit_length() - 1, shape[1].bit_length() - 1):
        old, found = found.reshape(-1, 2, 1 << bit), spares[bit % 2].reshape(-1, 2, 1 << bit)
        np.add(old[:, 0], old[:, 1], out=found[:, 0])
        np.subtract(old[:, 0], old[:, 1], out=found[:, 1])
    return found.reshape(shape)


@lru_cache(maxsize=16)
def _hadamard(size: int, dtype: np.dtype) -> np.ndarray:
    return hadamard(size, dtype)
