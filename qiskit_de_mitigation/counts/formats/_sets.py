"""Split a table into its sets of counts, and find which column is what."""

import re
import reprlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from ..._checks import warn
from .._parse import SavedCounts
from ._cells import KEY, NUMBER, ROUNDING, from_pairs, from_shots
from ._found import Found, Options, Path, check_limit
from ._table import NUMBERS, Column, Form, Kind, Table, are_outcomes, are_row_numbers

_BIT_0_FIRST = re.compile(r"(?<!\d)[qc]_?0[\W_]*([qc]_?1|first|left)", re.IGNORECASE)
_PARITY = ("even", "odd")
# Smaller totals are often equal by chance.
_FEWEST_SHOTS = 100
# Rows in no order take so many steps upwards by chance at most once in 16 times.
_FEWEST_STEPS = 4
# A doubt with its remedy, and whether it is strong enough to refuse the table.
Sign = tuple[str, bool]


def sets_of(table: Table, options: Options) -> list[Found]:
    """The sets of counts in a table: one, unless a column or each row names its own."""
    index = table.columns[:1] if table.columns[0].kind == Kind.INDEX else []
    wide = table.without(index).columns
    if not options.columns and are_outcomes([each.name for each in wide]):
        check_limit(len(table.lines), "sets of counts")
        names = index[0].cells if index else list(map(str, range(len(table.lines))))
        rows = ([(c.name, c.cells[row]) for c in wide if c.cells[row]] for row in range(len(names)))
        reads = (partial(from_pairs, row, options, None, table.delimiter) for row in rows)
        return [Found((name,), read, ("bit0",)) for name, read in zip(names, reads, strict=True)]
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
    settings = [each for each in table.of_kind(Kind.SETTING) if each.filled_down().has_repeats()]
    labels = [each for each in table.of_kind(Kind.SET) + settings if each not in chosen]
    others = table.without(labels + table.of_kind(*NUMBERS)).columns
    is_index = all(each.kind in (Kind.INDEX, Kind.ROW) and each.counts_up() for each in others)
    if others and is_index and table.of_kind(Kind.SET) and not chosen:
        table.refuse("Its first column may hold outcomes or row numbers")
    return labels if others and (chosen or not is_index) else []


def _set_names(labels: list[Column], num_rows: int) -> list[Path]:
    """Each row's set. A setting is part of the name only if it tells sets apart."""
    names: list[Path] = [()] * num_rows
    for label in map(Column.filled_down, labels):
        if not label.cells[0] and label.cells[-1]:
            raise ValueError(f"Its column {label.name!r} is empty on the first row. Fill it in.")
        # Bell and bell may be a slip, but xX and Xx are two bases. Pooling cannot be undone.
        if len(set(map(str.casefold, label.cells))) < len(set(label.cells)):
            warn(f"Names in column {label.name!r} differ only in case, but stay apart.")
        finer = [(*name, cell) for name, cell in zip(names, label.cells, strict=True)]
        if label.kind == Kind.SET or len(set(finer)) > len(set(names)):
            names = finer
    return names


def _read_set(table: Table, options: Options) -> SavedCounts:
    """Read a column of outcomes with their counts, or else with a shot on each row."""
    if options.columns:
        outcome, *rest = map(table.column, options.columns)
        count = rest[0] if rest else None
    else:
        table = _with_bits_joined(table, options)
        outcome, count = _find_roles(table, options.num_bits)
        if count and count.kind not in NUMBERS and all(map(KEY.fullmatch, count.cells)):
            are_shots = (outcome.form(), count.form(options.num_bits)) == (Form.DECIMAL, Form.EXACT)
            if (are_shots and count.has_repeats()) or not count.may_be_counts():
                table.refuse(f"Column {count.number} holds bitstrings where counts are expected")
    for row, key in enumerate(outcome.cells):
        if not KEY.fullmatch(key) or (count and not NUMBER.fullmatch(count.cells[row])):
            shown = (table.delimiter or ",").join(each.cells[row] for each in table.columns)
            raise ValueError(
                f"{'Line' if table.delimiter else 'Row'} {table.lines[row]}, "
                f"{reprlib.repr(shown)}, is not an outcome{' and its count' if count else ''}. "
                "Mend it or, if it is the title of another experiment, start it with '# run'."
            )
    signs = *_signs_in_columns(table, outcome, count), *_signs_in_blocks(table, outcome, count)
    for doubt, is_strong in signs:
        if is_strong and not options.columns:
            table.refuse(f"{doubt}; if not, choose the columns to read")
        if is_strong or not options.columns:
            warn(f"{doubt}. For now its rows are read as one experiment, as with columns=.")
    if _BIT_0_FIRST.search(outcome.name) and not options.bit0:
        raise ValueError(f"Its column {outcome.name!r} may start with bit 0. Say so with bit0=.")
    keys = [key.removesuffix(".0") for key in outcome.cells]
    if count is None:
        return from_shots(keys, options, table.delimiter)
    # Beside equal probabilities, an equal "shots" may as well be each outcome's own count.
    if len(set(count.cells)) > 1 and (total := next(filter(Column.is_total, table.columns), None)):
        options = replace(options, noted_shots=int(total.cells[0]))
    is_count = re.match("count|shots|hits|occ", count.name, re.I)
    unit = "share" if count.kind == Kind.SHARE else "count" if is_count else None
    return from_pairs(list(zip(keys, count.cells, strict=True)), options, unit, table.delimiter)


