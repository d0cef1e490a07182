"""Carry many Pauli operators at once through the moves of a circuit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ._moves import CX, FIXED, RZ, SX, Move

# One binary digit for each Pauli: a Python integer, or an array of them packed into bytes.
Digits = Any


@dataclass
class Paulis:
    """Hermitian Pauli operators, which the methods change in place.

    Attributes:
        x: For each wire, the Paulis that have X or Y there.
        z: For each wire, those that have Z or Y.
        negated: Those with a minus sign, or ``None`` where signs do not matter.
        backwards: Whether a gate U takes P to U†PU, and not to UPU†.
    """

    x: list[Digits]
    z: list[Digits]
    negated: Digits = None
    backwards: bool = False

    def through(self, moves: Iterable[Move]) -> Iterator[Move]:
        """Pass through the fixed Clifford moves. The caller gets each other move, to act on it."""
        x, z, signed = self.x, self.z, self.negated is not None
        for move in moves:
            kind, wire, target, turns, angle, _ = move
            if kind == SX:
                if signed:
                    self.negated ^= z[wire] & (x[wire] if self.backwards else ~x[wire])
                x[wire] ^= z[wire]
            elif kind == CX:
                if signed:
                    self.negated ^= x[wire] & z[target] & ~(x[target] ^ z[wire])
                x[target] ^= x[wire]
                z[wire] ^= z[target]
            elif kind != RZ or angle != FIXED:
                yield move
            elif signed:
                self.turn(wire, -(turns & 1), -(turns >> 1))
            elif turns & 1:
                z[wire] ^= x[wire]

    def turn(self, wire: int, quarter: Digits, half: Digits = 0) -> None:
        """Rotate about Z: some Paulis by a quarter turn, and some by a half turn more."""
        x, z = self.x[wire], self.z[wire]
        if self.negated is not None:
            self.negated ^= x & (half ^ quarter & (~z if self.backwards else z))
        self.z[wire] ^= x & quarter
