"""The routing problem as every router of blocks sees it, and the estimates that they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._default import ALLOWED_LOSS, Default
from .._device import Device, Pair
from .._objectives import estimated_by, idle_weight
from .._stages import Stages, State
from .._trials import Routing, protected
from ._costs import Costs, measure_costs
from ._dependencies import Dependencies, dependencies
from ._distances import Distances, distances
from ._plan import Plan, moves
from ._split import Blocks, can_split, split

# The cost function's gate_weight and error_weight: for depth or duration, and for other objectives.
_DEPTH_WEIGHTS, _WEIGHTS = (0.7, 0.5), {"2q_count": (8.0, 0.1), "error": (8.0, 1.0)}
# From this many qubits on, sparing swaps and errors costs more depth and time than it saves.
_EAGER_WIDTH = 30
# Multiples of gate_weight. The guard may refuse the shallowest routing, so each keeps its share.
_THRIFTS = (1, 4, 0.3)


@dataclass(frozen=True)
class CostFunction:
    """What a routing should make least.

    With D its depth, G its number of two-qubit gates, and E what its qubits and couplers lose
    beyond typical ones, in typical gates::

        cost = D / D₀ + gate_weight · (G + error_weight · E) / G₀

    Costs have a column for each routing, and a row for each of three multiples of gate_weight.

    Attributes:
        objective: What the estimates are of.
        depth: D₀, the default result's depth, in the unit of :class:`Costs`.
        gates: G₀, its number of two-qubit gates.
        gate_weight: How much gates matter beside depth.
        error_weight: From 0, where gates count alike, to 1, where they count by their error.
        gate_loss: The loss of a typical gate.
        idle_loss: What the default result loses to waits, per unit of depth.
        allowance: The most that a winner may lose to gates and measurements.
    """

    objective: str
    depth: float
    gates: float
    gate_weight: float
    error_weight: float
    gate_loss: float
    idle_loss: float
    allowance: float

    def __call__(self, depth: np.ndarray, gates: np.ndarray, extra_error: np.ndarray) -> np.ndarray:
        """Return the costs of routings, finished or not."""
        errors = gates + self.error_weight * extra_error
        return depth / self.depth + np.outer(_THRIFTS, self.gate_weight / self.gates * errors)


@dataclass(frozen=True)
class Problem:
    """What all trials of one search share.

    Attributes:
        circuit: The circuit to route.
        costs: What its blocks cost.
        cost_function: What to make least.
        distances: The device's distance table.
        layout: The default result's layout, but for qubits that dead couplers cut off.
        fixed_layout: Whether only the routing may change.
        in_order: The dependencies of the blocks if none overtakes another.
        frugal: Whether the beam search should be sparing with swaps.
    """

    circuit: Blocks
    costs: Costs
    cost_function: CostFunction
    distances: Distances
    layout: tuple[int, ...]
    fixed_layout: bool
    in_order: Dependencies
    frugal: bool

    def routing(self, plan: Plan, depth: float, gates: float, extra_error: float) -> Routing[Plan]:
        """Make a trial of a plan whose depth, gates and extra error are known."""
        function = self.cost_function
        loss = (gates + extra_error) * function.gate_loss + depth * function.idle_loss
        estimates = {"2q_count": gates, "error": loss}
        estimate = estimates.get(function.objective, (depth + self.costs.readout) * self.costs.unit)
        excess = max((gates + extra_error) * function.gate_loss / function.allowance - 1, 0)
        return Routing(plan, estimate, int(gates), extra_error, excess)

    def bound(self) -> float:
        """Return the estimate for a device on which the circuit needs no swaps."""
        blocks = range(len(self.circuit.blocks))
        tails = dependencies(self.circuit, self.costs, blocks, len(blocks), backwards=False).tails
        nowhere = Plan(self.layout, np.zeros(0, int), self.distances.width)
        return self.routing(nowhere, tails.max(), self.costs.gates[:-1].sum(), 0).estimate

    def estimate(self, plan: Plan) -> Routing[Plan]:
        """Make a trial of any plan, by the model that the beam search follows step by step."""
        costs, width = self.costs, plan.width
        gates_of, core, merged_gates, merged_core = (
            each.tolist() for each in (costs.gates, costs.core, costs.swap_gates, costs.swap_core)
        )
        before, after = costs.before.T.tolist(), costs.after.T.tolist()
        clock, trail = [0.0] * width, [0.0] * width
        # The last block on each qubit: −1 after a swap, and None while the qubit is untouched.
        latest: list[int | None] = [-1 if self.fixed_layout else None] * width
        uses: dict[Pair, float] = {}
        done = 0
        places: Sequence[int] = plan.layout
        for index, (here, there), places in moves(plan, self.circuit):
            last = latest[here]
            if index < 0 and last is None and latest[there] is None:
                continue
            if index < 0 and last is not None and last >= 0 and last == latest[there]:
                gates, end = merged_gates[last], clock[here] + merged_core[last]
            else:
                gates, (lead, other_lead) = gates_of[index], before[index]
                end = core[index] + max(
                    clock[here] + max(trail[here], lead),
                    clock[there] + max(trail[there], other_lead),
                )
            if index >= 0 or gates >= gates_of[-1]:
                trail[here], trail[there] = after[index]
            clock[here] = clock[there] = end
            latest[here] = latest[there] = index
            uses[here, there] = uses.get((here, there), 0) + gates
            done += index >= 0
            if index >= 0 and done in self.in_order.fences:
                qubits, pause = self.in_order.fences[done]
                fenced = [places[qubit] for qubit in qubits]
                end = max(clock[place] + trail[place] for place in fenced) + pause
                for place in fenced:
                    clock[place], trail[place], latest[place] = end, 0.0, -1

        table = self.distances
        extra = sum(gates * table.extra_error[p * width + q] for (p, q), gates in uses.items())
        ends = np.array([places[: self.circuit.width]])
        extra += table.resting_error(ends, self.in_order.readouts)[0]
        depth = max(map(sum, zip(clock, trail, strict=True)))
        return self.routing(plan, depth, sum(uses.values()), float(extra))


def block_problem(
    virtual: State, default: Default, device: Device, stages: Stages
) -> Problem | None:
    """Cut a circuit into blocks. Return None if the routing method or the circuit rules it out."""
    if not stages.any_router or not can_split(virtual.dag):
        return None
    circuit = split(protected(virtual).dag, commute=stages.rewrites_gates)
    objective, quality = estimated_by(default.objective), default.quality
    coupler = min(sorted(default.couplers), key=device.couplers.__getitem__)
    if (costs := measure_costs(circuit, coupler, objective, device, stages)) is None:
        return None

    if objective == "2q_depth":
        depth = quality.score
    else:
        depth = quality.duration / costs.unit if costs.timed else quality.depth
    depth = max(depth - costs.readout, 1)
    gate_weight, error_weight = _WEIGHTS.get(objective, _DEPTH_WEIGHTS)
    frugal = circuit.width < _EAGER_WIDTH
    if frugal and objective != "2q_count":
        error_weight = 1.0
    if objective == "error" and quality.idle_loss:
        gates_loss = quality.two_qubit_gates * device.typical_loss
        gate_weight = min(gate_weight, gates_loss / quality.idle_loss)

    idle_seconds = idle_weight(objective) * sum(quality.usage.idle.values()) / circuit.width
    layout, fixed = default.layout, stages.fixed_layout
    if quality.dead_couplers and not fixed:
        layout = device.gather(layout)
    in_order = dependencies(circuit, costs, range(len(circuit.blocks)), 0, backwards=False)
    # The default's dead couplers serve as a last resort.
    for dead_allowed in (frozenset(), default.couplers):
        table = distances(device, dead_allowed, error_weight, idle_seconds)
        if table.connects(np.take(layout, in_order.qubits)):
            break
    usage, allowance = quality.usage, math.inf
    if quality.loss and not callable(default.objective):
        # The default's loss is reckoned as the trials' is, so that the model's faults cancel.
        allowance = ALLOWED_LOSS
        allowance += sum(n * device.readout[qubit] for qubit, n in usage.readouts.items())
        allowance += sum(n * device.gate_loss(c) for c, n in usage.couplers.items())
    function = CostFunction(
        objective,
        depth,
        max(quality.two_qubit_gates, 1),
        gate_weight,
        error_weight,
        device.typical_loss,
        quality.idle_loss / depth,
        allowance,
    )
    return Problem(circuit, costs, function, table, layout, fixed, in_order, frugal)
