"""Fast stand-ins for devices that run Clifford circuits. They share no code with the decoder."""

import numpy as np
import stim
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

GATES = {"x": "X", "sx": "SQRT_X", "h": "H", "cx": "CX", "cz": "CZ", "swap": "SWAP", "reset": "R"}


def to_stim(circuit, noise=lambda instruction, qubits: []):
    """Gate by gate, and the bit of each measurement. ``noise`` gives an instruction's errors.

    They are pairs of a stim channel and its arguments. The channel ``M`` is a misreading.
    """
    result, bits = stim.Circuit(), []
    for instruction in circuit.data:
        name, qubits = instruction.name, [circuit.find_bit(q).index for q in instruction.qubits]
        errors = dict(noise(instruction, qubits))
        if name == "measure":
            result.append("M", qubits, errors.pop("M", 0))
            bits.append(instruction.clbits[0])
        elif name == "rz":
            quarters = float(instruction.params[0]) / (np.pi / 2)
            assert abs(quarters - round(quarters)) < 1e-6
            result.append(["I", "S", "Z", "S_DAG"][round(quarters) % 4], qubits)
        elif name not in ("barrier", "delay"):
            result.append(GATES[name], qubits)
        for channel, arguments in errors.items():
            result.append(channel, qubits, arguments)
    return result, bits


def uniform(p):
    """Depolarising noise of total probability p on two-qubit gates, and misreadings."""

    def noise(instruction, qubits):
        if instruction.name in ("cx", "cz", "swap"):
            return [("DEPOLARIZE2", p)]
        return [("M", p)] * (instruction.name == "measure")

    return noise


def aer_sampler(p, seed=1):
    """The same noise in Aer, whose depolarising parameter includes the identity."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(16 / 15 * p, 2), "cx")
    noise.add_all_qubit_readout_error([[1 - p, p], [p, 1 - p]])
    options = {"method": "stabilizer", "noise_model": noise}
    return SamplerV2(seed=seed, options={"backend_options": options})


def uniform_target(p, coupling_map):
    """CZ, measurements and resets fail with p, and so does a qubit that waits for the last two."""
    gates = ["rz", "sx", "x", "cz", "measure", "reset", "delay"]
    target = Target.from_configuration(gates, coupling_map=coupling_map, dt=8e-9)
    listed = {"cz": (0, 0.8 * p), "measure": (1e-6, p), "reset": (1e-6, p)}
    for name in gates[:-1]:
        for qubits in target[name]:
            properties = InstructionProperties(*listed.get(name, (0, 0)))
            target.update_instruction_properties(name, qubits, properties)
    lifetime = -2e-6 / np.log(1 - 4 / 3 * p)
    target.qubit_properties = [QubitProperties(lifetime, lifetime)] * target.num_qubits
    return target


def device_noise(target):
    """A target's errors, for one pass over a scheduled circuit. A qubit in state 0 waits safely."""
    started = set()

    def noise(instruction, qubits):
        name = instruction.name
        if name == "delay" and qubits[0] in started:
            seconds, qubit = instruction.params[0] * target.dt, target.qubit_properties[qubits[0]]
            x = (1 - np.exp(-seconds / qubit.t1)) / 4
            z = (1 - np.exp(-seconds / qubit.t2)) / 2 - x
            return [("PAULI_CHANNEL_1", [x, x, max(z, 0)])]
        if name in ("delay", "barrier"):
            return []
        (started.difference_update if name == "reset" else started.update)(qubits)
        error = target[name][tuple(qubits)].error or 0
        channel, share, most = {
            "measure": ("M", 1, 0.5),
            "reset": ("X_ERROR", 1, 0.5),
            "cz": ("DEPOLARIZE2", 5 / 4, 15 / 16),
        }.get(name, ("DEPOLARIZE1", 3 / 2, 3 / 4))
        return [(channel, min(share * error, most))]

    return noise


def as_result(circuit, bits, record):
    """The pub result of a table of measurements, with a row for each shot."""
    columns = {bit: place for place, bit in enumerate(bits)}
    data = {
        register.name: BitArray.from_bool_array(record[:, [columns[b] for b in register]], "little")
        for register in circuit.cregs
    }
    return SamplerPubResult(DataBin(**data))


def sample(circuit, noise, shots, seed=1):
    noisy, bits = to_stim(circuit, noise)
    return as_result(circuit, bits, noisy.compile_sampler(seed=seed).sample(shots))


def single_faults(circuit):
    """A shot for each Pauli after each instruction, and for each misreading."""
    clean, bits = to_stim(circuit)
    steps = [
        stim.CircuitInstruction(each.name, group)
        for each in clean
        for group in each.target_groups()
    ]
    faults = []
    for place, step in enumerate(steps):
        qubits = [target.value for target in step.targets_copy()]
        faults += [(place, qubits, pauli) for pauli in stim.PauliString.iter_all(len(qubits))]
    simulator = stim.FlipSimulator(batch_size=len(faults), num_qubits=clean.num_qubits, seed=1)
    for place, step in enumerate(steps):
        simulator.do(step)
        masks = np.zeros((4, clean.num_qubits, len(faults)), dtype=bool)
        for shot, (where, qubits, pauli) in enumerate(faults):
            if where == place:
                masks[list(pauli), qubits, shot] = True
        for letter in (1, 2, 3):
            simulator.broadcast_pauli_errors(pauli=letter, mask=masks[letter])
    flips = np.vstack([simulator.get_measurement_flips().T, np.eye(len(bits), dtype=bool)])
    return as_result(circuit, bits, flips ^ clean.reference_sample())
