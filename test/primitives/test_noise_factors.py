"""Noise factors in static circuits: what runs, what it costs, and what a user reads."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import SamplerV2

from qiskit_de_mitigation import (
    Calibration,
    MitigatedEstimator,
    MitigatedJob,
    MitigatedSampler,
    mitigate_result,
)
from qiskit_de_mitigation.correction._repair._passes import repair
from qiskit_de_mitigation.execution.planning._noise_factors import choose_factors
from qiskit_de_mitigation.mitigators._unfolded import _shrink
from qiskit_de_mitigation.rewriting._folding import choose_folds
from qiskit_de_mitigation.rewriting._original import Original
from qiskit_de_mitigation.rewriting._twirls import Twirling

from ..benchmarks.patch_workloads import (
    LINE,
    PatchCase,
    ising,
    kicked_ising,
    on_patch,
    xxz_quench,
)
from ..execution.test_job_file import turned
from ..patch_device import Patch, PatchDevice, PatchFaults
from ..questions import signed_z
from ..reference import infidelity, matrices_of
from ..service import Server
from ..states import rms
from .samplers import Queue

FOUR = LINE[:3]
FAULTS = PatchFaults.drawn(1)
PERFECT = Calibration.from_matrices([np.eye(2)] * 6)
# Depolarising noise on each two-qubit gate, and nothing else.
PLAIN = replace(
    FAULTS.scaled(coherent=0, stochastic=0, readout=0), paulis=np.full((5, 16), 0.01 / 16)
)


def run(case, shots, faults=FAULTS, seed=0, **options):
    sampler = MitigatedSampler(PatchDevice(faults, case.backend, seed), seed=seed, **options)
    return sampler.run([case.isa], shots=shots).result()[0]


def errors(case, result):
    found = [result.mitigated().expectation_value(label) for label in case.labels]
    return [each.value for each in found] - case.truth, np.array([each.stderr for each in found])


@pytest.mark.parametrize("factors", [(1, 3), (1, 2, 3), (1, 1.5, 2), (1, 1.25, 1.5, 5)], ids=str)
def test_folds_reach_their_factors_and_lie_evenly_around_the_users_circuit(factors):
    sizes = np.array([2, 0, 1, 2, 2, 1, 3] * 8)
    folds = choose_folds(sizes, factors)
    order = [fold.factor for fold in folds]
    assert order == order[::-1]
    assert sorted(set(order)) == pytest.approx(factors, abs=0.02)
    assert 2 * folds[len(folds) // 2].weight == sum(fold.weight for fold in folds)
    for factor in set(order):
        repeats = np.mean([fold.repeats for fold in folds if fold.factor == factor], axis=0)
        assert repeats @ sizes / sizes.sum() == pytest.approx(factor, abs=1e-3)


QUENCH = PatchCase.of(xxz_quench([0, 2], 10, 0.3, edges=FOUR))


@pytest.fixture(scope="module")
def quench():
    """Its paths decay otherwise than its twins', which no number of shots mends."""
    return run(QUENCH, 200_000, PLAIN, calibration=PERFECT, twins=16)


def test_a_quench_whose_twins_are_biased_comes_out_right(quench):
    alone = run(QUENCH, 20_000, PLAIN, calibration=PERFECT, twins=16, noise_factors=[1])
    (missed, wide), (found, stderrs) = errors(QUENCH, alone), errors(QUENCH, quench)
    assert rms(found) < rms(missed) / 2
    assert (np.abs(found) < 3 * stderrs).all()
    assert (np.abs(missed) < 2 * wide).all()
    assert rms(quench.data.meas.expectation_values(QUENCH.labels) - QUENCH.truth) < rms(missed) / 2


def test_twins_show_a_spread_of_paths_only_where_a_parity_has_several():
    copies = QuantumCircuit(4)
    copies.ry(1.0, 0)
    for _ in range(3):
        copies.cx(range(3), range(1, 4))
        copies.barrier()
    one_path, many = (
        run(PatchCase.of(circuit), 65_536, twins=16).correction.noise.gates
        for circuit in (copies, kicked_ising(FOUR, 6, 0.5))
    )
    assert one_path.spread < 0.1 < 0.2 < many.spread


