"""A table of named columns, cut from text as programs and spreadsheets save it."""

import csv
import functools
import io
import itertools
import re
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from typing import NoReturn

from ..._checks import listed
from ._cells import KEY, NUMBER, PLAIN_INTEGER, all_binary, is_text_shot, read_number
from ._found import check_limit

# Semicolons and tabs come first: such files may hold decimal commas.
_DELIMITERS = ";\t,|: "
# Full-width characters, and what groups thousands. Unicode's NFKC would also turn 10² into 102.
_AS_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_AS_ASCII |= str.maketrans("’\xa0\u2007\u2009\u202f\u3000", "'     ")
_VALUE = re.compile(f"{KEY.pattern}|{NUMBER.pattern}", re.ASCII)
_ONE_TYPO = re.compile(r"[01]+\S[01]*|\S[01]{2,}")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are damaged cells and not comments.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_TOTAL = re.compile("(total|sum):*", re.I)
_ROOM_FOR_TITLES = 1000

Row = tuple[int, list[str]]


class Kind(Enum):
    """What a name says of its column. The first pattern that fits decides."""

    SHARE = "(?!err|noise).*(prob(?!lem)|percent|pct|%|fraction|share|quasi).*"
    OUTCOME = r"bit(?!_?\d+$)\w*|binary|outcomes?|states?|keys?|results?|memory"
    COUNT = r"counts?(_?\d+)?"
    MAYBE_COUNT = r"shots|freq\w*|hits|occurrences|n|values?"
    BIT = r"(q|c|b|bit|clbit|qubit)?[_\[]?[0-9]{1,4}\]?"
    INDEX = "|index"
    ROW = r"idx|id|row|#|n[or]\.?|shot_?(id|index|no|num|number)?|trial|rank|unnamed:0"
    SET = "set|circuit|pub|experiment"
    # What may differ between experiments, but may as well be the same on every row.
    SETTING = (
        f"({SET}|table|run|job|batch|sweep|backend|device|basis|seed|depth|step|angle|theta|phi"
        "|beta|gamma|θ|φ|param(eter)?)(_?(id|name|index|no|num|number))?([(].*)?"
    )
    REMARK = "(note|remark|comment)s?"
    # What people note about an outcome, and not about the experiment.
    PROPERTY = (
        "(.*_)?(energy|eigenvalue|cost|(max)?cut|objective|score|ideal|expected|theor(y|etical)|hex"
        "|exact|std(ev)?|(std)?err(or)?|uncertainty|mitigated|sigma|parity|hamming.*|hw|ones|weight"
        "|valid|feasible|correct(ed)?|solution|dec(imal)?|int(eger)?)"
        "(_?(value|size|bar|counts?))?|is_.*"
    )
    OTHER = "(?s:.*)"


class Form(IntEnum):
    """How much a column looks like outcomes."""

    IMPOSSIBLE = 0
    DECIMAL = 1
    LOST_ZEROS = 2
    EXACT = 3


NUMBERS = (Kind.COUNT, Kind.MAYBE_COUNT, Kind.SHARE)
LABELS = (Kind.SET, Kind.SETTING)
_KINDS = re.compile("|".join(f"(?P<{kind.name}>{kind.value})" for kind in Kind), re.IGNORECASE)


@functools.lru_cache
def kind_of(name: str) -> Kind:
    match = _KINDS.fullmatch(name.replace(" ", ""))
    return Kind[match.lastgroup] if match and match.lastgroup else Kind.OTHER


