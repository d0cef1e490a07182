"""Slow, obvious measures of a transpiled circuit."""

import itertools
import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PermutationGate
from qiskit.quantum_info import Clifford, Operator, random_unitary


def errors(circuit, target):
    for instruction in circuit.data:
        if instruction.name != "barrier":
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            properties = target[instruction.name][qubits]
            yield qubits, (properties and properties.error) or 0


def log_gate_success(circuit, target):
    return sum(math.log1p(-e) if e < 1 else -math.inf for _, e in errors(circuit, target))


def waits(circuit, target):
    """Each qubit's waits between its operations, when all run as late as they can."""
    clock, spans = dict.fromkeys([*circuit.qubits, *circuit.clbits], 0), {}
    for instruction in reversed(circuit.data):
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        wires, real = [*instruction.qubits, *instruction.clbits], instruction.name != "barrier"
        properties = real and target[instruction.name].get(qubits)
        end = max(clock[wire] for wire in wires)
        clock |= dict.fromkeys(wires, start := end + ((properties and properties.duration) or 0))
        for qubit in qubits if real else ():
            spans.setdefault(qubit, []).append((start, end, instruction.name))
    outputs = [] if "measure" in circuit.count_ops() else circuit.layout.final_index_layout()
    for qubit, own in spans.items():
        own = [(0, 0, "end")] * (qubit in outputs) + own
        for later, earlier in itertools.pairwise(own):
            if later[2] != "reset":
                yield qubit, earlier[1] - later[0]


def log_success(circuit, target):
    """The gates' and measurements' success, times the average fidelity of every wait."""
    total, properties = log_gate_success(circuit, target), target.qubit_properties
    for qubit, t in waits(circuit, target):
        if t1 := properties[qubit].t1:
            t2 = min(properties[qubit].t2 or math.inf, 2 * t1)
            total += math.log(1 / 2 + math.exp(-t / t1) / 6 + math.exp(-t / t2) / 3)
    return total


def assert_same_clifford(routed, circuit):
    starts, ends = routed.layout.initial_index_layout(), routed.layout.routing_permutation()
    expected = QuantumCircuit(routed.num_qubits).compose(circuit, starts[: circuit.num_qubits])
    expected.append(PermutationGate(np.argsort(ends)), range(routed.num_qubits))
    assert Clifford(routed) == Clifford(expected)


def dead_couplers(circuit, target):
    return {frozenset(q) for q, error in errors(circuit, target) if len(q) == 2 and error >= 1}


def unrouted(routed, width, like=None):
    """Undo a routing: follow its swaps, and put all else back on the circuit's own qubits."""
    holders = {place: qubit for qubit, place in enumerate(routed.layout.initial_index_layout())}
    circuit = (QuantumCircuit(width, routed.num_clbits) if like is None else like).copy_empty_like()
    circuit.global_phase = routed.global_phase
    for instruction in routed.data:
        places = [routed.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "swap":
            holders[places[0]], holders[places[1]] = holders[places[1]], holders[places[0]]
        else:
            clbits = [routed.find_bit(clbit).index for clbit in instruction.clbits]
            circuit.append(instruction.operation, [holders[place] for place in places], clbits)
    assert [holders[place] for place in routed.layout.final_index_layout()] == list(range(width))
    return circuit


def with_opaque_fences(circuit):
    """An operator in which nothing commutes with a barrier, a measurement or a reset.

    Each becomes a random unitary, and each classical bit a qubit.
    """
    width = circuit.num_qubits
    unitary = QuantumCircuit(width + circuit.num_clbits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        wires = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        wires += [width + circuit.find_bit(clbit).index for clbit in instruction.clbits]
        if instruction.name in ("barrier", "measure", "reset", "delay"):
            unitary.unitary(random_unitary(2 ** len(wires), seed=1), sorted(wires))
        else:
            unitary.append(instruction.operation, wires)
    return Operator(unitary)


def classical_bits(circuit):
    """Interpret X, CX, swaps, measurements and control flow on bits. Return the bitstring."""
    state = dict.fromkeys([*circuit.qubits, *circuit.clbits], 0)

    def run(block, outer):
        """Return the name of the jump that ended the block, if one did."""
        wire = dict(zip([*block.qubits, *block.clbits], outer, strict=True))
        for instruction in block.data:
            name, operation, jump = instruction.name, instruction.operation, None
            own = [wire[bit] for bit in (*instruction.qubits, *instruction.clbits)]
            if name == "x":
                state[own[0]] ^= 1
            elif name == "cx":
                state[own[1]] ^= state[own[0]]
            elif name == "swap":
                state[own[0]], state[own[1]] = state[own[1]], state[own[0]]
            elif name == "measure":
                state[own[1]] = state[own[0]]
            elif name == "for_loop":
                for _ in operation.params[0]:
                    if run(operation.blocks[0], own) == "break_loop":
                        break
            elif name == "if_else":
                bit, value = operation.condition
                jump = state[wire[bit]] == value and run(operation.blocks[0], own)
            elif name == "switch_case":
                jump = run(operation.cases()[state[wire[operation.target]]], own)
            else:
                assert name in ("break_loop", "continue_loop")
                jump = name
            if jump:
                return jump
        return None

    run(circuit, list(state))
    return "".join(str(state[bit]) for bit in reversed(circuit.clbits))