def test_counts_are_judged_by_the_joined_values_that_they_aim_at():
    case = PatchCase.of(xxz_quench([0, 2], 3, 0.2, edges=FOUR))
    for seed in range(4):
        result = run(case, 4096, replace(PLAIN, paulis=4 * PLAIN.paulis), seed, twins=16)
        joined = (errors(case, result)[0] + case.truth)[[0, 3]]
        raw, found = (
            each.data.meas.expectation_values(case.labels)[[0, 3]] - joined
            for each in (result.raw, result)
        )
        left = result.metadata["mitigation"]["readout_left"]["z"]
        assert left == pytest.approx(found @ raw / (raw @ raw), abs=0.08)


def test_wide_counts_carry_the_join(quench, monkeypatch):
    """Through the repair, which these few bits would not otherwise take."""
    solver = "qiskit_de_mitigation.correction._default"
    monkeypatch.setattr(f"{solver}._projected_share", lambda _, shots: np.zeros(len(shots)))
    monkeypatch.setattr(f"{solver}.with_peaks", lambda *given: (given[3], 0.0))

    def gap():
        counts = BitArray.from_counts(quench.mitigated().counts, 4)
        joined = QUENCH.truth + errors(QUENCH, quench)[0]
        return rms(counts.expectation_values(QUENCH.labels) - joined)

    whole = gap()
    monkeypatch.setattr(f"{solver}.repair", lambda *given: repair(*given[:5]))
    assert whole < 0.9 * gap()


@pytest.fixture
def twins_are_kept(monkeypatch):
    """Also where a loop leaves the Clifford angle that they were drawn near."""
    monkeypatch.setattr("qiskit_de_mitigation.rewriting._original._NEAR", 1)


@pytest.mark.usefixtures("twins_are_kept")
def test_each_point_of_a_loop_checks_the_twins_that_it_reuses():
    kick, backend = Parameter("kick"), Patch()
    circuit = kicked_ising(FOUR, 8, kick)
    mean_z = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"], np.full(4, 0.25))
    isa = on_patch(circuit, backend)
    estimator = MitigatedEstimator(PatchDevice(PLAIN, backend), calibration=PERFECT, twins=16)
    for angle, is_new in (0.1, True), (0.7, False):
        pub = isa, mean_z.apply_layout(isa.layout), [angle]
        (result,) = estimator.run([pub], precision=0.005).result()
        truth = Statevector(circuit.assign_parameters([angle])).expectation_value(mean_z).real
        assert bool(result.metadata["mitigation"]["twin_shots"]) == is_new
        assert abs(result.data.evs - truth) < 3 * result.data.stds < 0.04
    data = result.data
    assert data.readout_evs == data.evs_noise_factors[0] > data.evs_noise_factors[1] + 0.03
    assert data.stds_noise_factors.shape == (3,)
    assert result.metadata["mitigation"]["noise_factors"]["factors"] == [1, 3, 5]


def test_factors_that_contradict_stale_twins_are_followed_with_a_warning():
    case = PatchCase.of(kicked_ising(FOUR, 4, 0.5))
    device = PatchDevice(PLAIN.scaled(stochastic=3), case.backend)
    sampler = MitigatedSampler(device, calibration=PERFECT, twins=16)
    sampler.run([case.isa], shots=20_000).result()
    device.faults = PLAIN.scaled(stochastic=0.5)
    with pytest.warns(UserWarning, match="contradict the twins.*follow the factors"):
        (result,) = sampler.run([case.isa], shots=20_000).result()
    assert rms(errors(case, result)[0]) < 0.02


