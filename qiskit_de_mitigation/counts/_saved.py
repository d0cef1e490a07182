"""Counts from JSON and CSV files, as programs and spreadsheets save them."""

import csv
import io
import re
import reprlib
import unicodedata
from collections import Counter
from typing import Any

from ._files import PathLike, parse_json, read_text
from ._outcomes import MAX_BITS, MAX_OUTCOMES, check_size

_KEY = re.compile(r"[\d ]+(\.0+)?|0[xX][0-9a-fA-F]+|0[bB][01]+|\d([.,]\d+)?[eE]\+?\d+", re.ASCII)
_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*([.,]0{1,2})?")
_COUNT_HEADER = re.compile(r"counts?|shots|freq\w*|hits|occurrences|n|values?", re.IGNORECASE)
_KEY_HEADER = re.compile(r"bit\w*|binary|outcomes?|states?|keys?|results?", re.IGNORECASE)
# A spreadsheet keeps this many digits of a number, and turns the rest to zeros.
_SPREADSHEET_DIGITS = 15


def read_counts(path: PathLike, num_bits: int, width_is_stated: bool) -> dict[str, Any]:
    """Read counts of ``num_bits`` bits.

    ``width_is_stated`` says that the user named the qubits, so short keys have lost their zeros.
    """
    try:
        text = read_text(path)
        is_json = text.lstrip().startswith(("{", "["))
        rows = _json_rows(text) if is_json else _table_rows(text)
        if not rows:
            raise ValueError(
                "The counts are empty, or the file is neither plain JSON, which starts with '{', "
                "nor a table with an outcome and its count on each row."
            )
        check_size(len(rows), num_bits)
        keys = _restored_keys([key for key, _ in rows], num_bits, width_is_stated, is_json)
        key, times = Counter(keys).most_common(1)[0]
        if times > 1:
            raise ValueError(f"The outcome {reprlib.repr(key)} appears twice. Give it one row.")
        return dict(zip(keys, _numbers([value for _, value in rows]), strict=True))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read the counts {path}. {error}") from None


def _json_rows(text: str) -> list[tuple[str, Any]]:
    data = parse_json(text)
    if isinstance(data, list) and len(data) == 1:
        data = data[0]
    if isinstance(data, dict) and "counts" in data:
        data = data["counts"]
    if not isinstance(data, dict):
        raise ValueError('The JSON must be one object of counts, such as {"00": 48, "11": 52}.')
    return [(key.strip(), value) for key, value in data.items()]


def _table_rows(text: str) -> list[tuple[str, Any]]:
    sample = text[:100_000]

    def rows_of_data(delimiter: str) -> int:
        return sum(_is_data([c for c in cells if c]) for _, cells in _cells(sample, delimiter))

    # Semicolons and tabs come first: such files may hold decimal commas.
    delimiter = max(";\t,|: ", key=rows_of_data)
    header: list[str] = []
    columns: tuple[int, int] | None = None
    rows: list[tuple[str, Any]] = []
    used: list[int] = []
    for line, cells in _cells(text, delimiter):
        filled = [index for index, cell in enumerate(cells) if cell]
        first = cells[filled[0]] if filled else "#"
        if first.startswith("#") or (rows and first.lower().rstrip(":") in ("total", "sum")):
            continue
        if columns is None:
            values = [cells[index] for index in filled]
            # A row that starts like data is data, so that a damaged first row is not a title.
            if not (_is_data(values) or _KEY.fullmatch(first) or _is_damaged(values, header)):
                header = cells
                continue
            columns, used = _columns(header, filled, line), filled
        if cells == header:
            continue
        key, count = (cells[index] if index < len(cells) else "" for index in columns)
        surplus = filled[-1] > max(len(header) - 1, used[-1])
        if surplus or not (_KEY.fullmatch(key) and _NUMBER.fullmatch(count)):
            shown = reprlib.repr(delimiter.join(cells))
            raise ValueError(f"Line {line}, {shown}, is not an outcome and its count.")
        rows.append((key.removesuffix(".0"), count))
        if len(rows) > MAX_OUTCOMES:
            break
    return rows


