"""Find the sets of counts in parsed JSON: producers' results, plain counts, shots and tables."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from .._outcomes import MAX_BITS
from .._parse import SavedCounts
from ._cells import KEY, PLAIN_INTEGER, from_pairs, from_shots, is_shot, is_text_shot, spelled
from ._found import LIMITS, Found, Options, Path, Rank, check_limit, section
from ._results import reader_for
from ._sets import sets_of
from ._table import NUMBERS, Column, Kind, Table, are_row_numbers, kind_of

_OWN_FORMAT = re.compile("qiskit-de-mitigation/(.{,20})")
_NOTES = {
    "shots": ("shots", "num_shots", "n_shots"),
    "bits": ("num_bits", "num_clbits", "memory_slots", "num_qubits", "n_qubits", "qubits"),
    "qubits": ("measured_qubits", "physical_qubits", "qubits"),
}
# An object is told from notes by its first few keys. All of them are checked when it is read.
_GLANCE = 20
_SHOTS_NAME = re.compile("memory|sample|shot|bitstring|measure|outcome|readout|result|^data$", re.I)


def find(data: Any, options: Options) -> list[Found]:
    """Everything in the JSON that can be read as counts."""
    if isinstance(data, dict) and (own := _OWN_FORMAT.match(str(data.get("format")))):
        raise ValueError(f"It is a saved {own[1]}, and not counts.")
    found = list(itertools.islice(_search(data, (), options), LIMITS["sets of counts"] + 1))
    check_limit(len(found), "sets of counts")
    if not found and isinstance(data, dict):
        # Read as counts, it gives an error that names the first thing in the way.
        counts = data["counts"] if isinstance(data.get("counts"), dict) else data
        if counts is not data or not data or any(map(KEY.fullmatch, data)):
            return [_counts(counts, (), _with_notes(data, options))]
    return found


def _search(node: Any, path: Path, options: Options) -> Iterator[Found]:
    if not isinstance(node, dict | list) or not node:
        return
    options = _with_notes(node, options) if isinstance(node, dict) else options
    try:
        if (found := (reader_for(node, path, options) or _find_plain)(node, path, options)) is None:
            found = _search_within(node, path, options)
        yield from found
    except ValueError as error:
        # Another part of the file may be picked, so the error waits until this one is read.
        yield Found(path, partial(_raise, error), takes=("registers", "columns", "bit0"))


def _with_notes(node: dict[str, Any], options: Options) -> Options:
    """Take the shots, the width and the qubits that an object states for the counts within it."""
    notes = [node, section(node, "metadata")]
    shots, bits, qubits = (
        next((each[name] for each in notes for name in names if name in each), None)
        for names in _NOTES.values()
    )
    if isinstance(qubits, list) and qubits and all(str(q).isdecimal() for q in qubits):
        options = replace(options, noted_qubits=tuple(map(int, qubits)), noted_bits=len(qubits))
    elif type(bits) is int and 0 < bits <= MAX_BITS:
        options = replace(options, noted_bits=bits)
    return replace(options, noted_shots=shots) if type(shots) is int and shots > 0 else options


def _search_within(node: Any, path: Path, options: Options) -> Iterator[Found]:
    node = node if isinstance(node, dict) else {str(i): item for i, item in enumerate(node)}
    # Braket's Python names, whose strings have bit 0 on the left. Qiskit's users write them too.
    may_be_braket = "measured_qubits" in node or "task_metadata" in node
    for key, value in node.items():
        holds_pubs = key in ("pub_results", "results") and isinstance(value, list) and value
        is_wrapper = key == "__value__" or (holds_pubs and reader_for(value[0], (), Options()))
        for found in _search(value, path if is_wrapper else (*path, key), options):
            if may_be_braket and key.startswith("measurement_") and not options.bit0:
                error = ValueError("It may be Braket's, with bit 0 on the left. Say so with bit0=.")
                found = replace(found, read=partial(_raise, error))
            elif "counts" in node and key != "counts" and _is_counts(node["counts"]):
                # Other counts are named in a warning. The same shots, listed, are not worth one.
                rank = Rank.SHOTS if found.rank == Rank.COUNTS else Rank.ONLY_IF_PICKED
                found = replace(found, rank=rank)
            yield found


def _raise(error: ValueError) -> NoReturn:
    raise error


def _find_plain(node: Any, path: Path, options: Options) -> list[Found] | None:
    if table := _as_table(node, options.num_bits):
        rank = Rank.COUNTS if kind_of(_name(path)) in (Kind.COUNT, Kind.MAYBE_COUNT) else Rank.SHOTS
        return [replace(s, path=path + s.path, rank=rank) for s in sets_of(table, options)]
    if isinstance(node, dict):
        return [_counts(node, path, options)] if _is_counts(node) else None
    if any(map(_is_counts, node[:_GLANCE])) and all(isinstance(item, dict) for item in node):
        # One rank for all, so that no item of a list is passed over.
        check_limit(len(node), "sets of counts")
        items = [_counts(n, (*path, str(i)), options, in_list=True) for i, n in enumerate(node)]
        rank = min(item.rank for item in items)
        return [replace(item, rank=rank) for item in items]
    if any(map(is_shot, node[:2])):
        named = not _name(path) or _SHOTS_NAME.search(_name(path))
        rank = Rank.SHOTS if named else Rank.ONLY_IF_PICKED
        return [Found(path, partial(_shots, node, options), ("bit0",), rank)]
    return None if isinstance(node[0], dict | list) or isinstance(node[-1], dict | list) else []


def _name(path: Path) -> str:
    """The key that something is under, passing over places in lists."""
    return next((part for part in reversed(path) if not part.isdigit()), "")


def _is_counts(node: Any) -> bool:
    items = list(itertools.islice(node.items(), _GLANCE)) if isinstance(node, dict) else []
    fitting = sum(bool(KEY.fullmatch(k)) and type(v) in (int, float, str) for k, v in items)
    return 2 * fitting > len(items)


def _counts(node: dict[str, Any], path: Path, options: Options, *, in_list: bool = False) -> Found:
    name, keys, values = _name(path), list(node), list(node.values())
    is_share = kind_of(name) == Kind.SHARE
    is_named = "counts" in path or bool(re.search("count|hist|freq", name, re.IGNORECASE))
    # Notes by qubit, such as a layout or T1 times, have keys like these. So do rows of pandas.
    are_two = set(keys) <= {"0", "1"} and options.num_bits != 1
    numbered = all(map(PLAIN_INTEGER.fullmatch, keys)) and (are_two or "".join(keys).strip("01"))
    if (name or (path and not in_list)) and numbered and not (is_named or is_share):
        rank = Rank.ONLY_IF_PICKED
    elif is_share or any(isinstance(value, float) for value in values) or values == [1]:
        rank = Rank.COUNTS if name == "counts" else Rank.SHARES
    else:
        rank = Rank.COUNTS
    read = partial(from_pairs, node.items(), options, "share" if is_share else None)
    return Found(path, read, ("bit0",), rank)


def _shots(node: list[Any], options: Options) -> SavedCounts:
    if not isinstance(node[0], list):
        return from_shots(list(map(str, node)), options)
    if node[0] and isinstance(node[0][0], bool) and not options.bit0:
        raise ValueError(
            "Its shots are lists of booleans, which Qiskit writes with bit 0 on the right, and "
            "others with bit 0 on the left. Say which with bit0=."
        )
    return from_shots(list(map(spelled, node)), options)


def _as_table(node: Any, num_bits: int | None) -> Table | None:
    """The table, in any ``orient`` of pandas's ``to_json`` or like one, if it holds outcomes."""
    match node:
        case [dict(), *_] if _are_records(node):
            return _from_records(node)
        case [[shot], *_] if is_text_shot(shot):
            is_column = all(type(row) is list and not row[1:] for row in node)
            return _table(["outcome"], node) if is_column else None
        case [[shot, int() | float()] | [int() | float(), shot], *_] if is_shot(shot):
            return _table(["outcome" if each is shot else "number" for each in node[0]], node)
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
        first = {name: each[0] for name, each in lists.items() if len(each) == len(lists[key])}
        is_named = kind_of(key) == Kind.OUTCOME or _is_counted(key, lists[key], first)
        if len(first) > 1 and (is_named or (len(node) == 2 and _is_pair(first))):
            return _table(list(first), list(zip(*map(lists.__getitem__, first), strict=True)))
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
    return list(map(type, row.values())) == [str, int] and not _SHOTS_NAME.search(next(iter(row)))


def _is_counted(name: str, outcomes: list[Any], names: Iterable[str]) -> bool:
    """Outcomes that never repeat, beside something that is named as counts, are not shots."""
    has_count = any(kind_of(other) in NUMBERS for other in names if other != name)
    return has_count and len(set(map(str, outcomes))) == len(outcomes) > 1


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
    if any(is_shot(value) or (has_count and str(value).isdecimal()) for value in named):
        return True
    # pandas labels columns 0, 1, 2... and "index", which must not be taken for outcomes.
    are_numbered = are_row_numbers([key for key in first if key != "index"])
    if shots := [key for key in first if all(is_text_shot(row.get(key)) for row in rows)]:
        is_counted = _is_counted(shots[0], [row[shots[0]] for row in rows], first)
        return is_counted or _is_pair(first) or (len(rows) > 1 and (are_numbered or len(first) < 2))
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
