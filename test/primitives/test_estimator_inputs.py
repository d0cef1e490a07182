"""The Estimator's answers do not depend on units, a simulator's seed, or where shots are set."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qiskit_de_mitigation import Calibration, MitigatedEstimator

from .energies import HEISENBERG, assert_agrees, bases_of, line, state

PERFECT = Calibration.from_matrices([np.eye(2)] * 3)


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def tilted(dynamic=False):
    circuit = QuantumCircuit(2, int(dynamic))
    if dynamic:
        circuit.measure(1, 0)
        circuit.reset(1)
        circuit.h(1)
        circuit.reset(1)
    circuit.ry(np.pi / 4, 0)
    return circuit


def runtime(seed, mode=None):
    return RuntimeSampler(mode or AerSimulator(), {"simulator": {"seed_simulator": seed}})


class Counting(BaseSamplerV2):
    def __init__(self, inner):
        self.inner, self.jobs = inner, 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        return self.inner.run(pubs, shots=shots)


SEEDED = {
    "statevector": lambda seed: StatevectorSampler(seed=seed),
    "aer": lambda seed: AerSampler(seed=seed),
    "aer options": lambda seed: AerSampler(options={"backend_options": {"seed_simulator": seed}}),
    "basic": lambda s: BackendSamplerV2(backend=BasicSimulator(), options={"seed_simulator": s}),
    "backend": lambda seed: BackendSamplerV2(backend=AerSimulator(seed_simulator=seed)),
    "runtime": runtime,
    "wrapped": lambda seed: Counting(StatevectorSampler(seed=seed)),
}


@pytest.mark.parametrize("kind", SEEDED)
def test_the_scatter_over_seeds_is_the_standard_error(kind):
    # Unequal weights give the bases unequal shots, and so pubs of their own.
    pubs = [(tilted(), {"IX": 1, "IZ": weight}) for weight in (-1, -0.75)]
    scores = []
    for seed in range(25):
        estimator = MitigatedEstimator(SEEDED[kind](seed), calibration=PERFECT)
        results = estimator.run(pubs, precision=1 / 16).result()
        exact = np.sqrt(0.5) * np.array([0, 0.25])
        scores.append([(r.data.evs - e) / r.data.stds for r, e in zip(results, exact, strict=True)])
    assert np.sqrt(np.square(scores).mean(axis=0)) == pytest.approx([1, 1], abs=0.4)


def test_bases_share_no_draws_where_aer_simulates_each_shot():
    estimator = MitigatedEstimator(AerSampler(seed=1), calibration=PERFECT)
    job = estimator.run([(tilted(dynamic=True), {"IX": 1, "IZ": 1})])
    first, second = (
        each["bits"].array.ravel() for each in job.raw_result()[0].metadata["measurements"]
    )
    overlaps = np.correlate(first - first.mean(), second - second.mean(), "full")
    assert overlaps.max() < 0.1 * len(first) * first.var()


@pytest.mark.parametrize("kind", SEEDED)
def test_a_seed_still_fixes_the_result_and_the_sampler_keeps_it(kind):
    sampler, circuit = SEEDED[kind](5), tilted().measure_all(inplace=False)
    before = sampler.run([circuit]).result()[0].data.meas
    estimator, pub = MitigatedEstimator(sampler), (tilted(), {"IX": 1, "IZ": 0.5}, None, 0.05)
    assert estimator.run([pub]).result()[0].data.evs == estimator.run([pub]).result()[0].data.evs
    assert sampler.run([circuit]).result()[0].data.meas == before
    assert getattr(sampler, "jobs", 5) == 5


def test_a_seeded_batch_may_close_before_the_result_is_read():
    with Batch(AerSimulator()) as batch:
        job = MitigatedEstimator(runtime(1, batch)).run([(bell(), ["XX", "ZZ"])], precision=0.1)
    assert job.result()[0].data.evs == pytest.approx([1, 1])


@pytest.mark.parametrize("unit", [1e-30, 1e-8, 1e12])
@pytest.mark.parametrize("form", [dict, SparsePauliOp.from_list, SparseObservable.from_list])
def test_values_and_errors_scale_with_the_units(unit, form):
    terms = [("XXI", 2.0), ("IZZ", 0.9), ("III", -3.0)]
    one, scaled = (
        MitigatedEstimator(line())
        .run([(state(), form([(label, each * c) for label, c in terms]))], precision=0.1)
        .result()[0]
        for each in (1, unit)
    )
    for name, value in one.data.items():
        assert scaled.data[name] / unit == pytest.approx(value)


def test_a_scan_may_pass_through_zero_and_rounding_takes_no_basis():
    scan = [h * SparsePauliOp("XX") for h in (0, 0.5, 1)]
    nearly_real = {"XX": 1 + 1e-12j, Pauli("-YY"): 1, "XY": 1e-17, "II": 1e12}
    pubs = [(bell(), scan), (bell(), nearly_real), (bell(), SparseObservable.zero(2))]
    results = MitigatedEstimator(AerSampler()).run(pubs, precision=0.1).result()
    for result, expected in zip(results, ([0, 0.5, 1], 1e12 + 2, 0), strict=True):
        assert_agrees(result.data, expected)
    assert [set(bases_of(each)) for each in results] == [{"XX"}, {"XX", "YY"}, set()]


@pytest.mark.parametrize("inner", [line, AerSampler, StatevectorSampler, lambda: runtime(None)])
def test_shots_and_precision_can_be_set_as_on_qiskits_estimators(inner):
    estimator, shots = MitigatedEstimator(inner(), calibration=PERFECT), []
    for name, value in ("default_shots", 1000), ("default_precision", 0.1):
        setattr(estimator.options, name, value)
        shots.append(bases_of(estimator.run([(state(), "ZZZ")]).result()[0])["ZZZ"])
    estimator.options.update(default_shots=49)
    assert [*shots, estimator.options.default_shots] == [1000, 100, 49]
    with pytest.warns(UserWarning, match="twins=16"):
        estimator.options.resilience_level = 2


def test_other_options_reach_the_sampler():
    estimator = MitigatedEstimator(runtime(None))
    estimator.options.max_execution_time = 7
    estimator.options.update(twirling={"enable_measure": True})
    options = estimator.sampler.options
    assert (options.max_execution_time, options.twirling.enable_measure) == (7, True)
    assert estimator.cost([(state(), HEISENBERG)]).jobs == 2
