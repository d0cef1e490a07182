"""A GHZ state on a noisy fake IBM device, before and after mitigation."""

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Statevector, hellinger_fidelity
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from ..sampler._sampler import MitigatedSampler

_NUM_QUBITS = 4
_SHOTS = 8192
_ROWS = 8


def run_demo() -> None:
    """Print ideal, raw and mitigated results side by side."""
    circuit = QuantumCircuit(_NUM_QUBITS)
    circuit.h(0)
    for qubit in range(1, _NUM_QUBITS):
        circuit.cx(qubit - 1, qubit)
    ideal = {key: p * _SHOTS for key, p in Statevector(circuit).probabilities_dict().items()}
    circuit.measure_all()

    backend = FakeManilaV2()
    print(f"A {_NUM_QUBITS}-qubit GHZ state on {backend.name} (simulated), {_SHOTS} shots\n")
    sampler = MitigatedSampler(BackendSamplerV2(backend=backend))
    result = sampler.run([transpile(circuit, backend, seed_transpiler=1)], shots=_SHOTS).result()[0]
    raw = result.raw.data.meas.get_counts()
    columns = [ideal, raw, result.data.meas.get_counts()]

    def row(label: str, cells: list[str]) -> None:
        print(f"{label:<10}" + "".join(f"{cell:>11}" for cell in cells))

    row("outcome", ["ideal", "raw", "mitigated"])
    shown = sorted(raw, key=raw.__getitem__, reverse=True)[:_ROWS]
    for key in shown:
        row(key, [f"{column.get(key, 0):.0f}" for column in columns])
    row("others", [f"{sum(n for k, n in c.items() if k not in shown):.0f}" for c in columns])
    row("fidelity", [f"{hellinger_fidelity(ideal, column):.3f}" for column in columns])
    report = result.metadata["mitigation"]
    print(
        f"\nCorrected by {report['method']!r}, with {report['extra_shots']} calibration shots on "
        f"qubits {report['probed_qubits']}."
    )
