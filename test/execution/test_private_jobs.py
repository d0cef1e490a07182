"""Results that can be read only once, or only in one process, are never lost."""

import json

import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import MitigatedJob, MitigatedSampler, MitigationError
from qiskit_de_mitigation.execution import _home_file
from qiskit_de_mitigation.execution._memo import Memo

from ..primitives.samplers import Queue, noisy_sampler, ones_on
from .circuits import mitigated
from .test_job_file import ONE, summary

PRIVATE = {"environment": {"private": True}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "job.json"


@pytest.mark.parametrize("order", ["ab", "ba"])
@pytest.mark.parametrize("one_folder", [True, False])
def test_private_jobs_that_share_probes_finish_after_one_has_read_them(
    server, tmp_path, monkeypatch, order, one_folder
):
    sampler = mitigated(server, PRIVATE, calibration_shots=64)
    first, second = sampler.run(ONE, shots=100), sampler.run(ONE, shots=100)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "notes.json").write_text("[]")
    paths = {"a": tmp_path / "a.json", "b": tmp_path / ("elsewhere" * (not one_folder)) / "b.json"}
    second.save(paths["b"])
    first.result()
    first.save(paths["a"])
    monkeypatch.setattr(_home_file, "_read", Memo())
    if not one_folder:
        with pytest.raises(MitigationError, match=r"Load the file.*left with the provider"):
            MitigatedJob.load(paths["b"], server.service()).result()
    jobs = (MitigatedJob.load(paths[name], server.service()) for name in order)
    for job in jobs if one_folder else list(jobs):
        assert job.result()[0].metadata["mitigation"]["corrected"]
    monkeypatch.setattr(_home_file, "_read", Memo())
    paths["a"].unlink()
    assert MitigatedJob.load(paths["b"], None).result()[0].metadata["mitigation"]["corrected"]


def test_raw_shots_are_written_back_too(server, path):
    mitigated(server, PRIVATE).run(ONE, shots=100).save(path)
    first, second = (MitigatedJob.load(path, server.service()).raw_result() for _ in range(2))
    assert first[0].data.c == second[0].data.c


def test_a_file_that_cannot_be_written_back_says_to_save_now(server, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    mitigated(server, PRIVATE, calibration_shots=64).run(ONE, shots=100).save(path)
    job = MitigatedJob.load(path, server.service())
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.warns(UserWarning, match="Save it now"):
            result = job.result()
    job.save(path)
    assert summary(MitigatedJob.load(path, None).result()) == summary(result)


def test_a_job_that_was_saved_while_it_queued_writes_back_too(server, path):
    job = mitigated(server, PRIVATE, calibration_shots=64).run(ONE, shots=100)
    job.save(path)
    result = job.result()
    assert summary(MitigatedJob.load(path, None).result()) == summary(result)


def test_after_a_save_elsewhere_later_downloads_go_there(server, path):
    sampler = mitigated(server, PRIVATE, calibration_shots=64)
    sampler.run(ONE, shots=100).save(path)
    job = MitigatedJob.load(path, server.service())
    path.write_text("something else")
    with pytest.warns(UserWarning, match="Save it now"):
        job.raw_result()
    job.save(elsewhere := path.with_name("elsewhere.json"))
    result = job.result()
    assert summary(MitigatedJob.load(elsewhere, None).result()) == summary(result)


def test_writing_back_spares_another_job_that_has_taken_the_file(server, path):
    sampler = mitigated(server, PRIVATE, calibration_shots=64)
    sampler.run(ONE, shots=100).save(path)
    job = MitigatedJob.load(path, server.service())
    sampler.run(ONE, shots=100).save(path)
    before = path.read_text()
    with pytest.warns(UserWarning, match="no longer holds this job.*Save it now"):
        job.result()
    assert path.read_text() == before


def test_the_file_of_a_job_that_is_not_private_is_left_alone(server, path):
    mitigated(server, calibration_shots=64).run(ONE, shots=100).save(path)
    before = path.read_text()
    MitigatedJob.load(path, server.service()).result()
    assert path.read_text() == before


def test_shots_that_only_this_process_has_are_never_called_safe(server):
    class Broken:
        def fit(self, *_, **__):
            raise RuntimeError("a bug")

    job = mitigated(server, PRIVATE, mitigator=Broken(), calibration_shots=64).run(ONE, shots=100)
    with pytest.raises(MitigationError, match=r"only in this process\. Call job\.save"):
        job.result()


@pytest.mark.parametrize(
    "inner",
    [
        noisy_sampler,
        lambda: SamplerV2(FakeManilaV2()),
        lambda: BackendSamplerV2(backend=FakeManilaV2()),
    ],
)
def test_the_file_of_a_local_job_holds_its_shots(path, inner):
    job = MitigatedSampler(inner(), calibration_shots=64).run([ones_on(1)], shots=100)
    job.save(path)
    assert summary(MitigatedJob.load(path, None).result()) == summary(job.result())


def test_a_strangers_result_is_saved_once_it_has_been_read(path):
    job = MitigatedSampler(Queue(), calibration_shots=64).run([ones_on(1)], shots=100)
    job.save(path)
    assert json.loads(path.read_text())["job"]["result"] is None
    result = job.result()
    job.save(path)
    assert summary(MitigatedJob.load(path, None).result()) == summary(result)
