"""What each block and a swap cost, found by putting samples through the real later stages."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Gate
from qiskit.circuit.library import SwapGate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import TranspilerError

from .._device import Pair
from .._objectives import Step, dag_steps
from .._stages import Stages, State
from ._blocks import Block
from ._commutation import Op


@dataclass(frozen=True)
class Costs:
    """One column for each block, and a last one for a swap.

    Attributes:
        gates: The number of the device's two-qubit gates.
        core: The depth from the first of those to the last.
        before: On each of the two qubits, the depth of the one-qubit gates before them.
        after: The same after them. Later stages merge these with the next block's ``before``.
        swap_gates: What a swap straight afterwards on the same pair adds to ``gates``.
        swap_core: What it adds to ``core``.
    """

    gates: np.ndarray
    core: np.ndarray
    before: np.ndarray
    after: np.ndarray
    swap_gates: np.ndarray
    swap_core: np.ndarray

    def take(self, order: np.ndarray) -> "Costs":
        """Reorder the blocks."""
        return Costs(*(values[..., [*order, -1]] for values in vars(self).values()))

    def backwards(self) -> "Costs":
        """Return the costs of the same blocks when time runs the other way."""
        return Costs(
            self.gates, self.core, self.after, self.before, self.swap_gates, self.swap_core
        )

    def in_two_qubit_layers(self) -> "Costs":
        """Count only two-qubit gates as depth."""
        free = np.zeros_like(self.before)
        return Costs(self.gates, self.gates, free, free, self.swap_gates, self.swap_gates)


def measure_costs(blocks: Sequence[Block], coupler: Pair, stages: Stages) -> Costs | None:
    """Transpile each kind of block on one coupler. Return None if that cannot be done."""
    runs = [[*block.lead[0], *block.lead[1], *block.ops] for block in blocks]
    runs.append([Op(SwapGate(), (0, 1))])
    pairs = [*(block.qubits for block in blocks), (0, 1)]

    samples = circuit_to_dag(QuantumCircuit(max(coupler) + 1))
    wires = tuple(samples.qubits[qubit] for qubit in coupler)
    kinds: dict[Hashable, int] = {}
    columns = []
    for run, pair in zip(runs, pairs, strict=True):
        gates = [
            (op.operation, tuple(map(pair.index, op.qubits)))
            for op in run
            if isinstance(op.operation, Gate) or len(op.qubits) == 2
        ]
        kind = tuple(
            (gate.name, sides, *map(_angle, getattr(gate, "params", ()))) for gate, sides in gates
        )
        if kind not in kinds:
            kinds[kind] = len(kinds)
            end = (Barrier(2), (0, 1))
            for gate, sides in [*gates, end, *gates, (SwapGate(), gates[-1][1]), end]:
                samples.apply_operation_back(gate, [wires[side] for side in sides], check=False)
        columns.append(kinds[kind])

    try:
        finished = State(samples, {}).after(*stages.named("translation", "optimization"))
    except TranspilerError:
        return None
    shapes = list(_shapes(dag_steps(finished.dag), coupler))
    if len(shapes) != 2 * len(kinds):  # A custom stage has added or dropped barriers.
        return None
    alone, swapped = (np.array(shapes[k::2], np.float32)[columns].T for k in (0, 1))
    added = np.maximum(swapped - alone, 0)
    # One block's last one-qubit gates merge with the next one's first, so only one side counts.
    swap_core = added[1] + added[2:].max(axis=0)
    return Costs(alone[0], alone[1], alone[2:4], alone[4:6], added[0], swap_core)


def _angle(value: object) -> Hashable:
    """Unbound parameters all cost the same."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return float(value) if isinstance(value, Real) else None


def _shapes(steps: Iterable[Step], coupler: Pair) -> Iterator[tuple[int, ...]]:
    """Yield gates, core, before and after for the stretch up to each barrier."""
    gates, core, before, waiting = 0, 0, [0, 0], [0, 0]
    for name, qubits in steps:
        if name == "barrier":
            yield gates, core, *before, *waiting
            gates, core, before, waiting = 0, 0, [0, 0], [0, 0]
        elif len(qubits) == 1:
            waiting[qubits[0] == coupler[1]] += 1
        elif qubits:
            before, core = (before, core + max(waiting) + 1) if gates else (waiting, 1)
            gates, waiting = gates + 1, [0, 0]
