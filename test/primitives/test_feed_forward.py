"""``MitigatedSampler(feed_forward=True)``, from pubs to results, against exact answers."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PhaseGate, RYGate, XGate
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import Calibration, MitigatedJob, MitigatedSampler, mitigate_result
from qiskit_de_mitigation.estimation import IterativePhaseEstimator
from qiskit_de_mitigation.library import (
    BitFlipCode,
    ShorCode,
    iterative_phase_estimation,
    logical_failure_rate,
)

from ..dynamic import (
    FreshAer,
    exact,
    long_range_cnot,
    noisy_memory,
    shares,
    teleportation,
    z_scores,
)
from ..reference import matrices_of
from .samplers import Queue, TwoKinds, noisy_sampler, ones_on

RATES = [(0.02, 0.07), (0.03, 0.05), (0.01, 0.08)] * 6
KNOWN = Calibration.from_matrices(matrices_of(RATES))


def ipe(num_bits=4, angle=2 * np.pi / 3):
    circuit = iterative_phase_estimation(PhaseGate(angle), num_bits, XGate())
    return transpile(circuit, AerSimulator(), optimization_level=0)


def run(pub, rng, shots=4000, method="statevector", rates=RATES, **options):
    options = {"feed_forward": True, "calibration_shots": 2000, "seed": 1} | options
    sampler = MitigatedSampler(FreshAer(rates, rng, method), **options)
    return sampler.run([pub], shots=shots).result()[0]


def report_of(result):
    return json.loads(json.dumps(result.metadata["mitigation"]))["feed_forward"]


def distance(bits, truth):
    return np.abs(shares(bits) - truth).sum() / 2


def test_counts_probabilities_and_expectation_values_all_carry_it(rng):
    circuit = ipe()
    result, truth = run(circuit, rng, 12_000, calibration_shots=16_000), exact(circuit)
    assert result.data.estimate.num_shots == result.raw.data.estimate.num_shots == 12_000
    assert list(result.data) == list(result.raw.data) == ["estimate"]
    assert distance(result.raw.data.estimate, exact(circuit, RATES)) < 0.015
    assert distance(result.data.estimate, truth) < 0.25 * distance(result.raw.data.estimate, truth)
    mitigated = result.mitigated()
    peak = mitigated.expectation_value("0101")
    assert abs(peak.value - truth[5]) < 3 * peak.stderr < 0.03
    for found in (mitigated.probabilities["0101"], mitigated.quasi_probabilities["0101"]):
        assert found == pytest.approx(peak.value, abs=0.005)
    assert mitigated.marginal([0]).probabilities["1"] == pytest.approx(truth[1::2].sum(), abs=0.015)


@pytest.mark.parametrize("circuit", [teleportation(2), long_range_cnot()], ids=["teleport", "cnot"])
def test_it_leaves_under_a_quarter_of_the_defaults_error(circuit, rng):
    default, cancelled = (
        1 - shares(run(circuit, rng, 8000, feed_forward=on).data.out)[0] for on in (False, True)
    )
    assert cancelled < 0.25 * default


@pytest.mark.parametrize(("code", "letters"), [(BitFlipCode(), "X"), (ShorCode(), "XYZ")], ids=repr)
def test_a_code_shows_its_true_failures_no_more_and_no_fewer(code, letters, rng):
    circuit, truth = noisy_memory(code, letters, 0.1), logical_failure_rate(code, 0.1, basis="Z")
    result = run(circuit, rng, 6000, "stabilizer", calibration=KNOWN)
    found = result.mitigated(registers="out").expectation_value("0")
    assert abs(found.value - truth) < 3 * found.stderr < 0.04
    assert shares(result.data.out)[0] == pytest.approx(found.value, abs=0.005)


def test_random_circuits_are_unbiased_and_their_errors_cover():
    scores = np.concatenate([z_scores(np.random.default_rng(seed), True) for seed in range(40)])
    assert abs(scores.mean()) < 0.3
    assert np.mean(np.abs(scores) < 2) > 0.9
    assert 0.8 < scores.std() < 1.2


def test_each_point_of_a_sweep_is_right(rng):
    circuit, values = ipe(3, Parameter("a")), 2 * np.pi * np.array([[[1], [3]], [[6], [7]]]) / 8
    result = run((circuit, values), rng, 2000, calibration=KNOWN)
    assert result.data.shape == result.raw.data.shape == (2, 2)
    for point, value in zip(np.ndindex(2, 2), (1, 3, 6, 7), strict=True):
        assert shares(result.raw.data.estimate[point])[value] < 0.92
        assert shares(result.data.estimate[point])[value] > 0.96
        found = result.mitigated(point).expectation_value(f"{value:03b}")
        assert abs(found.value - 1) < 4 * found.stderr


def test_a_value_that_a_store_copied_is_cancelled_too(rng):
    circuit = QuantumCircuit(2, 2)
    copy, read = circuit.clbits
    circuit.x(0)
    circuit.measure(0, read)
    circuit.store(copy, read)
    circuit.measure(1, read)
    with circuit.if_test(expr.logic_and(copy, expr.logic_not(read))):
        circuit.x(1)
    circuit.measure(1, read)
    result = run(circuit, rng, calibration=KNOWN)
    assert shares(result.raw.data.c)[3] < 0.9 < 0.975 < shares(result.data.c)[3]


def test_measure_2_is_cancelled_by_its_own_calibration(rng):
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [0])
    with circuit.if_test((0, 1)):
        circuit.x(0)
    circuit.measure(0, 1)
    inner = TwoKinds(FreshAer([(0.01, 0.01), (0, 0), (0.02, 0.2)], rng))
    sampler = MitigatedSampler(inner, feed_forward=True, calibration_shots=4000, seed=1)
    result = sampler.run([circuit], shots=8000).result()[0]
    assert shares(result.raw.data.c)[1] < 0.82 < 0.96 < shares(result.data.c)[1]


def test_it_is_off_by_default_and_the_report_names_it(rng):
    queue, circuit = Queue(FreshAer(RATES, rng)), teleportation()
    result = MitigatedSampler(queue, calibration=KNOWN).run([circuit, ones_on(0)]).result()
    assert queue.batches[0][0].circuit == circuit
    assert report_of(result[0])["used"] is False
    assert "feed_forward=True" in report_of(result[0])["reason"]
    assert "feed_forward" not in result[1].metadata["mitigation"]


def test_a_circuit_that_nothing_steers_runs_as_it_is(rng):
    queue = Queue(FreshAer(RATES, rng))
    job = MitigatedSampler(queue, calibration=KNOWN, feed_forward=True).run([ones_on(0)])
    assert queue.batches[0][0].circuit == ones_on(0)
    assert "no measurement steers" in report_of(job.result()[0])["reason"]


def test_the_reported_growth_is_that_of_the_variance(rng):
    circuit = teleportation(2)
    circuit.h(4)
    circuit.measure(4, 0)
    result = run(circuit, rng, rates=[*RATES[:4], (0, 0)], calibration=perfect_on(4))
    found = result.mitigated(registers="out").expectation_value("Z")
    growth = report_of(result)["variance_growth"]
    assert growth > 1.3
    assert found.stderr**2 * 4000 == pytest.approx(growth, rel=0.1)
    assert result.metadata["mitigation"]["variance_growth"] == pytest.approx(growth)


def perfect_on(qubit):
    return Calibration.from_matrices(matrices_of([*RATES[:qubit], (0, 0)]))


def test_a_measurement_in_a_loop_stays_as_read_with_the_reason(rng):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.h(0)
        circuit.measure(0, 0)
    result = run(circuit, rng, 500)
    report = report_of(result)
    assert [each["instruction"] for each in report["cancelled"]] == [1]
    assert ["loop" in each["reason"] for each in report["as_read"]] == [True]
    assert result.data.c.get_counts() == {"0": 500}


def test_of_too_many_bits_the_worst_are_cancelled_and_named(rng):
    rates = [(0.1, 0.2), (0.04, 0.06)]
    circuit = QuantumCircuit(2, 60)
    for bit in range(60):
        qubit = int(bit >= 2)
        circuit.reset(qubit)
        circuit.measure(qubit, bit)
        with circuit.if_test((bit, 1)):
            circuit.x(qubit)
    known = Calibration.from_matrices(matrices_of(rates))
    result = run(circuit, rng, 2000, "stabilizer", rates, calibration=known)
    report = report_of(result)
    cancelled = [each["index"] for each in report["cancelled"]]
    as_read = [each["index"] for each in report["as_read"] if "more noise" in each["reason"]]
    assert cancelled[:2] == [0, 1]
    assert sorted(cancelled + as_read) == list(range(60)) != cancelled
    assert [each["index"] for each in result.metadata["mitigation"]["bits_as_read"]] == as_read
    ones = result.data.c.to_bool_array("little").mean(axis=0)
    assert ones[:2].mean() < 0.05
    assert ones[as_read].mean() == pytest.approx(0.04, abs=0.01)


def test_the_cost_is_what_gets_submitted(rng):
    queue = Queue(FreshAer(RATES, rng))
    sampler = MitigatedSampler(queue, feed_forward=True, calibration_shots=100, seed=1)
    cost = sampler.cost([ipe()], shots=1000)
    assert not queue.batches
    report = sampler.run([ipe()], shots=1000).result()[0].metadata["mitigation"]
    spent = sum(pub.size * pub.shots for batch in queue.batches for pub in batch)
    assert cost.extra_shots == report["extra_shots"] == spent - 1000
    assert cost.extra_shots >= report["calibration_shots"] + report["feed_forward"]["flipped_shots"]


def test_a_saved_job_and_a_fetched_result_give_the_same_correction(tmp_path):
    queue, circuit = Queue(noisy_sampler(RATES)), teleportation()
    circuit.measure(0, circuit.cregs[1][0])
    job = MitigatedSampler(queue, feed_forward=True, seed=1).run([circuit], shots=1000)
    job.save(tmp_path / "job.json")
    live = job.result()[0]
    service = SimpleNamespace(job={each.job_id(): each for each in queue.jobs}.get)
    loaded = MitigatedJob.load(tmp_path / "job.json", service).result()[0]
    assert loaded.join_data() == live.join_data()
    stored = json.loads(json.dumps(job.result(), cls=RuntimeEncoder), cls=RuntimeDecoder)
    for again in (loaded, mitigate_result(stored, [circuit])[0]):
        assert report_of(again) == report_of(live)
        assert again.mitigated().expectation_value("IIZ") == (
            live.mitigated().expectation_value("IIZ")
        )


def test_the_job_itself_is_corrected_later_from_the_results_calibration():
    queue, circuit = Queue(noisy_sampler(RATES)), teleportation()
    live = MitigatedSampler(queue, feed_forward=True, seed=1).run([circuit], shots=500).result()[0]
    fetched = queue.jobs[0].result()
    assert live.calibration.qubits == (2, 0, 1)
    later = mitigate_result(fetched, [circuit], live.calibration, seed=1)[0]
    assert later.join_data() == live.join_data()
    partial = mitigate_result(fetched, [circuit], live.calibration.select([2, 0]))[0]
    assert [(e["qubit"], e["reason"]) for e in report_of(partial)["as_read"]] == [
        (1, "the calibration does not cover it")
    ]
    with pytest.raises(ValueError, match="carries no calibration"):
        mitigate_result(fetched, [circuit])


def test_with_twins_each_pub_gets_what_suits_it(rng):
    static = QuantumCircuit(2, 2)
    static.ry(0.7, 0)
    static.cx(0, 1)
    static.measure([0, 1], [0, 1])
    inner = FreshAer(RATES, rng)
    sampler = MitigatedSampler(inner, calibration=KNOWN, twins=4, feed_forward=True, seed=1)
    dynamic, twinned = sampler.run([teleportation(), static], shots=4000).result()
    assert "control flow" in dynamic.metadata["mitigation"]["twins"]["reason"]
    assert report_of(dynamic)["used"]
    assert shares(dynamic.data.out)[0] > 0.98
    assert twinned.metadata["mitigation"]["twin_shots"] >= 4000
    assert distance(twinned.data.c, exact(static)) < 0.03


def test_it_runs_on_runtimes_sampler():
    backend = FakeManilaV2()
    isa = transpile(teleportation(), backend, initial_layout=[2, 1, 0], seed_transpiler=1)
    inner = RuntimeSampler(backend, options={"simulator": {"seed_simulator": 1}})
    sampler = MitigatedSampler(inner, feed_forward=True, calibration_shots=2000, seed=1)
    result = sampler.run([isa], shots=3001).result()[0]
    assert result.data.out.num_shots == 3001
    assert shares(result.data.out)[1] < 0.4 * shares(result.raw.data.out)[1]


def test_it_lets_the_iterative_estimator_find_a_peak_that_readout_hides(rng):
    """Five ones are misread so often that the lighter eigenstate, of phase 0, comes out on top."""

    def phase(feed_forward):
        inner = FreshAer([(0.01, 0.15)], rng)
        sampler = MitigatedSampler(inner, feed_forward=feed_forward, seed=1)
        estimator = IterativePhaseEstimator(sampler, num_bits=5, shots=4000, feed_forward=True)
        return estimator.estimate(PhaseGate(2 * np.pi * 31 / 32), RYGate(1.78)).phase

    assert (phase(False), phase(True)) == (0, 31 / 32)


@pytest.mark.parametrize("shots", [1, 2, 31])
def test_few_shots_still_come_back_whole(shots, rng):
    assert run(ipe(), rng, shots, calibration=KNOWN).data.estimate.num_shots == shots


def test_the_option_is_true_or_false():
    with pytest.raises(TypeError, match="feed_forward must be True or False"):
        MitigatedSampler(Queue(), feed_forward="no")
