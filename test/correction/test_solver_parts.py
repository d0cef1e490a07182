import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

from qiskit_de_mitigation.correction._kernels import quasi
from qiskit_de_mitigation.correction._moment_matching import least_change
from qiskit_de_mitigation.correction._projection import project
from qiskit_de_mitigation.correction._repair._parity_search import significant_parities
from qiskit_de_mitigation.correction._rounding import whole_counts
from qiskit_de_mitigation.correction._solution import Solution
from qiskit_de_mitigation.counts._outcomes import Outcomes, all_states, distinct, find
from qiskit_de_mitigation.noise._gates import GateNoise
from qiskit_de_mitigation.noise._tensor_product import TensorProduct

from ..reference import matrices_of, misread, random_rates
from ..states import ghz_shots, graph_state

SEEDS = st.integers(0, 999)


@given(SEEDS)
def test_the_projection_equals_a_root_search(seed):
    rng = np.random.default_rng(seed)
    values, scales = rng.normal(0, 0.1, 20), rng.uniform(1, 3, 20)
    values[0] += 1 - values.sum()
    tau = brentq(lambda t: np.maximum(values - t * scales, 0).sum() - 1, -2, 2, xtol=1e-14)
    expected = np.maximum(values - tau * scales, 0)
    np.testing.assert_allclose(project(values, scales), expected, atol=1e-12)


@given(SEEDS)
def test_the_least_change_equals_a_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    features = np.column_stack([np.ones(12), rng.normal(size=(12, 2))])
    shares, signs = rng.dirichlet(np.full(12, 5)), rng.choice([-1.0, 1.0], 12)
    change = (shares * -signs * rng.uniform(0, 0.6, 12)) @ features
    expected = minimize(
        lambda x: shares @ (x - signs) ** 2,
        signs,
        bounds=[(-1, 1)] * 12,
        constraints={"type": "eq", "fun": lambda x: (shares * (x - signs)) @ features - change},
        tol=1e-12,
    ).x
    found = least_change(features.T[None], 1e6 * shares[None], signs[None], 1e6 * change[None])
    np.testing.assert_allclose(found[0], expected, atol=2e-3)


def checks_in(bits):
    found = significant_parities(bits.T[:, None], np.arange(bits.shape[1]), np.arange(1))
    return {tuple(members) for each in found for members in each.members.tolist()}


@pytest.mark.parametrize("branches", [False, True])
def test_every_check_of_a_graph_state_is_found(branches, rng):
    bits, checks = graph_state(80, 4096, rng, branches)
    seen = misread(bits, random_rates(80, rng), rng)
    assert checks_in(seen) >= {tuple(sorted(check)) for check in checks}


def test_random_bits_have_no_checks(rng):
    assert not checks_in(rng.integers(2, size=(4096, 60), dtype=np.uint8))


def test_rounding_is_unbiased_and_keeps_the_totals_of_held_bits(rng):
    totals = np.array([3, 0, 5, 2])
    expected = (rng.dirichlet(np.full(8, 0.5), 4).T * totals).ravel()
    solution = Solution(all_states(5), np.tile(expected / 10, (4000, 1)), np.ones(4000))
    found = whole_counts(solution, 10, rng.integers(10**6, size=(4000, 32)), [0, 1], seed=0)
    assert (np.abs(found - expected) < 1).all()
    assert (found.reshape(-1, 8, 4).sum(axis=1) == totals).all()
    np.testing.assert_allclose(found.mean(axis=0), expected, atol=0.03)


@given(st.sampled_from([1, 8, 9, 64, 65, 130]), st.sampled_from("CF"), SEEDS)
def test_rows_are_sorted_and_found_as_numbers(num_bits, order, seed):
    rng = np.random.default_rng(seed)
    bits = np.array(rng.random((60, num_bits)) < 2 / (num_bits + 3), np.uint8, order=order)
    numbers = [int("".join(map(str, row[::-1])), 2) for row in bits]
    unique, index = distinct(bits[:40])
    known = sorted(set(numbers[:40]))
    assert index.tolist() == [known.index(n) for n in numbers[:40]]
    assert (unique[index] == bits[:40]).all()
    assert find(bits, unique).tolist() == [known.index(n) if n in known else -1 for n in numbers]


def test_a_few_rows_of_a_wide_estimate_equal_the_plain_sum(rng):
    rates = random_rates(40, rng)
    seen = Outcomes.merged(misread(ghz_shots(40, 20_000, rng), rates, rng))
    matrices, rows = np.linalg.inv(matrices_of(rates)), np.argsort(-seen.weights)[:400:40]
    inverse = TensorProduct(tuple((bit,) for bit in range(40)), tuple(matrices))
    expected = [
        matrices[range(40), x, seen.bits].prod(axis=1) @ seen.weights for x in seen.bits[rows]
    ]
    np.testing.assert_allclose(
        quasi(inverse, None, seen.bits, seen.weights, rows), expected, atol=0.02
    )


def test_gate_noise_is_undone_exactly_on_wide_outcomes_that_hold_all_it_reaches(rng):
    groups, rates = np.zeros((3, 30), dtype=np.uint8), np.array([0.1, 0.2, 0.05])
    groups[0, :2] = groups[1, 1:3] = groups[2, :3] = 1
    true = noisy = rng.dirichlet(np.ones(8)).reshape(2, 2, 2)
    for axes, rate in zip([(1, 2), (0, 1), (0, 1, 2)], rates, strict=True):
        noisy = np.exp(-rate) * noisy - np.expm1(-rate) * noisy.mean(axis=axes, keepdims=True)
    perfect = TensorProduct(tuple((bit,) for bit in range(30)), (np.eye(2),) * 30)
    bits = np.pad(all_states(3), [(0, 0), (0, 27)])
    found = quasi(perfect, GateNoise.exact(groups, rates), bits, noisy.ravel())
    np.testing.assert_allclose(found, true.ravel(), atol=1e-7)
