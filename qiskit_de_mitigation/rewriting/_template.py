"""The one value that every rewrite takes and returns: a circuit, and values on named axes.

A rewrite gives the circuit more parameters, and adds an axis along which their values differ. The
axis says how results reduce over it, so any set of rewrites composes, and one function,
``merge_rows``, undoes them all.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from math import prod

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ._flip_patterns import Flips

# The name of the twirls' axis where rows start with some qubits at 1.
FLIPPED_STARTS = "flipped starts"


class Reduction(StrEnum):
    """What becomes of the results along an axis."""

    # Their shots are pooled.
    MEAN = auto()
    # Their shots are pooled with signed weights.
    WEIGHTED_SUM = auto()
    # They stay apart, as the points of a sweep do.
    APART = auto()


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of values.

    Attributes:
        name: What differs along it.
        size: Its entries.
        reduction: What becomes of their results.
        extra: How many of them, at the end, take shots beyond the user's.
        flips: For a weighted sum, what the weights are made of.
    """

    name: str
    size: int
    reduction: Reduction
    extra: int = 0
    flips: Flips | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """How to read the result of a template. A row is one entry of every axis that is reduced.

    Attributes:
        shape: That of the result once they are: the axes kept apart, and then the user's sweep.
        shots: The shots of each point, which the rows that are not extra share to within one.
        registers: The registers to keep, in order. Any others served a rewrite.
        axes: The axes that are reduced. They are flattened into one, the first the fastest.
        noise_factor: How many times the circuit's own gate noise it has.
    """

    shape: tuple[int, ...]
    shots: int
    registers: tuple[str, ...]
    axes: tuple[Axis, ...] = ()
    noise_factor: float = 1.0

    @property
    def flips_starts(self) -> bool:
        return any(axis.name == FLIPPED_STARTS for axis in self.axes)

    @property
    def is_own(self) -> bool:
        """Whether these hold the user's shots."""
        return self.noise_factor == 1 and not self.flips_starts

    @property
    def size(self) -> int:
        return prod(axis.size for axis in self.axes)

    @property
    def count(self) -> int:
        """The rows that share ``shots``."""
        return prod(axis.size - axis.extra for axis in self.axes)

    @property
    def shots_each(self) -> int:
        """The shots that each row needs."""
        return -(-self.shots // self.count)

    def entries(self) -> np.ndarray:
        """Each row's entry on each axis, (axis, row)."""
        sizes = [axis.size for axis in self.axes]
        return np.indices(sizes[::-1]).reshape(len(sizes), self.size)[::-1]

    def own(self) -> np.ndarray:
        """The rows that are not extra."""
        limits = np.array([axis.size - axis.extra for axis in self.axes])
        return np.flatnonzero((self.entries() < limits[:, None]).all(axis=0))


@dataclass(frozen=True, eq=False)
class Template:
    """A circuit with its values, on the way from the user's pub to one that is submitted.

    Attributes:
        pub: The circuit and the values, in ``rows.shape``. Any rows lie on one more axis.
        rows: How to read its result.
        number: The user's pub that it serves.
        apart: The axes that lead ``rows.shape``.
        terms: Pauli codes (..., term, bit) of what will be read from the shots, if that is known.
            Leading axes broadcast to ``rows.shape``.
    """

    pub: SamplerPub
    rows: Rows
    number: int = 0
    apart: tuple[Axis, ...] = ()
    terms: np.ndarray | None = None

    @classmethod
    def from_pub(cls, pub: SamplerPub, shots: int, number: int = 0) -> Template:
        """A pub with no axis yet."""
        registers = tuple(register.name for register in pub.circuit.cregs)
        return cls(pub, Rows(pub.shape, shots, registers), number)

    @property
    def circuit(self) -> QuantumCircuit:
        return self.pub.circuit

    @property
    def values(self) -> np.ndarray:
        """(*shape, row, parameter). The last axis follows ``circuit.parameters``."""
        values = self.pub.parameter_values.as_array(self.circuit.parameters)
        return values.reshape(*self.rows.shape, self.rows.size, values.shape[-1])

    def with_axis(self, axis: Axis, circuit: QuantumCircuit, values: np.ndarray) -> Template:
        """Another circuit, with one more axis that is reduced.

        Args:
            axis: The new axis.
            circuit: The new circuit.
            values: For its parameters, (*shape, entry of the new axis, row so far, parameter).
        """
        rows = replace(self.rows, axes=(*self.rows.axes, axis))
        values = values.reshape(*rows.shape, rows.size, circuit.num_parameters)
        return replace(self, pub=as_pub(circuit, values), rows=rows)

    def with_one_row(self) -> Template:
        """The same as a row, which can be repeated. Only a circuit with parameters has rows."""
        circuit, values = self.circuit, self.values
        if not circuit.parameters:
            # An rz(0) takes no time, and has no error.
            used = (item.qubits[0] for item in circuit.data if len(item.qubits) == 1)
            circuit, values = circuit.copy_empty_like(), np.zeros(self.rows.shape)
            circuit.rz(Parameter("row"), next(used, 0))
            for item in self.circuit.data:
                circuit.append(item, copy=False)
        return self.with_axis(Axis("repeats", 1, Reduction.MEAN), circuit, values)


def as_pub(circuit: QuantumCircuit, values: np.ndarray, shots: int | None = None) -> SamplerPub:
    """A pub from values (*shape, parameter). Without parameters it has no shape."""
    data = {tuple(circuit.parameters): values} if values.shape[-1] else None
    bindings = BindingsArray(data, values.shape[:-1] if data else ())
    return SamplerPub(circuit, bindings, shots, validate=False)


def row_count(shots: int, wanted: int) -> int:
    """From half of ``wanted`` up to it, the most rows that waste the fewest shots."""
    most = min(wanted, shots)
    return min(range(most, (most - 1) // 2, -1), key=lambda count: -shots % count)


def unused_name(prefix: str, taken: Collection[str]) -> str:
    """A name with which none of those that are taken starts."""
    while any(name.startswith(prefix) for name in taken):
        prefix += "_"
    return prefix
