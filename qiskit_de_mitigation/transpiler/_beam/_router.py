"""The beam's trials: series of sweeps, each from where the last one ended and the other way."""

from dataclasses import dataclass

import numpy as np

from .._blocks._dependencies import dependencies
from .._blocks._problem import Problem
from .._trials import Batch, Routing
from ._starts import fresh_layouts
from ._sweep import sweep

# How many blocks that commute with it one may overtake, for each batch in turn. With more freedom
# QAOA gains, but a wide QFT loses its pattern.
_REACHES = (6, 2, 6, 1)
# With this many blocks for each qubit, the starting layout matters little and a sweep takes long.
# A batch is then one sweep, not two, and a wide beam gains nothing.
_LONG = 25
_BEAM_WIDTH, _LONG_BEAM_WIDTH = 240, 100


@dataclass(frozen=True)
class BeamRouter:
    """Sweeps from the default's layout, and from fresh ones or those of the best trials."""

    problem: Problem
    batch_size: int = 28

    def route(self, batch: Batch) -> list[Routing]:
        """Return the batch's trials: all of them, unless time runs short."""
        problem, rng = self.problem, np.random.default_rng(batch.seed)
        fixed, reach = problem.fixed_layout, _REACHES[batch.number % len(_REACHES)]
        everything = range(len(problem.circuit.blocks))
        is_long = len(everything) >= _LONG * problem.circuit.width
        sweeps, beam_width = (1, _LONG_BEAM_WIDTH) if is_long else (2, _BEAM_WIDTH)
        layouts = np.array([problem.layout])
        if not fixed:
            best = [leader.recipe.layout for leader in batch.leaders]
            afresh = batch.number > 0 and not best
            due = afresh or batch.number % len(_REACHES) == 0
            fresh = fresh_layouts(problem, afresh, rng) if due else []
            layouts = np.array([problem.layout, *best, *fresh])

        routings: list[Routing] = []
        most = self.batch_size // sweeps
        for index, done in batch.while_there_is_time(enumerate(range(0, batch.trials, most))):
            backwards = not fixed and (batch.number * sweeps + index) % 2 == 1
            blocks = dependencies(problem.circuit, problem.costs, everything, reach, backwards)
            wanted = min(most, batch.trials - done)
            found, ends = sweep(problem, blocks, layouts, fixed, beam_width, wanted, rng)
            routings += found
            layouts = layouts if fixed else ends
        return routings
