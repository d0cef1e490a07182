"""What a calibration holds, and the checks on it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import indices, listed
from ..counts._outcomes import MAX_BITS
from . import _matrices

AnyCalibration = TypeVar("AnyCalibration", bound="CalibrationFields")


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationFields:
    """The data of a ``Calibration``, whose docstring describes it."""

    qubits: tuple[int, ...]
    clusters: tuple[tuple[int, ...], ...]
    matrices: tuple[np.ndarray, ...]
    backend_name: str | None = None
    timestamp: datetime | None = None
    shots: tuple[np.ndarray | None, ...] = field(default=(), kw_only=True)
    instructions: tuple[str, ...] = field(default=(), kw_only=True)
    twirled: bool = field(default=False, kw_only=True)
    # The shots [seen, prepared] over all the bits, where every state was prepared but the bits are
    # not one cluster. It is no argument, so that ``replace`` cannot carry it to other matrices.
    joint: np.ndarray | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        clusters = tuple(indices(bits, "a cluster's bits") for bits in self.clusters)
        _matrices.check_partition(clusters, len(self.matrices))
        qubits = indices(self.qubits, "qubits")
        num_bits = sum(map(len, self.clusters))
        instructions = tuple(self.instructions) or ("measure",) * num_bits
        if num_bits > MAX_BITS:
            raise ValueError(f"There are {num_bits:,} bits, above the limit of {MAX_BITS:,}.")
        if len(qubits) != num_bits:
            raise ValueError(f"The matrices cover {num_bits} bits, but qubits has {len(qubits)}.")
        if len(instructions) != num_bits or not all(isinstance(i, str) for i in instructions):
            raise ValueError("There must be one instruction name for each bit.")
        names = [f"qubit {listed(qubits[bit] for bit in bits)}" for bits in self.clusters]
        shots = self.shots or [None] * len(names)
        parts = list(zip(self.clusters, self.matrices, shots, names, strict=True))
        checked = {
            "qubits": qubits,
            "clusters": clusters,
            "matrices": tuple(
                _matrices.assignment_matrix(matrix, len(bits), f"The matrix of {name}")
                for bits, matrix, _, name in parts
            ),
            "shots": tuple(_column_shots(each, len(bits), name) for bits, _, each, name in parts),
            "instructions": instructions,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def with_joint(calibration: AnyCalibration, table: ArrayLike | None) -> AnyCalibration:
    """Give a calibration that was just built its full table of shots, if that adds anything."""
    if table is None or len(calibration.clusters) == 1:
        return calibration
    joint, size = np.array(table, dtype=float), 2 ** len(calibration.qubits)
    if joint.shape != (size, size) or not (np.isfinite(joint) & (joint >= 0)).all():
        raise ValueError(f"The joint table must be {size}x{size} numbers of shots.")
    if not joint.any(axis=0).all():
        raise ValueError("The joint table must have shots for each prepared state.")
    joint.setflags(write=False)
    object.__setattr__(calibration, "joint", joint)
    return calibration


def _column_shots(shots: ArrayLike | None, num_bits: int, name: str) -> np.ndarray | None:
    if shots is None:
        return None
    array = np.array(shots, dtype=float)
    if array.shape != (2**num_bits,) or not all(0 < n < np.inf for n in array.tolist()):
        raise ValueError(f"The shots of {name} must be {2**num_bits} positive numbers.")
    return array
