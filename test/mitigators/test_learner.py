"""The learner, on twins whose noise is known."""

import pickle
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.sparse import csr_array

from qiskit_de_mitigation import Calibration, DEMitigator
from qiskit_de_mitigation.correction._solve import solve
from qiskit_de_mitigation.counts._parities import ParityChecks
from qiskit_de_mitigation.mitigators._groups import candidate_groups, neighbouring_pairs
from qiskit_de_mitigation.mitigators._regressions import _normal_equations, nonnegative_minimum
from qiskit_de_mitigation.mitigators._twin_example import TwinExample
from qiskit_de_mitigation.noise._shots import Shots
from qiskit_de_mitigation.visualization import plot_gate_noise

from ..benchmarks.workloads import regression_start
from ..reference import matrices_of, misread

READOUT = (0.01, 0.03)


def twins(groups, rates, rng, *, count=16, rows=4, shots=128, by_twin=0.0, by_row=0.0):
    """Twins that prepare basis states. Rates vary by the given shares between twins and rows."""
    num_bits, labels = groups.shape[1], np.repeat(np.arange(rows), shots)
    neighbours = np.array([np.flatnonzero(g) for g in groups if g.sum() == 2]).reshape(-1, 2)
    for _ in range(count):
        state = rng.integers(2, size=num_bits, dtype=np.uint8)
        scale = (1 + by_twin * rng.choice([-1, 1])) * (1 + by_row * rng.choice([-1, 1], (rows, 1)))
        hit = rng.random((len(labels), len(groups))) < -np.expm1(-scale * rates)[labels]
        flips = (hit.astype(float) @ groups > 0) & (rng.random((len(labels), num_bits)) < 0.5)
        bits = misread(state ^ flips, np.tile(READOUT, (num_bits, 1)), rng)
        ideal = ParityChecks(np.eye(num_bits, dtype=np.uint8), state)
        yield TwinExample(Shots.from_bits(bits[None], rows=labels[None]), ideal, neighbours)


def fit(examples, readout=None):
    examples = list(examples)
    readout = readout or [READOUT] * examples[0][0].num_bits
    return DEMitigator().fit(Calibration.from_matrices(matrices_of(readout)), examples=examples)


def singles(num_bits):
    return np.eye(num_bits, dtype=np.uint8)


def test_noise_shared_by_neighbours_is_learned_at_width_in_any_order_of_bits(rng):
    chain = singles(60)[rng.permutation(60)]
    pairs, rates = chain[1:] | chain[:-1], rng.uniform(0.03, 0.1, 59)
    noise = fit(twins(pairs, rates, rng)).noise.gates
    for masks in chain, pairs:
        # Single bits alone would overstate each pair's exponent by a third.
        expected = (masks @ pairs.T > 0) @ rates
        assert np.sqrt(np.mean(np.square(np.log(noise.gains(masks)) - expected))) < 0.012


@pytest.mark.parametrize(
    ("spread", "kind"),
    [({"by_row": 0.9}, None), ({"by_twin": 0.4}, tuple), ({"by_twin": 0.4}, None)],
)
def test_the_mean_damping_is_undone(spread, kind, rng):
    examples = list(twins(singles(3), np.full(3, 0.3), rng, count=64, shots=512, **spread))
    gains = fit(map(kind, examples) if kind else examples).noise.gates.gains(singles(3))
    plain = DEMitigator().fit(Calibration.from_matrices(matrices_of([READOUT] * 3)))
    seen = [
        plain.apply(counts).expectation_value("IIZ").value * (1 - 2.0 * ideal.odd[0])
        for counts, ideal in examples
    ]
    assert gains[0] * np.mean(seen) == pytest.approx(1, abs=0.02)


def test_the_models_error_comes_from_the_spread_between_twins_and_not_between_rows(rng):
    def scatter(**spread):
        examples = twins(singles(4), np.full(4, 0.2), rng, count=32, rows=8, **spread)
        return fit(examples).noise.gates.scatter

    assert scatter(by_twin=0.6) == pytest.approx(0.6, rel=0.25)
    assert scatter(by_row=0.9) < 0.21


