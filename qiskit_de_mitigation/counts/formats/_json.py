"""Find the sets of counts in parsed JSON."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from .._outcomes import MAX_BITS
from .._parse import SavedCounts
from . import _ibm, _providers
from ._cells import KEY, PLAIN_INTEGER, Unit, all_binary, from_pairs, from_shots, is_shot, spelled
from ._found import LIMITS, Found, Options, Path, Rank, check_limit, section
from ._frames import SHOTS_NAME, as_table
from ._sets import sets_of
from ._table import Kind, kind_of

Finder = Callable[[Any, Path, Options], list[Found] | None]

_OWN_FORMAT = "qiskit-de-mitigation/"
_REGISTER_NAME = re.compile(r"(c|cr|creg|m|meas)_?\d*")
_NOTES = {
    "shots": ("shots", "num_shots", "n_shots"),
    "bits": ("num_bits", "num_clbits", "memory_slots", "num_qubits", "n_qubits"),
    "qubits": ("measured_qubits", "physical_qubits", "qubits"),
}
# An object is told from notes by its first few keys. All of them are checked when it is read.
_GLANCE = 20


def find(data: Any, options: Options) -> list[Found]:
    """Everything in the JSON that can be read as counts."""
    kind = data.get("format") if isinstance(data, dict) else None
    if isinstance(kind, str) and kind.startswith(_OWN_FORMAT):
        raise ValueError(f"It is a saved {kind.removeprefix(_OWN_FORMAT)[:20]}, and not counts.")
    found = list(itertools.islice(_search(data, (), options), LIMITS["sets of counts"] + 1))
    check_limit(len(found), "sets of counts")
    if not found and isinstance(data, dict):
        # Read as counts, it gives an error that names the first thing in the way.
        name = "counts" if isinstance(data.get("counts"), dict) else ""
        counts = data[name] if name else data
        if not counts or any(map(KEY.fullmatch, counts)) or name:
            return [_counts(counts, (), _with_notes(data, options))]
    return found


def _search(node: Any, path: Path, options: Options) -> Iterator[Found]:
    if not isinstance(node, dict | list) or not node:
        return
    options = _with_notes(node, options) if isinstance(node, dict) else options
    try:
        found = (_producer(node, path, options) or _find_plain)(node, path, options)
    except ValueError as error:
        # Another part of the file may be picked, so the error waits until this one is read.
        found = [Found(path, partial(_raise, error), takes=("registers", "columns", "bit0"))]
    if found is not None:
        yield from found
    elif isinstance(node, list):
        for index, item in enumerate(node):
            yield from _search(item, (*path, str(index)), options)
    else:
        yield from _search_object(node, path, options)


def _with_notes(node: dict[str, Any], options: Options) -> Options:
    """Take the shots, the width and the qubits that an object states for the counts within it."""
    notes = [node, section(node, "metadata")]
    shots, bits, qubits = (
        next((each[name] for each in notes for name in names if name in each), None)
        for names in _NOTES.values()
    )
    if isinstance(qubits, list) and qubits and all(type(q) is int and q >= 0 for q in qubits):
        options = replace(options, noted_qubits=tuple(qubits), noted_bits=len(qubits))
    elif type(bits) is int and 0 < bits <= MAX_BITS:
        options = replace(options, noted_bits=bits)
    return replace(options, noted_shots=shots) if type(shots) is int and shots > 0 else options


def _producer(node: Any, path: Path, options: Options) -> Finder | None:
    """What reads an object, if it is in some producer's own format."""
    match node:
        case {"__type__": "SamplerPubResult" | "PubResult" | "DataBin" | "BitArray"}:
            return _ibm.find_encoded
        case {"data": dict(data)} if any("samples" in section(data, name) for name in data):
            return _ibm.find_samples
        case {"schema_version": _, "data": [{"results": _}, *_]}:
            return _ibm.find_executor
        case {"data": {}, "shots": _, "success": _} if node.keys() & {"meas_level", "header"}:
            return _one_set(_ibm.read_experiment, "registers")
        case {"measuredQubits": _} if any(key.startswith("measurement") for key in node):
            return _one_set(_providers.read_braket)
        case {"measured_qubits": _, "measurements": [list(), *_]}:
            return _one_set(_providers.read_braket)
        case {"qubits": _, "bits": _, "shots": {}} | {"qubits": _, "bits": _, "counts": list()}:
            return _one_set(_providers.read_pytket)
        case {"cirq_type": "ResultDict" | "Result" | "TrialResult" | "EngineResult"}:
            return _providers.find_cirq
        case {"measurement_keys": _, "counts": {}}:
            return _one_set(_providers.read_iqm, "registers", "bit0", key="counts")
        case {"Histogram": [{"Display": str(key)} | str(key), *_]} if key[:1] in "([":
            return _one_set(_providers.read_azure, "registers", "bit0", key="Histogram")
    picks_within = options.pick and options.pick.startswith("/".join((*path, "")))
    if not isinstance(node, dict) or not node or picks_within:
        return None
    if all(map(_providers.AZURE_KEY.fullmatch, node)):
        return _one_set(_providers.read_azure, "registers", "bit0")
    lists = {key for key, v in node.items() if type(v) is list and v and is_shot(v[0])}
    if all(key in lists and _providers.IQM_KEY.fullmatch(key) for key in node):
        return _one_set(_providers.read_iqm, "registers", "bit0")
    # Lists of shots may as well be of several experiments, unless they are named as registers.
    are_registers = path[-1:] == ("results",) and all(map(_REGISTER_NAME.fullmatch, node))
    are_bitstrings = lists and all(all_binary([str(node[key][0])]) for key in lists)
    if lists & set(options.registers) or (are_registers and are_bitstrings and not options.bit0):
        return _one_set(_providers.read_quantinuum, "registers")
    return None


