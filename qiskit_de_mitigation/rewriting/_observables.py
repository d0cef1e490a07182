"""Observables as one table of terms, grouped into the bases that measure them."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
import rustworkx
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp
from scipy.sparse import csr_array

from ._bases import X, Y, Z

# The two low bits of a ``SparseObservable.BitTerm`` name its Pauli, and the two high bits say
# whether it is that Pauli, or the projector on its -1 or its +1 eigenstate.
_PAULI_OF = np.tile(np.array([0, Z, X, Y], dtype=np.uint8), 4)
_READ_AS = np.frombuffer(b"IZZZ" + b"1111" + b"0000", dtype=np.uint8)
# Qiskit's grouping takes terms² × qubits bytes several times over, and an edge for each clash.
_MOST_COMPARED, _MOST_COLOURED = 2**27, 2048
# Shots are shared out in steps of 1/8 of a basis's mean, so that bases can share pubs, and a job
# of equal shots needs few repeats.
STEPS = 8
# A coefficient, or its imaginary part, is rounding if it is below this share of the largest.
_NEGLIGIBLE = 1e-8


class UnitFreeObservables(ObservablesArray):
    """Qiskit's array, with tolerances that follow each observable's size, and with 0 allowed."""

    @classmethod
    def coerce_observable(cls, observable: Any) -> SparseObservable:
        if isinstance(observable, Mapping) and observable:
            observable = SparseObservable.from_list([_term(*each) for each in observable.items()])
        elif not isinstance(observable, SparsePauliOp | SparseObservable):
            return super().coerce_observable(observable)
        return _without_rounding(SparseObservable(observable))


def _term(key: object, coefficient: complex) -> tuple[str, complex]:
    if isinstance(key, Pauli):
        return key[:].to_label(), (-1j) ** key.phase * coefficient
    if not isinstance(key, str):
        raise TypeError(f"An observable's key must be a label or a Pauli, but is {key!r}.")
    return key, coefficient


def _without_rounding(observable: SparseObservable) -> SparseObservable:
    if not np.isfinite(observable.coeffs).all():
        raise ValueError("An observable has a coefficient that is not finite.")
    merged = observable.simplify(0)
    coefficients = np.array(merged.coeffs)
    if np.abs(coefficients.imag).max(initial=0) > _NEGLIGIBLE * np.abs(coefficients).max(initial=0):
        raise ValueError(
            "Non-Hermitian input observable: a coefficient has an imaginary part. Estimate the "
            "real and the imaginary part as two observables."
        )
    # A large constant, such as a molecule's core energy, says nothing of the other terms' size.
    is_constant, sizes = np.diff(merged.boundaries) == 0, np.abs(coefficients.real)
    kept = (sizes > _NEGLIGIBLE * sizes[~is_constant].max(initial=0)) | is_constant
    merged.coeffs[:] = coefficients.real * kept
    if len(merged) and kept.all():
        return merged
    # Qiskit's pubs need a term, so the observable 0 gets a constant.
    terms = [merged[index] for index in np.flatnonzero(kept).tolist()]
    width = merged.num_qubits
    return SparseObservable.from_terms(terms or [SparseObservable.Term(width, 0, [], [])], width)


@dataclass(frozen=True, eq=False)
class Observables:
    """The distinct observables of an array, as sums of distinct terms.

    Attributes:
        index: Each observable's row, in the array's shape.
        qubits: The qubits that some term acts on, ascending.
        letters: ``BitTerm`` values (term, qubit), with 0 for the identity.
        coefficients: (row, term).
        constants: The coefficient of the identity, (row,).
    """

    index: np.ndarray
    qubits: list[int]
    letters: np.ndarray
    coefficients: csr_array
    constants: np.ndarray

    @classmethod
    def of(cls, array: ObservablesArray) -> "Observables":
        rows: dict[tuple[tuple[int, float], ...], int] = {}
        columns = {bytes(array.num_qubits): 0}
        index = []
        for observable in array.sparse_observables_array().flat:
            sizes = np.diff(observable.boundaries).astype(np.intp)
            letters = np.zeros((len(sizes), array.num_qubits), dtype=np.uint8)
            places = np.repeat(np.arange(len(sizes)), sizes), np.array(observable.indices)
            letters[places] = np.array(observable.bit_terms)
            own = (columns.setdefault(term.tobytes(), len(columns)) for term in letters)
            terms = zip(own, np.array(observable.coeffs).real.tolist(), strict=True)
            index.append(rows.setdefault(tuple(sorted(terms)), len(rows)))

        letters = np.array([np.frombuffer(term, dtype=np.uint8) for term in columns])[1:]
        qubits = np.flatnonzero(letters.any(axis=0)).tolist()
        entries = [(row, *term) for row, terms in enumerate(rows) for term in terms]
        *cells, values = np.reshape(entries, (-1, 3)).T
        row, column = np.array(cells, dtype=np.intp)
        constants = np.bincount(row, values * (column == 0), len(rows))
        kept = (column > 0) & (values != 0)
        starts = row[kept].searchsorted(np.arange(len(rows) + 1))
        table = csr_array((values[kept], column[kept] - 1, starts), (len(rows), len(letters)))
        shaped = np.array(index, dtype=np.intp).reshape(array.shape)
        return cls(shaped, qubits, letters[:, qubits], table, constants)


@dataclass(frozen=True, eq=False)
class Group:
    """Terms that commute on every qubit, and so are read from the same shots.

    Attributes:
        letters: (term, qubit), as in :class:`Observables`.
        rows: Those of the grouped observables that have any of these terms.
        coefficients: (row, term).
    """

    letters: np.ndarray
    rows: np.ndarray
    coefficients: np.ndarray

    @property
    def paulis(self) -> np.ndarray:
        """Each term's Pauli codes, (term, qubit)."""
        return _PAULI_OF[self.letters]

    @property
    def basis(self) -> np.ndarray:
        return self.paulis.max(axis=0)

    @property
    def labels(self) -> list[str]:
        """The terms once their basis is turned to Z, in I, Z, 0 and 1, with bit 0 rightmost."""
        return [term.tobytes().decode() for term in _READ_AS[self.letters[:, ::-1]]]


