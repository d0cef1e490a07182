"""The device as a graph with error rates, and the regions of it that trials work in."""

import heapq
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from qiskit.circuit import Gate
from qiskit.transpiler import CouplingMap, Target

Pair = tuple[int, int]

# Devices report 1 for a coupler that is out of use. Nothing survives one much above a half.
DEAD = -math.log(0.5)
# Keeps a loss finite, so that fewer dead gates still score better than more.
_WORST_ERROR = 1 - 1e-9
# How many of the device's two-qubit gates a gate takes. Any other takes two.
NATIVE_GATES = {"cx": 1, "cy": 1, "cz": 1, "ch": 1, "ecr": 1, "swap": 3, "unitary": 3}
# Stands in for the loss of a gate where the device reports none.
_UNKNOWN_LOSS = 1e-3


def loss(error: float | None) -> float:
    """Return −ln(1 − error), which adds up over a circuit."""
    return -math.log1p(-min(error, _WORST_ERROR)) if error else 0.0


def decay_rates(target: Target | None) -> dict[int, tuple[float, float]]:
    """Return 1/T1 and 1/T2 of each qubit that reports either. T2 is at most 2·T1."""
    rates = {}
    for qubit, properties in enumerate((target and target.qubit_properties) or ()):
        t1, t2 = (getattr(properties, name, None) or math.inf for name in ("t1", "t2"))
        if min(t1, t2) < math.inf:
            rates[qubit] = 1 / t1, 1 / min(t2, 2 * t1)
    return rates


def idle_loss(seconds: float, relaxation: float, dephasing: float) -> float:
    """Return −ln F for a wait, where F = 1/2 + exp(−t/T1)/6 + exp(−t/T2)/3.

    That is the fidelity averaged over states, the measure in which devices report gate errors.
    """
    return -math.log(0.5 + math.exp(-seconds * relaxation) / 6 + math.exp(-seconds * dephasing) / 3)


def idle_rate(relaxation: float, dephasing: float) -> float:
    """Return the loss per second of a short wait."""
    return relaxation / 6 + dephasing / 3


def pair(first: int, second: int) -> Pair:
    """Name a coupler regardless of its direction."""
    return (first, second) if first < second else (second, first)


@dataclass(frozen=True)
class Region:
    """Some of a device's qubits. Everything but ``qubits`` is in indices into ``qubits``."""

    qubits: tuple[int, ...]
    couplers: dict[Pair, float]
    readout: tuple[float, ...]


