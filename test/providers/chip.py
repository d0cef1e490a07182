"""The device behind every stand-in, and the calls that must work on every provider."""

from functools import reduce

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler

# P(1|0) and P(0|1). The qubits differ so much that another's calibration would show.
RATES = np.array([(0.01, 0.02), (0.02, 0.2), (0.08, 0.1), (0.01, 0.01)])
ANGLE = 1.0


class Chip:
    """Four qubits. It keeps each job, as its circuits and their shots."""

    def __init__(self):
        self.jobs, self.gate_error, self.idle_pulses = [], 0.0, 0
        self._rng = np.random.default_rng(24)

    @property
    def circuits(self):
        return [circuit for circuits, _ in self.jobs for circuit in circuits]

    def run(self, circuits, shots):
        """For each circuit of gates alone, all the qubits as read: (shot, qubit)."""
        self.jobs.append((circuits, shots))
        noisy = [circuit.copy_empty_like() for circuit in circuits]
        error = depolarizing_error(self.gate_error, 2).to_instruction()
        for circuit, own in zip(circuits, noisy, strict=True):
            for item in circuit.data:
                own.append(item)
                if len(item.qubits) == 2 and self.gate_error:
                    own.append(error, item.qubits)
            own.save_probabilities()
        result = AerSimulator(method="density_matrix").run(noisy, shots=1).result()
        return [self._read(result.data(n)["probabilities"], shots) for n in range(len(noisy))]

    def _read(self, probabilities, shots):
        chances = np.maximum(probabilities, 0)
        states = self._rng.choice(len(chances), shots, p=chances / chances.sum())
        bits = states[:, None] >> np.arange(4) & 1
        return bits ^ (self._rng.random(bits.shape) < RATES[np.arange(4), bits])


def pair(layers=1, measured=True):
    """cos(ANGLE/2) |00> + sin(ANGLE/2) |11> on qubits 1 and 2, through an odd number of CX."""
    circuit = QuantumCircuit(QuantumRegister(4, "q"))
    circuit.ry(ANGLE, 1)
    for _ in range(layers):
        circuit.cx(1, 2)
        circuit.barrier(1, 2)
    if measured:
        circuit.add_register(ClassicalRegister(2, "c"))
        circuit.measure([1, 2], [0, 1])
    return circuit


def count_gates(circuit, width):
    gates = (item for item in circuit.data if len(item.qubits) == width and item.name != "rz")
    return sum(width == 2 or item.params[:1] != [0] for item in gates)


def check_readout(inner, chip, compiled):
    """Default shots, two registers, and bits in another order than their qubits."""
    first, second = ClassicalRegister(1, "first"), ClassicalRegister(2, "second")
    circuit = QuantumCircuit(QuantumRegister(4, "q"), first, second)
    circuit.x([1, 3])
    circuit.measure([2, 3, 1], range(3))
    sampler = MitigatedSampler(inner)
    cost = sampler.cost([compiled(circuit)])
    (result,) = sampler.run([compiled(circuit)]).result()
    assert (cost.jobs, cost.circuits) == (len(chip.jobs), len(chip.circuits))
    assert result.calibration.qubits == (2, 3, 1)
    assert result.calibration.error_rates == pytest.approx(RATES[[2, 3, 1]], abs=0.025)
    raw, corrected = (each.join_data().get_int_counts() for each in (result.raw, result))
    matrices = [[[1 - up, down], [up, 1 - down]] for up, down in RATES[[1, 3, 2]]]
    inverted = np.linalg.solve(reduce(np.kron, matrices), [raw.get(key, 0) for key in range(8)])
    assert raw[0b110] < 0.8 * 1024
    assert corrected[0b110] == pytest.approx(min(inverted[0b110], 1024), abs=40)
    probes = [circuit for circuits, _ in chip.jobs[1:] for circuit in circuits]
    fewest = [chip.idle_pulses, 1, 1, 1, 2, 2, 2, 3]
    assert sorted(count_gates(probe, 1) for probe in probes) == sorted(fewest)


def check_unwritten_bit(inner, compiled):
    circuit = QuantumCircuit(4, 3)
    circuit.x(1)
    circuit.measure([0, 1], [0, 2])
    (result,) = MitigatedSampler(inner).run([compiled(circuit)]).result()
    assert result.raw.data.c.get_counts()["100"] < 870 < 950 < result.data.c.get_counts()["100"]


def check_estimator(inner, chip, compiled):
    """Its two bases want different shots."""
    observable = SparsePauliOp(["IZZI", "IXXI"], [1, 0.2])
    estimator, pubs = MitigatedEstimator(inner), [(compiled(pair(measured=False)), observable)]
    cost = estimator.cost(pubs, precision=0.025)
    (result,) = estimator.run(pubs, precision=0.025).result()
    assert (cost.jobs, cost.circuits) == (len(chip.jobs), len(chip.circuits))
    assert cost.circuits <= 48
    exact = 1 + 0.2 * np.sin(ANGLE)
    assert result.data.raw_evs < exact - 0.25
    assert abs(result.data.evs - exact) < 3 * result.data.stds < 0.15


def check_twins(inner, chip, compiled):
    """Twins and twirls keep the circuit's gates, in few circuits and with few more pulses."""
    chip.gate_error, circuit = 0.04, compiled(pair(layers=7))
    sampler = MitigatedSampler(inner, twins=8)
    cost = sampler.cost([circuit], shots=2000)
    (result,) = sampler.run([circuit], shots=2000).result()
    assert (cost.jobs, cost.circuits) == (len(chip.jobs), len(chip.circuits))
    assert cost.circuits <= 48
    unfolded = [each for each in chip.circuits if 0 < count_gates(each, 2) <= 7]
    assert {count_gates(each, 2) for each in unfolded} == {7}
    assert len(unfolded) > 8
    pulses = circuit.size(lambda item: item.name in ("r", "gpi", "gpi2", "sx", "sxdg", "x"))
    # The control qubit has no pulse between its gates. Each fresh frame needs one, or two sx.
    added = 14 if "sx" in circuit.count_ops() else 7
    assert max(count_gates(each, 1) for each in unfolded) <= pulses + added
    raw, corrected = (each.data.c.get_counts() for each in (result.raw, result))
    assert raw["01"] + raw["10"] > 400
    assert corrected.get("01", 0) + corrected.get("10", 0) < 140
    assert corrected["00"] / 2000 == pytest.approx(np.cos(ANGLE / 2) ** 2, abs=0.07)


CHECKS = [check_readout, check_estimator, check_twins]
