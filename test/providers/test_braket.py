"""Braket's sampler, backend, device and task classes, over a stand-in for its AWS session."""

import json
import re
import uuid
import warnings
from functools import partial
from math import pi, prod
from types import SimpleNamespace
from unittest import mock

import pytest
from braket.aws import AwsDevice, AwsSession
from braket.circuits import FreeParameter, Gate
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend, BraketSampler

from qiskit_de_mitigation import MitigatedJob, MitigatedSampler

from .chip import CHECKS, Chip, check_readout, check_unwritten_bit, pair

ARN = "arn:aws:braket:eu-north-1::device/qpu/iqm/Line"
LEAST_SHOTS, MOST_SHOTS, MOST_CIRCUITS = 100, 5000, 20
NOT_GATES = {"OPENQASM", "bit", "input", "b"}


def header(name):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": "1"}}


LINE = {"1": ["2"], "2": ["1", "3"], "3": ["2", "4"], "4": ["3"]}
# The maker, its gates, its couplings if not all, and whether it takes program sets.
DEVICES = {
    "iqm": ("iqm", ["prx", "cz"], LINE, True),
    "rigetti": ("rigetti", ["rx", "rz", "cz"], LINE, True),
    "aria": ("ionq", ["gpi", "gpi2", "ms"], {}, False),
    "forte": ("ionq", ["gpi", "gpi2", "zz"], {}, False),
}


def capabilities(maker, gates, graph, takes_sets):
    actions = {"program": {"supportedOperations": gates, "supportedModifiers": []}}
    if takes_sets:
        actions["program_set"] = {"maximumExecutables": MOST_CIRCUITS, "maximumTotalShots": 200_000}
    named = {f"braket.ir.openqasm.{name}": action for name, action in actions.items()}
    return {
        **header(f"device_schema.{maker}.{maker}_device_capabilities"),
        "service": {"executionWindows": [], "shotsRange": [LEAST_SHOTS, MOST_SHOTS]},
        "action": {
            name: {"actionType": name, "version": ["1"], **action} for name, action in named.items()
        },
        "paradigm": {
            "qubitCount": 4,
            "nativeGateSet": gates,
            "connectivity": {"fullyConnected": not graph, "connectivityGraph": graph},
        },
        "deviceParameters": {},
    }


def rigettis_calibrations():
    """They are how the client learns that rx takes only quarter and half turns."""
    alone = [Gate.Rz(FreeParameter("theta")), *(Gate.Rx(n * pi / 2) for n in (-2, -1, 1, 2))]
    keys = [(gate, (int(qubit),)) for gate in alone for qubit in LINE]
    keys += [(Gate.CZ(), (int(one), int(other))) for one in LINE for other in LINE[one]]
    return SimpleNamespace(pulse_sequences=keys)


