"""Parities of five or more bits: restored in the counts, checked, or reported as unchecked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

from qiskit_de_mitigation import Calibration, Correction, mitigate
from qiskit_de_mitigation.correction import _default
from qiskit_de_mitigation.correction._long_parities import long_parities
from qiskit_de_mitigation.correction._points import PointOutcomes
from qiskit_de_mitigation.counts._outcomes import Outcomes
from qiskit_de_mitigation.counts._parities import sparse_walsh_transform, walsh_transform

from ..questions import ghz_in_x
from ..reference import draw, infidelity, matrices_of, misread, to_counts
from ..states import domain_walls, ghz_shots, parities, sparse


def read(true, rng, rates=(0.01, 0.03)):
    rates = [rates] * true.shape[1]
    return to_counts(misread(true, rates, rng)), Calibration.from_matrices(matrices_of(rates))


@given(st.integers(0, 11))
def test_the_transform_equals_a_product_with_hadamards_matrix(num_bits):
    values = np.random.default_rng(num_bits).normal(size=(2, 2**num_bits))
    np.testing.assert_allclose(walsh_transform(values), values @ hadamard(2**num_bits), atol=1e-9)


@pytest.mark.parametrize("shape", [(2**18,), (3, 2**16), (5000, 32)])
def test_the_transform_in_pieces_equals_its_definition(shape, rng):
    values, masks = rng.normal(size=shape), rng.integers(shape[-1], size=8)
    signs = (-1.0) ** np.bitwise_count(np.arange(shape[-1])[:, None] & masks)
    expected = values @ signs
    np.testing.assert_allclose(walsh_transform(values)[..., masks], expected, atol=1e-9)


@pytest.mark.parametrize("total", [127, 128, 2**15 - 1, 2**15, 2**31, 10**15, 1.0])
@pytest.mark.parametrize("shape", [(1, 2**19), (3, 2**16), (400, 2**7), (2, 2**9)])
def test_the_sparse_transform_equals_its_definition_whatever_the_total(shape, total, rng):
    cells = np.sort(rng.choice(shape[1], 40, replace=False)) + (shape[0] - 1) * shape[1]
    values = rng.multinomial(total, [1 / 40] * 40) if total > 1 else rng.normal(size=40) / 40
    masks = np.append(0, rng.integers(shape[1], size=30))
    expected = values @ (-1.0) ** np.bitwise_count(cells[:, None] & masks)
    found = sparse_walsh_transform(cells, values, shape)
    np.testing.assert_allclose(found[-1, masks], expected, atol=1e-6 * total)
    assert not found[:-1].any()


@pytest.mark.parametrize("width", [9, 12, 16, 20])
def test_the_counts_hold_the_full_parity_of_a_ghz_state_read_in_x(width, rng):
    found = mitigate(*read(ghz_in_x(width, 4096, rng), rng))
    assert parities(found.counts, [range(width)]) > 0.9
    assert found.report["corrected"]
    assert abs(found.report["long_parities"]["readout_left"]) < 0.15


def test_a_parity_that_is_not_perfect_is_not_made_so(rng):
    true = ghz_in_x(14, 20_000, rng)
    true[:4000, 0] ^= 1
    found = mitigate(*read(true, rng))
    assert parities(found.counts, [range(14)]) == pytest.approx(0.6, abs=0.04)


def test_a_codes_checks_are_restored_beside_idle_qubits(rng):
    true = np.zeros((6000, 20), dtype=np.uint8)
    true[:, :6], true[:, 6:13] = ghz_in_x(6, 6000, rng), ghz_in_x(7, 6000, rng)
    found = mitigate(*read(true, rng))
    assert parities(found.counts, [range(6), range(6, 13)]).min() > 0.95


@pytest.mark.parametrize("start", [0, 5, 10])
def test_overlapping_checks_are_found_wherever_their_bits_lie(start, rng):
    checks = (0, 1, 2, 3, 4), (2, 3, 5, 6, 7), (0, 5, 7, 8, 9)
    true = rng.integers(2, size=(4096, 20), dtype=np.uint8)
    checks = [tuple(start + bit for bit in check) for check in checks]
    for *others, last in checks:
        true[:, last] = true[:, others].sum(axis=1) % 2
    seen = Outcomes.merged(misread(true, [(0.01, 0.03)] * 20, rng))
    raw = PointOutcomes.from_table(seen.bits, seen.weights[None])
    found = long_parities(raw, np.full(20, 1.04), raw.totals).members
    assert set(checks) <= {tuple(members[members >= 0]) for members in found}


def test_products_of_short_parities_and_chance_are_no_checks(rng):
    biased = (rng.random((4096, 14)) < 0.1).astype(np.uint8)
    uniform = rng.integers(2, size=(4096, 14), dtype=np.uint8)
    for true in ghz_shots(14, 4096, rng, 0.9), domain_walls(14, 4096, rng), biased, uniform:
        seen = Outcomes.merged(misread(true, [(0.01, 0.03)] * 14, rng))
        raw = PointOutcomes.from_table(seen.bits, seen.weights[None])
        assert not len(long_parities(raw, np.full(14, 1.04), raw.totals).points)


@pytest.mark.parametrize("width", [6, 12])
def test_the_check_sees_a_long_parity_that_a_solver_leaves_as_read(width, rng):
    counts, calibration = read(ghz_in_x(width, 4096, rng), rng, (0.02, 0.02))
    idle = Correction.from_solver(lambda bits, shots: (bits, shots / shots.sum()), calibration)
    with pytest.warns(UserWarning, match="100% of that on long parities"):
        assert not idle.apply(counts).report["corrected"]


def test_beyond_twenty_bits_the_report_says_that_broad_counts_are_unchecked(rng):
    broad, peaked = (mitigate(*read(state(30, 2000, rng), rng)) for state in (ghz_in_x, ghz_shots))
    assert not broad.report["long_parities"]["checked"]
    assert "nearly as read" in broad.report["long_parities"]["caveat"]
    assert peaked.report["long_parities"] == {"checked": False}


def test_the_chance_parities_of_many_peaks_cost_no_fidelity(rng, monkeypatch):
    ideals = [sparse(18, rng, 300) for _ in range(3)]
    cases = [read(draw(ideal, 512, rng), rng) for ideal in ideals]

    def mean_infidelity():
        return np.mean([*map(infidelity, ideals, (mitigate(*c).probabilities for c in cases))])

    found = mean_infidelity()
    monkeypatch.setattr(_default, "standing_out", lambda checks, _: checks)
    assert found < mean_infidelity() - 0.05
