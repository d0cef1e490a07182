"""The device as arrays: who neighbours whom, and how far apart qubits are."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._device import Device, Pair

# However bad a coupler is, a path round it is not worth more steps than this.
_LONGEST_COUPLER = 6.0


@dataclass(frozen=True)
class Terrain:
    """A device. The arrays for pairs are flat, with (p, q) at p · width + q.

    Attributes:
        neighbours: A row for each qubit, filled up with the qubit itself.
        way_back: For each entry of ``neighbours``, the column of the step that undoes it.
        gaps: For each pair, about how many swaps would make it a coupler. Bad couplers count
            as longer. It is 0 for a coupler, and infinite if there is no path.
        excess: For each coupler, how many typical ones it loses as much as, less one.
        readout: For each qubit, how many typical couplers its readout loses as much as.
        typical_loss: The loss of the median coupler.
    """

    neighbours: np.ndarray
    way_back: np.ndarray
    gaps: np.ndarray
    excess: np.ndarray
    readout: np.ndarray
    typical_loss: float

    @property
    def width(self) -> int:
        """The number of qubits."""
        return len(self.neighbours)


def make_terrain(device: Device, dead_allowed: Collection[Pair], caution: float) -> Terrain:
    """Describe a device. ``caution``, from 0 to 1, is how much its error rates bend paths."""
    width, couplers = device.width, list(device.whole(dead_allowed).couplers)
    losses = np.array([device.gate_loss(coupler) for coupler in couplers])
    known = losses[losses > 0]
    typical = float(np.median(known)) if len(known) else max(*device.readout, 1e-3)
    first, second = np.array(couplers, int).reshape(-1, 2).T

    excess, lengths = np.zeros((2, width, width), np.float32)
    if len(known):
        excess[first, second] = excess[second, first] = losses / typical - 1
    length = np.clip(1 + caution * excess[first, second], 0.5, _LONGEST_COUPLER)
    lengths[first, second] = lengths[second, first] = length
    gaps = np.maximum(shortest_path(lengths, method="D") - length.min(initial=1), 0)
    gaps[lengths > 0] = 0

    starts, ends = np.nonzero(lengths)
    columns = np.zeros((width, width), int)
    columns[starts, ends] = np.arange(len(starts)) - np.searchsorted(starts, starts)
    itself = np.arange(width)[:, None]
    neighbours = np.repeat(itself, columns.max() + 1, axis=1)
    neighbours[starts, columns[starts, ends]] = ends
    return Terrain(
        neighbours,
        columns[neighbours, itself],
        gaps.astype(np.float32).ravel(),
        excess.ravel(),
        np.array(device.readout, np.float32) / np.float32(typical),
        typical,
    )
