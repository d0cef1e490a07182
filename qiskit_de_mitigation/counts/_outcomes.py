"""The one inner form of counts: an array of bits and an array of weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BitArray

MAX_BITS = 4096
MAX_OUTCOMES = 2_000_000
MAX_CELLS = 500_000_000
MAX_SHOTS = 10**15
# Up to this many states for each row, a table of all the states is faster than sorting the rows.
_STATES_PER_ROW = 16
# On fewer rows, a loop over the bits costs more than the arithmetic.
_FEW_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Distinct outcomes in ascending order.

    Attributes:
        bits: (outcome, bit).
        weights: (outcome,), or (point, outcome) for the points of a sweep.
    """

    bits: np.ndarray
    weights: np.ndarray

    @classmethod
    def merged(cls, bits: np.ndarray, weights: np.ndarray | None = None) -> "Outcomes":
        """Sort rows of bits and add up the weights of equal ones; each row is 1 by default."""
        unique, index = distinct(bits)
        totals = np.bincount(index, weights, len(unique))
        return cls(unique, totals if weights is None else totals.astype(weights.dtype))

    @property
    def num_bits(self) -> int:
        return self.bits.shape[1]

    @property
    def shots(self) -> int:
        return int(self.weights.sum())

    def on(self, positions: Sequence[int]) -> "Outcomes":
        """The marginal on some bits."""
        if list(positions) == list(range(self.num_bits)):
            return self
        return Outcomes.merged(self.bits[:, list(positions)], self.weights)

    def dense(self) -> np.ndarray:
        """The weights of all 2^n outcomes."""
        return np.bincount(state_index(self.bits), self.weights, 2**self.num_bits)

    def to_dict(self, spacing: Sequence[int] = ()) -> dict:
        """Weights by bitstring, as Python numbers. ``spacing`` lists the columns of spaces."""
        return dict(zip(bitstrings(self.bits, spacing), self.weights.tolist(), strict=True))


def bitstrings(bits: np.ndarray, spacing: Sequence[int] = ()) -> list[str]:
    """Each row as a key, with bit 0 rightmost and spaces in the columns ``spacing``."""
    characters = bits[:, ::-1] + np.uint8(ord("0"))
    if spacing:
        before = [column - seen for seen, column in enumerate(spacing)]
        characters = np.insert(characters, before, ord(" "), axis=1)
    lines = np.full((len(characters), characters.shape[1] + 1), ord("\n"), dtype=np.uint8)
    lines[:, :-1] = characters
    return lines.tobytes().decode("ascii").split("\n")[:-1]


def spacing_of(widths: Sequence[int]) -> tuple[int, ...]:
    """The columns of a key's spaces, between registers of which the first is rightmost."""
    return tuple(end - 1 for end in accumulate(width + 1 for width in widths[:0:-1]))


def check_size(num_outcomes: int, num_bits: int) -> None:
    """Refuse counts beyond the limits, before anything of their size is built."""
    if num_bits > MAX_BITS:
        raise ValueError(
            f"The counts have {num_bits:,} bits, above the limit of {MAX_BITS:,}. "
            "Take a marginal on the bits that you need."
        )
    if num_outcomes > MAX_OUTCOMES or num_outcomes * num_bits > MAX_CELLS:
        raise ValueError(
            f"The counts have {num_outcomes:,} distinct outcomes of {num_bits:,} bits, above the "
            f"limit of {MAX_OUTCOMES:,} outcomes or {MAX_CELLS:,} bits in all. "
            "Take a marginal, or correct the shots in parts."
        )


