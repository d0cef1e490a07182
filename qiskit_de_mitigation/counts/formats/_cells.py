"""Outcomes and numbers, from the ways in which they are spelled."""

import math
import re
import reprlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import warn
from .._outcomes import MAX_BITS, MAX_SHOTS, check_size
from .._parse import SavedCounts, are_fractional, parse_counts, parse_values
from ._found import Options, check_limit

# What a header or a key calls its numbers: "count", "share" or neither.
Unit = str | None

_ROUNDED = r"\d([.,]\d+)?[eE]\+?\d+"
# NumPy 2 prints pytket's bits as np.uint8(1). Braket's local simulators write them as text.
_BIT = r"(?:[01]|'[01]'|True|False|np\.u?int\d+\([01]\))"
TUPLE = re.compile(rf"[(\[] *{_BIT}(?:[, ]+{_BIT})*[, ]*[)\]]", re.ASCII)
KEY = re.compile(rf"[\d ]+(\.0+)?|0[xX][0-9a-fA-F]+|0[bB][01]+|{_ROUNDED}|{TUPLE.pattern}", re.A)
NUMBER = re.compile(r"[-+]?\.?\d[\d.,' ]*([eE][-+]?\d+)?%?", re.ASCII)
PLAIN_INTEGER = re.compile("0|[1-9][0-9]*")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*([.,]0{1,2})?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet keeps this many digits of a number, and turns the rest to zeros.
_SPREADSHEET_DIGITS = 15
# How far rounded probabilities may add up from 1.
ROUNDING = 0.01


def from_shots(shots: Sequence[Any], options: Options, delimiter: str = "") -> SavedCounts:
    """Count a list with an outcome for each shot: a key, or a list of bits."""
    check_limit(len(shots), "listed shots")
    return from_pairs(Counter(map(str, shots)).items(), options, "count", delimiter)


def from_pairs(
    pairs: Collection[tuple[str, Any]], options: Options, unit: Unit, delimiter: str = ""
) -> SavedCounts:
    """Read outcomes and their numbers. ``delimiter`` is that of the table they are from, if any."""
    check_size(len(pairs), 0)
    keys, bit0 = [key.strip() for key, _ in pairs], options.bit0
    if not keys or keys[0].startswith(("(", "[")):
        if odd := [key for key in keys if not TUPLE.fullmatch(key)]:
            raise ValueError(f"The outcome {reprlib.repr(odd[0])} is not a list of 0s and 1s.")
        if not bit0 and any("True" in key or "False" in key for key in keys):
            raise ValueError("Qiskit lists booleans with bit 0 last, and others first. Give bit0=.")
        digits = (key.replace("True", "1").replace("False", "0") for key in keys)
        keys, bit0 = [re.sub(r"np\.u?int\d+|\D", "", key) for key in digits], bit0 or "left"
    else:
        noted, width = options.noted_bits, options.num_bits
        shows_width = all_binary(keys) and len(set(map(len, keys))) == 1
        # A note may count qubits that were not measured, so it never widens a calibration's width.
        if noted and not shows_width and not (width and (options.width_is_stated or noted > width)):
            options = replace(options, num_bits=noted, width_is_stated=True)
        keys = _restored(keys, options, from_spreadsheet=bool(delimiter))
    cells = (value.strip() if isinstance(value, str) else value for _, value in pairs)
    if len(values := dict(zip(keys, cells, strict=True))) < len(keys):
        key = next(key for key, times in Counter(keys).items() if times > 1)
        raise ValueError(
            f"The outcome {reprlib.repr(key)} appears twice. Give it one row, or each experiment "
            "a name in a column 'set'. If each row is a shot, give that column alone as columns=."
        )
    if any(isinstance(value, str) and value.endswith("%") for value in values.values()):
        unit = "share"
    numbers = _as_shots(_numbers(values, unit, delimiter, options.shots), unit, options)
    has_width = not keys or any(not key.strip("01 ") for key in keys)
    if not has_width and options.num_bits is None and all(map(KEY.fullmatch, keys)):
        raise ValueError("The outcomes are numbers, which have no width. Give it with num_bits=.")
    counts = dict(zip(keys, numbers.tolist(), strict=True))
    outcomes, spacing = parse_counts(counts, None if has_width else options.num_bits)
    step = -1 if bit0 == "left" else 1
    saved = SavedCounts(sorted((key[::step], n) for key, n in outcomes.to_dict(spacing).items()))
    if len(options.noted_qubits) == saved.num_bits:
        saved.qubits, saved.qubits_are_a_note = options.noted_qubits, True
    return saved


def is_shot(item: Any) -> bool:
    if isinstance(item, list):
        return bool(item) and all(bit in (0, 1, "0", "1") for bit in item)
    return is_text_shot(item)


def is_text_shot(item: Any) -> bool:
    is_key = isinstance(item, str) and bool(KEY.fullmatch(item))
    return is_key and (all_binary([item]) or not item.replace(" ", "").isdigit())


def all_binary(keys: Collection[str]) -> bool:
    return not "".join(keys).encode(errors="replace").translate(None, b"01 ")


