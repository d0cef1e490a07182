"""A saved job gives the live result in any process, and a bad file gives a clear error."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import (
    Calibration,
    DEMitigator,
    MitigatedJob,
    MitigatedSampler,
    MitigationError,
    mitigate_result,
)

from ..primitives.samplers import Queue, ones_on
from ..service import Server
from .circuits import mitigated, share, steered, turned

SAMPLES = Path(__file__).parents[1] / "samples"
ONE = [ones_on(1, width=5)]
pytestmark = pytest.mark.filterwarnings("ignore:.*cannot have twins", "ignore:.*is a Clifford")


def summary(result):
    """All that a user can read of a result, but for the calibration's age, as plain data."""
    pubs = []
    for pub in result:
        estimate = pub.mitigated().expectation_value("Z" * pub.data.c.num_bits)
        report = {**pub.metadata["mitigation"], "calibration_age": None}
        calibration = pub.metadata["mitigation_inputs"]["calibration"]
        arrays = [each.c.array.tolist() for each in (pub.data, pub.raw.data)]
        pubs.append([arrays, estimate.value, estimate.stderr, report, calibration])
    return json.loads(json.dumps(pubs))


def service_of(results):
    return SimpleNamespace(job=lambda job_id: SimpleNamespace(result=lambda: results[job_id]))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "job.json"


FRESH_PROCESS = """
import json, sys
from qiskit_de_mitigation import MitigatedJob
from test.execution.test_job_file import summary
from test.service import Job, Server

server = Server()
server.jobs = [Job("", "Completed", answer=answer) for answer in json.load(sys.stdin)]
print(json.dumps(summary(MitigatedJob.load(sys.argv[1], server.service()).result())))
"""