def _signs_in_columns(table: Table, outcome: Column, count: Column | None) -> Iterator[Sign]:
    """Experiments' labels come in runs, or differ for one outcome. Notes on outcomes seldom do."""
    for column in map(Column.filled_down, table.without([outcome, count or outcome]).columns):
        cells, kind, distinct = column.cells, column.kind, len(set(column.cells))
        is_of_outcome, is_index = outcome.determines(column), kind in (Kind.INDEX, Kind.ROW)
        is_note = kind == Kind.REMARK or (kind in (Kind.PROPERTY, Kind.SHARE) and is_of_outcome)
        is_note |= distinct == len(cells) and (is_index or not count)
        if distinct == 1 or not cells[0] or is_note or _restates(column, outcome, count):
            continue
        is_of_count = count and count.determines(column) and column.determines(count)
        in_runs = column.is_grouped() and 3 * distinct <= 2 * len(cells) and not is_of_count
        is_label = kind == Kind.SETTING or (is_index and bool(count or column.name))
        doubt = f"Its column {column.name or column.number!r} may tell experiments apart"
        yield f"{doubt}. If so, name it 'set'", is_label or in_runs or not is_of_outcome


def _restates(column: Column, outcome: Column, count: Column | None) -> bool:
    """Whether it ranks the rows, is the counts' shares, or spells the outcomes or their parity."""
    is_rank = are_row_numbers(column.cells) or are_row_numbers(["0", *column.cells])
    total = sum(counts := count.numbers() if count else [])
    misses = (abs(share * total - n) for share, n in zip(column.numbers(), counts, strict=False))
    spells = all(
        re.findall(r"\d+", cell) == [key.removeprefix("0b")] or cell == _PARITY[key.count("1") % 2]
        for key, cell in zip(outcome.cells, map(str.lower, column.cells), strict=True)
    )
    return column.kind != Kind.SETTING and (is_rank or spells or sum(misses) < ROUNDING * total)


def _signs_in_blocks(table: Table, outcome: Column, count: Column | None) -> Iterator[Sign]:
    """Empty rows and comments mean nothing, unless the blocks that they part look complete."""
    starts = [row for row, line in enumerate(table.lines) if not row or line in table.breaks]
    if len(starts) == 1:
        return
    keys, numbers = outcome.cells, count.numbers() if count else [1.0] * len(table.lines)
    spans = [slice(*ends) for ends in pairwise([*starts, len(keys)])]
    shots, *other_shots = {sum(numbers[span]) for span in spans}
    sizes = [len(set(keys[span])) for span in spans]
    # Shots that seldom repeat share no outcome in any case.
    are_disjoint = sum(sizes) == len(set(keys)) <= len(keys) / (1 if count else 2)
    has_comment = [table.breaks.get(table.lines[row]) for row in starts]
    order = pairwise((len(key), key) for key in keys)
    falls = {row for row, (above, key) in enumerate(order, 1) if key < above}
    are_long, is_sorted, steps = min(sizes) > 1, not falls, sum(sizes) - len(sizes)
    is_ranked = is_sorted or numbers == sorted(numbers, reverse=True)
    if are_long and all(has_comment):
        sign, is_strong = "each has a title", True
    elif are_long and are_disjoint and not outcome.is_grouped():
        sign, is_strong = "their shots share no outcome", True
    elif max(sizes) > 1 and shots >= _FEWEST_SHOTS and not other_shots:
        sign, is_strong = "their totals are equal", are_long and are_disjoint and not is_sorted
    elif steps >= _FEWEST_STEPS and falls <= set(starts) and not is_ranked:
        sign, is_strong = "their outcomes start again", False
    elif any(has_comment[1:]):
        sign, is_strong = "a comment parts them", False
    else:
        return
    doubt = f"Its blocks of rows may be experiments, as {sign}"
    yield f"{doubt}. If so, write '# run' above line {table.lines[starts[1]]}", is_strong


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


