"""Cut a text file into named columns, as programs and spreadsheets save them."""

import csv
import io
import itertools
import re
import reprlib

from ..._checks import warn
from ._cells import KEY, NUMBER, PLAIN_INTEGER, all_binary
from ._found import check_limit
from ._table import LABELS, NUMBERS, Column, Kind, Table, are_outcomes, are_row_numbers, kind_of

# Semicolons and tabs come first: such files may hold decimal commas.
_DELIMITERS = ";\t,|: "
# Full-width characters, and what groups thousands. Unicode's NFKC would also turn 10² into 102.
_AS_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "’\xa0\u2007\u2009\u202f\u3000", "'     "
)
_ONE_TYPO = re.compile(r"[01]+\S[01]*|\S[01]{2,}")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are damaged cells and not comments.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_TOTAL = re.compile("(total|sum):*", re.I)
_ROOM_FOR_TITLES = 1000

Row = tuple[int, list[str]]


def read_table(text: str, num_bits: int | None) -> Table:
    """Find the rows of data, and the header above them. Titles, totals and comments are passed."""
    delimiter = max(_DELIMITERS, key=lambda each: _rows_of_data(text[:100_000], each))
    check_limit(max(map(text.count, "\r\n")) - _ROOM_FOR_TITLES, "rows")
    check_limit(text.count(delimiter), "cells")
    header, rows = _header_and_rest(_split(text, delimiter), delimiter)
    rows, tables = _data_rows(rows, header)
    if delimiter == " " and _are_spaced_shots(header, rows, num_bits):
        header, rows = [], [(line, [" ".join(filter(None, cells))]) for line, cells in rows]
    if rows[1:] and not header and _is_made_by_pandas(rows):
        header = rows[0][1]
        rows, tables = _data_rows(rows[1:], header)
    if delimiter == " " and len(header) < len(rows[0][1]) and _known_names(header):
        header = _aligned(header, rows)
    width = max(len(header), len(rows[0][1]))
    check_limit(len(rows) * width, "cells")
    for line, cells in rows:
        if len(cells) > width:
            raise ValueError(
                f"Line {line}, {reprlib.repr(delimiter.join(cells))}, has more values than the "
                f"table has columns. Line {rows[0][0]}, its first row, has {len(rows[0][1])}."
            )
    by_column = itertools.zip_longest(header, *(cells for _, cells in rows), fillvalue="")
    columns = [Column(i, c[0], c[1:]) for i, c in enumerate(by_column, 1) if any(c)]
    if tables[0] != tables[-1]:
        columns.append(Column(width + 1, "table", list(map(str, tables))))
    return Table(columns, [line for line, _ in rows], delimiter)


