"""Registers of shots: unpack them, choose among them and join them. No array runs code."""

import base64
import functools
import io
import math
import tokenize
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import NonNegativeInt

from ..._checks import listed, warn
from .._files import Coding, decode_array
from .._outcomes import Outcomes, check_size, spacing_of, unpack
from .._parse import SavedCounts, parse_counts
from ._found import Found, Options, Path, check_limit, field

_LONGEST_HEADER = 1024


@dataclass(frozen=True)
class Register:
    """``load`` gives an array of ``(*shape, num_bits)``, bit 0 first. Shots end the shape."""

    shape: tuple[int, ...]
    num_bits: int
    load: Callable[[], np.ndarray]
    qubits: tuple[int, ...] = ()


def choose_registers(
    names: Collection[str], options: Options, *, ordered: bool = True
) -> list[str]:
    """The registers to join. ``ordered`` says whether the format states their order."""
    if unknown := [name for name in options.registers if name not in names]:
        raise ValueError(f"It has no register {unknown[0]!r}. Its registers are: {listed(names)}.")
    if len(names) > 1 and not (ordered or options.registers):
        warn(
            f"The file does not state the order of its registers. They are taken as "
            f"{listed(names)}, with the first rightmost. Set the order with registers=."
        )
    return list(options.registers or names)


def sweep_points(
    registers: Mapping[str, Register], path: Path, options: Options, *, ordered: bool = True
) -> list[Found]:
    """A set of counts for each point of a sweep."""
    names = choose_registers(registers, options, ordered=ordered)
    chosen = [registers[name] for name in names if registers[name].num_bits]
    if not chosen or min(chosen[0].shape, default=0) < 1:
        raise ValueError("It holds no measured bits.")
    if len({register.shape for register in chosen}) > 1:
        raise ValueError("Its registers differ in their number of shots.")
    *sweep, shots = chosen[0].shape
    num_bits, points = sum(register.num_bits for register in chosen), math.prod(sweep)
    check_size(0, num_bits)
    check_limit(points, "sets of counts")
    load = functools.cache(lambda: [register.load() for register in chosen])

    def read(point: tuple[int, ...]) -> SavedCounts:
        counts = _join([bits[point] for bits in load()])
        counts.qubits = sum((register.qubits for register in chosen), ()) or None
        return counts

    takes, cells = ("registers",), shots * num_bits
    return [
        Found((*path, *map(str, at)), functools.partial(read, at), takes, shots=shots, cells=cells)
        for at in np.ndindex(*sweep)
    ]


def rearrange(
    counts: SavedCounts, places: Mapping[str, Sequence[int]], options: Options, ordered: bool = True
) -> SavedCounts:
    """Counts of the chosen registers, each a list of the given bits. The bit -1 is always 0."""
    chosen = [places[name] for name in choose_registers(places, options, ordered=ordered)]
    check_size(len(counts), sum(map(len, chosen)))
    outcomes, _ = parse_counts(counts, None)
    bits = np.pad(outcomes.bits, ((0, 0), (0, 1)))
    return _join([bits[:, each] for each in chosen if each], outcomes.weights) if chosen else counts


def _join(registers: list[np.ndarray], weights: np.ndarray | None = None) -> SavedCounts:
    outcomes = Outcomes.merged(np.concatenate(registers, axis=1), weights)
    check_size(*outcomes.bits.shape)
    return SavedCounts(outcomes.to_dict(spacing_of([bits.shape[1] for bits in registers])))


def bit_array(value: Any) -> Register:
    """A ``BitArray`` as ``RuntimeEncoder`` writes it: base64 of zlib of NumPy's format."""
    num_bits = field(value, "num_bits", NonNegativeInt)
    text = field(field(value, "array", dict), "__value__", str)
    try:
        head = io.BytesIO(zlib.decompressobj().decompress(base64.b64decode(text), _LONGEST_HEADER))
        np.lib.format.read_magic(head)
        shape, _, dtype = np.lib.format.read_array_header_1_0(head)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError, zlib.error):
        raise ValueError("A BitArray in it has a damaged header.") from None
    if dtype != np.uint8 or shape[-1:] != ((num_bits + 7) // 8,):
        raise ValueError(f"A BitArray in it does not hold an array of bytes for {num_bits} bits.")

    def load() -> np.ndarray:
        data = decode_array(text, "zlib", head.tell() + math.prod(shape))
        return unpack(np.load(io.BytesIO(data), allow_pickle=False), num_bits)

    return Register(shape[:-1], num_bits, load)


def tensor(value: Any, coding: Coding) -> Register:
    """Booleans, eight to a byte: Cirq's in hex, and the Executor's in base64, maybe of zlib."""
    shape, is_cirq = field(value, "shape", tuple[NonNegativeInt, ...]), coding == "hex"
    is_bits = field(value, "binary", bool) if is_cirq else field(value, "dtype", str) == "bool"
    if not is_bits or len(shape) < 2:
        raise ValueError("It holds measurements that are not bits.")
    text, size = field(value, "packed_digits" if is_cirq else "data", str), math.prod(shape)
    # Cirq's axes are the shots, the times that a key was measured, and its qubits.
    shape = (shape[0], math.prod(shape[1:])) if is_cirq else shape

    def load() -> np.ndarray:
        packed = np.frombuffer(decode_array(text, coding, (size + 7) // 8), dtype=np.uint8)
        return np.unpackbits(packed, None, size, "big" if is_cirq else "little").reshape(shape)

    return Register(shape[:-1], shape[-1], load)
