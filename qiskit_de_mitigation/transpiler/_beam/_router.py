"""The beam's trials: series of sweeps, each from where the last one ended and the other way."""

from dataclasses import dataclass, replace

import numpy as np

from .._blocks._dependencies import dependencies
from .._blocks._problem import Problem
from .._trials import Batch, Routing
from ._starts import fresh_layouts
from ._sweep import sweep

# How many blocks that commute with it one may overtake, for each batch in turn. With more freedom
# QAOA gains, but a wide QFT loses its pattern.
_REACHES = (6, 2, 6, 1)
_TRIALS_PER_SWEEP = 14
_SWEEPS = 2
_BEAM_WIDTH = 64


@dataclass(frozen=True)
class BeamRouter:
    """Sweeps from fresh layouts, and from those of the best trials."""

    problem: Problem

    @property
    def batch_size(self) -> int:
        """How many trials make a batch."""
        return _TRIALS_PER_SWEEP * _SWEEPS

    def route(self, batch: Batch) -> list[Routing]:
        """Return the batch's trials: all of them, unless time runs short."""
        problem, rng = self.problem, np.random.default_rng(batch.seed)
        if any(leader.excess_loss for leader in batch.leaders):
            problem = replace(problem, frugal=True)
        fixed, reach = problem.fixed_layout, _REACHES[batch.number % len(_REACHES)]
        everything = range(len(problem.circuit.blocks))
        directions = [
            dependencies(problem.circuit, problem.costs, everything, reach, backwards)
            for backwards in ([False] if fixed else [False, True])
        ]
        layouts = np.array([problem.layout])
        if not fixed:
            best = [leader.recipe.layout for leader in batch.leaders]
            layouts = np.array([problem.layout, *best, *fresh_layouts(problem, rng)])

        routings: list[Routing] = []
        counts = range(0, batch.trials, _TRIALS_PER_SWEEP)
        for index, done in batch.while_there_is_time(enumerate(counts)):
            wanted = min(_TRIALS_PER_SWEEP, batch.trials - done)
            direction = directions[index % len(directions)]
            found, ends = sweep(problem, direction, layouts, fixed, _BEAM_WIDTH, wanted, rng)
            routings += found
            layouts = layouts if fixed else ends
        return routings