def _split(text: str, delimiter: str) -> list[Row]:
    """Each filled row's line and cells, up to its last, without the marks that keep them text."""
    lines = io.StringIO(text.translate(_AS_ASCII), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip().lstrip("=").strip("'\"") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((reader.line_num, cells))
    return rows


def _rows_of_data(text: str, delimiter: str) -> tuple[int, int]:
    rows = [list(filter(None, cells)) for _, cells in _split(text, delimiter)]
    labelled = sum(len(row) > 1 and any(map(KEY.fullmatch, row)) for row in rows)
    # A title with a number in it must not decide for a file of one column.
    data = sum(map(_is_data, rows))
    return data, labelled if 2 * labelled >= len(rows) > 2 * data else 0


def _is_value(cell: str) -> bool:
    return bool(KEY.fullmatch(cell) or NUMBER.fullmatch(cell))


def _is_data(values: list[str]) -> bool:
    return sum(map(_is_value, values)) >= max(2, len(values) - 1)


def _header_and_rest(rows: list[Row], delimiter: str) -> tuple[list[str], list[Row]]:
    """The header is the last line above the data, unless that is a row of units."""
    header: list[str] = []
    for place, (line, cells) in enumerate(rows):
        values = list(filter(None, cells))
        if _COMMENT.match(values[0]):
            bare = [cell.lstrip("# ") or cell for cell in cells]
            header = header or (bare if values[1:] and _known_names(bare) else [])
            continue
        if _starts_the_data(values, len(cells) == len(header) and _known_names(header) > 0):
            return [] if _is_title(header, len(cells), delimiter) else header, rows[place:]
        above, here = (_known_names(row, *LABELS) for row in (header, cells))
        # Between spaces, the words of a title may pass for the names of columns.
        if above > max(here, 1, len(header) / 2) and _known_names(header) and delimiter != " ":
            doubt = f"Line {line}, {reprlib.repr(','.join(cells))}, is neither a header nor data"
            if above > _known_names(header):
                raise ValueError(f"{doubt}. Delete it if it holds units, or fill in its row.")
            warn(f"{doubt}, so it is passed over.")
        else:
            header = cells
    return header, []


def _is_title(words: list[str], width: int, delimiter: str) -> bool:
    """A line that is not as wide as the table is a title, unless its names say otherwise."""
    if len(words) == width or 1 < len(words) < width:
        return False
    if delimiter == " ":
        return _known_names(words[:width], *LABELS) < len(words[:width])
    return not any(kind_of(word) == Kind.OUTCOME and " " not in word for word in words)


def _starts_the_data(values: list[str], fills_header: bool) -> bool:
    """What starts like data is data, so that a damaged first row is not taken for a title."""
    first, *others = values
    if _is_data(values) or KEY.fullmatch(first) or _ONE_TYPO.fullmatch(first):
        return True
    return any(map(_is_value, others)) and (
        fills_header or (len(others) == 1 and first[0].isdigit())
    )


def _known_names(cells: list[str], *others: Kind) -> int:
    return sum(kind_of(cell) in (Kind.OUTCOME, *NUMBERS, *others) for cell in cells)


def _data_rows(rows: list[Row], header: list[str]) -> tuple[list[Row], list[int]]:
    """The rows of data, and the table of each: a header, a total or "# run 2" ends a table."""
    data: list[Row] = []
    tables: list[int] = []
    header, kinds, has_ended = list(map(str.lower, header)), list(map(kind_of, header)), False
    has_labels = Kind.OUTCOME in kinds and kinds[0] in LABELS
    for line, cells in rows:
        first = next(filter(None, cells))
        # A set may well be called "sum" or "#1".
        is_label = has_labels and len(cells) == len(header) and all(cells) and " " not in first
        if list(map(str.lower, cells)) == header or (_TOTAL.fullmatch(first) and not is_label):
            has_ended = True
        elif _COMMENT.match(first) and not (is_label and first[1:].isdigit()):
            words = re.findall(r"[^\W\d]+", " ".join(cells).lower())
            has_ended |= bool(words) and (words == header or kind_of(words[0]) in LABELS)
            # Pooled counts would give themselves away by an outcome that repeats. Shots do not.
            if not has_ended and len(data[-1][1] if data else ()) == 1 and line < rows[-1][0]:
                warn("Shots are pooled across a comment. To part them, start it with '# run'.")
        else:
            tables.append(tables[-1] + has_ended if tables else 0)
            data.append((line, cells))
            has_ended = False
    if not data:
        raise ValueError(
            "The counts are empty, or the file is not text that holds JSON or a table."
        )
    return data, tables


def _aligned(header: list[str], rows: list[Row]) -> list[str]:
    """Between spaces a column cannot have an empty name, as the index that pandas prints has."""
    (line, first), has_no_outcomes = rows[0], len(header) == 1 and kind_of(header[0]) in NUMBERS
    is_numbered = rows[2:] and are_row_numbers([cells[0] for _, cells in rows])
    if len(first) == len(header) + 1 and (is_numbered or has_no_outcomes):
        return ["", *header]
    if first[2:] and NUMBER.fullmatch(first[-1]):
        raise ValueError(f"Line {line} has more values than the header. Part them with commas.")
    return header


def _are_spaced_shots(header: list[str], rows: list[Row], num_bits: int | None) -> bool:
    """Whether spaces part the registers of one shot, as in ``get_memory``, and not columns."""
    shapes = {tuple(len(cell) for cell in cells if cell) for _, cells in rows}
    if len(shapes) != 1 or not all(all_binary(cells) for _, cells in rows):
        return False
    (widths,) = shapes
    if max(widths) == 1 or any(kind_of(name) in NUMBERS for name in header):
        return False
    if num_bits is None:
        raise ValueError("Its spaces may part registers or columns. Give the width with num_bits=.")
    return sum(widths) == num_bits


def _is_made_by_pandas(rows: list[Row]) -> bool:
    """Whether the first row is column labels that look like data: 0, 1, 2..., or outcomes."""
    (line, cells), below = rows[0], [cells for _, cells in rows[1:]]
    is_above_index = not cells[0] and bool(below[0][0])
    labels = [cell.removesuffix(".0") for cell in cells if cell]
    is_named = kind_of(labels[-1]) in NUMBERS
    are_numbers = labels[: len(labels) - is_named] == list(map(str, range(len(labels) - is_named)))
    # One bitstring or two may be an outcome and its count.
    if len(labels) > 2 or is_above_index or is_named or not are_numbers:
        return are_numbers or (are_outcomes(labels) and (len(labels) > 2 or is_above_index))
    keys = {next(filter(None, row)) for row in below}
    # Beside outcomes written as text, this row cannot be data.
    if not all(map(PLAIN_INTEGER.fullmatch, keys)):
        return True
    if len(labels) == 2 and keys == {"1"} and len(below) == 1:
        return False
    raise ValueError(
        f"Line {line}, {','.join(labels)!r}, may be data or the labels that pandas gives columns. "
        "Name the columns in a first line, such as 'bitstring,count', or 'bitstring' for shots."
    )
