"""Pulses with a phase take every rewrite, with no pulse for an rz."""

from math import pi, tau

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Measure, Parameter, ParameterVector
from qiskit.circuit.library import CZGate, RGate, RXXGate, RZGate, iSwapGate
from qiskit.primitives import BackendSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import Target

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler
from qiskit_de_mitigation.execution.providers._phased_gates import PhasedGates

from ..primitives.samplers import Queue


def ion_gate(name, width, count, define):
    """One of IonQ's gates, whose angles are in turns."""

    class Ion(Gate):
        def __init__(self, *turns):
            super().__init__(name, width, list(turns))

        def _define(self):
            self.definition = QuantumCircuit(width)
            define(self.definition, *(tau * each for each in self.params))

    return Ion(*ParameterVector("t", count))


def ms(circuit, first, second, theta):
    circuit.rz(-first, 0)
    circuit.rz(-second, 1)
    circuit.rxx(theta, 0, 1)
    circuit.rz(first, 0)
    circuit.rz(second, 1)


A, B = Parameter("a"), Parameter("b")
GPI = [
    ion_gate("gpi", 1, 1, lambda circuit, phi: circuit.r(pi, phi, 0)),
    ion_gate("gpi2", 1, 1, lambda circuit, phi: circuit.r(pi / 2, phi, 0)),
]
DEVICES = {
    "iqm": [RGate(A, B), CZGate()],
    "aqt": [RGate(A, B), RZGate(A), RXXGate(A)],
    "aria": [*GPI, ion_gate("ms", 2, 3, ms)],
    "forte": [*GPI, ion_gate("zz", 2, 1, lambda circuit, theta: circuit.rzz(theta, 0, 1))],
    "without rz": [RGate(A, B), iSwapGate()],
}


def phased(name):
    target = Target(num_qubits=3)
    for gate in *DEVICES[name], Measure():
        target.add_instruction(gate)
    return PhasedGates.of(target)


def random_pub(gates, rng):
    """Some angles are swept, and some are quarter turns."""
    circuit, swept = QuantumCircuit(3), ParameterVector("x", 2)
    for gate in (gates[each] for each in rng.integers(len(gates), size=20)):
        choices = [rng.uniform(-7, 7), rng.uniform(-1, 1), 0.25, swept[0], 1 - 2 * swept[1]]
        angles = [choices[rng.integers(5)] for _ in gate.params]
        circuit.append(gate.base_class(*angles), rng.permutation(3)[: gate.num_qubits].tolist())
    values = rng.uniform(-4, 4, (2, circuit.num_parameters))
    return SamplerPub.coerce((circuit, values if circuit.parameters else None))


def probabilities(pub):
    circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
    return np.array([Statevector(each).probabilities() for each in circuits])


def pulses(circuit):
    return sum(circuit.count_ops().get(name, 0) for name in ("r", "gpi", "gpi2"))


@pytest.mark.parametrize("name", DEVICES)
@given(seed=st.integers(0, 2**32))
def test_exposing_phases_and_absorbing_them_changes_no_outcome_and_adds_no_pulse(name, seed):
    gates, pub = phased(name), random_pub(DEVICES[name], np.random.default_rng(seed))
    exposed = SamplerPub(gates.expose_phases(pub.circuit), pub.parameter_values)
    absorbed = gates.absorb_phases(exposed)
    assert set(exposed.circuit.count_ops()) <= set(gates.shown.operation_names)
    assert set(absorbed.circuit.count_ops()) <= set(gates.native.operation_names)
    assert probabilities(exposed) == pytest.approx(probabilities(pub), abs=1e-9)
    assert probabilities(absorbed) == pytest.approx(probabilities(pub), abs=1e-9)
    assert pulses(absorbed.circuit) == pulses(pub.circuit)


@pytest.mark.parametrize("name", DEVICES)
@given(seed=st.integers(0, 2**32))
def test_any_circuit_of_the_gates_shown_becomes_native(name, seed):
    gates = phased(name)
    shown = [each for each in gates.shown.operations if isinstance(each, Gate)]
    pub = random_pub(sorted(shown, key=lambda gate: gate.name), np.random.default_rng(seed))
    absorbed = gates.absorb_phases(pub)
    assert set(absorbed.circuit.count_ops()) <= set(gates.native.operation_names)
    assert probabilities(absorbed) == pytest.approx(probabilities(pub), abs=1e-9)


def prx_sampler(**keywords):
    backend = GenericBackendV2(4, ["r", "cz"], seed=1, noise_info=False, **keywords)
    return backend, BackendSamplerV2(backend=backend, options={"seed_simulator": 1})


def test_twirls_on_prx_and_cz_add_few_pulses():
    circuit = QuantumCircuit(4)
    for layer in range(4):
        for qubit in range(4):
            circuit.r(0.4 + qubit, 0.3 * layer, qubit)
        circuit.cz(*([[0, 2], [1, 3]] if layer % 2 else [[1, 3], [2, 0]]))
    circuit.measure_all()
    inner = Queue(prx_sampler()[1], held=True)
    MitigatedSampler(inner, twins=4, noise_factors=[1]).run([circuit], shots=256)
    own = inner.batches[0][0]
    assert {"r", "cz", "measure"} == set(own.circuit.count_ops()) - {"barrier"}
    # One more on each qubit, to end its frame.
    assert pulses(own.circuit) == 16 + 4
    exact = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
    for row in own.parameter_values.bind_all(own.circuit)[:8]:
        found = Statevector(row.remove_final_measurements(inplace=False)).probabilities()
        assert found == pytest.approx(exact, abs=1e-9)


def test_a_basis_takes_one_pulse():
    inner, circuit = Queue(prx_sampler()[1]), QuantumCircuit(4)
    circuit.r(0.7, 0.4, 0)
    observables = ["IIIX", "IIIY", "IIIZ"]
    (result,) = MitigatedEstimator(inner).run([(circuit, observables)]).result()
    exact = [np.sin(0.7) * np.sin(0.4), -np.sin(0.7) * np.cos(0.4), np.cos(0.7)]
    assert result.data.evs == pytest.approx(exact, abs=0.05)
    assert {pulses(pub.circuit) for pub in inner.batches[0]} == {2}


def test_a_branch_keeps_its_phase_through_feed_forward():
    backend, inner = prx_sampler(control_flow=True)
    circuit = QuantumCircuit(4, 2)
    circuit.x(0)
    circuit.r(pi / 2, 0.9, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.r(pi / 2, 0.9, 1)
    circuit.measure(1, 1)
    circuit = transpile(circuit, backend, optimization_level=0)
    job = MitigatedSampler(inner, feed_forward=True).run([circuit], shots=64)
    assert job.result()[0].metadata["mitigation"]["feed_forward"]["used"]
    assert job.raw_result()[0].data.c.get_counts() == {"11": 64}
