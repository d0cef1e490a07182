"""The majority votes that the codes are made of."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, pairwise


@dataclass(frozen=True)
class Vote:
    """An odd number of groups of qubits, whose products of ``check`` must agree."""

    check: str
    members: tuple[tuple[int, ...], ...]

    @classmethod
    def of_qubits(cls, check: str, qubits: Iterable[int]) -> "Vote":
        """A vote whose members are single qubits."""
        return cls(check, tuple((qubit,) for qubit in qubits))

    @property
    def parities(self) -> list[tuple[int, ...]]:
        """The qubits of each stabilizer, which compares a member with the next."""
        return [first + second for first, second in pairwise(self.members)]

    @property
    def interleaved_parities(self) -> list[tuple[int, ...]]:
        """The same qubits in a fault-tolerant order of gates: from the two members in turn.

        A fault on the ancilla spreads to the qubits that follow it. In this order it reaches about
        equally far into both members, which tells it apart from errors on the data.
        """
        return [tuple(chain(*zip(*pair, strict=True))) for pair in pairwise(self.members)]

    def outvoted(self, syndrome: int) -> list[int]:
        """The first qubit of each member in the minority. Bit i of ``syndrome`` is parity i."""
        sides: tuple[list[int], list[int]] = [], []
        for index, member in enumerate(self.members):
            sides[(syndrome % 2**index).bit_count() % 2].append(member[0])
        return min(sides, key=len)

    @property
    def fix(self) -> str:
        """The Pauli that, on a member's first qubit, flips its product."""
        return "X" if self.check == "Z" else "Z"
