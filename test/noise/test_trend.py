"""The join of noise factors, on parities whose paths are known."""

import numpy as np
import pytest

from qiskit_de_mitigation.noise import _trend
from qiskit_de_mitigation.noise._extrapolation import _exponents
from qiskit_de_mitigation.noise._gates import GateNoise
from qiskit_de_mitigation.noise._trend import Decays, Trend, Weights

FACTORS = np.array([1.0, 3.0, 5.0])


def of_twins(values, variance, exponents, lengths=1):
    lengths = np.broadcast_to(lengths, len(values))[:, None]
    return Decays(values, np.full(values.shape, variance), exponents, exponents, exponents, lengths)


def joined(decays, truth):
    """Each parity's error, and its standard error from the shots and the remainder."""
    found = Trend.fit(decays).weights(decays)
    covariances = found.remainders + decays.variances[..., None] * np.eye(3)
    variances = np.einsum("pf,pfg,pg->p", found.factors, covariances, found.factors)
    return np.abs((found.factors * decays.values).sum(axis=1) - truth), np.sqrt(variances)


def test_without_twins_the_error_allows_for_paths_that_cancel():
    # The last parity has a fast path of the other sign, so it first rises with the noise.
    weights = np.array([[0.17, 0], [0.7, 0], [0.4, -0.22]])
    rates = np.array([[0.01, 0], [0.08, 0], [0.05, 0.4]])
    values = (weights[..., None] * np.exp(-rates[..., None] * FACTORS)).sum(axis=1)
    groups, masks = np.eye(2, dtype=np.uint8), np.array([[1, 0], [0, 1], [1, 1]])
    gates = GateNoise(groups, np.array([0.01, 0.06]), np.zeros((2, 1)), is_self_taught=True)
    variances = np.full((3, 3), 0.002**2)
    expected = _exponents(gates, gates.exponents(masks), FACTORS)
    decays = Decays(values, variances, *expected, masks.sum(axis=1, keepdims=True))
    errors, stderrs = joined(decays, weights.sum(axis=1))
    assert (errors < 3 * stderrs).all()
    assert errors.max() < 0.015


def test_pure_noise_is_not_taken_for_a_fast_decay():
    exponents = np.outer(np.full(128, 0.2), FACTORS)
    for seed in range(10):
        # Its errors are understated, and most at the factor 1.
        values = np.random.default_rng(seed).normal(0, [0.02, 0.01, 0.01], exponents.shape)
        decays = of_twins(values, 1e-4, exponents)
        assert np.abs((Trend.fit(decays).weights(decays).factors * values).sum(axis=1)).max() < 0.25


def test_values_that_do_not_fall_are_not_taken_for_a_fast_decay():
    values = np.array([[-0.1, -0.27, -0.31], [-0.37, -0.3, -0.28], [-0.1, -0.35, -0.22]])
    exponents = np.outer([0.17, 0.12, 0.2], FACTORS)
    decays = of_twins(values, 1e-4, exponents)
    assert np.abs((Trend.fit(decays).weights(decays).factors * values).sum(axis=1)).max() < 1


@pytest.mark.parametrize("size", [0.7, 1.3])
def test_a_coherent_error_that_scales_every_parity_does_not_pass_for_the_twins_bias(size):
    truth, exponents = np.linspace(0.2, 0.6, 30), np.tile([0.2, 0.4], (30, 1))
    values = truth[:, None] * np.exp(-exponents) * [size, 1]
    decays = of_twins(values, 1e-5, exponents)
    trend = Trend.fit(decays := decays._replace(coherent=np.array([1.0, 0.0])))
    found = (trend.weights(decays).factors * values).sum(axis=1)
    assert abs(trend.bias) < 2 * trend.bias_error
    assert np.mean(found / truth) == pytest.approx(1, abs=0.15)


