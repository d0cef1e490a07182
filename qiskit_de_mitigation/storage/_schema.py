"""What all the schemas are made of.

A schema is a promise: what a release has stored stays readable. So to change one, raise its
document's version, and add a migration and a sample. The inner types are free to change.
"""

import base64
import math
import zlib
from datetime import datetime
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    Strict,
)

from ..counts._files import decode_array

_DTYPES = ("|b1", "|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")
_MOST_ARRAY_BYTES = 2**30


class Schema(BaseModel):
    """A stored object. Ignoring a field that a later release added could change the result."""

    model_config = ConfigDict(extra="forbid", frozen=True, from_attributes=True, defer_build=True)


class Document(Schema):
    """A stored object with a version of its own.

    Attributes:
        FORMAT: What a file of it calls itself. Metadata has no such name.
        VERSION: The version that is written.
        REFUSAL: What to say of data of another kind.
    """

    FORMAT: ClassVar[str | None] = None
    VERSION: ClassVar[int] = 1
    REFUSAL: ClassVar[str] = "It is damaged."


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _encode_array(array: np.ndarray) -> str:
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    packed = base64.b64encode(zlib.compress(array.tobytes())).decode()
    return f"{array.dtype.str}:{'x'.join(map(str, array.shape))}:{packed}"


def _decode_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    dtype, lengths, packed = str(value).split(":")
    shape = [int(length) for length in lengths.split("x") if length]
    if dtype not in _DTYPES or min(shape, default=0) < 0:
        raise ValueError("not an array")
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _MOST_ARRAY_BYTES:
        raise ValueError("too large")
    return np.frombuffer(decode_array(packed, "zlib", size), dtype).reshape(shape).copy()


def _decode_time(value: Any) -> datetime:
    time = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    if time.tzinfo is None:
        raise ValueError("no time zone")
    return time


Whole = Annotated[int, Strict(), BeforeValidator(_as_python)]
Index = Annotated[Whole, Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Number = Annotated[float, Strict(), Field(allow_inf_nan=False), BeforeValidator(_as_python)]
Flag = Annotated[bool, Strict(), BeforeValidator(_as_python)]
# "dtype:shape:base64 of zlib", little-endian and in C order.
Array = Annotated[np.ndarray, PlainValidator(_decode_array), PlainSerializer(_encode_array)]
Time = Annotated[datetime, PlainValidator(_decode_time), PlainSerializer(datetime.isoformat)]
# A physical qubit, and the name of the instruction that measures it.
Source = tuple[Index, str]
