"""What one twin measured, with more detail than a plain example has."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from qiskit.primitives import BitArray

from ..counts._outcomes import pack
from ..counts._parities import ParityChecks
from ..noise._shots import Shots


class OwnExample(NamedTuple):
    """A circuit as its own example: the noise is what lies between its noise factors.

    Attributes:
        shots: Its shots, with the amplified ones.
        excluded: The bits that no noise is to be learned on.
        misread: The mean P(1|0) of its measurements, also of those that steer it.
    """

    shots: Shots
    excluded: Sequence[int]
    misread: float


class TwinExample(tuple[BitArray, ParityChecks]):
    """To a plugin, the pair (noisy counts, ideal distribution).

    Attributes:
        shots: The same shots as one point, with their rows and any amplified ones.
        neighbours: Pairs of bits (pair, 2) whose qubits share a gate in the circuit.
        starts: The qubits on which each bit's path starts, (bit, qubit), if that is known.
    """

    shots: Shots
    neighbours: np.ndarray
    starts: np.ndarray | None

    def __new__(
        cls,
        shots: Shots,
        ideal: ParityChecks,
        neighbours: np.ndarray,
        starts: np.ndarray | None = None,
    ) -> Self:
        example = super().__new__(cls, (BitArray(pack(shots.unpack()), shots.num_bits), ideal))
        example.shots, example.neighbours, example.starts = shots, neighbours, starts
        return example

    def __getnewargs__(self) -> tuple:
        return self.shots, self[1], self.neighbours, self.starts

    @property
    def is_twirled(self) -> bool:
        return self.shots.rows is not None and bool(np.ptp(self.shots.rows))
