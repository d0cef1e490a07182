"""What a sampler allows is kept to, and nothing is spent that cannot be used."""

import warnings

import pytest
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler

from ..primitives.samplers import ones_on
from .circuits import mitigated, turned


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
