"""Braket's sampler, backend, device and task classes, over a stand-in for its AWS session."""

import json
import re
import warnings
from functools import partial
from unittest import mock

import pytest
from braket.aws import AwsDevice, AwsSession
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend, BraketSampler

from qiskit_de_mitigation import MitigatedJob, MitigatedSampler

from .chip import CHECKS, Chip, check_readout, pair

ARN = "arn:aws:braket:eu-north-1::device/qpu/iqm/Line"
LEAST_SHOTS, MOST_SHOTS, MOST_CIRCUITS = 100, 5000, 20


def header(name):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": "1"}}


CAPABILITIES = {
    **header("device_schema.iqm.iqm_device_capabilities"),
    "service": {"executionWindows": [], "shotsRange": [LEAST_SHOTS, MOST_SHOTS]},
    "action": {
        "braket.ir.openqasm.program": {
            "actionType": "braket.ir.openqasm.program",
            "version": ["1"],
            "supportedOperations": ["prx", "cz"],
            "supportedModifiers": [],
        },
        "braket.ir.openqasm.program_set": {
            "actionType": "braket.ir.openqasm.program_set",
            "version": ["1"],
            "maximumExecutables": MOST_CIRCUITS,
            "maximumTotalShots": 200_000,
        },
    },
    "paradigm": {
        "qubitCount": 4,
        "nativeGateSet": ["prx", "cz"],
        # As IQM's do, its labels start from 1.
        "connectivity": {
            "fullyConnected": False,
            "connectivityGraph": {"1": ["2"], "2": ["1", "3"], "3": ["2", "4"], "4": ["3"]},
        },
    },
    "deviceParameters": {},
}


class Session:
    """Takes verbatim OpenQASM in the device's gates, within the limits that it states."""

    region = "eu-north-1"

    def __init__(self):
        self.chip, self.results = Chip(), []

    def add_braket_user_agent(self, _):
        pass

    def default_bucket(self):
        return "bucket"

    def get_device(self, _):
        names = {"deviceName": "Line", "providerName": "IQM", "deviceType": "QPU"}
        return {**names, "deviceStatus": "ONLINE", "deviceCapabilities": json.dumps(CAPABILITIES)}

    def create_quantum_task(self, action, shots, **_):
        programs = json.loads(action)["programs"]
        rows = [list(map(partial(decode, each["source"]), rows_of(each))) for each in programs]
        circuits = [circuit for own in rows for circuit, _ in own]
        each = shots // len(circuits)
        assert len(circuits) <= MOST_CIRCUITS
        assert LEAST_SHOTS <= each <= MOST_SHOTS
        read = iter(self.chip.run(circuits, each))
        results = [
            {
                "source": program,
                "additionalMetadata": {},
                "executableResults": [
                    {"inputsIndex": n, "measurements": next(read)[:, on].tolist()}
                    | {"measuredQubits": [qubit + 1 for qubit in on]}
                    for n, (_, on) in enumerate(own)
                ],
            }
            for program, own in zip(programs, rows, strict=True)
        ]
        metadata = {
            "id": str(len(self.results)),
            "deviceId": ARN,
            "requestedShots": shots,
            "successfulShots": shots,
            "programMetadata": [{"executables": [{}] * len(own)} for own in rows],
            "totalFailedExecutables": 0,
            **dict.fromkeys(["createdAt", "endedAt"], "2026-01-01T00:00:00Z"),
        }
        whole = {"programResults": results, "taskMetadata": metadata}
        self.results.append(json.dumps(header("task_result.program_set_task_result") | whole))
        return metadata["id"]

    def get_quantum_task(self, arn):
        place = {"outputS3Bucket": "bucket", "outputS3Directory": arn}
        return {"status": "COMPLETED", "quantumTaskArn": arn, **place}

    def retrieve_s3_object_body(self, _, key):
        return self.results[int(key.split("/")[0])]


def rows_of(program):
    inputs = program.get("inputs") or {}
    return [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)] or [
        {}
    ]


def decode(source, values):
    """The gates, and the qubit behind each bit."""
    circuit = QuantumCircuit(4)
    box = re.search(r"#pragma braket verbatim\nbox\{(.*?)\}", source, re.DOTALL)
    outside = source.replace(box[0], "") if box else source
    assert not re.search("prx|cz", outside), "the service would compile this, and may move qubits"
    for name, angles, on in re.findall(r"(\w+)(?:\((.*)\))? (.*);", box[1] if box else ""):
        numbers = [float(values.get(each, each)) for each in angles.split(", ") if each]
        qubits = [int(label) - 1 for label in re.findall(r"\$(\d+)", on)]
        {"prx": circuit.r, "cz": circuit.cz}[name](*numbers, *qubits)
    measured = re.findall(r"measure (?:\$|q\[)(\d+)", source)
    assert "measure q[" not in source, "these are virtual qubits, which the service may move"
    return circuit, [int(label) - 1 for label in measured]


@pytest.fixture
def session(monkeypatch):
    monkeypatch.setattr(AwsSession, "copy_session", lambda session, *_, **__: session)
    monkeypatch.setattr("boto3.client", mock.Mock())
    return Session()


@pytest.fixture
def backend(session):
    return BraketAwsBackend(device=AwsDevice(ARN, session))


def compiler(backend):
    return partial(transpile, backend=backend, initial_layout=list(range(4)), seed_transpiler=1)


@pytest.mark.filterwarnings("ignore:Device does not support global phase")
@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("options", [{"verbatim": True}, {"optimization_level": 3}], ids=str)
def test_the_sampler(session, backend, check, options):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Barrier")
        check(BraketSampler(backend, **options), session.chip, compiler(backend))


@pytest.mark.filterwarnings("ignore:Device does not support global phase")
def test_a_circuit_that_needs_no_routing_is_translated_on_its_own_qubits(session, backend):
    check_readout(BraketSampler(backend), session.chip, lambda circuit: circuit)


@pytest.mark.parametrize("options", [{}, {"verbatim": True}, {"optimization_level": 2}], ids=str)
def test_a_circuit_that_would_be_routed_is_refused(session, backend, options):
    circuit = pair(measured=False)
    circuit.cx(0, 3)
    circuit.measure_all()
    with pytest.raises(ValueError, match="Transpile it for the backend first"):
        MitigatedSampler(BraketSampler(backend, **options)).run([circuit])
    assert not session.chip.jobs


def test_the_backend_under_qiskits_sampler_runs_verbatim(session, backend):
    circuit = compiler(backend)(pair())
    job = MitigatedSampler(BackendSamplerV2(backend=backend)).run([circuit] * 2)
    counts = job.result()[0].data.c.get_counts()
    assert counts["00"] + counts["11"] > 960


def test_a_saved_job_holds_its_shots_since_no_id_gives_them_back(backend, tmp_path):
    job = MitigatedSampler(BraketSampler(backend)).run([compiler(backend)(pair())])
    job.save(tmp_path / "job.json")
    assert (
        MitigatedJob.load(tmp_path / "job.json", None).result()[0].data.c == job.result()[0].data.c
    )


def test_the_local_simulator_takes_any_circuit_and_bills_nothing(session):
    sampler = MitigatedSampler(BraketSampler(BraketLocalBackend()), calibration_shots=20)
    assert set(sampler.run([pair()], shots=50).result()[0].data.c.get_counts()) == {"00", "11"}
    assert MitigatedSampler(sampler, twins=8).cost([pair()]).circuits > 200
