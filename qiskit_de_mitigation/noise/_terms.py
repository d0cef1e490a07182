"""Diagonal observables as sums of products, and what undoing gate noise makes of them.

A term is an array (bit, 2) of each bit's values on 0 and on 1, which are multiplied.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from scipy.sparse import coo_array

from ..counts._outcomes import all_states, distinct
from ._gates import GateNoise
from ._tensor_product import LARGEST_LOG

Observable: TypeAlias = str | Pauli | SparsePauliOp | SparseObservable

_VALUES = np.zeros((128, 2), dtype=np.int8)
_VALUES[list(b"IZ01")] = [[1, 1], [1, -1], [1, 0], [0, 1]]
# A projector on k bits is a sum of 2^k parities.
_MOST_EXPANDED_BITS = 12


def terms_of(labels: Sequence[str]) -> np.ndarray:
    """The terms (term, bit, 2) of labels of I, Z, 0 and 1, whose rightmost letter is bit 0."""
    letters = np.frombuffer("".join(labels).encode("ascii"), np.uint8)
    return _VALUES[letters.reshape(len(labels), -1)[:, ::-1]]


def terms_of_masks(masks: np.ndarray) -> np.ndarray:
    """The terms (term, bit, 2) of the Z parities ``masks`` (term, bit)."""
    return _VALUES[list(b"IZ")][masks]


def term_values(terms: np.ndarray, coefficients: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The value of a sum of terms on each of the outcomes ``bits`` (outcome, bit)."""
    total, columns = np.zeros(len(bits)), np.ascontiguousarray(bits.T)
    for term, coefficient in zip(terms, coefficients, strict=True):
        product = np.ones(len(bits), dtype=np.int8)
        for bit in np.flatnonzero((term != 1).any(axis=1)):
            product *= term[bit].take(columns[bit])
        total += coefficient * product
    return total


def parse_observable(
    observable: Observable, positions: Sequence[int], num_bits: int
) -> tuple[np.ndarray, np.ndarray]:
    """An observable's terms on ``num_bits`` and their coefficients. Bit i is ``positions[i]``."""
    if isinstance(observable, str):
        labelled = [(observable.replace(" ", ""), 1.0)]
    elif isinstance(observable, Pauli | SparsePauliOp):
        operator = SparsePauliOp(observable)
        if operator.parameters:
            raise ValueError("The observable has unbound parameters. Assign them first.")
        labelled = operator.simplify(atol=0, rtol=0).to_list()
    elif isinstance(observable, SparseObservable):
        labelled = [(_label(term), term.coeff) for term in observable.simplify(0)]
        labelled = labelled or [("I" * observable.num_qubits, 0)]
    else:
        raise TypeError(
            "The observable must be a label, Pauli, SparsePauliOp or SparseObservable, "
            f"but is a {type(observable).__name__}."
        )
    largest = max(abs(complex(coefficient)) for _, coefficient in labelled)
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
        if not np.isfinite(number) or abs(number.imag) > 1e-8 * largest:
            raise ValueError(f"The coefficient of {label} must be finite and real, not {number}.")
    labels, coefficients = zip(*labelled, strict=True)
    terms = np.ones((num_bits, len(labels), 2), dtype=np.int8)
    # A marginal may name one bit twice.
    np.multiply.at(terms, list(positions), terms_of(labels).swapaxes(0, 1))
    return terms.swapaxes(0, 1), np.array(coefficients, dtype=complex).real


def _label(term: SparseObservable.Term) -> str:
    letters = ["I"] * term.num_qubits
    for qubit, letter in zip(term.indices, term.bit_labels(), strict=True):
        letters[-1 - int(qubit)] = letter
    return "".join(letters)


@dataclass(frozen=True)
class Restoring:
    """Terms whose noisy means, times their gains, add up to the noiseless means of given terms.

    Attributes:
        terms: (part, bit, 2).
        shares: Each part's coefficient in each given term, (given term, part).
        gains: (part,).
        exponents: The logs of the gains, with any that a part's own terms hold.
        num_parities: How many of the parts, the first ones, are parities.
        loadings: The relative error of each part from the fit, (part, source).
        model_errors: Each part's further, independent error.
    """

    terms: np.ndarray
    shares: coo_array
    gains: np.ndarray
    exponents: np.ndarray
    num_parities: int
    loadings: np.ndarray
    model_errors: np.ndarray


def restoring(gates: GateNoise, terms: np.ndarray) -> Restoring:
    """Expand each term Π (a + b Z) into parities, each of which has its own gain."""
    constants, slopes = terms.mean(axis=2), (terms[..., 0] - terms[..., 1]) / 2
    mixed = (constants != 0) & (slopes != 0)
    is_wide = mixed.sum(axis=1) > _MOST_EXPANDED_BITS
    masks = [np.zeros((1, terms.shape[1]), dtype=np.uint8)]
    owners, shares = [np.zeros(1, dtype=np.intp)], [np.zeros(1)]
    for index in np.flatnonzero(~is_wide):
        choices = all_states(int(mixed[index].sum()))
        masks.append(np.tile(slopes[index] != 0, (len(choices), 1)).astype(np.uint8))
        masks[-1][:, mixed[index]] = choices
        shares.append(np.where(masks[-1], slopes[index], constants[index]).prod(axis=1))
        owners.append(np.full(len(choices), index))
    parities, part = distinct(np.concatenate(masks))

    wide = np.flatnonzero(is_wide)
    boosted, exposure, gains = _by_single_bits(gates, constants[wide], slopes[wide], mixed[wide])
    places = np.r_[np.concatenate(owners), wide], np.r_[part, len(parities) + np.arange(len(wide))]
    parts = np.concatenate([terms_of_masks(parities), boosted])
    return Restoring(
        parts,
        coo_array((np.r_[*shares, np.ones(len(wide))], places), (len(terms), len(parts))),
        np.r_[gates.gains(parities), gains],
        np.r_[gates.exponents(parities), exposure @ gates.rates],
        len(parities),
        np.vstack([gates.loadings(parities), exposure @ gates.rate_errors]),
        np.r_[gates.model_errors(parities), gates.scatter * exposure @ gates.rates],
    )


def _by_single_bits(
    gates: GateNoise, constants: np.ndarray, slopes: np.ndarray, mixed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Restore projectors too wide to expand. Returns terms, exposures (term, group) and gains.

    A group that touches a Z of the term has its exact gain. One on k of the projector's bits
    changes them with probability rate·(1 - 2^-k), and is replaced by independent flips of those
    bits with the same total. That is exact for k = 1, and right to first order on a peak.
    """
    groups = gates.groups.astype(float)
    on_z = ((slopes != 0) & ~mixed) @ groups.T > 0
    sizes = (mixed @ groups.T) * ~on_z
    changed = 1 - 0.5**sizes
    logs = (2 * changed / np.maximum(sizes, 1) * gates.rates) @ groups * mixed
    slopes = slopes * np.exp(np.minimum(logs, LARGEST_LOG))
    boosted = np.stack([constants + slopes, constants - slopes], axis=-1)
    return boosted, changed + on_z, np.exp(on_z @ gates.rates)
