"""What cost() says is what run() spends, and probes follow the work."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_de_mitigation import Calibration, MitigatedSampler
from qiskit_de_mitigation.execution.providers._device import twirled_shots

from ..primitives.samplers import Queue, ones_on
from ..service import Server
from .circuits import mitigated, steered, turned


def twirling(number="auto", each="auto", **switches):
    counts = {"num_randomizations": number, "shots_per_randomization": each}
    return {"twirling": {"enable_measure": True, **counts, **switches}}


def spent(inner, start=0):
    return sum(pub.shots * pub.size for batch in inner.batches[start:] for pub in batch)


@pytest.mark.parametrize("shots", [1, 63, 1000, 4096, 20_001])
@pytest.mark.parametrize(("number", "each"), [(None, None), (7, None), (None, 9), (7, 9)])
def test_twirled_shots_are_runtimes(shots, number, each):
    expected = calculate_twirling_shots(shots, number or "auto", each or "auto")
    assert twirled_shots(shots, number, each) == np.prod(expected)


@pytest.mark.parametrize(
    ("options", "users_shots"),
    [
        (None, 1000),
        (twirling(), 1024),
        (twirling(100, 100), 10_000),
        (twirling(300), 1200),
        (twirling(each=5000), 5000),
        (twirling(20, 20, enable_gates=True, enable_measure=False), 400),
    ],
)
@pytest.mark.parametrize("twins", [0, 4])
def test_run_spends_what_cost_said_under_any_twirling(server, options, users_shots, twins):
    sampler = mitigated(server, options, twins=twins, noise_factors=[1])
    pubs = [(turned(), [[0.4], [0.9]])]
    before = sampler.options.model_dump()
    cost = sampler.cost(pubs, shots=1000)
    assert not server.jobs
    assert cost == sampler.cost(pubs, shots=1000)
    sampler.run(pubs, shots=1000)
    assert len(server.jobs) == cost.jobs == 2 + bool(twins)
    own, probes, *rest = (job.executions for job in server.jobs)
    assert max(own - 2 * users_shots, 0) + probes + sum(rest) == cost.extra_shots
    assert probes <= 1.03 * 32_768
    assert own + sum(rest) <= 1.05 * users_shots * (2 + bool(twins))
    assert sampler.options.model_dump() == before


def test_fixed_twirling_does_not_multiply_the_budget():
    server, circuit = Server("guadalupe"), QuantumCircuit(16, 12)
    circuit.compose(turned(0.4), range(5), range(2), inplace=True)
    circuit.measure(range(2, 12), range(2, 12))

    class Wrapper(BaseSamplerV2):
        def __init__(self, inner):
            self.inner = inner

        def run(self, pubs, *, shots=None):
            return self.inner.run(pubs, shots=shots)

    inner = Wrapper(SamplerV2(server.backend(), twirling(100, 100)))
    MitigatedSampler(inner, twins=16, noise_factors=[1]).run([circuit])
    assert [job.executions for job in server.jobs] == pytest.approx([1e4, 2e4, 1e4], rel=0.03)


def test_no_job_passes_ten_million_executions(server):
    pubs = [turned(0.4, layers) for layers in range(1, 15, 2)]
    mitigated(server, twirling(1000, 100), twins=4, twirl=False, twin_shots=2_000_000).run(pubs)
    own, probes, *twins = (job.executions for job in server.jobs)
    assert (own, probes, len(twins)) == (700_000, 32_768, 2)
    assert sum(twins) == pytest.approx(14e6, rel=0.01)


def test_the_report_agrees_with_the_cost_and_the_cache_counts(server):
    sampler = mitigated(server, twins=4, noise_factors=[1], feed_forward=True)
    pubs = [turned(0.7), steered()]
    with pytest.warns(UserWarning, match="cannot have twins"):
        cost, job = sampler.cost(pubs, shots=500), sampler.run(pubs, shots=500)
    again = sampler.cost(pubs, shots=500)
    assert (again.jobs, cost.jobs) == (1, 3)
    assert 0 < again.extra_shots < 200
    result = job.result()
    assert [pub.data.c.num_shots for pub in result] == [500, 500]
    extra = sum(job.executions for job in server.jobs) - 1000
    assert result[1].metadata["mitigation"]["extra_shots"] == cost.extra_shots == extra


def test_asking_for_the_cost_changes_no_later_draw():
    def submitted(ask):
        inner = Queue(held=True)
        sampler = MitigatedSampler(inner, twins=4, feed_forward=True, seed=3)
        if ask:
            sampler.cost([turned(0.7)] * 20)
        sampler.run([turned(0.7)])
        return [(p.shots, p.parameter_values.as_array().tolist()) for b in inner.batches for p in b]

    assert submitted(True) == submitted(False)


def test_qpu_seconds_follow_ibms_rule():
    pubs = [ones_on(0, width=5)]

    def seconds(server, options=None, pubs=pubs):
        given = Calibration.from_matrices([np.eye(2)])
        return mitigated(server, options, calibration=given).cost(pubs, shots=32_768).qpu_seconds

    assert seconds(Server()) == pytest.approx(2 + 32_768 * 0.35e-3)
    assert seconds(Server(default_rep_delay=4000)) == pytest.approx(135, rel=0.02)
    assert seconds(Server(), {"execution": {"rep_delay": 4e-4}}) == pytest.approx(2 + 32_768 * 5e-4)
    waiting = QuantumCircuit(5, 1)
    waiting.delay(Parameter("t"), 0, "us")
    waiting.measure(0, 0)
    found = seconds(Server(), pubs=[(waiting, [[1000], [3000]])])
    assert found == pytest.approx(2 + 2 * 32_768 * 2.25e-3, rel=0.01)
    assert MitigatedSampler(StatevectorSampler()).cost(pubs).qpu_seconds is None
    on_fez = MitigatedSampler(SamplerV2(FakeFez())).cost(pubs, shots=4096)
    assert on_fez.qpu_seconds == pytest.approx(4 + (4096 + 8192) * 0.35e-3)


@pytest.mark.parametrize(("shots", "budget"), [(10, 8192), (6000, 12_000), (10**5, 32_768)])
@pytest.mark.parametrize("width", [1, 3, 9, 40])
def test_default_probes_take_twice_the_users_shots_within_bounds(shots, budget, width):
    cost = MitigatedSampler(Queue()).cost([ones_on(*range(width), width=width)], shots=shots)
    assert cost.extra_shots == pytest.approx(budget, abs=32)
    assert 8192 <= cost.extra_shots <= 32_768


def test_a_loop_tops_its_probes_up_and_pools_them():
    inner = Queue()
    sampler, totals = MitigatedSampler(inner), []
    for _ in range(12):
        cost = sampler.cost([ones_on(1)], shots=3000)
        job = sampler.run([ones_on(1)], shots=3000)
        (result,) = job.result()
        assert result.metadata["mitigation"]["extra_shots"] == cost.extra_shots
        totals.append(result.calibration.shots[0].sum())
    assert totals == [8192] * 2 + [18_000] * 4 + [32_768] * 6
    assert spent(inner) == 36_000 + 32_768
    fetched = [each.result() for each in inner.jobs if each.job_id() in job.auxiliary_job_ids]
    assert Calibration.from_result(fetched).shots[0].sum() == 32_768


def test_calibration_shots_is_for_each_probe_and_is_never_topped_up():
    inner = Queue(held=True)
    sampler = MitigatedSampler(inner, calibration_shots=100)
    for _ in range(3):
        sampler.run([ones_on(0, 1)], shots=50_000)
    assert spent(inner) == 150_000 + 4 * 100


def test_a_failed_top_up_leaves_the_first_probes_and_is_made_again():
    inner = Queue(failing=[3])
    sampler = MitigatedSampler(inner)
    sampler.run([ones_on(1)], shots=100).result()
    with pytest.warns(UserWarning, match="probes' job failed"):
        (result,) = sampler.run([ones_on(1)], shots=9000).result()
    assert result.calibration.shots[0].sum() == 8192
    assert sampler.run([ones_on(1)], shots=900).result()[0].calibration.shots[0].sum() == 20_000


def test_a_dry_run_costs_no_time_on_the_device(server):
    cost = mitigated(server, twins=4).cost([turned(0.7)], dry_run=True)
    assert (cost.extra_shots, cost.jobs, cost.qpu_seconds) == (0, 1, 0)
