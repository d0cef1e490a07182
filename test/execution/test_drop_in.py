"""Other libraries take the wrapper where they take a sampler."""

import json
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import zz_feature_map
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_experiments.library import StateTomography
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_machine_learning.kernels import FidelityQuantumKernel
from qiskit_machine_learning.state_fidelities import ComputeUncompute

from qiskit_de_mitigation import Calibration, MitigatedSampler, mitigate_result

from ..primitives.samplers import noisy_sampler, ones_on


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def test_state_tomography_finds_a_truer_state():
    def fidelity(wrap):
        sampler = wrap(SamplerV2(FakeManilaV2(), {"simulator": {"seed_simulator": 1}}))
        data = StateTomography(bell(), physical_qubits=[1, 2]).run(sampler=sampler, shots=2000)
        return data.analysis_results("state_fidelity", dataframe=True).iloc[0].value

    assert fidelity(lambda sampler: sampler) < 0.87 < 0.95 < fidelity(MitigatedSampler)


def test_a_quantum_kernel_is_truer(rng):
    features, points = zz_feature_map(2, reps=1), rng.uniform(0, 1, (5, 2))
    states = np.array([Statevector(features.assign_parameters(x)).data for x in points])

    def error(sampler):
        kernel = FidelityQuantumKernel(
            feature_map=features, fidelity=ComputeUncompute(sampler, options={"shots": 4000})
        )
        return np.abs(kernel.evaluate(points) - np.abs(states @ states.conj().T) ** 2).mean()

    assert error(MitigatedSampler(noisy_sampler())) < error(noisy_sampler()) / 2


def test_a_trapped_ion_backend_gets_probes_in_its_gates_and_under_its_cap():
    class Ions(GenericBackendV2):
        """With the gates and limits of AQT's."""

        MAX_SHOTS, max_circuits = 2000, 3

        def run(self, circuits, **options):
            assert options["shots"] <= self.MAX_SHOTS
            assert len(circuits) <= self.max_circuits
            assert all("x" not in circuit.count_ops() for circuit in circuits)
            return super().run(circuits, **options)

    backend = Ions(2, ["r", "rz", "rxx"], seed=1)
    backend.target["measure"][(1,)].error = 0.1
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend))
    (result,) = sampler.run(
        [transpile(ones_on(1, width=2), backend, initial_layout=[0, 1])], shots=2000
    ).result()
    assert result.raw.data.c.get_counts()["1"] < 1860 < 1940 < result.data.c.get_counts()["1"]


def test_a_simulator_that_is_not_thread_safe_gets_one_job_at_a_time():
    circuit = ones_on(0, 1)
    circuit.reset(2)
    sampler = MitigatedSampler(BackendSamplerV2(backend=BasicSimulator()), calibration_shots=64)
    (result,) = sampler.run([circuit], shots=1500).result()
    assert result.raw.data.c.get_counts() == {"11": 1500}
    assert result.calibration.error_rates.max() == 0


def test_a_warning_for_200_pubs_is_given_once():
    calibration = Calibration.from_matrices([np.eye(2), np.full((2, 2), 0.5), np.eye(2)])
    sampler = MitigatedSampler(noisy_sampler(), calibration=calibration, twins=4)
    orders = [(0, 1), (1, 0), (1, 2), (2, 1)]
    pubs = [(ones_on(*orders[k % 4]), None, 10 + k % 3) for k in range(200)]
    for circuit, *_ in pubs:
        circuit.t(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sampler.run(pubs).result()
    said = [str(each.message) for each in caught if each.category is UserWarning]
    assert [sum(cause in each for each in said) for cause in ("twins", "coin toss")] == [1, 1]
    assert len(said) == 2


def test_mitigate_result_takes_a_list_of_decoded_pub_results():
    pubs = [ones_on(2, 0)]
    (once,) = MitigatedSampler(noisy_sampler()).run(pubs).result()
    decoded = json.loads(json.dumps(once, cls=RuntimeEncoder), cls=RuntimeDecoder)
    assert mitigate_result([decoded], pubs)[0].data.c == once.data.c
    with pytest.raises(TypeError, match="list of pub results"):
        mitigate_result([once.data], pubs)


@pytest.mark.parametrize("moved", [(0, 2), (1, 0)])
def test_mitigate_result_refuses_a_circuit_that_was_moved_to_other_qubits(calibration, moved):
    result = MitigatedSampler(noisy_sampler()).run([ones_on(2, 0)]).result()
    for given in (None, calibration):
        with pytest.raises(ValueError, match="measured on qubits 2, 0"):
            mitigate_result(result, [ones_on(*moved)], given)


def test_every_width_of_probes_can_be_read():
    for width in range(1, 7):
        (result,) = (
            MitigatedSampler(noisy_sampler([(0.02, 0.05)] * width), calibration_shots=50)
            .run([ones_on(*range(width), width=width)], shots=20)
            .result()
        )
        assert result.calibration.num_bits == width
