"""A simulated patch of heavy hex with uneven noise and timed dynamic circuits, as a SamplerV2.

Instructions start as late as they can. While time passes each qubit relaxes, dephases and is
detuned, and neighbours feel ZZ. A two-qubit gate turns too far and has Pauli noise of its own,
mostly of Z. Qubits start with an error, readout is asymmetric, and all random noise drifts up.
Measurements and resets take time and shift their neighbours' phases, and each ``if_test`` holds
every qubit up. The device knows nothing of twirls, twins or folds.

The spread of the rates, their share of Z and their share on idle qubits follow the noise that IBM
learned on ibm_strasbourg; their size is about half of that.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from qiskit.circuit import Delay, IfElseOp, Measure, Parameter, Reset
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, Target

from .device import _angles, _indices, _rotation
from .dynamic import evaluate
from .patch_engine import PAIRS, PAULIS, States, transfer

# A line of five, with a branch at its middle.
EDGES = (0, 1), (1, 2), (2, 3), (3, 4), (2, 5)
WIDTH, DT = 6, 1e-9
# In dt. One-qubit gates take no time.
GATE, MEASURE, RESET, LATENCY = 320, 1280, 1280, 640
_X = PAULIS[1]


@dataclass(frozen=True)
class PatchFaults:
    """Rates and angles are for the time of one gate. Pairs follow ``EDGES``."""

    paulis: np.ndarray  # (pair, 16): Lindblad rates of each gate
    relaxation: np.ndarray
    dephasing: np.ndarray
    pulse: np.ndarray  # depolarising, of each gate but rz
    preparation: np.ndarray
    over_rotation: np.ndarray
    zz: np.ndarray
    detuning: np.ndarray
    pulse_over_rotation: np.ndarray
    readout: np.ndarray
    # Scales what happens to the other qubits during measurements, resets and branches.
    waiting: float = 1.0

    @classmethod
    def drawn(cls, seed):
        rng, pairs = np.random.default_rng([seed, 21]), len(EDGES)
        shares, of_z = rng.lognormal(0, 1, (pairs, 16)), np.isin(np.arange(16), [3, 12, 15])
        shares[:, 0] = 0
        for kind, total in (of_z, 0.63), (~of_z, 0.37):
            shares[:, kind] *= total / shares[:, kind].sum(axis=1, keepdims=True)
        return cls(
            paulis=shares * 0.006 * rng.lognormal(0, 0.8, (pairs, 1)),
            relaxation=0.0015 * rng.lognormal(0, 0.4, WIDTH),
            dephasing=0.0012 * rng.lognormal(0, 0.8, WIDTH),
            pulse=rng.uniform(2e-4, 6e-4, WIDTH),
            preparation=rng.uniform(0.002, 0.01, WIDTH),
            over_rotation=rng.uniform(0.02, 0.08, pairs),
            zz=rng.uniform(0.01, 0.03, pairs),
            detuning=rng.uniform(-0.04, 0.04, WIDTH),
            pulse_over_rotation=rng.uniform(-0.01, 0.01, WIDTH),
            readout=rng.uniform([0.005, 0.015], [0.015, 0.045], (WIDTH, 2)),
        )

    def scaled(self, *, coherent=1.0, stochastic=1.0, readout=1.0):
        factors = dict.fromkeys(
            ["over_rotation", "zz", "detuning", "pulse_over_rotation"], coherent
        )
        rates = "paulis", "relaxation", "dephasing", "pulse", "preparation"
        factors |= dict.fromkeys(rates, stochastic) | {"readout": readout}
        return replace(self, **{name: getattr(self, name) * f for name, f in factors.items()})


class Patch(BackendV2):
    """The target. ``gate`` is cz, ecr or rzz; ``bounded`` gives rzz IBM's range of angles."""

    max_circuits = target = None
    simulator = branches_hold_all = True

    def __init__(self, gate="cz", bounded=False):
        super().__init__(name="patch")
        self.target, gates = Target(num_qubits=WIDTH, dt=DT), get_standard_gate_name_mapping()
        timed = [(gates[n], 0) for n in ("rz", "sx", "x")]
        timed += [(Measure(), MEASURE), (Reset(), RESET), (Delay(Parameter("t")), 0)]
        for operation, length in timed:
            own = {(q,): InstructionProperties(length * DT) for q in range(WIDTH)}
            self.target.add_instruction(operation, own)
        edges = [*EDGES, *(edge[::-1] for edge in EDGES if gate != "ecr")]
        bounds = [(0, np.pi / 2)] if bounded else None
        own = dict.fromkeys(edges, InstructionProperties(GATE * DT, 0.008))
        self.target.add_instruction(gates[gate], own, angle_bounds=bounds)
        self.target.add_instruction(IfElseOp, name="if_else")
        self.bounded = bounded

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, *_, **__):
        raise NotImplementedError("Use PatchDevice.")


