"""The beam's trials: series of sweeps, each from where the last one ended and the other way."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._default import ALLOWED_LOSS, Default
from .._device import Device, Pair
from .._objectives import estimated_by
from .._stages import Stages, State
from .._trials import WIDE, Routing, protected
from ._agenda import make_agenda
from ._blocks import Blocks, can_split, split
from ._costs import Costs, measure_costs
from ._plan import Plan, PlanBuilder
from ._population import Population
from ._starts import fresh_layouts
from ._steering import Aim, sweep
from ._terrain import make_terrain

# By objective: how much cost matters beside depth, and how much of the cost is error.
_AIMS = {"depth": (1.0, 0.5), "2q_depth": (1.0, 0.5), "2q_count": (8, 0.1), "error": (8, 1)}
# How many blocks that commute with it one may overtake, for each series in turn. With more freedom
# QAOA gains, but a wide QFT loses its pattern.
_REACHES = (2, 6, 1, 4)


class _Effort(NamedTuple):
    routings_under_way: int
    trials_per_sweep: int
    sweeps_per_series: int


_EFFORT, _WIDE_EFFORT = _Effort(56, 17, 3), _Effort(64, 35, 2)


@dataclass(frozen=True)
class Sweeper:
    """What all series of one search share. It is sent to the executor with each.

    Attributes:
        circuit: The circuit to route.
        costs: What its blocks cost.
        aim: What to make least.
        device: The device.
        layout: The default result's layout.
        couplers: The couplers that it uses. Dead ones among them serve as a last resort.
        fixed_layout: Whether only the routing may change.
    """

    circuit: Blocks
    costs: Costs
    aim: Aim
    device: Device
    layout: tuple[int, ...]
    couplers: frozenset[Pair]
    fixed_layout: bool

    @property
    def effort(self) -> _Effort:
        """How the trials are spent."""
        return _WIDE_EFFORT if self.circuit.width >= WIDE else _EFFORT

    def series(self, trials: int, reach: int, seed: int, seconds: float) -> list[Routing[Plan]]:
        """Sweep from fresh starts until there are ``trials`` routings, or time runs short."""
        began = time.monotonic()
        rng, circuit, fixed = np.random.default_rng(seed), self.circuit, self.fixed_layout
        agendas = [
            make_agenda(circuit, self.costs, reach, backwards)
            for backwards in ([False] if fixed else [False, True])
        ]
        fresh = (
            [] if fixed else fresh_layouts(circuit, self.device, self.layout, self.aim.gates, rng)
        )
        starts = np.array([self.layout, *fresh])
        first, second = agendas[0].qubits
        for dead_allowed in (frozenset(), self.couplers):
            terrain = make_terrain(self.device, dead_allowed, self.aim.caution)
            gaps = terrain.gaps[starts[:, first] * terrain.width + starts[:, second]]
            if (connected := np.isfinite(gaps).all(axis=1)).any():
                break
        layouts = starts[connected]

        routings: list[Routing[Plan]] = []
        size, per_sweep, _ = self.effort
        for index, done in enumerate(range(0, trials, per_sweep)):
            population = Population(agendas[index % len(agendas)], terrain, layouts, fixed)
            wanted = min(per_sweep, trials - done)
            found, ends = sweep(population, self.aim, size, wanted, rng)
            routings += found
            if (time.monotonic() - began) / (index + 1) * (index + 2) > seconds:
                break
            layouts = layouts if fixed else ends
        return routings


def beam_problem(
    virtual: State, default: Default, stages: Stages
) -> tuple[PlanBuilder, Sweeper] | None:
    """Prepare a beam search. Return None if the routing method or the circuit rules it out."""
    if not stages.any_router or not can_split(virtual.dag):
        return None
    # Below level 2 Qiskit keeps the order of gates, and so do we.
    circuit = split(protected(virtual).dag, commute=stages.level >= 2)
    device = Device(stages.target, stages.coupling_map)
    coupler = min(sorted(default.couplers), key=device.couplers.__getitem__)
    if (costs := measure_costs(circuit.blocks, coupler, stages)) is None:
        return None

    name, depth = estimated_by(default.objective), float(default.quality.depth)
    if name == "2q_depth":
        costs, depth = costs.in_two_qubit_layers(), default.quality.score
    gates = max(default.quality.two_qubit_gates, 1)
    aim = Aim(name, max(depth, 1), gates, *_AIMS[name], _allowance(default, device))
    return PlanBuilder(circuit), Sweeper(
        circuit, costs, aim, device, default.layout, default.couplers, stages.fixed_layout
    )


def _allowance(default: Default, device: Device) -> float:
    """Return the most that a winner may lose, reckoned as the search reckons loss."""
    quality = default.bar
    if callable(default.objective) or not quality.loss:
        return math.inf
    uses = quality.coupler_uses.items()
    gates = sum(count * device.gate_loss(c) for c, count in uses if c in device.couplers)
    return gates + quality.readout_loss + ALLOWED_LOSS


def sweeps(
    sweeper: Sweeper, trials: int, seed: int | None, deadline: float
) -> Iterator[Callable[[], list[Routing[Plan]]]]:
    """Divide the trials into series that do not depend on each other."""
    rng = np.random.default_rng(seed)
    length = sweeper.effort.trials_per_sweep * sweeper.effort.sweeps_per_series
    for index, done in enumerate(range(0, trials, length)):
        reach = _REACHES[index % len(_REACHES)]
        # A worker's clock need not agree with ours, so it is told the time that is left.
        count, seconds = min(length, trials - done), deadline - time.monotonic()
        yield partial(sweeper.series, count, reach, int(rng.integers(2**32)), seconds)