class Device:
    """What the target says of each qubit and coupler.

    Attributes:
        width: The number of qubits.
        couplers: The loss of each coupler's best gate.
        without_cx: The couplers that lack a CX gate, if others have one.
        readout: The loss of each qubit's measurement.
        rotation: The loss of each qubit's worst one-qubit gate.
        idle_rate: What each qubit loses per second of waiting.
        typical_loss: The median of :meth:`gate_loss` over the live couplers.
        seconds: The median duration of each instruction, by name.
        layer_seconds: That of a two-qubit gate and one one-qubit gate.
        neighbours: For each qubit, the far ends of its live couplers, with their losses.
        neighbour_table: The same ends, in rows that are filled up with the qubit itself.
    """

    def __init__(self, target: Target | None, coupling: CouplingMap) -> None:
        target = target or Target()
        self.width = max(target.num_qubits or 0, coupling.size())
        self.readout, self.rotation = [0.0] * self.width, [0.0] * self.width
        rates = decay_rates(target)
        self.idle_rate = [idle_rate(*rates.get(qubit, (0, 0))) for qubit in range(self.width)]
        self.couplers = dict.fromkeys(sorted({pair(*edge) for edge in coupling}), 0.0)
        with_cx = {pair(*qubits) for qubits in target.get("cx", ()) if qubits}
        self.without_cx = self.couplers.keys() - with_cx if with_cx else set()
        self._read_errors(target)
        self._read_durations(target)

        self.neighbours: list[list[tuple[int, float]]] = [[] for _ in range(self.width)]
        live = {coupler: cost for coupler, cost in self.couplers.items() if cost < DEAD}
        for (first, second), cost in live.items():
            self.neighbours[first].append((second, cost))
            self.neighbours[second].append((first, cost))
        known = [cost for cost in map(self.gate_loss, live) if cost]
        self.typical_loss = median(known) if known else max(*self.readout, _UNKNOWN_LOSS)
        degree = max(1, *map(len, self.neighbours))
        self.neighbour_table = np.array(
            [
                [other for other, _ in own] + [qubit] * (degree - len(own))
                for qubit, own in enumerate(self.neighbours)
            ]
        )

    def _read_errors(self, target: Target) -> None:
        reported: dict[Pair, float] = {}
        operations = {name: target.operation_from_name(name) for name in target.operation_names}
        gates = [name for name, operation in operations.items() if isinstance(operation, Gate)]
        rotations = [name for name in gates if operations[name].num_qubits == 1]
        for name in operations.keys() & {*gates, "measure"}:
            for qubits, properties in target[name].items():
                if qubits is None or properties is None or properties.error is None:
                    continue
                if name == "measure":
                    self.readout[qubits[0]] = loss(properties.error)
                elif len(qubits) == 1:
                    self.rotation[qubits[0]] = max(loss(properties.error), self.rotation[qubits[0]])
                elif len(qubits) == 2:
                    coupler = pair(*qubits)
                    reported[coupler] = min(loss(properties.error), reported.get(coupler, math.inf))
        self.couplers = {coupler: reported.get(coupler, 0.0) for coupler in self.couplers}
        # A target lists no instructions for a faulty qubit, which must not pass for a flawless one.
        for qubit in range(self.width):
            if "measure" in target and not target.instruction_supported("measure", (qubit,)):
                self.readout[qubit] = loss(1)
            if rotations and not any(target.instruction_supported(n, (qubit,)) for n in rotations):
                self.rotation[qubit] = loss(1)

    def _read_durations(self, target: Target) -> None:
        self.seconds: dict[str, float] = {}
        self._coupler_seconds: dict[Pair, float] = {}
        rotation = 0.0
        for name in sorted(target.operation_names):
            known = {q: p.duration for q, p in target[name].items() if q and p and p.duration}
            if not known:
                continue
            self.seconds[name] = median(known.values())
            for qubits, seconds in known.items():
                if len(qubits) == 2:
                    fastest = self._coupler_seconds.get(pair(*qubits), math.inf)
                    self._coupler_seconds[pair(*qubits)] = min(seconds, fastest)
            if len(qubits) == 1 and isinstance(target.operation_from_name(name), Gate):
                rotation = max(rotation, self.seconds[name])
        self._gate_seconds = median(self._coupler_seconds.values() or [0.0])
        self.layer_seconds = self._gate_seconds + rotation

    def slowness(self, coupler: Pair) -> float:
        """Return by what share a layer of gates takes longer on this coupler than is typical."""
        extra = self._coupler_seconds.get(coupler, self._gate_seconds) - self._gate_seconds
        return extra and extra / self.layer_seconds

    def gate_loss(self, coupler: Pair) -> float:
        """Return the loss of a two-qubit gate, with the one-qubit gates that usually go with it."""
        return self.couplers[coupler] + self.rotation[coupler[0]] + self.rotation[coupler[1]]

    def joins(self, qubits: Collection[int]) -> bool:
        """Tell whether live couplers lead from each of these qubits to every other."""
        return {*self._nearest(min(qubits), [1.0] * self.width)}.issuperset(qubits)

    def gather(self, layout: Sequence[int]) -> tuple[int, ...]:
        """Move the qubits that dead couplers cut off onto the largest island, if it has room."""
        island = max(({*self._nearest(qubit, [1.0] * self.width)} for qubit in layout), key=len)
        spare = iter(sorted(island.difference(layout)))
        return tuple(q if q in island or len(island) < len(layout) else next(spare) for q in layout)

    def whole(self, dead_allowed: Collection[Pair]) -> Region:
        """Return every qubit, with the live couplers and the dead ones that are named."""
        usable = {c: cost for c, cost in self.couplers.items() if cost < DEAD or c in dead_allowed}
        return Region(tuple(range(self.width)), usable, tuple(self.readout))

    def region(self, qubits: Collection[int]) -> Region:
        """Return some qubits with the live couplers among them."""
        index = {qubit: i for i, qubit in enumerate(sorted(qubits))}
        couplers = {
            (i, index[other]): cost
            for qubit, i in index.items()
            for other, cost in self.neighbours[qubit]
            if other > qubit and other in index
        }
        return Region(tuple(index), couplers, tuple(self.readout[qubit] for qubit in index))

    def grow(self, size: int, rng: np.random.Generator) -> Region | None:
        """Grow a connected region from a random qubit. None if there is no room."""
        for start in rng.permutation(self.width).tolist():
            nearest = self._nearest(start, rng.exponential(size=self.width).tolist())
            if len(qubits := [*itertools.islice(nearest, size)]) == size:
                return self.region(qubits)
        return None

    def _nearest(self, start: int, weights: Sequence[float]) -> Iterator[int]:
        """Yield the qubits that live couplers lead to, by the weighted losses on the way."""
        seen, frontier = set(), [(0.0, start)]
        while frontier:
            distance, qubit = heapq.heappop(frontier)
            if qubit not in seen:
                seen.add(qubit)
                yield qubit
                for other, cost in self.neighbours[qubit]:
                    heapq.heappush(frontier, (distance + weights[other] * (cost + 1e-4), other))
