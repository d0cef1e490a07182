"""Find the sets of counts in parsed JSON: producers' results, plain counts, shots and tables."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from ..._checks import warn
from .._outcomes import MAX_BITS
from ._cells import KEY, PLAIN_INTEGER, from_pairs, from_shots, is_shot, is_text_shot
from ._found import LIMITS, Found, Options, Path, Rank, check_limit, section
from ._results import reader_for
from ._sets import sets_of
from ._table import LABELS, NUMBERS, Column, Kind, Table, are_row_numbers, kind_of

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
        found = (reader_for(node, path, options) or _find_plain)(node, path, options)
        yield from _search_within(node, path, options) if found is None else found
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
    may_be_braket = node.keys() & {"measured_qubits", "task_metadata", "taskMetadata"}
    for key, value in node.items():
        holds_pubs = key in ("pub_results", "results") and isinstance(value, list) and value
        is_wrapper = key == "__value__" or (holds_pubs and reader_for(value[0], (), Options()))
        for found in _search(value, path if is_wrapper else (*path, key), options):
            if may_be_braket and re.match("measurement[_CP]", key) and not options.bit0:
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
        shots = len(node) if isinstance(node[0], str) else 0
        return [Found(path, partial(from_shots, node, options), ("bit0",), rank, shots)]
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
    are_shares = is_share or any(isinstance(value, float) for value in values) or values == [1]
    rank = Rank.SHARES if are_shares and name != "counts" else Rank.COUNTS
    if (name or (path and not in_list)) and numbered and not (is_named or is_share):
        rank = Rank.ONLY_IF_PICKED
    read = partial(from_pairs, node.items(), options, "share" if is_share else None)
    return Found(path, read, ("bit0",), rank)


def _as_table(node: Any, num_bits: int | None) -> Table | None:
    """The table, in any ``orient`` of pandas's ``to_json`` or like one, if it holds outcomes."""
    match node:
        case [[shot], *_] if is_text_shot(shot):
            is_column = all(type(row) is list and not row[1:] for row in node)
            return _table(["outcome"], node) if is_column else None
        case [[shot, int() | float()] | [int() | float(), shot], *_] if is_shot(shot):
            return _table(["outcome" if each is shot else "number" for each in node[0]], node)
        case list():
            return _from_records(node) if _are_records(node) else None
        case {"schema": _, "data": [dict(), *_] as rows}:
            return _from_records(rows)
        case {"counts": {}}:
            return _from_grid(node)
        case {"columns": list(names), "data": [list(), *_] as rows}:
            return _table(names, rows, node.get("index"))
        case {"index": list(index), "data": [_, *_] as values} if len(index) == len(values):
            return _table([node.get("name")], [[value] for value in values], index)
    if all(map(is_text_shot, node.values())) and are_row_numbers(list(node)):
        # {"0": "100", "1": "11"} may be one bit's counts, saved as text.
        is_counts = num_bits == 1 and max(map(len, node.values())) > 1
        return None if is_counts else _table(["", ""], list(node.items()))
    return _from_lists(node) or _from_grid(node)


def _from_lists(node: dict[str, Any]) -> Table | None:
    """Lists of one length, if one holds outcomes that the others describe."""
    by_length: dict[int, dict[str, list[Any]]] = defaultdict(dict)
    for name, cells in node.items():
        if cells and isinstance(cells, list):
            by_length[len(cells)][name] = cells
    for columns in (each for each in by_length.values() if len(each) > 1):
        if _has_outcomes(columns, are_lists=True, is_whole=len(columns) == len(node)):
            return _table(list(columns), list(zip(*columns.values(), strict=True)))
    return None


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
    # pandas writes the index of DataFrame.value_counts() as lists of one.
    if isinstance(value, list) and list(map(type, value)) == [str]:
        return value[0]
    # A fourth place, so that 46.331 in JSON cannot be taken for thousands.
    text = "" if value is None else str(value)
    return f"{text}0" if isinstance(value, float) and value > 1 and text[-4:-3] == "." else text