def _cells(text: str, delimiter: str) -> Any:
    """Each row's line number and cells, without the marks that keep a cell as text."""
    lines = io.StringIO(unicodedata.normalize("NFKC", text).replace("’", "'"), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, [c.strip().lstrip("=").strip("'\"") for c in row]) for row in reader)


def _is_data(values: list[str]) -> bool:
    looks = [bool(_KEY.fullmatch(value) or _NUMBER.fullmatch(value)) for value in values]
    return len(values) >= 2 and sum(looks) >= max(2, len(values) - 1)


def _is_damaged(values: list[str], header: list[str]) -> bool:
    """Whether a row has a count beside a bad key, either under a header or starting in a digit."""
    expected = values[0][0].isdigit() or any(map(_COUNT_HEADER.fullmatch, header))
    return len(values) == 2 and expected and bool(_NUMBER.fullmatch(values[1]))


def _columns(header: list[str], filled: list[int], line: int) -> tuple[int, int]:
    """The columns of the outcomes and of the counts."""
    keys, counts = (
        [index for index, name in enumerate(header) if pattern.fullmatch(name.replace(" ", ""))]
        for pattern in (_KEY_HEADER, _COUNT_HEADER)
    )
    if len(keys) == len(counts) == 1:
        return keys[0], counts[0]
    if len(filled) == 2:
        return (filled[1], filled[0]) if counts == filled[:1] else (filled[0], filled[1])
    raise ValueError(
        f"Line {line} has {len(filled)} values. Give two columns, or name two of them "
        "'bitstring' and 'count' in a header."
    )


def _restored_keys(
    keys: list[str], num_bits: int, width_is_stated: bool, is_json: bool
) -> list[str]:
    """Undo what became of keys that were saved as numbers, where only one reading is possible."""
    advice = "Save the outcomes as text with all their digits, or as hex."
    for key in keys:
        if re.fullmatch(r"\d[\d.,]*[eE]\+?\d+", key):
            raise ValueError(f"A spreadsheet has rounded the outcome {reprlib.repr(key)}. {advice}")
    lengths = set(map(len, keys))
    if not all(re.fullmatch("0|[1-9][0-9]*", key) for key in keys) or max(lengths) > MAX_BITS:
        return keys
    binary = set("".join(keys)) <= set("01")
    if binary and lengths == {num_bits}:
        return keys
    if not is_json and max(lengths) > _SPREADSHEET_DIGITS:
        raise ValueError(
            f"The outcomes lost their leading zeros, and a spreadsheet keeps only "
            f"{_SPREADSHEET_DIGITS} digits of a number, so others may be lost too. {advice}"
        )
    if not binary:
        return [hex(int(key)) for key in keys]
    if max(lengths) > num_bits:
        return [key.zfill(max(lengths)) for key in keys]
    if max(lengths) > 1 and max(map(int, keys)) < 2**num_bits:
        raise ValueError(
            f"The outcome {max(keys, key=len)} may be a decimal number, or a bitstring without its "
            f"leading zeros: the calibration covers {num_bits} bits. {advice}"
        )
    if max(lengths) < num_bits and not width_is_stated:
        raise ValueError(
            f"The longest outcome has {max(lengths)} bits, but the calibration covers {num_bits}. "
            "If leading zeros were dropped, pass --qubits to confirm the width."
        )
    return [key.zfill(num_bits) for key in keys]


def _numbers(values: list[Any]) -> list[Any]:
    """Read counts that were saved as text, in any locale's spelling."""
    texts = [value.strip() for value in values if isinstance(value, str)]
    if texts and all(re.fullmatch(r"\d{1,3}[.,]000", text) for text in texts):
        raise ValueError(
            f"The count {texts[0]} may hold decimals or thousands. Save counts as plain integers."
        )

    def read(text: str) -> Any:
        if grouped := _GROUPED.fullmatch(text):
            text = text.removesuffix(grouped[3] or "").replace(grouped[1], "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return text

    return [read(value.strip()) if isinstance(value, str) else value for value in values]
