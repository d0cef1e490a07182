"""The default solver: the projection where outcomes repeat, and repair where they do not."""

import numpy as np

from ..counts._outcomes import Outcomes, all_states
from ..noise._extrapolation import Extrapolation
from ..noise._model import NoiseModel
from ._join import with_peaks
from ._projection import projection
from ._repair._passes import repair
from ._solution import Solution

# Between these shots for each of the 2^n outcomes, the projection takes over from the repair.
_FEW, _MANY = 8, 16
_ALWAYS_PROJECTED_BITS = 8
_MOST_PROJECTED_BITS = 20


def default_solver(
    noise: NoiseModel, bits: np.ndarray, counts: np.ndarray, joined: Extrapolation | None = None
) -> Solution:
    """Correct each point's counts (point, outcome). One point may aim at ``joined`` parities."""
    shots = counts.sum(axis=1)
    if noise.is_noiseless:
        return Solution(bits, counts / shots[:, None], np.ones(len(counts)))
    inverse, bits = noise.inverse.aligned(bits)
    gates = noise.gates
    uncorrected = inverse.untouched
    if gates is not None:
        uncorrected = [bit for bit in uncorrected if not gates.rates @ gates.groups[:, bit]]

    share = _projected_share(noise.num_bits, shots)
    if share.any():
        states = all_states(noise.num_bits)
        projected = projection(inverse, gates, bits, counts, uncorrected, joined)
        if share.min() == 1:
            return Solution(states, projected, share)
    points, strength = [], share.copy()
    for point, row in enumerate(counts):
        raw = Outcomes(bits, row) if row.all() else Outcomes(bits[row > 0], row[row > 0])
        repaired = repair(inverse, gates, raw, uncorrected, joined)
        found, peaked = with_peaks(inverse, gates, raw, repaired, uncorrected)
        strength[point] += (1 - share[point]) * peaked
        if share[point]:
            found = Outcomes(
                states, share[point] * projected[point] + (1 - share[point]) * found.dense()
            )
        points.append(found)
    return Solution.of(points, strength)


def _projected_share(num_bits: int, shots: np.ndarray) -> np.ndarray:
    """It depends on the width and the shots alone, so no change in the data makes it jump."""
    if not _ALWAYS_PROJECTED_BITS < num_bits <= _MOST_PROJECTED_BITS:
        return np.full(len(shots), float(num_bits <= _ALWAYS_PROJECTED_BITS))
    return np.clip((shots / 2**num_bits - _FEW) / (_MANY - _FEW), 0, 1)