def _find_roles(table: Table, num_bits: int | None) -> tuple[Column, Column | None]:
    """The column of outcomes, and that of their counts, or None if each row is a shot."""
    outcomes, shares = table.of_kind(Kind.OUTCOME), table.of_kind(Kind.SHARE)
    totals = list(filter(Column.is_total, table.columns)) if shares else []
    counts = table.of_kind(Kind.COUNT) or table.without(totals).of_kind(Kind.MAYBE_COUNT) or shares
    filled = [each for each in table.columns if each.name or any(each.cells[:2])]
    free = [each for each in filled if each in counts or each not in shares + totals]
    first = table.columns[0] if any(each.name for each in free) else None
    for column in (c for c in table.of_kind(Kind.ROW, Kind.INDEX) if c.name or c is first):
        # An index, or an "id" beside counts, may be all that holds the outcomes.
        form = column.form()
        is_numbers = are_row_numbers(column.cells) or column.counts_up() or not form
        is_id = (column.kind == Kind.ROW or column is free[-1]) and not counts and form < Form.EXACT
        # "#" and "No." stand for a row's number, but also for the number of times.
        numbers = column.numbers() if re.match("#|no", column.name, re.I) and not counts else []
        may_be_count = numbers and (column is free[-1] or numbers != sorted(set(numbers)))
        if (outcomes or is_id or (free[2:] and is_numbers)) and (is_numbers or not may_be_count):
            free.remove(column)
    if len(outcomes) == 1:
        return outcomes[0], _counts_beside(table, outcomes[0], counts, free)
    if len(free) == 2:
        return _two_columns(table, free[0], free[1], counts, num_bits)
    if len(free) == 1 and not counts and free[0].form() != Form.DECIMAL:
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
    if rivals or (count.is_total() and any(unknown)):
        table.refuse("Several columns may hold the counts")
    is_numbering = count.kind != Kind.COUNT and count.counts_up() and table.lines[1:]
    if is_numbering or count.kind == Kind.SETTING:
        table.refuse(f"Column {count.number} may hold counts, sets or row numbers")
    return count


def _two_columns(
    table: Table, left: Column, right: Column, counts: list[Column], num_bits: int | None
) -> tuple[Column, Column | None]:
    """Try the three readings of two columns, of which neither is named as the outcomes."""
    first, second = left.form(num_bits), right.form(num_bits)
    if counts == [left] and (left.kind == Kind.COUNT or left.may_be_counts()):
        return right, left
    # Beside row numbers, a column named "shots" or "values" may hold the shots themselves.
    may_be_shots = right.kind != Kind.COUNT and second >= Form.LOST_ZEROS and first != Form.EXACT
    if counts == [right] and not may_be_shots:
        return left, right
    has_index = left.kind == Kind.INDEX and bool(right.name) and left is table.columns[0]
    from_zero, numbered = left.counts_up() and left.cells[0] == "0", left.counts_up() or has_index
    forward = bool(first) and not left.has_repeats() and right.may_be_counts()
    backward = bool(second) and not right.has_repeats() and left.may_be_counts()
    backward &= not (has_index or from_zero)
    by_shot = numbered and second >= (Form.DECIMAL if has_index else Form.LOST_ZEROS)
    # Outcomes usually come first, so they stay there if that column looks more like them.
    usual = forward and first > second
    if forward and first == second == Form.DECIMAL and (backward or by_shot) and not from_zero:
        warn("Both columns are decimal numbers. The first is read as the outcomes: see columns=.")
        usual = True
    readings = {
        "outcomes, then counts": forward,
        "counts, then outcomes": backward and not usual,
        "row numbers, then an outcome for each shot": by_shot and (from_zero or not usual),
    }
    if sum(readings.values()) > 1:
        table.refuse(f"It may hold {'; or '.join(name for name in readings if readings[name])}")
    if not forward and (by_shot or (numbered and not right.may_be_counts())):
        return right, None
    return (right, left) if backward and not forward else (left, right)
