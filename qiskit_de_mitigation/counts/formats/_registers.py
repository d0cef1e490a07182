"""Join the registers that the user chose, shot by shot. The first holds bit 0."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import listed, warn
from .._outcomes import Outcomes, check_size
from .._parse import SavedCounts, parse_counts
from ._found import Found, Options, Path, check_limit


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
    chosen = [registers[name] for name in choose_registers(registers, options, ordered=ordered)]
    chosen = [register for register in chosen if register.num_bits]
    if not chosen or min(chosen[0].shape, default=0) < 1:
        raise ValueError("It holds no measured bits.")
    if len({register.shape for register in chosen}) > 1:
        raise ValueError("Its registers differ in their number of shots.")
    *sweep, shots = chosen[0].shape
    num_bits, points = sum(register.num_bits for register in chosen), math.prod(sweep)
    check_size(0, num_bits)
    check_limit(points * shots, "listed shots")
    check_limit(points * shots * num_bits, "bits in all")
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


def rearrange(counts: SavedCounts, registers: Sequence[Sequence[int]]) -> SavedCounts:
    """Counts of registers, each a list of the given counts' bits. The bit -1 is always 0."""
    check_size(len(counts), sum(map(len, registers)))
    outcomes, _ = parse_counts(counts, None)
    bits = np.pad(outcomes.bits, ((0, 0), (0, 1)))
    return _join([bits[:, places] for places in registers if places], outcomes.weights)


def _join(registers: list[np.ndarray], weights: np.ndarray | None = None) -> SavedCounts:
    outcomes = Outcomes.merged(np.concatenate(registers, axis=1), weights)
    check_size(*outcomes.bits.shape)
    edges = itertools.accumulate(bits.shape[1] + 1 for bits in registers[:0:-1])
    return SavedCounts(outcomes.to_dict([edge - 1 for edge in edges]))
