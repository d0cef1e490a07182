"""The ``Mitigated`` result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, overload

import numpy as np
from qiskit.quantum_info import PauliList

from .._checks import chosen_indices, whole_number
from ..counts._outcomes import Outcomes
from ..noise._conditional import Conditional
from ..noise._expectation import expectations
from ..noise._model import NoiseModel
from ..noise._shots import Shots
from ..noise._terms import Observable, parse_observable
from ._estimate import Estimate, ExtrapolatedEstimate
from ._impossible import possible_range, warn_if_impossible
from ._plugin_solver import PluginSolver
from ._postselection import Condition
from ._report import counts_report, warn_if_uncorrected, what_is_undone
from ._resampling import redrawn_error
from ._solution import Solution
from ._solve import Findings, Fit, quasi_probabilities, round_solution, solve
from ._threads import one_blas_thread

# In units of its shot noise: a share that post-selection keeps must stand this far above 0.
_LEAST_SHARE = 3.0


class _Probabilities(dict[str, float]):
    """An outcome that one redraw lacks has the probability 0 there."""

    def __missing__(self, key: str) -> float:
        return 0.0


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
    # What post-selection asks of an outcome.
    _conditions: tuple[Condition, ...] = ()

    @property
    def num_bits(self) -> int:
        """The width of the keys."""
        return len(self._positions)

    @property
    def shots(self) -> int:
        """The number of shots in ``counts``: all the raw ones, or those that were post-selected."""
        return sum(self.counts.values()) if self._conditions else self._raw.shots

    @cached_property
    def raw_counts(self) -> dict[str, int]:
        """The counts before correction, on the same bits and post-selected alike."""
        return self._shown(self._raw.on(self._closure))

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """The corrected distribution. Outcomes of probability 0 are left out."""
        return self._shown(self._positive_part(self._solved[0].probabilities[0]), normalised=True)

    @cached_property
    def counts(self) -> dict[str, int]:
        """The probabilities as whole shots, with the raw total and no bias against rare ones."""
        solution, shots = self._solved[0], self._raw.shots
        (whole,) = round_solution(self._noise, solution, self._to_solve, shots, self._seed)
        return self._shown(self._positive_part(whole))

    @cached_property
    def quasi_probabilities(self) -> dict[str, float]:
        """The unbiased estimate at each observed outcome. Values may be negative."""
        raw, share = self._to_solve, self._conditional.share.value if self._conditions else 1
        frequencies = raw.frequencies[0] / share
        return self._shown(
            quasi_probabilities(self._noise.for_estimates, raw.outcomes.bits, frequencies)
        )

    @property
    def report(self) -> dict[str, Any]:
        """The correction's report, and what became of these counts.

        ``readout_left`` gives the shares of readout's effect on ⟨Z⟩ and ⟨ZZ⟩ that are still in
        them, and ``corrected`` is false if that is most of it. After :meth:`postselect`,
        ``postselection`` gives the ``share_kept``, its ``stderr``, and the ``raw_share_kept``.
        """
        _, findings = self._solved
        report = counts_report(self._fit, self._noise, findings, self._shots.flips)
        if self._conditions:
            (share, stderr, _), raw = self._conditional.share, sum(self.raw_counts.values())
            kept = {"share_kept": share, "stderr": stderr, "raw_share_kept": raw / self._raw.shots}
            report["postselection"] = kept
        return report

    @overload
    def expectation_value(self, observable: str) -> Estimate: ...  # type: ignore[overload-overlap]

    @overload
    def expectation_value(self, observable: Sequence[Observable]) -> list[Estimate]: ...

    @overload
    def expectation_value(self, observable: Observable) -> Estimate: ...

    def expectation_value(self, observable: Any) -> Estimate | list[Estimate]:
        """Estimate a diagonal observable from the raw shots, without the projection's bias.

        After a run with noise factors, the estimate also has the ``noise_factors``, and the
        estimates ``at_factors`` with only readout undone. A value that lies far outside its
        observable's range gives a warning.

        Args:
            observable: A label of ``I``, ``Z``, ``0`` and ``1``, a ``Pauli``, a ``SparsePauliOp``
                or a ``SparseObservable``, on this result's bits. A list of them gives a list.

        Raises:
            ValueError: If it is not diagonal, not real or of another width.
        """
        several = isinstance(observable, list | tuple | PauliList | np.ndarray)
        parsed = [
            parse_observable(each, self._positions, self._fit.noise.num_bits)
            for each in (observable if several else [observable])
        ]
        with one_blas_thread():
            found = [self._expectation(*each) for each in parsed]
        bounds = np.reshape([possible_range(*each) for each in parsed], (-1, 2)).T
        values, stderrs = np.reshape([(each.value, each.stderr) for each in found], (-1, 2)).T
        warn_if_impossible(values, stderrs, bounds)
        return found if several else found[0]

    def estimate(
        self, statistic: Callable[[dict[str, float]], float], *, redraws: int = 100
    ) -> Estimate:
        """Give any function of the distribution, such as CVaR or an entropy, its standard error.

        Each redraw takes a random half of the raw rows or shots, draws the calibration and any
        learned gate noise anew within their errors, and corrects again. The error holds their
        spread, and the bias that their shift implies. A slow run shows its progress.

        Args:
            statistic: Takes a dict like :attr:`probabilities`, in which a missing outcome reads as
                0, and returns a number. The estimate's value is its number for ``probabilities``.
            redraws: How many. The error is itself uncertain by a share of 1 / √redraws.

        Raises:
            TypeError: If ``statistic`` is not a function that returns a real number.
            ValueError: If it returns NaN or infinity, or there are too few shots to redraw.
        """
        if not callable(statistic):
            raise TypeError(
                "statistic must be a function of a dict of probabilities, but is a "
                f"{type(statistic).__name__}. For an observable, use expectation_value."
            )
        count = whole_number(redraws, "redraws", 2)
        if self._raw.shots < 2:
            raise ValueError("One shot shows no spread, so it gives no error bar. Take more.")

        def number(probabilities: dict[str, float]) -> float:
            value = np.asarray(statistic(_Probabilities(probabilities)))[()]
            if not isinstance(value, Real | np.bool_):
                raise TypeError(f"statistic must return one real number, but returned {value!r}.")
            if not np.isfinite(value):
                raise ValueError(f"statistic must return a finite number, but returned {value}.")
            return float(value)

        def of_outcomes(outcomes: Outcomes) -> float | None:
            probabilities = self._shown(outcomes, normalised=True)
            return number(probabilities) if probabilities else None

        value, noise = number(self.probabilities), self._fit.noise
        if self._solved[1].contradicted.any():
            noise = replace(noise, gates=None)
        problem = noise, self._fit.solver, self._shots, self._closure
        return Estimate(value, redrawn_error(of_outcomes, *problem, count, self._seed))

    def postselect(self, keep: Callable[[str], bool]) -> Mitigated:
        """Undo the noise first, and then keep the outcomes that pass a test, such as a symmetry.

        Discarding raw shots first would drop those that were only misread, and leave shots whose
        misreadings the calibration no longer describes.

        Args:
            keep: Takes a bitstring like the keys of :attr:`counts`, which may be one that was never
                read, and returns whether to keep it.

        Raises:
            ValueError: If nothing is kept, or a share too small to tell from 0.
        """
        conditions = *self._conditions, Condition(keep, self._positions, self._spacing)
        kept = replace(self, _conditions=conditions)
        if not self._conditions:
            # It solves on the same bits, so the work is shared.
            vars(kept)["_solved"] = self._solved
        return kept._checked()  # noqa: SLF001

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
        method, undone = (
            self._fit.report.get("method"),
            what_is_undone(self._fit.noise, self._shots),
        )
        kept = f" kept of {self._raw.shots}" if self._conditions else ""
        size = f"{self.num_bits} bits, {self.shots} shots{kept}"
        return f"<Mitigated by {method}: {size}; undone: {undone}>"

    def _checked(self) -> Mitigated:
        with one_blas_thread():
            share, stderr, shot_noise = self._conditional.share
        if not self.probabilities and abs(share) <= _LEAST_SHARE * shot_noise + 1e-12:
            example = next(iter(replace(self, _conditions=()).raw_counts))
            raise ValueError(
                f"Post-selection keeps nothing. keep gets keys such as {example!r}, with bit 0 "
                "rightmost, and must return True for some."
            )
        if share <= _LEAST_SHARE * shot_noise or not self.counts:
            raise ValueError(
                f"Post-selection keeps too little to tell: a share of {share:.2g} ± {stderr:.2g}, "
                f"and {self.shots} corrected shots. Take more shots, keep more, or select on a "
                "marginal of fewer bits."
            )
        bounds = np.array([[0], [1]])
        warn_if_impossible(np.array([share]), np.array([stderr]), bounds, "share kept")
        return self

    def _expectation(self, terms: np.ndarray, coefficients: np.ndarray) -> Estimate:
        def estimate(noise: NoiseModel, shots: Shots) -> Estimate:
            found = expectations(noise, terms, coefficients[None], shots)
            return Estimate(found.values.item(), found.stderrs.item())

        if self._conditions:
            return Estimate(*self._conditional.expectation(terms, coefficients))
        noise, (factors, by_factor) = self._fit.noise, self._shots.by_factor
        whole = estimate(noise, self._shots)
        if len(factors) == 1:
            return whole
        each = tuple(estimate(replace(noise, gates=None), shots) for shots in by_factor)
        return ExtrapolatedEstimate(whole.value, whole.stderr, tuple(factors.tolist()), each)

    @cached_property
    def _conditional(self) -> Conditional:
        return Conditional(self._fit.noise, self._shots, self._closure, self._passes, self._seed)

    def _passes(self, bits: np.ndarray) -> np.ndarray:
        """Whether post-selection keeps each of some outcomes on the bits that are solved on."""
        return np.all([each.passes(bits, self._closure) for each in self._conditions], axis=0)

    @cached_property
    def _shots(self) -> Shots:
        return self._designed or Shots.from_outcomes(self._raw)

    @cached_property
    def _closure(self) -> list[int]:
        """The bits to solve on: whole clusters, and all bits for a plugin, which knows no fewer."""
        noise = self._fit.noise
        if isinstance(self._fit.solver, PluginSolver):
            return list(range(noise.num_bits))
        tested = (bit for each in self._conditions for bit in each.positions)
        return noise.inverse.closure([*self._positions, *tested])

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

    def _positive_part(self, weights: np.ndarray) -> Outcomes:
        return Outcomes(self._solved[0].bits[weights > 0], weights[weights > 0])

    def _shown(self, outcomes: Outcomes, normalised: bool = False) -> dict:
        """From the bits that are solved on to this result's keys."""
        if self._conditions:
            kept = self._passes(outcomes.bits)
            weights = outcomes.weights[kept]
            outcomes = Outcomes(
                outcomes.bits[kept], weights / weights.sum() if normalised else weights
            )
        columns = np.searchsorted(self._closure, self._positions).tolist()
        return outcomes.on(columns).to_dict(self._spacing)
