import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import Calibration, MitigatedEstimator, MitigatedSampler, mitigate_result

from ..benchmarks.workloads import grover, on_device
from ..device import Faults, LineDevice
from ..reference import infidelity
from .samplers import Queue, noisy_sampler, ones_on


def ansatz():
    circuit = real_amplitudes(3, reps=1)
    circuit.measure_all()
    return circuit


def test_twins_undo_gate_noise_on_a_fake_device():
    backend = FakeManilaV2()
    isa, ideal, _ = on_device(grover(3, 2), backend)
    isa.add_register(ClassicalRegister(1, "unused"))
    # One run's share scatters by 0.13 about a third.
    shares = []
    for seed in range(3):
        inner = SamplerV2(backend, options={"simulator": {"seed_simulator": seed}})
        result = MitigatedSampler(inner, twins=16, seed=seed).run([isa]).result()
        both = result[0], mitigate_result(result, [isa])[0]
        shares.append(np.divide(*(infidelity(ideal, each.data.meas.get_counts()) for each in both)))
    assert np.mean(shares) < 0.5
    report = result[0].metadata["mitigation"]
    assert report["twins"]["used"]
    assert (report["twin_shots"], report["extra_shots"]) == (4096, 2 * 4096 + 8192)
    assert result[0].data.unused.get_counts() == {"0": 4096}
    assert result[0].mitigated().expectation_value("ZIII").value == pytest.approx(1)
    assert pickle.loads(pickle.dumps(result[0])).mitigated(registers="meas").shots == 4096


def spent(sampler, pub, shots=1024):
    report = sampler.run([pub], shots=shots).result()[0].metadata["mitigation"]
    return report["twin_shots"], report["twins"]["used"]


def gate_noise(strength):
    return Faults.drawn(3).scaled(coherent=0, stochastic=strength, readout=0)


def looping(strength, seed=0, **options):
    inner = Queue(LineDevice(gate_noise(strength), seed))
    perfect = Calibration.from_matrices([np.eye(2)] * 3)
    return MitigatedSampler(inner, calibration=perfect, twins=8, noise_factors=[1], **options)


def test_sweeps_and_loops_reuse_twins_until_the_angles_move_far():
    sampler, start = looping(15, twin_shots=1600), np.full(6, 0.4)
    inner = sampler.sampler
    job = sampler.run([(ansatz(), start + np.linspace(0, 0.3, 20)[:, None]), (ansatz(), start)])
    assert job.auxiliary_job_ids == [inner.jobs[1].job_id()]
    assert [(pub.shape[0], pub.size * pub.shots) for pub in inner.batches[1]] == [(8, 1600)]
    for step, shots in [(0.1, 0), (0.5, 0), (2.5, 1600), (2.4, 0)]:
        assert spent(sampler, ansatz().assign_parameters(start + step)) == (shots, True)


def test_a_loop_tops_up_twins_that_were_too_few_to_show_the_noise():
    ends = []
    for seed in range(6):
        sampler = looping(4, seed, twin_shots=256)
        calls = [spent(sampler, (ansatz(), np.full(6, 0.4))) for _ in range(9)]
        if not calls[0][1]:
            assert sum(shots for shots, _ in calls) > 256
            ends.append(calls[-1][1])
    assert len(ends) >= 2
    assert np.mean(ends) > 0.5


@pytest.mark.filterwarnings("ignore:Gate noise is too strong")
def test_a_loop_draws_new_twins_in_place_of_ruined_ones():
    sampler, pub = looping(0), (ansatz(), np.full(6, 0.4))
    device = sampler.sampler.inner
    device.faults = replace(device.faults, one_qubit_depolarising=np.ones(3))
    assert spent(sampler, pub) == (1024, False)
    device.faults = gate_noise(10)
    assert [spent(sampler, pub) for _ in range(4)] == [(0, False)] * 2 + [(1024, True), (0, True)]
    gain = sampler.run([pub]).result()[0].metadata["mitigation"]["twins"]["largest_gain"]
    assert gain < 1.3


