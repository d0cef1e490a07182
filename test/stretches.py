"""Resolve stretches as IBM's guide describes it, and refuse what the guide calls invalid."""

from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.circuit.classical import expr


def resolve_stretches(circuit, length):
    """The circuit with numbers for its stretches. ``length(item, qubits)`` is in dt."""
    if not circuit.num_stretches:
        return circuit
    clock, region, lengths = defaultdict(int), defaultdict(list), {}
    closed = set()
    for place, item in enumerate(circuit.data):
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "delay" and item.operation.unit == "expr":
            region[qubits[0]].append((place, *_linear(item.params[0])))
            continue
        # A qubit that is not stretched decides when a barrier falls.
        deciding = [qubit for qubit in qubits if not region[qubit]] or qubits
        end = max(clock[qubit] for qubit in deciding)
        if item.name == "barrier":
            for qubit in set(qubits) - set(deciding):
                places, stretches, factors = zip(*region.pop(qubit), strict=True)
                assert len(set(stretches)) == 1, "two stretches on one qubit"
                assert stretches[0] not in closed, "a stretch in two regions"
                assert end >= clock[qubit], "a negative stretch"
                closed.add(stretches[0])
                value, rest = divmod(end - clock[qubit], sum(factors))
                lengths |= {at: value * factor for at, factor in zip(places, factors, strict=True)}
                lengths[places[0]] += rest
            assert not any(region[qubit] for qubit in qubits), "nothing decides a stretch"
        else:
            end += int(item.params[0]) if item.name == "delay" else length(item, qubits)
        clock.update(dict.fromkeys(qubits, end))
    assert not any(region.values()), "no barrier ends a stretch"
    resolved = QuantumCircuit(*circuit.qregs, *circuit.cregs, metadata=circuit.metadata)
    for place, item in enumerate(circuit.data):
        resolved.append(item.replace(Delay(lengths[place])) if place in lengths else item)
    return resolved


def _linear(duration):
    """The stretch and its whole factor. Other expressions are not taken."""
    if isinstance(duration, expr.Stretch):
        return duration, 1
    assert duration.op is expr.Binary.Op.MUL
    assert isinstance(duration.left, expr.Stretch)
    return duration.left, int(duration.right.value)
