"""Moving a routed circuit to the best qubits that have its shape.

``VF2PostLayout`` knows nothing of idle time, and within its limits varies only the last few qubits
of a wide circuit. This is a beam search over embeddings, which extends them a qubit at a time.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from qiskit.transpiler import Layout

from ._device import DEAD, NATIVE_GATES, Device, Pair, pair
from ._objectives import Objective, Usage, idle_weight
from ._schedule import dag_steps, is_two_qubit_gate, schedule
from ._stages import State

# Partial placements under way. A loop of a heavy-hex lattice closes for few of the paths that could
# begin it. A qubit with no partner may lie anywhere, which is dear to try for so many.
_EMBEDDINGS_KEPT, _KEPT_WITHOUT_PARTNER = 2500, 200
# For the objective "duration": 1% on the gates' mean duration counts as this share of the loss.
_SLOWNESS_WEIGHT = 0.05
# For the objective "depth": what a gate costs more, in typical gates, on a coupler without CX. Its
# ECR gates need one-qubit gates between them, which add depth.
_NO_CX_COST = 0.5


def rough_usage(routed: State, device: Device) -> Usage:
    """Guess a circuit's usage before it is translated."""
    listed = dag_steps(routed.dag)
    couplers: Counter[Pair] = Counter()
    rotations: Counter[int] = Counter()
    readouts: Counter[int] = Counter()
    idle: dict[int, float] = {}
    seconds = {}
    for step, count in Counter(listed).items():
        name, qubits, _, _ = step
        gates = NATIVE_GATES.get(name, 2) * is_two_qubit_gate(step)
        seconds[step] = gates * device.layer_seconds or device.seconds.get(name, 0.0)
        if gates:
            couplers[pair(*qubits)] += gates * count
        if name == "measure":
            readouts[qubits[0]] += count
        elif name != "barrier":
            rotations.update(dict.fromkeys(qubits, max(gates, 1) * count))
    wire_count = routed.dag.num_qubits() + routed.dag.num_clbits()
    for qubit, wait in schedule(listed, seconds, wire_count, () if readouts else [*rotations])[1]:
        idle[qubit] = idle.get(qubit, 0.0) + wait
    return Usage(couplers, rotations, readouts, idle)


def better_places(usage: Usage, device: Device, objective: Objective) -> dict[int, int] | None:
    """Return where to move each qubit in use, or None if no better place is found.

    The cost of a placement is Σ gates · loss over couplers, plus Σ (rotations · loss + readouts ·
    loss + idle_weight · idle time · decoherence rate) over qubits.
    """
    order = _search_order(usage)
    index = {qubit: i for i, qubit in enumerate(order)}
    counts = usage.rotations, usage.readouts, usage.idle
    rates = device.rotation, device.readout, idle_weight(objective) * np.array(device.idle_rate)
    qubit_costs = sum(
        np.outer([count.get(qubit, 0) for qubit in order], rate)
        for count, rate in zip(counts, rates, strict=True)
    )
    coupler_costs = _coupler_costs(device, objective)
    links: list[list[tuple[int, int]]] = [[] for _ in order]
    for (first, second), gates in usage.couplers.items():
        earlier, later = sorted((index[first], index[second]))
        links[later].append((earlier, gates))

    places, costs = np.zeros((1, 0), int), np.zeros(1)
    taken = np.zeros((1, device.width), bool)
    for own_costs, own_links in zip(np.asarray(qubit_costs), links, strict=True):
        if own_links:
            options = device.neighbour_table[places[:, own_links[0][0]]]
        else:
            places, costs, taken = (each[:_KEPT_WITHOUT_PARTNER] for each in (places, costs, taken))
            options = np.broadcast_to(np.arange(device.width), taken.shape)
        totals = costs[:, None] + own_costs[options]
        for earlier, gates in own_links:
            totals += gates * coupler_costs[places[:, earlier, None], options]
        totals[np.take_along_axis(taken, options, axis=1)] = np.inf
        if not len(best := least(totals, _EMBEDDINGS_KEPT if own_links else _KEPT_WITHOUT_PARTNER)):
            return None
        rows, columns = np.divmod(best, options.shape[1])
        places = np.column_stack([places[rows], options[rows, columns]])
        costs, taken = totals.take(best), taken[rows]
        taken[np.arange(len(rows)), places[:, -1]] = True

    present = np.asarray(qubit_costs)[np.arange(len(order)), order].sum()
    present += sum(gates * coupler_costs[coupler] for coupler, gates in usage.couplers.items())
    return dict(zip(order, places[0].tolist(), strict=True)) if costs[0] < present - 1e-9 else None


def least(costs: np.ndarray, count: int) -> np.ndarray:
    """Return the flat indices of up to ``count`` finite costs, the least first."""
    # Not argpartition, whose choice among ties depends on the processor.
    limit = np.partition(costs.ravel(), last := min(count, costs.size) - 1)[last]
    near = np.flatnonzero(costs <= limit if limit < np.inf else costs < limit)
    return near[np.argsort(costs.take(near), kind="stable")[:count]]


def moved(routed: State, places: Mapping[int, int]) -> State:
    """Move the qubits in use. The others fill the places that are left, in order."""
    qubits = routed.dag.qubits
    left = iter(sorted(set(range(len(qubits))) - set(places.values())))
    ends = [places[start] if start in places else next(left) for start in range(len(qubits))]
    return routed.moved(Layout(dict(zip(qubits, ends, strict=True))))


def _search_order(usage: Usage) -> list[int]:
    """Order the qubits so that what rules places out comes early: loops first, and leaves last."""
    partners: dict[int, dict[int, int]] = {q: {} for q in (*usage.rotations, *usage.readouts)}
    for (first, second), gates in usage.couplers.items():
        partners.setdefault(first, {})[second] = partners.setdefault(second, {})[first] = gates
    placed_partners = dict.fromkeys(sorted(partners), 0)
    weight = {qubit: (len(own) > 1, sum(own.values())) for qubit, own in partners.items()}
    order = []
    while placed_partners:
        order.append(max(placed_partners, key=lambda q: (placed_partners[q], weight[q])))
        del placed_partners[order[-1]]
        for partner in partners[order[-1]].keys() & placed_partners.keys():
            placed_partners[partner] += 1
    return order


def _coupler_costs(device: Device, objective: Objective) -> np.ndarray:
    """Return the cost of a gate on each pair of qubits: infinite but for live couplers."""
    costs = np.full((device.width, device.width), np.inf)
    for coupler, cost in device.couplers.items():
        if cost < DEAD:
            if objective == "duration":
                cost += 100 * _SLOWNESS_WEIGHT * device.typical_loss * device.slowness(coupler)
            elif objective == "depth" and coupler in device.without_cx:
                cost += _NO_CX_COST * device.typical_loss
            costs[coupler] = costs[coupler[::-1]] = cost
    return costs
