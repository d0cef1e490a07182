"""One run with twins at one noise factor on the line, and the errors of what it returns."""

from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_de_mitigation import DEMitigator, MitigatedSampler, mitigate

from ..device import Faults, exact_values, on_line

SHOTS = 8192
TWINS = 16


class Trial:
    """A circuit run with twins. It stands in for the default mitigator, to see their shots."""

    def __init__(self, inner, isa, seed, shots=SHOTS, twins=TWINS, **options):
        self._mitigator = DEMitigator(seed=seed)
        sampler = MitigatedSampler(inner, mitigator=self, twins=twins, seed=seed, **options)
        self.result = sampler.run([isa], shots=shots).result()[0]

    def fit(self, calibration, *, examples=(), shots=None):
        self._calibration, self._examples = calibration, list(examples)
        return self._mitigator.fit(calibration, examples=self._examples, shots=shots)

    def readout_only(self):
        """The same twirled shots, with only readout undone."""
        return mitigate(self.result.raw.data.meas, self.result.calibration)


def without_twins(inner, isa, seed, shots=SHOTS):
    return MitigatedSampler(inner, seed=seed).run([isa], shots=shots).result()[0]


@dataclass(frozen=True)
class LineCase:
    """A circuit for the test device, with the ideal value of each ⟨Z⟩ and neighbouring ⟨ZZ⟩."""

    isa: QuantumCircuit
    faults: Faults
    labels: list[str]
    truth: np.ndarray

    @classmethod
    def of(cls, circuit, faults_seed):
        used = sorted({circuit.find_bit(qubit).index for item in circuit for qubit in item.qubits})
        measured = circuit.copy()
        measured.add_register(ClassicalRegister(len(used), "meas"))
        measured.barrier(used)
        measured.measure(used, measured.clbits)
        terms = [{q} for q in used] + [{q, q + 1} for q in used if q + 1 in used]

        def labels(qubits):
            return ["".join("IZ"[q in term] for q in reversed(qubits)) for term in terms]

        truth = exact_values(circuit, labels(range(circuit.num_qubits)))
        faults = Faults.drawn(circuit.num_qubits, faults_seed)
        return cls(on_line(measured), faults, labels(used), truth)

    def estimates(self, mitigated):
        """The errors of ``expectation_value``, and its standard errors."""
        found = [mitigated.expectation_value(label) for label in self.labels]
        return [each.value for each in found] - self.truth, np.array([e.stderr for e in found])

    def count_errors(self, pub_result):
        return pub_result.data.meas.expectation_values(self.labels) - self.truth


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
