"""From each older version of a format to the next, on plain data. Nothing else knows of them.

A migration only moves and renames. It fills in no field that was required, and drops none that
is unknown, so the schema that follows refuses both.
"""

from collections.abc import Callable
from typing import Any

from ._calibration import CalibrationFile
from ._job import JobFile
from ._metadata import RowsRecord
from ._schema import Document

Data = dict[str, Any]

_REASONS_1 = {
    None: None,
    "never written": "never_written",
    "read by control flow": "steered",
    "read by a classical store": "copied",
    "written inside a branch": "in_branch",
    "written by a classical store": "stored",
    "written by an instruction that is not a known measurement": "opaque",
    "a dry run measures nothing": "dry_run",
    "measured inside a branch, a loop or another instruction": "nested",
    "its qubit has no gate with a free angle to flip it": "no_gates",
    "cancelling it would add more noise than it removes bias": "too_noisy",
}
# More pubs than a run can hold, so that a damaged number cannot fill the memory.
_MOST_PUBS = 10**6


def _take(data: Any, *names: str) -> tuple[Any, ...]:
    """Some fields of an object, and then the rest of it."""
    if not isinstance(data, dict):
        raise ValueError(f"The object that holds {names[0]} is damaged.")
    if missing := [name for name in names if name not in data]:
        raise ValueError(f"The field {missing[0]!r} is missing.")
    return *(data[name] for name in names), {k: v for k, v in data.items() if k not in names}


def _each(change: Callable[[Any], Any], items: Any) -> Any:
    return list(map(change, items)) if isinstance(items, list) else items


def _with_reason(data: Any) -> Data:
    reason, rest = _take(data, "held_because")
    if not isinstance(reason, str | None) or reason not in _REASONS_1:
        raise ValueError("The field 'held_because' is damaged.")
    return {**rest, "as_read": _REASONS_1[reason]}


def _measurement_1(data: Any) -> Data:
    copy, rest = _take(_with_reason(data), "copy")
    return {**rest, "copied_to": copy}


def _part_1(data: Any) -> tuple[Data, Any]:
    """Version 1 had one circuit for a pub, with one axis. Returns its qubits too."""
    count, extra, steering, qubits, rest = _take(data, "count", "extra", "steering", "qubits")
    if type(count) is not int or type(extra) is not int:
        raise ValueError("The field count or extra is damaged.")
    if not (qubits is None or (isinstance(qubits, list) and all(type(q) is int for q in qubits))):
        raise ValueError("The field 'qubits' is damaged.")
    axis = {"name": "twirls", "size": count + extra, "reduction": "mean", "extra": extra}
    if steering is not None:
        measurements, others = _take(steering, "measurements")
        steering = {**others, "measurements": _each(_measurement_1, measurements)}
        axis |= {"name": "flips", "reduction": "weighted_sum"}
    return {**rest, "axes": [{**axis, "flips": steering}], "noise_factor": 1}, qubits


def _rows_1(data: Data) -> Data:
    is_merged = "by_row" in data
    by_row = [data.pop("by_row")] if is_merged else None
    part, qubits = _part_1(data)
    place = {"part": None if is_merged else 0, "by_row": by_row}
    return {"parts": [part], "qubits": qubits, "has_twins": False, **place}


def _pub_1(data: Any) -> Data:
    rows, twins, steers, rest = _take(data, "rows", "twins", "steers")
    refused = isinstance(twins, str)
    return {
        **rest,
        "parts": [] if rows is None else [_part_1(rows)[0]],
        "twins": [] if refused else twins,
        "why_no_twins": twins if refused else None,
        "steering": _each(_measurement_1, steers),
        "why_no_factors": None,
        "noise_that_stays": [],
    }


def _wiring_1(data: Any) -> Data:
    bits, rest = _take(data, "bits")
    return {**rest, "bits": _each(_with_reason, bits)}


def _twins_1(data: Any) -> Data:
    record, start, stop, rest = _take(data, "record", "start", "stop")
    if type(start) is not int or type(stop) is not int or not 0 < stop - start < _MOST_PUBS:
        raise ValueError("The field start or stop is damaged.")
    ideals, others = _take(record, "ideals")
    at_one_factor = {"noise_factors": [1] * (stop - start), "starts": None}
    return {**rest, **others, "ideals": ideals, "start": start, **at_one_factor}


def _estimate_1(data: Any) -> Data:
    blocks, register, rest = _take(data, "blocks", "register")
    return {**rest, "tables": blocks, "observed_register": register}


def _handle_1(data: Any) -> Any:
    """The one field that version 1 let a writer leave out, as its own samples do."""
    return {"metadata": None, **data} if isinstance(data, dict) else data


def _same_ids(submitted: Data, planned: list[Any], new: list[Any]) -> bool:
    return sorted(submitted) == sorted(planned, key=str) and all(run in planned for run in new)


def _job_1(data: Data) -> Data:
    plan, job, submitted, rest = _take(data, "plan", "job", "runs")
    names = "runs", "new_runs", "wirings", "pubs", "twins", "estimates"
    planned, new_runs, wirings, pubs, twins, estimates, others = _take(plan, *names)
    if not (isinstance(planned, list) and isinstance(new_runs, list)):
        raise ValueError("The field runs or new_runs is damaged.")
    ids = [_take(run, "id")[0] for run in planned]
    if not isinstance(submitted, dict) or not _same_ids(submitted, ids, new_runs):
        raise ValueError("Its runs are not those of its plan.")
    runs = []
    for run in planned:
        jobs, record = _take(submitted[run["id"]], "jobs")
        jobs = _each(_handle_1, jobs)
        runs.append({**run, **record, "jobs": jobs, "is_new": run["id"] in new_runs})
    return {
        **rest,
        **others,
        "job": _handle_1(job),
        "runs": runs,
        "wirings": _each(_wiring_1, wirings),
        "pubs": _each(_pub_1, pubs),
        "twins": _each(_twins_1, twins),
        "estimates": _each(_estimate_1, estimates),
    }


MIGRATIONS: dict[tuple[type[Document], int], Callable[[Data], Data]] = {
    (JobFile, 1): _job_1,
    (RowsRecord, 1): _rows_1,
}


def from_other_tools(kind: type[Document], data: Any) -> Any:
    """A file of mthree's ``cals_to_file`` as a calibration of ours. Other data stays as it is."""
    if kind is not CalibrationFile:
        return data
    data = {"cals": data} if isinstance(data, list) else data
    if not isinstance(data, dict) or "cals" not in data or "format" in data:
        return data
    listed = data["cals"] if isinstance(data["cals"], list) else []
    matrices = {qubit: matrix for qubit, matrix in enumerate(listed) if matrix is not None}
    if not matrices:
        raise ValueError("It holds no calibrated qubit.")
    shots, name = data.get("shots"), data.get("backend")
    return {
        "format": kind.FORMAT,
        "version": 1,
        "backend_name": None if str(name).startswith("aer_simulator") else name,
        "timestamp": data.get("timestamp"),
        "twirled": False,
        "qubits": list(matrices),
        "instructions": ["measure"] * len(matrices),
        "clusters": [
            {"bits": [bit], "matrix": matrix, "shots": [shots, shots] if shots else None}
            for bit, matrix in enumerate(matrices.values())
        ],
    }
