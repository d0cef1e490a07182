"""AQT's sampler, resource and job classes, over a stand-in for its HTTP API."""

import json
import uuid
import warnings
from functools import partial
from math import pi
from types import SimpleNamespace

import httpx
import pytest
from aqt_connector.models.arnica.response_bodies.jobs import RRFinished
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aqt_provider._cloud.resource import CloudResource
from qiskit_aqt_provider._offline_sim.resource import (
    OfflineSimulatorResource,
    OfflineSimulatorResourceConfig,
)
from qiskit_aqt_provider.api_client.errors import APIError
from qiskit_aqt_provider.primitives import AQTSampler

from qiskit_de_mitigation import MitigatedSampler

from ..primitives.samplers import noisy_sampler, ones_on
from .chip import CHECKS, Chip, check_unwritten_bit, pair


class Arnica:
    def __init__(self):
        self.chip, self.states, self.refuses = Chip(), {}, False
        self.requests = 0

    def submit(self, request):
        self.requests += 1
        if self.refuses:
            return httpx.Response(403)
        given = json.loads(request.content)["payload"]["circuits"]
        assert len(given) <= 50
        circuits = [decode(each["quantum_circuit"]) for each in given]
        read, job_id = self.chip.run(circuits, given[0]["repetitions"]), uuid.uuid4()
        self.states[job_id] = RRFinished(result={n: bits.tolist() for n, bits in enumerate(read)})
        job = {"job_id": str(job_id), "resource_id": "trap", "workspace_id": "own"}
        return httpx.Response(200, json={"job": job})


def decode(operations):
    circuit = QuantumCircuit(4)
    for each in operations:
        if each["operation"] == "R":
            circuit.r(pi * each["theta"], pi * each["phi"], each["qubit"])
        elif each["operation"] == "RZ":
            circuit.rz(pi * each["phi"], each["qubit"])
        elif each["operation"] == "RXX":
            circuit.rxx(pi * each["theta"], *each["qubits"])
    return circuit


@pytest.fixture
def arnica(monkeypatch):
    arnica = Arnica()
    monkeypatch.setattr("aqt_connector.fetch_job_state", lambda _, job_id: arnica.states[job_id])
    return arnica


@pytest.fixture
def backend(arnica):
    transport = httpx.MockTransport(arnica.submit)
    client = httpx.Client(base_url="https://aqt.invalid", transport=transport)
    return CloudResource(None, client, "own", SimpleNamespace(id="trap", available_qubits=4))


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("kind", [AQTSampler, BackendSamplerV2])
def test_the_cloud(arnica, backend, kind, check):
    check(kind(backend=backend), arnica.chip, partial(transpile, backend=backend))


@pytest.mark.parametrize("kind", [AQTSampler, BackendSamplerV2])
def test_a_job_that_is_refused_in_its_thread_pays_for_no_probes(arnica, backend, kind):
    arnica.refuses = True
    job = MitigatedSampler(kind(backend=backend)).run([transpile(pair(), backend)])
    with pytest.raises(APIError):
        job.result()
    assert arnica.requests == 1


def test_an_unwritten_bit_shifts_no_other(backend):
    check_unwritten_bit(AQTSampler(backend=backend), lambda circuit: circuit)


def test_more_shots_than_it_allows_are_refused(arnica, backend):
    with pytest.raises(ValueError, match="allows 2,000 shots"):
        MitigatedSampler(AQTSampler(backend=backend)).run([pair()], shots=2001)


class Seeded(AerSimulator):
    """AQT's resource passes no seed, which would override the simulator's own."""

    seed = 0

    def run(self, circuits, **options):
        self.seed += 10**6
        return super().run(circuits, **{**options, "seed_simulator": self.seed})


def test_the_offline_simulator_is_corrected():
    simulator = Seeded(noise_model=noisy_sampler().options.backend_options["noise_model"])
    backend = OfflineSimulatorResource(OfflineSimulatorResourceConfig("offline", 4, simulator))
    circuit = ones_on(1, 2)
    for inner, own in (
        (AQTSampler(backend=backend), circuit),
        (BackendSamplerV2(backend=backend), transpile(circuit, backend)),
    ):
        with warnings.catch_warnings(action="error", category=UserWarning):
            results = MitigatedSampler(inner, seed=1).run([own] * 8, shots=2000).result()
        # One pub's corrected count has a standard error of 60.
        raw = sum(each.raw.data.c.get_counts()["11"] for each in results) / 8
        assert raw < 1700 < 1900 < sum(each.data.c.get_counts()["11"] for each in results) / 8
