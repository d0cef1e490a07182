"""Devices whose one-qubit gates are pulses with a phase: ``prx`` or ``r``, and ``gpi``, ``gpi2``.

Such a pulse is R(θ, φ) = RZ(φ) RX(θ) RZ(−φ). Rewrites know only the right-hand side, so they are
shown a device with a free ``rz``. Before a pub is sent, each ``rz`` is absorbed into the phases of
the pulses after it. So twirls, folds, flips and bases cost no more pulses here than on IBM's gates.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi, tau
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Parameter, ParameterExpression, QuantumCircuit, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from ...rewriting._original import evaluate_angles

# One number, or one for each point of a pub.
_Angle = float | np.ndarray

# (θ, φ) from a gate's own angles. IonQ's are in turns.
_PULSES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "r": lambda theta, phi: (theta, phi),
    "prx": lambda theta, phi: (theta, phi),
    "gpi": lambda turns: (pi, tau * turns),
    "gpi2": lambda turns: (pi / 2, tau * turns),
    "rx": lambda theta: (theta, 0.0),
    "ry": lambda theta: (theta, pi / 2),
    "sx": lambda: (pi / 2, 0.0),
    "x": lambda: (pi, 0.0),
}
_NATIVE_PULSES = "r", "prx", "gpi", "gpi2"
_SHOWN_FOR = {"zz": ("cz", "rzz"), "ms": ("rxx",)}
_COMMUTE_WITH_Z = frozenset({"cz", "rzz", "zz", "barrier", "delay", "id"})


@dataclass(frozen=True, eq=False)
class PhasedGates:
    """The two translations for one device.

    Attributes:
        native: The device.
        free_pulse: The name of its pulse of any angle, or ``None`` if it has IonQ's two.
    """

    native: Target
    free_pulse: str | None

    @classmethod
    def of(cls, target: Target | None) -> "PhasedGates | None":
        """``None`` for a device that has pulses without a phase."""
        names = set(target.operation_names if target else ())
        free = next((name for name in ("r", "prx") if name in names), None)
        if names & {"sx", "rx", "h", "u", "u3"} or not (free or {"gpi", "gpi2"} <= names):
            return None
        return cls(target, free)

    @cached_property
    def shown(self) -> Target:
        """The device as rewrites see it."""
        native, standard = self.native, get_standard_gate_name_mapping()
        shown = Target(num_qubits=native.num_qubits, dt=native.dt)
        for name in set(native.operation_names) - {*_NATIVE_PULSES, *_SHOWN_FOR}:
            operation = native.operation_from_name(name)
            if isinstance(operation, type):
                shown.add_instruction(operation, name=name)
            else:
                shown.add_instruction(operation, dict(native[name]), name=name)
        added = ["rz", "x", *(("rx", "ry") if self.free_pulse else ("sx",))]
        added += [each for name in _SHOWN_FOR if name in native for each in _SHOWN_FOR[name]]
        for name in set(added) - set(shown.operation_names):
            shown.add_instruction(standard[name])
        return shown

    def expose_phases(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The same measurements from the same pulses, with their phases as ``rz`` between them."""
        if not self._knows(circuit):
            return circuit
        exposed = circuit.copy_empty_like()
        # The user's state is RZ(phase) times that of the new circuit.
        phase: dict[Qubit, Any] = defaultdict(float)

        def turn_to(qubit: Qubit, new: Any) -> None:
            if isinstance(step := phase[qubit] - new, ParameterExpression) or step:
                exposed.rz(step, qubit)
            phase[qubit] = new

        for item in circuit.data:
            name, qubits, angles = item.name, item.qubits, item.params
            if name in _NATIVE_PULSES:
                theta, phi = _PULSES[name](*angles)
                turn_to(qubits[0], phi)
                if self.free_pulse:
                    exposed.rx(theta, *qubits)
                else:
                    (exposed.x if name == "gpi" else exposed.sx)(*qubits)
            elif name == "ms":
                for qubit, turns in zip(qubits, angles[:2], strict=True):
                    turn_to(qubit, tau * turns)
                exposed.rxx(tau * angles[2], *qubits)
            elif name == "zz" and angles[0] == 1 / 4:
                # RZZ(π/2) = CZ · S ⊗ S.
                exposed.cz(*qubits)
                phase.update({qubit: phase[qubit] + pi / 2 for qubit in qubits})
            elif name == "zz":
                exposed.rzz(tau * angles[0], *qubits)
            else:
                for qubit in qubits:
                    if _ends_phase(name):
                        phase[qubit] = 0.0
                    elif name not in _COMMUTE_WITH_Z and name != "rz":
                        turn_to(qubit, 0.0)
                exposed.append(item, copy=False)
        return exposed

    def absorb_phases(self, pub: SamplerPub) -> SamplerPub:
        """The pub in the device's own gates. One that is so already is returned as it is."""
        circuit = pub.circuit
        foreign = set(_names(circuit)) - {*self.native.operation_names, "barrier"}
        if not foreign or not self._knows(circuit):
            return pub
        parameters = list(circuit.parameters)
        values = pub.parameter_values.as_array(parameters).reshape(pub.size, len(parameters))
        writer = _Writer(self, dict(zip(parameters, values.T, strict=True)), pub.size)
        native = writer.write(circuit, defaultdict(float))
        if parameters and not writer.values:
            writer.keep_shape(native)
        data = {key: each.reshape(pub.shape) for key, each in writer.values.items()}
        return SamplerPub(native, BindingsArray(data, pub.shape), pub.shots, validate=False)

    def _knows(self, circuit: QuantumCircuit) -> bool:
        """Any other circuit is left for the sampler to translate, or to refuse."""
        known = {*self.native.operation_names, *self.shown.operation_names, "barrier", "store"}
        return known.issuperset(_names(circuit))