def _restored(keys: list[str], options: Options, *, from_spreadsheet: bool) -> list[str]:
    """Undo what became of keys that were saved as numbers, where only one reading is possible."""
    advice = "Save the outcomes as text with all their digits, or as hex."
    if rounded := next(filter(re.compile(_ROUNDED).fullmatch, keys), None):
        raise ValueError(f"A spreadsheet has rounded the outcome {reprlib.repr(rounded)}. {advice}")
    longest, num_bits, binary = max(map(len, keys)), options.num_bits, all_binary(keys)
    is_intact = binary and set(map(len, keys)) == {num_bits or longest}
    if is_intact or longest > MAX_BITS or not all(map(PLAIN_INTEGER.fullmatch, keys)):
        return keys
    if from_spreadsheet and longest > _SPREADSHEET_DIGITS:
        raise ValueError(
            f"The outcomes lost their leading zeros, and a spreadsheet keeps only "
            f"{_SPREADSHEET_DIGITS} digits of a number, so others may be lost too. {advice}"
        )
    if not binary or num_bits is None:
        return [hex(int(key)) for key in keys]
    if longest > 1 and max(map(int, keys)) < 2**num_bits:
        raise ValueError(
            f"The outcome {max(keys, key=len)} may be a decimal number, or a bitstring without its "
            f"leading zeros: {num_bits} bits are expected. {advice}"
        )
    if longest < num_bits and not options.width_is_stated:
        raise ValueError(
            f"The longest outcome has {longest} bits, but the calibration covers {num_bits}. "
            "If leading zeros were dropped, confirm the width with qubits= or num_bits=."
        )
    check_size(len(keys), num_bits)
    return [key.zfill(max(longest, num_bits)) for key in keys]


def _numbers(values: dict[str, Any], unit: Unit, delimiter: str, shots: int | None) -> np.ndarray:
    """Read numbers that were saved as text, in any locale's spelling."""
    grouped = unit != "share"
    thousands = parse_values({key: read_number(v, grouped=grouped) for key, v in values.items()})
    texts = (value for value in values.values() if isinstance(value, str))
    doubtful = list(filter(_THOUSANDS_OR_DECIMALS.fullmatch, texts))
    if not doubtful or not grouped or thousands.sum() == shots:
        return thousands
    decimals = {key: read_number(value, grouped=False) for key, value in values.items()}
    if shots is not None:
        return parse_values(decimals)
    # A plain 261 beside 1.250 shows that the point groups thousands. So does the delimiter:
    # semicolons go with decimal commas, and the others with decimal points.
    beside_integer = len(doubtful) < np.count_nonzero(thousands)
    groups_here = "." if delimiter == ";" else ","
    may_be_whole = all(value.endswith("000") for value in doubtful)
    is_plain = beside_integer or (all(groups_here in v for v in doubtful) and not may_be_whole)
    total = sum(np.nan if isinstance(n, str) else n for n in decimals.values())
    may_be_percent = unit is None and abs(total / 100 - 1) <= ROUNDING
    # Fractions that add up to 100 or more may be percentages, or counts corrected by another tool.
    if may_be_percent or (not is_plain and (may_be_whole or total >= 100 * (1 - ROUNDING))):
        raise ValueError(
            f"The number {doubtful[0]} may hold decimals or thousands. Give the total with shots=, "
            "or save counts as plain integers."
        )
    if not is_plain:
        warn(f"As counts are whole numbers, {doubtful[0]} is read as thousands.")
    return thousands


def read_number(value: Any, *, grouped: bool) -> Any:
    if not isinstance(value, str):
        return value
    text = value.removesuffix("%")
    if grouped and (match := _GROUPED.fullmatch(text)):
        text = text.removesuffix(match[3] or "").replace(match[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return value


def _as_shots(numbers: np.ndarray, unit: Unit, options: Options) -> np.ndarray:
    """Counts as they are; probabilities and percentages rounded to the shots."""
    total, shots = math.fsum(numbers), options.shots
    whole = not are_fractional(numbers).any()
    # Whatever their name, whole numbers are counts if no rounding makes them percentages.
    may_be_shares = unit == "share" and total <= 100 + len(numbers)
    if whole and not may_be_shares and shots in (None, round(total)):
        return numbers
    scale, kind = (1, "probabilities") if total < 10 else (100, "percentages")
    if (whole and unit == "count") or abs(total - scale) > ROUNDING * scale:
        raise ValueError(
            f"The numbers add up to {total:,.10g}, "
            + (f"not to the {shots:,} shots given, " if shots else "and are no counts of shots, ")
            + "nor all of a set of probabilities or percentages. Give the counts as measured."
        )
    shots = shots or options.noted_shots
    if not shots or shots > MAX_SHOTS:
        raise ValueError(f"Counts are needed, not {kind}. Give the number of shots with shots=.")
    exact = numbers * (shots / total)
    counts = np.floor(exact).astype(np.int64)
    largest_remainders = np.argsort(counts - exact, kind="stable")
    counts[largest_remainders[: max(shots - counts.sum(), 0)]] += 1
    return counts
