"""The default's counts against what perfect readout would have seen."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from qiskit_de_mitigation import Calibration, Correction, mitigate, mitigate_result
from qiskit_de_mitigation.mitigators._baselines import InverseMitigator
from qiskit_de_mitigation.noise._gates import GateNoise

from ..hard_cases import hard_cases, is_harmed
from ..reference import (
    correlated_readout,
    draw,
    ghz,
    infidelity,
    matrices_of,
    misread,
    probe_counts,
    random_rates,
    to_bits,
    to_counts,
    total_variation,
)
from ..states import (
    broad_state,
    chain,
    circuit_shots,
    cubic_graph,
    domain_walls,
    ghz_shots,
    graph_state,
    parities,
    population,
    qaoa_layer,
    rms,
    sparse,
    unbiased_parities,
    w_state,
)

pytestmark = pytest.mark.filterwarnings("error")
RATES = 0.01, 0.025


def exact(rates):
    return Calibration.from_matrices(matrices_of(rates))


def packed(bits):
    return BitArray.from_bool_array(bits.astype(bool), order="little")


def corrected(true, rates, rng):
    return mitigate(packed(misread(true, rates, rng)), exact(rates)).counts


@pytest.mark.parametrize("fault", ["walls", "flips", "random"])
@pytest.mark.parametrize(("num_bits", "truth"), [(5, 0.97), (20, 0.97), (40, 0.9)])
def test_a_ghz_state_keeps_its_population(num_bits, truth, fault, rng):
    gaps = []
    for _ in range(4 + num_bits // 2):
        true = ghz_shots(num_bits, 4096, rng, truth, fault)
        found = corrected(true, [RATES] * num_bits, rng)
        gaps.append(population(found) - (np.ptp(true, axis=1) == 0).mean())
    assert abs(np.mean(gaps)) < 0.01


@pytest.mark.parametrize("fault", ["one", "walls"])
@pytest.mark.parametrize(("num_bits", "truth"), [(20, 0.5), (30, 0.5), (40, 0.3)])
def test_a_poor_ghz_state_is_not_flattered_by_its_many_small_peaks(num_bits, truth, fault, rng):
    rates, gaps = [RATES] * num_bits, []
    for _ in range(6):
        seen = misread(ghz_shots(num_bits, 4096, rng, truth, fault), rates, rng)
        mitigated = mitigate(packed(seen), exact(rates))
        unbiased = sum(mitigated.expectation_value(bit * num_bits).value for bit in "01")
        gaps.append(population(mitigated.counts) - unbiased)
    assert abs(np.mean(gaps)) < 0.006


@pytest.mark.parametrize("num_bits", [5, 8, 12, 40])
def test_a_rare_outcome_far_from_a_peak_keeps_its_shots(num_bits, rng):
    true = np.ones((4096, num_bits), dtype=np.uint8)
    true[:20] = 0
    kept = [corrected(true, [RATES] * num_bits, rng).get("0" * num_bits, 0) for _ in range(8)]
    error = np.sqrt(20 * ((1 - RATES[0]) ** -num_bits - 1))
    assert np.mean(kept) == pytest.approx(20, abs=error)
    assert min(kept) >= 19 - 3 * error


@pytest.mark.parametrize("num_bits", [5, 12, 30])
def test_one_raw_shot_moves_few_counts(num_bits, rng):
    true = np.ones((4096, num_bits), dtype=np.uint8)
    true[:20] = 0
    calibration, moved = exact([RATES] * num_bits), []
    for _ in range(8):
        seen = misread(true, [RATES] * num_bits, rng)
        before = mitigate(packed(seen), calibration).counts
        seen[rng.integers(4096), rng.integers(num_bits)] ^= 1
        moved.append(4096 * total_variation(before, mitigate(packed(seen), calibration).counts))
    assert np.mean(moved) < 5


def test_nothing_jumps_where_the_projection_takes_over(rng):
    rates = random_rates(9, rng)
    seen = misread(domain_walls(9, 8192, rng), rates, rng)
    for shots in (4097, 8192):
        found = [mitigate(packed(seen[:n]), exact(rates)) for n in (shots - 1, shots)]
        assert total_variation(*(each.probabilities for each in found)) < 0.005
    assert found[1].report["strength"] == 1


@pytest.mark.parametrize("num_bits", [1, 5, 14])
def test_a_sweep_of_small_errors_keeps_them(num_bits, rng):
    errors, shots = np.tile([0.01, 0.02, 0.03, 0.04], (6, 1)), 8192
    true = np.ones((*errors.shape, shots, num_bits), dtype=np.uint8)
    place = rng.integers(num_bits, size=(shots, 1)) == np.arange(num_bits)
    true ^= place & (np.arange(shots) < shots * errors[..., None])[..., None]
    circuit = QuantumCircuit(num_bits)
    circuit.measure_all()
    data = DataBin(meas=packed(misread(true, [RATES] * num_bits, rng)), shape=errors.shape)
    raw = PrimitiveResult([SamplerPubResult(data)])
    found = mitigate_result(raw, [circuit], exact([RATES] * num_bits))[0].data.meas
    wrong = (found.bitcount() < num_bits).mean(axis=(0, 2))
    np.testing.assert_allclose(wrong, errors[0], atol=0.002 * np.sqrt(num_bits))


def test_the_cost_of_a_qaoa_layer_is_restored(rng):
    edges, rates = cubic_graph(12), [(0.02, 0.05)] * 12
    gaps = []
    for true in circuit_shots(qaoa_layer(edges), 6 * 4096, rng).reshape(6, 4096, 12):
        mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
        found = mitigated.raw_counts, mitigated.counts, to_counts(true)
        raw, cost, truth = (parities(counts, edges).sum() for counts in found)
        gaps.append((cost - truth) / (raw - truth))
    assert abs(np.mean(gaps)) < 0.045
    assert mitigated.report["corrected"]


@pytest.mark.parametrize(
    ("kind", "num_bits"),
    [
        ("QAOA", 60),
        ("Trotter", 12),
        ("Trotter", 48),
        ("Fixed number", 40),
        ("Domain walls", 100),
        ("Domain walls", 300),
        ("Graph", 40),
        ("Branched graph", 100),
    ],
)
def test_broad_counts_have_the_unbiased_moments(kind, num_bits, rng):
    true, sets = broad_state(kind, num_bits, 8192, rng)
    rates = random_rates(num_bits, rng) * 1.5
    mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
    true, raw = to_counts(true), mitigated.raw_counts
    for members in ([[bit] for bit in range(num_bits)], sets):
        truth = parities(true, members)
        error = rms(parities(mitigated.counts, members) - truth)
        assert error < max(rms(parities(raw, members) - truth) / 4, 8192**-0.5)
    assert error < 2 * rms(unbiased_parities(raw, sets, rates) - truth)


def test_outcomes_that_chance_drew_often_do_not_flatter_a_graph_state(rng):
    gaps = []
    for _ in range(6):
        (true, checks), rates = graph_state(16, 4096, rng), random_rates(16, rng)
        mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
        unbiased = unbiased_parities(mitigated.raw_counts, checks, rates)
        gaps.append(parities(mitigated.probabilities, checks) - unbiased)
    assert abs(np.mean(gaps)) < 0.003


def test_filling_a_peak_does_not_overshoot_the_means(rng):
    true = (rng.random((50_000, 1)) < 0.6) & (rng.random((50_000, 18)) < 0.2)
    rates = random_rates(18, rng)
    mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
    assert abs(mitigated.report["readout_left"]["zz"]) < 0.03


def test_a_peak_that_the_repair_overfills_gives_shots_back(rng):
    true = np.zeros((8192, 18), dtype=np.uint8)
    true[np.arange(8192), rng.integers(18, size=8192)] = rng.random(8192) < 0.9
    rates = random_rates(18, rng)
    true[:4096] = domain_walls(18, 4096, rng, 0.1)
    mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
    unbiased = mitigated.expectation_value("0" * 18)
    assert mitigated.counts["0" * 18] / 8192 == pytest.approx(unbiased.value, abs=unbiased.stderr)


def test_a_pair_that_shares_its_checks_is_restored(rng):
    true, _ = graph_state(16, 8192, rng)
    true, rates = np.column_stack([true, true[:, 0]]), random_rates(17, rng)
    assert parities(corrected(true, rates, rng), [[0, 16]]) > 0.98


def test_structure_that_no_feature_sees_is_not_damaged(rng):
    """Flips that mend <Z> would spoil shots that were read right, and weights do not."""
    ideal, rates = sparse(60, rng, 5000), [(0.002, 0.02)] * 60
    mitigated = mitigate(packed(misread(draw(ideal, 4096, rng), rates, rng)), exact(rates))
    raw, found = (
        sum(n for key, n in counts.items() if key in ideal)
        for counts in (mitigated.raw_counts, mitigated.counts)
    )
    assert found > 0.97 * raw
    assert abs(mitigated.report["readout_left"]["z"]) < 0.2


@pytest.mark.parametrize(
    "ideal",
    [w_state(70), sparse(70, np.random.default_rng(0)), ghz(100)],
    ids=["W", "20 peaks", "GHZ"],
)
def test_wide_sparse_states_come_back(ideal, rng):
    rates = random_rates(len(next(iter(ideal))), rng)
    found = [corrected(draw(ideal, 8192, rng), rates, rng) for _ in range(3)]
    assert np.mean([infidelity(ideal, counts) for counts in found]) < 0.05


def test_thousands_of_faint_peaks_gain_from_the_poll(rng, monkeypatch):
    ideal, rates = sparse(24, rng, 2000), random_rates(24, rng)
    raw = packed(misread(draw(ideal, 8192, rng), rates, rng))
    whole = infidelity(ideal, mitigate(raw, exact(rates)).counts)
    monkeypatch.setattr("qiskit_de_mitigation.correction._repair._passes._MOST_POLLED_ERRORS", 0)
    without = mitigate(raw, exact(rates))
    assert whole < 0.95 * infidelity(ideal, without.counts)


def test_peaks_that_are_read_right_a_few_times_gather_their_shots(rng):
    """It is 0.77 if a repeat counts for no more than on few bits."""
    ideal, rates = sparse(80, rng, 300), random_rates(80, rng)
    assert infidelity(ideal, corrected(draw(ideal, 8192, rng), rates, rng)) < 0.68


def test_a_ghz_state_that_is_never_read_right_comes_back(rng):
    found = corrected(ghz_shots(150, 8192, rng), 3 * random_rates(150, rng), rng)
    assert infidelity(ghz(150), found) < 0.15


def test_thousands_of_zeros_lose_their_ones(rng):
    found = corrected(np.zeros((2000, 4000), dtype=np.uint8), [(0.01, 0.01)] * 4000, rng)
    assert sum(key.count("1") * n for key, n in found.items()) / 2000 < 0.4


def test_hard_cases_come_to_no_harm():
    for name, ideal, counts, calibration in hard_cases():
        assert not is_harmed(ideal, counts, mitigate(counts, calibration).probabilities), name


@pytest.mark.parametrize("state", [domain_walls, ghz_shots])
def test_crosstalk_is_undone_on_wide_registers(state, rng):
    together, dependent = [(0, 1), (5, 20), (11, 13)], [(8, 9), (22, 3)]
    read = correlated_readout(random_rates(24, rng), together, dependent, joint_rate=0.05)
    calibration = Calibration.from_counts(probe_counts(24, lambda bits: read(bits, rng)))
    true, pairs = state(24, 16_384, rng), [*together, *dependent, *chain(24)]
    mitigated = mitigate(packed(read(true, rng)), calibration)
    gaps = parities(mitigated.counts, pairs) - parities(to_counts(true), pairs)
    assert np.abs(gaps).max() < 0.025
    assert rms(gaps) < 0.009


@pytest.mark.parametrize(("num_bits", "num_held"), [(6, 2), (8, 7), (24, 2), (40, 20)])
def test_bits_that_stay_as_read_keep_their_counts_exactly(num_bits, num_held, rng):
    held, rates = rng.permutation(num_bits)[:num_held], 2 * random_rates(num_bits, rng)
    rates[held] = 0
    true = domain_walls(num_bits, 8192, rng)
    mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
    found = np.repeat(to_bits(mitigated.counts), list(mitigated.counts.values()), axis=0)
    assert to_counts(found[:, held]) == to_counts(true[:, held])
    gaps = parities(mitigated.counts, chain(num_bits)) - parities(to_counts(true), chain(num_bits))
    assert rms(gaps) < 2 / np.sqrt(8192)


def test_a_marginal_of_broad_counts_is_corrected_afresh(rng):
    true, rates = domain_walls(60, 8192, rng), random_rates(60, rng)
    mitigated = mitigate(packed(misread(true, rates, rng)), exact(rates))
    for bits in ([7], [31, 30, 29], list(range(40, 20, -1))):
        sets, found = [[0], *chain(len(bits))], mitigated.marginal(bits).counts
        assert rms(parities(found, sets) - parities(to_counts(true[:, bits]), sets)) < 0.01


@pytest.mark.parametrize("kind", ["Trotter", "Graph", "Domain walls"])
def test_wide_counts_lose_the_gate_noise_that_was_learned(kind, rng):
    true, sets = broad_state(kind, 48, 8192, rng)
    groups = np.zeros((len(sets) + 1, 48), dtype=np.uint8)
    for group, members in zip(groups, [*sets, range(48)], strict=True):
        group[members] = 1
    gates, noisy = GateNoise.exact(groups, rng.uniform(0.02, 0.08, len(groups))), true.copy()
    for group, rate in zip(groups, gates.rates, strict=True):
        struck = rng.random((8192, 1)) > np.exp(-rate)
        noisy ^= struck & group & rng.integers(2, size=true.shape, dtype=np.uint8)
    rates = random_rates(48, rng)
    seen, readout = packed(misread(noisy, rates, rng)), InverseMitigator().fit(exact(rates))
    twins = replace(readout, noise=replace(readout.noise, gates=gates))
    sets += [[bit] for bit in range(48)]
    truth = parities(to_counts(true), sets)
    left, before = (rms(parities(c.apply(seen).counts, sets) - truth) for c in (twins, readout))
    assert left < 0.15 * before


@pytest.mark.parametrize("num_bits", [3, 10, 30])
def test_a_trillion_shots_keep_their_total_and_a_rare_outcome(num_bits, rng):
    rates = random_rates(num_bits, rng) / 10
    seen = to_counts(misread(np.ones((20_000, num_bits), dtype=np.uint8), rates, rng))
    counts = {key: n * 50_000_000 + 1 for key, n in seen.items()} | {"0" * num_bits: 10**9}
    found = mitigate(counts, exact(rates)).counts
    assert sum(found.values()) == sum(counts.values())
    assert found["0" * num_bits] == pytest.approx(10**9, rel=0.1)
    assert found["1" * num_bits] > 0.99e12


@given(
    st.lists(st.integers(1, 3), min_size=1, max_size=12),
    st.sampled_from([1, 2, 3, 10, 70, 1500]),
    st.sampled_from([0, 0.02, 0.5]),
    st.integers(0, 999),
)
def test_any_clusters_and_gate_noise_give_whole_counts(sizes, shots, spread, seed):
    rng, num_bits = np.random.default_rng(seed), sum(sizes)
    clusters = np.split(rng.permutation(num_bits), np.cumsum(sizes)[:-1])
    noise = [rng.dirichlet(np.full(2**size, 0.3), 2**size).T for size in sizes]
    shares = rng.choice([0, 0.05, 0.3], len(sizes))
    matrices = [(1 - s) * np.eye(len(m)) + s * m for s, m in zip(shares, noise, strict=True)]
    correction = Correction.from_matrices(map(np.linalg.inv, matrices), clusters)
    if seed % 2:
        gates = GateNoise.exact(rng.random((3, num_bits)) < 0.4, rng.exponential(0.1, 3))
        correction = replace(correction, noise=replace(correction.noise, gates=gates))
    bits = (rng.random((shots, num_bits)) < spread) ^ (rng.random((shots, 1)) < 0.3)
    with np.errstate(all="raise", under="ignore"), warnings.catch_warnings(action="ignore"):
        mitigated = correction.apply(packed(bits))
        assert sum(mitigated.counts.values()) == shots
        assert mitigated.counts == correction.apply(packed(bits[::-1])).counts
    assert min(mitigated.counts.values()) > 0
    assert sum(mitigated.probabilities.values()) == pytest.approx(1)
