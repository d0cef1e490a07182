import json
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import Calibration, MitigatedSampler, MitigationError, mitigate_result

from .samplers import Queue, noisy_sampler, ones_on

SAMPLES = Path(__file__).parents[1] / "samples"


def through_json(result):
    return json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)


def test_run_submits_everything_and_waits_for_nothing():
    inner = Queue(held=True)
    sampler = MitigatedSampler(inner)
    job, second = sampler.run([ones_on(1)]), sampler.run([ones_on(1)])
    assert job.job_id() == inner.jobs[0].job_id()
    assert job.auxiliary_job_ids == second.auxiliary_job_ids == [inner.jobs[1].job_id()]
    assert (job.status(), job.done(), job.in_final_state()) == (JobStatus.QUEUED, False, False)
    with pytest.raises(JobTimeoutError):
        job.result(timeout=0.01)
    with pytest.raises(JobTimeoutError):
        job.wait_for_final_state(timeout=0.01)
    inner.released.set()
    job.wait_for_final_state()
    assert (job.done(), job.errored()) == (True, False)
    assert job.result(timeout=5) is job.result()


def test_a_job_is_not_done_until_its_calibration_is():
    inner = Queue(held=True)
    job = MitigatedSampler(inner).run([ones_on(1)])
    inner.jobs[0].status = lambda: JobStatus.DONE
    assert (job.status(), job.running(), job.done()) == (JobStatus.RUNNING, True, False)


def test_cancelling_spares_probes_that_another_job_needs():
    inner = Queue(held=True)
    sampler = MitigatedSampler(inner)
    first, second = sampler.run([ones_on(1)]), sampler.run([ones_on(1)])
    first.cancel()
    assert first.cancelled()
    assert [job.cancelled() for job in inner.jobs] == [True, False, False]
    second.cancel()
    assert all(job.cancelled() for job in inner.jobs)
    third = sampler.run([ones_on(1)])
    inner.released.set()
    assert third.result()[0].metadata["mitigation"]["corrected"]


def test_a_failed_calibration_loses_no_shot_and_is_not_cached(calibration):
    sampler = MitigatedSampler(Queue(failing=[1]))
    job = sampler.run([ones_on(1)], shots=4000)
    with pytest.raises(MitigationError, match=r"Calibration failed.*went away.*raw_result"):
        job.result()
    assert (job.status(), job.errored()) == (JobStatus.ERROR, True)
    later = mitigate_result(job.raw_result(), [ones_on(1)], calibration)
    assert later[0].raw.data.c.get_counts()["1"] < 3400 < 3850 < later[0].data.c.get_counts()["1"]
    assert sampler.run([ones_on(1)]).result()[0].metadata["mitigation"]["corrected"]


def test_probes_that_are_refused_do_not_lose_the_users_job():
    class OneJobOnly(Queue):
        def run(self, pubs, **options):
            if self.jobs:
                raise RuntimeError("quota reached")
            return super().run(pubs, **options)

    job = MitigatedSampler(OneJobOnly()).run([ones_on(1)], shots=50)
    with pytest.raises(MitigationError, match="quota reached"):
        job.result()
    assert job.raw_result()[0].data.c.num_shots == 50


def test_probes_that_cannot_be_built_are_an_error_before_any_shot():
    inner = Queue(BackendSamplerV2(backend=GenericBackendV2(3, ["rz", "cx"], seed=1)))
    circuit = QuantumCircuit(3)
    circuit.measure_all()
    with pytest.raises(ValueError, match=r"must flip a qubit.*calibration="):
        MitigatedSampler(inner).run([circuit], shots=50)
    assert not inner.jobs


def test_a_failed_correction_loses_no_shot():
    class Broken:
        def fit(self, calibration, *, examples=(), shots=None):
            return None

    job = MitigatedSampler(noisy_sampler(), mitigator=Broken()).run([ones_on(1)], shots=50)
    with pytest.raises(MitigationError, match=r"Correction failed.*must return a Correction"):
        job.result()
    assert job.raw_result()[0].data.c.num_shots == 50


def test_the_users_own_failure_is_raised_as_it_is():
    with pytest.raises(RuntimeError, match="went away"):
        MitigatedSampler(Queue(failing=[0])).run([ones_on(1)]).result()


@pytest.mark.parametrize(
    "build",
    [noisy_sampler, lambda: SamplerV2(FakeManilaV2(), {"simulator": {"seed_simulator": 1}})],
)
def test_jobs_fetched_in_another_process_give_the_same_result(build):
    inner = Queue(build())
    pubs = [ones_on(2, 0), ones_on(1)]
    expected = MitigatedSampler(inner, seed=5).run(pubs, shots=500).result()
    own, probes = (job.result() for job in inner.jobs)
    for result in (own, probes):
        result.metadata.pop("executor", None)
    calibration = Calibration.from_result(through_json(probes))
    found = mitigate_result(through_json(own), pubs, calibration, seed=5)
    assert [pub.data.c for pub in found] == [pub.data.c for pub in expected]
    with pytest.raises(ValueError, match="no calibration probes"):
        Calibration.from_result(own)
    with pytest.raises(ValueError, match="Only 3 of 8 probes"):
        Calibration.from_result(list(probes)[:3])


def test_nothing_is_corrected_twice_even_after_runtimes_encoder(calibration):
    pubs = [ones_on(2, 1)]
    pubs[0].h(1)
    pubs[0].measure(1, 1)
    once = MitigatedSampler(noisy_sampler(), calibration=calibration).run(pubs).result()
    nested = MitigatedSampler(MitigatedSampler(noisy_sampler()), calibration=calibration)
    for again in (
        mitigate_result(once, pubs, calibration),
        mitigate_result(through_json(once), pubs),
        nested.run(pubs).result(),
    ):
        assert again[0].data.c == once[0].data.c
        assert again[0].raw.data.c == once[0].raw.data.c
        assert again[0].calibration == once[0].calibration


def test_pubs_that_do_not_match_the_result_are_refused(calibration):
    raw = noisy_sampler().run([ones_on(1)]).result()
    with pytest.raises(ValueError, match="holds 1 pubs, but pubs has 2"):
        mitigate_result(raw, [ones_on(1)] * 2, calibration)
    with pytest.raises(ValueError, match="'c' has 2 bits, but the result has 1"):
        mitigate_result(raw, [ones_on(1, 2)], calibration)
    with pytest.raises(ValueError, match="carries no calibration"):
        mitigate_result(raw, [ones_on(1)])


def test_version_1_samples_of_stored_jobs_open():
    def stored(name):
        return json.loads((SAMPLES / name).read_text(), cls=RuntimeDecoder)

    calibration = Calibration.from_result(stored("probes_v1.json"))
    assert calibration.qubits == (1,)
    assert calibration.error_rates[0] == pytest.approx([0.1, 0.2], abs=0.08)
    (result,) = mitigate_result(stored("result_v1.json"), [ones_on(1)])
    assert (result.calibration.matrices[0] == calibration.matrices[0]).all()
    assert result.raw.data.c.get_counts()["1"] < 175 < result.data.c.get_counts()["1"]