def _one_set(read: Callable[[Any, Options], SavedCounts], *takes: str, key: str = "") -> Finder:
    return lambda node, path, options: [
        Found((*path, key) if key else path, partial(read, node, options), takes)
    ]


def _search_object(node: dict[str, Any], path: Path, options: Options) -> Iterator[Found]:
    # Braket's Python names, whose strings have bit 0 on the left. Qiskit's users write them too.
    may_be_braket = "measured_qubits" in node or "task_metadata" in node
    for key, value in node.items():
        holds_pubs = key in ("pub_results", "results") and isinstance(value, list) and value
        is_wrapper = key == "__value__" or (holds_pubs and _producer(value[0], (), Options()))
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
    if table := as_table(node, options.num_bits):
        rank = Rank.COUNTS if kind_of(_name(path)) in (Kind.COUNT, Kind.MAYBE_COUNT) else Rank.SHOTS
        return [
            replace(found, path=(*path, *found.path), rank=rank)
            for found in sets_of(table, options)
        ]
    if isinstance(node, dict):
        return [_counts(node, path, options)] if _is_counts(node) else None
    if any(map(_is_counts, node[:_GLANCE])) and all(isinstance(item, dict) for item in node):
        # One rank for all, so that no item of a list is passed over.
        check_limit(len(node), "sets of counts")
        items = [
            _counts(item, (*path, str(i)), options, in_list=True) for i, item in enumerate(node)
        ]
        rank = min(item.rank for item in items)
        return [replace(item, rank=rank) for item in items]
    if any(map(is_shot, node[:2])):
        named = not _name(path) or SHOTS_NAME.search(_name(path))
        rank = Rank.SHOTS if named else Rank.ONLY_IF_PICKED
        return [Found(path, partial(_shots, node, options), ("bit0",), rank)]
    return None if isinstance(node[0], dict | list) or isinstance(node[-1], dict | list) else []


def _name(path: Path) -> str:
    """The key that something is under, passing over places in lists."""
    return next((part for part in reversed(path) if not part.isdigit()), "")


def _is_counts(node: Any) -> bool:
    if not isinstance(node, dict):
        return False
    items = list(itertools.islice(node.items(), _GLANCE))
    fitting = sum(bool(KEY.fullmatch(k)) and type(v) in (int, float, str) for k, v in items)
    return 2 * fitting > len(items)


def _counts(node: dict[str, Any], path: Path, options: Options, *, in_list: bool = False) -> Found:
    name, keys, values = _name(path), list(node), list(node.values())
    unit: Unit = "share" if kind_of(name) == Kind.SHARE else None
    is_named = "counts" in path or bool(re.search("count|hist|freq", name, re.IGNORECASE))
    # Notes by qubit, such as a layout or T1 times, have keys like these. So do rows of pandas.
    numbered = all(map(PLAIN_INTEGER.fullmatch, keys)) and (
        not all_binary(keys) or (set(keys) <= {"0", "1"} and options.num_bits != 1)
    )
    if (name or (path and not in_list)) and numbered and not (is_named or unit):
        rank = Rank.ONLY_IF_PICKED
    elif unit or any(isinstance(value, float) for value in values) or values == [1]:
        rank = Rank.COUNTS if name == "counts" else Rank.SHARES
    else:
        rank = Rank.COUNTS
    return Found(path, partial(from_pairs, node.items(), options, unit), ("bit0",), rank)


def _shots(node: list[Any], options: Options) -> SavedCounts:
    if not isinstance(node[0], list):
        return from_shots(list(map(str, node)), options)
    if node[0] and isinstance(node[0][0], bool) and not options.bit0:
        raise ValueError(
            "Its shots are lists of booleans, which Qiskit writes with bit 0 on the right, and "
            "others with bit 0 on the left. Say which with bit0=."
        )
    return from_shots(list(map(spelled, node)), options)
