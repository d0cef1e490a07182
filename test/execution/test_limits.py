"""What a sampler allows is kept to, and nothing is spent that cannot be used."""

import re
import warnings

import numpy as np
import pytest
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_de_mitigation import Calibration, MitigatedEstimator, MitigatedSampler

from ..primitives.samplers import Queue, ones_on
from .circuits import mitigated, steered, turned


class Remote(BackendV2):
    """A line of five qubits from a provider that nobody has heard of."""

    max_circuits = None
    target = GenericBackendV2(5, coupling_map=[[q, q + 1] for q in range(4)], seed=1).target

    def __init__(self):
        super().__init__(name="remote")
        self.jobs, self.refuses = [], False

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **_):
        if self.refuses:
            self.refuses = False
            raise RuntimeError("no credit left")
        self.jobs.append(circuits)
        return AerSimulator().run(circuits, shots=shots, memory=True, seed_simulator=len(self.jobs))


class Stranger(BaseSamplerV2):
    """It wants equal shots, and has its default in its signature."""

    def __init__(self):
        self._backend = Remote()

    def run(self, pubs, *, shots=200):
        pubs = [SamplerPub.coerce(pub, shots + 0) for pub in pubs]
        assert len({pub.shots for pub in pubs}) == 1
        return BackendSamplerV2(backend=self._backend).run(pubs)


def test_a_stranger_keeps_its_default_shots_and_gets_equal_ones():
    (result,) = MitigatedSampler(Stranger()).run([ones_on(1)]).result()
    assert result.data.c.get_counts() == {"1": 200}
    circuit = turned(0.7).remove_final_measurements(inplace=False)
    pub = circuit, SparsePauliOp(["IIIZZ", "IIIIX"], [1, 0.2])
    (result,) = MitigatedEstimator(Stranger()).run([pub], precision=0.05).result()
    assert result.data.evs == pytest.approx(1, abs=0.05)


def test_a_stranger_that_would_have_to_route_is_refused():
    circuit, inner = ones_on(0, 4, width=5), Stranger()
    circuit.cx(0, 4)
    with pytest.raises(ValueError, match=r"wrong calibration\. Transpile it"):
        MitigatedSampler(inner).run([circuit])
    assert not inner._backend.jobs


def test_twins_on_an_unknown_provider_warn_that_it_may_optimise_them():
    inner = BackendSamplerV2(backend=Remote())
    with pytest.warns(UserWarning, match="not known whether remote optimises.*verbatim"):
        MitigatedSampler(inner, twins=2).run([turned(0.7)], shots=64)
    with warnings.catch_warnings(action="error", category=UserWarning):
        MitigatedSampler(inner).run([turned(0.7)], shots=64)


def test_a_job_that_is_refused_in_its_thread_pays_for_nothing_else():
    backend = Remote()
    backend.refuses = True
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend))
    job = sampler.run([ones_on(1)])
    with pytest.raises(RuntimeError, match="no credit left"):
        job.result()
    assert (backend.jobs, job.auxiliary_job_ids, job.errored()) == ([], [], True)
    assert sampler.run([ones_on(1)]).result()[0].metadata["mitigation"]["corrected"]


def test_probes_start_from_zero_when_the_users_circuits_do_not(server):
    sampler = mitigated(server, {"execution": {"init_qubits": False}})
    sampler.run([ones_on(1, width=5)])
    assert [job.decoded()[0].options.init_qubits for job in server.jobs] == [False, True]
    assert sampler.options.execution.init_qubits is False


def sent(inner):
    return [pub for batch in inner.batches for pub in batch]


@pytest.mark.parametrize("bound", [24, 64, 150])
@pytest.mark.parametrize(
    ("options", "circuit"),
    [
        ({"twins": 8}, turned(0.7)),
        ({"noise_factors": (1, 3)}, turned(0.7)),
        ({"feed_forward": True}, steered()),
    ],
    ids=["twins", "factors", "flips"],
)
def test_max_circuits_bounds_all_that_is_sent_and_is_well_used(options, circuit, bound):
    inner = Queue(held=True)
    sampler = MitigatedSampler(inner, max_circuits=bound, **options)
    cost = sampler.cost([circuit], shots=4096)
    sampler.run([circuit], shots=4096)
    assert sum(pub.size for pub in sent(inner)) == cost.circuits
    assert min(bound, 64) / 2 < cost.circuits <= bound


def test_a_small_budget_keeps_two_noise_factors_where_it_can():
    def factors(bound):
        job = MitigatedSampler(Queue(held=True), twins=8, max_circuits=bound).run([turned(0.7)])
        return len({rows.noise_factor for rows in job._submitted.plan.pubs[0].parts})

    assert [factors(bound) for bound in (None, 64, 32)] == [3, 2, 1]