class PatchDevice(BaseSamplerV2):
    """Each row's distribution is exact. Random noise grows by a tenth in ``drift_shots`` shots."""

    def __init__(self, faults, backend=None, seed=0, drift_shots=np.inf):
        self.faults, self.backend, self.default_shots = faults, backend or Patch(), 1024
        self._rng, self._drift_shots, self.shots_run = np.random.default_rng(seed), drift_shots, 0

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs]
        result = PrimitiveResult([self._result(pub) for pub in pubs])
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def _result(self, pub):
        circuit, total = pub.circuit, pub.size * pub.shots
        drift = 1 + 0.1 * (self.shots_run + total / 2) / self._drift_shots
        self.shots_run += total
        faults = replace(self.faults.scaled(stochastic=drift), preparation=self.faults.preparation)
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        records, chances = distributions(circuit, values, faults, self.backend)
        counts = self._rng.multinomial(pub.shots, chances)
        drawn = np.repeat(np.tile(np.arange(len(records)), pub.size), counts.ravel())
        drawn = self._rng.permuted(drawn.reshape(*pub.shape, pub.shots), axis=-1)
        registers = {}
        for register in circuit.cregs:
            table = [[bit in ones for bit in register] for ones in records]
            packed = BitArray.from_bool_array(np.array(table), order="little").array
            registers[register.name] = BitArray(packed[drawn], len(register))
        metadata = {"shots": pub.shots, "circuit_metadata": circuit.metadata}
        return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata)


def distributions(circuit, values, faults, backend):
    """Each record, as the set of bits that are 1, and its chance in each row of values."""
    events, used = _schedule(circuit, backend)
    step = max(2**18 >> 2 * len(used), 16)
    found = [
        _evolve(circuit, events, used, values[start : start + step], faults, backend)
        for start in range(0, len(values), step)
    ]
    chances = np.vstack([each for _, each in found]).clip(0).astype(float)
    return found[0][0], chances / chances.sum(axis=1, keepdims=True)


def _schedule(circuit, backend):
    """The instructions by the time that is left when they start, and the qubits that they use."""
    left, events, used = defaultdict(int), defaultdict(list), set()
    for item in reversed(circuit.data):
        qubits = _indices(circuit, item.qubits)
        if item.name != "barrier" and not item.is_control_flow():
            assert backend.target.instruction_supported(item.name, tuple(qubits)), item
        wires = [*qubits, *item.clbits]
        if item.is_control_flow() and backend.branches_hold_all:
            wires = [*range(WIDTH), *circuit.clbits]
        lengths = {"measure": MEASURE, "reset": RESET, "if_else": LATENCY, "barrier": 0}
        length = lengths.get(item.name, GATE * (len(qubits) == 2))
        length = int(item.params[0]) if item.name == "delay" else length
        start = max(left[wire] for wire in wires) + length
        left.update(dict.fromkeys(wires, start))
        if item.name not in ("barrier", "delay"):
            used.update(qubits)
            events[start].insert(0, (item, qubits))
    return dict(sorted(events.items(), reverse=True)), sorted(used)


