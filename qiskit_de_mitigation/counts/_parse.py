"""Check counts as users have them, and bring them into the inner form."""

import itertools
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import BitArray
from qiskit.result import Counts

from .._checks import listed, warn
from ._outcomes import MAX_SHOTS, Outcomes, check_size, count_shots

CountsLike: TypeAlias = Mapping[Any, Any] | BitArray

_NUMBER = re.compile(r"0[xX][0-9a-fA-F]+|0[bB][01]+")
_GROUPS = re.compile(r"[01]+( [01]+)*")


class SavedCounts(dict[str, int]):
    """Counts by bitstring, with their ``name`` in a file and the ``qubits`` that it gave them."""

    name: str = ""
    qubits: tuple[int, ...] | None = None
    # A note of the user's own may list the circuit's qubits, and not the device's.
    qubits_are_a_note: bool = False

    @property
    def num_bits(self) -> int:
        return len(next(iter(self)).replace(" ", ""))

    def qubits_among(self, calibrated: Collection[int]) -> tuple[int, ...] | None:
        """The qubits whose calibration to take, or None for the calibration's own order."""
        if self.qubits and self.qubits_are_a_note and not set(self.qubits) <= set(calibrated):
            warn(
                f"The file notes the qubits {listed(self.qubits)}, but the calibration covers "
                f"{listed(calibrated)}, which are used. Name each bit's qubit with qubits=."
            )
            return None
        return self.qubits


def parse_counts(
    counts: CountsLike, num_bits: int | None, covers: str = ""
) -> tuple[Outcomes, tuple[int, ...]]:
    """Return the outcomes that were seen, and the columns at which their keys had spaces.

    Args:
        counts: A mapping or a ``BitArray``, whose shots are pooled.
        num_bits: The width that they must have, if it is known.
        covers: How an error about the width goes on after "the calibration covers n".
    """
    if isinstance(counts, BitArray):
        check_width(counts.num_bits, num_bits, covers)
        if counts.array.size == 0:
            raise ValueError("The counts are empty: the BitArray holds no shots.")
        return count_shots(counts), ()
    return _parse(counts, num_bits, covers, _shot_numbers)


def parse_distribution(distribution: CountsLike, num_bits: int) -> Outcomes:
    """Return an ideal distribution, scaled to sum to 1."""
    if isinstance(distribution, BitArray):
        outcomes, _ = parse_counts(distribution, num_bits)
    else:
        outcomes, _ = _parse(distribution, num_bits, "", _numbers)
    return Outcomes(outcomes.bits, outcomes.weights / outcomes.weights.sum())