class Session:
    """Takes verbatim OpenQASM in the device's gates, within the limits that it states."""

    region = "eu-north-1"

    def __init__(self, name):
        self.chip, self.results, self.device = Chip(), {}, DEVICES[name]
        # As IQM's do, the labels of a line start from 1.
        self.first = 1 if self.device[2] else 0
        # A verbatim box cannot be empty, and IonQ has no pulse of angle 0.
        self.chip.idle_pulses = 2 * (self.device[0] == "ionq")

    def add_braket_user_agent(self, _):
        pass

    def default_bucket(self):
        return "bucket"

    def get_device(self, _):
        names = {"deviceName": "Line", "providerName": "IQM", "deviceType": "QPU"}
        stated = json.dumps(capabilities(*self.device))
        return {**names, "deviceStatus": "ONLINE", "deviceCapabilities": stated}

    def create_quantum_task(self, action, shots, **_):
        task = json.loads(action)
        programs = task.get("programs", [task])
        rows = [[self.decode(each["source"], row) for row in rows_of(each)] for each in programs]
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
                    | {"measuredQubits": [qubit + self.first for qubit in on]}
                    for n, (_, on) in enumerate(own)
                ],
            }
            for program, own in zip(programs, rows, strict=True)
        ]
        metadata = {
            "id": uuid.uuid4().hex,
            "deviceId": ARN,
            "requestedShots": shots,
            "successfulShots": shots,
            "programMetadata": [{"executables": [{}] * len(own)} for own in rows],
            "totalFailedExecutables": 0,
            **dict.fromkeys(["createdAt", "endedAt"], "2026-01-01T00:00:00Z"),
        }
        whole = header("task_result.program_set_task_result") | {"programResults": results}
        if "programs" not in task:
            whole = (
                header("task_result.gate_model_task_result") | results[0]["executableResults"][0]
            )
            whole["additionalMetadata"], metadata["shots"] = {"action": task}, shots
        self.results[metadata["id"]] = json.dumps(whole | {"taskMetadata": metadata})
        return metadata["id"]

    def get_quantum_task(self, arn):
        place = {"outputS3Bucket": "bucket", "outputS3Directory": arn}
        return {"status": "COMPLETED", "quantumTaskArn": arn, **place}

    def retrieve_s3_object_body(self, _, key):
        return self.results[key.split("/")[0]]

    def decode(self, source, values):
        """The gates, and the qubit behind each bit."""
        circuit = QuantumCircuit(4)
        box = re.search(r"#pragma braket verbatim\nbox\{(.*?)\}", source, re.DOTALL)
        assert box, "the service would compile this, and may move qubits"
        assert set(re.findall(r"^\w+", source.replace(box[0], ""), re.MULTILINE)) <= NOT_GATES
        for name, angles, on in re.findall(r"(\w+)(?:\((.*)\))? (.*);", box[1]):
            assert name in self.device[1]
            numbers = [evaluate(each, values) for each in angles.split(", ") if each]
            qubits = [int(label) - self.first for label in re.findall(r"\$(\d+)", on)]
            apply(circuit, name, numbers, qubits)
        assert "measure q[" not in source, "these are virtual qubits, which the service may move"
        return circuit, [
            int(label) - self.first for label in re.findall(r"measure \$(\d+)", source)
        ]


def rows_of(program):
    inputs = program.get("inputs") or {}
    return [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)] or [
        {}
    ]


def evaluate(text, values):
    """A sum of products of numbers and inputs."""
    terms = (term.split("*") for term in text.split(" + "))
    return sum(prod(float(values.get(each, each)) for each in term) for term in terms)


def apply(circuit, name, angles, qubits):
    if name in ("gpi", "gpi2"):
        circuit.r(pi if name == "gpi" else pi / 2, *angles, *qubits)
    elif name == "ms":
        for phase, qubit in zip(angles, qubits, strict=False):
            circuit.rz(-phase, qubit)
        circuit.rxx(angles[2], *qubits)
        for phase, qubit in zip(angles, qubits, strict=False):
            circuit.rz(phase, qubit)
    else:
        assert name != "rx" or abs(angles[0]) in (pi / 2, pi)
        getattr(circuit, {"prx": "r", "zz": "rzz"}.get(name, name))(*angles, *qubits)


@pytest.fixture
def name():
    return "iqm"


@pytest.fixture
def session(monkeypatch, name):
    monkeypatch.setattr(AwsSession, "copy_session", lambda session, *_, **__: session)
    monkeypatch.setattr("boto3.client", mock.Mock())
    if name == "rigetti":
        monkeypatch.setattr(AwsDevice, "gate_calibrations", rigettis_calibrations())
    return Session(name)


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


@pytest.mark.filterwarnings("ignore:Device does not support global phase", "ignore:AwsQuantumTask")
@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(
    ("name", "kind"),
    [("rigetti", BraketSampler), ("aria", BackendSamplerV2), ("forte", BackendSamplerV2)],
)
def test_other_makers_gates_and_a_task_for_each_circuit(session, backend, kind, check):
    check(kind(backend=backend), session.chip, partial(compiler(backend), optimization_level=1))


@pytest.mark.parametrize("kind", [BraketSampler, BackendSamplerV2])
def test_an_unwritten_bit_which_would_shift_the_others_is_refused(session, backend, kind):
    with pytest.raises(ValueError, match=r"never writes its classical bit 1.*Remove"):
        check_unwritten_bit(kind(backend=backend), compiler(backend))
    assert not session.chip.jobs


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
