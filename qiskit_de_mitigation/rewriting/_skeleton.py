"""A circuit's gates and qubits, apart from its angles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Instruction, Parameter, ParameterExpression

from ._moves import CX, Move, moves_of, notch, placed

# A branch is an ``if_test`` that writes no bit. Other control flow, and a store, is opaque.
GATE, WAIT, MEASURE, RESET, BRANCH, OPAQUE = range(6)
# A Pauli frame passes these unchanged, so it can pass a branch that holds nothing else.
_PASS_FRAMES = frozenset({"id", "x", "y", "z", "rz", "p", "u1"})


class NoTwinsError(ValueError):
    """Says why a circuit cannot have twins."""


class Step(NamedTuple):
    """One instruction. ``angles`` are its places among all, and ``bit`` is the one it writes."""

    kind: int
    name: str
    qubits: tuple[int, ...]
    angles: tuple[int, ...] = ()
    bit: int | None = None
    # What else bears on its noise: a gate's label, or a delay's length.
    detail: str | None = None
    # The classical bits by which it keeps its order. -1 stands for all the variables.
    clbits: tuple[int, ...] = ()
    # For a branch that frames can pass, the qubit that each angle turns about Z.
    turned: tuple[int, ...] | None = None
    # Whether its angles are negated.
    inverse: bool = False


class Unitary(NamedTuple):
    """A circuit in which a measurement copies to a new wire, and a reset starts one."""

    moves: list[Move]
    wire_of_bit: dict[int, int]
    num_wires: int


@dataclass(frozen=True)
class Skeleton:
    """Equal for circuits that differ only in their angles, which then share their noise."""

    steps: tuple[Step, ...]
    num_bits: int

    @cached_property
    def is_dynamic(self) -> bool:
        return any(step.kind in (BRANCH, OPAQUE) for step in self.steps)

    @cached_property
    def notches(self) -> np.ndarray:
        """For each angle, the distance between its Clifford values."""
        return np.array([notch(step.name) for step in self.steps for _ in step.angles])

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The pairs of bits (pair, 2) whose qubits share a gate."""
        qubit_of = {step.bit: step.qubits[0] for step in self.steps if step.bit is not None}
        bits_of: dict[int, list[int]] = {}
        for bit, qubit in qubit_of.items():
            bits_of.setdefault(qubit, []).append(bit)
        coupled = {s.qubits for s in self.steps if s.kind == GATE and len(s.qubits) == 2}
        pairs = {
            (min(first, second), max(first, second))
            for one, other in coupled
            for first in bits_of.get(one, ())
            for second in bits_of.get(other, ())
        }
        return np.array(sorted(pairs), dtype=int).reshape(-1, 2)

    @cached_property
    def unitary(self) -> Unitary:
        moves: list[Move] = []
        wire_of_qubit: dict[int, int] = {}
        wire_of_bit: dict[int, int] = {}
        num_wires = 0
        for step in self.steps:
            if step.kind == WAIT:
                continue
            for qubit in step.qubits:
                if qubit not in wire_of_qubit:
                    wire_of_qubit[qubit], num_wires = num_wires, num_wires + 1
            wires = tuple(map(wire_of_qubit.__getitem__, step.qubits))
            if step.kind == GATE:
                moves += placed(step.name, wires, step.angles)
            elif step.kind == MEASURE:
                moves.append(Move(CX, wires[0], num_wires))
                if step.bit is not None:
                    wire_of_bit[step.bit] = num_wires
                num_wires += 1
            if "reset" in step.name:
                del wire_of_qubit[step.qubits[0]]
        return Unitary(moves, wire_of_bit, num_wires)


def register_bits(circuit: QuantumCircuit) -> dict[Clbit, int]:
    """Number the distinct bits of the registers, as results hold them."""
    clbits = dict.fromkeys(clbit for register in circuit.cregs for clbit in register)
    return {clbit: index for index, clbit in enumerate(clbits)}


def is_measurement(operation: Instruction) -> bool:
    """``measure_2`` and its kin do not derive from ``Measure``, so they go by name and shape."""
    name, shape = operation.name, (operation.num_qubits, operation.num_clbits)
    if shape != (1, 1) or not name.startswith("measure"):
        return False
    return name.startswith("measure_reset") or getattr(operation, "definition", None) is None


def take_apart(circuit: QuantumCircuit) -> tuple[Skeleton, list[float | ParameterExpression]]:
    """A step for each instruction, and all the angles.

    Raises:
        NoTwinsError: If rounding angles cannot make its gates Clifford.
    """
    place = register_bits(circuit)
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    steps: list[Step] = []
    angles: list[float | ParameterExpression] = []
    for item in circuit.data:
        name, qubits = item.name, tuple(index[qubit] for qubit in item.qubits)
        if item.is_standard_gate() and moves_of(name) is not None:
            start = len(angles)
            angles += item.params
            steps.append(
                Step(GATE, name, qubits, tuple(range(start, len(angles))), detail=item.label)
            )
        elif name in ("barrier", "global_phase"):
            steps.append(Step(WAIT, name, qubits))
        elif name == "delay":
            steps.append(Step(WAIT, name, qubits, detail=f"{item.params[0]} {item.operation.unit}"))
        elif is_measurement(item.operation):
            bit, clbit = place.get(item.clbits[0]), circuit.find_bit(item.clbits[0]).index
            steps.append(Step(MEASURE, name, qubits, bit=bit, clbits=(clbit,)))
        elif name.startswith("reset") and len(qubits) == 1 and item.operation.definition is None:
            steps.append(Step(RESET, name, qubits))
        elif name == "xslow":
            steps.append(Step(GATE, "x", qubits, detail=name))
        elif name == "box":
            raise NoTwinsError("it has a box")
        elif name == "move":
            raise NoTwinsError("it moves a state through a resonator, which cannot be twirled")
        elif item.is_control_flow() or name == "store":
            steps.append(_classical_step(circuit, item, qubits, angles))
        else:
            raise NoTwinsError(
                f"its instruction {name!r} is neither a Clifford gate nor a rotation "
                "(transpile it for the backend first)"
            )
    return Skeleton(tuple(steps), len(place)), angles


def _classical_step(
    circuit: QuantumCircuit,
    item: CircuitInstruction,
    qubits: tuple[int, ...],
    angles: list[float | ParameterExpression],
) -> Step:
    """Its angles, which are added to ``angles``, are those of its rz or else its parameters."""
    blocks, start = getattr(item.operation, "blocks", ()), len(angles)
    inside = [(inner, block) for block in blocks for inner in block.data]
    is_flat = item.name == "if_else" and not any(
        inner.clbits or inner.is_control_flow() or inner.name == "store" for inner, _ in inside
    )
    turned = None
    if is_flat and all(i.is_standard_gate() and i.name in _PASS_FRAMES for i, _ in inside):
        angles += (angle for inner, _ in inside for angle in inner.params)
        turned = tuple(qubits[b.find_bit(i.qubits[0]).index] for i, b in inside if i.params)
    else:
        angles += parameters_inside(circuit, item)
    own, clbits = tuple(range(start, len(angles))), tuple(range(-1, circuit.num_clbits))
    return Step(BRANCH if is_flat else OPAQUE, item.name, qubits, own, clbits=clbits, turned=turned)


def parameters_inside(circuit: QuantumCircuit, item: CircuitInstruction) -> list[Parameter]:
    """The circuit's parameters that an instruction's blocks use."""
    blocks = getattr(item.operation, "blocks", ())
    used = dict.fromkeys(each for block in blocks for each in block.parameters)
    return [each for each in used if circuit.has_parameter(each)]
