"""IonQ's provider, backend, client and job classes, over a stand-in for its REST API."""

import json
from collections import Counter
from functools import partial
from math import pi, tau

import pytest
import requests
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_ionq import ErrorMitigation, IonQProvider

from qiskit_de_mitigation import MitigatedSampler

from .chip import CHECKS, Chip, check_unwritten_bit, pair

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")


class Api:
    def __init__(self):
        self.chip, self.pages = Chip(), {}

    def post(self, _, data, **__):
        job, name = json.loads(data), f"job{len(self.chip.jobs)}"
        assert job["shots"] <= 10_000
        if job["backend"] != "simulator":
            assert job["settings"]["error_mitigation"] == {"debiasing": False}
        circuits = [decode(each["circuit"]) for each in job["input"]["circuits"]]
        children, histograms = [f"{name}-{n}" for n in range(len(circuits))], {}
        for child, bits in zip(children, self.chip.run(circuits, job["shots"]), strict=True):
            width = job["input"]["qubits"]
            shots = [str(each) for each in bits[:, :width] @ [1, 2, 4, 8][:width]]
            histograms[child] = {key: n / len(shots) for key, n in Counter(shots).items()}
            self.pages[child] = {"results": {"shots": {"url": f"/v0.4/{child}-shots"}}}
            self.pages[f"{child}-shots"] = shots
        urls = {"probabilities": f"{name}-probabilities", "shots": f"{name}-0-shots"}
        self.pages[urls["probabilities"]] = histograms
        self.pages[name] = {
            "status": "completed",
            "child_job_ids": children,
            "metadata": job["metadata"],
            "results": {kind: {"url": f"/v0.4/{url}"} for kind, url in urls.items()},
        }
        return answer({"id": name})

    def get(self, url, **_):
        return answer({"qubits": 4} if "/backends/" in url else self.pages[url.split("/")[-1]])


def answer(content):
    response = requests.Response()
    response.status_code, response._content = 200, json.dumps(content).encode()
    return response


def decode(gates):
    circuit = QuantumCircuit(4)
    for gate in gates:
        name, on = gate["gate"], gate.get("targets") or [gate["target"]]
        if name in ("gpi", "gpi2"):
            circuit.r(pi if name == "gpi" else pi / 2, tau * gate["phase"], *on)
        elif name == "zz":
            assert 0 <= gate["angle"] <= 0.25
            circuit.rzz(tau * gate["angle"], *on)
        elif name == "ms":
            assert 0 <= gate["angle"] <= 0.25
            for turns, qubit in zip(gate["phases"], on, strict=True):
                circuit.rz(-tau * turns, qubit)
            circuit.rxx(tau * gate["angle"], *on)
            for turns, qubit in zip(gate["phases"], on, strict=True):
                circuit.rz(tau * turns, qubit)
        else:
            angles = [gate["rotation"]] if "rotation" in gate else []
            controls = gate.get("controls", [])
            getattr(circuit, "c" * len(controls) + name)(*angles, *controls, *on)
    return circuit


@pytest.fixture
def api(monkeypatch):
    api = Api()
    monkeypatch.setattr(requests, "get", api.get)
    monkeypatch.setattr(requests, "post", api.post)
    return api


@pytest.fixture
def provider(api):
    return IonQProvider("no token", "https://ionq.invalid/v0.4")


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", ["qpu.aria-1", "qpu.forte-1"])
def test_native_gates(api, provider, name, check):
    backend = provider.get_backend(name, gateset="native")
    compiled = partial(transpile, backend=backend, optimization_level=1)
    check(BackendSamplerV2(backend=backend), api.chip, compiled)


@pytest.mark.parametrize("check", CHECKS[:2])
def test_readout_is_corrected_in_abstract_gates(api, provider, check):
    check(BackendSamplerV2(backend=provider.get_backend("qpu.forte-1")), api.chip, lambda c: c)


def test_an_unwritten_bit_shifts_no_other(provider):
    check_unwritten_bit(BackendSamplerV2(backend=provider.get_backend("qpu.forte-1")), lambda c: c)


def test_twins_that_the_compiler_would_shrink_are_refused(api, provider):
    inner = BackendSamplerV2(backend=provider.get_backend("qpu.forte-1"))
    with pytest.raises(ValueError, match=r'optimises circuits.*gateset="native"'):
        MitigatedSampler(inner, twins=8).run([pair(layers=7)])
    assert not api.chip.jobs


def test_debiasing_which_moves_qubits_is_refused(api, provider):
    backend = provider.get_backend("qpu.forte-1")
    backend.set_options(error_mitigation=ErrorMitigation.DEBIASING)
    with pytest.raises(ValueError, match="debiasing"):
        MitigatedSampler(BackendSamplerV2(backend=backend)).run([pair()])
    assert not api.chip.jobs


def test_the_ideal_simulator_which_gives_only_counts_is_not_read_as_zeros(api, provider):
    inner = BackendSamplerV2(backend=provider.get_backend("simulator"))
    counts = MitigatedSampler(inner).run([pair()]).raw_result()[0].data.c.get_counts()
    assert 120 < counts["11"] < 240
