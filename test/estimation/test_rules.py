import numpy as np
import pytest

from qiskit_de_mitigation.estimation._robust import refine, schedule

from . import ideal


@pytest.mark.parametrize(
    ("rule", "sizes", "count"),
    [
        (ideal.iterative, [4, 7, 10], 200),
        (ideal.robust, [4, 7, 10], 200),
        (ideal.bayesian, [4, 7, 10], 60),
        (ideal.random_walk, [15, 25, 35], 200),
    ],
)
def test_the_error_falls_as_one_over_the_queries(rule, sizes, count, rng):
    runs = [ideal.trials(rule, size, rng.uniform(-0.5, 0.5, count), rng) for size in sizes]
    errors, queries = np.median(runs, axis=2).T
    assert ideal.slope(queries, errors) == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize("num_bits", [1, 4, 8, 12])
def test_the_robust_error_is_within_its_bound(num_bits, rng):
    errors, queries = ideal.trials(ideal.robust, num_bits, rng.uniform(size=1500), rng)
    assert ideal.rms(errors) < 10.7 * np.pi / queries[0]


def test_a_power_whose_experiments_both_split_evenly_changes_nothing():
    settings = schedule(2)
    assert [setting.shots for setting in settings] == [6, 6, 4, 4]
    assert refine(settings, [3, 0, 2, 2]) == 0.25


def test_the_bayesian_estimate_beats_the_robust_one_on_its_own_schedule(rng):
    phases = rng.uniform(size=150)
    # Both rules get the same outcomes.
    bayesian, robust = (
        ideal.rms(ideal.trials(rule, 5, phases, np.random.default_rng(1))[0])
        for rule in (ideal.bayesian, ideal.robust)
    )
    assert bayesian < robust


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
