"""A table of text, and what the names of its columns can mean."""

import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NoReturn

from ..._checks import listed
from ._cells import all_binary


class Kind(Enum):
    """What a name says of its column. The first pattern that fits decides."""

    SHARE = "(?!err|noise).*(prob(?!lem)|percent|pct|%|fraction|share|quasi).*"
    OUTCOME = r"bit(?!_?\d+$)\w*|binary|outcomes?|states?|keys?|results?|memory"
    COUNT = "counts?"
    MAYBE_COUNT = r"shots|freq\w*|hits|occurrences|n|values?"
    BIT = r"(q|c|b|bit|clbit|qubit)?[_\[]?[0-9]{1,4}\]?"
    INDEX = "|index"
    ROW = r"idx|id|row|#|no\.?|shot_?(id|index|no|num|number)?|trial|rank|unnamed:0"
    SET = "set|circuit|pub|experiment"
    # What may differ between experiments, but may as well be the same on every row.
    SETTING = (
        f"({SET}|table|run|job|batch|sweep|backend|device|basis|seed|depth|step|angle|theta|phi"
        "|beta|gamma|θ|φ|param(eter)?)(_?(id|name|index|no))?"
    )
    REMARK = "(note|remark|comment)s?"
    # What people note about an outcome, and not about the experiment.
    PROPERTY = (
        "(.*_)?(energy|cost|(max)?cut|objective|score|ideal|expected|theor(y|etical)|exact|std(ev)?"
        "|(std)?err(or)?|mitigated|sigma|parity|(hamming)?weight|valid|feasible|correct(ed)?"
        "|solution|dec(imal)?|hex|int(eger)?)(_?(value|size|bar|counts?))?|is_.*"
    )
    OTHER = "(?s:.*)"


NUMBERS = (Kind.COUNT, Kind.MAYBE_COUNT, Kind.SHARE)
LABELS = (Kind.SET, Kind.SETTING)
_KINDS = re.compile("|".join(f"(?P<{kind.name}>{kind.value})" for kind in Kind), re.IGNORECASE)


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

    def counts_up(self) -> bool:
        start = int(self.cells[0] == "1")
        return all(cell == str(number) for number, cell in enumerate(self.cells, start))


@dataclass(frozen=True)
class Table:
    """Columns of equal length. A table in JSON has no delimiter, and row numbers for ``lines``."""

    columns: list[Column]
    lines: Sequence[int]
    delimiter: str = ""

    def of_kind(self, *kinds: Kind) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds]

    def without(self, columns: Sequence[Column]) -> "Table":
        return replace(self, columns=[each for each in self.columns if each not in columns])

    def with_rows(self, rows: Sequence[int]) -> "Table":
        columns = [replace(each, cells=[each.cells[row] for row in rows]) for each in self.columns]
        return Table(columns, [self.lines[row] for row in rows], self.delimiter)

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
