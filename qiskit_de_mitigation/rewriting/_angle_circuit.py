"""One circuit with a parameter for each angle, whose rows of values are twirls and twins."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress, islice

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, IfElseOp, Parameter, ParameterVector
from qiskit.circuit.classical import expr
from qiskit.circuit.library import get_standard_gate_name_mapping

from ._dressing import HALF_TURN, ZERO, Toolkit
from ._frames import FrameRule
from ._layers import Entry
from ._moves import CONTROLLED_ROTATIONS
from ._skeleton import BRANCH, GATE, OPAQUE, Step, parameters_inside
from ._template import unused_name


@dataclass(frozen=True, eq=False)
class AngleCircuit:
    """A circuit and the rule for its rows.

    Attributes:
        circuit: The template, with the user's registers and metadata.
        sources: For each angle, that of the original which it stands for.
        signs: -1 for those that are negated.
        controlled: The parameters of controlled rotations. Aer's sampler ignores their values.
        rule: How it is twirled, if it is.
        pulses: For each qubit, the angles of its twirled ``r`` gates, and of its virtual ``rz``.
        is_parameter: Which angles are the circuit's parameters: all but the virtual ones.
    """

    circuit: QuantumCircuit
    sources: np.ndarray
    signs: np.ndarray
    controlled: np.ndarray
    rule: FrameRule | None
    pulses: Sequence[tuple[list[int], list[int]]]
    is_parameter: np.ndarray

    @classmethod
    def of(
        cls,
        circuit: QuantumCircuit,
        entries: Sequence[Entry],
        toolkit: Toolkit | None = None,
        bounded: frozenset[str] = frozenset(),
    ) -> "AngleCircuit":
        """From the user's circuit and entries. With a toolkit, those hold the frames' gates."""
        virtual = toolkit.phase if toolkit and toolkit.is_virtual else None
        steps = [step for step, _ in entries for _ in step.angles]
        pulses: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for index, step in enumerate(steps):
            if toolkit and step.name in ("r", virtual):
                pulses[step.qubits[0]][step.name != "r"].append(index)
        is_parameter = np.array([step.name != virtual for step in steps], dtype=bool)
        kept = [entry for entry in entries if entry[0].name != virtual]
        return cls(
            _build(circuit, kept),
            np.array([angle for step, _ in entries for angle in step.angles], dtype=int),
            np.array([-1.0 if step.inverse else 1.0 for step in steps]),
            np.array([step.name in CONTROLLED_ROTATIONS for step in steps], bool)[is_parameter],
            FrameRule.of(entries, circuit.num_qubits, bounded) if toolkit else None,
            [(angles[::2], phases) for angles, phases in pulses.values()],
            is_parameter,
        )

    def rows(
        self,
        angles: np.ndarray,
        count: int,
        rng: np.random.Generator | None,
        factor: float = 1.0,
        flip_starts: bool = False,
    ) -> np.ndarray:
        """Independent twirls (..., row, parameter) of the circuit at ``angles`` (..., angle).

        Without ``rng`` the rows are not twirled, which is quick, and serves to size a plan.
        ``factor`` is the noise factor at which the circuit runs. See :meth:`FrameRule.twirl`.
        """
        extended = np.zeros((*angles.shape[:-1], angles.shape[-1] - ZERO))
        extended[..., :ZERO], extended[..., HALF_TURN] = angles, np.pi
        values = np.repeat(extended[..., None, self.sources] * self.signs, count, axis=-2)
        if self.rule is None or not values.size:
            return values
        flat = values.reshape(-1, values.shape[-1])
        if rng is not None:
            self.rule.twirl(flat, factor, rng, flip_starts)
        for turns, phases in self.pulses:
            _shift_phases(flat, np.array(turns, dtype=int), phases)
        values = flat.reshape(values.shape)
        return values if self.is_parameter.all() else values[..., self.is_parameter]

    def bind_constants(self, values: np.ndarray) -> tuple[QuantumCircuit, np.ndarray]:
        """The circuit and its values, with each controlled parameter bound that does not vary."""
        if not self.controlled.any():
            return self.circuit, values
        rows = values.reshape(-1, values.shape[-1])
        constant = self.controlled & (rows == rows[0]).all(axis=0)
        parameters = compress(self.circuit.parameters, constant)
        known = dict(zip(parameters, rows[0, constant].tolist(), strict=True))
        return self.circuit.assign_parameters(known), values[..., ~constant]


def _shift_phases(values: np.ndarray, turns: np.ndarray, phases: list[int]) -> None:
    """Bring one qubit's r(θ, φ) to θ in [0, π], and take the virtual rz before each off its φ."""
    sums = np.cumsum(np.column_stack([np.zeros(len(values)), values[:, phases]]), axis=1)
    angles = (values[:, turns] + np.pi) % (2 * np.pi) - np.pi
    values[:, turns] = np.abs(angles)
    shifts = np.pi * (angles < 0) - sums[:, np.searchsorted(phases, turns)]
    values[:, turns + 1] = shifts % (2 * np.pi)


