"""Unbiased expectation values of diagonal observables, in time linear in the shots."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from ..calibration._calibration import Calibration
from ..counts._outcomes import Outcomes, all_states, state_index
from ._tensored import Tensored

Observable: TypeAlias = str | Pauli | SparsePauliOp
# A coefficient, and each bit's values on 0 and on 1.
Term = tuple[float, dict[int, np.ndarray]]

_VALUES = {"Z": np.array([1.0, -1.0]), "0": np.array([1.0, 0.0]), "1": np.array([0.0, 1.0])}


@dataclass(frozen=True)
class Estimate:
    """An expectation value.

    Attributes:
        value: The estimate. It is not clipped, since that would bias it.
        stderr: Its standard error, with the calibration's shot noise where that is known.
    """

    value: float
    stderr: float

    def __float__(self) -> float:
        return self.value


def parse_observable(observable: Observable, positions: Sequence[int]) -> list[Term]:
    """Split an observable into products. Its bit ``i`` acts on ``positions[i]``."""
    if isinstance(observable, str):
        labelled = [(observable.replace(" ", ""), 1.0)]
    elif isinstance(observable, Pauli | SparsePauliOp):
        operator = SparsePauliOp(observable)
        if operator.parameters:
            raise ValueError("The observable has unbound parameters. Assign them first.")
        labelled = operator.simplify(atol=0, rtol=0).to_list()
    else:
        raise TypeError(
            "The observable must be a label, Pauli or SparsePauliOp, "
            f"but is a {type(observable).__name__}."
        )
    terms = []
    for label, coefficient in labelled:
        if len(label) != len(positions):
            raise ValueError(
                f"The observable has {len(label)} bits, but the counts have {len(positions)}. "
                "It acts on the measured bits, so pad it with I or leave out apply_layout."
            )
        if set(label) - set("IZ01"):
            raise ValueError(
                f"The observable {label} is not diagonal: only I, Z, 0 and 1 can be read from "
                "counts. Rotate into the Z basis before measuring."
            )
        number = complex(coefficient)
        if not np.isfinite(number) or abs(number.imag) > 1e-10 * max(abs(number), 1):
            raise ValueError(f"The coefficient of {label} must be finite and real, not {number}.")
        factors: dict[int, np.ndarray] = {}
        for position, letter in zip(positions, reversed(label), strict=True):
            if letter != "I":
                factors[position] = factors.get(position, 1) * _VALUES[letter]
        terms.append((number.real, factors))
    return terms


def estimate(
    terms: Sequence[Term], raw: Outcomes, inverse: Tensored, calibration: Calibration | None
) -> Estimate:
    """Average, over the shots, the product of the factors of the clusters that a term touches."""
    bits, frequencies = np.asfortranarray(raw.bits), raw.weights / raw.shots
    home = {bit: index for index, cluster in enumerate(inverse.clusters) for bit in cluster}
    per_shot = np.zeros(len(bits))
    # The value's derivative by each entry of each assignment matrix.
    gradients: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(()))
    for coefficient, factors in terms:
        tables = {
            index: _table(factors, inverse.clusters[index]) @ inverse.matrices[index]
            for index in sorted({home[bit] for bit in factors})
        }
        # Zeros are counted apart, so that one factor can be divided out of the product.
        product, zeros = np.full(len(bits), coefficient), np.zeros(len(bits), dtype=np.intp)
        for index, table in tables.items():
            values = table[state_index(bits, inverse.clusters[index])]
            product *= np.where(values == 0, 1, values)
            zeros += values == 0
        per_shot += product * (zeros == 0)
        for index, table in tables.items() if calibration else ():
            states = state_index(bits, inverse.clusters[index])
            values = table[states]
            others = product * (zeros == (values == 0)) / np.where(values == 0, 1, values)
            by_reading = np.bincount(states, frequencies * others, len(table))
            change = np.outer(table, inverse.matrices[index] @ by_reading)
            gradients[index] = gradients[index] - change

    value = frequencies @ per_shot
    variance = frequencies @ np.square(per_shot - value) / max(raw.shots - 1, 1)
    if calibration is not None:
        variance += sum(_calibration_variance(calibration, *item) for item in gradients.items())
    return Estimate(float(value), float(np.sqrt(variance)))


def _table(factors: dict[int, np.ndarray], cluster: tuple[int, ...]) -> np.ndarray:
    """A term's values on the states of one cluster."""
    table = np.ones(2 ** len(cluster))
    for bit, states in zip(cluster, all_states(len(cluster)).T, strict=True):
        if bit in factors:
            table *= factors[bit][states]
    return table


def _calibration_variance(calibration: Calibration, index: int, gradient: np.ndarray) -> float:
    """By the delta method: each column of a matrix is an independent multinomial sample."""
    matrix, shots = calibration.matrices[index], calibration._shots[index]
    if shots is None:
        return 0.0
    if calibration._twirled:
        # Twirled columns are one sample of flip patterns, seen from each prepared state.
        states = np.arange(len(matrix))
        gradient = gradient[states[:, None] ^ states, states].sum(axis=1, keepdims=True)
        matrix, shots = matrix[:, :1], shots.sum(keepdims=True)
    spread = (matrix * np.square(gradient - (matrix * gradient).sum(axis=0))).sum(axis=0)
    return float((spread / shots).sum())