def parse_keys(
    keys: Iterable[Any], num_bits: int | None, covers: str = ""
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return a row of bits for each key, and the columns of their spaces."""
    keys = list(keys)
    plain = _plain_bitstrings(keys)
    if plain is None:
        keys = _respelled(keys, num_bits, covers)
        plain = _plain_bitstrings(keys)
    if plain is None:
        odd = next(key for key in keys if _shape_of(key) != _shape_of(keys[0]))
        widths = [len(key.replace(" ", "")) for key in (keys[0], odd)]
        raise ValueError(
            f"The keys differ in width or spacing: {reprlib.repr(keys[0])} has {widths[0]} bits "
            f"and {reprlib.repr(odd)} has {widths[1]}. Give every key in the same form."
        )
    check_width(plain[0].shape[1], num_bits, covers)
    return plain


def _parse(
    counts: Mapping[Any, Any],
    num_bits: int | None,
    covers: str,
    read_values: Callable[[Mapping[Any, Any]], np.ndarray],
) -> tuple[Outcomes, tuple[int, ...]]:
    if not isinstance(counts, Mapping):
        raise TypeError(
            f"Counts must be a dict, Counts or BitArray, but are a {type(counts).__name__}."
        )
    if isinstance(counts, Counts) and counts.memory_slots is None and counts.int_raw:
        # Built from numbers without a width, Counts leaves its keys unpadded.
        counts = {int(key.replace(" ", ""), 2): value for key, value in counts.items()}
    if not counts:
        raise ValueError("The counts are empty. Give at least one outcome.")
    check_size(len(counts), num_bits or 0)
    weights = read_values(counts)
    if not weights.any():
        raise ValueError("The counts are empty: every value is 0.")
    bits, spacing = parse_keys(counts, num_bits, covers)
    seen = weights > 0
    return Outcomes.merged(bits[seen], weights[seen]), spacing


def _numbers(counts: Mapping[Any, Any]) -> np.ndarray:
    kinds = set(map(type, counts.values()))
    odd_kinds = {kind for kind in kinds if kind is bool or not issubclass(kind, Real)}
    if odd_kinds:
        _refuse(counts, [type(value) in odd_kinds for value in counts.values()], "is not a number")
    try:
        values = np.fromiter(counts.values(), dtype=float, count=len(counts))
    except OverflowError:
        raise ValueError(f"A count is above the limit of {MAX_SHOTS:,} shots.") from None
    _refuse(counts, ~np.isfinite(values), "is not finite, but NaN or infinity")
    _refuse(counts, values < 0, "is negative. Give the counts as they were measured")
    return values


def parse_values(counts: Mapping[Any, Any]) -> np.ndarray:
    """Return the counts or shares, which are finite, not negative and within the limit."""
    values = _numbers(counts)
    if values.max(initial=0) > MAX_SHOTS or values.sum() > MAX_SHOTS:
        raise ValueError(f"The counts add up to more than the limit of {MAX_SHOTS:,} shots.")
    return values


def are_fractional(values: np.ndarray) -> np.ndarray:
    """A probability times the shots may miss a whole number by a rounding error, and no more."""
    return np.abs(values - np.rint(values)) > 1e-9 + 1e-14 * values


def _shot_numbers(counts: Mapping[Any, Any]) -> np.ndarray:
    values = parse_values(counts)
    _refuse(counts, are_fractional(values), "is not a whole number. Give shots, not probabilities")
    return np.rint(values).astype(np.int64)


def _refuse(counts: Mapping[Any, Any], bad: np.ndarray | list[bool], reason: str) -> None:
    if np.count_nonzero(bad):
        key, value = list(counts.items())[int(np.argmax(bad))]
        raise ValueError(f"The count of {reprlib.repr(key)}, {reprlib.repr(value)}, {reason}.")


def _shape_of(key: str) -> str:
    return key.replace("1", "0")


def _plain_bitstrings(keys: list[Any]) -> tuple[np.ndarray, tuple[int, ...]] | None:
    """Read keys that are all bitstrings of one shape, in one step."""
    if not all(issubclass(kind, str) for kind in set(map(type, keys))):
        return None
    if len(set(map(len, keys))) != 1:
        return None
    check_size(len(keys), len(keys[0]) - keys[0].count(" "))
    if not _GROUPS.fullmatch(keys[0]):
        return None
    text = "".join(keys).encode("ascii", errors="replace")
    characters = np.frombuffer(text, dtype=np.uint8).reshape(len(keys), -1)
    is_space = characters[0] == ord(" ")
    if (characters[:, is_space] != ord(" ")).any():
        return None
    bits = characters.take(np.flatnonzero(~is_space)[::-1], axis=1) - np.uint8(ord("0"))
    return None if bits.max() > 1 else (bits, tuple(np.flatnonzero(is_space).tolist()))


def _respelled(keys: list[Any], num_bits: int | None, covers: str) -> list[str]:
    """Write every key as a bitstring. Numbers take the form of the bitstrings among them."""
    read = [_read_key(key) for key in keys]
    model = next((key for key in read if isinstance(key, str)), None)
    if model is None and num_bits is None:
        raise ValueError(
            "Integer, hex and 0b keys do not say how many bits there are. "
            "Pass qubits=, or use bitstrings."
        )
    groups = [len(group) for group in model.split()] if model else [num_bits or 0]
    width, edges = sum(groups), np.cumsum([0, *groups]).tolist()
    check_size(len(keys), width)

    def spell(number: int) -> str:
        if number.bit_length() > width:
            check_width(number.bit_length(), width, covers)
        digits = format(number, f"0{width}b")
        return " ".join(digits[start:stop] for start, stop in itertools.pairwise(edges))

    return [key if isinstance(key, str) else spell(key) for key in read]


def _read_key(key: object) -> str | int:
    if isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0:
        return int(key)
    if isinstance(key, tuple) and key and all(np.isscalar(b) and b in (0, 1) for b in key):
        # As in pytket and Cirq, item i is bit i.
        return "".join("1" if bit else "0" for bit in reversed(key))
    if isinstance(key, str):
        text = " ".join(key.split())
        if _NUMBER.fullmatch(text):
            return int(text, 0)
        if _GROUPS.fullmatch(text):
            return text
    raise ValueError(
        f"The key {reprlib.repr(key)} is not an outcome. "
        f"Use a form such as {listed(map(repr, ['0101', '01 01', '0x5', '0b101', 5, (1, 0, 1)]))}."
    )


def check_width(found: int, expected: int | None, covers: str) -> None:
    if expected is not None and found != expected:
        raise ValueError(
            f"The counts have {found} bits, but the calibration covers {expected}{covers}. "
            "Pass qubits= (or use Calibration.select) to name one calibrated qubit for each bit."
        )
