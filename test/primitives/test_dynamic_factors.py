"""Noise factors in circuits with control flow."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction, Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import (
    Calibration,
    MitigatedEstimator,
    MitigatedJob,
    MitigatedSampler,
    mitigate_result,
)

from ..benchmarks.patch_workloads import on_patch
from ..dynamic import exact, random_dynamic_circuit, shares, teleportation
from ..execution.optimisers import Bare, Optimiser
from ..execution.test_job_file import steered
from ..patch_device import MEASURE, Patch, PatchDevice, PatchFaults, distributions
from ..reference import matrices_of
from ..service import Server
from .samplers import Queue, noisy_sampler

FAULTS = PatchFaults.drawn(1)
NONE = FAULTS.scaled(coherent=0, stochastic=0, readout=0)
KNOWN = Calibration.from_matrices(matrices_of(FAULTS.readout))


def submitted(circuit, inner=None, shots=256, **options):
    inner = Queue(inner or PatchDevice(NONE), held=True)
    inner.backend = getattr(inner.inner, "backend", None)
    with warnings.catch_warnings(action="ignore"):
        MitigatedSampler(inner, calibration=KNOWN, **options).run([circuit], shots=shots)
    return inner.batches[0]


@settings(max_examples=8)
@given(
    st.integers(0, 2**32),
    st.sampled_from([{"noise_factors": (1, 3)}, {"noise_factors": (1, 2, 3)}, {"twins": 4}]),
    st.booleans(),
    st.sampled_from(["cz", "ecr"]),
)
def test_every_row_of_every_fold_has_the_exact_distribution(seed, options, twirl, gate):
    isa = on_patch(random_dynamic_circuit(np.random.default_rng(seed)), backend := Patch(gate))
    bits, expected = [bit for register in isa.cregs for bit in register], exact(isa)
    for pub in submitted(isa, PatchDevice(NONE, backend), twirl=twirl, **options):
        values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
        records, chances = distributions(pub.circuit, values[:6], NONE, backend)
        outcomes = [sum(1 << bits.index(bit) for bit in ones) for ones in records]
        for row in chances:
            np.testing.assert_allclose(np.bincount(outcomes, row, 8), expected, atol=1e-4)
        for item in pub.circuit.get_instructions("if_else"):
            inside = {name for block in item.operation.blocks for name in block.count_ops()}
            assert inside <= {"rz", "sx", "x"}


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_without_noise_all_the_options_together_give_the_exact_counts(seed, twirl, feed_forward):
    isa = on_patch(random_dynamic_circuit(np.random.default_rng(seed)), Patch())
    sampler = MitigatedSampler(
        PatchDevice(NONE, seed=seed), noise_factors=(1, 3), twirl=twirl, feed_forward=feed_forward
    )
    (result,) = sampler.run([isa], shots=8000).result()
    np.testing.assert_allclose(shares(result.join_data()), exact(isa), atol=0.025)


def test_teleportation_gains_and_the_report_says_that_the_factors_worked_alone():
    isa, faults = on_patch(teleportation(), Patch()), replace(FAULTS, preparation=np.zeros(6))
    results = [
        MitigatedSampler(PatchDevice(faults), calibration=KNOWN, feed_forward=True, **options)
        .run([isa], shots=30_000)
        .result()[0]
        for options in ({}, {"twins": 16})
    ]
    before, after = (each.mitigated(registers="out").expectation_value("1") for each in results)
    assert after.value < 0.35 * before.value
    assert shares(results[1].data.out)[1] < 0.35 * shares(results[0].data.out)[1]
    report = results[1].metadata["mitigation"]
    assert report["noise_factors"]["used"]
    assert report["feed_forward"]["used"]
    assert "control flow, so its noise factors stand in" in report["twins"]["reason"]


def waiting():
    """Qubit 1 holds + while qubit 0 is measured and steers itself back to 0."""
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.barrier()
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    circuit.barrier()
    circuit.h(1)
    circuit.measure(1, 1)
    return on_patch(circuit, Patch())


def test_a_wait_is_echoed_and_enlarged():
    faults = replace(NONE, dephasing=np.full(6, 0.01), detuning=np.full(6, 0.08))

    def estimate(**options):
        (result,) = (
            MitigatedSampler(PatchDevice(faults), **options)
            .run([(waiting(), None, 40_000)])
            .result()
        )
        return result.mitigated().expectation_value("ZI")

    found = estimate(noise_factors=(1, 3, 5))
    assert found.at_factors[0].value > estimate().value + 0.05
    assert abs(found.value - 1) < 3 * found.stderr < 0.05 < 1 - found.at_factors[0].value
    delays = [
        pub.circuit.get_instructions("delay") for pub in submitted(waiting(), noise_factors=(1, 3))
    ]
    assert [sum(item.params[0] for item in own) / MEASURE for own in delays] == [3, 1, 3]


def test_a_fake_backend_gets_no_echo_whose_delays_would_be_its_only_waits():
    backend = FakeManilaV2()
    isa = transpile(teleportation(), backend, seed_transpiler=0)
    pubs = submitted(isa, BackendSamplerV2(backend=backend), noise_factors=(1, 3))
    assert [len(pub.circuit.get_instructions("delay")) for pub in pubs] == [0, 0, 0]
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend), noise_factors=(1, 3))
    assert sampler._plan([isa], 256, {}).plan.pubs[0].noise_that_stays == ()


def test_the_report_names_the_noise_that_stays():
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.cx(1, 2)
    circuit.measure(1, 1)

    def stays(inner):
        (result,) = MitigatedSampler(inner, noise_factors=(1, 3)).run([circuit], shots=64).result()
        return result.metadata["mitigation"]["noise_factors"]["noise_that_stays"]

    with warnings.catch_warnings(action="ignore"):
        branches, waits, _ = stays(Bare(Optimiser()))
    assert "inside branches" in branches
    assert "wait for a measurement" in waits
    assert stays(noisy_sampler()) == [branches]


@pytest.mark.parametrize("gate", ["rz", "rx"])
def test_an_estimators_sweep_may_have_its_parameter_inside_a_branch(gate):
    circuit, angles = QuantumCircuit(2, 1), np.array([0.4, 2.0])
    circuit.x(0)
    circuit.cx(0, 1)
    if gate == "rz":
        circuit.h(1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        getattr(circuit, gate)(Parameter("angle"), 1)
    isa, device = on_patch(circuit, Patch()), PatchDevice(FAULTS.scaled(stochastic=2))
    estimator = MitigatedEstimator(device, noise_factors=(1, 3), feed_forward=True)
    label = "IIII" + {"rz": "X", "rx": "Z"}[gate] + "I"
    data = estimator.run([(isa, label, angles[:, None])], precision=0.01).result()[0].data
    assert (np.abs(data.evs + np.cos(angles)) < 3.5 * data.stds).all()
    assert data.evs_noise_factors.shape == (2, 2)


def test_a_job_with_flips_and_factors_is_costed_saved_and_corrected_offline(tmp_path):
    server, circuit = Server(gate_error=0.05), steered()
    sampler = MitigatedSampler(SamplerV2(server.backend()), noise_factors=(1, 3), feed_forward=True)
    cost = sampler.cost([circuit], shots=512)
    (job := sampler.run([circuit], shots=512)).save(tmp_path / "job.json")
    (live,), (loaded,) = (
        job.result(),
        MitigatedJob.load(tmp_path / "job.json", server.service()).result(),
    )
    assert live.metadata["mitigation"]["extra_shots"] == cost.extra_shots
    assert live.data.c == loaded.data.c
    (again,) = mitigate_result([live], [circuit])
    assert again.metadata["mitigation"]["noise_factors"]["factors"] == [1, 3]


def test_the_estimator_warns_of_misreadings_that_steer():
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.x(0)
    with pytest.warns(UserWarning, match="feed_forward=True"):
        MitigatedEstimator(Queue()).run([(circuit, "Z")], precision=0.1).result()


def test_a_measurement_that_resets_gets_no_flip_afterwards():
    circuit = QuantumCircuit(1, 2)
    circuit.append(Instruction("measure_reset_2", 1, 1, []), [0], [0])
    with circuit.if_test((0, 1)):
        circuit.x(0)
    circuit.measure(0, 1)
    inner = Queue(held=True)
    MitigatedSampler(inner, feed_forward=True).run([circuit])
    names = [item.name for item in inner.batches[0][0].circuit]
    assert names == ["sx", "rz", "sx", "measure_reset_2", "if_else", "measure"]


def test_a_saved_correction_says_that_it_leaves_steering_bits_as_read():
    sampler = MitigatedSampler(PatchDevice(FAULTS), calibration=KNOWN, feed_forward=True)
    (result,) = sampler.run([waiting()]).result()
    assert result.metadata["mitigation"]["bits_as_read"] == []
    again = result.correction.apply(result.raw.data.c)
    assert again.report["bits_as_read"] == [{"bit": 0, "reason": "read by control flow"}]
