"""The ``Mitigated`` result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import chosen_indices
from ..counts._outcomes import Outcomes
from ..noise._expectation import expectations
from ..noise._model import NoiseModel
from ..noise._shots import Shots
from ..noise._terms import Observable, parse_observable
from ._plugin_solver import PluginSolver
from ._report import counts_report, warn_if_uncorrected
from ._solution import Solution
from ._solve import Findings, Fit, quasi_probabilities, round_solution, solve
from ._threads import one_blas_thread


@dataclass(frozen=True)
class Estimate:
    """An expectation value.

    Attributes:
        value: The estimate. It is not clipped, since that would bias it.
        stderr: Its standard error: from the shots, from the calibration's own shots where those
            are known, and from what twins taught.
    """

    value: float
    stderr: float

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True)
class ExtrapolatedEstimate(Estimate):
    """An expectation value that noise factors took to no gate noise.

    Attributes:
        noise_factors: Those that were run, from 1 up.
        at_factors: The estimate at each, with only readout undone.
    """

    noise_factors: tuple[float, ...]
    at_factors: tuple[Estimate, ...] = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Mitigated:
    """Corrected counts. The rightmost character of a key or label is bit 0.

    :meth:`Correction.apply` and :func:`mitigate` return one.
    """

    _fit: Fit
    _raw: Outcomes
    # The raw bit behind each of this result's bits.
    _positions: tuple[int, ...]
    _spacing: tuple[int, ...]
    _seed: int
    # The shots to estimate from, where they have rows or weights.
    _designed: Shots | None = None

    @property
    def num_bits(self) -> int:
        """The width of the keys."""
        return len(self._positions)

    @property
    def shots(self) -> int:
        """The number of shots, before and after correction."""
        return self._raw.shots

    @cached_property
    def raw_counts(self) -> dict[str, int]:
        """The counts before correction, on the same bits."""
        return self._raw.on(self._positions).to_dict(self._spacing)

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """The corrected distribution. Outcomes of probability 0 are left out."""
        return self._positive_part(self._solved[0].probabilities[0])

    @cached_property
    def counts(self) -> dict[str, int]:
        """The probabilities as whole shots, with the raw total and no bias against rare ones."""
        whole = round_solution(self._noise, self._solved[0], self._to_solve, self.shots, self._seed)
        return self._positive_part(whole[0])

    @cached_property
    def quasi_probabilities(self) -> dict[str, float]:
        """The unbiased estimate at each observed outcome. Values may be negative."""
        raw = self._to_solve
        quasi = quasi_probabilities(
            self._noise.for_estimates, raw.outcomes.bits, raw.frequencies[0]
        )
        return self._shown(quasi.bits, quasi.weights)

    @property
    def report(self) -> dict[str, Any]:
        """The correction's report, and what became of these counts.

        ``readout_left`` gives the shares of readout's effect on ⟨Z⟩ and ⟨ZZ⟩ that are still in
        them, and ``corrected`` is false if that is most of it.
        """
        _, findings = self._solved
        return counts_report(self._fit, self._noise, findings, self._shots.flips)

    def expectation_value(self, observable: Observable) -> Estimate:
        """Estimate a diagonal observable from the raw shots, without the projection's bias.

        After a run with noise factors, the estimate also has the ``noise_factors``, and the
        estimates ``at_factors`` with only readout undone.

        Args:
            observable: A label of ``I``, ``Z``, ``0`` and ``1``, a ``Pauli`` or a
                ``SparsePauliOp``, on this result's bits.

        Raises:
            ValueError: If it is not diagonal, not real or of another width.
        """
        noise = self._fit.noise
        terms, coefficients = parse_observable(observable, self._positions, noise.num_bits)

        def estimate(noise: NoiseModel, shots: Shots) -> Estimate:
            with one_blas_thread():
                found = expectations(noise, terms, coefficients[None], shots)
            return Estimate(found.values.item(), found.stderrs.item())

        whole, (factors, by_factor) = estimate(noise, self._shots), self._shots.by_factor
        if len(factors) == 1:
            return whole
        each = tuple(estimate(replace(noise, gates=None), shots) for shots in by_factor)
        return ExtrapolatedEstimate(whole.value, whole.stderr, tuple(factors.tolist()), each)

    def marginal(self, bits: Iterable[int]) -> Mitigated:
        """Correct some bits afresh from the raw shots. ``bits[0]`` becomes bit 0.

        Raises:
            ValueError: If a bit does not exist.
        """
        chosen = chosen_indices(bits, "bits")
        if max(chosen) >= self.num_bits:
            raise ValueError(
                f"There is no bit {max(chosen)}: the counts have bits 0 to {self.num_bits - 1}."
            )
        return replace(self, _positions=tuple(self._positions[bit] for bit in chosen), _spacing=())

    def __repr__(self) -> str:
        method = self._fit.report.get("method")
        return f"<Mitigated by {method}: {self.num_bits} bits, {self.shots} shots>"

    @cached_property
    def _shots(self) -> Shots:
        return self._designed or Shots.from_outcomes(self._raw)

    @cached_property
    def _closure(self) -> list[int]:
        """The bits to solve on: whole clusters, and all bits for a plugin, which knows no fewer."""
        noise = self._fit.noise
        if isinstance(self._fit.solver, PluginSolver):
            return list(range(noise.num_bits))
        return noise.inverse.closure(self._positions)

    @cached_property
    def _noise(self) -> NoiseModel:
        return self._fit.noise.on(self._closure)

    @cached_property
    def _to_solve(self) -> Shots:
        if self._shots.weights is None and not self._shots.has_trends:
            return Shots.from_outcomes(self._raw.on(self._closure))
        return self._shots.on(self._closure)

    @cached_property
    def _solved(self) -> tuple[Solution, Findings]:
        solution, findings = solve(self._noise, self._fit.solver, self._to_solve)
        warn_if_uncorrected([findings])
        return solution, findings

    def _positive_part(self, weights: np.ndarray) -> dict:
        return self._shown(self._solved[0].bits[weights > 0], weights[weights > 0])

    def _shown(self, bits: np.ndarray, weights: np.ndarray) -> dict:
        columns = np.searchsorted(self._closure, self._positions)
        return Outcomes.merged(bits.take(columns, axis=1), weights).to_dict(self._spacing)
