"""The ideal distributions of many Clifford twins, at any width."""

import numpy as np

from ..counts._parities import ParityChecks, as_integers, dependencies, from_integers
from ._paulis import Paulis
from ._skeleton import Skeleton


def ideal_checks(skeleton: Skeleton, notches: np.ndarray) -> tuple[list[ParityChecks], np.ndarray]:
    """The parity checks of each twin, given its angles (twin, angle) in whole notches.

    Each bit's Z is carried back to the start, where every qubit is 0. A parity is certain
    exactly when the product of its bits' Paulis has no X or Y there.

    Returns:
        The checks, and the starts (twin, bit, prepared qubit). A certain parity's path starts on
        the sum of its bits' rows, mod 2.
    """
    x_part, z_part, negated = _carry_back(skeleton, notches)
    records = list(skeleton.unitary.wire_of_bit.values())
    return list(map(_checks, x_part, z_part, negated)), np.delete(z_part, records, axis=2)


def _carry_back(skeleton: Skeleton, notches: np.ndarray) -> tuple[np.ndarray, ...]:
    """The X and Z parts (twin, bit, wire) of each bit's Z at the start, and its sign (twin, bit).

    A wire's parts are integers with one binary digit for each (bit, twin), so all move at once.
    """
    moves, wire_of_bit, num_wires = skeleton.unitary
    count, num_bits = len(notches), skeleton.num_bits
    all_twins, each_bit = 2**count - 1, sum(1 << bit * count for bit in range(num_bits))
    lows, highs = (as_integers(notches.T >> digit & 1) for digit in (0, 1))
    paulis = Paulis([0] * num_wires, [0] * num_wires, negated=0, backwards=True)
    for bit, wire in wire_of_bit.items():
        paulis.z[wire] = all_twins << bit * count
    for move in paulis.through(reversed(moves)):
        low, high = lows[move.angle] * each_bit, highs[move.angle] * each_bit
        paulis.turn(move.wire, low, high ^ low if move.sign < 0 else high)
    digits = [*paulis.x, *paulis.z, paulis.negated]
    parts = from_integers(digits, num_bits * count).reshape(-1, num_bits, count).T
    return parts[..., :num_wires], parts[..., num_wires:-1], parts[..., -1]


def _checks(x_part: np.ndarray, z_part: np.ndarray, negated: np.ndarray) -> ParityChecks:
    """From each bit's Pauli (bit, wire) at the start, and its sign."""
    x, z, masks = x_part.astype(float), z_part.astype(float), dependencies(x_part)
    # A Pauli is ±i^(x·z) X^x Z^z, and each Z that passes a later X on the way right gives -1.
    powers_of_i = masks @ (2 * negated + (x * z).sum(axis=1))
    powers_of_i += 2 * ((masks @ np.triu(z @ x.T, 1)) * masks).sum(axis=1)
    return ParityChecks(masks, (powers_of_i % 4 == 2).astype(np.uint8))
