import numpy as np
import pytest
from scipy.optimize import differential_evolution, rosen

from qiskit_de_mitigation.evolution._engine import Settings, evolve
from qiskit_de_mitigation.evolution._strategies import PARTNERS, STRATEGIES, crossover_mask, mutate

CLASSIC = {"mutation": 0.8, "crossover": 0.7}


def sphere(genes):
    return np.square(genes).sum(axis=-1)


@pytest.mark.parametrize("rates", [CLASSIC, {}], ids=["classic", "adaptive"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_problem_of_a_batch_reaches_its_own_optimum(strategy, rates, rng):
    centres = rng.uniform(-3, 3, (6, 1, 3))
    settings = Settings(strategy, population_size=30, **rates)
    found = evolve(lambda x: sphere(x - centres), np.full((6, 3), -5), 5, settings, seed=1)
    assert found.converged
    np.testing.assert_allclose(found.genes, centres[:, 0], atol=1e-4)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy_converges_as_fast_as_scipys(strategy):
    settings = Settings(strategy, max_generations=40, tolerance=0, **CLASSIC)
    ours = evolve(sphere, np.full((30, 4), -5), 5, settings, seed=0).history[-1]
    scipys = [
        differential_evolution(
            lambda x: sphere(x.T),
            [(-5, 5)] * 4,
            strategy=strategy.replace("/", "").replace("-", ""),
            mutation=0.8,
            recombination=0.7,
            popsize=5,
            maxiter=40,
            tol=0,
            init="random",
            polish=False,
            updating="deferred",
            vectorized=True,
            seed=seed,
        ).fun
        for seed in range(30)
    ]
    assert np.log10(ours).mean() == pytest.approx(np.log10(scipys).mean(), abs=0.6)


def test_finds_the_optima_of_rosenbrock_and_rastrigin():
    settings = Settings("rand/1/bin", population_size=40)
    found = evolve(lambda x: rosen(np.moveaxis(x, -1, 0)), [-2] * 3, 2, settings, seed=0)
    np.testing.assert_allclose(found.genes, 1, atol=1e-4)
    found = evolve(
        lambda x: (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(-1), [-5] * 3, 5, settings, seed=0
    )
    np.testing.assert_allclose(found.genes, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        ("rand/1", [1, 0.25, -0.25]),
        ("rand/2", [1, 0.25, 0.25, -0.25, -0.25]),
        ("best/1", [0.25, -0.25]),
        ("best/2", [0.25, 0.25, -0.25, -0.25]),
        ("rand-to-best/1", [0.75, 0.25, -0.25]),
    ],
)
def test_a_donor_mixes_distinct_others_by_the_rule(rule, weights, rng):
    donors = mutate(rule, np.eye(8)[None], np.zeros(8), np.array(0.25), rng)[0]
    assert not donors.diagonal().any()
    for donor in donors:
        assert sorted(donor[donor != 0]) == sorted(weights)
    assert PARTNERS[rule] == len(weights)


def test_crossover_takes_the_expected_genes(rng):
    binomial = crossover_mask("bin", np.array(0.5), (1, 4000, 9), rng)
    assert binomial.sum(-1).min() >= 1
    assert binomial.sum(-1).mean() == pytest.approx(5, abs=0.1)
    exponential = crossover_mask("exp", np.array(0.5), (1, 4000, 9), rng)
    assert (exponential != np.roll(exponential, 1, axis=-1)).sum(-1).max() == 2
    assert exponential.sum(-1).mean() == pytest.approx(2, abs=0.1)


def test_no_trial_leaves_the_bounds():
    def cost(genes):
        assert genes.min() >= 1
        assert genes.max() <= 2
        return sphere(genes)

    np.testing.assert_allclose(evolve(cost, [1, 1], 2, Settings(), seed=0).genes, 1, atol=1e-2)


def test_a_guess_is_never_lost_and_the_history_never_rises():
    found = evolve(sphere, [-9] * 5, 9, Settings(max_generations=5), guess=[1e-3] * 5, seed=0)
    assert found.history[0, 0] == pytest.approx(5e-6)
    assert (np.diff(found.history[:, 0]) <= 0).all()


def test_a_seed_fixes_the_run_and_a_callback_can_stop_it():
    def run(seed):
        return evolve(sphere, [-1] * 3, 1, Settings(), seed=seed, callback=lambda g, _: g == 4)

    assert run(1).history.shape == (5, 1)
    np.testing.assert_array_equal(run(1).genes, run(1).genes)
    assert (run(1).genes != run(2).genes).any()


def test_a_cost_of_nan_never_wins():
    found = evolve(
        lambda x: np.where(x[..., 0] < 1, np.nan, sphere(x)), [-3], 3, Settings(), seed=0
    )
    assert found.genes[0, 0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "best1bin"}, "best/1/bin"),
        ({"mutation": 0}, "mutation"),
        ({"crossover": 1.5}, "crossover"),
        ({"strategy": "rand/2/exp", "population_size": 5}, "at least 6"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Settings(**options)
