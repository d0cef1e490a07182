"""Statistics that users ask of counts, and states on which their truth is known."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .reference import to_bits
from .states import fixed_number


def entropy(probabilities):
    shares = np.array([share for share in probabilities.values() if share > 0], dtype=float)
    shares /= shares.sum()
    return float(-shares @ np.log2(shares))


def cvar(probabilities, tail=0.25):
    """The mean number of unequal neighbours, in the share ``tail`` of shots that has the most."""
    cuts = np.abs(np.diff(to_bits(probabilities).astype(int), axis=1)).sum(axis=1)
    shares = np.bincount(cuts, list(probabilities.values()))[::-1]
    taken = np.diff(np.minimum(shares.cumsum() / shares.sum(), tail), prepend=0)
    return float(taken @ np.arange(len(shares))[::-1] / tail)


def leaky_number(num_bits, shots, rng):
    """A quarter of the bits are 1, but a shot has 0.4 bits flipped before it is read."""
    return fixed_number(num_bits, shots, rng) ^ (rng.random((shots, num_bits)) < 0.4 / num_bits)


def has_ones(number):
    return lambda bitstring: bitstring.count("1") == number


def signed_z(signs):
    """The mean of each bit's Z times its sign."""
    terms = [("Z", [bit], sign / len(signs)) for bit, sign in enumerate(signs)]
    return SparsePauliOp.from_sparse_list(terms, len(signs))


def ghz_in_x(num_bits, shots, rng):
    """Random bits of even parity."""
    bits = rng.integers(2, size=(shots, num_bits), dtype=np.uint8)
    bits[:, 0] ^= bits.sum(axis=1, dtype=np.uint8) % 2
    return bits
