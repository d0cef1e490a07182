"""An item of the result of Runtime's ``Executor``: arrays of bits, and their twirls' flips."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import listed
from ._outcomes import spacing_of

FLIPS = "measurement_flips."


@dataclass(frozen=True)
class ExecutorShots:
    """An item's registers side by side, the first on the lowest bits.

    Attributes:
        bits: (row, shot, bit), with the flips undone. A row is one randomisation at one point.
        flips: (row, bit), or ``None`` if no measurement was twirled.
        spacing: The columns at which keys have a space between two registers.
    """

    bits: np.ndarray
    flips: np.ndarray | None
    spacing: tuple[int, ...]


def is_executor_item(counts: object) -> bool:
    """Whether it maps names to arrays (..., shot, bit), and not outcomes to numbers."""
    return isinstance(counts, Mapping) and getattr(next(iter(counts.values()), 0), "ndim", 0) >= 2


def read_executor_item(item: Mapping[str, Any]) -> ExecutorShots:
    """Pool all the randomisations and points.

    Raises:
        ValueError: If it holds anything but registers of bits and their flips.
    """
    arrays = {name: np.asarray(array) for name, array in item.items()}
    refuse_injected_noise(arrays)
    if odd := [name for name, a in arrays.items() if a.ndim < 2 or not _holds_bits(a)]:
        raise ValueError(
            f"The item's {listed(map(repr, odd))} is not an array (..., shot, bit) of 0 and 1. "
            "Run the program with meas_level='classified', or leave that key out."
        )
    registers = {name: array for name, array in arrays.items() if not name.startswith(FLIPS)}
    if lost := [name for name in arrays if name.removeprefix(FLIPS) not in registers]:
        raise ValueError(f"The item has {listed(map(repr, lost))}, but not that register.")
    shape = next(iter(registers.values())).shape[:-1]
    flips = []
    for name, array in registers.items():
        wanted = (*shape[:-1], 1, array.shape[-1])
        flips.append(arrays.get(FLIPS + name, np.zeros(wanted, dtype=bool)))
        if array.shape[:-1] != shape or flips[-1].shape != wanted or not array.size:
            raise ValueError(
                f"The register {name!r} has the shape {array.shape} and its flips "
                f"{flips[-1].shape}, where the shots have {shape}. Index all the arrays alike."
            )
    read, flipped = (np.concatenate(each, -1) != 0 for each in (list(registers.values()), flips))
    widths = [array.shape[-1] for array in registers.values()]
    return ExecutorShots(
        (read ^ flipped).reshape(-1, *read.shape[-2:]).view(np.uint8),
        flipped.reshape(-1, sum(widths)).view(np.uint8) if len(arrays) > len(registers) else None,
        spacing_of(widths),
    )


def refuse_injected_noise(item: Mapping[str, Any]) -> None:
    if "pauli_signs" in item:
        raise ValueError(
            "The item has pauli_signs, so its shots come from injected noise and are no sample of "
            "one distribution. Leave that key out only if the noise is meant to stay."
        )


def _holds_bits(array: np.ndarray) -> bool:
    return array.dtype.kind in "biu" and bool(((array == 0) | (array == 1)).all())
