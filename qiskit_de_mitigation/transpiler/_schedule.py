"""A circuit as plain steps, and how long they take: depth, duration and idle time."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Clbit, Delay, Operation
from qiskit.circuit.controlflow import condition_resources
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.utils import apply_prefix

# A name, qubits, wires, and the seconds of a delay. The wires are the qubits and then the classical
# bits, which are numbered after all qubits. Whatever only makes wires wait is named "barrier".
Step = tuple[str, tuple[int, ...], tuple[int, ...], float]

JUMPS = frozenset({"break_loop", "continue_loop"})


def steps(circuit: QuantumCircuit, dt: float | None = None) -> list[Step]:
    """List the instructions, with every control-flow block inlined once."""
    wires = {bit: index for index, bit in enumerate([*circuit.qubits, *circuit.clbits])}
    return list(_steps(circuit, wires, dt or 0.0))


def dag_steps(dag: DAGCircuit) -> list[Step]:
    """List the instructions, with every control-flow block inlined once."""
    return steps(dag_to_circuit(dag, copy_operations=False))


def is_two_qubit_gate(step: Step) -> bool:
    """Tell whether a step needs a coupler."""
    return len(step[1]) == 2 and step[0] != "barrier"


def condition_bits(operation: Operation) -> tuple[Clbit, ...]:
    """Return the bits that a condition reads. They need not be among the operation's own."""
    condition = getattr(operation, "condition", None)
    return () if condition is None else condition_resources(condition).clbits


def depth(listed: Sequence[Step], wire_count: int, least_width: int = 1) -> int:
    """Return the longest chain of steps on at least ``least_width`` qubits."""
    ends = [0] * wire_count
    for name, qubits, wires, _ in listed:
        counted = name != "barrier" and len(qubits) >= least_width
        if len(wires) == 1:
            ends[wires[0]] += counted
        elif wires:
            end = max([ends[wire] for wire in wires]) + counted
            for wire in wires:
                ends[wire] = end
    return max(ends, default=0)


def schedule(
    listed: Sequence[Step], seconds: Mapping[Step, float], wire_count: int, outputs: Sequence[int]
) -> tuple[float, list[tuple[int, float]]]:
    """Run every step as late as possible, as IBM's devices do.

    Args:
        listed: The circuit.
        seconds: How long each step takes.
        wire_count: The number of qubits and classical bits.
        outputs: The qubits whose state matters when the circuit ends.

    Returns:
        The duration, and each wait of a qubit with its length. A wait before a qubit's first
        operation or before a reset does no harm, and is left out.
    """
    # Time runs backwards from the end.
    clock = [0.0] * wire_count
    needed_at = dict.fromkeys(outputs, 0.0)
    waits = []
    for step in reversed(listed):
        name, qubits, wires, _ = step
        end = clock[wires[0]] if len(wires) == 1 else max([clock[w] for w in wires], default=0.0)
        start = end + seconds[step]
        for wire in wires:
            clock[wire] = start
        if name == "barrier" or name == "delay":
            continue
        for qubit in qubits:
            if (wait := end - needed_at.get(qubit, end)) > 0:
                waits.append((qubit, wait))
            needed_at[qubit] = start
            if name == "reset":
                del needed_at[qubit]
    return max(clock, default=0.0), waits


def _steps(circuit: QuantumCircuit, wires: Mapping[object, int], dt: float) -> Iterator[Step]:
    wire = wires.__getitem__
    for instruction in circuit.data:
        name, qubits = instruction.name, tuple(map(wire, instruction.qubits))
        if instruction.is_standard_gate():
            yield name, qubits, qubits, 0.0
            continue
        own = qubits + tuple(map(wire, instruction.clbits))
        if name in CONTROL_FLOW_OP_NAMES:
            read = tuple(
                wires[bit] for bit in condition_bits(instruction.operation) if bit in wires
            )
            yield "barrier", qubits, own + read, 0.0
            for block in instruction.operation.blocks:
                inner = dict(zip([*block.qubits, *block.clbits], own, strict=True))
                yield from _steps(block, inner, dt)
            yield "barrier", qubits, own + read, 0.0
        elif name == "delay":
            yield name, qubits, own, _seconds(instruction.operation, dt)
        else:
            only_waits = instruction.is_directive() or name in JUMPS
            yield "barrier" if only_waits else name, qubits, own, 0.0


def _seconds(delay: Delay, dt: float) -> float:
    if not isinstance(delay.duration, Real):  # A stretch or an unbound parameter.
        return 0.0
    length = float(delay.duration)
    return length * dt if delay.unit == "dt" else apply_prefix(length, delay.unit)