@pytest.mark.usefixtures("twins_are_kept")
@pytest.mark.parametrize("flips", [0.0, 3e-5], ids=["no noise in twins", "a little"])
def test_factors_stand_in_for_twins_that_miss_dephasing_near_a_clifford_angle(flips):
    circuit, paulis = kicked_ising(FOUR, 8, Parameter("kick")), np.full((5, 16), flips)
    paulis[:, [3, 12, 15]] = 0.006
    isa, mean_z = on_patch(circuit, Patch()), signed_z([1] * 4)
    device = PatchDevice(replace(PLAIN, paulis=paulis))
    estimator = MitigatedEstimator(device, calibration=PERFECT, twins=16, seed=1)
    pub = isa, mean_z.apply_layout(isa.layout)
    with warnings.catch_warnings(action="ignore"):
        estimator.run([(*pub, [0.1])], precision=0.003).result()
    with pytest.warns(UserWarning, match="follow the factors alone"):
        (result,) = estimator.run([(*pub, [0.7])], precision=0.003).result()
    truth = Statevector(circuit.assign_parameters([0.7])).expectation_value(mean_z).real
    assert abs(result.data.evs - truth) < 3 * result.data.stds < truth - result.data.readout_evs
    assert "stand in for them" in result.metadata["mitigation"]["twins"]["reason"]


def test_a_point_with_far_more_noise_than_the_rest_of_its_sweep_follows_its_own_factors():
    circuit, paulis = kicked_ising(FOUR, 8, Parameter("kick")), np.zeros((5, 16))
    paulis[:, [3, 12, 15]] = 0.008
    isa, mean_z = on_patch(circuit, Patch()), signed_z([1] * 4)
    device = PatchDevice(replace(PLAIN, paulis=paulis))
    estimator = MitigatedEstimator(device, calibration=PERFECT, noise_factors=(1, 3, 5), seed=1)
    pub = isa, mean_z.apply_layout(isa.layout), [[0.02], [0.1], [0.7]]
    data = estimator.run([pub], precision=0.005).result()[0].data
    truth = Statevector(circuit.assign_parameters([0.7])).expectation_value(mean_z).real
    assert abs(data.evs[2] - truth) < 3 * data.stds[2] < truth - data.readout_evs[2]


def test_points_of_a_sweep_that_differ_much_do_not_pass_for_a_lost_signal():
    circuit = xxz_quench([0, 2], 3, Parameter("step"), edges=FOUR)
    isa, staggered = on_patch(circuit, Patch()), signed_z([1, -1, 1, -1])
    estimator = MitigatedEstimator(PatchDevice(PLAIN), calibration=PERFECT, noise_factors=(1, 3))
    pub = isa, staggered.apply_layout(isa.layout), [[0.1], [0.45]]
    (result,) = estimator.run([pub], precision=0.01).result()
    truth = Statevector(circuit.assign_parameters([0.1])).expectation_value(staggered).real
    assert result.metadata["mitigation"]["noise_factors"]["used"]
    assert abs(result.data.evs[0] - truth) < abs(result.data.readout_evs[0] - truth) / 3


def test_a_clifford_circuit_is_corrected_without_its_answer():
    """A wrong gate stays wrong, where twins would have scaled the result to the ideal."""
    ghz = QuantumCircuit(4)
    ghz.h(0)
    ghz.cx([0, 1, 2], [1, 2, 3])
    case, faults = PatchCase.of(ghz), PLAIN.scaled(stochastic=4)
    unprepared = replace(faults, preparation=np.array([0, 0, 0, 0.1, 0, 0]))
    for own, parity in (faults, 1), (unprepared, 0.8):
        result = run(case, 20_000, own, calibration=PERFECT, twins=16)
        found, report = result.mitigated().expectation_value("ZZII"), result.metadata["mitigation"]
        assert abs(found.value - parity) < 3 * found.stderr < 0.04
        assert found.at_factors[0].value < parity - 0.02
        assert report["noise_factors"]["used"]
        assert report["twin_shots"] == 0
        assert "Clifford" in report["twins"]["reason"]


def test_native_rzz_with_coherent_errors_gains():
    case = PatchCase.of(ising(FOUR, 4, 0.8, 0.5), "rzz")
    default, found = (run(case, 20_000, **each).data.meas for each in ({}, {"twins": 16}))
    assert (
        infidelity(case.ideal, found.get_counts())
        < infidelity(case.ideal, default.get_counts()) / 4
    )


