"""Expectation values against dense algebra, and their standard errors against repetition."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from qiskit_de_mitigation import Calibration
from qiskit_de_mitigation.calibration._arrange import under_twirling
from qiskit_de_mitigation.counts._outcomes import all_states
from qiskit_de_mitigation.noise import _expectation, _products
from qiskit_de_mitigation.noise._expectation import expectations
from qiskit_de_mitigation.noise._gates import GateNoise
from qiskit_de_mitigation.noise._model import NoiseModel
from qiskit_de_mitigation.noise._shots import Shots
from qiskit_de_mitigation.noise._steering import FlipWeights
from qiskit_de_mitigation.noise._terms import terms_of

from ..readout import measure, random_clusters
from ..reference import full_matrix, matrices_of, misread

VALUES = {"I": [1, 1], "Z": [1, -1], "0": [1, 0], "1": [0, 1]}
SEEDS = st.integers(0, 10**6)
LABELS = st.integers(1, 5).flatmap(
    lambda n: st.lists(st.text("IZ01", min_size=n, max_size=n), min_size=1, max_size=4)
)


def diagonals(labels):
    return np.array([reduce(np.kron, [VALUES[c] for c in label]) for label in labels], dtype=float)


def gate_matrix(groups, rates):
    """Each group's bits are replaced by random ones with probability 1 - exp(-rate)."""
    states = np.arange(2 ** groups.shape[1])
    matrix = np.eye(len(states))
    for group, rate in zip(groups, rates, strict=True):
        mask = int(group @ (1 << np.arange(len(group))))
        scrambled = ((states[:, None] ^ states) & ~mask == 0) / 2 ** int(group.sum())
        matrix = (np.exp(-rate) * np.eye(len(states)) - np.expm1(-rate) * scrambled) @ matrix
    return matrix


def random_calibration(num_bits, rng, shots=None):
    clusters, matrices = random_clusters(num_bits, rng)
    behind = [shots and rng.integers(shots, 3 * shots, len(m)) for m in matrices]
    return Calibration(range(num_bits), clusters, matrices, shots=behind)


def random_gates(num_bits, rng):
    groups = rng.integers(2, size=(3, num_bits), dtype=np.uint8)
    return GateNoise(groups, rng.uniform(0, 0.3, 3), rng.normal(0, 0.02, (3, 2)))


def dense_values(calibration, gates, labels, coefficients):
    """Each observable's unbiased value on each outcome, (..., observable, outcome)."""
    noise = full_matrix(calibration.matrices, calibration.clusters)
    if gates:
        noise = noise @ gate_matrix(gates.groups, gates.rates)
    return coefficients @ diagonals(labels) @ np.linalg.inv(noise)


def estimate(calibration, labels, coefficients, sample, gates=None):
    noise = replace(NoiseModel.of(calibration), gates=gates)
    return expectations(noise, terms_of(labels), np.asarray(coefficients), sample)


def remeasured(calibration, rng):
    pairs = zip(calibration.matrices, calibration.shots, strict=True)
    return replace(calibration, matrices=[measure(m, n.astype(int), rng) / n for m, n in pairs])


def assert_honest(found, truth):
    """No bias, and two standard errors that cover about 95%."""
    values, stderrs = (
        np.ravel([getattr(f, name) for f in found]) for name in ("values", "stderrs")
    )
    scores = (values - truth) / stderrs
    assert abs(values.mean() - truth) < 3.5 * values.std() / np.sqrt(len(values))
    assert 0.85 < scores.std() < 1.15
    assert 0.91 < np.mean(np.abs(scores) < 2) < 0.99


@given(LABELS, SEEDS, st.booleans(), st.booleans(), st.sampled_from([1, 2**21]))
def test_values_and_shot_noise_equal_dense_algebra(labels, seed, with_gates, by_point, cells):
    rng, num_bits = np.random.default_rng(seed), len(labels[0])
    calibration = random_calibration(num_bits, rng)
    gates = random_gates(num_bits, rng) if with_gates else None
    coefficients = rng.normal(size=(3, 2, len(labels)) if by_point else (2, len(labels)))
    outcomes = rng.integers(2**num_bits, size=(3, 40))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_expectation, "BLOCK_CELLS", cells)
        patch.setattr(_products, "BLOCK_CELLS", cells)
        found = estimate(
            calibration,
            labels,
            coefficients,
            Shots.from_bits(all_states(num_bits)[outcomes]),
            gates,
        )
    table = dense_values(calibration, gates, labels, coefficients) * np.ones((3, 1, 1))
    by_shot = np.take_along_axis(table, outcomes[:, None], axis=2)
    np.testing.assert_allclose(found.values, by_shot.mean(axis=2), atol=1e-9)
    np.testing.assert_allclose(found.sampling_variance, by_shot.var(axis=2, ddof=1) / 40, atol=1e-9)


