"""The device as arrays: who neighbours whom, and the distance table."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._device import Device, Pair, Region

# However bad a coupler is, a path round it is not worth more steps than this.
_LONGEST_COUPLER = 6.0


@dataclass(frozen=True)
class Distances:
    """A device. The arrays for pairs are flat, with (p, q) at p · width + q.

    Errors are in typical gates: a loss over that of the median coupler.

    Attributes:
        region: All qubits, and the couplers that may be used.
        neighbours: A row for each qubit, filled up with the qubit itself.
        way_back: For each entry of ``neighbours``, the column of the step that undoes it.
        gaps: For each pair, about how many swaps would make it a coupler. Bad couplers count
            as longer. It is 0 for a coupler, and infinite if there is no path.
        extra_error: For each coupler, its error beyond that of a typical one.
        readout_error: For each qubit, the error of one measurement.
        idle_error: For each qubit, its error beyond a typical one's in a circuit's usual waits.
    """

    region: Region
    neighbours: np.ndarray
    way_back: np.ndarray
    gaps: np.ndarray
    extra_error: np.ndarray
    readout_error: np.ndarray
    idle_error: np.ndarray

    @property
    def width(self) -> int:
        """The number of qubits."""
        return len(self.neighbours)

    def connects(self, places: np.ndarray) -> np.ndarray:
        """Tell whether paths join all pairs. The last two axes are a pair's ends, and the pairs."""
        return np.isfinite(self.gaps[places[..., 0, :] * self.width + places[..., 1, :]]).all(-1)

    def resting_error(self, layouts: np.ndarray, readouts: np.ndarray) -> np.ndarray:
        """Return, for each layout, the error of waiting and being measured there."""
        return (self.readout_error[layouts] * readouts + self.idle_error[layouts]).sum(axis=1)


def distances(
    device: Device, dead_allowed: Collection[Pair], error_weight: float, idle_seconds: float
) -> Distances:
    """Describe a device.

    Args:
        device: The device.
        dead_allowed: The dead couplers that may be used.
        error_weight: From 0 to 1, how much error rates bend paths.
        idle_seconds: How long a qubit of the circuit usually waits in all.
    """
    width, region, typical = device.width, device.whole(dead_allowed), device.typical_loss
    losses = np.array([device.gate_loss(coupler) for coupler in region.couplers])
    first, second = np.array(list(region.couplers), int).reshape(-1, 2).T

    extra, lengths = np.zeros((2, width, width), np.float32)
    if losses.any():
        extra[first, second] = extra[second, first] = losses / typical - 1
    length = np.clip(1 + error_weight * extra[first, second], 0.5, _LONGEST_COUPLER)
    lengths[first, second] = lengths[second, first] = length
    gaps = np.maximum(shortest_path(lengths, method="D") - length.min(initial=1), 0)
    gaps[lengths > 0] = 0

    starts, ends = np.nonzero(lengths)
    columns = np.zeros((width, width), int)
    columns[starts, ends] = np.arange(len(starts)) - np.searchsorted(starts, starts)
    itself = np.arange(width)[:, None]
    neighbours = np.repeat(itself, columns.max() + 1, axis=1)
    neighbours[starts, columns[starts, ends]] = ends
    idle_rates = np.array(device.idle_rate)
    return Distances(
        region,
        neighbours,
        columns[neighbours, itself],
        gaps.astype(np.float32).ravel(),
        extra.ravel(),
        np.array(device.readout) / typical,
        (idle_rates - np.median(idle_rates)) * idle_seconds / typical,
    )