@pytest.mark.parametrize("shots", [1000, 4096])
def test_twins_and_factors_cost_at_most_twice_the_shots_and_raw_is_the_users(shots):
    case, inner = PatchCase.of(kicked_ising(FOUR, 8, 0.5)), Queue(PatchDevice(PLAIN))
    sampler = MitigatedSampler(inner, calibration=PERFECT, twins=16)
    cost = sampler.cost([case.isa], shots=shots)
    (result,) = sampler.run([case.isa], shots=shots).result()
    spent = sum(pub.size * pub.shots for batch in inner.batches for pub in batch)
    assert 1.8 * shots < spent - shots == cost.extra_shots <= 2 * shots
    assert cost.extra_shots == result.metadata["mitigation"]["extra_shots"]
    gates = [pub.circuit.count_ops()["cz"] for pub in inner.batches[0]]
    assert (gates[0], gates[1] + gates[3], gates[2], gates[4]) == (120, 144, 24, 120)
    at_factors = result.metadata["mitigation"]["noise_factors"]["z"]
    assert result.raw.data.meas.expectation_values("IIIZ") == pytest.approx(at_factors[0][0])
    assert np.mean(at_factors[0]) > np.mean(at_factors[2]) + 0.05
    assert result.data.meas.num_shots == shots


@pytest.mark.parametrize("options", [{"twins": 4}, {"noise_factors": (1, 3)}], ids=str)
def test_a_saved_job_and_a_pickled_result_carry_the_factors(options, tmp_path):
    server, pubs = Server(gate_error=0.05), [(turned(), [[0.6], [0.9]])]
    job = MitigatedSampler(SamplerV2(server.backend()), calibration_shots=512, **options).run(pubs)
    job.save(tmp_path / "job.json")
    (live,), (loaded,) = (
        job.result(),
        MitigatedJob.load(tmp_path / "job.json", server.service()).result(),
    )
    assert live.metadata["mitigation"]["noise_factors"]["used"]
    assert live.data.c == loaded.data.c
    copied = pickle.loads(pickle.dumps(live))
    assert copied.mitigated(1).expectation_value("ZZ") == live.mitigated(1).expectation_value("ZZ")
    (again,) = mitigate_result(server.service().job(job.job_id()).result(), pubs, live.calibration)
    used = again.metadata["mitigation"].get("noise_factors", {}).get("used", False)
    assert used == ("twins" not in options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_factors": (2, 3)}, "must hold 1"),
        ({"noise_factors": ()}, "must hold 1"),
        ({"noise_factors": (0.5, 1)}, "from 1 to 15"),
        ({"noise_factors": (1, np.nan)}, "from 1 to 15"),
        ({"noise_factors": (1, 1e9)}, "from 1 to 15"),
        ({"noise_factors": (1, 3, 3.0)}, "different numbers"),
        ({"noise_factors": range(1, 10**12)}, "at most 6"),
        ({"noise_factors": 3}, "such as"),
        ({"noise_factors": "13"}, "such as"),
        ({"noise_factors": (True, 3)}, "such as"),
        ({"noise_factors": (1, 3), "mitigator": "inverse"}, "Only the mitigator 'de'"),
        ({"noise_factors": (1, 3), "twins": 64}, "needs at least"),
    ],
)
def test_bad_factors_are_refused_before_any_shot(options, message):
    inner = Queue()
    with pytest.raises((TypeError, ValueError), match=message):
        MitigatedSampler(inner, **options).run([turned(0.7)], shots=256)
    assert not inner.jobs


@pytest.mark.parametrize("bounded", [False, True])
def test_the_report_names_the_over_rotation_that_bounded_angles_leave(bounded):
    case = PatchCase.of(ising(FOUR, 2, 0.6, 0.4), "rzz", bounded)
    report = run(case, 4096, noise_factors=(1, 3)).metadata["mitigation"]["noise_factors"]
    assert any("over-rotation" in each for each in report["noise_that_stays"]) == bounded


def bounded_ising():
    """A case on bounded rzz, and faults whose over-rotation outweighs the rest."""
    faults = replace(PLAIN, over_rotation=np.full(5, 0.08))
    return PatchCase.of(ising(FOUR, 4, 0.5, 0.6), "rzz", bounded=True), faults


@pytest.mark.parametrize("options", [{"twins": 8}, {"noise_factors": (1, 3, 5)}])
def test_noise_factors_cancel_the_over_rotation_of_bounded_gates(options):
    case, faults = bounded_ising()
    default, result = (run(case, 131_072, faults, **each) for each in ({}, options))
    before, after = (infidelity(case.ideal, r.data.meas.get_counts()) for r in (default, result))
    assert after < 0.25 * before
    found = result.mitigated().expectation_value(case.labels)
    assert (np.abs([e.value for e in found] - case.truth) < [3 * e.stderr for e in found]).all()


