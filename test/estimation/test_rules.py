import numpy as np
import pytest

from qiskit_de_mitigation.estimation._bayesian import infer
from qiskit_de_mitigation.estimation._random_walk import walk
from qiskit_de_mitigation.estimation._robust import refine, schedule

from . import ideal


@pytest.mark.parametrize(
    ("rule", "sizes"),
    [
        (ideal.iterative, [4, 7, 10]),
        (ideal.robust, [4, 7, 10]),
        (ideal.bayesian, [4, 7, 10]),
        (ideal.random_walk, [15, 25, 35]),
    ],
)
def test_the_error_falls_as_one_over_the_queries(rule, sizes, rng):
    runs = [ideal.trials(rule, size, rng.uniform(-0.5, 0.5, 200), rng) for size in sizes]
    errors, queries = np.median(runs, axis=2).T
    assert ideal.slope(queries, errors) == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize("num_bits", [1, 4, 8, 12])
def test_the_robust_error_is_within_its_bound(num_bits, rng):
    errors, queries = ideal.trials(ideal.robust, num_bits, rng.uniform(size=1500), rng)
    assert ideal.rms(errors) < 10.7 * np.pi / queries[0]


def test_a_power_whose_experiments_both_split_evenly_changes_nothing():
    settings = schedule(2)
    assert [setting.shots for setting in settings] == [6, 6, 4, 4]
    assert refine(settings, [3, 0, 2, 2])[0] == 0.25


def test_the_bayesian_estimate_beats_the_robust_one_on_its_own_schedule(rng):
    phases = rng.uniform(size=1000)
    bayesian, robust = (
        ideal.rms(ideal.trials(rule, 5, phases, rng)[0]) for rule in (ideal.bayesian, ideal.robust)
    )
    assert bayesian < robust


def test_the_posterior_is_the_product_of_the_likelihoods(rng):
    settings = schedule(4)
    ones = ideal.IdealDevice(0.999, rng)(settings)
    result = infer(settings, ones)
    expected = np.ones_like(result.grid)
    for (power, shift, shots), count in zip(settings, ones, strict=True):
        zero = np.cos(np.pi * (power * result.grid - shift)) ** 2
        expected *= zero ** (shots - count) * (1 - zero) ** count
    assert result.posterior == pytest.approx(expected / expected.sum(), abs=1e-9)


def test_unwinding_rescues_walks_that_go_astray(rng):
    phases, width = rng.normal(size=600) / (2 * np.pi), 1 / (2 * np.pi)
    lost = [
        np.mean(
            ideal.trials(ideal.random_walk, 61, phases, rng, unwinding=u, prior_width=width)[0]
            > 1e-3
        )
        for u in (0, 1, 2)
    ]
    assert 0.03 < lost[0] < 0.09
    assert max(lost[1:]) < 0.005


def test_a_walk_that_cannot_finish_warns_and_admits_its_width():
    with pytest.warns(UserWarning, match="checks kept failing"):
        _, width = walk(lambda settings: [1], 0, 0.25, depth=40, unwinding=2)
    assert 0.25 < width < np.inf