def distinct(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in ascending order, and each given row's place among them."""
    num_bits = bits.shape[1]
    if 2**num_bits <= _STATES_PER_ROW * len(bits):
        states, seen = state_index(bits), np.zeros(2**num_bits, dtype=bool)
        seen[states] = True
        (numbers,) = seen.nonzero()
        return spell(numbers, num_bits), _places(states, numbers, num_bits)
    words = as_words(bits)
    order = np.argsort(words[:, 0]) if words.shape[1] == 1 else np.lexsort(words.T)
    ordered = words.take(order, axis=0)
    starts = np.ones(len(bits), dtype=bool)
    starts[1:] = reduce(np.logical_or, (word[1:] != word[:-1] for word in ordered.T))
    index = np.empty(len(bits), dtype=np.intp)
    index[order] = np.cumsum(starts) - 1
    return np.unpackbits(
        ordered.compress(starts, axis=0).view(np.uint8), 1, num_bits, "little"
    ), index


def find(bits: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each row's place among distinct rows, or -1 if it is not there."""
    if 2 ** bits.shape[1] <= _STATES_PER_ROW * (len(bits) + len(among)):
        return _places(state_index(bits), state_index(among), bits.shape[1])
    keys, known = _keys(bits), _keys(among)
    order, asked = known.argsort(), keys.argsort()
    places = np.empty(len(keys), dtype=np.intp)
    places[asked] = order.take(np.searchsorted(known[order], keys[asked]), mode="clip")
    return np.where(known[places] == keys, places, -1)


def _places(states: np.ndarray, among: np.ndarray, num_bits: int) -> np.ndarray:
    table = np.full(2**num_bits, -1, dtype=np.int32)
    table[among] = np.arange(len(among))
    return table.take(states).astype(np.intp)


def hashed(bits: np.ndarray) -> np.ndarray:
    """A well mixed uint64 for each row. Up to 64 bits, different rows never share one."""
    return scrambled(_keys(bits))


def _keys(bits: np.ndarray) -> np.ndarray:
    return reduce(lambda keys, word: scrambled(keys) ^ word, as_words(bits).T)


def scrambled(keys: np.ndarray) -> np.ndarray:
    """A bijection of uint64 that looks random: one step of the generator SplitMix64."""
    keys = keys + 0x9E3779B97F4A7C15
    keys = (keys ^ keys >> 30) * 0xBF58476D1CE4E5B9
    keys = (keys ^ keys >> 27) * 0x94D049BB133111EB
    return keys ^ keys >> 31


def as_words(bits: np.ndarray) -> np.ndarray:
    """Rows of bits as rows of uint64, lowest first."""
    words = np.zeros((len(bits), -(-bits.shape[1] // 64)), dtype="<u8")
    packed = words.view(np.uint8)[:, : -(-bits.shape[1] // 8)]
    if bits.flags.fnc:
        # Packing first leaves an eighth as much to transpose.
        columns = bits.T[::8].astype(np.uint8)
        for place in range(1, 8):
            columns[: len(bits.T[place::8])] |= bits.T[place::8] * np.uint8(1 << place)
        packed[:] = columns.T
    else:
        packed[:] = _packed_rows(bits)
    return words


def _packed_rows(bits: np.ndarray) -> np.ndarray:
    """Bits along the last axis as bytes, lowest first. One long row packs faster than many."""
    *rows, num_bits = bits.shape
    size = -(-num_bits // 8)
    if num_bits % 8:
        padded = np.zeros((*rows, 8 * size), dtype=np.uint8)
        padded[..., :num_bits] = bits
        bits = padded
    return np.packbits(bits, bitorder="little").reshape(*rows, size)


def count_shots(array: BitArray) -> Outcomes:
    """Count all the shots of a ``BitArray``, unpacking only the distinct ones."""
    packed = array.array.reshape(-1, array.array.shape[-1])
    _, first, weights = np.unique(_as_items(packed), return_index=True, return_counts=True)
    check_size(len(first), array.num_bits)
    # Padding above the last bit may hold anything, so rows can still be equal.
    return Outcomes.merged(unpack(packed[first], array.num_bits), weights)


def _as_items(packed: np.ndarray) -> np.ndarray:
    # Integers sort many times faster than raw bytes.
    kind = "u" if packed.shape[1] in (1, 2, 4, 8) else "V"
    return np.ascontiguousarray(packed).view(f"{kind}{packed.shape[1]}").ravel()


def pack(bits: np.ndarray) -> np.ndarray:
    """Bits along the last axis to the big-endian bytes that ``BitArray`` holds."""
    return _packed_rows(bits)[..., ::-1]


def unpack(packed: np.ndarray, num_bits: int) -> np.ndarray:
    """The inverse of :func:`pack`."""
    return np.unpackbits(packed[..., ::-1], axis=-1, count=num_bits, bitorder="little")


def state_index(bits: np.ndarray, positions: Sequence[int] | None = None) -> np.ndarray:
    """The number that each row spells on ``positions``, of which the first is the lowest bit."""
    if len(bits) <= _FEW_ROWS:
        chosen = bits if positions is None else bits[:, list(positions)]
        return chosen.astype(np.intp) @ (1 << np.arange(chosen.shape[1]))
    positions = range(bits.shape[1]) if positions is None else positions
    index: np.ndarray = np.zeros(len(bits), np.min_scalar_type(2 ** len(positions) - 1))
    for position in reversed(positions):
        index += index
        index += bits[:, position].astype(index.dtype, copy=False)
    return index.astype(np.intp, copy=False)


def cluster_states(bits: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """:func:`state_index` for many clusters (cluster, place) of one size, (cluster, row)."""
    states = bits.T[clusters[:, 0]].astype(np.int16)
    for place in range(1, clusters.shape[1]):
        states |= bits.T[clusters[:, place]].astype(np.int16) << place
    return states


def all_states(num_bits: int) -> np.ndarray:
    """The bits of 0, 1, ..., 2^n - 1."""
    return spell(np.arange(2**num_bits), num_bits)


def spell(numbers: ArrayLike, num_bits: int) -> np.ndarray:
    """The inverse of :func:`state_index`, on up to 64 bits."""
    return np.unpackbits(np.asarray(numbers, "<u8")[:, None].view(np.uint8), 1, num_bits, "little")
