"""An Estimator's job on IBM's service: its cost, its file, and what failed probes leave."""

import base64
import json
import zlib
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder, SamplerV2

from qiskit_de_mitigation import MitigatedEstimator, MitigatedJob, MitigationError

from ..primitives.energies import exact
from ..service import Server
from .circuits import turned
from .test_job_file import SAMPLES, job_or_refusal, service_of

ENERGY = {"IIIZZ": 3, "IIIIZ": 1, "IIIXX": -1, "IIIII": 0.5}
ANGLES = np.array([0.6, 0.8])


def circuit():
    unmeasured = turned().remove_final_measurements(inplace=False)
    unmeasured.metadata = {"tag": 1}
    return unmeasured


def pubs():
    swept = circuit(), [[ENERGY], ["III11"]], ANGLES[:, None]
    return [swept, (circuit(), {"IIIII": 2}, [0.1])]


def truth():
    return exact(*pubs()[0])


def estimator(server, options=None, **arguments):
    return MitigatedEstimator(SamplerV2(server.backend(), options), **arguments)


def summary(result):
    return [
        [
            {name: array.tolist() for name, array in pub.data.items()},
            {**pub.metadata["mitigation"], "calibration_age": None},
            pub.metadata["target_precision"],
        ]
        for pub in result
    ]


@pytest.mark.parametrize("options", [None, {"twirling": {"enable_measure": True}}])
def test_unequal_shots_and_precisions_share_one_job_at_the_stated_cost(server, options):
    mitigated = estimator(server, options)
    given = [*pubs(), (turned(0.6).remove_final_measurements(False), "IIIZZ", None, 1 / 64)]
    cost = mitigated.cost(given, precision=1 / 32)
    assert not server.jobs
    result = mitigated.run(given, precision=1 / 32).result()
    reports = [pub.metadata["mitigation"] for pub in result]
    own = sum(each["shots"] * each["points"] for report in reports for each in report["bases"])
    assert own == 2 * 2 * 1024 + 4096
    assert (
        cost.extra_shots
        == reports[0]["extra_shots"]
        == sum(j.executions for j in server.jobs) - own
    )
    assert cost.jobs == len(server.jobs) == 2
    assert cost.qpu_seconds > 4
    assert (np.abs(result[0].data.evs - truth()) < 4 * result[0].data.stds).all()
    assert (result[0].data.raw_evs[0] < truth()[0] - 0.15).all()
    decoded = json.loads(json.dumps(list(result), cls=RuntimeEncoder), cls=RuntimeDecoder)
    assert summary(decoded) == summary(result)


def test_an_untranspiled_circuit_is_refused_by_the_users_own_number(server):
    bell = QuantumCircuit(2)
    bell.h(0)
    with pytest.raises(ValueError, match=r"Pub 2 does not fit ibm_manila.*'h'"):
        estimator(server).run([*pubs(), (bell, "XX")])
    assert not server.jobs


def test_a_job_saved_while_it_queues_gives_the_live_result(tmp_path):
    server, path = Server(gate_error=0.05), tmp_path / "job.json"
    server.queueing = True
    job = estimator(server, twins=4, seed=3).run(pubs(), precision=0.05)
    job.save(path)
    server.finish_all()
    MitigatedJob.load(path, server.service()).save(path)
    loaded = MitigatedJob.load(path, server.service())
    assert summary(loaded.result()) == summary(job.result())
    assert loaded.result()[0].metadata["circuit_metadata"] == {"tag": 1}


def test_a_job_of_constants_loads_without_the_service(server, tmp_path):
    job = estimator(server).run(pubs()[1:])
    job.save(tmp_path / "job.json")
    loaded = MitigatedJob.load(tmp_path / "job.json", service_of({}))
    assert (loaded.job_id(), loaded.status()) == (job.job_id(), job.status())
    assert summary(loaded.result()) == summary(job.result())
    assert not server.jobs


def test_failed_probes_give_an_error_and_leave_the_raw_values_and_shots(server):
    server.queueing = True
    job = estimator(server).run(pubs(), precision=1 / 32)
    server.jobs[1].status = "Failed"
    server.finish_all()
    with pytest.raises(MitigationError, match=r"get them with job.raw_result\(\)\."):
        job.result()
    raw = job.raw_result()[0]
    measured = {each["basis"]: each for each in raw.metadata["measurements"]}
    assert measured["ZZ"]["points"].tolist() == [0, 1]
    assert raw.data.evs[1] == pytest.approx(measured["ZZ"]["bits"].expectation_values("11"))


def test_the_version_1_sample_opens():
    swept, constant = MitigatedJob.load(SAMPLES / "estimator_job_v1.json", service_of({})).result()
    assert swept.metadata["mitigation"]["twins"]["used"]
    # The errors of version 0.2.0, which did not yet allow for the twins' bias.
    released = np.array([[0.092, 0.091], [0.008, 0.0096]])
    assert (np.abs(swept.data.evs - truth()) < 3 * released).all()
    assert (swept.data.raw_evs[0] < truth()[0] - 0.5).all()
    correction = np.abs(swept.data.evs - swept.data.readout_evs)
    assert (released < swept.data.stds).all()
    assert (swept.data.stds < np.hypot(released, correction)).all()
    assert constant.data.evs == 2


@pytest.mark.parametrize(
    ("route", "value"),
    [
        (("register",), "other"),
        (("shots",), 0),
        (("places",), "<i8:1:" + base64.b64encode(zlib.compress(np.int64(99).tobytes())).decode()),
        (("blocks",), []),
        (("blocks", 0, "bases", 0, "pub"), 10**6),
        (("blocks", 0, "bases", 0, "terms"), ["Z"]),
        (("blocks", 0, "bases", 0, "terms"), []),
    ],
    ids=str,
)
def test_an_estimate_that_does_not_fit_its_pubs_is_refused(tmp_path_factory, route, value):
    content = json.loads((SAMPLES / "estimator_job_v1.json").read_text())
    first = content["plan"]["estimates"][0]
    reduce(getitem, route[:-1], first)[route[-1]] = value
    assert job_or_refusal(content, tmp_path_factory).startswith("Cannot load the job")


def write_sample():
    """How the sample was made. That of a released version must never be written again."""
    private = {"environment": {"private": True}}
    mitigated = estimator(Server(gate_error=0.05), private, twins=8, seed=1)
    job = mitigated.run(pubs(), precision=0.02)
    job.result()
    job.save(SAMPLES / "estimator_job_v1.json")
