"""What the Estimator undoes, whether its errors are honest, and Qiskit's algorithms on it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import COBYLA
from qiskit_machine_learning.neural_networks import EstimatorQNN

from qiskit_de_mitigation import Calibration, MitigatedEstimator, calibrate
from qiskit_de_mitigation.counts._parities import dependencies

from ..device import Faults, LineDevice, on_line
from ..dynamic import FreshAer
from ..reference import matrices_of
from .energies import HEISENBERG, ansatz, assert_agrees, exact, line, state
from .samplers import Queue


def known():
    """The exact calibration of ``line``."""
    return Calibration.from_matrices(matrices_of(line().faults.readout[:3]))


def scores(data, truth):
    return np.ravel((data.evs - truth) / data.stds)


def test_standard_errors_count_the_covariance_within_a_basis():
    ghz = QuantumCircuit(3)
    ghz.h(0)
    ghz.cx([0, 1], [1, 2])
    together, cancelling = {"ZII": 1, "IZI": 1, "IIZ": 1}, {"ZII": 1, "IZI": -1}
    data = MitigatedEstimator(line(readout=0)).run([(ghz, [together, cancelling])]).result()[0].data
    assert data.stds == pytest.approx([3 / 64, 0], abs=1e-4)


def test_a_sweep_is_unbiased_and_two_standard_errors_cover_95_percent():
    pub = ansatz(), HEISENBERG + SparsePauliOp("XYZ", 3), np.tile([0.9, 0.5], (400, 1))
    estimator = MitigatedEstimator(line(), calibration=known())
    data, truth = estimator.run([pub], precision=0.1).result()[0].data, exact(state(), pub[1])
    assert abs(scores(data, truth).mean()) < 0.15 < abs((data.raw_evs - truth) / data.stds).mean()
    assert 0.92 < np.mean(np.abs(scores(data, truth)) < 2) < 0.98
    assert data.raw_evs.std() == pytest.approx(data.raw_stds.mean(), rel=0.12)


def test_the_bases_share_the_error_of_their_calibration():
    """Counted as independent, three equal errors would come out √3 too small."""
    circuit = QuantumCircuit(3)
    circuit.ry(np.arccos(3**-0.5), 0)
    circuit.rz(np.pi / 4, 0)
    calibration, terms = calibrate(line(), [0], shots=300), {"IIX": 1, "IIY": 1, "IIZ": 1}

    def run(calibration):
        estimator = MitigatedEstimator(line(), calibration=calibration)
        return estimator.run([(circuit, terms)], precision=0.01).result()[0].data

    up, down = calibration.error_rates[0]
    # The sum is (raw - 3 (down - up)) / (1 - up - down), here differentiated by both rates.
    slopes = (run(calibration).evs + np.array([3, -3])) / (1 - up - down)
    expected = np.square(slopes) @ [up * (1 - up), down * (1 - down)] / calibration.shots[0][0]
    shots_alone = run(Calibration.from_matrices(calibration.matrices)).stds
    assert run(calibration).stds ** 2 - shots_alone**2 == pytest.approx(expected)


@pytest.mark.parametrize(("precision", "shots"), [(0.1, 4096), (0.01, 15_000)])
def test_probes_get_half_the_shots_of_the_bases_or_their_least(precision, shots):
    cost = MitigatedEstimator(line()).cost([(state(), HEISENBERG)], precision=precision)
    assert cost.extra_shots == pytest.approx(shots, abs=8)


def deep():
    circuit = ansatz()
    for _ in range(3):
        circuit.barrier()
        circuit.rzz(0.2, 0, 1)
        circuit.rxx(0.3, 1, 2)
    return on_line(circuit)


def noisy(seed=0, stochastic=3):
    return LineDevice(Faults.drawn(3).scaled(stochastic=stochastic), seed)


def test_twins_undo_gate_noise_in_every_basis_and_a_loop_reuses_them():
    observables = [HEISENBERG, *HEISENBERG.paulis, "+IZ"]
    inner, pub = Queue(noisy()), (deep(), observables, [1.4, 0.3])
    estimator, truth = MitigatedEstimator(inner, twins=16, seed=1), exact(*pub)
    result = estimator.run([pub], precision=0.01).result()[0]
    plain = MitigatedEstimator(noisy()).run([pub], precision=0.01).result()[0]
    assert_agrees(result.data, truth)
    assert np.linalg.norm(result.data.evs - truth) < 0.3 * np.linalg.norm(plain.data.evs - truth)
    report = result.metadata["mitigation"]
    assert report["twins"] == {"used": True, "reason": None}
    assert all(each["twins"]["largest_gain"] > 1.05 for each in report["bases"])
    shots = sum(each["shots"] for each in report["bases"])
    assert report["twin_shots"] == pytest.approx(shots, rel=0.02)
    nearby = (*pub[:2], [1.45, 0.25])
    assert (
        estimator.run([nearby], precision=0.01).result()[0].metadata["mitigation"]["twin_shots"]
        == 0
    )


@pytest.mark.parametrize("total", [None, 4096])
def test_many_bases_share_few_sets_of_twins_and_one_budget(total):
    labels = [first + second + third for first in "XYZ" for second in "XYZ" for third in "XZ"]
    inner = Queue(noisy(), held=True)
    estimator = MitigatedEstimator(
        inner, twins=4, twin_shots=total, noise_factors=[1], calibration=known()
    )
    estimator.run([(deep(), labels, [1.4, 0.3])], precision=1 / 16)
    twins = [pub for batch in inner.batches[1:] for pub in batch]
    assert len(twins) == 9
    assert sum(pub.size * pub.shots for pub in twins) == pytest.approx(total or 18 * 256, rel=0.1)


def test_twins_are_drawn_to_see_a_term_on_scattered_qubits():
    circuit = on_line(real_amplitudes(30, reps=2, entanglement="pairwise"))
    values = np.random.default_rng(0).uniform(0.5, 1, circuit.num_parameters)
    estimator = MitigatedEstimator(line(), twins=16)
    observables = ["IIZIZ" * 6, {"I" * k + "Z" + "I" * (29 - k): 1 for k in range(30)}]
    (twins,) = estimator._plan([(circuit, observables, values)], 0.1, {})[0].plan.twins
    mask = [letter == "Z" for letter in reversed(observables[0])]
    seen = [len(dependencies(np.vstack([each.masks, mask]))) for each in twins.ideals]
    # Of twins drawn for single bits and neighbours, as the Sampler's are, 5 see it.
    assert sum(seen) >= 8


def test_twins_that_have_gone_stale_give_a_warning():
    inner, pub = noisy(stochastic=6), (deep(), "IZZ", [0.1, 0.35])
    estimator = MitigatedEstimator(inner, twins=16, noise_factors=[1])
    assert "warning" not in estimator.run([pub]).result()[0].metadata["mitigation"]["twins"]
    inner.faults = inner.faults.scaled(coherent=0, stochastic=0)
    with pytest.warns(UserWarning, match="evs may overshoot"):
        assert "warning" in estimator.run([pub]).result()[0].metadata["mitigation"]["twins"]


def test_warnings_name_the_users_pub_and_the_report_says_why_twins_are_not_used():
    opaque = state()
    opaque.unitary(np.eye(2), 0)
    estimator = MitigatedEstimator(noisy(), twins=4)
    with pytest.warns(UserWarning, match="^Pub 1 gets readout correction only"):
        job = estimator.run([(deep(), HEISENBERG, [1, 1]), (opaque, HEISENBERG)], precision=0.1)
    twins = job.result()[1].metadata["mitigation"]["twins"]
    assert not twins["used"]
    assert twins["reason"].endswith("(in 3 of 3 bases)")


def test_feed_forward_cancels_misreadings_that_steered_the_state():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.h(1)
    found = {}
    for switch in False, True:
        inner = FreshAer([(0.02, 0.1)] * 2, np.random.default_rng(0))
        estimator = MitigatedEstimator(inner, feed_forward=switch)
        found[switch] = estimator.run([(circuit, ["XI", "ZI"])], precision=0.02).result()[0].data
    assert_agrees(found[False], [-0.8, 0])
    assert_agrees(found[True], [-1, 0])
    assert found[True].stds[0] < 0.04


ISING = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -0.6, -0.6])


def test_vqe_finds_the_ground_state_under_readout_noise():
    circuit = transpile(real_amplitudes(2, reps=1), basis_gates=["rz", "sx", "cx"])
    vqe = VQE(MitigatedEstimator(line()), circuit, COBYLA(maxiter=40), initial_point=[0.5] * 4)
    result = vqe.compute_minimum_eigenvalue(ISING, [SparsePauliOp("ZZ"), 0, SparsePauliOp("II")])
    assert result.eigenvalue == pytest.approx(-np.hypot(1, 1.2), abs=0.08)
    correlation = float(exact(circuit, "ZZ", result.optimal_point))
    means = [mean for mean, _ in result.aux_operators_evaluated]
    assert means == pytest.approx([correlation, 0, 1], abs=0.06)


def test_parameter_shift_gradients_equal_the_exact_ones():
    arguments = [ansatz(2)], [ISING], [[0.9, 0.5]]
    ours, ideal = (
        ParamShiftEstimatorGradient(each).run(*arguments).result()
        for each in (MitigatedEstimator(line(), default_precision=0.01), StatevectorEstimator())
    )
    assert ours.gradients[0] == pytest.approx(ideal.gradients[0], abs=0.06)
    assert ours.precision == 0.01


def test_an_estimator_qnn_runs_forward_and_backward():
    circuit, inputs, found = ansatz(2), [[0.2], [1.1]], []
    for estimator, precision in (MitigatedEstimator(line()), 0.01), (StatevectorEstimator(), 0):
        network = EstimatorQNN(
            circuit=circuit,
            estimator=estimator,
            observables=[ISING, SparsePauliOp("ZY")],
            input_params=circuit.parameters[:1],
            weight_params=circuit.parameters[1:],
            input_gradients=True,
            default_precision=precision,
        )
        found.append([network.forward(inputs, [0.5]), *network.backward(inputs, [0.5])])
    for ours, ideal in zip(*found, strict=True):
        assert ours == pytest.approx(ideal, abs=0.08)
