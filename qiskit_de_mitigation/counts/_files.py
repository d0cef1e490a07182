"""Read and write users' files safely."""

import base64
import json
import os
import reprlib
import shutil
import uuid
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import charset_normalizer

PathLike = str | os.PathLike[str]
# "zlib" is base64 of zlib.
Coding = Literal["hex", "base64", "zlib"]

MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 32
MAX_VALUES = 50_000_000
MAX_CONTAINERS = 10_000_000


def read_bytes(path: PathLike) -> bytes:
    """Read a file that is within the size limit."""
    with open(path, "rb") as file:
        # A pipe has no size to ask for, so the read is bounded too.
        too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
        data = bytearray()
        while not too_large and len(data) <= MAX_FILE_BYTES and (chunk := file.read(2**20)):
            data += chunk
    if too_large or len(data) > MAX_FILE_BYTES:
        raise ValueError(f"The file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB.")
    if not data.strip():
        raise ValueError("The file is empty.")
    return bytes(data)


def read_text(path: PathLike) -> str:
    """Read a text file in the encodings that editors and spreadsheets save."""
    # Counts are not prose. Judged by the looks of longer chunks, UTF-8's θ would become Î¸.
    match = charset_normalizer.from_bytes(
        read_bytes(path),
        steps=1,
        chunk_size=1,
        threshold=float("inf"),
        cp_isolation=["utf_8", "utf_16", "cp1252"],
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise ValueError("The file is not text in a known encoding. Save it as UTF-8.")
    return str(match)


def parse_json(text: str | bytes, *, allow_nan: bool = False) -> Any:
    """Parse JSON, refusing what Python would let through silently: NaN and repeated keys."""
    # Two characters of text can become a list of 56 bytes.
    marks: Any = ",[{" if isinstance(text, str) else b",[{"
    commas, lists, objects = (text.count(mark) for mark in marks)
    if commas > MAX_VALUES or lists + objects > MAX_CONTAINERS:
        raise ValueError(
            f"The JSON is above the limit of {MAX_VALUES:,} values, or of {MAX_CONTAINERS:,} "
            "lists and objects. Save it in parts."
        )
    too_deep = f"The JSON is nested more deeply than the limit of {MAX_NESTING} levels."
    try:
        value = json.loads(
            text,
            parse_float=_number,
            parse_constant=float if allow_nan else _refuse_constant,
            object_pairs_hook=_unique_keys,
        )
    except json.JSONDecodeError as error:
        raise ValueError(f"The file is truncated or is not valid JSON. {error}.") from None
    except UnicodeDecodeError:
        raise ValueError("The file is not JSON text. Save it as UTF-8.") from None
    except RecursionError:
        raise ValueError(too_deep) from None
    # With fewer containers than the limit, none can lie too deep.
    level = [value] if lists + objects > MAX_NESTING else []
    for _ in range(MAX_NESTING + 1):
        containers = (item for item in level if isinstance(item, dict | list))
        level = [
            child
            for item in containers
            for child in (item.values() if isinstance(item, dict) else item)
        ]
    if level:
        raise ValueError(too_deep)
    return value


def _number(text: str) -> float:
    """JSON has one kind of number, so 3.0 serves wherever 3 does."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _refuse_constant(name: str) -> None:
    raise ValueError(f"The file holds {name} where a finite number belongs.")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"The key {reprlib.repr(key)} appears twice. Keep or add up the two.")
    return mapping


def decode_array(text: str, coding: Coding, size: int) -> bytes:
    """The ``size`` bytes that some text holds. No more than those are ever decompressed."""
    stream = zlib.decompressobj()
    with suppress(ValueError, zlib.error):
        data = bytes.fromhex(text) if coding == "hex" else base64.b64decode(text)
        data = stream.decompress(data, size + 1) if coding == "zlib" else data
        # The checksum comes at the stream's end.
        if len(data) == size and (stream.eof or coding != "zlib"):
            return data
    raise ValueError("An array in it is damaged or truncated, or does not match its shape.")


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a file so that it is either whole or as it was before."""
    data = content.encode() if isinstance(content, str) else content
    if Path(path).is_char_device() or Path(path).is_fifo():
        Path(path).write_bytes(data)
        return
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        if scratch.exists():
            scratch.unlink()
