"""Post-selection, error bars for any statistic, and values that cannot be."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from qiskit.primitives import BitArray
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from qiskit_de_mitigation import Calibration, DEMitigator, mitigate
from qiskit_de_mitigation.correction._impossible import possible_range
from qiskit_de_mitigation.noise import _conditional
from qiskit_de_mitigation.noise._gates import GateNoise

from ..questions import cvar, entropy, ghz_in_x, has_ones, leaky_number
from ..reference import (
    correlated_readout,
    draw,
    full_matrix,
    matrices_of,
    measured_calibration,
    misread,
    probe_counts,
    random_rates,
    to_counts,
    to_dict,
    to_vector,
)
from ..states import domain_walls, parities, rms, sparse


def known(rates):
    return Calibration.from_matrices(matrices_of(rates))


@pytest.fixture
def view(rng):
    rates = random_rates(8, rng)
    counts = to_counts(misread(leaky_number(8, 4000, rng), rates, rng))
    return mitigate(counts, measured_calibration(rates, rng, 300))


def test_a_post_selected_value_is_the_ratio_of_the_dense_inverses_sums(rng):
    rates = random_rates(5, rng)
    counts = to_counts(misread(leaky_number(5, 3000, rng), rates, rng))
    matrix = full_matrix(matrices_of(rates), [[bit] for bit in range(5)])
    quasi, states = np.linalg.solve(matrix, to_vector(counts) / 3000), np.arange(32)
    quasi *= np.bitwise_count(states) == 1
    kept = mitigate(counts, known(rates)).postselect(has_ones(1))
    report = json.loads(json.dumps(kept.report))["postselection"]
    assert report["share_kept"] == pytest.approx(quasi.sum())
    assert report["raw_share_kept"] == sum(kept.raw_counts.values()) / 3000
    z, one = kept.expectation_value(["IIIZI", "1IIII"])
    assert z.value == pytest.approx(quasi @ (1 - (states & 2)) / quasi.sum())
    assert one.value == pytest.approx(quasi[16] / quasi.sum())
    assert kept.quasi_probabilities["10000"] == pytest.approx(one.value)


def test_post_selected_counts_are_the_corrected_ones_that_pass(view):
    kept = view.postselect(has_ones(2))
    assert kept.counts == {key: n for key, n in view.counts.items() if key.count("1") == 2}
    assert kept.shots == sum(kept.counts.values()) < view.shots
    assert sum(kept.probabilities.values()) == pytest.approx(1)
    assert f"{kept.shots} shots kept of 4000; undone: readout" in repr(kept)


def test_a_marginal_remembers_the_test_and_tests_add_up(view):
    kept = view.postselect(has_ones(2))
    pair = kept.marginal([5, 0])
    assert pair.shots == kept.shots
    assert pair.counts["10"] == sum(n for k, n in kept.counts.items() if k[2] + k[7] == "01")
    assert pair.expectation_value("IZ") == kept.expectation_value("IIZIIIII")
    twice = pair.postselect(lambda key: key[0] == "1")
    at_once = view.postselect(lambda key: key.count("1") == 2 and key[7] == "1")
    assert twice.expectation_value("IZ") == at_once.expectation_value("IIZIIIII")
    assert twice.report["postselection"] == at_once.report["postselection"]


def test_the_test_sees_keys_as_the_user_spaced_them():
    view = mitigate({"1 00": 300, "0 01": 100}, known([(0.0, 0.0)] * 3))
    assert view.postselect(lambda key: key.split()[0] == "1").counts == {"1 00": 300}


def test_keeping_nothing_or_too_little_is_an_error(view):
    with pytest.raises(ValueError, match=r"keeps nothing\. keep gets keys such as '0"):
        view.postselect(has_ones(9))
    with pytest.raises(ValueError, match="too little to tell"):
        mitigate({"00": 999, "11": 2}, known([(0.01, 0.01)] * 2)).postselect(has_ones(2))
    with pytest.raises(TypeError, match="function of a bitstring"):
        view.postselect("0011")


def test_sampling_the_inverse_agrees_with_expanding_it(rng, monkeypatch):
    read = correlated_readout(random_rates(8, rng), [(1, 6)])
    calibration = Calibration.from_counts(probe_counts(8, lambda bits: read(bits, rng), 300))
    correction = DEMitigator().fit(calibration)
    groups = np.array([np.ones(8), np.arange(8) < 2, np.arange(8) == 4], dtype=np.uint8)
    gates = GateNoise(groups, np.array([0.05, 0.04, 0.02]), 0.02 * np.eye(3))
    correction = replace(correction, noise=replace(correction.noise, gates=gates))
    counts, found = to_counts(read(leaky_number(8, 20_000, rng), rng)), []
    for most in 12, 0:
        monkeypatch.setattr(_conditional, "_MOST_EXPANDED_BITS", most)
        kept = correction.apply(counts).postselect(has_ones(2))
        share, z = kept.report["postselection"], kept.expectation_value("IZIIIIZI")
        found.append(np.array([[share["share_kept"], share["stderr"]], [z.value, z.stderr]]))
    assert (np.abs(found[0] - found[1])[:, 0] < found[0][:, 1]).all()
    assert found[1][:, 1] == pytest.approx(found[0][:, 1], rel=0.25)


def test_on_many_bits_unsure_gate_noise_moves_only_what_it_can(rng):
    correction = DEMitigator().fit(known([(0.01, 0.02)] * 14))
    gates = GateNoise(np.eye(14, dtype=np.uint8), np.arange(14) / 1000, 0.1 * np.eye(14))
    correction = replace(correction, noise=replace(correction.noise, gates=gates))
    view = correction.apply(to_counts(rng.random((4000, 14)) < 0.2))
    kept, z = view.postselect(lambda _: True), "I" * 13 + "Z"
    assert kept.report["postselection"]["stderr"] < 0.01
    expected = view.expectation_value(z).stderr
    assert kept.expectation_value(z).stderr == pytest.approx(expected, rel=0.1)


def test_on_many_bits_the_share_kept_has_no_bias(rng):
    rates, true = random_rates(40, rng), leaky_number(40, 6000, rng)
    kept = mitigate(to_counts(misread(true, rates, rng)), known(rates)).postselect(has_ones(10))
    share, truth = kept.report["postselection"], np.mean(true.sum(axis=1) == 10)
    assert abs(share["share_kept"] - truth) < 3 * share["stderr"] < 0.08
    assert share["raw_share_kept"] < truth - 0.25


@pytest.mark.parametrize("calibration_shots", [20, 20_000])
def test_a_linear_statistic_gets_the_error_of_its_expectation_value(calibration_shots, rng):
    rates = 2 * random_rates(4, rng)
    counts = to_counts(misread(domain_walls(4, 20_000, rng, 0.3), rates, rng))
    view = mitigate(counts, measured_calibration(rates, rng, calibration_shots))
    found, expected = (
        view.estimate(lambda p: parities(p, [[0, 1]])[0]),
        view.expectation_value("IIZZ"),
    )
    assert found.value == parities(view.probabilities, [[0, 1]])[0]
    assert found.stderr == pytest.approx(expected.stderr, rel=0.25)


def test_the_error_of_learned_gate_noise_reaches_a_statistic():
    correction = DEMitigator().fit(known([(0.01, 0.02)] * 2))
    for errors, scatter in (0.05, 0), (0, 0.2):
        gates = GateNoise(np.ones((1, 2), np.uint8), np.array([0.2]), np.array([[errors]]), scatter)
        noisy = replace(correction, noise=replace(correction.noise, gates=gates))
        view = noisy.apply(to_dict(np.array([4, 3, 1, 2]) * 10**6))
        found = view.estimate(lambda p: parities(p, [[1]])[0])
        assert found.stderr == pytest.approx(view.expectation_value("ZI").stderr, rel=0.3)


def test_the_error_of_cvar_is_its_scatter_over_experiments(rng):
    rates, found = random_rates(6, rng), []
    truth = cvar(to_counts(domain_walls(6, 200_000, rng, 0.2)))
    for _ in range(40):
        counts = to_counts(misread(domain_walls(6, 2000, rng, 0.2), rates, rng))
        found.append(mitigate(counts, measured_calibration(rates, rng)).estimate(cvar, redraws=12))
    errors = rms([each.value - truth for each in found])
    assert rms([each.stderr for each in found]) == pytest.approx(errors, rel=0.35)


def test_a_few_redraws_do_not_take_their_own_noise_for_a_bias(rng):
    rates = [(0.02, 0.04)] * 3
    counts = to_counts(misread(rng.integers(2, size=(4000, 3)), rates, rng))
    calibration = measured_calibration(rates, rng)
    views = [mitigate(counts, calibration, seed=seed) for seed in range(40)]
    found = [view.estimate(lambda p: p["101"], redraws=4).stderr for view in views]
    assert rms(found) == pytest.approx(views[0].expectation_value("101").stderr, rel=0.2)


def test_an_entropys_error_bar_covers_the_bias_of_positive_probabilities(rng):
    rates, peaks, scores = random_rates(7, rng), sparse(7, rng), []
    for _ in range(20):
        counts = to_counts(misread(draw(peaks, 4096, rng), rates, rng))
        found = mitigate(counts, measured_calibration(rates, rng)).estimate(entropy, redraws=16)
        scores.append((found.value - entropy(peaks)) / found.stderr)
    assert np.mean(scores) > 0.3
    assert 0.6 < rms(scores) < 1.3


def test_an_entropy_that_the_shots_cannot_hold_warns(rng):
    view = mitigate(to_counts(rng.integers(2, size=(500, 24))), known([(0.01, 0.01)] * 24))
    with pytest.warns(UserWarning, match="half the shots, so its value is biased"):
        assert view.estimate(entropy, redraws=5).stderr > 1


def test_a_statistic_sees_post_selected_marginals_and_is_repeatable(view):
    pair = view.postselect(has_ones(2)).marginal([0, 1])
    found = pair.estimate(lambda p: p["11"] + p["never"], redraws=40)
    assert found == pair.estimate(lambda p: p["11"], redraws=40)
    assert found.stderr == pytest.approx(pair.expectation_value("11").stderr, rel=0.4)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [("ZZ", "use expectation_value"), (list, "one real number"), (lambda _: np.nan, "finite")],
)
def test_a_bad_statistic_is_refused(statistic, message, view):
    with pytest.raises((TypeError, ValueError), match=message):
        view.estimate(statistic)


def test_sparse_observables_and_lists_are_taken(view):
    pair = view.marginal([0, 1])
    mixed = SparseObservable.from_list([("0Z", 1e-12), ("II", 2e-12 + 1e-24j)])
    zeros, both, nothing = pair.expectation_value([SparseObservable("00"), mixed, 0 * mixed])
    assert zeros == pair.expectation_value("00")
    assert 1e12 * both.value == pytest.approx(2 + pair.expectation_value("0Z").value)
    assert nothing.value == nothing.stderr == 0
    assert pair.expectation_value(PauliList(["ZI"])) == [pair.expectation_value("ZI")]
    assert pair.expectation_value([]) == []
    for observable in SparseObservable("0+"), SparsePauliOp("ZZ", 1e-20j):
        with pytest.raises(ValueError, match=r"not diagonal|real"):
            pair.expectation_value(observable)


def test_a_value_that_no_state_can_have_warns(rng):
    rates = np.array([(0.01, 0.03)] * 12)
    drifted = mitigate(to_counts(misread(ghz_in_x(12, 8192, rng), rates / 2, rng)), known(rates))
    with pytest.warns(UserWarning, match=r"1\.2\d+ ± .* between -1 and 1.*drift.*prep.*crosstalk"):
        drifted.expectation_value("Z" * 12)
    with pytest.warns(UserWarning, match="between 3 and 7"):
        drifted.expectation_value(SparsePauliOp(["I" * 12, "Z" * 12], [5, -2]))


def test_a_term_s_range_is_that_of_its_values_on_all_outcomes():
    factors = list(product([-1.0, 0.0, 1.0], repeat=2))
    for term in product(factors, repeat=3):
        values = [-2 * np.prod(each) for each in product(*term)]
        found = possible_range(np.array([term]), np.array([[-2.0]]))
        assert found.ravel().tolist() == [min(values), max(values)]


def test_discarding_raw_shots_first_warns_and_names_postselect(rng):
    rates = [(0.01, 0.03)] * 2
    seen = misread(np.ones((20_000, 2), dtype=np.uint8), rates, rng)
    shots = BitArray.from_bool_array(seen.astype(bool), "little").postselect([0], [1])
    with pytest.warns(UserWarning, match="between 0 and 1.*postselect"):
        mitigate(shots, known(rates)).expectation_value("11")
