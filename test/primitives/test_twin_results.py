"""What a user reads after a run with twins, against the ideal."""

import numpy as np
import pytest
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from qiskit_de_mitigation import Calibration, MitigatedSampler
from qiskit_de_mitigation.noise._trend import BIAS_PRIOR

from ..benchmarks.workloads import (
    NoisySimulator,
    estimation,
    kicked_ising,
    qaoa,
    trotter,
)
from ..device import TUNING, Faults, LineDevice, on_line
from ..reference import infidelity, matrices_of
from .twin_trials import LineCase, Trial, rms, without_twins


@pytest.mark.parametrize("circuit", [estimation(3, 1 / 3), trotter(5, 4)], ids=["phase", "Ising"])
def test_twins_undo_coherent_faults_in_the_counts(circuit):
    case, ideal = LineCase.of(circuit, TUNING), Statevector(circuit).probabilities_dict()
    device = LineDevice(case.faults)
    trial, default = Trial(device, case.isa, 0), without_twins(device, case.isa, 0)
    found = infidelity(ideal, trial.result.data.meas.get_counts())
    assert found < 0.2 * infidelity(ideal, default.data.meas.get_counts())
    assert found < 0.5 * infidelity(ideal, trial.readout_only().counts)


def test_a_connected_chain_of_50_gains_in_its_values_and_its_counts():
    case = LineCase.of(kicked_ising(50, 2, 0.5), TUNING)
    device = LineDevice(case.faults)
    result = Trial(device, case.isa, 0).result
    default = rms(case.count_errors(without_twins(device, case.isa, 0)))
    errors, stderrs = case.estimates(result.mitigated())
    assert result.metadata["mitigation"]["twins"]["used"]
    assert max(rms(errors), rms(case.count_errors(result))) < 0.3 * default
    assert np.mean(np.abs(errors) < 2 * stderrs) > 0.85
    # At one noise factor the errors also allow for a bias that this circuit does not have.
    assert rms(stderrs) < np.hypot(2 * rms(errors), BIAS_PRIOR * default)


@pytest.mark.filterwarnings("ignore:.*is a Clifford circuit")
def test_two_standard_errors_cover_a_depolarised_ghz_state_about_95_times_in_100():
    ghz = QuantumCircuit(4)
    ghz.h(0)
    ghz.cx([0, 1, 2], [1, 2, 3])
    isa = on_line(ghz.measure_all(inplace=False))
    faults = Faults.drawn(4).scaled(coherent=0, stochastic=8)
    calibration = Calibration.from_matrices(matrices_of(faults.readout))
    truths, scores = {"IIZZ": 1, "ZIIZ": 1, "ZZZZ": 1, "0000": 0.5}, []
    for seed in range(40):
        sampler = MitigatedSampler(
            LineDevice(faults, seed),
            calibration=calibration,
            twins=16,
            noise_factors=[1],
            seed=seed,
        )
        mitigated = sampler.run([isa], shots=2048).result()[0].mitigated()
        found = [(mitigated.expectation_value(label), truth) for label, truth in truths.items()]
        scores += [(each.value - truth) / each.stderr for each, truth in found]
    assert np.mean(np.abs(scores) < 2) > 0.9
    assert rms(scores) < 1.2


def test_the_counts_of_a_ten_node_qaoa_carry_the_gain_on_a_fake_device():
    graph = rustworkx.generators.cycle_graph(10)
    graph.add_edges_from_no_data([(0, 3), (4, 8)])
    circuit = qaoa(graph, [0.62], [0.39])
    cost = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in graph.edge_list()], 10)
    ideal = Statevector(circuit).expectation_value(cost).real
    backend = FakeGuadalupeV2()
    isa = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=0)
    # The device's error rates as depolarising noise, which simulates many times faster.
    noise = NoiseModel.from_backend(backend, thermal_relaxation=False)
    calibration = Calibration.from_backend(backend)
    result = Trial(
        NoisySimulator(noise, 0), isa, 0, 2048, calibration=calibration, twirl=False
    ).result
    estimate = result.mitigated().expectation_value(cost)
    raw, counts = (pub.data.meas.expectation_values(cost) for pub in (result.raw, result))
    assert result.metadata["mitigation"]["twins"]["used"]
    assert abs(estimate.value - ideal) < 2 * estimate.stderr < abs(raw - ideal)
    assert abs(counts - estimate.value) < 0.15 * abs(raw - ideal)
