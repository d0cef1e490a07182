"""What the report says is left of readout's effect."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_de_mitigation import Calibration, Correction, mitigate
from qiskit_de_mitigation.counts._outcomes import all_states
from qiskit_de_mitigation.noise._gates import GateNoise
from qiskit_de_mitigation.noise._tensor_product import TensorProduct
from qiskit_de_mitigation.noise._unbiased import UnbiasedParities, pair_moments

from ..readout import random_clusters
from ..reference import (
    draw,
    full_matrix,
    ghz,
    matrices_of,
    measured_calibration,
    misread,
    random_rates,
    to_counts,
    to_dict,
)

pytestmark = pytest.mark.filterwarnings("error")


def as_read(bits, counts):
    return bits, counts / counts.sum()


def domain_walls(num_bits, shots, rng):
    steps = rng.random((shots, num_bits)) < np.r_[0.5, [0.15] * (num_bits - 1)]
    return np.bitwise_xor.accumulate(steps, axis=1).astype(np.uint8)


def answering(true):
    """A solver that returns these shots, whatever it is given."""
    return lambda bits, counts: (true, np.full(len(true), 1 / len(true)))


@given(st.integers(1, 6), st.integers(0, 999))
def test_moments_equal_dense_algebra(num_bits, seed):
    rng = np.random.default_rng(seed)
    clusters, matrices = random_clusters(num_bits, rng)
    inverse, states = TensorProduct(clusters, matrices).inverted(), all_states(num_bits)
    weights = rng.dirichlet(np.ones(len(states)), 3)
    raw = pair_moments(states, weights)
    unbiased = UnbiasedParities(inverse).pair_moments(states, weights, raw)
    signs = np.column_stack([np.ones(len(states)), 1.0 - 2 * states])
    quasi = np.linalg.solve(full_matrix(matrices, clusters), weights.T).T
    above = np.triu(np.ones((num_bits + 1,) * 2), 1)
    for found, p in (raw, weights), (unbiased, quasi):
        expected = np.einsum("px,xi,xj->pij", p, signs, signs)
        np.testing.assert_allclose(found * above, expected * above, atol=1e-5)


@pytest.mark.parametrize("undone", [0.6, 0.9, 1, 1.2])
def test_a_known_share_is_reported(undone, calibration):
    true = np.array([30, 5, 4, 6, 5, 7, 8, 35]) / 100
    noisy = full_matrix(calibration.matrices, calibration.clusters) @ true
    found = noisy + undone * (true - noisy)
    correction = Correction.from_solver(lambda *_: (all_states(3), found), calibration)
    report = correction.apply(to_dict(np.rint(10**7 * noisy))).report
    assert report["readout_left"] == pytest.approx({"z": 1 - undone, "zz": 1 - undone}, abs=1e-3)
    assert report["corrected"] is True
    assert json.loads(json.dumps(report)) == report


@pytest.mark.parametrize("num_bits", [12, 100, 600])
def test_broad_counts_left_as_read_are_not_called_corrected(num_bits, rng):
    rates = [(0.02, 0.05)] * num_bits
    calibration = Calibration.from_matrices(matrices_of(rates))
    true = domain_walls(num_bits, max(200_000 // num_bits, 2000), rng)
    counts = to_counts(misread(true, rates, rng))
    with pytest.warns(UserWarning, match=r"left uncorrected.* 100% of that on <ZZ>"):
        assert not Correction.from_solver(as_read, calibration).apply(counts).report["corrected"]
    report = Correction.from_solver(answering(true), calibration).apply(counts).report
    assert report["corrected"]
    assert report["readout_left"] == pytest.approx({"z": 0, "zz": 0}, abs=0.15)


def test_mending_the_means_alone_does_not_pass(rng):
    rates = [(0.04, 0.04)] * 30 + [(0.01, 0.1)] * 10
    true = np.hstack([domain_walls(30, 4000, rng), rng.random((4000, 10)) < 0.5])
    seen = misread(true, rates, rng)
    solve = answering(np.hstack([seen[:, :30], true[:, 30:]]))
    correction = Correction.from_solver(solve, Calibration.from_matrices(matrices_of(rates)))
    with pytest.warns(UserWarning, match="left uncorrected"):
        report = correction.apply(to_counts(seen)).report
    assert report["readout_left"] == pytest.approx({"z": 0, "zz": 1}, abs=0.15)


@pytest.mark.parametrize(("rate", "shots"), [(0.001, 2000), (0.03, 20), (0.3, 2000)])
def test_an_effect_within_shot_noise_raises_no_alarm(rate, shots, rng):
    rates = [(rate, rate)] * 60
    correction = Correction.from_solver(as_read, Calibration.from_matrices(matrices_of(rates)))
    for _ in range(10):
        true = rng.integers(2, size=(shots, 60)) if rate > 0.1 else domain_walls(60, shots, rng)
        assert correction.apply(to_counts(misread(true, rates, rng))).report["corrected"]


def test_the_calibrations_own_error_raises_no_alarm(rng):
    rates = [(0.03, 0.03)] * 5
    noisy = full_matrix(matrices_of(rates), [[bit] for bit in range(5)])[:, [0, -1]].mean(axis=1)
    solve = answering(np.array([[0] * 5, [1] * 5]))
    for _ in range(10):
        correction = Correction.from_solver(solve, measured_calibration(rates, rng, 200))
        assert correction.apply(to_dict(rng.multinomial(10**8, noisy))).report["corrected"]
    correction = Correction.from_solver(solve, measured_calibration(rates, rng))
    report = correction.apply(to_dict(rng.multinomial(10**8, noisy))).report
    assert report["readout_left"] == pytest.approx({"z": 0, "zz": 0}, abs=0.1)


def test_a_plugins_matrices_are_judged_by_the_calibration(rng):
    class Idle:
        def fit(self, calibration, *, examples=(), shots=None):
            return Correction.from_matrices([np.eye(2)] * calibration.num_bits)

    rates = random_rates(5, rng)
    counts = to_counts(misread(draw(ghz(5), 4000, rng), rates, rng))
    with pytest.warns(UserWarning, match="left uncorrected"):
        assert not mitigate(counts, measured_calibration(rates, rng), mitigator=Idle()).report[
            "corrected"
        ]


def test_undoing_gate_noise_is_not_taken_for_readout():
    # Decay lifts <Z> from 0.48 to 0.61, and undoing the gates' noise lifts it to 0.8.
    calibration = Calibration.from_matrices(matrices_of([(0, 0.25)]))
    correction = Correction.from_solver(lambda *_: ([[0], [1]], [0.9, 0.1]), calibration)
    noise = replace(correction.noise, gates=GateNoise.exact([[1]], [np.log(0.8 / 0.48)]))
    report = replace(correction, noise=noise).apply({"0": 8050, "1": 1950}).report
    assert report["corrected"]
    assert report["readout_left"]["z"] == pytest.approx(0, abs=1e-3)


def test_counts_that_keep_the_gate_noise_say_so():
    calibration = Calibration.from_matrices(matrices_of([(0.1, 0.1)]))

    def report_for(zero):
        correction = Correction.from_solver(lambda *_: ([[0], [1]], [zero, 1 - zero]), calibration)
        noise = replace(correction.noise, gates=GateNoise.exact([[1]], [np.log(0.8 / 0.5)]))
        correction = replace(correction, noise=noise, report={"twins": {"used": True}})
        return correction.apply({"0": 7000, "1": 3000}).report

    assert (report_for(0.9)["corrected"], report_for(0.9)["twins"]["used"]) == (True, True)
    # <Z> is 0.4 as read, 0.5 without readout, and 0.8 without any noise, which was the aim.
    with pytest.warns(UserWarning, match="keep up to 75%"):
        report = report_for(0.75)
    assert (report["corrected"], report["twins"]["used"]) == (False, False)
    assert report["readout_left"]["z"] == pytest.approx(0.75, abs=1e-4)


def test_under_strong_gate_noise_a_faint_readout_error_is_no_yardstick():
    calibration = Calibration.from_matrices(matrices_of([(0, 0.01)]))
    correction = Correction.from_solver(lambda *_: ([[0], [1]], [0.85, 0.15]), calibration)
    noise = replace(correction.noise, gates=GateNoise.exact([[1]], [np.log(4)]))
    # <Z> is 0.208 as read, 0.2 without readout, 0.8 without any noise, and 0.7 in the counts.
    report = replace(correction, noise=noise).apply({"0": 604_000, "1": 396_000}).report
    assert report["corrected"]
    assert report["readout_left"]["z"] == pytest.approx(0.1 / 0.592, abs=1e-3)


def test_a_matrix_that_forgets_its_input_still_has_a_finite_report(calibration):
    evenly = Correction.from_solver(answering(all_states(1)), calibration.select([0]))
    correction = replace(evenly, noise=Correction.from_matrices([np.full((2, 2), 0.5)]).noise)
    report = correction.apply({"0": 9, "1": 1}).report
    assert report["readout_left"] == pytest.approx({"z": 0, "zz": 0}, abs=1e-6)
