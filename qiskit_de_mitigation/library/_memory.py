"""The circuit of a memory experiment."""

from collections.abc import Sequence

from qiskit.circuit import ClassicalRegister, QuantumCircuit

from ._votes import Vote


def memory_registers(
    code_name: str, num_qubits: int, rounds: int, basis: str, state: int, reset: bool
) -> list[ClassicalRegister]:
    """One register for each round, and one for the data.

    Their names and sizes describe the whole experiment, since nothing else survives OpenQASM 3 and
    comes back with every sampler's shots. Stored results depend on them, so they must not change.
    """
    prefix = "syndrome" if reset else "running_syndrome"
    return [
        *(ClassicalRegister(num_qubits - 1, f"{prefix}{index}") for index in range(rounds)),
        ClassicalRegister(num_qubits, f"{code_name}_{basis.lower()}{state}"),
    ]


def memory_circuit(
    votes: Sequence[Vote],
    registers: Sequence[ClassicalRegister],
    physical_basis: str,
    state: int,
    reset: bool,
) -> QuantumCircuit:
    """Prepare a product state, measure the stabilizers in rounds, and read each data qubit."""
    *syndromes, readout = registers
    circuit = QuantumCircuit(2 * len(readout) - 1, name=f"{readout.name}_memory")
    circuit.add_register(*registers)
    data = circuit.qubits[::2]
    # Each ancilla sits between the two members that it compares.
    checks = [
        (vote.check, 2 * member[-1] + 1, qubits)
        for vote in votes
        for member, qubits in zip(vote.members, vote.interleaved_parities, strict=False)
    ]
    ancillas = [ancilla for _, ancilla, _ in checks]
    gates = _copy_parities(checks, circuit.num_qubits)

    # The first round projects the product state into the code. The encoder would spread faults.
    if state:
        circuit.x(data)
    if physical_basis == "X":
        circuit.h(data)
    circuit.barrier()
    for syndrome in syndromes:
        circuit.compose(gates, inplace=True)
        is_last = syndrome is syndromes[-1]
        if is_last and physical_basis == "X":
            circuit.h(data)
        circuit.barrier()
        circuit.measure(ancillas, syndrome)
        if is_last:
            # The data are read beside the ancillas, and so do not wait for them.
            circuit.measure(data, readout)
        else:
            if reset:
                circuit.reset(ancillas)
            circuit.barrier()
    return circuit


def _copy_parities(checks: Sequence[tuple[str, int, Sequence[int]]], width: int) -> QuantumCircuit:
    """The gates of one round. Checks of one kind advance together, a layer of CX at a time."""
    gates = QuantumCircuit(width)
    for letter in dict.fromkeys(check for check, _, _ in checks):
        ancillas = [ancilla for check, ancilla, _ in checks if check == letter]
        supports = [qubits for check, _, qubits in checks if check == letter]
        layers = [[2 * qubit for qubit in step] for step in zip(*supports, strict=True)]
        if letter == "Z":
            for data in layers:
                gates.cx(data, ancillas)
        else:
            gates.h(ancillas)
            for data in layers:
                gates.cx(ancillas, data)
            gates.h(ancillas)
    return gates
