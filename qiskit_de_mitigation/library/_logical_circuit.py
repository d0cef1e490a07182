"""A circuit of logical qubits, as gates on blocks of data qubits."""

from collections.abc import Sequence
from math import pi

from qiskit.circuit import ClassicalRegister, Gate, QuantumCircuit, QuantumRegister, Qubit

from ._inputs import is_standard

_GATES = ("id", "x", "y", "z", "cx", "swap")
_OTHERS = ("measure", "reset", "delay", "barrier")


def encode_circuit(
    logical: QuantumCircuit,
    encoder: Gate,
    logical_x: str,
    logical_z: str,
    correction: QuantumCircuit | None,
) -> QuantumCircuit:
    """Encode each qubit, translate each instruction, and correct at barriers if asked to.

    ``logical_x`` and ``logical_z`` are the letters that, on a whole block, make those operators.
    """
    logical = logical.decompose("pauli")
    circuit = QuantumCircuit(name=f"{logical.name}_encoded", global_phase=logical.global_phase)
    circuit.metadata = dict(logical.metadata)
    circuit.add_bits(logical.clbits)
    circuit.add_register(*logical.cregs)
    blocks = {
        qubit: QuantumRegister(encoder.num_qubits, f"data{index}")
        for index, qubit in enumerate(logical.qubits)
    }
    for register in [*blocks.values(), *(correction.qregs[1:] if correction else [])]:
        _add_register(circuit, register)
    ancillas = circuit.qubits[len(blocks) * encoder.num_qubits :]

    def encode(block: QuantumRegister) -> None:
        circuit.append(encoder, block)
        # Barriers keep the transpiler from cancelling the encoder against a decoder.
        circuit.barrier(block)

    for block in blocks.values():
        encode(block)
    # A measured block is encoded again only when it is needed, so that last measurements are last.
    decoded: set[QuantumRegister] = set()
    for instruction in logical.data:
        name, operation = instruction.name, instruction.operation
        if name not in _OTHERS and not (name in _GATES and is_standard(operation)):
            raise ValueError(
                f"The code cannot run {name!r} on its logical qubits. It runs "
                f"{', '.join(_GATES + _OTHERS)}. Prepare other states before the encoded circuit."
            )
        used = [blocks[qubit] for qubit in instruction.qubits]
        for block in used:
            if block in decoded and name != "reset":
                decoded.remove(block)
                encode(block)
        if name == "measure":
            circuit.barrier(*used)
            circuit.append(encoder.inverse(), *used)
            circuit.measure(used[0][0], instruction.clbits[0])
            decoded.update(used)
        elif name == "reset":
            circuit.reset(*used)
            decoded.discard(*used)
            encode(*used)
        elif name == "barrier":
            circuit.barrier(*used, label=operation.label)
            if correction is not None:
                for block in used:
                    _correct(circuit, correction, [*block, *ancillas], len(logical.cregs))
                circuit.barrier(*used)
        elif name in ("x", "y", "z"):
            # Y = iXZ.
            for letter in {"x": logical_x, "y": logical_z + logical_x, "z": logical_z}[name]:
                (circuit.x if letter == "X" else circuit.z)(*used)
            circuit.global_phase += pi / 2 * (name == "y")
        else:
            # Where the logical X is made of Zs, a CX between blocks acts the other way round.
            circuit.append(operation, used if logical_x == "X" else used[::-1])
    return circuit


def _correct(
    circuit: QuantumCircuit, correction: QuantumCircuit, qubits: Sequence[Qubit], own_registers: int
) -> None:
    """Append a round of correction, with new registers for its syndromes."""
    first_bit = circuit.num_clbits
    for register in correction.cregs:
        name = f"syndrome{len(circuit.cregs) - own_registers}"
        _add_register(circuit, ClassicalRegister(len(register), name))
    circuit.compose(correction, qubits, circuit.clbits[first_bit:], inplace=True)


def _add_register(circuit: QuantumCircuit, register: QuantumRegister | ClassicalRegister) -> None:
    if any(register.name == other.name for other in circuit.cregs):
        raise ValueError(f"circuit has a register named {register.name!r}. Rename it.")
    circuit.add_register(register)
