"""The results of Azure, Braket, Cirq, IQM, pytket and Quantinuum."""

import re
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, StrictInt

from ..._checks import warn
from .._outcomes import check_size
from .._parse import SavedCounts
from ._arrays import cirq_record
from ._cells import TUPLE, all_binary, from_pairs, from_shots, spelled
from ._found import Found, Options, Path, field
from ._registers import choose_registers, rearrange, sweep_points

# IQM's Qiskit adapter names a measurement by its register's name, size and place, and its bit.
IQM_KEY = re.compile(r"(.*)_(\d{1,9})_(\d{1,9})_(\d{1,9})")
AZURE_KEY = re.compile(r"\(?\[[01, ]+\](, *\[[01, ]+\])*,?\)?")
_Byte = Annotated[int, Field(ge=0, le=255)]


def read_braket(node: dict[str, Any], options: Options) -> SavedCounts:
    """A task's result. Item or character ``i`` of an outcome is from ``measuredQubits[i]``."""
    name = "measuredQubits" if "measuredQubits" in node else "measured_qubits"
    qubits = field(node, name, tuple[NonNegativeInt, ...])
    told = Options(num_bits=len(qubits), shots=options.shots, bit0="left")
    if node.get("measurements"):
        counts = from_shots(list(map(spelled, field(node, "measurements", list))), told)
    elif node.get("measurementCounts"):
        counts = from_pairs(field(node, "measurementCounts", dict).items(), told, "count")
    else:
        shots = field(node.get("taskMetadata"), "shots", NonNegativeInt | None)
        probabilities = field(node, "measurementProbabilities", dict)
        counts = from_pairs(probabilities.items(), replace(told, noted_shots=shots), "share")
    if counts.num_bits != len(qubits):
        raise ValueError(f"It has {counts.num_bits} bits, but it names {len(qubits)} qubits.")
    counts.qubits = qubits
    return counts


def read_pytket(node: dict[str, Any], options: Options) -> SavedCounts:
    """``BackendResult.to_dict()``. As in its ``get_counts``, bits are ordered by their names."""
    names = field(node, "bits", list[tuple[str, list[int]]])
    width, size = len(names), (len(names) + 7) // 8

    def unpack(outcomes: Any) -> list[str]:
        rows = field(outcomes, "array", list[list[_Byte]])
        if field(outcomes, "width", int) != width or any(len(row) != size for row in rows):
            raise ValueError(f"Its outcomes must be {width} bits, packed into bytes.")
        return [f"{int.from_bytes(row):0{8 * size}b}"[:width][::-1] for row in rows]

    if "counts" in node:
        rows = field(node, "counts", list[dict])
        pairs = [("|".join(unpack(row.get("outcome"))), row.get("count")) for row in rows]
        counts = from_pairs(pairs, Options(), "count")
    else:
        counts = from_shots(unpack(node["shots"]), Options())
    return rearrange(counts, [sorted(range(width), key=names.__getitem__)])


def find_cirq(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
    """``cirq.to_json`` of a result. Each key is a register, whose first qubit is bit 0."""
    records = field(node, "records" if "records" in node else "measurements", dict)
    registers = {key: cirq_record(record) for key, record in records.items()}
    return sweep_points(registers, path, options, ordered=False)


def read_iqm(node: dict[str, Any], options: Options) -> SavedCounts:
    """Counts whose outcomes follow ``measurement_keys`` from the left, or each key's shots."""
    if options.bit0 == "right":
        raise ValueError("IQM's keys say where each bit is. Leave out bit0=.")
    keys = field(node, "measurement_keys", list[str] | None) or list(node)
    if "counts" in node:
        counts = from_pairs(node["counts"].items(), Options(bit0="left"), "count")
    else:
        counts = _join_shots(node, keys)
    parts = [match for key in keys if (match := IQM_KEY.fullmatch(key))]
    if len(parts) < len(keys) and not options.registers:
        return counts
    if not counts.num_bits == len(keys) == len(set(keys)):
        raise ValueError(f"Its {counts.num_bits} bits do not each have a measurement key.")
    registers = (
        _iqm_registers(parts) if len(parts) == len(keys) else {k: [i] for i, k in enumerate(keys)}
    )
    return rearrange(counts, [registers[name] for name in choose_registers(registers, options)])


def _iqm_registers(keys: list[re.Match[str]]) -> dict[str, list[int]]:
    """Each register's places among the keys. As in Qiskit, a bit that was not measured is 0."""
    sizes = {key[1]: int(key[2]) for key in sorted(keys, key=lambda key: int(key[3]))}
    check_size(0, sum(sizes.values()))
    places = {(key[1], int(key[4])): place for place, key in enumerate(keys)}
    if len(places) < len(keys) or any(bit >= sizes[name] for name, bit in places):
        raise ValueError("One of its measurement keys does not fit its register.")
    return {name: [places.get((name, bit), -1) for bit in range(sizes[name])] for name in sizes}


def read_quantinuum(node: dict[str, Any], options: Options) -> SavedCounts:
    """A list of shots for each register. As in pytket, the registers are ordered by name."""
    names = sorted(name for name in node if isinstance(node[name], list))
    return _join_shots(node, choose_registers(names, options, ordered=False))


def _join_shots(node: dict[str, Any], names: list[str]) -> SavedCounts:
    registers = [field(node, name, list[str] | list[list[StrictInt]]) for name in reversed(names)]
    if len(set(map(len, registers))) > 1:
        raise ValueError("Its registers differ in their number of shots.")
    shots = [
        " ".join(part if isinstance(part, str) else "".join(map(str, part[::-1])) for part in shot)
        for shot in zip(*registers, strict=True)
    ]
    if not all_binary(shots):
        raise ValueError("A register in it holds more than bits. Choose others with registers=.")
    return from_shots(shots, Options())


def read_azure(node: dict[str, Any], options: Options) -> SavedCounts:
    """A histogram in any of its forms, whose keys have a list of bits for each register."""
    if "Histogram" not in node:
        keys = list(node)
        values = [n.get("count") if isinstance(n, dict) else n for n in node.values()]
    elif isinstance((items := node["Histogram"])[0], dict):
        keys = [field(item, "Display", str) for item in items]
        values = [field(item, "Count", int) for item in items]
    else:
        keys, values = list(map(str, items[::2])), items[1::2]
    widths = {tuple(len(re.findall("[01]", part)) for part in TUPLE.findall(key)) for key in keys}
    if len(widths) > 1 or len(keys) != len(values) or not all(map(AZURE_KEY.fullmatch, keys)):
        raise ValueError("Its outcomes must be lists of 0s and 1s, all alike, each with a number.")
    (sizes,) = widths
    if not options.bit0:
        doubt = "Azure lists bit 0 on the left for Q#, and on the right for Qiskit. Give bit0=."
        if sizes[1:]:
            raise ValueError(doubt)
        warn(f"Bit 0 is taken from the left. {doubt}")
    pairs = [(re.sub("[^01]", "", key), n) for key, n in zip(keys, values, strict=True)]
    counts = from_pairs(pairs, replace(options, bit0="left", num_bits=None), None)
    step, bits = -1 if options.bit0 == "right" else 1, iter(range(counts.num_bits))
    registers = {str(i): [next(bits) for _ in range(size)][::step] for i, size in enumerate(sizes)}
    # Only the newer form, in parentheses, has Qiskit's order of registers too.
    names = list(registers)[:: step if keys[0].startswith("(") else 1]
    chosen = choose_registers(names, options, ordered=step == 1)
    return rearrange(counts, [registers[name] for name in chosen])