def test_a_result_corrected_later_allows_for_that_over_rotation_too():
    case, faults = bounded_ising()
    result = run(case, 16_384, faults, noise_factors=(1, 3, 5))
    (again,) = mitigate_result([result], [case.isa], seed=0)
    assert again.metadata["mitigation"]["noise_factors"]["used"]
    values = (
        [e.value for e in r.mitigated().expectation_value(case.labels)] for r in (result, again)
    )
    np.testing.assert_allclose(*values, atol=0.005)


def test_twins_alone_warn_of_bounded_gates_between_clifford_angles():
    case, faults = bounded_ising()
    with pytest.warns(UserWarning, match="over-rotation no twirl reverses"):
        run(case, 1024, faults, twins=8, noise_factors=(1,))
    kicked = PatchCase.of(kicked_ising(FOUR, 3, 0.5), "rzz", bounded=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(kicked, 4096, faults, twins=8, noise_factors=(1,))


def test_a_circuit_with_nothing_to_fold_says_so():
    circuit = QuantumCircuit(1)
    circuit.rx(0.4, 0)
    circuit.measure_all()
    sampler = MitigatedSampler(Queue(), noise_factors=(1, 3))
    with pytest.warns(UserWarning, match="readout correction only.*no two-qubit gate"):
        report = sampler.run([circuit]).result()[0].metadata["mitigation"]["noise_factors"]
    assert not report["used"]


@pytest.mark.parametrize("options", [{"twins": 4}, {"noise_factors": (1, 3)}], ids=str)
def test_an_estimator_gives_the_readout_only_value_where_gate_noise_was_given_up(options):
    circuit = QuantumCircuit(1)
    circuit.ry(0.3, 0)
    estimator = MitigatedEstimator(PatchDevice(PLAIN), calibration=PERFECT, **options)
    with warnings.catch_warnings(action="ignore"):
        data = estimator.run([(on_patch(circuit, Patch()), "IIIIIZ")]).result()[0].data
    assert data.readout_evs == data.evs == pytest.approx(np.cos(0.3), abs=0.02)


def test_a_composite_named_like_a_measurement_is_not_taken_for_one():
    inside = QuantumCircuit(1, 1, name="measure_x")
    inside.h(0)
    inside.measure(0, 0)
    circuit = QuantumCircuit(2)
    circuit.add_register(ClassicalRegister(1, "c"))
    circuit.h(0)
    circuit.rx(0.3, 1)
    circuit.append(inside.to_instruction(), [0], [0])
    inner = Queue(held=True)
    calibration = Calibration.from_matrices(matrices_of([(0, 0)] * 2))
    with warnings.catch_warnings(action="ignore"):
        MitigatedSampler(inner, twins=4, calibration=calibration).run([circuit])
    assert [pub.circuit for batch in inner.batches for pub in batch] == [circuit]


@pytest.mark.parametrize(
    ("width", "steps", "factors"),
    [(4, 8, (1, 3, 5)), (4, 18, (1, 2, 3)), (4, 28, (1, 1.5, 2)), (100, 6, (1, 2, 3))],
)
def test_default_factors_follow_the_signal_and_the_size(width, steps, factors):
    circuit = QuantumCircuit(width)
    for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * steps + [0, 2] * steps:
        circuit.cz(first, first + 1)
    pub = SamplerPub.coerce(circuit.measure_all(inplace=False), 100)
    assert choose_factors(Twirling(Original.of(pub)), None) == factors


@pytest.mark.parametrize(("error", "kept"), [(0.3, (0, 0.6)), (0.01, (0.98, 1))])
def test_noise_that_no_fold_enlarges_counts_as_far_as_the_twins_show_it(error, kept):
    (share, _), errors = _shrink(np.array([0.3, 0]), np.diag([error, 0.001]))
    assert kept[0] < share / 0.3 < kept[1]
    assert np.linalg.norm(errors[0]) < 1.05 * error