def test_a_loop_with_nothing_to_learn_pays_ever_more_rarely():
    sampler = looping(0)
    calls = [spent(sampler, (ansatz(), np.full(6, 0.4)), 64) for _ in range(20)]
    assert [call for call, (shots, _) in enumerate(calls) if shots] == [0, 3, 8, 17]


def test_asking_for_the_cost_changes_nothing():
    asked, other, pubs = looping(15), looping(15), [(ansatz(), np.full(6, 0.4))]
    assert asked.cost(pubs).extra_shots == asked.cost(pubs).extra_shots == 1024
    assert asked.run(pubs).result()[0].data.meas == other.run(pubs).result()[0].data.meas


def test_circuits_that_divide_their_bits_differently_share_twins():
    whole = ansatz().assign_parameters([0.4] * 6)
    divided = QuantumCircuit(whole.qubits, ClassicalRegister(1, "a"), ClassicalRegister(2, "b"))
    divided.compose(whole, inplace=True)
    results = looping(15).run([whole, divided]).result()
    first, second = (each.metadata["mitigation"] for each in results)
    assert first["twin_shots"] == 1024
    assert first["twins"]["used"]
    assert first["twins"] == second["twins"]


def test_twins_are_reused_only_for_the_terms_that_they_were_drawn_for():
    estimator = MitigatedEstimator(noisy_sampler(), twins=4)
    circuit = ansatz().remove_final_measurements(inplace=False)
    terms = [["IZZ", "ZZI"], ["IXX", "ZII"], ["ZZI", "IZZ"]]
    zz, xx, part = estimator._plan([(circuit, t, np.full(6, 0.4)) for t in terms], 1 / 8, {})[
        0
    ].twins
    assert zz == part != xx


def test_twins_that_show_only_readout_noise_are_not_used(calibration):
    pubs = [(ansatz(), np.full(6, 0.4))]
    with_twins, without = (
        MitigatedSampler(noisy_sampler(), calibration=calibration, twins=n, twirl=False)
        .run(pubs)
        .result()[0]
        for n in (16, 0)
    )
    assert not with_twins.metadata["mitigation"]["twins"]["used"]
    assert with_twins.data.meas == without.data.meas


def branching():
    circuit = ones_on(0, 1)
    with circuit.if_test((0, 1)):
        circuit.x(2)
    return circuit


def with_gate(add):
    circuit = ones_on(0, 1).copy_empty_like()
    add(circuit)
    circuit.measure([0, 1], [0, 1])
    return circuit


@pytest.mark.parametrize(
    ("circuit", "reason"),
    [
        (branching(), "control flow"),
        (with_gate(lambda c: c.ccx(0, 1, 2)), "'ccx'"),
        (with_gate(lambda c: c.t(0)), "'t'"),
        (with_gate(lambda c: c.h([0, 1])), "uniform"),
    ],
)
def test_a_circuit_without_twins_warns_before_any_twin_shot(circuit, reason, calibration):
    inner = Queue()
    with pytest.warns(UserWarning, match=f"cannot have twins.*{reason}"):
        job = MitigatedSampler(inner, calibration=calibration, twins=16, noise_factors=[1]).run(
            [circuit]
        )
    assert len(inner.jobs) == 1
    report = job.result()[0].metadata["mitigation"]
    assert report["corrected"]
    assert reason in report["twins"]["reason"]


def test_a_failed_twin_job_leaves_readout_correction(calibration):
    circuit = with_gate(lambda c: c.rx(3, [0, 1]))
    job = MitigatedSampler(Queue(failing=[1]), calibration=calibration, twins=4).run([circuit])
    with pytest.warns(UserWarning, match="twins' job failed"):
        result = job.result()[0]
    assert not result.metadata["mitigation"]["twins"]["used"]
    assert result.data.c.get_counts()["11"] > 950


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"twins": 1}, "twins must be at least 2"),
        ({"twins": 16, "twin_shots": 8}, "twin_shots must be at least 16"),
        ({"twin_shots": 800}, "no twins"),
        ({"twins": 16, "mitigator": "inverse"}, "cannot learn from twins"),
    ],
)
def test_options_that_would_waste_shots_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MitigatedSampler(noisy_sampler(), **options)
