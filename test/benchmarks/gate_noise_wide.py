"""Six steps of kicked Ising on a chain of 50: python -m test.benchmarks gate_noise_wide

Between two kicks every gate and every error only flips bits or turns phases. So each shot's whole
step, however often it is folded, is one gate on each qubit and one ZZ rotation on each pair, and
seven qubits at a time are enough to sample it exactly.
"""

import time
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.quantum_info import Pauli, Statevector

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.visualization import plot_gate_noise

from ..device import FINAL, Faults, LineDevice, _indices, _matrices
from ..device_engine import Operation, sample
from ..states import rms
from .common import print_table
from .patch_workloads import kicked_ising

WIDTH, STEPS, KICK, SHOTS = 50, 6, 0.6, 16_384
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "gate-noise.png"
_SIGNS = np.array([1, -1])


class ChainDevice(LineDevice):
    """The line's ZZ, detuning, readout and depolarising ``cz``, and as much dephasing again.

    It takes layers of ``cz`` between barriers, and its one-qubit gates are perfect.
    """

    seconds, sizes = 0.0, ()

    def _result(self, pub, rng):
        start, circuit = time.thread_time(), pub.circuit
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        layers, measured = _layers(circuit, values)
        rows = np.repeat(np.arange(pub.size), pub.shots)
        parts = np.array_split(rows, -(-len(rows) // 2048))
        true = np.hstack([_sample(layers, part, self.faults, rng) for part in parts])[measured].T
        rates = self.faults.readout[measured]
        bits = true ^ (rng.random(true.shape) < np.where(true, rates[:, 1], rates[:, 0]))
        array = BitArray.from_bool_array(bits.reshape(*pub.shape, pub.shots, -1), order="little")
        self.seconds += time.thread_time() - start
        self.sizes += ((pub.size, values.size),)
        data = DataBin(**{circuit.cregs[0].name: array}, shape=pub.shape)
        return SamplerPubResult(data, {"circuit_metadata": circuit.metadata})


def _layers(circuit, values):
    """Each layer's one-qubit gates (qubit, row, 2, 2) and then its pairs; the measured qubits."""
    columns, layers, measured = dict(zip(circuit.parameters, values.T, strict=True)), [], {}
    identity = np.tile(np.eye(2, dtype=complex), (WIDTH, len(values), 1, 1))
    gates, pairs = identity.copy(), []
    for item in circuit.data:
        qubits = _indices(circuit, item.qubits)
        if item.name == "cz":
            pairs.append(min(qubits))
        elif item.name == "measure":
            measured[_indices(circuit, item.clbits)[0]] = qubits[0]
        elif item.name != "barrier":
            gates[qubits[0]] = _matrices(item, columns) @ gates[qubits[0]]
        elif pairs:
            layers.append((gates, np.array(pairs)))
            gates, pairs = identity.copy(), []
    return [*layers, (gates, np.array([], int))], [measured[bit] for bit in sorted(measured)]


def _sample(layers, rows, faults, rng):
    """True bits (qubit, shot). A step so far is X^flips · exp(i Σ fields·Z + i Σ couplings·ZZ)."""
    shape, operations, kicks = (WIDTH, len(rows)), [], None
    flips, fields, couplings = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
    for gates, pairs in layers:
        if (
            kicks is None
            or not len(pairs)
            or np.abs(gates[..., 0, 0] * gates[..., 1, 0]).max() > 1e-9
        ):
            operations += _step(kicks, couplings) if kicks is not None else []
            kicks = np.where(flips[..., None, None], gates[:, rows, :, ::-1], gates[:, rows])
            kicks = kicks * np.exp(1j * fields[..., None, None] * _SIGNS)
            flips, fields, couplings = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
        else:
            phases = np.angle(gates.sum(axis=-2))[:, rows]
            fields += (1 - 2 * flips) * (phases[..., 0] - phases[..., 1]) / 2
            flips ^= np.abs(gates[:, rows, 0, 0]) < 0.5
        if not len(pairs):
            break
        signs, busy = 1 - 2 * flips, np.isin(np.arange(WIDTH), pairs)
        either = busy | np.roll(busy, 1)
        fields -= signs * (np.pi / 4 * either + faults.detuning / 2)[:, None]
        couplings += signs * np.roll(signs, -1, 0) * (np.pi / 4 * busy - faults.zz / 2)[:, None]
        struck = rng.random(shape) < (busy * faults.two_qubit_depolarising)[:, None]
        struck |= np.roll(struck, 1, 0)
        dephased = rng.random(shape) < faults.two_qubit_depolarising[:, None] / 2
        fields += np.pi / 2 * (struck & (rng.random(shape) < 0.5) ^ dephased)
        flips ^= struck & (rng.random(shape) < 0.5)
    ends = [Operation("measure", (qubit,), kick, (0,)) for qubit, kick in enumerate(kicks)]
    outcomes = sample([*operations, *ends], len(rows), 1, rng)
    return np.array([outcomes[len(operations) + qubit][:, 0] for qubit in range(WIDTH)])


def _step(kicks, couplings):
    """From left to right, so that the light cone grows by one qubit."""
    for low in range(WIDTH - 1):
        first = kicks[0] if low == 0 else np.eye(2)
        matrix = np.einsum("...ab,...cd->...acbd", kicks[low + 1], first).reshape(-1, 4, 4)
        turn = np.exp(1j * couplings[low][:, None] * np.kron(_SIGNS, _SIGNS))
        matrix = (turn[..., None] * matrix).astype(np.complex64)
        yield Operation("gate", (low, low + 1), matrix, (0, 0, 0))


def workload():
    circuit = QuantumCircuit(WIDTH)
    for _ in range(STEPS):
        circuit.rx(KICK, circuit.qubits)
        for lows in np.arange(0, WIDTH - 1, 2), np.arange(1, WIDTH - 1, 2):
            circuit.rz(-np.pi / 2, [*lows.tolist(), *(lows + 1).tolist()])
            circuit.barrier()
            circuit.cz(lows.tolist(), (lows + 1).tolist())
            circuit.barrier()
    circuit.measure_all()
    return transpile(circuit, basis_gates=["rz", "sx", "cz"], optimization_level=0)


def truth():
    """Each ⟨Z⟩ and neighbouring ⟨ZZ⟩, from a chain that just holds their light cones."""
    short = 2 * STEPS + 2
    state = Statevector(kicked_ising([(q, q + 1) for q in range(short - 1)], STEPS, KICK))
    for size in 1, 2:
        for low in range(WIDTH + 1 - size):
            near = min(low, WIDTH - size - low, STEPS)
            value = state.expectation_value(Pauli("Z" * size), range(near, near + size)).real
            yield ("Z" * size + "I" * low).rjust(WIDTH, "I"), value


def main():
    (labels, ideal), isa, rows = zip(*truth(), strict=True), workload(), []
    default = None
    for name, options in ("Default", {}), ("`twins=16`", {"twins": 16}):
        device, start = ChainDevice(Faults.drawn(WIDTH, FINAL)), time.process_time()
        (result,) = MitigatedSampler(device, **options).run([isa], shots=SHOTS).result()
        seconds, view = time.process_time() - start - device.seconds, result.mitigated()
        values, stderrs = np.transpose(
            [(e.value, e.stderr) for e in map(view.expectation_value, labels)]
        )
        found = rms(values - ideal), rms(result.data.meas.expectation_values(list(labels)) - ideal)
        default = default or found
        rows.append([name, found[0], *np.divide(found, default)])
        rows[-1] += [f"{np.mean(np.abs(values - ideal) < 2 * stderrs):.0%}", f"{seconds:.1f}"]
        rows[-1] += [f"{each:,}" for each in np.sum(device.sizes, axis=0)]
    plot_gate_noise(result.correction).savefig(PICTURE, dpi=100)
    header = ["Method", "RMS error", "Over the default's", "The same in the counts", "Covered"]
    print_table(
        "⟨Z⟩ and ⟨ZZ⟩ on 50 qubits", [*header, "Client's CPU seconds", "Rows", "Values"], rows
    )


if __name__ == "__main__":
    main()
