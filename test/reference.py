"""Slow, obvious implementations and simulated noise that tests and benchmarks compare with."""

from collections import Counter

import numpy as np

from qiskit_de_mitigation import Calibration
from qiskit_de_mitigation.calibration._probes import default_shots, probe_states

# P(1|0) and P(0|1) of three qubits whose readout is poor and asymmetric.
NOISE = [(0.02, 0.05), (0.10, 0.20), (0.01, 0.30)]


def matrices_of(rates):
    return [np.array([[1 - up, down], [up, 1 - down]]) for up, down in rates]


def random_rates(num_bits, rng):
    """Asymmetric rates like a device's: about 1.5% for 0 to 1, and 3.5% for 1 to 0."""
    return np.column_stack([rng.uniform(0.005, 0.025, num_bits), rng.uniform(0.01, 0.06, num_bits)])


def full_matrix(matrices, clusters):
    """The 2^n x 2^n matrix of a product over clusters, entry by entry."""
    states = np.arange(2 ** sum(map(len, clusters)))
    full = np.ones((len(states), len(states)))
    for matrix, bits in zip(matrices, clusters, strict=True):
        local = sum(((states >> bit) & 1) << place for place, bit in enumerate(bits))
        full *= np.asarray(matrix)[np.ix_(local, local)]
    return full


def to_counts(bits):
    """Count rows of bits, whose column i is bit i."""
    characters = np.ascontiguousarray(bits[:, ::-1], dtype=np.uint8) + ord("0")
    return dict(Counter(row.tobytes().decode() for row in characters))


def to_bits(keys):
    return np.array([np.frombuffer(key.encode(), np.uint8)[::-1] - ord("0") for key in keys])


def to_dict(vector):
    width = len(vector).bit_length() - 1
    return {format(i, f"0{width}b"): v for i, v in enumerate(np.asarray(vector).tolist()) if v}


def to_vector(mapping):
    vector = np.zeros(2 ** len(next(iter(mapping))))
    for key, value in mapping.items():
        vector[int(key, 2)] = value
    return vector


def draw(distribution, shots, rng):
    """Rows of bits sampled from a dict of probabilities."""
    weights = np.array(list(distribution.values()), dtype=float)
    return to_bits(distribution)[rng.choice(len(weights), shots, p=weights / weights.sum())]


def misread(bits, rates, rng):
    up, down = np.transpose(rates)
    return bits ^ (rng.random(bits.shape) < np.where(bits, down, up))


def ghz(num_bits):
    return {"0" * num_bits: 0.5, "1" * num_bits: 0.5}


def fidelity(first, second):
    """Hellinger fidelity of two dicts of counts or probabilities."""
    overlap = sum(np.sqrt(value * second.get(key, 0)) for key, value in first.items())
    return float(overlap**2 / (sum(first.values()) * sum(second.values())))


def infidelity(first, second):
    return 1 - fidelity(first, second)


def total_variation(first, second):
    totals = sum(first.values()), sum(second.values())
    gaps = (first.get(k, 0) / totals[0] - second.get(k, 0) / totals[1] for k in {*first, *second})
    return float(sum(map(abs, gaps)) / 2)


def z_moments(distribution):
    """<Z_i> and <Z_i Z_j> of a dict of counts or probabilities."""
    signs = 1.0 - 2 * to_bits(distribution)
    weights = np.array(list(distribution.values()), dtype=float)
    weights /= weights.sum()
    return weights @ signs, (signs.T * weights) @ signs


def probe_counts(num_bits, read, shots=None):
    """Counts of the default probes, where ``read`` turns true rows of bits into seen ones."""
    shots = shots or default_shots(num_bits)
    return {
        "".join(map(str, state[::-1])): to_counts(read(np.tile(state, (shots, 1))))
        for state in probe_states(num_bits)
    }


def measured_calibration(rates, rng, shots=None):
    return Calibration.from_counts(
        probe_counts(len(rates), lambda bits: misread(bits, rates, rng), shots)
    )


def correlated_readout(rates, together=(), dependent=(), joint_rate=0.03, extra_rate=0.08):
    """Readout where pairs flip together, or a pair's first bit errs more if its second is 1."""

    def read(bits, rng):
        seen = misread(bits, rates, rng)
        for pair in together:
            seen[:, pair] ^= rng.random((len(bits), 1)) < joint_rate
        for victim, neighbour in dependent:
            seen[:, victim] ^= (rng.random(len(bits)) < extra_rate) & (bits[:, neighbour] == 1)
        return seen

    return read
