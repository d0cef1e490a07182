"""Each producer's own results: Qiskit, IBM, Azure, Braket, Cirq, IQM, pytket and Quantinuum."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeInt, StrictInt

from ..._checks import listed, warn
from .._executor import FLIPS, refuse_injected_noise
from .._outcomes import bitstrings, check_size
from .._parse import SavedCounts, parse_keys
from ._cells import TUPLE, all_binary, from_pairs, from_shots, is_shot
from ._found import Found, Options, Path, field, section
from ._registers import Register, bit_array, choose_registers, rearrange, sweep_points, tensor

_TWIRLED = (
    "The shots were twirled. Measure the calibration with the same twirling, or use "
    "calibration.symmetrized()."
)
# IQM's Qiskit adapter names a measurement by its register's name, size and place, and its bit.
_IQM_KEY = re.compile(r"(.*)_(\d{1,9})_(\d{1,9})_(\d{1,9})")
_AZURE_KEY = re.compile(r"\(?\[[01, ]+\](, *\[[01, ]+\])*,?\)?")
_REGISTER_NAME = re.compile(r"(c|cr|creg|m|meas)_?\d*")
_Byte = Annotated[int, Field(ge=0, le=255)]
Finder = Callable[[Any, Path, Options], Iterable[Found] | None]


def reader_for(node: Any, path: Path, options: Options) -> Finder | None:
    """What reads an object, if it is in some producer's own format."""
    match node:
        case {"__type__": "SamplerPubResult" | "PubResult" | "DataBin" | "BitArray"}:
            return _find_encoded
        case {"data": dict(data)} if any("samples" in section(data, name) for name in data):
            return _find_samples
        case {"schema_version": _, "data": [{"results": _}, *_]}:
            return _find_executor
        case {"data": {}, "shots": _, "success": _} if node.keys() & {"meas_level", "header"}:
            return _one_set(_read_experiment, "registers")
        case {"measuredQubits": _} if any(key.startswith("measurement") for key in node):
            return _one_set(_read_braket)
        case {"measured_qubits": _, "measurements": [list(), *_]}:
            return _one_set(_read_braket)
        case {"qubits": _, "bits": _, "shots": {}} | {"qubits": _, "bits": _, "counts": list()}:
            return _one_set(_read_pytket)
        case {"cirq_type": "ResultDict" | "Result" | "TrialResult" | "EngineResult"}:
            return _find_cirq
        case {"measurement_keys": _, "counts": {}}:
            return _one_set(_read_iqm, "registers", "bit0", key="counts")
        case {"Histogram": [{"Display": str(key)} | str(key), *_]} if key[:1] in "([":
            return _one_set(_read_azure, "registers", "bit0", key="Histogram")
    picks_within = options.pick and options.pick.startswith("/".join((*path, "")))
    if not isinstance(node, dict) or not node or picks_within:
        return None
    if all(map(_AZURE_KEY.fullmatch, node)):
        return _one_set(_read_azure, "registers", "bit0")
    lists = {key for key, v in node.items() if type(v) is list and v and is_shot(v[0])}
    if all(key in lists and _IQM_KEY.fullmatch(key) for key in node):
        return _one_set(_read_iqm, "registers", "bit0")
    # Lists of shots may as well be of several experiments, unless they are named as registers.
    are_registers = path[-1:] == ("results",) and all(map(_REGISTER_NAME.fullmatch, node))
    are_bitstrings = lists and all(all_binary([str(node[key][0])]) for key in lists)
    if lists & set(options.registers) or (are_registers and are_bitstrings and not options.bit0):
        return _one_set(_read_listed, "registers")
    return None


def _one_set(read: Callable[[Any, Options], SavedCounts], *takes: str, key: str = "") -> Finder:
    return lambda node, path, options: [
        Found((*path, key) if key else path, partial(read, node, options), takes)
    ]


