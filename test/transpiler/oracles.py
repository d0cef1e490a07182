"""Slow, obvious measures of a transpiled circuit."""

import math


def errors(circuit, target):
    for instruction in circuit.data:
        if instruction.name != "barrier":
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            properties = target[instruction.name][qubits]
            yield qubits, (properties and properties.error) or 0


def log_success(circuit, target):
    return sum(math.log1p(-e) if e < 1 else -math.inf for _, e in errors(circuit, target))


def dead_couplers(circuit, target):
    return {frozenset(q) for q, error in errors(circuit, target) if len(q) == 2 and error >= 1}
