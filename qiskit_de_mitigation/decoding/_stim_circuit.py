"""A transpiled circuit in stim's language, with a device's errors."""

from collections import defaultdict

import numpy as np
from qiskit.circuit import CircuitInstruction, Clbit, Gate, QuantumCircuit
from qiskit.quantum_info import Operator

from ._error_rates import ErrorRates
from ._frames import TOLERANCE, rotation_weights, split_clifford

_IDENTITY = np.eye(2)
# For stim's X, Y and Z: the frame in which that axis is the device's Z.
_MEASURED_FRAMES = (
    np.array([[1, 1], [1, -1]]) / 2**0.5,
    np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    _IDENTITY,
)


def noisy_stim_lines(circuit: QuantumCircuit, rates: ErrorRates) -> tuple[list[str], list[Clbit]]:
    """The lines of a stim circuit, and the bit that each of its measurements writes."""
    writer = _Writer(rates)
    for instruction in circuit.data:
        writer.add(instruction, tuple(circuit.find_bit(q).index for q in instruction.qubits))
    return writer.lines, writer.measured


class _Writer:
    """Schedules each instruction as early as it can start, and writes it with its errors."""

    def __init__(self, rates: ErrorRates) -> None:
        self.lines: list[str] = []
        self.measured: list[Clbit] = []
        self._rates = rates
        self._frames: dict[int, np.ndarray] = defaultdict(lambda: _IDENTITY)
        # Pairs of qubits in the middle of a run of gates that is Clifford only as a whole.
        self._open: dict[int, tuple[tuple[int, ...], np.ndarray]] = {}
        self._clocks: dict[int, float] = defaultdict(float)
        # When each qubit's last gate ended. One that is still in state 0 waits without errors.
        self._busy_until: dict[int, float] = {}

    def add(self, instruction: CircuitInstruction, qubits: tuple[int, ...]) -> None:
        name = instruction.name
        start = max((self._clocks[qubit] for qubit in qubits), default=0.0)
        is_gate = isinstance(instruction.operation, Gate) and len(qubits) in (1, 2)
        if instruction.is_parameterized():
            raise ValueError(f"isa_circuit has unbound parameters in {name!r}. Assign them first.")
        if name in ("barrier", "delay"):
            wait = self._rates.seconds(instruction.operation) if name == "delay" else 0.0
            self._clocks.update(dict.fromkeys(qubits, start + wait))
            return
        if not is_gate and not (name.startswith(("measure", "reset")) and len(qubits) == 1):
            raise ValueError(
                f"isa_circuit holds {name!r}, but a memory experiment has only gates on one or two "
                "qubits, measurements, resets, delays and barriers. Pass the circuit without it."
            )
        error, duration = self._rates.of_instruction(name, qubits)
        for qubit in qubits:
            if (wait := start - self._busy_until.get(qubit, start)) > 0:
                weights = rotation_weights(self._frames[qubit])
                x, y, z = self._rates.of_waiting(qubit, wait) @ weights
                self.lines.append(f"PAULI_CHANNEL_1({x}, {y}, {z}) {qubit}")
            self._clocks[qubit] = self._busy_until[qubit] = start + duration
        if is_gate:
            self._gate(Operator(instruction.operation).data, qubits, error)
            return
        if qubits[0] in self._open:
            raise _not_clifford(qubits)
        if name.startswith("measure"):
            self._measure(qubits[0], instruction.clbits[0], error)
        if name.startswith(("reset", "measure_reset")):
            self.lines += [f"R {qubits[0]}", f"X_ERROR({min(error, 0.5)}) {qubits[0]}"]
            self._frames[qubits[0]] = _IDENTITY
            del self._busy_until[qubits[0]]

    def _gate(self, matrix: np.ndarray, qubits: tuple[int, ...], error: float) -> None:
        if len(qubits) == 1 and qubits[0] not in self._open:
            self._frames[qubits[0]] = matrix @ self._frames[qubits[0]]
        else:
            self._pair_gate(matrix, qubits)
        if error:
            # Depolarising noise is the same in every frame. On d states, an average infidelity e
            # is a Pauli error with probability e·(d + 1)/d.
            size = len(matrix)
            chance = min(error * (size + 1) / size, 1 - 1 / size**2)
            self.lines.append(f"DEPOLARIZE{len(qubits)}({chance}) {' '.join(map(str, qubits))}")

    def _pair_gate(self, matrix: np.ndarray, qubits: tuple[int, ...]) -> None:
        opened = [self._open[qubit] for qubit in qubits if qubit in self._open]
        if opened:
            pair, so_far = opened[0]
            if not set(qubits) <= set(pair):
                raise _not_clifford(pair)
            places = [pair.index(qubit) for qubit in qubits]
            unitary = Operator(so_far).compose(matrix, places).data
        else:
            pair = qubits
            unitary = matrix @ np.kron(self._frames[pair[1]], self._frames[pair[0]])
        if (parts := split_clifford(unitary)) is None:
            self._open.update(dict.fromkeys(pair, (pair, unitary)))
            return
        names, self._frames[pair[0]], self._frames[pair[1]] = parts
        self.lines += [f"{name} {pair[0]} {pair[1]}" for name in names]
        for qubit in pair:
            self._open.pop(qubit, None)

    def _measure(self, qubit: int, bit: Clbit, error: float) -> None:
        shares = rotation_weights(self._frames[qubit])[2]
        axis = int(shares.argmax())
        if shares[axis] < 1 - TOLERANCE:
            raise _not_clifford((qubit,))
        self.lines.append(f"M{'XYZ'[axis]}({min(error, 0.5)}) {qubit}")
        self.measured.append(bit)
        # A rotation about Z is lost in the measurement, and later gates do not undo it.
        self._frames[qubit] = _MEASURED_FRAMES[axis]


def _not_clifford(qubits: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"isa_circuit is not a Clifford circuit on qubits {list(qubits)}. Pass it without any "
        "rotations that you added, and transpile with the default approximation_degree."
    )