def _evolve(circuit, events, used, values, faults, backend):
    columns = dict(zip(circuit.parameters, values.T, strict=True))
    states = States(used, len(values), faults.preparation)
    for (time, items), later in zip(events.items(), [*list(events)[1:], 0], strict=True):
        gates, slow = {}, []
        for item, qubits in items:
            if item.name == "measure":
                states.measure(
                    qubits[0], item.clbits[0], faults.readout[qubits[0]], time == MEASURE
                )
            elif item.name == "reset":
                states.reset(qubits[0], faults.preparation[qubits[0]])
            elif item.name == "if_else":
                _branch(states, item, qubits, columns, faults)
            elif len(qubits) == 1:
                states.wait_to_apply(qubits[0], _pulse(item, qubits[0], columns, faults))
            else:
                gates[min(qubits), max(qubits)] = _gate(item, qubits, columns, faults, backend)
            slow += qubits if item.name in ("measure", "reset") else []
        if later:
            _pass_time(states, (time - later) / GATE, gates, slow, faults)
    return states.distributions()


def _pass_time(states, length, gates, slow, faults):
    length *= 1 if gates else faults.waiting
    for pair, edge in enumerate(EDGES):
        angle = faults.zz[pair] * length
        if set(edge) <= set(states.qubits):
            states.apply(edge, _turn(15, angle) @ gates.get(edge, np.eye(16, dtype=np.float32)))
        # A readout tone shifts the neighbours, and a qubit that stays 0 is one more detuning.
        for qubit, other in edge, edge[::-1]:
            shift = angle * (other not in states.qubits) + 0.1 * faults.waiting * (other in slow)
            if qubit in states.qubits and shift and faults.zz[pair]:
                states.wait_to_apply(qubit, _rz(shift))
    for qubit in states.qubits:
        kept = np.exp(-faults.relaxation[qubit] * length)
        coherence = np.sqrt(kept) * np.exp(-2 * faults.dephasing[qubit] * length)
        decay = np.diag([1, coherence, coherence, kept]).astype(np.float32)
        decay[3, 0] = 1 - kept
        states.wait_to_apply(qubit, decay @ _rz(faults.detuning[qubit] * length))


def _branch(states, item, qubits, columns, faults):
    taken = np.array([evaluate(item.operation.condition, ones) for ones in states.records]) > 0
    for block, where in zip(item.operation.blocks, (taken, ~taken), strict=False):
        for inner in block.data:
            (qubit,) = (qubits[index] for index in _indices(block, inner.qubits))
            states.apply_where(where, qubit, _pulse(inner, qubit, columns, faults))


def _pulse(item, qubit, columns, faults):
    if item.name == "rz":
        return _rz(_angles(item.params[0], columns))
    angle = {"sx": 1, "x": 2}[item.name] * (np.pi / 2 + faults.pulse_over_rotation[qubit])
    return _noisy_pulse(angle, faults.pulse[qubit])


def _gate(item, qubits, columns, faults, backend):
    pair = EDGES.index((min(qubits), max(qubits)))
    if item.name == "rzz":
        angle = np.asarray(_angles(item.params[0], columns))
        assert not backend.bounded or ((angle > 0) & (angle <= np.pi / 2)).all()
        cos, sin = (f(angle).astype(np.float32)[..., None, None] for f in (np.cos, np.sin))
        even = (_turn(15, 0) + _turn(15, np.pi)) / 2
        ideal = even + cos * (_turn(15, 0) - even) + sin * (_turn(15, np.pi / 2) - even)
    else:
        ideal = _clifford(item.name)
    damping = np.exp(-2 * faults.paulis[pair] @ _ANTICOMMUTE).astype(np.float32)
    axis = 7 if item.name == "ecr" else 15
    return damping[:, None] * (ideal @ _turn(axis, faults.over_rotation[pair]))


_ANTICOMMUTE = np.array([[not np.allclose(a @ b, b @ a) for a in PAIRS] for b in PAIRS])


def _rz(angle):
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = np.zeros((*np.shape(angle), 4, 4), np.float32)
    matrix[..., 0, 0] = matrix[..., 3, 3] = 1
    matrix[..., 1, 1], matrix[..., 2, 2], matrix[..., 1, 2], matrix[..., 2, 1] = cos, cos, -sin, sin
    return matrix


@cache
def _turn(pauli, angle):
    return transfer(_rotation(PAIRS[pauli], angle))


@cache
def _noisy_pulse(angle, error):
    return np.diag(np.float32([1, *[1 - error] * 3])) @ transfer(_rotation(_X, angle))


@cache
def _clifford(name):
    return transfer(get_standard_gate_name_mapping()[name].to_matrix())
