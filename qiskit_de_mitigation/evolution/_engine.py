"""Differential evolution of many small problems at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Seed, whole_number
from ._strategies import PARTNERS, STRATEGIES, crossover_mask, mutate

Cost = Callable[[np.ndarray], np.ndarray]
Callback = Callable[[int, np.ndarray], bool | None]

_LEARNING_RATE = 0.1


@dataclass(frozen=True)
class Settings:
    """How to evolve. A ``mutation`` (F) or ``crossover`` (CR) of ``None`` adapts itself."""

    strategy: str = "rand-to-best/1/bin"
    mutation: float | None = None
    crossover: float | None = None
    population_size: int = 20
    max_generations: int = 1000
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            raise ValueError(
                f"Unknown strategy {self.strategy!r}. Choose one of: {', '.join(STRATEGIES)}."
            )
        if self.mutation is not None and not 0 < self.mutation <= 2:
            raise ValueError(f"mutation must be above 0 and at most 2, but is {self.mutation}.")
        if self.crossover is not None and not 0 <= self.crossover <= 1:
            raise ValueError(f"crossover must be from 0 to 1, but is {self.crossover}.")
        if not self.tolerance >= 0:
            raise ValueError(f"tolerance must be 0 or more, but is {self.tolerance}.")
        partners = PARTNERS[self.strategy.rpartition("/")[0]]
        whole_number(self.population_size, f"population_size for {self.strategy}", partners + 1)
        whole_number(self.max_generations, "max_generations")


@dataclass(frozen=True)
class Evolved:
    """The best genes (problem, gene), and the best cost so far (generation, problem)."""

    genes: np.ndarray
    history: np.ndarray
    converged: bool


class _Rates:
    """F and CR: fixed, or drawn around means that follow the successful trials (JADE)."""

    def __init__(self, settings: Settings, num_problems: int) -> None:
        self._settings = settings
        self._shape = (num_problems, settings.population_size, 1)
        self._mean_scale = np.full((num_problems, 1, 1), 0.6)
        self._mean_rate = np.full((num_problems, 1, 1), 0.8)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        scale = np.clip(self._mean_scale + 0.1 * rng.standard_cauchy(self._shape), 0.05, 1)
        rate = np.clip(self._mean_rate + 0.1 * rng.standard_normal(self._shape), 0, 1)
        if self._settings.mutation is not None:
            scale[:] = self._settings.mutation
        if self._settings.crossover is not None:
            rate[:] = self._settings.crossover
        return scale, rate

    def learn(self, scale: np.ndarray, rate: np.ndarray, won: np.ndarray) -> None:
        def total(values: np.ndarray | float) -> np.ndarray:
            return (values * won[..., None]).sum(axis=1, keepdims=True) + 1e-300

        step = _LEARNING_RATE * won[..., None].any(axis=1, keepdims=True)
        # The Lehmer mean favours large steps, which holds off premature convergence.
        self._mean_scale += step * (total(scale**2) / total(scale) - self._mean_scale)
        self._mean_rate += step * (total(rate) / total(1.0) - self._mean_rate)


def evolve(
    cost: Cost,
    lower: ArrayLike,
    upper: ArrayLike,
    settings: Settings,
    *,
    guess: ArrayLike | None = None,
    seed: Seed = None,
    callback: Callback | None = None,
) -> Evolved:
    """Minimise a batch of problems.

    Args:
        cost: Maps genes (problem, individual, gene) to costs (problem, individual).
        lower: Lower bounds, (problem, gene). Trials are clipped to the bounds.
        upper: Upper bounds, likewise.
        settings: The strategy and its rates. Evolution stops once every problem's costs
            spread by no more than ``tolerance`` times their mean.
        guess: A starting point (problem, gene), or several (problem, individual, gene). The rest
            of the first population is uniform within the bounds.
        seed: Seeds the search.
        callback: Gets each generation's number and best costs, and stops the search with ``True``.
    """
    low, high = (bound[:, None] for bound in np.broadcast_arrays(*np.atleast_2d(lower, upper)))
    if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
        raise ValueError("Bounds must be finite, with each lower bound at most its upper bound.")
    rng = np.random.default_rng(seed)
    num_problems, _, num_genes = low.shape
    population = rng.uniform(low, high, (num_problems, settings.population_size, num_genes))
    if guess is not None:
        starts = np.reshape(guess, (num_problems, -1, num_genes))[:, : settings.population_size]
        population[:, : starts.shape[1]] = np.clip(starts, low, high)

    def score(genes: np.ndarray) -> np.ndarray:
        # fmin passes over NaN, which so counts as the worst cost.
        return np.fmin(cost(genes), 1e150)

    rule, _, kind = settings.strategy.rpartition("/")
    rates = _Rates(settings, num_problems)
    problems = np.arange(num_problems)
    costs = score(population)
    history = [costs.min(axis=1)]
    converged = False
    for generation in range(1, settings.max_generations + 1):
        scale, rate = rates.draw(rng)
        best = population[problems, costs.argmin(axis=1)][:, None]
        donors = np.clip(mutate(rule, population, best, scale, rng), low, high)
        trials = np.where(crossover_mask(kind, rate, population.shape, rng), donors, population)
        trial_costs = score(trials)
        rates.learn(scale, rate, trial_costs < costs)
        population = np.where((trial_costs <= costs)[..., None], trials, population)
        costs = np.minimum(costs, trial_costs)
        history.append(costs.min(axis=1))
        allowed_spread = settings.tolerance * np.abs(costs.mean(axis=1)) + 1e-14
        converged = bool((costs.std(axis=1) <= allowed_spread).all())
        if (callback is not None and callback(generation, history[-1].copy())) or converged:
            break
    return Evolved(population[problems, costs.argmin(axis=1)], np.array(history), converged)
