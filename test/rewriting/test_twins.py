import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.circuit.random import random_clifford_circuit
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import fake_provider

from qiskit_de_mitigation.counts._parities import dependencies
from qiskit_de_mitigation.rewriting._skeleton import NoTwinsError, take_apart
from qiskit_de_mitigation.rewriting._twins import choose_twins
from qiskit_de_mitigation.rewriting._twirls import Twirling

from ..benchmarks.workloads import bound, trotter
from ..device import on_line
from .circuits import CLIFFORDS, GATES, ROTATIONS, circuits, distribution, original_of


def twins_of(pub, count=4, parities=None):
    """Each twin as a bound circuit, with its ideal distribution."""
    original = original_of(pub)
    twins = choose_twins(original, count, np.random.default_rng(0), parities)
    template = Twirling(original).circuit().circuit
    return list(zip(map(template.assign_parameters, twins.angles), twins.ideals, strict=True))


def sees(ideal, mask):
    return len(dependencies(np.vstack([ideal.masks, mask]).astype(np.uint8))) > 0


@given(circuits([*CLIFFORDS, *ROTATIONS, "measure", "reset"]))
def test_a_twin_keeps_the_gates_and_its_ideal_is_the_statevectors(circuit):
    try:
        twins = twins_of(circuit)
    except NoTwinsError:
        reject()
    for twin, ideal in twins:
        assert [(i.name, i.qubits) for i in twin] == [(i.name, i.qubits) for i in circuit]
        expected = [ideal.get(f"{value:05b}", 0) for value in range(32)]
        assert distribution(twin) == pytest.approx(expected, abs=1e-9)


def test_twins_see_the_parities_that_they_are_asked_for():
    circuit = on_line(bound(real_amplitudes(30, reps=5, entanglement="pairwise")))
    circuit.measure_all()
    masks = np.zeros((3, 30), dtype=np.uint8)
    masks[0, [2, 17]] = masks[1, [5, 6, 7, 8]] = masks[2, [0, 11, 29]] = 1

    def seen(parities):
        twins = twins_of(circuit, 16, parities)
        return np.array([sum(sees(ideal, mask) for _, ideal in twins) for mask in masks])

    assert seen(masks).min() >= 8
    assert seen(masks).sum() > 1.5 * seen(None).sum()


def test_each_point_of_a_sweep_can_ask_for_its_own_parities():
    circuit = QuantumCircuit(12)
    circuit.ry(0.8, range(12))
    circuit.rz(Parameter("a"), 0)
    circuit.measure_all()
    halves = np.repeat(np.eye(2, dtype=np.uint8), 6, axis=1)
    twins = twins_of((circuit, np.zeros((40, 2, 1))), 8, halves[:, None, :])
    assert all(sees(ideal, halves[index % 2]) for index, (_, ideal) in enumerate(twins))


def test_only_a_circuit_that_equals_its_twins_counts_as_clifford():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    circuit.rz(0.4, 1)
    circuit.measure_all()
    assert original_of((circuit, [np.pi / 2])).is_clifford
    assert not original_of((circuit, [0.2])).is_clifford
    # Every second point of this sweep is Clifford.
    assert not original_of((circuit, np.arange(15)[:, None] * np.pi / 4)).is_clifford


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
@settings(max_examples=8)
@given(st.integers(0, 999))
def test_a_clifford_circuit_is_known_after_synthesis(gate, seed):
    circuit = random_clifford_circuit(5, 30, seed=seed).measure_all(inplace=False)
    assert original_of(on_line(circuit, gate)).is_clifford


@given(circuits([*CLIFFORDS, "rz", "ry", "rzz", "cp", "measure", "reset"]))
def test_what_counts_as_clifford_has_a_stabiliser_distribution(circuit):
    if original_of(circuit).is_clifford:
        shares = distribution(circuit)
        assert np.ptp(shares[shares > 1e-6]) < 1e-3


def test_a_wide_twins_checks_hold_on_every_noiseless_shot():
    circuit = trotter(80, 2).measure_all(inplace=False)
    twin, ideal = twins_of(circuit, 2)[0]
    runnable = transpile(twin, basis_gates=["rz", "sx", "cx"], optimization_level=0)
    sampler = AerSampler(options={"backend_options": {"method": "stabilizer"}})
    shots = sampler.run([runnable], shots=20).result()[0].data.meas.get_bitstrings()
    assert len(ideal.masks) > 20
    assert all(shot in ideal for shot in shots)


def test_every_basis_gate_of_the_fake_backends_is_covered():
    names = set()
    for name in dir(fake_provider):
        conf = getattr(getattr(fake_provider, name), "conf_filename", None)
        if conf:
            path = Path(getattr(fake_provider, name).dirname, conf)
            names.update(json.loads(path.read_text())["basis_gates"])
    assert {"cx", "ecr", "cz", "rx", "rzz", "u3"} <= names
    circuit = QuantumCircuit(2)
    for gate in map(GATES.__getitem__, names):
        circuit.append(gate.base_class(*[0.3] * len(gate.params)), range(gate.num_qubits))
    assert len(take_apart(circuit)[0].steps) == len(names)


def test_fractional_angles_stay_in_the_range_that_the_hardware_takes():
    for twin, _ in twins_of(trotter(4, 3).measure_all(inplace=False), 16):
        assert {i.params[0] for i in twin if i.name == "rzz"} <= {0, np.pi / 2}