def _find_encoded(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
    """A pub result, its ``data``, or one register, as ``RuntimeEncoder`` writes them."""
    value = field(node, "__value__", dict)
    if node["__type__"] == "BitArray":
        return sweep_points({"": bit_array(value)}, path, options)
    report = section(section(value, "metadata"), "mitigation")
    if node["__type__"] != "DataBin":
        value = field(_raw_data(value), "__value__", dict)
    fields = field(value, "fields", dict)
    # field_names keeps the circuit's order, even if the keys were sorted on saving.
    registers = {
        name: bit_array(fields[name].get("__value__"))
        for name in field(value, "field_names", list[str])
        if field(fields, name, dict).get("__type__") == "BitArray"
    }
    return sweep_points(_with_qubits(registers, report), path, options)


def _raw_data(pub: dict[str, Any]) -> Any:
    """The shots as measured. A result that this package corrected keeps them in its metadata."""
    metadata = section(pub, "metadata")
    if metadata.get("num_randomizations"):
        warn(_TWIRLED)
    if (inputs := metadata.get("mitigation_inputs")) is not None:
        if field(inputs, "version", int) > 1:
            raise ValueError("It was stored by a newer release. Upgrade qiskit-de-mitigation.")
        warn("The result is corrected already, so its raw shots are read.")
        return inputs.get("raw")
    if "mitigation" in metadata:
        raise ValueError("It is corrected already, and its raw shots are gone from its metadata.")
    _refuse_rewritten(metadata.get("circuit_metadata"))
    return pub.get("data")


def _with_qubits(registers: dict[str, Register], report: dict[str, Any]) -> dict[str, Register]:
    """Our report lists the qubits of the corrected bits, and then those of feed-forward."""
    if not (qubits := field(report, "qubits", list[NonNegativeInt] | None)):
        return registers
    num_bits = sum(register.num_bits for register in registers.values())
    if len(qubits) != num_bits or section(report, "feed_forward").get("used"):
        warn(f"Its report names the qubits {listed(qubits)}, but not each bit's: see qubits=.")
        return registers
    remaining = iter(qubits)
    return {
        name: replace(register, qubits=tuple(itertools.islice(remaining, register.num_bits)))
        for name, register in registers.items()
    }


def _refuse_rewritten(circuit_metadata: Any) -> None:
    if isinstance(circuit_metadata, dict) and "de_mitigation_rows" in circuit_metadata:
        raise ValueError(
            "MitigatedSampler rewrote its circuit, so these are not yet your shots. "
            "Use MitigatedJob.load or mitigate_result."
        )


def _find_samples(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
    """A pub of the REST API's ``sampler`` program: for each register, a hex number a shot."""
    _refuse_rewritten(section(node, "metadata").get("circuit_metadata"))
    names = choose_registers(node["data"], options)
    default = {"num_bits": None if names[1:] else options.num_bits}
    registers = {name: _sampled(default | section(node["data"], name)) for name in names}
    return sweep_points(registers, path, options, ordered=False)


def _sampled(register: dict[str, Any]) -> Register:
    shots = np.array(field(register, "samples", list), dtype=object)
    num_bits = field(register, "num_bits", NonNegativeInt)

    def load() -> np.ndarray:
        if set(map(type, shots.ravel())) != {str}:
            raise ValueError("Its samples must be hex strings, as many at each point of a sweep.")
        places = {key: place for place, key in enumerate(set(shots.ravel()))}
        bits, _ = parse_keys(places, num_bits)
        return bits[[places[key] for key in shots.ravel()]].reshape(*shots.shape, num_bits)

    return Register(shots.shape, num_bits, load)


def _find_executor(node: dict[str, Any], path: Path, options: Options) -> Iterator[Found]:
    """A result of the REST API's ``executor`` program, on which Runtime's SamplerV2 runs."""
    if not re.fullmatch(r"v[012]\.\d+", version := field(node, "schema_version", str)):
        raise ValueError(f"Its schema is {version[:20]}, and only v0 to v2 are known.")
    told = section(section(node, "passthrough_data"), "post_processor")
    for metadata in field(told, "circuits_metadata", list | None) or ():
        _refuse_rewritten(metadata)
    for index, item in enumerate(node["data"]):
        arrays = {
            name: tensor(value, "zlib" if version.startswith("v2") else "base64")
            for name, value in field(item, "results", dict).items()
        }
        refuse_injected_noise(arrays)
        registers = {
            name: _untwirled(array, arrays.get(FLIPS + name), bool(told.get("twirling")))
            for name, array in arrays.items()
            if not name.startswith(FLIPS)
        }
        yield from sweep_points(registers, (*path, str(index)), options, ordered=False)


def _untwirled(array: Register, flips: Register | None, has_twirl_axis: bool) -> Register:
    """Undo flipped measurements, and move a leading axis of twirls into the shots."""
    if has_twirl_axis and len(array.shape) < 2:
        raise ValueError("A twirled array in it has no axis for its twirls.")
    twirls, *others = array.shape
    shape = (*others[:-1], twirls * others[-1]) if has_twirl_axis else array.shape
    if flips is not None:
        fitting = array.shape, (*array.shape[:-1], 1)
        if flips.shape not in fitting or flips.num_bits != array.num_bits:
            raise ValueError("Its measurement flips do not have the shape of their register.")
        warn(_TWIRLED)

    def load() -> np.ndarray:
        bits = array.load() if flips is None else array.load() ^ flips.load()
        return np.moveaxis(bits, 0, -3).reshape(*shape, -1) if has_twirl_axis else bits

    return Register(shape, array.num_bits, load)


def _read_experiment(node: dict[str, Any], options: Options) -> SavedCounts:
    """An item of ``Result.to_dict()["results"]``: hex keys, whose width is in the header."""
    if node["success"] is not True:
        raise ValueError("The experiment did not succeed.")
    header, data = section(node, "header"), node["data"]
    if width := field(header, "memory_slots", NonNegativeInt | None):
        options = replace(options, num_bits=width, width_is_stated=True)
    if "counts" not in data and "memory" in data:
        counts = from_shots(field(data, "memory", list), options)
    else:
        counts = from_pairs(field(data, "counts", dict).items(), options, "count")
    sizes = field(header, "creg_sizes", list[tuple[str, NonNegativeInt]] | None) or []
    # Bits may be in no register or in two. The sizes then say nothing of where a register lies.
    is_tiled = sum(size for _, size in sizes) == counts.num_bits and len(dict(sizes)) == len(sizes)
    bits = iter(range(counts.num_bits))
    places = {name: list(itertools.islice(bits, size)) for name, size in sizes if is_tiled}
    return rearrange(counts, places, options)


def _read_braket(node: dict[str, Any], options: Options) -> SavedCounts:
    """A task's result. Item or character ``i`` of an outcome is from ``measuredQubits[i]``."""
    name = "measuredQubits" if "measuredQubits" in node else "measured_qubits"
    qubits = field(node, name, tuple[NonNegativeInt, ...])
    shots = field(node.get("taskMetadata"), "shots", NonNegativeInt | None)
    told = Options(num_bits=len(qubits), shots=options.shots, bit0="left", noted_shots=shots)
    if node.get("measurements"):
        counts = from_shots(field(node, "measurements", list[list]), told)
    elif node.get("measurementCounts"):
        counts = from_pairs(field(node, "measurementCounts", dict).items(), told, "count")
    else:
        counts = from_pairs(field(node, "measurementProbabilities", dict).items(), told, "share")
    if counts.num_bits != len(qubits):
        raise ValueError(f"It has {counts.num_bits} bits, but it names {len(qubits)} qubits.")
    counts.qubits = qubits
    return counts


def _read_pytket(node: dict[str, Any], options: Options) -> SavedCounts:
    """``BackendResult.to_dict()``. As in its ``get_counts``, bits are ordered by their names."""
    names = field(node, "bits", list[tuple[str, list[int]]])
    width, size = len(names), (len(names) + 7) // 8
    order = sorted(range(width), key=names.__getitem__)

    def unpack(outcomes: Any) -> list[str]:
        rows = field(outcomes, "array", list[list[_Byte]])
        if field(outcomes, "width", int) != width or {len(row) for row in rows} != {size}:
            raise ValueError(f"Its outcomes must be {width} bits, packed into bytes.")
        return bitstrings(np.unpackbits(np.array(rows, np.uint8), axis=1)[:, order])

    if "counts" not in node:
        return from_shots(unpack(node["shots"]), Options())
    rows = field(node, "counts", list[dict])
    pairs = [("|".join(unpack(row.get("outcome"))), row.get("count")) for row in rows]
    return from_pairs(pairs, Options(), "count")


def _find_cirq(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
    """``cirq.to_json`` of a result. Each key is a register, whose first qubit is bit 0."""
    records = field(node, "records" if "records" in node else "measurements", dict)
    registers = {key: tensor(record, "hex") for key, record in records.items()}
    return sweep_points(registers, path, options, ordered=False)


def _read_iqm(node: dict[str, Any], options: Options) -> SavedCounts:
    """Counts whose outcomes follow ``measurement_keys`` from the left, or each key's shots."""
    if options.bit0 == "right":
        raise ValueError("IQM's keys say where each bit is. Leave out bit0=.")
    keys = field(node, "measurement_keys", list[str] | None) or list(node)
    if "counts" in node:
        counts = from_pairs(node["counts"].items(), Options(bit0="left"), "count")
    else:
        counts = _read_listed(node, Options(registers=tuple(keys)))
    parts = [match.groups() for key in keys if (match := _IQM_KEY.fullmatch(key))]
    places = {key: [place] for place, key in enumerate(keys)}
    if len(parts) == len(keys):
        sizes = {name: int(size) for name, size, _, _ in sorted(parts, key=lambda p: int(p[2]))}
        check_size(0, sum(sizes.values()))
        # As in Qiskit, a bit that was not measured is 0.
        measured = {(name, int(bit)): place for place, (name, _, _, bit) in enumerate(parts)}
        places = {name: [measured.get((name, i), -1) for i in range(sizes[name])] for name in sizes}
    elif not options.registers:
        return counts
    if not counts.num_bits == len(keys) == len(set().union(*places.values()) - {-1}):
        raise ValueError(f"Its {counts.num_bits} bits do not each have a key that fits a register.")
    return rearrange(counts, places, options)


def _read_listed(node: dict[str, Any], options: Options) -> SavedCounts:
    """Quantinuum's and IQM's list of shots for each register. As in pytket, they go by name."""
    names = sorted(name for name in node if isinstance(node[name], list))
    names = choose_registers(names, options, ordered=False)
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


def _read_azure(node: dict[str, Any], options: Options) -> SavedCounts:
    """A histogram in any of its forms, whose keys have a list of bits for each register."""
    if "Histogram" not in node:
        keys = list(node)
        values = [n.get("count") if isinstance(n, dict) else n for n in node.values()]
    elif isinstance((items := node["Histogram"])[0], dict):
        keys = [field(item, "Display", str) for item in items]
        values = [field(item, "Count", int) for item in items]
    else:
        keys, values = list(map(str, items[::2])), items[1::2]
    parts = [[re.sub("[^01]", "", bits) for bits in TUPLE.findall(key)] for key in keys]
    sizes, *others = {tuple(map(len, each)) for each in parts}
    if others or len(keys) != len(values) or not all(map(_AZURE_KEY.fullmatch, keys)):
        raise ValueError("Its outcomes must be lists of 0s and 1s, all alike, each with a number.")
    if not options.bit0:
        doubt = "Azure lists bit 0 on the left for Q#, and on the right for Qiskit. Give bit0=."
        if sizes[1:]:
            raise ValueError(doubt)
        warn(f"Bit 0 is taken from the left. {doubt}")
    pairs = list(zip(map("".join, parts), values, strict=True))
    counts = from_pairs(pairs, replace(options, bit0="left", num_bits=None), None)
    step, bits = -1 if options.bit0 == "right" else 1, iter(range(counts.num_bits))
    registers = {str(i): [next(bits) for _ in range(size)][::step] for i, size in enumerate(sizes)}
    # Only the newer form, in parentheses, has Qiskit's order of registers too.
    names = list(registers)[:: step if keys[0].startswith("(") else 1]
    return rearrange(counts, {name: registers[name] for name in names}, options, step == 1)
