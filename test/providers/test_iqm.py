"""IQM's backend, client and job classes, over a stand-in for the client's executor and storage."""

import uuid
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import pytest
from iqm.iqm_client import IQMClient
from iqm.qiskit_iqm import IQMBackend, IQMFakeAdonis
from iqm.station_control.client.job_trackers import CircuitJobTracker
from iqm.station_control.interface.models import DynamicQuantumArchitecture
from iqm.station_control.interface.models.jobs_new import JobData
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2

from qiskit_de_mitigation import MitigatedSampler

from .chip import CHECKS, Chip, check_unwritten_bit, pair

pytestmark = pytest.mark.filterwarnings("ignore:Unknown backend option")
QUBITS = ["QB1", "QB2", "QB3", "QB4"]


def gate(loci):
    names = {"default_implementation": "one", "override_default_implementation": {}}
    return {"implementations": {"one": {"loci": loci}}, **names}


class Station:
    client = SimpleNamespace(quantum_computer="line")

    def __init__(self):
        self.chip, self.measurements = Chip(), {}
        alone = gate([(qubit,) for qubit in QUBITS])
        self.architecture = DynamicQuantumArchitecture(
            calibration_set_id=uuid.uuid4(),
            qubits=QUBITS,
            computational_resonators=[],
            gates={"prx": alone, "measure": alone, "cz": gate(list(pairwise(QUBITS)))},
        )

    def get_dynamic_quantum_architecture(self, _):
        return self.architecture

    def submit_job(self, definition, **_):
        circuits, keys = zip(*map(decode, definition.circuits), strict=True)
        job = JobData(id=uuid.uuid4(), type="circuit", status="completed")
        self.measurements[job.id] = [
            {key: bits[:, [qubit]].tolist() for key, qubit in own.items()}
            for bits, own in zip(self.chip.run(circuits, definition.shots), keys, strict=True)
        ]
        return CircuitJobTracker(job_data=job, _executor=self, _payload=definition)

    def get_artifact_measurements(self, job_id):
        return self.measurements[job_id]


def decode(given):
    circuit, keys = QuantumCircuit(4), {}
    for item in given.instructions:
        qubits = list(map(QUBITS.index, item.locus))
        if item.name == "measure":
            keys[item.args["key"]] = qubits[0]
        elif item.name != "barrier":
            {"prx": circuit.r, "cz": circuit.cz}[item.name](*item.args.values(), *qubits)
    return circuit, keys


@pytest.mark.parametrize("check", CHECKS)
def test_the_backend(check):
    station = Station()
    backend = IQMBackend(IQMClient(executor=station, storage=station))
    compiled = partial(transpile, backend=backend, initial_layout=list(range(4)), seed_transpiler=1)
    check(BackendSamplerV2(backend=backend), station.chip, compiled)


def test_an_unwritten_bit_shifts_no_other():
    backend = IQMBackend(IQMClient(executor=(station := Station()), storage=station))
    compiled = partial(transpile, backend=backend, initial_layout=list(range(4)))
    check_unwritten_bit(BackendSamplerV2(backend=backend), compiled)


def test_its_fake_backend_is_a_simulator_that_gives_only_counts():
    backend = IQMFakeAdonis()
    circuit = transpile(pair(), backend, seed_transpiler=1)
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend))
    assert 150 < sampler.run([circuit]).result()[0].data.c.get_counts()["11"] < 310
    assert MitigatedSampler(sampler, twins=8).cost([circuit]).circuits > 200
