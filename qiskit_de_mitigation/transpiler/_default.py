"""Qiskit's default result: the candidate that every other has to beat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import Layout
from qiskit.transpiler.passes import MinimumPoint

from ._device import Pair, pair
from ._islands import largest_island, route_on_islands
from ._jumps import restore_before_jumps
from ._objectives import Objective, Quality, assess
from ._schedule import dag_steps, is_two_qubit_gate
from ._stages import Stages, State

# The share of the default's estimated success probability that a built-in objective must keep.
_LEAST_SUCCESS = 0.95
ALLOWED_LOSS = -math.log(_LEAST_SUCCESS)


@dataclass(frozen=True)
class Default:
    """The default result.

    Attributes:
        routed: The circuit after routing.
        finished: The circuit after the later stages too.
        quality: What that comes to.
        objective: What it was scored by.
        layout: The physical qubit of each of the circuit's qubits, after routing.
        couplers: The couplers that its routing uses.
        improvable: Whether trials could find anything better.
    """

    routed: State
    finished: QuantumCircuit
    quality: Quality
    objective: Objective
    layout: tuple[int, ...]
    couplers: frozenset[Pair]
    improvable: bool

    def excess_loss(self, other: Quality) -> float:
        """Return how much more a candidate loses to errors than a winner may.

        It may give up as large a share of the default's success as it gains on its score, up to 5%.
        That holds both with the loss of waits and without it.
        """
        if callable(self.objective):
            return 0.0
        own = self.quality
        gain = 1 - other.score / own.score if other.score < own.score else 0
        lost = max(other.loss - own.loss, other.gate_loss - own.gate_loss)
        return max(round(lost, 9) - min(gain, ALLOWED_LOSS), 0)

    def rank(self, quality: Quality) -> tuple[float, ...]:
        """Sorts the best first, and last those that lose too much to errors."""
        return self.excess_loss(quality), *quality.rank

    def prefers(self, other: Quality, own: Quality) -> bool:
        """Tell whether a finalist betters ``own``, and gives up nothing that the user relies on."""
        if not other.dead_couplers <= self.quality.dead_couplers or other.score > own.score:
            return False
        # With control flow the score looks inside blocks, and QuantumCircuit.depth does not.
        if self.objective == "depth" and other.depth > own.depth:
            return False
        return self.rank(other) < self.rank(own)

    def stand_in(self, stages: Stages) -> tuple[State, Quality]:
        """Find what to hand on so that the later stages come closest to ``finished``."""
        own, tried = self.quality, []
        if _moves(self.routed, self.finished) is None:
            return self.routed, own
        for state in _stand_ins(self.routed, self.finished):
            quality = assess(stages.finish(state), self.objective, stages.target)
            shortfalls = (
                len(quality.dead_couplers - own.dead_couplers),
                max(quality.depth - own.depth, 0) if self.objective == "depth" else 0,
                max(quality.score - own.score, 0),
                max(quality.loss - own.loss, 0),
            )
            tried.append((shortfalls, state, quality))
            if not any(shortfalls):
                break
        return min(tried, key=lambda attempt: attempt[0])[1:]


def transpile_by_default(virtual: State, stages: Stages, objective: Objective) -> Default:
    """Run the stages that Qiskit would have run, had no layout method been named."""
    if stages.fixed_layout or virtual.dag.num_qubits() <= largest_island(stages.coupling_map):
        routed = virtual.after(*stages.default("layout", "routing"))
    else:
        routed = route_on_islands(virtual, stages)
    routed = restore_before_jumps(routed)
    finished = routed.circuit_after(*stages.default("translation", "optimization"))
    quality = assess(finished, objective, stages.target)

    before, after = dag_steps(virtual.dag), dag_steps(routed.dag)
    swaps_before, swaps_after = (sum(s[0] == "swap" for s in each) for each in (before, after))
    wide_gates = any(len(qubits) > 2 and name != "barrier" for name, qubits, *_ in before)
    nothing_to_vary = stages.fixed_layout and not stages.sabre_routes
    # Swaps round a dead coupler add depth and gates, but an objective may think them worth it.
    avoids_dead = bool(quality.dead_couplers) and (callable(objective) or objective == "error")
    may_gain = swaps_after > swaps_before or avoids_dead
    indices = routed.properties["original_qubit_indices"]
    physical = {indices[q]: p for q, p in routed.properties["layout"].get_virtual_bits().items()}
    return Default(
        routed,
        finished,
        quality,
        objective,
        layout=tuple(physical[index] for index in range(virtual.dag.num_qubits())),
        couplers=frozenset(pair(*step[1]) for step in after if is_two_qubit_gate(step)),
        improvable=may_gain and not wide_gates and not nothing_to_vary,
    )


def _stand_ins(routed: State, finished: QuantumCircuit) -> Iterator[State]:
    """Level 3 may move the circuit again after optimising it, but not once a layout is named."""
    yield routed.moved(_moves(routed, finished))
    yield _as_finished(routed, finished)
    yield routed


def _moves(routed: State, finished: QuantumCircuit) -> Layout | None:
    """Return where each physical qubit of ``routed`` lies in ``finished``, if any has moved."""
    indices = routed.properties["original_qubit_indices"]
    ends = finished.layout.initial_index_layout()
    moves = {
        start: ends[indices[qubit]]
        for qubit, start in routed.properties["layout"].get_virtual_bits().items()
    }
    if all(start == end for start, end in moves.items()):
        return None
    return Layout({routed.dag.qubits[start]: end for start, end in moves.items()})


def _as_finished(routed: State, finished: QuantumCircuit) -> State:
    """Hand on the finished circuit itself, for the later stages to keep unless they better it."""
    # Written over the old properties, which also deletes the permutation that it has absorbed.
    properties = dict(routed.properties)
    finished.layout.write_into_property_set(properties)
    # Level 3's loop returns the best circuit that it has seen, but does not look at the first.
    first_look = MinimumPoint(["depth", "size"], "optimization_loop")
    return State(circuit_to_dag(finished), properties).after(first_look)