@given(SEEDS, st.booleans(), st.booleans())
def test_a_sweep_in_panels_equals_its_points_one_by_one(seed, with_gates, weighted):
    rng, width, shape = np.random.default_rng(seed), 12, (8, 30)
    calibration = random_calibration(width, rng)
    gates = random_gates(width, rng) if with_gates else None
    labels = ["I" * k + "".join(rng.choice(list("ZZ01"), 2)) + "I" * (10 - k) for k in range(11)]
    assume(len(_products.panels(NoiseModel.of(calibration).inverse, terms_of(labels))) > 1)
    sample = Shots.from_bits(rng.integers(2, size=(*shape, width), dtype=np.uint8))
    if weighted:
        rows, weights = rng.integers(5, size=shape), rng.choice([-0.5, 1, 2], shape)
        sample = replace(sample, rows=rows, weights=weights)
    coefficients = rng.normal(size=(2, len(labels)))
    found = estimate(calibration, labels, coefficients, sample, gates)
    for point in 0, 7:
        alone = estimate(calibration, labels, coefficients, sample[point : point + 1], gates)
        np.testing.assert_allclose(found.values[point], alone.values[0], atol=1e-9)
        np.testing.assert_allclose(found.stderrs[point], alone.stderrs[0], atol=1e-9)


@given(LABELS, SEEDS, st.booleans())
def test_rows_strata_and_signed_weights_equal_the_survey_formula(labels, seed, weighted):
    rng, num_bits = np.random.default_rng(seed), len(labels[0])
    calibration, coefficients = random_calibration(num_bits, rng), rng.normal(size=(1, len(labels)))
    # (stratum, row, shot), shuffled so that no order is relied on.
    shape, order = (2, 5, 4), rng.permutation(40)
    outcomes = rng.integers(2**num_bits, size=shape)
    weights = rng.choice([-0.5, 1, 2], shape) if weighted else np.ones(shape)
    strata, rows, _ = np.indices(shape)

    def flat(values):
        return values.ravel()[order][None]

    sample = Shots.from_bits(
        all_states(num_bits)[flat(outcomes)],
        rows=flat(7 * rows + 100 * strata),
        strata=flat(strata),
        weights=flat(weights) if weighted else None,
    )
    found = estimate(calibration, labels, coefficients, sample)
    by_shot = dense_values(calibration, None, labels, coefficients)[0, outcomes]
    mean = np.average(by_shot, weights=weights)
    by_row = (weights * (by_shot - mean)).sum(axis=2) / weights.sum()
    assert found.values.item() == pytest.approx(mean, abs=1e-9)
    least = 0 if weighted else by_shot.var(ddof=1) / 40
    variance = max(5 * by_row.var(axis=1, ddof=1).sum(), least)
    assert found.stderrs.item() ** 2 == pytest.approx(variance, abs=1e-9)


@given(LABELS, SEEDS, st.booleans())
def test_the_models_errors_equal_finite_differences(labels, seed, with_gates):
    labels = [label[:3] for label in labels]
    rng, num_bits, step = np.random.default_rng(seed), len(labels[0]), 1e-6
    calibration = random_calibration(num_bits, rng, 100)
    gates = random_gates(num_bits, rng) if with_gates else None
    coefficients, counts = rng.normal(size=(1, len(labels))), rng.integers(1, 50, 2**num_bits)

    def value(calibration=calibration, gates=gates):
        return dense_values(calibration, gates, labels, coefficients)[0] @ counts / counts.sum()

    variance = 0
    for index, matrix in enumerate(calibration.matrices):
        for seen, prepared in np.ndindex(matrix.shape):
            moved = [each.copy() for each in calibration.matrices]
            moved[index][:, prepared] *= 1 - step
            moved[index][seen, prepared] += step
            slope = (value(replace(calibration, matrices=moved)) - value()) / step
            variance += matrix[seen, prepared] * slope**2 / calibration.shots[index][prepared]
    for errors in gates.rate_errors.T if gates else ():
        moved = replace(gates, rates=gates.rates + step * errors)
        variance += ((value(gates=moved) - value()) / step) ** 2
    sample = Shots.from_bits(all_states(num_bits)[None], counts[None])
    found = estimate(calibration, labels, coefficients, sample, gates)
    assert (found.stderrs**2 - found.sampling_variance).item() == pytest.approx(
        variance, rel=1e-3, abs=1e-12
    )


