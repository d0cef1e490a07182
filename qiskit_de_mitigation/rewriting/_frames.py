"""One circuit with a parameter for each angle, whose rows of values are twirls and twins.

In a twirled row the state is the user's, up to a Pauli on each qubit: its frame. Half a turn more
on a rotation changes the frame, Clifford gates pass it on, and a rotation that anticommutes with
it runs backwards. Each frame is steered back to I or Z before a measurement, so the shots need no
flips and the readout calibration holds as it is.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..counts._parities import as_integers, from_integers
from ._dressing import HALF_TURN, ZERO, Toolkit, add_frame_gates, blocks_frames
from ._layers import Entry, arrange_in_layers, is_echo
from ._moves import CONTROLLED_ROTATIONS, Move, placed
from ._original import Original
from ._paulis import Paulis
from ._skeleton import GATE, MEASURE, RESET, WAIT

# Two more kinds of move: an echo adds X to the frame, and a reset drops the frame.
_ECHO, _DROP = 3, 4
_X, _Z = 1, 2


@dataclass(frozen=True, eq=False)
class AngleCircuit:
    """A circuit and the rule for its rows.

    Attributes:
        circuit: The template, with the user's registers and metadata.
        sources: For each parameter, the angle of the original that it stands for.
        moves: How frames pass through the circuit. Their angles are the template's parameters.
        steered: For the parameters that end a frame, the Pauli (X is 1, Z is 2) with which the
            frame must commute there. The others take a half turn at random.
        controlled: The parameters of controlled rotations. Aer's sampler ignores their values.
    """

    circuit: QuantumCircuit
    sources: np.ndarray
    controlled: np.ndarray
    moves: Sequence[Move] = ()
    steered: dict[int, int] = field(default_factory=dict)

    def rows(self, angles: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent twirls (..., row, parameter) of the circuit at ``angles`` (..., angle)."""
        extended = np.zeros((*angles.shape[:-1], angles.shape[-1] - ZERO))
        extended[..., :ZERO], extended[..., HALF_TURN] = angles, np.pi
        values = np.repeat(extended[..., None, self.sources], count, axis=-2)
        if self.moves:
            backwards, half_turns = self._frames(values[..., 0].size, rng)
            np.negative(values, out=values, where=backwards.reshape(values.shape))
            values += np.pi * half_turns.reshape(values.shape)
        return values

    def bind_constants(self, values: np.ndarray) -> tuple[QuantumCircuit, np.ndarray]:
        """The circuit and its values, with each controlled parameter bound that does not vary."""
        rows = values.reshape(int(np.prod(values.shape[:-1])), -1)
        constant = self.controlled & (rows == rows[0]).all(axis=0)
        if not constant.any():
            return self.circuit, values
        parameters = compress(self.circuit.parameters, constant)
        known = dict(zip(parameters, rows[0, constant].tolist(), strict=True))
        return self.circuit.assign_parameters(known), values[..., ~constant]

    def _frames(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Which angles (row, parameter) run backwards, and which take half a turn more.

        Each integer has one binary digit for each row.
        """
        width = len(self.sources)
        coins = as_integers(rng.integers(2, size=(width, count), dtype=np.uint8))
        frames = Paulis([0] * self.circuit.num_qubits, [0] * self.circuit.num_qubits)
        x, z = frames.x, frames.z
        backwards, half_turns = [0] * width, [0] * width
        for kind, wire, _, _, angle, _ in frames.through(self.moves):
            if kind == _ECHO:
                x[wire] ^= 2**count - 1
            elif kind == _DROP:
                x[wire] = 0
            else:
                pauli = self.steered.get(angle)
                half = coins[angle] if pauli is None else z[wire] ^ (x[wire] if pauli & _Z else 0)
                backwards[angle], half_turns[angle] = x[wire], half
                z[wire] ^= half
        return from_integers(backwards, count).T > 0, from_integers(half_turns, count).T


def plain_circuit(original: Original) -> AngleCircuit:
    """The user's own instructions, whose rows are twins without twirls."""
    return AngleCircuit(*_build(original.circuit, _entries(original)))


def twirled_circuit(
    original: Original, toolkit: Toolkit, keep_timing: bool = False
) -> AngleCircuit:
    """The circuit with a Pauli frame on each qubit, from its first gate to its measurement.

    With ``keep_timing`` there are no layers and no echoes: a frame lasts until the next pulse.
    """
    entries = _entries(original)
    entries = add_frame_gates(
        entries if keep_timing else arrange_in_layers(entries, toolkit.echo), toolkit
    )
    return AngleCircuit(*_build(original.circuit, entries), *_frame_rule(entries))


def _entries(original: Original) -> list[Entry]:
    return [(step, place) for place, step in enumerate(original.skeleton.steps)]


def _build(
    circuit: QuantumCircuit, entries: Sequence[Entry]
) -> tuple[QuantumCircuit, np.ndarray, np.ndarray]:
    sources = np.array([angle for step, _ in entries for angle in step.angles], dtype=int)
    controlled = [step.name in CONTROLLED_ROTATIONS for step, _ in entries for _ in step.angles]
    parameters = iter(ParameterVector("row", len(sources)))
    gates, data, qubits = get_standard_gate_name_mapping(), circuit.data, circuit.qubits
    template = circuit.copy_empty_like()
    template.global_phase = 0
    for step, place in entries:
        on = [qubits[qubit] for qubit in step.qubits]
        if step.name == "rz" and step.detail is None:
            template.rz(next(parameters), on[0])
        elif step.angles:
            own = [next(parameters) for _ in step.angles]
            template.append(gates[step.name].base_class(*own, label=step.detail), on, copy=False)
        elif place is None:
            added = Barrier(len(on)) if step.kind == WAIT else gates[step.name]
            template.append(CircuitInstruction(added, on), copy=False)
        elif step.name != "global_phase":
            template.append(data[place], copy=False)
    return template, sources, np.array(controlled, dtype=bool)


def _frame_rule(entries: Sequence[Entry]) -> tuple[list[Move], dict[int, int]]:
    moves: list[Move] = []
    steered: dict[int, int] = {}
    # Each qubit's moves since it last met another qubit.
    runs: dict[int, list[Move]] = defaultdict(list)
    width = 0
    for step, place in entries:
        parameters = range(width, width := width + len(step.angles))
        if step.kind == MEASURE or blocks_frames(step):
            for qubit in step.qubits:
                run = runs.pop(qubit, [])
                steered |= _steer(run, _Z)
                if step.kind == GATE:
                    steered |= _steer(run, _X)
        elif step.kind == RESET:
            moves.append(Move(_DROP, step.qubits[0]))
            runs.pop(step.qubits[0], None)
        elif is_echo(step, place):
            moves.append(Move(_ECHO, step.qubits[0]))
            runs.pop(step.qubits[0], None)
        elif step.kind == GATE:
            own = list(placed(step.name, step.qubits, parameters))
            moves += own
            for qubit in step.qubits:
                runs[qubit] = runs[qubit] + own if len(step.qubits) == 1 else []
    return moves, steered


def _steer(run: Sequence[Move], pauli: int) -> dict[int, int]:
    """Find the last rotation that decides whether the frame commutes with a Pauli at the end."""
    carried = Paulis([pauli & _X], [pauli >> 1])
    for move in carried.through(each._replace(wire=0) for each in reversed(run)):
        if carried.x[0]:
            return {move.angle: _X | _Z * carried.z[0]}
    return {}
