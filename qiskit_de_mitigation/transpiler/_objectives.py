"""Exact scores of finished circuits."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.transpiler import Target

from ._device import DEAD, Pair, decay_rates, idle_loss, idle_rate, loss, pair
from ._schedule import Step, depth, is_two_qubit_gate, schedule, steps

Objective = str | Callable[[QuantumCircuit], float]

NAMES = ("depth", "2q_depth", "2q_count", "duration", "error")
# At full weight, qubits with long coherence would win whose gates fail the success guard.
_IDLE_WEIGHT = 0.15


@dataclass(frozen=True)
class Usage:
    """What a circuit asks of each physical qubit and coupler.

    Attributes:
        couplers: The number of the device's two-qubit gates.
        rotations: The number of one-qubit gates that are not virtual.
        readouts: The number of measurements.
        idle: The seconds spent waiting. A wait so long that its harm levels off counts for less.
    """

    couplers: Mapping[Pair, int]
    rotations: Mapping[int, int]
    readouts: Mapping[int, int]
    idle: Mapping[int, float]


@dataclass(frozen=True)
class Quality:
    """What the search needs to know of a finished circuit.

    A loss is −ln of a probability of success. ``loss`` is that of all instructions and all waits,
    and ``idle_loss`` that of the waits alone.
    """

    score: float
    depth: int
    duration: float
    loss: float
    idle_loss: float
    dead_couplers: frozenset[Pair]
    usage: Usage

    @property
    def two_qubit_gates(self) -> int:
        """Their number, over all couplers."""
        return sum(self.usage.couplers.values())

    @property
    def gate_loss(self) -> float:
        """The loss of gates and measurements alone, which is left if decoupling undoes the rest."""
        return self.loss - self.idle_loss

    @property
    def rank(self) -> tuple[float, float, int]:
        """Sorts the best first."""
        return self.score, self.loss, self.two_qubit_gates


def check_objective(objective: Objective) -> None:
    """Raise unless the objective is a known name or a function."""
    if not callable(objective) and not (isinstance(objective, str) and objective in NAMES):
        raise (ValueError if isinstance(objective, str) else TypeError)(
            f"objective must be one of {', '.join(map(repr, NAMES))}, or a function from a "
            f"circuit to a number, but is {objective!r}."
        )


def check_target(objective: Objective, target: Target | None) -> None:
    """Raise unless the target reports what the objective needs."""
    if objective == "error" and not _reports(target, "error"):
        raise ValueError(
            "The objective 'error' needs error rates, but the target reports none. "
            "Use a backend that has them, or the objective '2q_count'."
        )
    if objective == "duration" and not _reports(target, "duration"):
        raise ValueError(
            "The objective 'duration' needs the durations of gates, but the target reports none. "
            "Use a backend that has them, or the objective '2q_depth'."
        )


def estimated_by(objective: Objective) -> str:
    """Name what trials estimate. A function cannot be estimated, so depth stands in for it."""
    return "depth" if callable(objective) else objective


def idle_weight(objective: Objective) -> float:
    """Return how much the loss of waits counts, beside that of gates, when qubits are chosen."""
    return 1.0 if objective == "error" else _IDLE_WEIGHT


def assess(circuit: QuantumCircuit, objective: Objective, target: Target | None) -> Quality:
    """Score a finished circuit. Lower is better."""
    listed = steps(circuit, target.dt if target else None)
    wire_count = circuit.num_qubits + circuit.num_clbits
    gate_loss, dead = 0.0, set()
    seconds: dict[Step, float] = {}
    couplers: Counter[Pair] = Counter()
    rotations: Counter[int] = Counter()
    readouts: Counter[int] = Counter()
    for step, count in Counter(listed).items():
        name, qubits, _, delay = step
        properties = target[name].get(qubits) if target and name in target else None
        cost = loss(properties.error) if properties else 0.0
        seconds[step] = delay or (properties and properties.duration) or 0.0
        gate_loss += count * cost
        if is_two_qubit_gate(step):
            couplers[pair(*qubits)] += count
            if cost >= DEAD:
                dead.add(pair(*qubits))
        elif name == "measure":
            readouts[qubits[0]] += count
        elif cost:
            rotations[qubits[0]] += count

    duration, waits = schedule(listed, seconds, wire_count, () if readouts else _outputs(circuit))
    waiting_loss, idle = _decoherence(waits, target)
    # Rounded, because the order of a sum must not decide between equal circuits.
    total, duration = round(gate_loss + waiting_loss, 10), round(duration, 15)
    # QuantumCircuit.depth takes longer, counts a whole block as one, and so hides swaps inside it.
    inlined = depth(listed, wire_count)
    flat = CONTROL_FLOW_OP_NAMES.isdisjoint(circuit.count_ops()) and not circuit.num_vars
    if callable(objective):
        score = _called(objective, circuit)
    elif objective == "2q_depth":
        score = depth(listed, wire_count, least_width=2)
    else:
        scores = {"depth": inlined, "2q_count": couplers.total(), "duration": duration}
        score = scores.get(objective, total)
    usage = Usage(couplers, rotations, readouts, idle)
    outer_depth = inlined if flat else circuit.depth()
    return Quality(score, outer_depth, duration, total, waiting_loss, frozenset(dead), usage)


def _reports(target: Target | None, field: str) -> bool:
    return target is not None and any(
        properties is not None and getattr(properties, field)
        for name in target.operation_names
        for properties in target[name].values()
    )


def _outputs(circuit: QuantumCircuit) -> Sequence[int]:
    return circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)


def _decoherence(
    waits: Sequence[tuple[int, float]], target: Target | None
) -> tuple[float, dict[int, float]]:
    """Return the loss of all waits, and the idle time of each qubit as :class:`Usage` has it."""
    rates = decay_rates(target)
    losses: dict[int, float] = {}
    for qubit, seconds in waits:
        if qubit in rates:
            losses[qubit] = losses.get(qubit, 0.0) + idle_loss(seconds, *rates[qubit])
    return sum(losses.values()), {q: lost / idle_rate(*rates[q]) for q, lost in losses.items()}


def _called(objective: Callable[[QuantumCircuit], float], circuit: QuantumCircuit) -> float:
    score = objective(circuit)
    if not isinstance(score, Real) or math.isnan(score):
        raise (ValueError if isinstance(score, Real) else TypeError)(
            f"The objective must return a real number, lower for a better circuit, but it "
            f"returned {score!r}."
        )
    return float(score)
