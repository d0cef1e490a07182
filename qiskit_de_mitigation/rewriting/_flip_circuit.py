"""A dynamic circuit whose steering measurements can be flipped, and keep what they recorded."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import pi

from qiskit.circuit import (
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    Gate,
    IfElseOp,
    Parameter,
    QuantumCircuit,
    Qubit,
)
from qiskit.circuit.library import RGate, RXGate, RZGate, SXGate, UGate
from qiskit.transpiler import Target

from ._conditions import NotBitwiseError, redirect_condition
from ._wiring import Reading


@dataclass(frozen=True)
class Switch:
    """Gates that act as X at the angle ``on``, and leave 0 and 1 alone at π minus that angle."""

    gates: Callable[[Parameter], list[Gate]]
    on: float


_SWITCHES = {
    ("sx", "rz"): Switch(lambda angle: [SXGate(), RZGate(angle), SXGate()], 0.0),
    ("rx",): Switch(lambda angle: [RXGate(angle)], pi),
    ("r",): Switch(lambda angle: [RGate(angle, 0)], pi),
    ("u",): Switch(lambda angle: [UGate(angle, 0, 0)], pi),
}


def switch_for(target: Target | None, qubit: int) -> Switch | None:
    """A flip in the qubit's own gates, if it has such gates."""
    for names, switch in _SWITCHES.items():
        if target is None or all(target.instruction_supported(name, (qubit,)) for name in names):
            return switch
    return None


@dataclass(frozen=True)
class Flip:
    """A measurement to flip.

    Attributes:
        kept_in: A new bit for its value, if the result would not show that.
    """

    reading: Reading
    switch: Switch
    angle: Parameter
    kept_in: Clbit | None


def flip_circuit(circuit: QuantumCircuit, flips: Sequence[Flip], name: str) -> QuantumCircuit:
    """The circuit with its flips. The new bits, if there are any, form the register ``name``."""
    blank = circuit.copy_empty_like()
    if kept := [flip.kept_in for flip in flips if flip.kept_in]:
        blank.add_register(ClassicalRegister(bits=kept, name=name))
    at = {flip.reading.position: flip for flip in flips}
    # Few devices take a store, so a circuit that keeps to the rules of the others gets none.
    if all(map(_is_flat, circuit.data)):
        with suppress(NotBitwiseError):
            return _fill(blank.copy(), circuit, at, stores=False)
    return _fill(blank, circuit, at, stores=True)


def _fill(
    template: QuantumCircuit, circuit: QuantumCircuit, at: Mapping[int | None, Flip], stores: bool
) -> QuantumCircuit:
    """A kept value is measured into its new bit. A store copies it, or conditions read it there."""
    moved: dict[Clbit, Clbit] = {}
    state_matters = _state_matters(circuit)
    for position, item in enumerate(circuit.data):
        if not item.is_control_flow():
            for clbit in item.clbits:
                moved.pop(clbit, None)
        elif moved:
            branch = item.operation
            condition = redirect_condition(branch.condition, moved)
            item = item.replace(IfElseOp(condition, *branch.params, label=branch.label))
        if (flip := at.get(position)) is None:
            template.append(item)
            continue
        if flip.kept_in:
            item = item.replace(clbits=[flip.kept_in])
        switch = [CircuitInstruction(gate, item.qubits) for gate in flip.switch.gates(flip.angle)]
        is_reset = item.name.startswith("measure_reset")
        undo = switch if position in state_matters and not is_reset else []
        for each in (*switch, item, *undo):
            template.append(each)
        # Not the other way round: noisy Aer loses the bits above the last one that is measured.
        if flip.kept_in and stores:
            template.store(flip.reading.clbit, flip.kept_in)
        elif flip.kept_in:
            moved[flip.reading.clbit] = flip.kept_in
    return template


def _is_flat(item: CircuitInstruction) -> bool:
    """Whether it neither reads nor writes a bit, but for a measurement or a plain ``if_test``."""
    if not item.is_control_flow():
        return item.name != "store" and (not item.clbits or item.name.startswith("measure"))
    return isinstance(item.operation, IfElseOp) and not any(
        inner.clbits or inner.is_control_flow() or inner.name == "store"
        for block in item.operation.blocks
        for inner in block.data
    )


def _state_matters(circuit: QuantumCircuit) -> set[int]:
    """The instructions after which a qubit is used again, other than by a reset."""
    positions = set()
    last: dict[Qubit, int] = {}
    for position, item in enumerate(circuit.data):
        if item.name not in ("barrier", "delay"):
            for qubit in item.qubits:
                if qubit in last and item.name != "reset":
                    positions.add(last[qubit])
                last[qubit] = position
    return positions