def test_the_weights_share_the_error_of_their_calibration(rng):
    steering = Calibration([9], [(0,)], matrices_of([(0.1, 0.2)]), shots=[[100, 400]])
    bits, cases = rng.integers(2, size=(1, 50, 1), dtype=np.uint8), rng.integers(4, size=(1, 50, 2))
    flips = FlipWeights(cases, rng.uniform(1, 2, 50), steering, np.zeros(2, dtype=int))
    sample = Shots.from_bits(bits, weights=flips.weights(), flips=flips)
    found = estimate(Calibration.from_matrices([np.eye(2)]), ["Z"], [[1]], sample)
    nudged = [Calibration.from_matrices(matrices_of([r])) for r in [0.1, 0.2] + 1e-6 * np.eye(2)]
    weights = (replace(flips, calibration=each).weights()[0] for each in nudged)
    moved = [np.average(1.0 - 2 * bits.ravel(), weights=each) for each in weights]
    variance = np.square((moved - found.values[0]) / 1e-6) @ [0.1 * 0.9 / 100, 0.2 * 0.8 / 400]
    assert (found.stderrs**2 - found.sampling_variance).item() == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize(("shots", "behind"), [(300, 10**6), (10**6, 300), (1000, 1000)])
def test_errors_cover_the_truth_with_clusters_gates_and_projectors(shots, behind, rng):
    labels, coefficients = ["ZZIZ", "0I1Z", "IIZI"], np.array([[1, -2, 0.5]])
    device, gates = random_calibration(4, rng, behind), random_gates(4, rng)
    true = rng.dirichlet(np.full(16, 0.2))
    noisy = full_matrix(device.matrices, device.clusters) @ gate_matrix(gates.groups, gates.rates)
    found = []
    for _ in range(250):
        fitted = replace(gates, rates=gates.rates + gates.rate_errors @ rng.normal(size=2))
        sample = Shots.from_bits(all_states(4)[None], rng.multinomial(shots, noisy @ true)[None])
        found.append(estimate(remeasured(device, rng), labels, coefficients, sample, fitted))
    assert_honest(found, (coefficients @ diagonals(labels) @ true).item())


def test_errors_cover_the_truth_when_rows_differ(rng):
    rates = [(0.02, 0.06)] * 2
    chances = rng.uniform(0, 0.6, (500, 32, 1, 1))
    true = (rng.random((500, 32, 20, 1)) < chances).reshape(500, -1, 1) * np.uint8([1, 1])
    rows = np.tile(np.arange(32).repeat(20), (500, 1))
    calibration = Calibration.from_matrices(matrices_of(rates))
    sample = Shots.from_bits(misread(true, rates, rng), rows=rows)
    found = estimate(calibration, ["IZ", "ZI"], [[1, 1]], sample)
    assert_honest([found], 0.8)
    by_shot = estimate(calibration, ["IZ", "ZI"], [[1, 1]], replace(sample, rows=None))
    assert by_shot.stderrs.mean() < 0.6 * found.stderrs.mean()


def test_errors_cover_the_truth_under_twirled_readout(rng):
    device = under_twirling(
        Calibration(
            [0, 1],
            [(0, 1)],
            [full_matrix(matrices_of([(0.05, 0.1)] * 2), [[0], [1]])],
            shots=[[200] * 4],
        )
    )
    sample = Shots.from_bits(
        all_states(2)[None], np.rint(1e8 * device.matrices[0][:, 1]).astype(int)[None]
    )
    calibrations = (under_twirling(remeasured(device, rng)) for _ in range(300))
    assert_honest([estimate(each, ["ZZ", "IZ"], [[1, 1]], sample) for each in calibrations], -2)


