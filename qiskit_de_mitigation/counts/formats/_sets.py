"""Split a table into its sets of counts, and find which column is what."""

import re
import reprlib
from collections import defaultdict
from dataclasses import replace
from enum import IntEnum
from functools import partial
from itertools import groupby
from unicodedata import normalize

from ..._checks import warn
from .._parse import SavedCounts
from ._cells import KEY, NUMBER, PLAIN_INTEGER, all_binary, from_pairs, from_shots, is_text_shot
from ._found import Found, Options, Path, check_limit
from ._table import NUMBERS, Column, Kind, Table, are_outcomes, are_row_numbers


class _Form(IntEnum):
    """How much a column looks like outcomes."""

    IMPOSSIBLE = 0
    DECIMAL = 1
    LOST_ZEROS = 2
    EXACT = 3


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
        # Bell and bell may be a slip, but xX and Xx are two bases. Pooling cannot be undone.
        spellings = set(label.cells)
        if len({normalize("NFKD", each).casefold() for each in spellings}) < len(spellings):
            warn(f"Names in column {label.name!r} differ only in case or form, but stay apart.")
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
        table = _with_bits_joined(table, options)
        outcome, count = _find_roles(table, options.num_bits)
    for column in map(_filled_down, table.without([outcome, count or outcome]).columns):
        if _may_part_rows(column, outcome, count):
            doubt = f"Its column {column.name or column.number!r} may tell experiments apart"
            if not options.columns and (column.has_repeats() or column.kind == Kind.SETTING):
                table.refuse(f"{doubt}. If so, name it 'set'; if not, choose the columns to read")
            warn(f"{doubt}, but its rows are pooled. To part them, name it 'set'.")
    return _read_columns(table, outcome, count, options)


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
    in_blocks = len(list(groupby(cells))) == distinct
    return is_before or in_blocks or not is_of_outcome


def _determines(cause: Column, effect: Column) -> bool:
    return len(set(zip(cause.cells, effect.cells, strict=True))) == len(set(cause.cells))


def _read_columns(
    table: Table, outcome: Column, count: Column | None, options: Options
) -> SavedCounts:
    """Read a column of outcomes with their counts, or else with a shot on each row."""
    for row, key in enumerate(outcome.cells):
        if not KEY.fullmatch(key) or (count and not NUMBER.fullmatch(count.cells[row])):
            shown = (table.delimiter or ",").join(each.cells[row] for each in table.columns)
            raise ValueError(
                f"{'Line' if table.delimiter else 'Row'} {table.lines[row]}, "
                f"{reprlib.repr(shown)}, is not an outcome{' and its count' if count else ''}."
            )
    keys = [key.removesuffix(".0") for key in outcome.cells]
    if count is None:
        return from_shots(keys, options, table.delimiter)
    # Beside equal probabilities, an equal "shots" may as well be each outcome's own count.
    if len(set(count.cells)) > 1 and (total := next(filter(_is_total, table.columns), None)):
        options = replace(options, noted_shots=int(total.cells[0]))
    is_count = re.match("count|shots|hits|occ", count.name, re.I)
    unit = "share" if count.kind == Kind.SHARE else "count" if is_count else None
    return from_pairs(list(zip(keys, count.cells, strict=True)), options, unit, table.delimiter)


def _with_bits_joined(table: Table, options: Options) -> Table:
    """Make one column of outcomes from a column for each bit."""
    bits, bit0 = table.of_kind(Kind.BIT), options.bit0
    has_header = any(column.name for column in table.columns)
    if len(bits) < 2:
        # pandas spreads tuple keys over columns with no names.
        bits = [column for column in table.columns if not column.name]
    are_bits = len(bits) > 1 and all(set(column.cells) <= {"0", "1"} for column in bits)
    if not are_bits or table.of_kind(Kind.OUTCOME) or not (has_header or table.lines[2:]):
        return table
    numbered = {re.sub(r"\D", "", column.name).lstrip("0") or "0": column for column in bits}
    if len(numbered) == len(bits) and are_row_numbers(list(numbered)) and bit0 != "right":
        bits = [numbered[str(bit)] for bit in range(len(bits))]
    elif not bit0 and (bits[0].name or not has_header):
        raise ValueError("Its columns are not named bit 0, 1, 2... Say where bit 0 is with bit0=.")
    keys = [f"({','.join(row)})" for row in zip(*(column.cells for column in bits), strict=True)]
    others = table.without(bits).columns
    return replace(table, columns=[*others, Column(bits[0].number, "outcome", keys)])


def _is_total(column: Column) -> bool:
    """Whether a column "shots" may be the total, said again on every row."""
    is_repeated = len(set(column.cells)) == 1 < len(column.cells)
    return column.name.lower() in ("shots", "n") and is_repeated and column.cells[0].isdecimal()