class _Writer:
    """Writes native circuits, with a new parameter for each angle that depends on the pub's."""

    def __init__(self, gates: PhasedGates, columns: dict[Parameter, np.ndarray], size: int) -> None:
        self._gates, self._columns, self._size = gates, columns, size
        self.values: dict[Parameter, np.ndarray] = {}

    def write(self, circuit: QuantumCircuit, phase: dict[Qubit, _Angle]) -> QuantumCircuit:
        """The true state is RZ(phase) times the device's, before the circuit and after it."""
        out, native = circuit.copy_empty_like(), self._gates.native
        out.global_phase = 0
        for item in circuit.data:
            name, qubits = item.name, item.qubits
            if item.is_control_flow():
                blocks = [self._block(each, qubits, phase) for each in item.operation.blocks]
                out.append(item.operation.replace_blocks(blocks), qubits, item.clbits)
                continue
            angles = list(map(self._evaluate, item.params))
            if name == "rz":
                phase[qubits[0]] = phase[qubits[0]] + angles[0]
            elif name in _PULSES:
                theta, phi = _PULSES[name](*angles)
                self._pulse(out, qubits[0], theta, phi - phase[qubits[0]])
            elif name == "cz" and "cz" not in native:
                self._append(out, "zz", qubits, 1 / 4)
                phase.update({qubit: phase[qubit] - pi / 2 for qubit in qubits})
            elif name == "rzz" and "rzz" not in native:
                self._append(out, "zz", qubits, angles[0] / tau)
            elif name in ("ms", "rxx") and "ms" in native:
                *turns, theta = angles if name == "ms" else (0.0, 0.0, angles[0] / tau)
                theta = (theta + 1 / 2) % 1 - 1 / 2
                first, second = (t - phase[q] / tau for t, q in zip(turns, qubits, strict=True))
                self._append(
                    out, "ms", qubits, (first + (theta < 0) / 2) % 1, second % 1, abs(theta)
                )
            else:
                for qubit in qubits if name not in _COMMUTE_WITH_Z else ():
                    if not _ends_phase(name):
                        self._rotate(out, qubit, phase[qubit])
                    phase[qubit] = 0.0
                operation = item.operation
                if item.is_parameterized():
                    operation = operation.copy()
                    operation.params = list(map(self._as_parameter, angles))
                out.append(operation, qubits, item.clbits, copy=False)
        return out

    def keep_shape(self, circuit: QuantumCircuit) -> None:
        """A pub has a shape only through a parameter, so put first two pulses that cancel."""
        front, zeros = circuit.copy_empty_like(), np.zeros(self._size)
        qubit = next((item.qubits[0] for item in circuit.data), circuit.qubits[0])
        for theta in [0.0] if self._gates.free_pulse else [pi, pi]:
            self._pulse(front, qubit, theta, zeros)
        circuit.data = [*front.data, *circuit.data]

    def _block(
        self, block: QuantumCircuit, qubits: Sequence[Qubit], outer: dict[Qubit, _Angle]
    ) -> QuantumCircuit:
        """A block may or may not run, so it must leave the phases as it found them."""
        before = {own: outer[qubit] for own, qubit in zip(block.qubits, qubits, strict=True)}
        written = self.write(block, after := dict(before))
        for qubit in block.qubits:
            self._rotate(written, qubit, after[qubit] - before[qubit])
        return written

    def _rotate(self, out: QuantumCircuit, qubit: Qubit, angle: _Angle) -> None:
        """A Z rotation that cannot wait. Without an ``rz``, it takes two half turns."""
        if np.allclose(np.exp(1j * angle), 1, rtol=0, atol=1e-9):
            return
        if "rz" in self._gates.native:
            self._append(out, "rz", [qubit], angle)
        else:
            self._pulse(out, qubit, pi, 0.0)
            self._pulse(out, qubit, pi, angle / 2)

    def _pulse(self, out: QuantumCircuit, qubit: Qubit, theta: _Angle, phi: _Angle) -> None:
        if self._gates.free_pulse is None:
            self._append(out, "gpi" if theta == pi else "gpi2", [qubit], phi / tau % 1)
            return
        # The shorter way round, which is also the range that AQT takes.
        theta = theta % tau
        phi = (phi + pi * (theta > pi)) % tau
        self._append(out, self._gates.free_pulse, [qubit], np.minimum(theta, tau - theta), phi)

    def _append(
        self, out: QuantumCircuit, name: str, qubits: Sequence[Qubit], *angles: _Angle
    ) -> None:
        kind = self._gates.native.operation_from_name(name).base_class
        own = list(map(self._as_parameter, angles))
        out.append(Gate(name, len(qubits), own) if kind is Gate else kind(*own), qubits, copy=False)

    def _evaluate(self, angle: Any) -> Any:
        if not isinstance(angle, ParameterExpression):
            return angle
        return evaluate_angles([angle], self._columns, self._size)[:, 0]

    def _as_parameter(self, angle: _Angle) -> float | Parameter:
        if not np.ndim(angle):
            return float(angle)
        parameter = Parameter(f"angle{len(self.values):06}")
        self.values[parameter] = np.asarray(angle)
        return parameter


def _ends_phase(name: str) -> bool:
    return name.startswith(("measure", "reset"))


def _names(circuit: QuantumCircuit) -> Iterator[str]:
    yield from circuit.count_ops()
    if circuit.has_control_flow_op():
        for item in circuit.data:
            for block in item.operation.blocks if item.is_control_flow() else ():
                yield from _names(block)