@pytest.mark.parametrize("options", [{}, {"twins": 8}, {"twins": 8, "noise_factors": (1, 2, 3)}])
def test_a_budget_that_is_too_small_says_what_would_fit(options):
    inner, pubs = Queue(held=True), [turned(0.7)]
    with pytest.raises(ValueError, match="max_circuits is 3") as caught:
        MitigatedSampler(inner, max_circuits=3, **options).run(pubs)
    assert not inner.jobs
    needed = int(re.search(r"max_circuits=(\d+)", str(caught.value))[1])
    assert MitigatedSampler(inner, max_circuits=needed, **options).cost(pubs).circuits == needed
    with pytest.raises(ValueError, match=f"at least {needed}"):
        MitigatedSampler(inner, max_circuits=needed - 1, **options).cost(pubs)


@pytest.mark.filterwarnings("ignore:It is not known whether")
def test_where_rows_are_billed_the_default_is_a_few_dozen_or_a_warning():
    pub = (
        turned(0.7).remove_final_measurements(inplace=False),
        SparsePauliOp(["IIIZZ", "IIIXX"], [9, 1]),
    )
    assert MitigatedSampler(Stranger(), twins=16).cost([turned(0.7)], shots=4096).circuits <= 48
    assert MitigatedEstimator(Stranger(), twins=8).cost([pub]).circuits <= 49
    with pytest.warns(UserWarning, match="takes 72 circuits, each of which the provider may bill"):
        MitigatedSampler(Stranger(), twins=64).run([turned(0.7)], shots=128)


def conditions(count):
    circuit = QuantumCircuit(5, count)
    for bit in range(count):
        circuit.sx(0)
        circuit.measure(0, bit)
        with circuit.if_test((bit, 1)):
            circuit.x(1)
    return circuit


def broadcasts(job):
    """One for each bit in each condition of each row."""
    total = 0
    for item in job.decoded()[1].items:
        read = [each.operation.condition for each in item.circuit.get_instructions("if_else")]
        bits = sum(1 if isinstance(each, tuple) else len({*expr.iter_vars(each)}) for each in read)
        total += bits * int(np.prod(item.shape))
    return total


@pytest.mark.filterwarnings("ignore:.*cannot have twins")
@pytest.mark.parametrize(
    ("options", "pubs"),
    [
        ({"feed_forward": True}, [conditions(20)]),
        ({"twins": 4, "noise_factors": [1]}, [conditions(30), turned(0.7)]),
    ],
    ids=["flips", "beside twirls"],
)
def test_rows_keep_within_ibms_broadcasts(server, options, pubs):
    mitigated(server, **options).run(pubs, shots=8192)
    assert 600 < broadcasts(server.jobs[0]) <= 2400


def test_broadcasts_that_no_fewer_rows_would_mend_are_a_warning(server):
    circuit = conditions(30)
    circuit.rz(Parameter("angle"), 1)
    pubs = [(circuit, np.zeros((30, 1))), turned(0.7)]
    with pytest.warns(UserWarning, match="broadcasts of measured bits, where about 2,400"):
        mitigated(server, noise_factors=[1, 3]).run(pubs, shots=256)


def test_values_are_counted_as_they_are_sent(server, monkeypatch):
    """The light basis has few shots in each row, and equal shots repeat the heavy one's rows."""
    monkeypatch.setattr("qiskit_de_mitigation.execution.planning._budget._MOST_VALUES", 20_000)
    circuit = turned(0.7, 9).remove_final_measurements(inplace=False)
    pub = circuit, SparsePauliOp(["IIIZZ", "IIIIX"], [1, 0.1])
    MitigatedEstimator(SamplerV2(server.backend()), twins=4).run([pub])
    programs = [job.decoded()[1] for job in server.jobs]
    assert sum(item.circuit_arguments.size for each in programs for item in each.items) <= 20_000
    assert programs[0].shots > 32