def _build(circuit: QuantumCircuit, entries: Sequence[Entry]) -> QuantumCircuit:
    parameters = iter(ParameterVector("row", sum(len(step.angles) for step, _ in entries)))
    gates, data, qubits = get_standard_gate_name_mapping(), circuit.data, circuit.qubits
    template = circuit.copy_empty_like()
    template.global_phase = 0
    # Qiskit documents this as its public fast path, and it is several times as fast as append.
    append = template._append  # noqa: SLF001
    # These hold no gate object, whose old angle would outlive replace().
    blank = QuantumCircuit(qubits)
    blank.rz(0, qubits)
    phases = list(blank.data)

    @cache
    def added(name: str, on: tuple[int, ...], detail: str | None) -> CircuitInstruction:
        operation = Barrier(len(on)) if name == "barrier" else gates[name]
        operation = Delay(int(detail or 0)) if name == "delay" else operation
        return CircuitInstruction(operation, [qubits[qubit] for qubit in on])

    # Each qubit has a stretch of its own between each two barriers, as IBM asks.
    stretches: dict[tuple[int, ...], expr.Stretch] = {}
    taken = [each.name for each in (*circuit.iter_vars(), *circuit.iter_stretches())]
    prefix = unused_name("echo", taken)
    for step, place in entries:
        if step.name == "barrier":
            stretches.clear()
        if step.name == "stretch":
            if step.qubits not in stretches:
                stretches[step.qubits] = template.add_stretch(f"{prefix}{template.num_stretches}")
            length = stretches[step.qubits]
            template.delay(length if step.detail == "1" else expr.mul(length, 2), step.qubits)
        elif step.name == "rz" and step.detail is None:
            append(phases[step.qubits[0]].replace(params=[next(parameters)]))
        elif step.kind == GATE and step.angles:
            own = islice(parameters, len(step.angles))
            gate = gates[step.name].base_class(*own, label=step.detail)
            append(CircuitInstruction(gate, [qubits[qubit] for qubit in step.qubits]))
        elif place is None:
            append(added(step.name, step.qubits, step.detail))
        elif step.kind in (BRANCH, OPAQUE):
            template.append(_with_parameters(circuit, data[place], step, parameters))
        elif step.name != "global_phase":
            append(data[place])
    return template


def _with_parameters(
    circuit: QuantumCircuit, item: CircuitInstruction, step: Step, parameters: Iterator[Parameter]
) -> CircuitInstruction:
    """Control flow with the template's parameters in place of the user's angles."""
    if step.name == "idle":
        body = item.operation.blocks[0].copy_empty_like()
        body.global_phase = 0
        gate = get_standard_gate_name_mapping()[str(step.detail)]
        for qubit in body.qubits[:1]:
            body.append(gate.base_class(*[0] * len(gate.params)), [qubit])
        return item.replace(IfElseOp(item.operation.condition, body))
    if not step.angles:
        return item
    if step.turned is None:
        new = {each: next(parameters) for each in parameters_inside(circuit, item)}
        blocks = [block.assign_parameters(new, strict=False) for block in item.operation.blocks]
        return item.replace(item.operation.replace_blocks(blocks))
    blocks = [block.copy_empty_like() for block in item.operation.blocks]
    for block, old in zip(blocks, item.operation.blocks, strict=True):
        block.global_phase = 0
        for inner in old.data:
            gate = inner.operation
            block.append(gate.base_class(next(parameters)) if gate.params else gate, inner.qubits)
    return item.replace(item.operation.replace_blocks(blocks))