def _is_flat(row: Any) -> bool:
    return isinstance(row, dict) and all(
        not isinstance(value, dict | list) or is_shot(value) for value in row.values()
    )


def _has_outcomes(columns: dict[str, list[Any]], are_lists: bool, is_whole: bool = True) -> bool:
    """Whether one column is outcomes that the others describe, and not a plain list of shots."""
    kinds = {name: kind_of(name) for name in columns}
    counts = [name for name in columns if kinds[name] in NUMBERS]
    settings = [name for name in columns if kinds[name] in LABELS]
    labels = {n for n in settings if 1 < len(set(map(str, columns[n]))) < len(columns[n])}
    types = {name: type(cells[0]) for name, cells in columns.items()}
    unclear = [n for n in columns if types[n] in (int, float) and kinds[n] != Kind.PROPERTY]
    for name, cells in columns.items():
        is_named, says_shots = kinds[name] == Kind.OUTCOME, _SHOTS_NAME.search(name)
        is_key = is_text_shot(cells[0]) or (is_shot(cells[0]) and not are_lists)
        if is_named and (is_key or (counts and str(cells[0]).isdecimal())):
            return True
        if all(map(is_shot if is_named or says_shots else is_text_shot, cells)):
            all_differ = len(set(map(str, cells))) == len(cells) > 1
            may_pair = types[name] is str and (len(cells) > 1 or len(columns) == 2)
            may_pair &= not are_lists or (is_whole and all_differ and not says_shots)
            # Beside samples, "values" may as well be their costs.
            is_counted = all_differ and any(n != name and n[:5].lower() != "value" for n in counts)
            if labels - {name} or is_counted or (may_pair and int in types.values()):
                return True
            if all_differ and unclear and (says_shots or name.isdigit()):
                warn(
                    f"Each item of {name!r} is read as one shot. If {unclear[0]!r} counts them, "
                    "save pairs of an outcome and its count."
                )
    return False


def _from_records(rows: list[Any]) -> Table:
    if not all(isinstance(row, dict) and row.keys() <= rows[0].keys() for row in rows):
        raise ValueError(f"Each of its rows must have the first row's {len(rows[0])} keys.")
    # Rows may leave keys out, so the table may be far larger than the file.
    check_limit(len(rows) * len(rows[0]), "cells")
    return _table(list(rows[0]), [[row.get(key) for key in rows[0]] for row in rows])


def _are_records(rows: list[Any]) -> bool:
    """Whether objects are the rows of a table of outcomes, and not sets of counts or notes."""
    if not _is_flat(rows[0]) or not all(type(row) is dict for row in rows):
        return False
    columns = {key: [row.get(key) for row in rows[:_GLANCE]] for key in rows[0]}
    # pandas labels columns 0, 1, 2... and "index", which must not be taken for outcomes.
    are_numbered = are_row_numbers([key for key in columns if key != "index"])
    if any(all(map(is_text_shot, cells)) for cells in columns.values()):
        is_plain = are_numbered or len(columns) == 1
    else:
        are_bits = all(row.get(key) in (0, 1) for row in rows for key in columns)
        is_plain = are_bits and set(map(kind_of, columns)) == {Kind.BIT}
        is_plain &= are_numbered or not any(map(KEY.fullmatch, columns))
    return _has_outcomes(columns, are_lists=False) or (is_plain and len(rows) > 1)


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
    numbered = (r for keys, r in ((outer, by_row), (inner, by_column)) if "".join(keys).isdigit())
    readings = list(filter(_are_records, numbered))
    if len(readings) > 1 or is_one_column:
        raise ValueError(
            "It does not say which of its keys label rows, and which columns. "
            "Save it with to_csv() or to_json(orient='split')."
        )
    return _from_records(readings[0]) if readings else None
