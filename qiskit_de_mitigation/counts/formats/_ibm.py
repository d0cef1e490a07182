"""Qiskit's results: from ``RuntimeEncoder``, IBM's REST API in its two forms, and ``to_dict``."""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import NonNegativeInt

from ..._checks import listed, warn
from .._parse import SavedCounts, parse_keys
from ._arrays import bit_array, tensor
from ._cells import from_pairs, from_shots
from ._found import Found, Options, Path, check_limit, field, section
from ._registers import Register, choose_registers, rearrange, sweep_points

_FLIPS = "measurement_flips."
_TWIRLED = "The shots were twirled. The calibration must be measured with the same twirling."


def find_encoded(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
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
    if "mitigation_inputs" in metadata:
        inputs = metadata["mitigation_inputs"]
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
    if not report.get("qubits"):
        return registers
    qubits = field(report, "qubits", list[NonNegativeInt])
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


def find_samples(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
    """A pub of the REST API's ``sampler`` program: for each register, a hex number a shot."""
    _refuse_rewritten(section(node, "metadata").get("circuit_metadata"))
    names = choose_registers(node["data"], options)
    width = None if names[1:] else options.num_bits
    registers = {name: _sampled(node["data"][name], width) for name in names}
    return sweep_points(registers, path, options, ordered=False)


def _sampled(register: Any, default_width: int | None) -> Register:
    shots = np.array(field(register, "samples", list), dtype=object)
    num_bits = field({"num_bits": default_width, **register}, "num_bits", NonNegativeInt)

    def load() -> np.ndarray:
        if set(map(type, shots.ravel())) != {str}:
            raise ValueError("Its samples must be hex strings, as many at each point of a sweep.")
        places = {key: place for place, key in enumerate(set(shots.ravel()))}
        bits, _ = parse_keys(places, num_bits)
        return bits[[places[key] for key in shots.ravel()]].reshape(*shots.shape, num_bits)

    return Register(shots.shape, num_bits, load)


def find_executor(node: dict[str, Any], path: Path, options: Options) -> list[Found]:
    """A result of the REST API's ``executor`` program, on which Runtime's SamplerV2 runs."""
    version = field(node, "schema_version", str)
    if not re.fullmatch(r"v[012]\.\d+", version):
        raise ValueError(f"Its schema is {version[:20]}, and only v0 to v2 are known.")
    told = section(section(node, "passthrough_data"), "post_processor")
    for metadata in field(told, "circuits_metadata", list | None) or ():
        _refuse_rewritten(metadata)
    found: list[Found] = []
    for index, item in enumerate(node["data"]):
        arrays = {
            name: tensor(value, compressed=version.startswith("v2"))
            for name, value in field(item, "results", dict).items()
        }
        registers = {
            name: _untwirled(array, arrays.get(_FLIPS + name), bool(told.get("twirling")))
            for name, array in arrays.items()
            if not name.startswith(_FLIPS)
        }
        found += sweep_points(registers, (*path, str(index)), options, ordered=False)
        check_limit(len(found), "sets of counts")
    return found


def _untwirled(array: Register, flips: Register | None, has_twirl_axis: bool) -> Register:
    """Undo flipped measurements, and move a leading axis of twirls into the shots."""
    shape = array.shape
    if has_twirl_axis:
        if len(shape) < 2:
            raise ValueError("A twirled array in it has no axis for its twirls.")
        shape = (*shape[1:-1], shape[0] * shape[-1])
    if flips is not None:
        fitting = array.shape, (*array.shape[:-1], 1)
        if flips.shape not in fitting or flips.num_bits != array.num_bits:
            raise ValueError("Its measurement flips do not have the shape of their register.")
        warn(_TWIRLED)

    def load() -> np.ndarray:
        bits = array.load() if flips is None else array.load() ^ flips.load()
        return np.moveaxis(bits, 0, -3).reshape(*shape, -1) if has_twirl_axis else bits

    return Register(shape, array.num_bits, load)


def read_experiment(node: dict[str, Any], options: Options) -> SavedCounts:
    """An item of ``Result.to_dict()["results"]``: hex keys, whose width is in the header."""
    if node["success"] is not True:
        raise ValueError("The experiment did not succeed.")
    header, data = section(node, "header"), node["data"]
    if width := field(header, "memory_slots", NonNegativeInt | None):
        options = replace(options, num_bits=width, width_is_stated=True)
    if "counts" not in data and "memory" in data:
        counts = from_shots(list(map(str, field(data, "memory", list))), options)
    else:
        counts = from_pairs(field(data, "counts", dict).items(), options, "count")
    sizes = field(header, "creg_sizes", list[tuple[str, NonNegativeInt]] | None) or []
    edges = list(itertools.accumulate((size for _, size in sizes), initial=0))
    places = {name: range(edges[i], edges[i + 1]) for i, (name, _) in enumerate(sizes)}
    # Bits may be in no register or in two. The sizes then say nothing of where a register lies.
    is_tiled = edges[-1] == counts.num_bits and len(places) == len(sizes)
    names = choose_registers(places if is_tiled else (), options)
    return rearrange(counts, [places[name] for name in names]) if names else counts