@dataclass(frozen=True, eq=False)
class Column:
    """``number`` is its place in the file, from 1. Its name is empty if it has none."""

    number: int
    name: str
    cells: Sequence[str]

    @property
    def kind(self) -> Kind:
        return kind_of(self.name)

    def has_repeats(self) -> bool:
        return len(set(self.cells)) < len(self.cells)

    def is_grouped(self) -> bool:
        return len(list(itertools.groupby(self.cells))) == len(set(self.cells))

    def determines(self, other: "Column") -> bool:
        return len(set(zip(self.cells, other.cells, strict=True))) == len(set(self.cells))

    def filled_down(self) -> "Column":
        """Spreadsheets save merged cells with the value on their first row only."""
        above = ""
        return replace(self, cells=[above := cell or above for cell in self.cells])

    def counts_up(self) -> bool:
        start = int(self.cells[0] == "1")
        return all(cell == str(number) for number, cell in enumerate(self.cells, start))

    def numbers(self) -> list[float]:
        return [n if type(n := read_number(c, grouped=True)) is float else 0 for c in self.cells]

    def is_total(self) -> bool:
        """Whether a column "shots" may be the total, said again on every row."""
        is_repeated = len(set(self.cells)) == 1 < len(self.cells)
        return self.name.lower() in ("shots", "n") and is_repeated and self.cells[0].isdecimal()

    def may_be_counts(self) -> bool:
        """Numbers, none of which starts like the bitstring 001."""
        return all(NUMBER.fullmatch(cell) and not re.match(r"0[\d ]", cell) for cell in self.cells)

    def form(self, num_bits: int | None = None) -> Form:
        keys = {cell.removesuffix(".0") for cell in self.cells}
        if not all(map(PLAIN_INTEGER.fullmatch, keys)):
            are_shots = (all(keys) and all_binary(keys)) or all(map(is_text_shot, keys))
            return Form.EXACT if are_shots else Form.IMPOSSIBLE
        widths = set(map(len, keys))
        if all_binary(keys) and max(widths) <= (num_bits or max(widths)):
            return Form.EXACT if widths == {num_bits or max(widths)} else Form.LOST_ZEROS
        fits = num_bits is None or (max(widths) <= num_bits and max(map(int, keys)) < 2**num_bits)
        return Form.DECIMAL if fits else Form.IMPOSSIBLE


