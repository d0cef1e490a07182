"""How an Estimator's pub is read from the sampler's pubs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ..rewriting._wiring import Wiring


@dataclass(frozen=True, eq=False)
class Basis:
    """One measurement basis of a table, and what its shots add to the table's observables.

    Attributes:
        paulis: The Pauli that each measured qubit is read in, with the lowest qubit rightmost.
        pub: The sampler's pub that holds it, whose shape is (basis, point), or () if it has no
            parameters. Bases that share a pub lie on its first axis in their order.
        terms: Labels of I, Z, 0 and 1 on all that pub's bits.
        observables: Those of the table's that have any of these terms.
        coefficients: (observable, term).
    """

    paulis: str
    pub: int
    terms: tuple[str, ...]
    observables: np.ndarray
    coefficients: np.ndarray

    def __post_init__(self) -> None:
        if not (
            self.terms
            and set("".join(self.terms)) <= set("IZ01")
            and self.coefficients.shape == (*self.observables.shape, len(self.terms))
            and np.isfinite(self.coefficients).all()
        ):
            raise ValueError("The terms of one of its bases are damaged.")


@dataclass(frozen=True, eq=False)
class Table:
    """Some observables, each wanted at the same points, (point, observable).

    Attributes:
        points: Flat indices into the user's parameter values.
        constants: Each observable's coefficient of the identity.
        bases: Their estimates add up to the rest.
    """

    points: np.ndarray
    constants: np.ndarray
    bases: tuple[Basis, ...]

    def __post_init__(self) -> None:
        if not (
            self.points.ndim == self.constants.ndim == 1
            and all(_indexes(basis.observables, len(self.constants)) for basis in self.bases)
        ):
            raise ValueError("One of its bases names an observable that it does not hold.")

    @cached_property
    def rows(self) -> list[int]:
        """Each basis's place on the first axis of its pub."""
        counters: dict[int, Iterator[int]] = defaultdict(count)
        return [next(counters[basis.pub]) for basis in self.bases]


@dataclass(frozen=True, eq=False)
class EstimatePlan:
    """One of an Estimator's pubs.

    Attributes:
        precision: What was asked for.
        shots: ⌈1 / precision²⌉, the mean shots of a basis at one point.
        tables: There are several where the points differ in their observables.
        places: In the pub's shape, each value's place in the tables, flattened and joined.
        observed_register: The register that was added for the bases.
        circuit_metadata: The user's. A loaded job has it from the sampler's result.
    """

    precision: float
    shots: int
    tables: tuple[Table, ...]
    places: np.ndarray
    observed_register: str
    circuit_metadata: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        size = sum(len(table.points) * len(table.constants) for table in self.tables)
        if not _indexes(self.places, size) or self.shots < 1:
            raise ValueError("One of its pubs names a value that it does not measure.")

    def bases(self) -> Iterator[Basis]:
        return (basis for table in self.tables for basis in table.bases)

    def fits(self, wirings: Sequence[Wiring]) -> bool:
        """Whether the sampler's pubs, which have these wirings, hold the bits that it reads."""
        return all(
            self.observed_register in wirings[basis.pub].registers
            and set(map(len, basis.terms)) == {len(wirings[basis.pub].bits)}
            for basis in self.bases()
        )

    @property
    def pubs(self) -> list[int]:
        """The sampler's pubs that it reads."""
        return sorted({basis.pub for basis in self.bases()})


def _indexes(array: np.ndarray, size: int) -> bool:
    return array.dtype.kind == "i" and bool(((array >= 0) & (array < size)).all())
