"""Signed weights reach the counts at any width, whoever solves."""

import numpy as np
import pytest

from qiskit_de_mitigation.correction._default import default_solver
from qiskit_de_mitigation.correction._plugin_solver import PluginSolver
from qiskit_de_mitigation.correction._solve import solve
from qiskit_de_mitigation.noise._model import NoiseModel, Role
from qiskit_de_mitigation.noise._shots import Shots
from qiskit_de_mitigation.noise._tensor_product import TensorProduct

SHOTS = 10_000


def misreadings(rng, count, error):
    """Which records are wrong, whether any was flipped, and the weights that cancel both."""
    share = 1.5 * error
    flips = rng.random((SHOTS, count)) < share
    factors = np.where(flips, -error / share, (1 - error) / (1 - share)) / (1 - 2 * error)
    return flips ^ (rng.random(flips.shape) < error), flips.any(axis=1), factors.prod(axis=1)


def corrected(bits, flipped, weights, solver=default_solver):
    width = bits.shape[1]
    identity = TensorProduct(tuple((bit,) for bit in range(width)), (np.eye(2),) * width)
    tally = Shots.from_bits(
        bits.astype(np.uint8)[None], strata=flipped[None], weights=weights[None]
    )
    solution, findings = solve(NoiseModel(identity, (Role.STEERING,) * width), solver, tally)
    return solution.bits, solution.probabilities[0], findings


def unchanged(bits, counts):
    assert counts.dtype.kind == "i"
    return bits, counts / counts.sum()


@pytest.mark.parametrize("solver", [default_solver, PluginSolver(unchanged)])
@pytest.mark.parametrize("others", [0, 12, 50, 300])
def test_cancelled_bits_lose_their_errors_and_the_others_keep_theirs(others, solver, rng):
    wrong, flipped, weights = misreadings(rng, 6, 0.08)
    bits = np.column_stack([rng.random((SHOTS, others)) < 0.1, wrong])
    bits, probabilities, findings = corrected(bits, flipped, weights, solver)
    ones = probabilities @ bits
    assert ones[others:].mean() < 0.2 * 0.08
    assert ones[:others].sum() == pytest.approx(0.1 * others, rel=0.05)
    assert abs(findings.z_left[0]) < 0.2
    assert not findings.failed[0]


@pytest.mark.parametrize("gate_error", [0, 0.01])
def test_a_ghz_state_made_by_feed_forward_comes_to_its_true_population(gate_error, rng):
    """Each misreading flips all later qubits. No ⟨Z⟩ shows it, and no two shots are equal."""
    wrong, flipped, weights = misreadings(rng, 15, 0.025)
    data = np.column_stack([rng.random(SHOTS) < 0.5, wrong]).cumsum(axis=1) % 2
    data ^= rng.random(data.shape) < gate_error
    bits = np.column_stack([data, rng.random(wrong.shape) < 0.5])
    bits, probabilities, _ = corrected(bits, flipped, weights)
    truth, raw = (1 - gate_error) ** 16, np.mean(np.ptp(data[~flipped], axis=1) == 0)
    population = probabilities @ (np.ptp(bits[:, :16], axis=1) == 0)
    assert abs(population - truth) < 0.2 * (truth - raw)


def test_counts_that_ignore_the_weights_are_reported(rng):
    wrong, flipped, weights = misreadings(rng, 4, 0.08)
    raw = np.unique(wrong[~flipped].astype(np.uint8), axis=0, return_counts=True)
    findings = corrected(wrong, flipped, weights, PluginSolver(lambda *_: unchanged(*raw)))[2]
    assert findings.failed[0]
    assert findings.z_left[0] == pytest.approx(1, abs=0.01)