def test_a_fresh_process_gives_the_live_result_with_twins_and_feed_forward(path):
    server = Server(gate_error=0.05)
    server.queueing = True
    mitigator = DEMitigator(seed=np.random.default_rng(1), population_size=12)
    sampler = mitigated(server, twins=8, feed_forward=True, mitigator=mitigator, seed=2**62 + 1)
    sampler.run(ONE, shots=10)
    job = sampler.run([(turned(), [[0.6], [0.8]]), steered(), *ONE], shots=2048)
    server.requests.clear()
    job.save(path)
    assert not server.requests
    server.finish_all()
    live = job.result()
    assert live[0].metadata["mitigation"]["twins"]["used"]
    assert live[1].metadata["mitigation"]["feed_forward"]["used"]
    done = subprocess.run(
        [sys.executable, "-c", FRESH_PROCESS, path],
        input=json.dumps([each.answer for each in server.jobs]),
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == summary(live)


@pytest.mark.parametrize("given", [False, True])
def test_a_job_of_any_sampler_loads_and_saves_again(path, given):
    backend = FakeManilaV2()
    inner = Queue(BackendSamplerV2(backend=backend, options={"seed_simulator": 1}))
    calibration = Calibration.from_backend(backend) if given else None
    sampler = MitigatedSampler(inner, mitigator="least_squares", calibration=calibration, seed=4)
    job = sampler.run([ones_on(2, 0, width=5)], shots=300)
    job.save(path)
    service = SimpleNamespace(job={each.job_id(): each for each in inner.jobs}.__getitem__)
    MitigatedJob.load(path, service).save(path)
    loaded = MitigatedJob.load(path, service)
    assert (loaded.job_id(), loaded.auxiliary_job_ids) == (job.job_id(), job.auxiliary_job_ids)
    assert loaded.status() == job.status()
    assert summary(loaded.result()) == summary(job.result())


def test_the_file_of_a_wide_job_of_many_pubs_is_small(path):
    circuit = QuantumCircuit(100)
    circuit.ry(0.3, range(100))
    circuit.h(range(50))
    circuit.cz(range(99), range(1, 100))
    circuit.measure_all()
    MitigatedSampler(Queue(held=True), twins=4, twirl=False).run([circuit] * 50).save(path)
    assert path.stat().st_size < 30_000


def test_a_private_jobs_results_are_kept_once_they_have_been_read(server, path):
    sampler = mitigated(server, {"environment": {"private": True}})
    first = sampler.run(ONE, shots=100)
    first.save(path)
    early = shutil.copy(path, path.with_name("early.json"))
    first.result()
    with pytest.raises(ValueError, match="only once"):
        MitigatedJob.load(early, server.service()).result()
    first.save(path)
    assert summary(MitigatedJob.load(path, server.service()).result()) == summary(first.result())
    assert MitigatedJob.load(path, Server().service()).status() == "DONE"
    sampler.run(ONE, shots=100).save(path)
    assert MitigatedJob.load(path, server.service()).result()[0].metadata["mitigation"]["corrected"]


def test_private_jobs_that_share_probes_all_finish_from_their_files(server, tmp_path):
    sampler = mitigated(server, {"environment": {"private": True}}, calibration_shots=64)
    paths = [tmp_path / name for name in "ab"]
    for path in paths:
        sampler.run(ONE, shots=100).save(path)
    service = server.service()
    for path in paths:
        assert MitigatedJob.load(path, service).result()[0].calibration.qubits == (1,)
    assert [job.downloads for job in server.jobs] == [1, 1, 1]


def test_a_loaded_job_keeps_its_shots_if_its_probes_are_gone_or_were_refused(server, path):
    mitigated(server).run(ONE, shots=100).save(path)
    server.jobs.pop()
    loaded = MitigatedJob.load(path, server.service())
    with pytest.raises(MitigationError, match="not found"):
        loaded.result()
    assert loaded.raw_result()[0].data.c.num_shots == 100
    server.faults["program_run", 2] = RequestsApiError("no time left", 403)
    with pytest.warns(UserWarning, match="no time left"):
        mitigated(server).run(ONE, shots=100).save(path)
    with pytest.raises(MitigationError, match="no time left"):
        MitigatedJob.load(path, server.service()).result()


def test_twirled_shots_never_silently_get_an_untwirled_calibration(server, path):
    options = {"environment": {"private": True}, "twirling": {"enable_measure": True}}
    job = mitigated(server, options, calibration_shots=64).run(ONE, shots=4000)
    corrected, raw = job.result(), job.raw_result()
    job.save(path)
    untwirled = Calibration.from_matrices([[[0.98, 0.1], [0.02, 0.9]]], [1])
    for result in raw, MitigatedJob.load(path, server.service()).raw_result(), list(corrected):
        (pub,) = mitigate_result(result, ONE, untwirled)
        assert pub.calibration.error_rates[0] == pytest.approx([0.06, 0.06])
    with pytest.warns(UserWarning, match="Pass the whole result"):
        mitigate_result(list(raw), ONE, untwirled)


def test_the_probes_of_another_job_are_refused(server, path):
    mitigated(server, calibration_shots=16).run(ONE, shots=16).save(path)
    mitigated(server, calibration_shots=16).run([ones_on(4, width=5)], shots=16)
    path.write_text(path.read_text().replace("job-1", "job-3"))
    with pytest.raises(MitigationError, match="other probes"):
        MitigatedJob.load(path, server.service()).result()


def test_cancelling_a_loaded_job_spares_probes_that_unknown_jobs_may_need(server, path):
    server.queueing = True
    mitigated(server).run(ONE).save(path)
    MitigatedJob.load(path, server.service()).cancel()
    assert [job.status for job in server.jobs] == ["Cancelled", "Queued"]


def test_a_mitigator_that_a_file_cannot_hold_is_asked_for(server, path):
    mitigator = DEMitigator(callback=lambda *_: True)
    job = mitigated(server, mitigator=mitigator).run([turned(0.7)], shots=100)
    job.save(path)
    with pytest.raises(ValueError, match="as mitigator="):
        MitigatedJob.load(path, server.service())
    loaded = MitigatedJob.load(path, server.service(), mitigator=mitigator)
    assert summary(loaded.result()) == summary(job.result())
    with pytest.raises(TypeError, match="service must have"):
        MitigatedJob.load(path, None)


def test_a_failed_save_leaves_the_old_file(server, path, monkeypatch):
    path.write_text("yesterday's job")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space") as caught:
        mitigated(server).run(ONE).save(path)
    assert caught.value.job.job_id() == "job-0"
    assert [each.read_text() for each in path.parent.iterdir()] == ["yesterday's job"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda _: "", "empty"),
        (lambda _: "[1]", "not a job"),
        (lambda _: (SAMPLES / "calibration_v1.json").read_text(), "not a job"),
        (lambda text: text.replace('"version": 1', '"version": 3', 1), "newer.*Upgrade"),
        (lambda text: text.replace('"added_shots"', '"more"'), "'more' is unknown"),
        (lambda text: text.replace('"probes": [0]', '"probes": [5]'), "does not hold"),
        (lambda text: text.replace('"plugin": "de"', '"plugin": 1'), "method.plugin"),
    ],
)
def test_a_cut_foreign_or_newer_file_is_refused(path, edit, message):
    path.write_text(edit((SAMPLES / "job_v1.json").read_text()))
    with pytest.raises(ValueError, match=f"Cannot load the job .*job.json.*{message}"):
        MitigatedJob.load(path, service_of({}))


