"""IQM's client on a star of qubits around a resonator, and on dynamic circuits."""

import uuid
from itertools import pairwise

import numpy as np
import pytest
from iqm.iqm_client import IQMClient
from iqm.qiskit_iqm import IQMBackend
from iqm.station_control.client.job_trackers import CircuitJobTracker
from iqm.station_control.interface.models import DynamicQuantumArchitecture
from iqm.station_control.interface.models.jobs_new import JobData
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler

from .chip import ANGLE, RATES, pair
from .test_iqm import QUBITS, Station, gate

pytestmark = pytest.mark.filterwarnings("ignore:Unknown backend option")
COMPONENTS = [*QUBITS, "CR1"]


class ShotByShot(Station):
    """It takes MOVE, and pulses that depend on a measurement."""

    def __init__(self, is_star, gate_error=0.0):
        super().__init__()
        alone, spokes = gate([(q,) for q in QUBITS]), gate([(q, "CR1") for q in QUBITS])
        gates = {"cz": spokes, "move": spokes} if is_star else {"cz": gate(list(pairwise(QUBITS)))}
        self.architecture = DynamicQuantumArchitecture(
            calibration_set_id=uuid.uuid4(),
            qubits=QUBITS,
            computational_resonators=["CR1"] * is_star,
            gates={"prx": alone, "cc_prx": alone, "measure": alone, **gates},
        )
        self.noise, self.seed = NoiseModel(), 0
        self.simulator = AerSimulator()
        self.noise.add_all_qubit_quantum_error(depolarizing_error(gate_error, 2), "cz")
        for qubit, (up, down) in enumerate(RATES):
            self.noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])

    def submit_job(self, definition, **_):
        job = JobData(id=uuid.uuid4(), type="circuit", status="completed")
        self.measurements[job.id] = [self._run(c, definition.shots) for c in definition.circuits]
        return CircuitJobTracker(job_data=job, _executor=self, _payload=definition)

    def _run(self, given, shots):
        self.seed += 10**6
        measured = [item.args for item in given.instructions if item.name == "measure"]
        keys, fed = [each["key"] for each in measured], [m.get("feedback_key") for m in measured]
        circuit = QuantumCircuit(len(COMPONENTS), len(keys))
        plain = {"cz": circuit.cz, "move": circuit.swap, "reset": circuit.reset}
        for item in given.instructions:
            qubits, args = list(map(COMPONENTS.index, item.locus)), item.args
            if item.name == "measure":
                circuit.measure(*qubits, keys.index(args["key"]))
            elif item.name == "cc_prx":
                with circuit.if_test((fed.index(args["feedback_key"]), 1)):
                    circuit.r(args["angle"], args["phase"], *qubits)
            elif item.name == "prx":
                circuit.r(args["angle"], args["phase"], *qubits)
            elif item.name != "barrier":
                plain[item.name](*qubits)
        options = {"noise_model": self.noise, "seed_simulator": self.seed, "memory": True}
        memory = self.simulator.run(circuit, shots=shots, **options).result().get_memory()
        return {key: [[int(shot[~bit])] for shot in memory] for bit, key in enumerate(keys)}


def backend_of(station):
    return IQMBackend(IQMClient(executor=station, storage=station))


def test_a_star_has_the_readout_of_its_qubits_corrected():
    backend = backend_of(ShotByShot(is_star=True))
    circuit = transpile(pair(), backend, initial_layout=range(4), seed_transpiler=1)
    assert circuit.count_ops()["move"] == 2
    (result,) = MitigatedSampler(BackendSamplerV2(backend=backend)).run([circuit]).result()
    raw, corrected = (each.data.c.get_counts() for each in (result.raw, result))
    assert result.calibration.qubits == (1, 2)
    assert corrected["00"] + corrected["11"] > 980 > 920 > raw["00"] + raw["11"]


def test_a_star_takes_an_estimators_bases():
    backend = backend_of(ShotByShot(is_star=True))
    circuit = transpile(pair(measured=False), backend, initial_layout=range(4), seed_transpiler=1)
    observable = SparsePauliOp(["IZZI", "IXXI"], [1, 0.2]).apply_layout(None, circuit.num_qubits)
    estimator = MitigatedEstimator(BackendSamplerV2(backend=backend))
    data = estimator.run([(circuit, observable)], precision=0.025).result()[0].data
    assert abs(data.evs - 1 - 0.2 * np.sin(ANGLE)) < 3 * data.stds < 0.15


def test_a_circuit_that_moves_states_gets_no_twins_and_is_told_so():
    backend = backend_of(ShotByShot(is_star=True))
    circuit = transpile(pair(), backend, initial_layout=range(4), seed_transpiler=1)
    with pytest.warns(UserWarning, match="readout correction only.*through a resonator"):
        MitigatedSampler(BackendSamplerV2(backend=backend), twins=8).run([circuit]).result()


def copying(layers=0):
    """Copies a 1 from the worst qubit to the best by feed-forward, so ideally it gives 11.

    The copy is in the X basis, so the pulse in the branch must have the right phase.
    """
    circuit = QuantumCircuit(4, 2)
    circuit.x(1)
    circuit.h(0)
    for _ in range(layers):
        circuit.cz(0, 1)
        circuit.barrier(0, 1)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(np.pi, 0)
    circuit.h(0)
    circuit.measure(0, 1)
    return circuit


# Flips and factors together need more than the default rows for a narrow error bar.
@pytest.mark.parametrize(
    ("options", "layers"), [({}, 0), ({"noise_factors": (1, 3), "max_circuits": 160}, 6)]
)
def test_feed_forward_cancels_the_misreadings_that_steer(options, layers):
    backend = backend_of(ShotByShot(is_star=False, gate_error=0.03))
    circuit = transpile(copying(layers), backend, initial_layout=range(4), seed_transpiler=1)
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend), feed_forward=True, **options)
    (result,) = sampler.run([circuit], shots=4000).result()
    assert result.raw.data.c.get_counts()["11"] < 3300
    found = result.mitigated().expectation_value("11")
    assert abs(found.value - 1) < 3 * found.stderr
    assert found.value > (found.at_factors[0].value + 0.05 if layers else 0.93)
