"""The mitigators that DE is measured against."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from .._checks import listed, warn
from ..calibration._arrange import arrange, sources_of
from ..calibration._calibration import Calibration, require_calibration
from ..calibration._matrices import bit_matrices
from ..correction._correction import Correction
from ..correction._solution import Solution
from ..counts._outcomes import all_states, check_size, state_index
from ._plugins import Example

# Below this |1 - P(1|0) - P(0|1)|, inverting would multiply a bit's variance by over 40.
_LEAST_CONTRAST = 0.15
_MAX_LEAST_SQUARES_BITS = 10

COIN_TOSS = "readout too near a coin toss to invert"


def invertible(calibration: Calibration) -> tuple[Calibration, list[int]]:
    """Set aside, with a warning, the bits that cannot be corrected. Returns them too."""
    require_calibration(calibration)
    contrast = np.abs(1 - calibration.error_rates.sum(axis=1))
    dead = np.flatnonzero(contrast < _LEAST_CONTRAST).tolist()
    singular = [
        bit
        for bits, matrix in zip(calibration.clusters, calibration.matrices, strict=True)
        if len(bits) > 1 and set(bits).isdisjoint(dead) and _is_near_singular(matrix)
        for bit in bits
    ]
    if not dead and not singular:
        return calibration, []
    if dead:
        warn(
            f"The readout of qubit {listed(sorted({calibration.qubits[bit] for bit in dead}))} is "
            "too near a coin toss to invert, so it stays as read. Use another qubit if you can."
        )
    return arrange(calibration, sources_of(calibration), perfect=dead, alone=singular), dead


def _is_near_singular(matrix: np.ndarray) -> bool:
    """Whether a cluster is far harder to invert than its bits are one by one."""
    by_bit = np.prod([np.linalg.norm(one, -2) for one in bit_matrices(matrix)])
    return bool(np.linalg.norm(matrix, -2) < 0.05 * by_bit)


def inverse_correction(calibration: Calibration) -> Correction:
    """A⁻¹ for each cluster."""
    usable, dead = invertible(calibration)
    return replace(
        Correction.from_matrices(map(np.linalg.inv, usable.matrices), usable.clusters),
        report={
            "method": "inverse",
            "bits_as_read": [{"bit": b, "reason": COIN_TOSS} for b in dead],
        },
        _calibration=usable,
    )


def check_width(mitigator: object, num_bits: int) -> None:
    """Refuse a width that the mitigator cannot take."""
    check_size(0, num_bits)
    if isinstance(mitigator, LeastSquaresMitigator) and num_bits > _MAX_LEAST_SQUARES_BITS:
        raise ValueError(
            f"least_squares takes at most {_MAX_LEAST_SQUARES_BITS} bits, but there are "
            f"{num_bits}. Use 'de' or 'inverse', which take any width."
        )


class InverseMitigator:
    """The plugin ``inverse``: invert each cluster's assignment matrix."""

    def fit(
        self,
        calibration: Calibration,
        *,
        examples: Iterable[Example] = (),
        shots: int | None = None,
    ) -> Correction:
        """Return the inverse. It has no use for examples or shots."""
        return inverse_correction(calibration)


class LeastSquaresMitigator:
    """The plugin ``least_squares``: the distribution p that minimises ‖A·p - w‖."""

    def fit(
        self,
        calibration: Calibration,
        *,
        examples: Iterable[Example] = (),
        shots: int | None = None,
    ) -> Correction:
        """Return the constrained fit. It has no use for examples or shots."""
        inverse = inverse_correction(calibration)
        check_width(self, inverse.num_bits)
        return _LeastSquares(
            inverse._inverse,
            report={**inverse.report, "method": "least_squares"},
            _calibration=inverse._calibration,
        )


@dataclass(frozen=True, eq=False, repr=False)
class _LeastSquares(Correction):
    def _solve(self, bits: np.ndarray, counts: np.ndarray) -> Solution:
        size = 2**self.num_bits
        assignment = np.linalg.inv(self._inverse.apply_dense(np.eye(size)))
        raw = np.zeros((len(counts), size))
        raw[:, state_index(bits)] = counts / counts.sum(axis=1, keepdims=True)
        # On the simplex A·p - w = (A - w·1ᵀ)·p, which is homogeneous in p. So a non-negative
        # solution with a soft total, rescaled, is exact.
        fits = np.array(
            [
                nnls(
                    np.vstack([assignment - row[:, None], np.ones(size)]),
                    np.append(np.zeros(size), 1),
                    maxiter=30 * size,
                )[0]
                for row in raw
            ]
        )
        probabilities = fits / fits.sum(axis=1, keepdims=True)
        return Solution(all_states(self.num_bits), probabilities, np.ones(len(counts)))
