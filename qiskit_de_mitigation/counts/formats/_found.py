"""What every format is told, and what it gives back."""

import functools
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from pydantic import TypeAdapter, ValidationError

from .._files import MAX_VALUES
from .._outcomes import MAX_CELLS, MAX_OUTCOMES
from .._parse import SavedCounts

Path = tuple[str, ...]

LIMITS = {
    "sets of counts": 100_000,
    # Twice what one job on IBM's service may hold.
    "listed shots": 20_000_000,
    "bits in all": MAX_CELLS,
    "rows": MAX_OUTCOMES,
    "cells": MAX_VALUES,
}
_adapter = functools.cache(TypeAdapter)


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_counts``, checked."""

    num_bits: int | None = None
    # False if num_bits is only the calibration's width, which the counts may not share.
    width_is_stated: bool = True
    shots: int | None = None
    pick: str | None = None
    registers: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    bit0: str | None = None
    # What notes beside the counts state. The arguments, and the counts themselves, come first.
    noted_bits: int | None = None
    noted_shots: int | None = None
    noted_qubits: tuple[int, ...] = ()


class Rank(IntEnum):
    """How plainly something is the file's counts. Unless one is picked, the plainest are read."""

    COUNTS = 1
    SHOTS = 2
    SHARES = 3
    ONLY_IF_PICKED = 4


@dataclass(frozen=True)
class Found:
    """One set of counts in a file, not yet decoded."""

    path: Path
    read: Callable[[], SavedCounts]
    # Which of the options registers, columns and bit0 mean something to its format.
    takes: tuple[str, ...] = ()
    rank: Rank = Rank.COUNTS
    # The size of listed shots, known before they are unpacked.
    shots: int = 0
    cells: int = 0

    @property
    def name(self) -> str:
        return "/".join(self.path)


def check_limit(number: int, what: str) -> None:
    if number > LIMITS[what]:
        raise ValueError(f"It is above the limit of {LIMITS[what]:,} {what}. Save it in parts.")


def field(data: Any, name: str, kind: Any) -> Any:
    """A field of a producer's format, checked against its type."""
    value = data.get(name) if isinstance(data, dict) else None
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        found = "missing" if value is None else reprlib.repr(value)
        raise ValueError(f"Its field {name!r} is {found}. {error.errors()[0]['msg']}.") from None


def section(data: dict[str, Any], name: str) -> dict[str, Any]:
    """An optional object within an object."""
    value = data.get(name)
    return value if isinstance(value, dict) else {}
