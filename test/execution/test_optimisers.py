"""A provider that optimises circuits cannot shrink twins or cancel folds unnoticed."""

import warnings

import numpy as np
import pytest
from qiskit import transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Pauli, Statevector

from qiskit_de_mitigation import MitigatedEstimator, MitigatedJob, MitigatedSampler

from ..benchmarks.workloads import trotter
from ..primitives.samplers import Queue
from .optimisers import GATES, Bare, Optimiser

CIRCUIT = transpile(trotter(4, 4), basis_gates=GATES)
MEASURED = CIRCUIT.measure_all(inplace=False)
LABELS = ["IIZI", "IZII", "IZZI"]
EXACT = np.array([Statevector(CIRCUIT).expectation_value(Pauli(each)).real for each in LABELS])


def run(inner, **options):
    sampler = MitigatedSampler(inner, seed=1, max_circuits=64, **options)
    return sampler.run([MEASURED], shots=4096)


def assert_restored(result):
    """Readout correction alone leaves these values about 0.23 too low."""
    found = [result.mitigated().expectation_value(label) for label in LABELS]
    errors = np.array([each.value for each in found]) - EXACT
    assert abs(errors.mean()) < 0.08
    assert (np.abs(errors) < [2.5 * each.stderr for each in found]).all()


@pytest.mark.parametrize(
    ("wrap", "level"),
    [
        (lambda backend: BackendSamplerV2(backend=backend), 2),
        (lambda backend: Queue(BackendSamplerV2(backend=backend)), 2),
        (Bare, 3),
    ],
    ids=["backend", "wrapper", "bare"],
)
def test_twins_keep_the_gates_and_cancelled_folds_are_not_used(wrap, level):
    backend = Optimiser(optimization_level=level)
    with pytest.warns(UserWarning, match="seems to optimise.*verbatim"):
        (result,) = run(wrap(backend), twins=8).result()
    twins = [c for job in backend.ran for c in job if c.metadata.get("de_mitigation_twin")]
    assert {each.count_ops()["cx"] for each in twins} == {CIRCUIT.count_ops()["cx"]}
    report = result.metadata["mitigation"]
    assert (report["twins"]["used"], report["noise_factors"]["used"]) == (True, False)
    assert "does not grow" in report["noise_factors"]["reason"]
    assert_restored(result)


def test_a_stranger_that_runs_circuits_as_they_are_keeps_its_factors_and_gets_no_warning():
    with warnings.catch_warnings(action="error", category=UserWarning):
        (result,) = run(Bare(Optimiser()), twins=8).result()
    report = result.metadata["mitigation"]
    assert report["noise_factors"]["used"]
    assert report["noise_factors"]["noise_that_stays"] == []
    assert "caveat" not in report["twins"]
    assert_restored(result)


@pytest.mark.parametrize(
    ("options", "settings"),
    [({"twins": 8}, {"approximation_degree": 0.9}), ({"noise_factors": (1, 3)}, {})],
    ids=["twins shrunk by approximation", "factors alone"],
)
def test_noise_that_is_hidden_is_a_warning_with_the_remedy(options, settings, tmp_path):
    job = run(Bare(Optimiser(optimization_level=2, **settings)), **options)
    job.save(tmp_path / "job.json")
    with pytest.warns(UserWarning, match="optimises? circuits.*verbatim"):
        (result,) = MitigatedJob.load(tmp_path / "job.json", None).result()
    report = result.metadata["mitigation"]["noise_factors"]
    assert not report["used"]
    assert report["noise_that_stays"] == ["that of any gates which the sampler cancels"]


def test_twins_that_no_factor_has_checked_have_a_caveat():
    (result,) = run(Bare(Optimiser(optimization_level=2)), twins=8, noise_factors=(1,)).result()
    assert "drops small rotations" in result.metadata["mitigation"]["twins"]["caveat"]
    assert_restored(result)


def test_the_estimator_does_not_use_cancelled_folds_either():
    inner = Bare(Optimiser(optimization_level=2))
    estimator = MitigatedEstimator(inner, twins=8, seed=1, max_circuits=64)
    with pytest.warns(UserWarning, match="seems to optimise"):
        (result,) = estimator.run([(CIRCUIT, LABELS)]).result()
    assert not result.metadata["mitigation"]["noise_factors"]["used"]
    assert (np.abs(result.data.evs - EXACT) < np.minimum(2.5 * result.data.stds, 0.12)).all()