def group_terms(observables: Observables, rows: np.ndarray) -> list[Group]:
    """The terms of some observables, in few groups."""
    table = observables.coefficients[rows].tocsc()
    used = np.flatnonzero(np.diff(table.indptr))
    if not len(used):
        return []
    colours = _colour_terms(_PAULI_OF[observables.letters[used]])
    groups = []
    for colour in range(colours.max() + 1):
        terms = used[colours == colour]
        coefficients = table[:, terms].toarray()
        own = np.flatnonzero(coefficients.any(axis=1))
        groups.append(Group(observables.letters[terms], own, coefficients[own]))
    return groups


def _colour_terms(paulis: np.ndarray) -> np.ndarray:
    """Each term's group. Qiskit colours as many as it can afford; the rest join the first fit."""
    first = paulis[: min(isqrt(_MOST_COMPARED // paulis.shape[1]), _MOST_COLOURED)]
    graph = PauliList.from_symplectic(first & Z > 0, first & X > 0).noncommutation_graph(True)
    found = rustworkx.graph_greedy_color(graph, strategy=rustworkx.ColoringStrategy.Saturation)
    colours, bases = np.zeros(len(paulis), dtype=np.intp), np.zeros_like(paulis)
    colours[list(found)] = list(found.values())
    np.maximum.at(bases, colours[: len(first)], first)
    count = colours.max() + 1
    for term in range(len(first), len(paulis)):
        on = np.flatnonzero(paulis[term])
        # The last candidate is still blank, so it fits any term.
        candidates = bases[: count + 1, on]
        colours[term] = ((candidates == 0) | (candidates == paulis[term, on])).all(axis=1).argmax()
        bases[colours[term]] |= paulis[term]
        count = max(count, colours[term] + 1)
    return colours


def share_shots(groups: list[Group], num_rows: int) -> np.ndarray:
    """Each group's shots, in steps of which ``STEPS`` make the mean.

    Σ_g σ_g² / n_g is least, for a given Σ n_g, at n_g ∝ σ_g, and σ_g is taken to be the 2-norm of
    the group's coefficients. An observable in G groups thus shares G × ``STEPS`` steps among them.
    A group that several observables need gets the most that any of them would give it.
    """
    weights = np.zeros((num_rows, len(groups)))
    for column, group in zip(weights.T, groups, strict=True):
        column[group.rows] = np.hypot.reduce(np.abs(group.coefficients), axis=1)
    steps = np.zeros(len(groups), dtype=int)
    for row in weights:
        if len(own := np.flatnonzero(row)):
            steps[own] = np.maximum(steps[own], _apportion(row[own], STEPS * len(own)))
    return steps


def _apportion(weights: np.ndarray, total: int) -> np.ndarray:
    """The whole numbers n ≥ 1 of that sum with the least Σ w² / n: Huntington and Hill's method."""
    steps = np.maximum((weights / weights.sum() * (total - len(weights))).astype(int), 1)
    for _ in range(total - steps.sum()):
        steps[(weights / np.sqrt(steps * (steps + 1))).argmax()] += 1
    return steps