def job_or_refusal(content, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(content))
    try:
        return MitigatedJob.load(path, service_of({}))
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("name", ["job_v1.json", "job_v1_private.json"])
def test_version_1_samples_open(name):
    results = json.loads((SAMPLES / "job_v1_results.json").read_text(), cls=RuntimeDecoder)
    service = service_of({} if "private" in name else results)
    swept, dynamic = MitigatedJob.load(SAMPLES / name, service).result()
    assert swept.metadata["circuit_metadata"] == {"tag": 1}
    assert swept.metadata["mitigation"]["twins"]["used"]
    assert (swept.data.shape, swept.data.c.num_shots) == ((2,), 2000)
    for point, angle in enumerate([0.6, 0.8]):
        truth = np.cos(angle / 2) ** 2
        assert share(swept.raw, "00", point) < truth - 0.08
        assert share(swept, "00", point) == pytest.approx(truth, abs=0.04)
    assert dynamic.metadata["mitigation"]["feed_forward"]["used"]
    assert share(dynamic.raw, "11") < 0.85 < 0.96 < share(dynamic, "11")


def write_samples():
    """How the samples were made. Those of a released version must never be written again."""
    server, circuit = Server(gate_error=0.05), turned()
    circuit.metadata = {"tag": 1}
    private = {"environment": {"private": True}}
    sampler = mitigated(server, private, twins=8, feed_forward=True, calibration_shots=2000, seed=1)
    job = sampler.run([(circuit, [[0.6], [0.8]]), steered()], shots=2000)
    job.save(SAMPLES / "job_v1.json")
    job.result()
    job.save(SAMPLES / "job_v1_private.json")
    for each in server.jobs:
        each.private = False
    ids = [job.job_id(), *job.auxiliary_job_ids]
    results = {job_id: server.service().job(job_id).result() for job_id in ids}
    for result in results.values():
        result.metadata.clear()
    (SAMPLES / "job_v1_results.json").write_text(json.dumps(results, cls=RuntimeEncoder) + "\n")


@pytest.mark.parametrize("seed", [-1, 0.5, "x"])
def test_a_damaged_seed_is_blamed_on_the_file(tmp_path_factory, seed):
    content = json.loads((SAMPLES / "job_v1_private.json").read_text())
    content["method"]["settings"]["seed"] = seed
    assert job_or_refusal(content, tmp_path_factory).startswith("Cannot load the job")