def test_the_fits_error_matches_its_spread_over_repeats(rng):
    rates = np.array([0.1, 0.2, 0.3])
    noises = [fit(twins(singles(3), rates, rng, shots=32)).noise.gates for _ in range(30)]
    errors = np.array([np.log(noise.gains(singles(3))) - rates for noise in noises])
    by_source = np.mean([noise.loadings(singles(3)) ** 2 for noise in noises], axis=(0, 1))
    stated = np.sqrt(np.cumsum(by_source) / np.mean(errors**2))
    # The jackknife has one source for each twin. The prior's come on top, and last the bias.
    assert 0.8 < stated[15] < 1.25
    assert stated[-2] < 2


@pytest.mark.parametrize(("uneven", "most"), [(0.0, 0.6), (0.9, 1.1)])
def test_evolution_pools_rates_only_where_few_shots_cannot_tell_them_apart(uneven, most, rng):
    rates = 0.1 * (1 + uneven * np.resize([-1, 1], 30))
    repeats = [list(twins(singles(30), rates, rng, count=8, shots=32)) for _ in range(6)]

    def error():
        return np.linalg.norm(
            [np.log(fit(e).noise.gates.gains(singles(30))) - rates for e in repeats]
        )

    evolved = error()
    with regression_start():
        assert evolved < most * error()


@pytest.mark.parametrize("pivots", [0, 25])
@given(st.integers(1, 12), st.integers(0, 999))
def test_block_pivoting_agrees_with_scipy(pivots, size, seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(size + 2, size)), rng.normal(size=size + 2)
    with patch("qiskit_de_mitigation.mitigators._regressions._MOST_PIVOTS", pivots):
        found = nonnegative_minimum(design.T @ design, design.T @ target, rng.random(size) < 0.5)
    np.testing.assert_allclose(found, nnls(design, target)[0], atol=1e-7)


def test_strong_noise_is_undone_with_a_warning_that_names_the_bit(rng):
    with pytest.warns(UserWarning, match="too strong to undo reliably on bit 1:"):
        report = fit(twins(singles(3), np.array([0.1, 2.2, 0.1]), rng)).report["twins"]
    assert report["used"]
    assert report["largest_gain"] == pytest.approx(np.exp(2.2), rel=0.3)


def test_twins_without_signal_are_not_used(rng):
    with pytest.warns(UserWarning, match="too strong to undo:"):
        correction = fit(twins(singles(3), np.full(3, 9.0), rng))
    assert correction.noise.gates is None
    assert not correction.report["twins"]["more_twins_may_help"]


def test_twins_with_too_few_shots_are_not_called_too_noisy():
    few = twins(singles(1), np.array([0.5]), np.random.default_rng(3), count=4, rows=1, shots=2)
    with pytest.warns(UserWarning, match="too few shots to show their gate noise"):
        assert fit(few).noise.gates is None


def test_twins_that_contradict_their_ideals_are_not_used(rng):
    flipped = [
        TwinExample(replace(each.shots, packed=each.shots.packed ^ 4), each[1], each.neighbours)
        for each in twins(singles(5), np.full(5, 0.3), rng, count=2)
    ]
    with pytest.warns(UserWarning, match="opposite to their ideal results on bit 2,"):
        assert fit(flipped).noise.gates is None


def test_a_dead_bit_gets_no_rate_and_hides_no_other_bits_checks(rng):
    examples = []
    for each in twins(singles(3), np.full(3, 0.2), rng):
        # Every stated check includes the dead bit 0; only their sums avoid it.
        sums = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]], dtype=np.uint8)
        ideal = ParityChecks(sums, sums @ each[1].odd % 2)
        examples.append(TwinExample(each.shots, ideal, each.neighbours))
    with pytest.warns(UserWarning, match="coin toss"):
        noise = fit(examples, [(0.5, 0.48), READOUT, READOUT]).noise.gates
    np.testing.assert_allclose(np.log(noise.gains(singles(3))), [0, 0.2, 0.2], atol=0.03)


