"""Measurement bases as values of one circuit, so that they share its gates and their noise."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ClassicalRegister, Parameter, ParameterVector
from qiskit.transpiler import Target

from ._template import unused_name
from ._wiring import is_measurement

# A Pauli's code is x + 2z.
X, Z, Y = 1, 2, 3
_ONE_QUBIT_GATES = frozenset({"rz", "sx", "rx", "ry", "r", "p", "h", "u", "u1", "u2", "u3"})


def measured_last(circuit: QuantumCircuit) -> set[int]:
    """The qubits on which the circuit may end with a measurement."""
    if not circuit.num_clbits:
        return set()
    found: set[int] = set()
    _follow(circuit, range(circuit.num_qubits), found)
    return found


def _follow(circuit: QuantumCircuit, qubits: Sequence[int], measured: set[int]) -> None:
    outer = dict(zip(circuit.qubits, qubits, strict=True))
    for item in circuit.data:
        on, operation = [outer[qubit] for qubit in item.qubits], item.operation
        if item.is_control_flow():
            for block in operation.blocks:
                _follow(block, on, measured)
        elif is_measurement(operation) and "reset" not in item.name:
            measured.update(on)
        elif item.clbits and operation.definition is not None:
            _follow(operation.definition, on, measured)
        elif item.name not in ("barrier", "delay"):
            measured.difference_update(on)


def measure_in_bases(
    circuit: QuantumCircuit,
    qubits: Sequence[int],
    bases: np.ndarray,
    register: ClassicalRegister,
    target: Target | None,
) -> tuple[QuantumCircuit, dict[Parameter, np.ndarray]]:
    """As :func:`rotate_to_bases`, with the qubits then measured together into a new register."""
    measured, values = rotate_to_bases(circuit, qubits, bases, target)
    measured.add_register(register)
    measured.barrier(qubits)
    measured.measure(qubits, register)
    return measured, values


def rotate_to_bases(
    circuit: QuantumCircuit, qubits: Sequence[int], bases: np.ndarray, target: Target | None
) -> tuple[QuantumCircuit, dict[Parameter, np.ndarray]]:
    """The circuit followed by rotations that take each basis to Z, with the fewest pulses.

    Args:
        circuit: Without measurements.
        qubits: The qubits that will be measured.
        bases: Pauli codes (basis, qubit), with 0 where any basis will do.
        target: The device. If it is unknown, the rotations are made of ``rz`` and ``sx``.

    Returns:
        The circuit, and the values (basis,) of each parameter that it has gained.
    """
    names = _ONE_QUBIT_GATES.intersection(target.operation_names if target else ("rz", "sx"))
    prefix = unused_name("basis", [parameter.name for parameter in circuit.parameters])
    rotated, unused = circuit.copy(), iter(ParameterVector(prefix, 2 * len(qubits)))
    values: dict[Parameter, np.ndarray] = {}
    for qubit, paulis in zip(qubits, bases.T, strict=True):
        if not (paulis & X).any():
            continue
        angles = {"phase": -np.pi / 2 * (paulis == Y), "tilt": -np.pi / 2 * (paulis & X)}
        rotation = _rotation(names, sometimes_z=bool((paulis == Z).any()))
        renamed = {parameter: next(unused) for parameter in rotation.parameters}
        values |= {new: angles[old.name] for old, new in renamed.items()}
        rotated.compose(rotation.assign_parameters(renamed), [qubit], inplace=True)
    return rotated, values


@cache
def _rotation(names: frozenset[str], sometimes_z: bool) -> QuantumCircuit:
    rotation = QuantumCircuit(1)
    rotation.rz(Parameter("phase"), 0)
    rotation.ry(Parameter("tilt") if sometimes_z else -np.pi / 2, 0)
    rotation = transpile(rotation, basis_gates=sorted(names), optimization_level=1)
    rotation.global_phase = 0
    return rotation
