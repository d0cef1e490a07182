"""Preparation errors: twins measure their rate, and flipped starts what they do to the circuit."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import SamplerV2
from scipy.stats import entropy

from qiskit_de_mitigation import MitigatedEstimator, MitigatedJob, MitigatedSampler, mitigate_result
from qiskit_de_mitigation.mitigators._unfolded import _own_share

from ..benchmarks.hamiltonians import singlets
from ..benchmarks.patch_workloads import LINE, PatchCase, kicked_ising, on_patch, tuning_workloads
from ..execution.test_job_file import turned
from ..patch_device import Patch, PatchDevice
from ..questions import signed_z
from ..service import Server
from ..states import rms
from .samplers import Queue
from .test_noise_factors import FOUR, PERFECT, PLAIN, errors, run

UNPREPARED = replace(PLAIN, preparation=np.full(6, 0.03))
KICKED = PatchCase.of(kicked_ising(LINE, 6, 0.4))


def without_flipped_starts(monkeypatch):
    monkeypatch.setattr("qiskit_de_mitigation.rewriting._twirls.START_GROUPS", 0)


def test_twins_measure_the_rate_and_error_bars_allow_for_what_is_left(monkeypatch):
    without_flipped_starts(monkeypatch)
    case = PatchCase.of(*tuning_workloads()["Real amplitudes, 5"])
    result = run(case, 50_000, UNPREPARED, twins=32)
    found, stderrs = errors(case, result)
    rate = result.correction.noise.gates.unfolded.preparation
    assert rate == pytest.approx(-np.log(1 - 2 * 0.03), rel=0.1)
    assert (np.abs(found) < 3 * stderrs).all()
    learner = "qiskit_de_mitigation.mitigators._circuit_noise"
    monkeypatch.setattr(f"{learner}.with_unfolded", lambda noise, *_: noise)
    found, stderrs = errors(case, run(case, 50_000, UNPREPARED, twins=32))
    assert np.mean(np.abs(found) > 3 * stderrs) > 0.3


def test_flipped_starts_undo_them_where_paths_spread_further_than_in_twins(monkeypatch):
    def misses():
        result = run(KICKED, 262_144, UNPREPARED, twins=16)
        in_counts = result.data.meas.expectation_values(KICKED.labels) - KICKED.truth
        return *errors(KICKED, result), in_counts

    found, stderrs, in_counts = misses()
    without_flipped_starts(monkeypatch)
    before, wide, in_counts_before = misses()
    assert rms(found) < rms(before) / 3
    assert rms(in_counts) < rms(in_counts_before) / 3
    assert (np.abs(found) < 3 * stderrs).all()
    assert (np.abs(before) < 3 * wide).all()


def test_an_entropy_is_redrawn_with_flipped_starts():
    mitigated = run(KICKED, 16_384, UNPREPARED, twins=16).mitigated()
    found = mitigated.estimate(lambda shares: entropy([*shares.values()]), redraws=20)
    assert abs(found.value - entropy([*KICKED.ideal.values()])) < 3 * found.stderr < 0.5


def test_singlets_whose_two_bits_start_on_one_qubit_are_not_flattered(monkeypatch):
    without_flipped_starts(monkeypatch)
    case = PatchCase.of(singlets(4, [0.3, 0.4])[0])
    bonds = [case.labels.index(label) for label in ("IIZZ", "ZZII")]
    found = errors(case, run(case, 65_536, UNPREPARED, twins=16))[0][bonds]
    monkeypatch.setattr("qiskit_de_mitigation.noise._gates.find", lambda *_: -1)
    on_the_line = errors(case, run(case, 65_536, UNPREPARED, twins=16))[0][bonds]
    assert (case.truth[bonds] < -0.9).all()
    assert (on_the_line < -0.02).all()
    assert rms(found) < rms(on_the_line) / 2


def test_misreadings_are_not_taken_for_them():
    result = run(KICKED, 65_536, replace(PLAIN, readout=np.full((6, 2), 0.03)), twins=16)
    unfolded = result.correction.noise.gates.unfolded
    assert abs(unfolded.preparation) < 3 * unfolded.preparation_error < 0.015
    found, stderrs = errors(KICKED, result)
    assert (np.abs(found) < 3 * stderrs).all()


def test_a_loop_that_leaves_a_clifford_angle_draws_twins_that_show_them():
    isa = on_patch(circuit := kicked_ising(LINE, 8, Parameter("kick")), Patch())
    mean_z, device = signed_z([1] * 5), PatchDevice(UNPREPARED)
    estimator = MitigatedEstimator(device, twins=16, seed=0, default_precision=0.005)
    for angle, is_new in (0.1, True), (0.5, True), (0.6, False):
        (result,) = estimator.run([(isa, mean_z.apply_layout(isa.layout), [angle])]).result()
        assert bool(result.metadata["mitigation"]["twin_shots"]) == is_new
        truth = Statevector(circuit.assign_parameters([angle])).expectation_value(mean_z).real
        assert abs(result.data.evs - truth) < 3 * result.data.stds


def test_a_sums_error_bar_allows_for_a_rate_that_the_twins_leave_open(monkeypatch):
    monkeypatch.setattr("qiskit_de_mitigation.rewriting._original._NEAR", 1)
    isa = on_patch(circuit := kicked_ising(LINE, 8, Parameter("kick")), Patch())
    mean_z = signed_z([1] * 5)
    truth = Statevector(circuit.assign_parameters([0.5])).expectation_value(mean_z).real
    device, scores = PatchDevice(replace(PLAIN, preparation=np.full(6, 0.015))), []
    # The bias is the point, so shot noise is averaged down.
    for _ in range(2):
        estimator = MitigatedEstimator(device, twins=16, seed=0, default_precision=0.005)
        for angle in 0.1, 0.5:
            data = estimator.run([(isa, mean_z.apply_layout(isa.layout), [angle])]).result()[0].data
        scores.append((truth - data.evs) / data.stds)
    assert 1 / 2 < np.mean(scores) < 3


@pytest.mark.parametrize("spread", [0.0125, 0.025, 0.05])
def test_the_circuits_share_of_noise_that_stays_is_as_unsure_as_one_twins(spread):
    rng, information = np.random.default_rng(0), 0.005**-2
    shares = rng.normal(0, spread, 64) + rng.normal(0, 0.005, 64)
    assert _own_share(shares * information, 64 * information) == pytest.approx(spread, rel=0.2)


def test_flipped_starts_take_their_shots_from_the_higher_factors():
    case, inner, shots = PatchCase.of(kicked_ising(FOUR, 3, 0.5)), Queue(PatchDevice(PLAIN)), 16_384
    sampler = MitigatedSampler(inner, calibration=PERFECT, twins=16)
    cost = sampler.cost([case.isa], shots=shots)
    (result,) = sampler.run([case.isa], shots=shots).result()
    spent = sum(pub.size * pub.shots for batch in inner.batches for pub in batch)
    assert spent - shots == cost.extra_shots <= 2 * shots
    assert [pub.circuit.count_ops()["cz"] for pub in inner.batches[0]] == [45, 27, 9, 9, 27, 45]
    report = result.metadata["mitigation"]["noise_factors"]
    assert (report["factors"], report["shots"]) == ([1, 3, 5], [16_384, 7168, 7168])
    raw = result.raw.data.meas.expectation_values(case.labels)
    assert np.abs(raw - case.truth).max() < 0.1


def test_a_saved_job_carries_flipped_starts(tmp_path):
    server, pubs = Server(gate_error=0.05), [turned(0.6)]
    job = MitigatedSampler(SamplerV2(server.backend()), twins=4).run(pubs, shots=16_384)
    job.save(path := tmp_path / "job.json")
    assert "flipped starts" in path.read_text()
    (live,), (loaded,) = job.result(), MitigatedJob.load(path, server.service()).result()
    assert live.data.c == loaded.data.c
    assert live.mitigated().expectation_value("ZZ") == loaded.mitigated().expectation_value("ZZ")
    (again,) = mitigate_result(server.service().job(job.job_id()).result(), pubs, live.calibration)
    assert again.raw.data.c == live.raw.data.c
