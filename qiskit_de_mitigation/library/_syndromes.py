"""Circuits that extract a code's syndrome, and that correct the error which it points to."""

from collections.abc import Sequence

from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister, Qubit

from ._votes import Vote


def extraction_circuit(votes: Sequence[Vote], code_name: str) -> QuantumCircuit:
    """Reset the ancillas, and measure each stabilizer through one of them."""
    circuit = _blank(votes, f"{code_name}_syndrome_extraction", measured=True)
    ancillas = circuit.qregs[1]
    circuit.reset(ancillas)
    _copy_parities(circuit, votes)
    circuit.measure(ancillas, circuit.clbits)
    return circuit


def correction_circuit(votes: Sequence[Vote], code_name: str, feed_forward: bool) -> QuantumCircuit:
    """Extract the syndrome, and flip each vote's minority under ``if_test`` or by Toffoli gates."""
    circuit = _blank(votes, f"{code_name}_correction", measured=feed_forward)
    if feed_forward:
        circuit.compose(extraction_circuit(votes, code_name), inplace=True)
    else:
        _copy_parities(circuit, votes)
    for index, vote in enumerate(votes):
        width = len(vote.parities)
        ancillas = circuit.qregs[1][width * index : width * (index + 1)]
        for value in sorted(range(1, 2**width), key=vote.outvoted):
            targets = vote.outvoted(value)
            if feed_forward:
                with circuit.if_test((circuit.cregs[index], value)):
                    (circuit.x if vote.fix == "X" else circuit.z)(targets)
            else:
                for target in targets:
                    _toffoli(circuit, ancillas, value, vote.fix, target)
    return circuit


def _blank(votes: Sequence[Vote], name: str, measured: bool) -> QuantumCircuit:
    width = len(votes[0].parities)
    names = ["syndrome"] if len(votes) == 1 else [f"syndrome{index}" for index in range(len(votes))]
    return QuantumCircuit(
        QuantumRegister(width * len(votes) + 1, "data"),
        QuantumRegister(width * len(votes), "ancilla"),
        *(ClassicalRegister(width, each) for each in names if measured),
        name=name,
    )


def _copy_parities(circuit: QuantumCircuit, votes: Sequence[Vote]) -> None:
    checks = [(vote.check, qubits) for vote in votes for qubits in vote.parities]
    for ancilla, (check, qubits) in zip(circuit.qregs[1], checks, strict=True):
        if check == "Z":
            circuit.cx(qubits, ancilla)
        else:
            circuit.h(ancilla)
            circuit.cx(ancilla, qubits)
            circuit.h(ancilla)


def _toffoli(
    circuit: QuantumCircuit, controls: Sequence[Qubit], value: int, fix: str, target: int
) -> None:
    """Apply X or Z to the target where the controls hold ``value``."""
    frame = circuit.copy_empty_like()
    for bit, control in enumerate(controls):
        if not value >> bit & 1:
            frame.x(control)
    if fix == "Z":
        frame.h(target)
    circuit.compose(frame, inplace=True)
    circuit.mcx(list(controls), target)
    circuit.compose(frame, inplace=True)