def test_the_cap_on_values_costs_the_noise_factors_and_then_warns_or_refuses(monkeypatch, server):
    def values(cap, pub=None, **options):
        monkeypatch.setattr("qiskit_de_mitigation.execution.planning._budget._MOST_VALUES", cap)
        inner = Queue(held=True)
        job = MitigatedSampler(inner, twins=16, **options).run([pub or turned(0.7, 9)], shots=4096)
        total = sum(each.parameter_values.as_array().size for each in sent(inner))
        return total, job._submitted.plan.pubs[0]

    # Of the 256 usual rows, the circuit keeps 4 and each twin one.
    least = values(10**9, noise_factors=[1])[0] // 256 * (4 + 16)
    for cap in least, 3 * least:
        total, plan = values(cap)
        assert cap / 2 < total <= cap
        assert "too few circuits or values" in plan.why_no_factors
    with pytest.warns(UserWarning, match=f"has {least:,} parameter values.*50% of each would fit"):
        values(least // 2)
    with pytest.warns(UserWarning, match="fewer twins or noise_factors"):
        values(3 * least, noise_factors=[1, 3])
    with pytest.warns(UserWarning, match="among several calls"):
        values(least, (turned(None, 9), np.full((20, 1), 0.7)))
    device = MitigatedSampler(SamplerV2(server.backend()), twins=16)
    monkeypatch.setattr("qiskit_de_mitigation.execution.planning._budget._MOST_VALUES", least // 50)
    with pytest.raises(ValueError, match="of each would fit"):
        device.cost([turned(0.7, 9)], shots=4096)


def test_an_estimator_with_twins_on_156_qubits_keeps_within_four_million_values():
    backend = FakeFez()
    graph = backend.coupling_map.graph.to_undirected(multigraph=False)
    colours = rustworkx.graph_bipartite_edge_color(graph)
    edges = [graph.get_edge_endpoints_by_index(index) for index in sorted(colours, key=colours.get)]
    circuit = QuantumCircuit(156)
    for start in range(0, 1690, len(edges)):
        circuit.sx(range(156))
        circuit.rz(0.7, range(156))
        circuit.sx(range(156))
        circuit.cz(*zip(*edges[: 1690 - start], strict=True))
    terms = [("ZZ", edge, 1) for edge in edges] + [("X", [qubit], 0.1) for qubit in range(156)]
    pub = circuit, SparsePauliOp.from_sparse_list(terms, 156)
    estimator = MitigatedEstimator(SamplerV2(backend), twins=16, noise_factors=(1,))
    draft, _ = estimator._plan([pub], None, {})
    pubs = [each for batch in draft.batches for each in batch.pubs]
    assert 2_000_000 < sum(each.parameter_values.as_array().size for each in pubs) <= 4_000_000
    assert all(draft.twins)
    assert min(each.shots for each in draft.own.pubs) > 16


def test_twins_are_split_into_jobs_that_keep_within_the_input_size(server, monkeypatch):
    monkeypatch.setattr("qiskit_de_mitigation.execution.providers._known._MOST_BYTES", 60_000)
    job = mitigated(server, twins=16).run([turned(0.7, 9)], shots=2048)
    assert len(job.auxiliary_job_ids) > 2
    assert max(len(each.request) for each in server.jobs) < 60_000


def test_each_part_of_a_large_job_has_its_overhead(server):
    sampler = mitigated(server, calibration=Calibration.from_matrices([np.eye(2)] * 2))
    part = server.backend().configuration().max_experiments
    costs = [sampler.cost([(turned(), [[0.1]] * n)], shots=1) for n in (part, 2 * part + 1)]
    assert [(cost.jobs, round(cost.qpu_seconds)) for cost in costs] == [(1, 2), (1, 6)]


@pytest.mark.parametrize("options", [{"twins": 4}, {"feed_forward": True, "noise_factors": [1, 3]}])
def test_a_dry_run_sends_the_job_that_a_real_run_then_sends(options):
    inner = Queue()
    sampler, pubs = MitigatedSampler(inner, **options), [turned(0.7), steered()]
    (_, result) = sampler.run(pubs, shots=128, dry_run=True).result()
    assert (result.data.c.num_shots, result.metadata["mitigation"]["corrected"]) == (128, False)
    assert len(inner.jobs) == 1
    sampler.run(pubs, shots=128)
    dry, real = (
        [(p.circuit.count_ops(), p.shots, p.parameter_values.as_array().tolist()) for p in batch]
        for batch in inner.batches[:2]
    )
    assert dry == real
    assert len(dry) > len(pubs)


@pytest.mark.parametrize(
    "options", [{"twins": 10**6}, {"twins": 8, "twin_shots": 10**15}, {"calibration_shots": 10**12}]
)
@pytest.mark.parametrize("primitive", [MitigatedSampler, MitigatedEstimator])
def test_absurd_options_are_refused_before_any_work(primitive, options):
    with pytest.raises(ValueError, match=f"{list(options)[-1]} must be at most"):
        primitive(Queue(), **options)


def test_absurd_shots_are_refused_before_any_work():
    with pytest.raises(ValueError, match="must be at most 1,000,000,000"):
        MitigatedSampler(Queue(), twins=8).run([turned(0.7)], shots=10**15)
