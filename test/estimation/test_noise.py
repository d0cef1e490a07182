"""Uncertainties and warnings, on noisy devices and for states that are only near an eigenstate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import HGate, PhaseGate, XGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import binom

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.estimation import (
    BayesianPhaseEstimator,
    IterativePhaseEstimator,
    RandomWalkPhaseEstimator,
    RobustPhaseEstimator,
)
from qiskit_de_mitigation.estimation._likelihood import NoiseModels
from qiskit_de_mitigation.estimation._posterior import Posterior, _joint_posterior
from qiskit_de_mitigation.estimation._random_walk import walk
from qiskit_de_mitigation.estimation._robust import schedule
from qiskit_de_mitigation.estimation._second_phase import has_second_phase

from ..examples.scripts import load
from ..patch_device import PatchDevice, PatchFaults
from .ideal import rms
from .noisy import Noise, NoisyExperiments, trials

MANY = {"num_bits": 6, "repetitions": 2000}
ESTIMATORS = {
    "bayesian": (BayesianPhaseEstimator, MANY),
    "robust": (RobustPhaseEstimator, MANY),
    "iterative": (IterativePhaseEstimator, {"num_bits": 6}),
    "dynamic": (IterativePhaseEstimator, {"num_bits": 6, "shots": 500, "feed_forward": True}),
    "walk": (RandomWalkPhaseEstimator, {"depth": 14}),
}
NOISES = {
    "inexact_state": Noise(other=0.03),
    "device": Noise(visibility=0.85, misread=(0.02, 0.06), coherent_for=60),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_uncertainty_is_the_size_of_the_error(estimator, noise, rng):
    errors, uncertainties, _, warned = trials(*ESTIMATORS[estimator], NOISES[noise], 20, rng)
    assert 0.5 < rms(errors / uncertainties) < 2
    assert not warned.any()


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        # Left out of the fit, this stray phase would cost 0.1/(2π · 32) turns or more.
        (Noise(stray=0.1), 1e-4),
        # The last two powers keep 2% and none of their contrast, which spoils the robust rule.
        (Noise(coherent_for=8, shape=2), 5e-4),
    ],
    ids=["stray_phase", "decay"],
)
def test_the_bayesian_estimate_fits_the_noise_away(noise, most, rng):
    errors, uncertainties, _, warned = trials(BayesianPhaseEstimator, MANY, noise, 10, rng)
    assert rms(errors) < most < rms(trials(RobustPhaseEstimator, MANY, noise, 10, rng)[0])
    assert 0.3 < rms(errors / uncertainties) < 2
    assert not warned.any()


def test_a_fast_decay_is_not_taken_for_scatter(rng):
    options, noise = {"num_bits": 8, "repetitions": 2000}, Noise(coherent_for=40, shape=2)
    errors, uncertainties, _, _ = trials(BayesianPhaseEstimator, options, noise, 15, rng)
    assert 0.5 < rms(errors) / rms(uncertainties) < 2


@pytest.mark.parametrize("visibility", [1, 0.8, 0.4])
def test_the_visibility_is_fitted(visibility, rng):
    _, _, found, _ = trials(RobustPhaseEstimator, MANY, Noise(visibility=visibility), 3, rng)
    assert found == pytest.approx(visibility, abs=0.01)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: AerSampler(seed=1),
        lambda: BackendSamplerV2(backend=FakeManilaV2(), options={"seed_simulator": 1}),
    ],
    ids=["ideal", "manila"],
)
@pytest.mark.filterwarnings("error:The outcomes")
def test_hydrogen_from_hartree_fock_is_within_three_uncertainties(sampler):
    hamiltonian, hartree_fock = load("h2_energy").HAMILTONIAN, QuantumCircuit(2)
    hartree_fock.x(0)
    estimator = BayesianPhaseEstimator(sampler(), num_bits=8, repetitions=2000)
    result = estimator.estimate(hamiltonian, hartree_fock)
    error = abs(result.energy - np.linalg.eigvalsh(hamiltonian.to_matrix())[0])
    assert error < 3 * result.energy_uncertainty < 1.6e-3


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (BayesianPhaseEstimator, {"repetitions": 20}),
        (RobustPhaseEstimator, {"repetitions": 20}),
        (IterativePhaseEstimator, {"shots": 200}),
    ],
)
def test_an_even_mix_of_two_eigenstates_warns(kind, options, rng):
    estimator = kind(StatevectorSampler(seed=rng), num_bits=6, **options)
    with pytest.warns(UserWarning, match="do not fit one phase") as caught:
        result = estimator.estimate(PhaseGate(2.3), HGate())
    assert caught[0].filename == __file__
    assert result.uncertainty > 2**-6


@pytest.mark.parametrize("estimator", ["bayesian", "robust", "dynamic"])
def test_a_device_without_signal_warns(estimator, rng):
    kind, options = ESTIMATORS[estimator]
    options = options | {"shots": 10**5} if estimator == "dynamic" else options
    _, uncertainties, _, warned = trials(kind, options, Noise(visibility=0), 1, rng)
    assert warned.all()
    assert uncertainties.min() > 0.05


@pytest.mark.filterwarnings("ignore:The walk reached")
def test_a_walk_tells_a_second_eigenstate_from_noise_that_takes_as_much_contrast(rng):
    def warned(noise):
        experiments = NoisyExperiments(noise, rng)
        return has_second_phase(experiments.outcomes, walk(experiments.measure, 0, 0.25, 20, 2))

    assert sum(warned(Noise(other=0.4)) for _ in range(20)) >= 8
    # False alarms are allowed in one walk of a hundred.
    noises = Noise(visibility=0.6), Noise(coherent_for=10, shape=2), Noise(misread=(1, 0))
    assert sum(warned(noise) for noise in noises for _ in range(8)) <= 2


def test_a_walk_on_two_eigenstates_warns(rng):
    assert trials(RandomWalkPhaseEstimator, {"depth": 20}, Noise(other=0.4), 4, rng)[3].any()


def test_a_walk_that_cannot_finish_warns_and_admits_its_width(rng):
    experiments = NoisyExperiments(Noise(misread=(1, 0)), rng)
    estimator = RandomWalkPhaseEstimator(StatevectorSampler(), depth=2)
    with pytest.warns(UserWarning, match="checks kept failing|do not fit") as caught:
        result = estimator._run(experiments)
    assert "checks kept failing" in str(caught[0].message)
    assert 0.25 < result.uncertainty < np.inf


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.floats(0.5, 1), st.floats(0, 0.1), st.floats(-0.05, 0.05))
def test_with_known_noise_the_posterior_is_the_product_of_binomials(seed, visibility, decay, stray):
    noise = Noise(visibility=visibility, coherent_for=1 / (decay + 1e-9), stray=2 * np.pi * stray)
    experiments = NoisyExperiments(noise, np.random.default_rng(seed))
    experiments.measure(schedule(4, 3))
    known = NoiseModels(*np.reshape([visibility, decay, 0, stray, 1], (5, 1, 1)))
    offsets, step, weights = _joint_posterior(experiments.outcomes, known)
    found = Posterior(0, offsets, step, weights[0], visibility, 0).on_grid(4096)
    grid, expected = np.arange(4096) / 4096, np.ones(4096)
    for (power, shift, shots), ones in experiments.outcomes:
        expected *= binom.pmf(ones, shots, noise.one(grid, power, shift))
    assert found.cumsum() == pytest.approx(expected.cumsum() / expected.sum(), abs=0.02)


@pytest.mark.parametrize("options", [{"noise_factors": (1, 3)}, {"twins": 8}], ids=str)
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (IterativePhaseEstimator, {"shots": 4000, "feed_forward": True}),
        (RobustPhaseEstimator, {"repetitions": 1000}),
        (BayesianPhaseEstimator, {"repetitions": 1000}),
    ],
)
def test_undoing_gate_noise_restores_an_estimators_visibility(kind, settings, options):
    def estimate(**options):
        sampler = MitigatedSampler(PatchDevice(PatchFaults.drawn(1)), seed=0, **options)
        return kind(sampler, num_bits=4, **settings).estimate(PhaseGate(5 * np.pi / 8), XGate())

    plain, undone = estimate(), estimate(feed_forward=True, **options)
    assert abs(undone.phase - 5 / 16) < 3 * undone.uncertainty < 0.03
    assert 1 - undone.visibility < (1 - plain.visibility) / 2