def test_the_errors_allow_for_the_second_order_of_a_coherent_error():
    # Each parity is turned by 0.5 rad at the factor 1, and by ±0.5 in turn at the others.
    phases, exponents = np.arange(30.0)[:, None], np.tile([0.1, 0.2, 0.5], (30, 1))
    turned = np.cos(phases + 0.5) + np.cos(phases + 0.5 * np.array([1, -1, -1]))
    values = turned / 4 * np.exp(-exponents)
    decays = of_twins(values, 0.003**2, exponents)._replace(coherent=np.array([1.0, 0.0, 0.0]))
    errors, stderrs = joined(decays, np.cos(phases[:, 0]) / 2)
    assert errors.max() > 0.05
    assert (errors < 2 * stderrs).all()


def test_conserved_parities_do_not_hide_the_bias_of_the_others(monkeypatch):
    # Twins are right about the parities that are certain. The others decay 40% faster than in them.
    truth, exponents = np.r_[np.ones(6), np.full(6, 0.35)], np.tile([0.7, 1.05, 1.4], (12, 1))
    values = truth[:, None] * np.exp(-exponents * np.where(truth < 1, 1.4, 1)[:, None])
    decays = of_twins(values, 0.005**2, exponents)

    def shortfall():
        return 0.35 - Trend.fit(decays).weights(decays).estimates[-1]

    found = shortfall()
    monkeypatch.setattr(_trend, "_PRIOR", np.append(_trend._PRIOR[:-1], 1e-6))
    assert 0 < found < 0.75 * shortfall()


def test_short_parities_that_stray_get_their_own_error_bars_and_the_long_ones_keep_theirs():
    # Twins are right about 24 long parities. Five single bits have paths that cancel.
    lengths, exponents = np.repeat([1, 3], [5, 24]), np.tile(0.3 * FACTORS, (29, 1))
    truth = np.r_[0.1, -0.1, 0.2, -0.2, 0.1, np.linspace(0.2, 0.6, 24)]
    strays = np.r_[0.5, -0.4, -0.6, 0.4, -0.5, np.zeros(24)][:, None] * np.expm1(-0.4 * exponents)
    values = (truth[:, None] + strays) * np.exp(-exponents)

    errors, stderrs = joined(of_twins(values, 0.003**2, exponents, lengths), truth)
    pooled_errors, pooled_stderrs = joined(of_twins(values, 0.003**2, exponents), truth)
    assert (errors < 2 * stderrs).all()
    assert errors[:5].max() < pooled_errors[:5].max()
    assert (stderrs[5:] < pooled_stderrs[5:]).all()


def test_paths_that_spread_as_the_twins_did_leave_no_shortfall():
    rates = np.random.default_rng(0).gamma(0.3**-2, 0.4 * 0.3**2, 100_000)
    values = np.outer(truth := np.linspace(0.7, 0.9, 9), np.exp(-np.outer(FACTORS, rates)).mean(1))

    def shortfall(spread):
        gates = GateNoise(np.ones((1, 1)), np.array([0.4]), np.zeros((1, 1)), spread=spread)
        expected = _exponents(gates, np.full(9, 0.4), FACTORS)
        decays = Decays(values, np.full(values.shape, 0.005**2), *expected, np.ones((9, 1), int))
        return np.mean(truth - Trend.fit(decays).weights(decays).estimates)

    assert abs(shortfall(0.3)) < 0.001 < 0.01 < shortfall(0)


def test_remainders_of_parities_of_one_length_may_add_up_but_are_never_taken_to_cancel():
    estimates, lengths = np.array([0.4, -0.4, 0.4, 0.4]), np.array([1, 1, 1, 2])
    remainder, weights = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([1.5, -0.5])
    found = Weights(None, None, np.tile(remainder, (4, 1, 1)), None, estimates)
    sums = np.array([[1, 0, 0, 0], [1, 0, 0, 1], [1, 1, 0, 0], [1, -1, 1, 0]])
    variances = found.remainder_variance(sums[..., None] * weights, lengths)
    correlation = (1 - 0.4**2) * 0.4**2 / (0.4**2 + 0.1**2)
    expected = np.array([1, 2, 2, 3 + 6 * correlation]) * (weights @ remainder @ weights)
    assert variances == pytest.approx(expected)