@dataclass(frozen=True)
class Table:
    """Columns of equal length. A table in JSON has no delimiter, and row numbers for ``lines``."""

    columns: list[Column]
    lines: Sequence[int]
    delimiter: str = ""
    # The lines that start a block of rows, and whether a comment stands above each.
    breaks: Mapping[int, bool] = field(default_factory=dict)

    def of_kind(self, *kinds: Kind) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds]

    def without(self, columns: Sequence[Column]) -> "Table":
        return replace(self, columns=[each for each in self.columns if each not in columns])

    def with_rows(self, rows: Sequence[int]) -> "Table":
        columns = [replace(each, cells=[each.cells[row] for row in rows]) for each in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def column(self, name: str) -> Column:
        """The column that the user means, by number or by name."""
        found = [each for each in self.columns if str(each.number) == name]
        found = found or [each for each in self.columns if each.name == name]
        return found[0] if len(found) == 1 else self.refuse(f"It has no single column {name!r}")

    def refuse(self, finding: str) -> NoReturn:
        shown = listed(reprlib.repr(each.name or each.cells[0]) for each in self.columns)
        raise ValueError(
            f"{finding}. Its columns start with {shown}. With columns=, give the name or number "
            "(from 1) of the outcomes' column, and of the counts' if there is one."
        )


def are_outcomes(names: Sequence[str]) -> bool:
    """Whether the names are distinct bitstrings of one width, as in ``DataFrame(counts)``."""
    is_alike = len(set(map(len, names))) == 1 and len(set(names)) == len(names)
    return is_alike and len(names[0]) > 1 and all_binary(names)


def are_row_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2..., in any order."""
    return set(cells) == set(map(str, range(len(cells))))


def read_table(text: str, num_bits: int | None) -> Table:
    """Find the rows of data, and the header above them. Titles, totals and comments are passed."""
    start = text[:100_000].translate(_AS_ASCII)
    # The delimiters that it lacks all split it alike, so the first stands for them.
    tried = (each for each in _DELIMITERS if each in start or each == _DELIMITERS[0])
    delimiter = max(tried, key=lambda each: _rows_of_data(start, each))
    check_limit(max(map(text.count, "\r\n")) - _ROOM_FOR_TITLES, "rows")
    check_limit(text.count(delimiter), "cells")
    rows = _split(text, delimiter)
    comments = {line for line, cells in rows if "#" in cells[0] and _COMMENT.match(cells[0])}
    header, rows = _header_and_rest(rows, delimiter)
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
            excess = f"Line {line}, {reprlib.repr(delimiter.join(cells))}, has more values than"
            raise ValueError(f"{excess} the table has columns. Line {rows[0][0]} is its first row.")
    by_column = itertools.zip_longest(header, *(cells for _, cells in rows), fillvalue="")
    columns = [Column(i, c[0], c[1:]) for i, c in enumerate(by_column, 1) if any(c)]
    if tables[0] != tables[-1]:
        columns.append(Column(width + 1, "table", list(map(str, tables))))
    lines = [line for line, _ in rows]
    after_gaps = (line for above, line in itertools.pairwise([0, *lines]) if line > above + 1)
    return Table(columns, lines, delimiter, {line: line - 1 in comments for line in after_gaps})


def _split(text: str, delimiter: str) -> list[Row]:
    """Each filled row's line and cells, up to its last, without the marks that keep them text."""
    lines = io.StringIO(unicodedata.normalize("NFC", text).translate(_AS_ASCII), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip().lstrip("=").strip("'\"") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((reader.line_num, cells))
    return rows


def _rows_of_data(text: str, delimiter: str) -> tuple[int, int, int]:
    rows = [list(filter(None, cells)) for _, cells in _split(text, delimiter)]
    labelled = sum(len(row) > 1 and any(map(KEY.fullmatch, row)) for row in rows)
    # A title with a number in it must not decide for a file of one column.
    data = sum(map(_is_data, rows))
    shots = sum(bool(KEY.fullmatch(row[0])) for row in rows if not row[1:])
    return data, labelled if 2 * labelled >= len(rows) > 2 * data else 0, shots


def _is_data(values: list[str]) -> bool:
    return sum(bool(_VALUE.fullmatch(each)) for each in values) >= max(2, len(values) - 1)


def _header_and_rest(rows: list[Row], delimiter: str) -> tuple[list[str], list[Row]]:
    """The header is the last line above the data, unless that is a row of units."""
    header: list[str] = []
    for place, (line, cells) in enumerate(rows):
        values = list(filter(None, cells))
        above, here = (_known_names(row, *LABELS) for row in (header, cells))
        if _COMMENT.match(values[0]):
            bare = [cell.lstrip("# ") or cell for cell in cells]
            header = header or (bare if values[1:] and _known_names(bare) else [])
        elif _starts_the_data(values, len(cells) == len(header) and _known_names(header) > 0):
            return [] if _is_title(header, cells, delimiter) else header, rows[place:]
        # Between spaces, the words of a title may pass for the names of columns.
        elif above <= max(here, 1, len(header) / 2) or not _known_names(header) or delimiter == " ":
            header = cells
        elif above > _known_names(header) and header[2:]:
            raise ValueError(f"Line {line} is no header and no data. Delete it if it holds units.")
    return header, []


def _is_title(words: list[str], row: list[str], delimiter: str) -> bool:
    """A line that is not as wide as the table is a title, unless its names say otherwise."""
    if len(words) == len(row) or 1 < len(words) < len(row):
        # Before a space, "#" starts a comment, unless row numbers stand below it.
        return delimiter == " " and words[0] == "#" and row[0] not in ("0", "1")
    if delimiter == " ":
        return _known_names(words[: len(row)], *LABELS) < len(words[: len(row)])
    return not any(kind_of(word) == Kind.OUTCOME and " " not in word for word in words)


def _starts_the_data(values: list[str], fills_header: bool) -> bool:
    """What starts like data is data, so that a damaged first row is not taken for a title."""
    first, *others = values
    if _is_data(values) or KEY.fullmatch(first) or _ONE_TYPO.fullmatch(first):
        return True
    is_row = fills_header or (len(others) == 1 and first[0].isdigit())
    return is_row and any(map(_VALUE.fullmatch, others))


def _known_names(cells: list[str], *others: Kind) -> int:
    return sum(kind_of(cell) in (Kind.OUTCOME, *NUMBERS, *others) for cell in cells)


def _data_rows(rows: list[Row], header: list[str]) -> tuple[list[Row], list[int]]:
    """The rows of data, and the table of each: a header, a total or "# run 2" ends a table."""
    data: list[Row] = []
    tables: list[int] = []
    header, kinds, has_ended = list(map(str.lower, header)), list(map(kind_of, header)), False
    has_labels = Kind.OUTCOME in kinds and kinds[0] in LABELS
    for row in rows:
        first = next(filter(None, cells := row[1]))
        # A set may well be called "sum" or "#1".
        is_label = has_labels and len(cells) == len(header) and all(cells) and " " not in first
        if list(map(str.lower, cells)) == header or (_TOTAL.fullmatch(first) and not is_label):
            has_ended = True
        elif _COMMENT.match(first) and not (is_label and first[1:].isdigit()):
            words = re.findall(r"[^\W\d]+", " ".join(cells).lower())
            has_ended |= bool(words) and (words == header or kind_of(words[0]) in LABELS)
        else:
            tables.append(tables[-1] + has_ended if tables else 0)
            data.append(row)
            has_ended = False
    if not data:
        raise ValueError("The counts are empty, or it is not text that holds JSON or a table.")
    return data, tables


def _aligned(header: list[str], rows: list[Row]) -> list[str]:
    """Between spaces a column cannot have an empty name, as the index that pandas prints has."""
    line, first = rows[0]
    is_numbered = rows[2:] and are_row_numbers([cells[0] for _, cells in rows])
    is_counts = len(header) == 1 and kind_of(header[0]) in NUMBERS and NUMBER.fullmatch(first[-1])
    if len(first) == len(header) + 1 and (is_numbered or is_counts):
        return ["", *header]
    if first[2:] and _VALUE.fullmatch(first[-1]):
        raise ValueError(f"Line {line} has more values than the header. Part them with commas.")
    return header


def _are_spaced_shots(header: list[str], rows: list[Row], num_bits: int | None) -> bool:
    """Whether spaces part the registers of one shot, as in ``get_memory``, and not columns."""
    widths, *others = {tuple(len(cell) for cell in cells if cell) for _, cells in rows}
    are_columns = others or max(widths) == 1 or any(kind_of(name) in NUMBERS for name in header)
    if are_columns or not all(all_binary(cells) for _, cells in rows):
        return False
    if num_bits is None:
        raise ValueError("Its spaces may part registers or columns. Give the width with num_bits=.")
    return sum(widths) == num_bits


def _is_made_by_pandas(rows: list[Row]) -> bool:
    """Whether the first row is column labels that look like data: 0, 1, 2..., or outcomes."""
    (line, cells), below = rows[0], [cells for _, cells in rows[1:]]
    labels = [cell.removesuffix(".0") for cell in cells if cell]
    # One bitstring or two may be an outcome and its count, unless they stand above an index.
    is_sure = len(labels) > 2 or (not cells[0] and bool(below[0][0]))
    is_named = kind_of(labels[-1]) in NUMBERS
    if any(label != str(i) for i, label in enumerate(labels[:-1] if is_named else labels)):
        return is_sure and are_outcomes(labels)
    keys = {next(filter(None, row)) for row in below}
    # Beside outcomes written as text, this row cannot be data.
    if is_sure or is_named or not all(map(PLAIN_INTEGER.fullmatch, keys)):
        return True
    if len(labels) == 2 and keys == {"1"} and len(below) == 1:
        return False
    raise ValueError(
        f"Line {line}, {','.join(labels)!r}, may be data or the labels that pandas gives columns. "
        "Name the columns in a first line, such as 'bitstring,count', or 'bitstring' for shots."
    )
