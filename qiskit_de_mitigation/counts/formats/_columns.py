"""Which column of a table is what. A table is read only if it has one sensible reading."""

import re
import reprlib
from dataclasses import replace
from enum import IntEnum

from ..._checks import warn
from .._parse import SavedCounts
from ._cells import KEY, NUMBER, PLAIN_INTEGER, Unit, all_binary, from_pairs, from_shots
from ._found import Options
from ._table import NUMBERS, Column, Kind, Table, are_row_numbers


class _Form(IntEnum):
    """How much a column looks like outcomes."""

    IMPOSSIBLE = 0
    DECIMAL = 1
    LOST_ZEROS = 2
    EXACT = 3


def read_columns(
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
    unit: Unit = "count" if re.match("count|shots|hits|occ", count.name, re.I) else None
    if count.kind == Kind.SHARE:
        unit = "share"
        # Beside equal probabilities, an equal "shots" may as well be each outcome's own count.
        if len(set(count.cells)) > 1 and (total := next(filter(_is_total, table.columns), None)):
            options = replace(options, noted_shots=int(total.cells[0]))
    return from_pairs(list(zip(keys, count.cells, strict=True)), options, unit, table.delimiter)


def with_bits_joined(table: Table, options: Options) -> Table:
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
    if len(numbered) == len(bits) and are_row_numbers(list(numbered)):
        bits = [numbered[str(bit)] for bit in range(len(bits))]
    elif not bit0 and (bits[0].name or not has_header):
        raise ValueError("Its columns are not named bit 0, 1, 2... Say where bit 0 is with bit0=.")
    keys = [f"({','.join(row)})" for row in zip(*(column.cells for column in bits), strict=True)]
    others = table.without(bits).columns
    return replace(table, columns=[*others, Column(bits[0].number, "outcome", keys)])


def _is_total(column: Column) -> bool:
    """Beside probabilities, "shots" may be the total, said again on every row."""
    is_one_number = len(set(column.cells)) == 1 and re.fullmatch("[0-9]{1,16}", column.cells[0])
    return column.name.lower() in ("shots", "n") and bool(is_one_number)


def find_roles(table: Table, num_bits: int | None) -> tuple[Column, Column | None]:
    """The column of outcomes, and that of their counts, or None if each row is a shot."""
    outcomes, shares = table.of_kind(Kind.OUTCOME), table.of_kind(Kind.SHARE)
    totals = list(filter(_is_total, table.columns)) if shares and table.lines[1:] else []
    counts = table.of_kind(Kind.COUNT) or table.without(totals).of_kind(Kind.MAYBE_COUNT) or shares
    free = [each for each in table.columns if each in counts or each not in shares + totals]
    first = table.columns[0] if any(each.name for each in free) else None
    for column in (c for c in table.of_kind(Kind.ROW, Kind.INDEX) if c.name or c is first):
        # An index, or an "id" beside counts, may be all that holds the outcomes.
        form = _form(column, None)
        is_numbers = are_row_numbers(column.cells) or column.counts_up() or not form
        is_id = column.kind == Kind.ROW and not counts and (is_numbers or form != _Form.EXACT)
        is_third = free[2:] and (is_numbers or free[1].name == "index" != column.name)
        if outcomes or is_id or is_third:
            free.remove(column)
    if len(outcomes) == 1:
        free = [column for column in free if column not in outcomes]
        if outcomes[0].has_repeats() and not counts:
            # Outcomes that repeat are shots, and remarks or row numbers may stand beside them.
            if any(any(map(NUMBER.fullmatch, c.cells)) and not c.counts_up() for c in free):
                table.refuse("An outcome appears twice, beside numbers that may name experiments")
            return outcomes[0], None
        return outcomes[0], _only_counts(table, *(counts or free)) if counts or free else None
    if len(free) == 2:
        return _two_columns(table, free[0], free[1], counts, num_bits)
    if len(free) == 1 and not counts and _form(free[0], None) != _Form.DECIMAL:
        return free[0], None
    table.refuse("No single column is named as the outcomes")


def _only_counts(table: Table, count: Column, *rivals: Column) -> Column:
    if rivals:
        table.refuse("Several columns may hold the counts")
    is_numbering = count.kind != Kind.COUNT and count.counts_up() and table.lines[1:]
    is_bits = count.kind not in NUMBERS and not _may_be_counts(count) and _form(count, None)
    if is_numbering or is_bits or count.kind == Kind.SETTING:
        table.refuse(f"Column {count.number} may hold counts, or outcomes, sets or row numbers")
    return count


def _two_columns(
    table: Table, left: Column, right: Column, counts: list[Column], num_bits: int | None
) -> tuple[Column, Column | None]:
    """Try the three readings of two columns, of which neither is named as the outcomes."""
    first, second = _form(left, num_bits), _form(right, num_bits)
    if len(counts) == 1:
        # Beside row numbers, a column named "shots" or "values" may hold the shots themselves.
        if counts == [left]:
            return right, left
        if right.kind == Kind.COUNT or second < _Form.LOST_ZEROS or first == _Form.EXACT:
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
        decimals = [key for key in keys if key.replace(" ", "").isdigit()]
        fits = all(map(KEY.fullmatch, keys)) and all_binary(decimals)
        return _Form.EXACT if fits else _Form.IMPOSSIBLE
    widths = set(map(len, keys))
    if all_binary(keys) and max(widths) <= (num_bits or max(widths)):
        return _Form.EXACT if widths == {num_bits or max(widths)} else _Form.LOST_ZEROS
    fits = num_bits is None or (max(widths) <= num_bits and max(map(int, keys)) < 2**num_bits)
    return _Form.DECIMAL if fits else _Form.IMPOSSIBLE


def _may_be_counts(column: Column) -> bool:
    """Numbers, none of which starts like the bitstring 001."""
    return all(NUMBER.fullmatch(cell) and not re.match(r"0[\d ]", cell) for cell in column.cells)