def _find_roles(table: Table, num_bits: int | None) -> tuple[Column, Column | None]:
    """The column of outcomes, and that of their counts, or None if each row is a shot."""
    outcomes, shares = table.of_kind(Kind.OUTCOME), table.of_kind(Kind.SHARE)
    totals = list(filter(_is_total, table.columns)) if shares else []
    counts = table.of_kind(Kind.COUNT) or table.without(totals).of_kind(Kind.MAYBE_COUNT) or shares
    free = [each for each in table.columns if each in counts or each not in shares + totals]
    first = table.columns[0] if any(each.name for each in free) else None
    for column in (c for c in table.of_kind(Kind.ROW, Kind.INDEX) if c.name or c is first):
        # An index, or an "id" beside counts, may be all that holds the outcomes.
        form = _form(column, None)
        is_numbers = are_row_numbers(column.cells) or column.counts_up() or not form
        is_id = column.kind == Kind.ROW and not counts and form != _Form.EXACT
        if outcomes or is_id or (free[2:] and is_numbers):
            free.remove(column)
    if len(outcomes) == 1:
        return outcomes[0], _counts_beside(table, outcomes[0], counts, free)
    if len(free) == 2:
        return _two_columns(table, free[0], free[1], counts, num_bits)
    if len(free) == 1 and not counts and _form(free[0], None) != _Form.DECIMAL:
        return free[0], None
    table.refuse("No single column is named as the outcomes")


def _counts_beside(
    table: Table, outcome: Column, named: list[Column], free: list[Column]
) -> Column | None:
    others = [each for each in free if each is not outcome and each not in named]
    if not named and (outcome.has_repeats() or not others):
        # Outcomes that repeat are shots, and remarks or row numbers may stand beside them.
        if any(any(map(NUMBER.fullmatch, c.cells)) and not c.counts_up() for c in others):
            table.refuse("An outcome appears twice, beside numbers that may name experiments")
        return None
    count, *rivals = named or others
    unknown = (each for each in others if each.kind == Kind.OTHER and "".join(each.cells).isdigit())
    if rivals or (_is_total(count) and any(unknown)):
        table.refuse("Several columns may hold the counts")
    is_numbering = count.kind != Kind.COUNT and count.counts_up() and table.lines[1:]
    is_bits = not named and not _may_be_counts(count) and _form(count, None)
    if is_numbering or is_bits or count.kind == Kind.SETTING:
        table.refuse(f"Column {count.number} may hold counts, or outcomes, sets or row numbers")
    return count


def _two_columns(
    table: Table, left: Column, right: Column, counts: list[Column], num_bits: int | None
) -> tuple[Column, Column | None]:
    """Try the three readings of two columns, of which neither is named as the outcomes."""
    first, second = _form(left, num_bits), _form(right, num_bits)
    if counts == [left] and (left.kind == Kind.COUNT or _may_be_counts(left)):
        return right, left
    # Beside row numbers, a column named "shots" or "values" may hold the shots themselves.
    may_be_shots = right.kind != Kind.COUNT and second >= _Form.LOST_ZEROS and first != _Form.EXACT
    if counts == [right] and not may_be_shots:
        return left, right
    has_index = left.kind == Kind.INDEX and bool(right.name) and left is table.columns[0]
    from_zero, numbered = left.counts_up() and left.cells[0] == "0", left.counts_up() or has_index
    forward = bool(first) and not left.has_repeats() and _may_be_counts(right)
    backward = bool(second) and not right.has_repeats() and _may_be_counts(left)
    backward &= not (has_index or from_zero)
    by_shot = numbered and second >= (_Form.DECIMAL if has_index else _Form.LOST_ZEROS)
    # Outcomes usually come first, so they stay there if that column looks more like them.
    usual = forward and first > second
    if forward and first == second == _Form.DECIMAL and (backward or by_shot) and not from_zero:
        warn("Both columns are decimal numbers. The first is read as the outcomes: see columns=.")
        usual = True
    readings = {
        "outcomes, then counts": forward,
        "counts, then outcomes": backward and not usual,
        "row numbers, then an outcome for each shot": by_shot and (from_zero or not usual),
    }
    if sum(readings.values()) > 1:
        table.refuse(f"It may hold {'; or '.join(name for name in readings if readings[name])}")
    if not forward and (by_shot or (numbered and not _may_be_counts(right))):
        return right, None
    if not forward and backward:
        return right, left
    if not _may_be_counts(right) and all(map(KEY.fullmatch, right.cells)):
        table.refuse(f"Column {right.number} holds bitstrings, but they repeat or do not fit")
    return left, right


def _form(column: Column, num_bits: int | None) -> _Form:
    keys = {cell.removesuffix(".0") for cell in column.cells}
    if not all(map(PLAIN_INTEGER.fullmatch, keys)):
        return _Form.EXACT if all(map(is_text_shot, keys)) else _Form.IMPOSSIBLE
    widths = set(map(len, keys))
    if all_binary(keys) and max(widths) <= (num_bits or max(widths)):
        return _Form.EXACT if widths == {num_bits or max(widths)} else _Form.LOST_ZEROS
    fits = num_bits is None or (max(widths) <= num_bits and max(map(int, keys)) < 2**num_bits)
    return _Form.DECIMAL if fits else _Form.IMPOSSIBLE


def _may_be_counts(column: Column) -> bool:
    """Numbers, none of which starts like the bitstring 001."""
    return all(NUMBER.fullmatch(cell) and not re.match(r"0[\d ]", cell) for cell in column.cells)