@given(st.integers(1, 16), st.data())
def test_groups_are_distinct_and_cover_every_bit_but_the_held(num_bits, data):
    bit = st.integers(0, num_bits - 1)
    neighbours = np.array(data.draw(st.lists(st.tuples(bit, bit), max_size=20)))
    held = sorted(data.draw(st.sets(bit, max_size=num_bits - 1)))
    groups, family = candidate_groups(neighbouring_pairs(num_bits, neighbours), held)
    assert len(np.unique(groups, axis=0)) == len(groups) == len(family)
    assert np.flatnonzero(~groups[family == 0].any(axis=0)).tolist() == held
    assert not groups[:, held].any()


def test_a_twin_reaches_a_worker_process_whole(rng):
    (example,) = twins(singles(3), np.zeros(3), rng, count=1)
    copy = pickle.loads(pickle.dumps(example))
    counts, ideal = copy
    assert counts == example[0]
    assert dict(ideal) == dict(example[1])
    np.testing.assert_array_equal(copy.shots.rows, example.shots.rows)


def test_the_picture_stacks_each_bits_loss_by_the_size_of_its_groups(rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    groups = np.array([[1, 0, 0], [0, 1, 1]], dtype=np.uint8)
    figure = plot_gate_noise(fit(twins(groups, np.array([0.1, 0.3]), rng, shots=1024)))
    heights = [[bar.get_height() for bar in bars] for bars in figure.axes[0].containers[:3]]
    pyplot.close(figure)
    np.testing.assert_allclose(heights, [[9.5, 0, 0], [0, 25.9, 25.9], [0, 0, 0]], atol=2)
    with pytest.raises(ValueError, match="learned no gate noise, because fewer than two"):
        plot_gate_noise(fit(twins(groups, np.zeros(2), rng, count=1)))


def test_only_the_points_that_are_cleaner_than_their_twins_keep_their_gate_noise(rng):
    rates = np.full(3, 0.3)
    correction = fit(twins(singles(3), rates, rng))
    points = [
        next(twins(singles(3), each, rng, shots=1024)).shots.unpack() for each in (rates, rates / 3)
    ]
    tally = Shots.from_bits(np.array(points))
    solution, findings = solve(correction.noise, correction.solver, tally)
    assert findings.contradicted.tolist() == [False, True]
    np.testing.assert_allclose(
        np.abs(solution.probabilities @ (1 - 2.0 * solution.bits)),
        [[1] * 3, [np.exp(-0.1)] * 3],
        atol=0.04,
    )


def test_the_report_has_a_caveat_unless_the_examples_are_seen_to_be_twirled(rng):
    def report(kind, rows):
        return fit(map(kind, twins(singles(2), np.full(2, 0.3), rng, rows=rows))).report["twins"]

    assert "caveat" not in report(lambda twin: twin, 4)
    assert "may do harm" in report(lambda twin: twin, 1)["caveat"]
    assert "may do harm" in report(tuple, 4)["caveat"]


def test_a_bit_that_no_twin_checks_has_a_wide_error(rng):
    blind = [
        TwinExample(t.shots, ParityChecks(t[1].masks[:2], t[1].odd[:2]), t.neighbours)
        for t in twins(singles(3), np.array([0.3, 0.3, 0]), rng)
    ]
    noise = fit(blind).noise.gates
    errors = np.linalg.norm(noise.loadings(singles(3))[:, :-1], axis=1)
    assert errors[:2].max() < 0.03
    assert np.log(noise.gains(singles(3))[2]) < 3 * errors[2]


@pytest.mark.parametrize("density", [0.02, 0.6])
def test_normal_equations_are_the_same_for_sparse_and_dense_designs(density, rng):
    design, target = rng.random((60, 20)) * (rng.random((60, 20)) < density), rng.random(60)
    gram, pull = _normal_equations(csr_array(design), target)
    np.testing.assert_allclose(gram, np.einsum("cg,ch->gh", design, design))
    np.testing.assert_allclose(pull, np.einsum("cg,c->g", design, target))
