"""Tables in JSON: every ``orient`` of pandas's ``to_json``, and rows or columns like them."""

import re
from collections.abc import Sequence
from typing import Any

from ._cells import KEY, is_shot, is_text_shot, spelled
from ._found import check_limit
from ._table import NUMBERS, Column, Kind, Table, are_row_numbers, kind_of

SHOTS_NAME = re.compile("memory|sample|shot|bitstring|measure|outcome|readout|result|^data$", re.I)


def as_table(node: Any, num_bits: int | None) -> Table | None:
    """The table, if the JSON is one that holds outcomes."""
    match node:
        case [dict(), *_] if _are_records(node):
            return _from_records(node)
        case [[shot], *_] if is_text_shot(shot) and all(
            type(r) is list and not r[1:] for r in node
        ):
            return _table(["outcome"], node)
        case [[shot, int() | float()], *_] if is_shot(shot):
            return _table(["outcome", "number"], node)
        case [[int() | float(), shot], *_] if is_shot(shot):
            return _table(["number", "outcome"], node)
        case list():
            return None
        case {"counts": {}}:
            return _from_grid(node)
        case {"schema": _, "data": [dict(), *_] as rows}:
            return _from_records(rows)
        case {"columns": list(names), "data": [list(), *_] as rows}:
            return _table(names, rows, node.get("index"))
        case {"index": list(index), "data": [_, *_] as values} if len(index) == len(values):
            return _table([node.get("name")], [[value] for value in values], index)
    if all(map(is_text_shot, node.values())) and are_row_numbers(list(node)):
        # {"0": "100", "1": "11"} may be one bit's counts, saved as text.
        is_counts = num_bits == 1 and max(map(len, node.values())) > 1
        return None if is_counts else _table(["", ""], list(node.items()))
    lists = {key: value for key, value in node.items() if value and isinstance(value, list)}
    for key in (key for key in lists if is_text_shot(lists[key][0])):
        # A list of outcomes beside other lists of its length.
        names = [name for name in lists if len(lists[name]) == len(lists[key])]
        is_pair = len(node) == 2 and _is_pair({name: lists[name][0] for name in names})
        if names[1:] and (kind_of(key) == Kind.OUTCOME or is_pair):
            return _table(names, list(zip(*(lists[name] for name in names), strict=True)))
    return _from_grid(node)


def _table(names: Sequence[Any], rows: Sequence[Any], index: Any = None) -> Table:
    check_limit(len(rows), "rows")
    if not names or not all(type(row) in (list, tuple) and len(row) == len(names) for row in rows):
        raise ValueError(f"Each of its rows must have {len(names)} values.")
    columns = list(zip(names, *rows, strict=True))
    if isinstance(index, list) and len(index) == len(rows):
        columns.insert(0, ("", *index))
    texts = (list(map(_text, column)) for column in columns)
    return Table([Column(i, t[0], t[1:]) for i, t in enumerate(texts, 1)], range(len(rows)))


def _text(value: Any) -> str:
    if isinstance(value, list):
        # pandas writes the index of DataFrame.value_counts() as lists of one.
        return value[0] if list(map(type, value)) == [str] else spelled(value)
    # A fourth place, so that 46.331 in JSON cannot be taken for thousands.
    text = "" if value is None else str(value)
    return f"{text}0" if isinstance(value, float) and value > 1 and text[-4:-3] == "." else text


def _is_flat(row: Any) -> bool:
    return isinstance(row, dict) and all(
        not isinstance(value, dict | list) or is_shot(value) for value in row.values()
    )


def _is_pair(row: dict[str, Any]) -> bool:
    """Text and a whole number are an outcome and its count, unless the text is called a shot."""
    return list(map(type, row.values())) == [str, int] and not SHOTS_NAME.search(next(iter(row)))


def _from_records(rows: list[Any]) -> Table:
    if not all(isinstance(row, dict) and row.keys() <= rows[0].keys() for row in rows):
        raise ValueError(f"Each of its rows must have the first row's {len(rows[0])} keys.")
    # Rows may leave keys out, so the table may be far larger than the file.
    check_limit(len(rows) * len(rows[0]), "cells")
    return _table(list(rows[0]), [[row.get(key) for key in rows[0]] for row in rows])


def _are_records(rows: list[Any]) -> bool:
    """Whether objects are the rows of a table of outcomes, and not sets of counts or notes."""
    if not rows or not _is_flat(first := rows[0]) or not all(type(row) is dict for row in rows):
        return False
    has_count = any(kind_of(key) in NUMBERS for key in first)
    named = (value for key, value in first.items() if kind_of(key) == Kind.OUTCOME)
    if any(is_shot(value) or (has_count and type(value) is int) for value in named):
        return True
    # pandas labels columns 0, 1, 2... and "index", which must not be taken for outcomes.
    are_numbered = are_row_numbers([key for key in first if key != "index"])
    if any(all(is_text_shot(row.get(key)) for row in rows) for key in first):
        return _is_pair(first) or (len(rows) > 1 and (are_numbered or len(first) == 1))
    return (
        len(rows) > 1
        and set(map(kind_of, first)) == {Kind.BIT}
        and (are_numbered or not any(map(KEY.fullmatch, first)))
        and all(row.get(key) in (0, 1) for row in rows for key in first)
    )


def _from_grid(node: dict[str, Any]) -> Table | None:
    """An object of objects with the same keys: by row and then column, or the other way."""
    outer, by_row = list(node), list(node.values())
    if not all(_is_flat(row) and row.keys() == by_row[0].keys() for row in by_row):
        return None
    inner = list(by_row[0])
    is_one_column = (
        len(inner) == 1
        and (inner == ["0"] or kind_of(inner[0]) in NUMBERS)
        and all(KEY.fullmatch(key) and not isinstance(node[key][inner[0]], str) for key in outer)
    )
    if is_one_column and not (inner == ["0"] and are_row_numbers(outer)):
        return _table(["outcome", *inner], [[key, node[key][inner[0]]] for key in outer])
    by_column = [{name: node[name][label] for name in outer} for label in inner]
    readings = [
        rows
        for labels, rows in ((outer, by_row), (inner, by_column))
        if all(map(str.isdigit, labels)) and _are_records(rows)
    ]
    if len(readings) > 1 or is_one_column:
        raise ValueError(
            "It does not say which of its keys label rows, and which columns. "
            "Save it with to_csv() or to_json(orient='split')."
        )
    return _from_records(readings[0]) if readings else None
