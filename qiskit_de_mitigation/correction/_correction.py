"""The ``Correction`` value."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Seed, indices, listed, seed_number
from ..calibration._calibration import Calibration
from ..calibration._matrices import check_partition, cluster_matrix
from ..counts._outcomes import Outcomes
from ..counts._parse import CountsLike, parse_counts
from ._evolved import EvolvedMatrix
from ._expectation import Estimate, Term, estimate
from ._gate_noise import GateNoise
from ._kernels import ratios
from ._mitigated import Mitigated
from ._moments import Moments, unbiased_moments
from ._solution import Solution, blended, solve
from ._tensored import Tensored
from ._threads import one_blas_thread


@dataclass(frozen=True, eq=False, repr=False)
class Correction:
    """A mitigation matrix, ready to apply. A mitigator's ``fit`` returns one.

    Attributes:
        report: What the mitigator says of it. ``report["method"]`` names the method that won.
        history: The best cost after each generation of the evolution, if there was one.
    """

    # Undoes readout without bias: it gives expectation values and quasi-probabilities.
    _inverse: Tensored
    report: dict[str, Any] = field(default_factory=dict, kw_only=True)
    history: tuple[float, ...] = field(default=(), kw_only=True)
    _calibration: Calibration | None = field(default=None, kw_only=True)
    _evolved: EvolvedMatrix | None = field(default=None, kw_only=True)
    _gate_noise: GateNoise | None = field(default=None, kw_only=True)

    @staticmethod
    def from_matrices(
        matrices: Iterable[ArrayLike], clusters: Iterable[Iterable[int]] | None = None
    ) -> Correction:
        """Build a correction from one mitigation matrix per cluster.

        Args:
            matrices: Indexed ``[corrected, seen]``, with columns that sum to 1. A cluster's first
                bit is the lowest bit of an index.
            clusters: Each matrix's bits. The default is one bit each, in order.

        Raises:
            ValueError: If the clusters do not hold each bit once, or a matrix does not fit.
        """
        given = list(matrices)
        singles = ([bit] for bit in range(len(given)))
        groups = tuple(
            indices(c, "a cluster's bits") for c in (singles if clusters is None else clusters)
        )
        check_partition(groups, len(given))
        checked = tuple(
            cluster_matrix(matrix, len(bits), f"The mitigation matrix of bit {listed(bits)}")
            for bits, matrix in zip(groups, given, strict=True)
        )
        tensored = Tensored(groups, checked)
        for bits, matrix in tensored.aligned(np.zeros((0, tensored.num_bits), dtype=np.uint8))[0]:
            if matrix.diagonal().min() <= 0:
                raise ValueError(
                    f"The mitigation matrix of bit {listed(bits)} must have a positive diagonal."
                )
        return Correction(tensored, report={"method": "custom"})

    @property
    def clusters(self) -> tuple[tuple[int, ...], ...]:
        """The bits that each matrix acts on."""
        return self._inverse.clusters

    @property
    def matrices(self) -> tuple[np.ndarray, ...]:
        """Each cluster's mitigation matrix, ``[corrected, seen]``: the evolved one if DE won.

        They undo readout. What was learned from examples comes on top of them.
        """
        return (self._evolved.tensored if self._evolved else self._inverse).matrices

    @property
    def num_bits(self) -> int:
        """The width of the counts that it corrects."""
        return self._inverse.num_bits

    def apply(self, counts: CountsLike, *, seed: Seed = None) -> Mitigated:
        """Correct counts. The result computes each of its parts when it is first asked for.

        Args:
            counts: A dict, ``Counts`` or ``BitArray``. Keys may be spaced, hex, ``0b`` or integers.
            seed: Seeds the rounding to whole shots.

        Raises:
            ValueError: If the counts are empty, negative or of another width.
        """
        covers = f" (qubits {listed(self._calibration.qubits)})" if self._calibration else ""
        raw, spacing = parse_counts(counts, self.num_bits, covers)
        return Mitigated(self, raw, tuple(range(self.num_bits)), spacing, seed_number(seed))

    def __repr__(self) -> str:
        return (
            f"<Correction by {self.report.get('method')}: {self.num_bits} bits "
            f"in {len(self.clusters)} clusters>"
        )

    @cached_property
    def _unbiased(self) -> Tensored:
        """Undoes readout, and then any gate noise that was learned."""
        return self._gate_noise.undone_after(self._inverse) if self._gate_noise else self._inverse

    @property
    def _changes_anything(self) -> bool:
        return len(self._unbiased.untouched) < self.num_bits

    def _on(self, positions: list[int]) -> Correction:
        """The correction of a closed set of bits."""
        if len(positions) == self.num_bits:
            return self
        return replace(
            self,
            _inverse=self._inverse.on(positions),
            _evolved=self._evolved and self._evolved.on(positions),
            _gate_noise=self._gate_noise and self._gate_noise.on(positions),
            _calibration=None,
        )

    def _solve(self, bits: np.ndarray, counts: np.ndarray) -> Solution:
        """Correct rows of counts (row, outcome) that have equal shots."""
        shots = int(counts[0].sum())
        if not self._changes_anything:
            return Solution(bits, counts / shots, np.ones(len(counts)))
        with one_blas_thread():
            unbiased = unbiased_moments(self._inverse, bits, counts / shots)
            readout_only = self._undo_readout(bits, counts, unbiased)
            if self._gate_noise is None:
                return readout_only
            full = solve(self._unbiased, bits, counts, self._gate_noise.undo_moments(unbiased))
            return blended(readout_only, full, counts)

    def _undo_readout(self, bits: np.ndarray, counts: np.ndarray, unbiased: Moments) -> Solution:
        if self._evolved is None:
            return solve(self._inverse, bits, counts, unbiased)
        evolved = self._evolved.at(self._inverse, int(counts[0].sum()))
        suited = self._evolved.suits(self._inverse, bits, counts)
        probabilities, strength = np.empty(counts.shape), np.empty(len(counts))
        for matrix, rows in ((evolved, suited), (self._inverse, ~suited)):
            if rows.any():
                part = solve(matrix, bits, counts[rows], unbiased[rows])
                probabilities[rows], strength[rows] = part.probabilities, part.strength
        return Solution(part.bits, probabilities, strength)

    def _quasi_probabilities(self, raw: Outcomes) -> Outcomes:
        inverse, bits = self._unbiased.aligned(raw.bits)
        diagonal = inverse.diagonal(bits)
        shots = diagonal * ratios(inverse, bits, raw.weights[None], diagonal)[0]
        return Outcomes(bits, shots / raw.shots)

    def _estimate(self, terms: Sequence[Term], raw: Outcomes) -> Estimate:
        if self._gate_noise:
            terms = self._gate_noise.undo_terms(terms)
        return estimate(terms, raw, self._inverse, self._calibration)