def test_one_qubits_error_is_shared_by_its_bits_and_by_separate_shots(rng):
    device = Calibration([5], [(0,)], matrices_of([(0.1, 0.2)]), shots=[[500, 500]])
    one = Shots.from_bits(all_states(1)[None], np.array([[9, 1]]) * 10**8)
    two = Shots.from_bits(all_states(2)[None], np.array([[81, 9, 9, 1]]) * 10**7)
    calibrations = [remeasured(device, rng) for _ in range(300)]
    assert_honest([estimate(c.select([5, 5]), ["ZZ"], [[1]], two) for c in calibrations], 1)
    singles = [estimate(each, ["Z"], [[1]], one) for each in calibrations]
    assert_honest([each + each for each in singles], 2)


def test_separate_fits_of_gate_noise_have_separate_errors():
    perfect, sample = (
        Calibration.from_matrices([np.eye(2)]),
        Shots.from_bits(np.zeros((1, 9, 1), np.uint8)),
    )
    first, second = (
        estimate(perfect, ["Z"], [[1]], sample, GateNoise(np.ones((1, 1)), np.zeros(1), errors))
        for errors in (np.array([[0.3]]), np.array([[0.4, 0]]))
    )
    assert (first + second).stderrs.item() == pytest.approx(0.5)
    assert (first + first).stderrs.item() == pytest.approx(0.6)


def test_a_flip_that_the_calibration_never_saw_is_not_ruled_out():
    sample = Shots.from_bits(all_states(1)[None], np.array([[990_000, 10_000]]))
    unlucky = Calibration.from_counts({"0": {"0": 100}, "1": {"0": 3, "1": 97}})
    found = estimate(unlucky, ["Z"], [[1]], sample)
    assert abs(found.values.item() - 1) < 2 * found.stderrs.item() < 0.05


def test_a_wide_term_is_the_product_of_its_bits(rng):
    rates = rng.uniform(0, 0.02, (300, 2))
    label = "".join(rng.choice(list("IZ0"), 300))
    bits = (rng.random((2, 200, 300)) < rates[:, 0]).astype(np.uint8)
    found = estimate(
        Calibration.from_matrices(matrices_of(rates)), [label], [[1]], Shots.from_bits(bits)
    )
    pairs = zip(label[::-1], matrices_of(rates), strict=True)
    tables = np.array([VALUES[letter] @ np.linalg.inv(matrix) for letter, matrix in pairs])
    by_shot = tables[np.arange(300), bits].prod(axis=2)
    np.testing.assert_allclose(found.values[:, 0], by_shot.mean(axis=1))
    np.testing.assert_allclose(found.stderrs[:, 0], by_shot.std(axis=1, ddof=1) / np.sqrt(200))


@pytest.mark.parametrize("pairs", [False, True])
def test_a_projector_too_wide_to_expand_is_restored(pairs, rng):
    """Exactly where gate noise flips single bits, and to first order where it acts on pairs."""
    groups = np.eye(16, dtype=np.uint8) + pairs * np.eye(16, k=1, dtype=np.uint8)
    bits = np.zeros((100_000, 16), dtype=np.uint8)
    for group in groups:
        hit = np.flatnonzero(rng.random(len(bits)) < -np.expm1(-0.03))
        bits[hit] ^= rng.integers(2, size=(len(hit), 16), dtype=np.uint8) & group
    perfect, gates = (
        Calibration.from_matrices([np.eye(2)] * 16),
        GateNoise.exact(groups, np.full(16, 0.03)),
    )
    found = estimate(perfect, ["0" * 16], [[1]], Shots.from_bits(bits[None]), gates)
    assert np.mean(~bits.any(axis=1)) < 0.8
    assert found.values.item() == pytest.approx(1, abs=3 * found.stderrs.item() + 0.01 * pairs)


def test_weights_that_cancel_are_refused():
    sample = Shots.from_bits(np.uint8([[[0], [1]]]), weights=np.array([[1.0, -1.0]]))
    with pytest.raises(ValueError, match="cancel out"):
        estimate(Calibration.from_matrices([np.eye(2)]), ["Z"], [[1]], sample)
