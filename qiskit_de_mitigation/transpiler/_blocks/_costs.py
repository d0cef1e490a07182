"""What each block and a swap cost, found by putting samples through the real later stages."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Gate, Operation
from qiskit.circuit.library import SwapGate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import TranspilerError

from .._device import Device, Pair
from .._native import to_native_gates
from .._schedule import Step, dag_steps
from .._stages import Stages, State
from ._commutation import Op
from ._fusion import can_fuse, fused_with_swap
from ._split import Block, Blocks

# An angle at least this far from every multiple of π/4 costs as much as any other such angle.
_SPECIAL_ANGLES = 0.01


@dataclass(frozen=True)
class Costs:
    """One column for each block, and a last one for a swap.

    Depth is in layers of gates, in layers of two-qubit gates, or in time, as the objective asks.

    Attributes:
        gates: The number of the device's two-qubit gates.
        core: The depth from the first of those to the last.
        before: On each of the two qubits, the depth of the one-qubit gates before them.
        after: The same after them. Later stages merge these with the next block's ``before``.
        swap_gates: What a swap straight afterwards on the same pair adds to ``gates``.
        swap_core: What it adds to ``core``.
        fences: The depth of each fence, with the operations that lead up to it.
        readout: The depth of the final measurements.
        unit: The objective's value for one unit of depth: 1, or some seconds.
        timed: Whether depth is in time.
    """

    gates: np.ndarray
    core: np.ndarray
    before: np.ndarray
    after: np.ndarray
    swap_gates: np.ndarray
    swap_core: np.ndarray
    fences: tuple[float, ...]
    readout: float
    unit: float
    timed: bool

    def take(self, order: np.ndarray) -> "Costs":
        """Reorder the blocks."""
        arrays = {
            k: v[..., [*order, -1]] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return Costs(**{**vars(self), **arrays})


def measure_costs(
    circuit: Blocks, coupler: Pair, objective: str, device: Device, stages: Stages
) -> Costs | None:
    """Transpile each kind of block on one coupler. Return None if that cannot be done."""
    timed = objective in ("duration", "error") and device.layer_seconds > 0
    unit = device.layer_seconds if timed else 1.0

    def length(name: str, width: int) -> float:
        if timed:
            return device.seconds.get(name, 0.0) / unit
        return name != "barrier" and (width == 2 or objective != "2q_depth")

    samples = circuit_to_dag(QuantumCircuit(max(coupler) + 1))
    wires = tuple(samples.qubits[qubit] for qubit in coupler)
    kinds: dict[Hashable, int] = {}
    columns = []
    swap = Block([Op(SwapGate(), (0, 1))], ([], []), 0)
    for block in [*circuit.blocks, swap]:
        lead = [*block.lead[0], *block.lead[1]]
        gates = _gates([*lead, *block.ops], block)
        kind = tuple(
            (gate.name, sides, *map(_angle, getattr(gate, "params", ()))) for gate, sides in gates
        )
        if kind not in kinds:
            kinds[kind] = len(kinds)
            end, turn = (Barrier(2), (0, 1)), [s for _, s in gates if len(s) == 2][-1]
            with_swap = [*gates, (SwapGate(), turn)]
            if can_fuse(stages) and (fused := fused_with_swap(block, block.qubits[0])):
                with_swap = _gates([*lead, *(op for op in fused if op.qubits)], block)
            for gate, sides in [*gates, end, *with_swap, end]:
                samples.apply_operation_back(gate, [wires[side] for side in sides], check=False)
        columns.append(kinds[kind])

    try:
        finished = to_native_gates(State(samples, {}), stages).after(
            *stages.named("translation", "optimization")
        )
    except TranspilerError:
        return None
    shapes = list(_shapes(dag_steps(finished.dag), coupler, length))
    if len(shapes) != 2 * len(kinds):  # A custom stage has added or dropped barriers.
        return None
    alone, swapped = (np.array(shapes[k::2], np.float32)[columns].T for k in (0, 1))
    added = np.maximum(swapped - alone, 0)
    # One block's last one-qubit gates merge with the next one's first, so only one side counts.
    swap_core = added[1] + added[2:].max(axis=0)
    # A lone "if_else" mostly holds one gate.
    fences = tuple(
        length(fence.op.operation.name, 1)
        + max((length(op.operation.name, 1) for op in fence.lead), default=0)
        for fence in circuit.fences
    )
    readout = length("measure", 1) * any(circuit.readouts)
    plain = alone[0], alone[1], alone[2:4], alone[4:6]
    return Costs(*plain, added[0], swap_core, fences, readout, unit, timed)


def _gates(ops: Iterable[Op], block: Block) -> list[tuple[Operation, tuple[int, ...]]]:
    """List a block's gates with their sides, 0 or 1. Those of an ``if_test`` count as run."""
    gates = []
    for op in ops:
        sides = tuple(map(block.qubits.index, op.qubits))
        for body in getattr(op.operation, "blocks", ()):
            for each in body.data:
                gates.append(
                    (each.operation, tuple(sides[body.find_bit(q).index] for q in each.qubits))
                )
        if op.operation.name != "if_else":
            gates.append((op.operation, sides))
    return [(gate, sides) for gate, sides in gates if isinstance(gate, Gate) or len(sides) == 2]


def _angle(value: object) -> Hashable:
    """Name the kind of an angle. Unbound parameters all cost the same."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if not isinstance(value, Real):
        return None
    angle = float(value)
    return angle if abs(math.remainder(angle, math.pi / 4)) < _SPECIAL_ANGLES else "generic"


def _shapes(
    listed: Iterable[Step], coupler: Pair, length: Callable[[str, int], float]
) -> Iterator[tuple[float, ...]]:
    """Yield gates, core, before and after for the stretch up to each barrier."""
    gates, core, before, waiting = 0, 0.0, [0.0, 0.0], [0.0, 0.0]
    for name, qubits, _, _ in listed:
        if name == "barrier":
            yield gates, core, *before, *waiting
            gates, core, before, waiting = 0, 0.0, [0.0, 0.0], [0.0, 0.0]
        elif len(qubits) == 1:
            waiting[qubits[0] == coupler[1]] += length(name, 1)
        elif qubits:
            before, core = (before, core + max(waiting)) if gates else (waiting, 0.0)
            gates, core, waiting = gates + 1, core + length(name, 2), [0.0, 0.0]
