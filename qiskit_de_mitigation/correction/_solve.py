"""Run a solver on raw shots, and check what it made of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..counts._outcomes import Outcomes
from ..noise._extrapolation import Extrapolation
from ..noise._model import NoiseModel
from ..noise._shots import Shots
from ._contradiction import contradicts
from ._default import default_solver
from ._kernels import quasi
from ._residual import residual
from ._rounding import whole_counts
from ._signed import unweighted_counts
from ._solution import Solution
from ._threads import one_blas_thread

# Takes the noise, the distinct outcomes (outcome, bit) and their shots (point, outcome).
Solver = Callable[[NoiseModel, np.ndarray, np.ndarray], Solution]


class Fit(Protocol):
    """What a ``Correction`` gives to the results that it makes."""

    @property
    def noise(self) -> NoiseModel: ...

    @property
    def solver(self) -> Solver: ...

    @property
    def report(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Findings:
    """What became of each point's counts. Every array has the shape (point,).

    Attributes:
        strength: The share of the correction that came from the projection.
        dropped: The observed outcomes that got probability 0.
        z_left: The share of readout's effect on ⟨Z⟩ that is still in the counts.
        zz_left: The same for ⟨ZZ⟩.
        long_left: The same for the parities of five or more bits, as far as they are searched.
        failed: Whether most of any is left, beyond shot noise.
        gate_noise_undone: Whether the counts carry the correction of gate noise.
        contradicted: Whether they contradict that noise, and so had only readout undone.
    """

    strength: np.ndarray
    dropped: np.ndarray
    z_left: np.ndarray
    zz_left: np.ndarray
    long_left: np.ndarray
    failed: np.ndarray
    gate_noise_undone: np.ndarray
    contradicted: np.ndarray

    def __getitem__(self, points: slice) -> "Findings":
        return Findings(*(each[points] for each in vars(self).values()))

    @classmethod
    def concatenate(cls, parts: Sequence["Findings"]) -> "Findings":
        """The points of all the parts."""
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


def quasi_probabilities(noise: NoiseModel, bits: np.ndarray, weights: np.ndarray) -> Outcomes:
    """The unbiased estimate at each observed outcome."""
    inverse, bits = noise.inverse.aligned(bits)
    return Outcomes.merged(bits, quasi(inverse, noise.gates, bits, weights))


def round_solution(
    noise: NoiseModel, solution: Solution, raw: Shots, shots: int, seed: int
) -> np.ndarray:
    """Whole counts (point, outcome) that add up to ``shots``, which weighted shots outnumber."""
    return whole_counts(solution, shots, solution.raw_counts(raw), noise.inverse.untouched, seed)


def solve(noise: NoiseModel, solver: Solver, raw: Shots) -> tuple[Solution, Findings]:
    """Correct each point's counts."""
    with one_blas_thread():
        if raw.has_trends and noise.gates:
            return _solve_with_factors(noise, raw)
        counts, contradicted = (raw.outcomes.bits, unweighted_counts(raw)), contradicts(noise, raw)
        solution = solver(replace(noise, gates=None) if contradicted.any() else noise, *counts)
        if contradicted.any() and not contradicted.all():
            solution = solution.where(contradicted, solver(noise, *counts))
        left = residual(noise, raw, solution, contradicted)
    return solution, Findings(solution.strength, solution.num_dropped(raw), *left, contradicted)


def solve_point(noise: NoiseModel, solver: Solver, raw: Shots) -> Outcomes:
    """One point's distribution, with no check of the noise model or of the result."""
    counts = raw.outcomes.bits, unweighted_counts(raw)
    if raw.has_trends and noise.gates:
        joined = Extrapolation(noise, raw)
        found = default_solver(replace(noise, gates=joined.gates), *counts, joined)
    else:
        found = solver(noise, *counts)
    kept = found.probabilities[0] > 0
    return Outcomes(found.bits[kept], found.probabilities[0, kept])


def _solve_with_factors(noise: NoiseModel, raw: Shots) -> tuple[Solution, Findings]:
    """Each point has its own trend, which checks the noise model in place of ``contradicts``."""
    points, strengths, left = [], [], []
    for point in (raw[at : at + 1] for at in range(len(raw))):
        joined = Extrapolation(noise, point)
        own = replace(noise, gates=joined.gates)
        found = default_solver(own, point.outcomes.bits, unweighted_counts(point), joined)
        points.append(Outcomes(found.bits, found.probabilities[0]))
        strengths.append(found.strength)
        left.append(residual(own, point, found, np.zeros(1, dtype=bool), joined))
    solution = Solution.of(points, np.concatenate(strengths))
    z, zz, long, failed, undone = map(np.concatenate, zip(*left, strict=True))
    dropped, contradicted = solution.num_dropped(raw), np.zeros_like(undone)
    return solution, Findings(solution.strength, dropped, z, zz, long, failed, undone, contradicted)
