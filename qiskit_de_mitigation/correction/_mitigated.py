"""The ``Mitigated`` result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import indices
from ..counts._outcomes import Outcomes
from ._expectation import Estimate, Observable, parse_observable
from ._solution import Solution, twins_setback, warn_if_kept_raw, whole_counts

if TYPE_CHECKING:
    from ._correction import Correction


@dataclass(frozen=True, eq=False, repr=False)
class Mitigated:
    """Corrected counts. The rightmost character of a key or label is bit 0.

    :meth:`Correction.apply` and :func:`mitigate` return one.
    """

    _correction: Correction
    _raw: Outcomes
    # The raw bit behind each of this result's bits.
    _positions: tuple[int, ...]
    _spacing: tuple[int, ...]
    _seed: int

    @property
    def num_bits(self) -> int:
        """The width of the keys."""
        return len(self._positions)

    @property
    def shots(self) -> int:
        """The number of shots, before and after correction."""
        return self._raw.shots

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """The corrected distribution. Outcomes of probability 0 are left out."""
        return self._positive_part(self._solution.probabilities[0])

    @cached_property
    def counts(self) -> dict[str, int]:
        """The probabilities as whole shots, with the raw total and no bias against rare ones."""
        correction, raw = self._scope
        held = correction._unbiased.untouched
        return self._positive_part(
            whole_counts(self._solution, raw.weights[None], held, self._seed)[0]
        )

    @cached_property
    def quasi_probabilities(self) -> dict[str, float]:
        """The unbiased estimate at each observed outcome. Values may be negative."""
        correction, raw = self._scope
        quasi = correction._quasi_probabilities(raw)
        return self._shown(quasi.bits, quasi.weights)

    @property
    def report(self) -> dict[str, Any]:
        """The correction's report, with the ``strength`` used and the ``outcomes_dropped``."""
        correction, raw = self._scope
        strength = float(self._solution.strength[0])
        return {
            **correction.report,
            **twins_setback(correction.report, self._solution.readout_only, 1),
            "corrected": not np.isnan(strength),
            "strength": float(np.nan_to_num(strength)),
            "outcomes_dropped": int(self._solution.num_dropped(raw.weights[None])[0]),
            "variance_growth": correction._unbiased.variance_growth,
        }

    def expectation_value(self, observable: Observable) -> Estimate:
        """Estimate a diagonal observable from the raw shots, without the projection's bias.

        Args:
            observable: A label of ``I``, ``Z``, ``0`` and ``1``, a ``Pauli`` or a
                ``SparsePauliOp``, on this result's bits.

        Raises:
            ValueError: If it is not diagonal, not real or of another width.
        """
        return self._correction._estimate(parse_observable(observable, self._positions), self._raw)

    def marginal(self, bits: Iterable[int]) -> Mitigated:
        """Correct some bits afresh from the raw shots. ``bits[0]`` becomes bit 0.

        Raises:
            ValueError: If a bit does not exist.
        """
        chosen = indices(bits, "bits")
        if max(chosen) >= self.num_bits:
            raise ValueError(
                f"There is no bit {max(chosen)}: the counts have bits 0 to {self.num_bits - 1}."
            )
        return replace(self, _positions=tuple(self._positions[bit] for bit in chosen), _spacing=())

    def __repr__(self) -> str:
        method = self._correction.report.get("method")
        return f"<Mitigated by {method}: {self.num_bits} bits, {self.shots} shots>"

    @cached_property
    def _closure(self) -> list[int]:
        # Crosstalk can be undone only with the whole cluster in view.
        return self._correction._inverse.closure(self._positions)

    @cached_property
    def _scope(self) -> tuple[Correction, Outcomes]:
        return self._correction._on(self._closure), self._raw.on(self._closure)

    @cached_property
    def _solution(self) -> Solution:
        correction, raw = self._scope
        solution = correction._solve(raw.bits, raw.weights[None])
        warn_if_kept_raw(solution.strength)
        return solution

    def _positive_part(self, weights: np.ndarray) -> dict:
        return self._shown(self._solution.bits[weights > 0], weights[weights > 0])

    def _shown(self, bits: np.ndarray, weights: np.ndarray) -> dict:
        columns = np.searchsorted(self._closure, self._positions)
        return Outcomes.merged(bits.take(columns, axis=1), weights).to_dict(self._spacing)
