"""Split a table into its sets of counts, and never pool the rows of several experiments."""

import itertools
from collections import defaultdict
from dataclasses import replace
from functools import partial

from ..._checks import warn
from .._parse import SavedCounts
from ._cells import from_pairs
from ._columns import find_roles, read_columns, with_bits_joined
from ._found import Found, Options, Path, check_limit
from ._table import NUMBERS, Column, Kind, Table, are_outcomes


def sets_of(table: Table, options: Options) -> list[Found]:
    """The sets of counts in a table: one, unless a column or each row names its own."""
    first = int(table.columns[0].kind == Kind.INDEX)
    if not options.columns and are_outcomes([each.name for each in table.columns[first:]]):
        check_limit(len(table.lines), "sets of counts")
        names = table.columns[0].cells if first else map(str, range(len(table.lines)))
        rows = (
            [(each.name, each.cells[row]) for each in table.columns[first:] if each.cells[row]]
            for row in range(len(table.lines))
        )
        return [
            Found((name,), partial(from_pairs, row, options, None, table.delimiter), ("bit0",))
            for name, row in zip(names, rows, strict=True)
        ]
    labels = _labels(table, options)
    rest, groups = table.without(labels), defaultdict(list)
    for row, name in enumerate(_set_names(labels, len(table.lines))):
        groups[name].append(row)
    check_limit(len(groups), "sets of counts")
    return [
        Found(name, partial(_read_set, rest.with_rows(rows), options), ("columns", "bit0"))
        for name, rows in groups.items()
    ]


def _labels(table: Table, options: Options) -> list[Column]:
    """The columns that may name each row's set, if the others are enough to hold it."""
    chosen = list(map(table.column, options.columns))
    # A setting that differs on every row may be the rows' numbers.
    settings = [each for each in table.of_kind(Kind.SETTING) if _filled_down(each).has_repeats()]
    labels = [each for each in table.of_kind(Kind.SET) + settings if each not in chosen]
    others = table.without(labels + table.of_kind(*NUMBERS)).columns
    is_index = [each.kind for each in others] == [Kind.INDEX] and others[0].counts_up()
    if labels and is_index and not chosen:
        table.refuse("Its first column may hold outcomes or row numbers")
    return labels if others else []


def _set_names(labels: list[Column], num_rows: int) -> list[Path]:
    """Each row's set. A setting is part of the name only if it tells sets apart."""
    names: list[Path] = [()] * num_rows
    for label in map(_filled_down, labels):
        if not label.cells[0] and label.cells[-1]:
            raise ValueError(f"Its column {label.name!r} is empty on the first row. Fill it in.")
        finer = [(*name, cell) for name, cell in zip(names, label.cells, strict=True)]
        if label.kind == Kind.SET or len(set(finer)) > len(set(names)):
            names = finer
    return names


def _filled_down(column: Column) -> Column:
    """Spreadsheets save merged cells with the value on their first row only."""
    above = ""
    return replace(column, cells=[above := cell or above for cell in column.cells])


def _read_set(table: Table, options: Options) -> SavedCounts:
    if options.columns:
        outcome, *rest = map(table.column, options.columns)
        count = rest[0] if rest else None
    else:
        table = with_bits_joined(table, options)
        outcome, count = find_roles(table, options.num_bits)
    for column in map(_filled_down, table.without([outcome, count or outcome]).columns):
        if _may_part_rows(column, outcome, count):
            doubt = f"Its column {column.name or column.number!r} may tell experiments apart"
            if not options.columns and (column.has_repeats() or column.kind == Kind.SETTING):
                table.refuse(f"{doubt}. If so, name it 'set'; if not, choose the columns to read")
            warn(f"{doubt}, but its rows are pooled. To part them, name it 'set'.")
    return read_columns(table, outcome, count, options)


def _may_part_rows(column: Column, outcome: Column, count: Column | None) -> bool:
    """Whether a further column is laid out as experiments' labels are, and not as notes are.

    Labels stand before the outcomes, or come in blocks, or differ where the outcome is the same.
    """
    cells, is_before = column.cells, column.number < outcome.number
    distinct = len(set(cells))
    if distinct == 1 or not cells[0] or column.kind == Kind.REMARK:
        return False
    is_of_outcome = _determines(outcome, column)
    if column.kind in (Kind.PROPERTY, Kind.SHARE):
        return not is_of_outcome
    if count and column.kind in NUMBERS and _determines(column, count):
        return False
    if distinct == len(cells):
        # Row numbers differ on every row, as do the times of shots.
        is_index = column.kind in (Kind.INDEX, Kind.ROW) or column.counts_up()
        return bool(count) and (column.kind == Kind.SETTING or (is_before and not is_index))
    in_blocks = len(list(itertools.groupby(cells))) == distinct
    return is_before or in_blocks or not is_of_outcome


def _determines(cause: Column, effect: Column) -> bool:
    return len(set(zip(cause.cells, effect.cells, strict=True))) == len(set(cause.cells))
