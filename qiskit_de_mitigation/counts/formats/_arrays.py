"""Packed arrays of shots. Each one's size is known before it is unpacked, and none runs code."""

import base64
import io
import math
import tokenize
import zlib
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeInt

from .._outcomes import unpack
from ._found import field
from ._registers import Register

_LONGEST_HEADER = 1024


def bit_array(value: Any) -> Register:
    """A ``BitArray`` as ``RuntimeEncoder`` writes it: base64 of zlib of NumPy's format."""
    num_bits = field(value, "num_bits", NonNegativeInt)
    text = field(field(value, "array", dict), "__value__", str)
    head = io.BytesIO(_decode(text, _LONGEST_HEADER))
    try:
        np.lib.format.read_magic(head)
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(head)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise ValueError("A BitArray in it has a damaged header.") from None
    if dtype != np.uint8 or shape[-1:] != ((num_bits + 7) // 8,):
        raise ValueError(f"A BitArray in it does not hold an array of bytes for {num_bits} bits.")

    def load() -> np.ndarray:
        size = math.prod(shape)
        packed = _as_array(_decode(text, head.tell() + size + 1)[head.tell() :], size)
        return unpack(packed.reshape(shape, order="F" if is_fortran else "C"), num_bits)

    return Register(shape[:-1], num_bits, load)


def tensor(value: Any, *, compressed: bool) -> Register:
    """A tensor of booleans as IBM's Executor returns it: base64 of bits, eight to a byte."""
    shape = field(value, "shape", tuple[NonNegativeInt, ...])
    if field(value, "dtype", str) != "bool" or len(shape) < 2:
        raise ValueError("It holds an array that is not measured bits.")
    text, most = field(value, "data", str), math.prod(shape) // 8 + 2
    return Register(
        shape[:-1], shape[-1], lambda: _bits(_decode(text, most, compressed), shape, "little")
    )


def cirq_record(value: Any) -> Register:
    """Cirq's hex of bits, (shots, qubits) or (shots, times that the key was measured, qubits)."""
    shape = field(value, "shape", tuple[NonNegativeInt, ...])
    if not field(value, "binary", bool) or len(shape) < 2:
        raise ValueError("It holds measurements that are not bits.")
    data, width = bytes.fromhex(field(value, "packed_digits", str)), math.prod(shape[1:])
    return Register(shape[:1], width, lambda: _bits(data, (shape[0], width), "big"))


def _bits(data: bytes, shape: tuple[int, ...], order: Literal["big", "little"]) -> np.ndarray:
    packed = _as_array(data, (math.prod(shape) + 7) // 8)
    return np.unpackbits(packed, count=math.prod(shape), bitorder=order).reshape(shape)


def _decode(text: str, most: int, compressed: bool = True) -> bytes:
    stream = zlib.decompressobj()
    try:
        data = base64.b64decode(text)
        data = stream.decompress(data, most) if compressed else data
    except (ValueError, zlib.error):
        raise ValueError("An array in it is damaged.") from None
    # The checksum comes at the stream's end.
    if compressed and len(data) < most and not stream.eof:
        raise ValueError("A compressed array in it is truncated.")
    return data


def _as_array(data: bytes, size: int) -> np.ndarray:
    if len(data) != size:
        raise ValueError("An array in it is damaged: its size does not match its shape.")
    return np.frombuffer(data, dtype=np.uint8)
