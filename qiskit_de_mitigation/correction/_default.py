"""The default solver: the projection where outcomes repeat, and repair where they do not."""

import numpy as np

from ..counts._outcomes import Outcomes, all_states, state_index
from ..noise._extrapolation import Extrapolation
from ..noise._model import NoiseModel
from ..noise._unbiased import UnbiasedParities
from ._join import with_peaks
from ._long_parities import NO_CHECKS, long_parities, standing_out
from ._points import PointOutcomes
from ._projection import projection
from ._repair._passes import repair
from ._repair._predictors import WIDEST_VIEW
from ._solution import Solution

# Between these shots for each of the 2^n outcomes, the projection takes over from the repair.
_FEW, _MANY = 8, 16
ALWAYS_PROJECTED_BITS = 8
_MOST_PROJECTED_BITS = 20
# The limits of one batch. Beyond them, arrays outgrow the cache, and batches gain nothing.
_PROJECTED_POINTS, _PROJECTED_SHOTS = 128, 2**20
_REPAIRED_POINTS, _REPAIRED_SHOTS, _REPAIRED_PAIRS = 64, 2**15, 2**16
# On more bits points share few outcomes, so a table (point, outcome) grows as the points squared.
_SHARING_BITS = 14


def default_solver(
    noise: NoiseModel, bits: np.ndarray, counts: np.ndarray, joined: Extrapolation | None = None
) -> Solution:
    """Correct each point's counts (point, outcome). One point may aim at ``joined`` parities."""
    shots = counts.sum(axis=1)
    if noise.is_noiseless:
        return Solution(bits, counts / shots[:, None], np.ones(len(counts)))
    given, gates = bits, noise.gates
    inverse, bits = noise.inverse.aligned(given)
    uncorrected = inverse.untouched
    if gates is not None:
        uncorrected = [bit for bit in uncorrected if not gates.rates @ gates.groups[:, bit]]

    share = _projected_share(noise.num_bits, shots)
    if share.min() == 1:
        projected = projection(inverse, gates, bits, counts, uncorrected, joined)
        # On few bits it restores every parity, and a search would take longer than it does.
        long = NO_CHECKS if noise.num_bits <= ALWAYS_PROJECTED_BITS else None
        return Solution(all_states(noise.num_bits), projected, share, long)
    if len(counts) > 1 and (
        np.ptp(shots) or len(counts) > points_at_once(noise.num_bits, int(shots[0]))
    ):
        parts = [default_solver(noise, given, row[None]) for row in counts]
        points = [Outcomes(part.bits, part.probabilities[0]) for part in parts]
        return Solution.of(points, np.concatenate([part.strength for part in parts]))

    raw, readings = PointOutcomes.from_table(bits, counts), UnbiasedParities(inverse)
    long = long_parities(raw, np.abs(readings.lines[1]), shots)
    repaired = repair(readings, gates, raw, uncorrected, standing_out(long, raw), joined)
    found, peaked = with_peaks(inverse, gates, raw, repaired, uncorrected)
    outcomes, probabilities = found.table()
    if share.any():
        mixed = share[:, None] * projection(inverse, gates, bits, counts, uncorrected, joined)
        mixed[:, state_index(outcomes)] += (1 - share[:, None]) * probabilities
        outcomes, probabilities = all_states(noise.num_bits), mixed
    return Solution(outcomes, probabilities, share + (1 - share) * peaked, long)


def points_at_once(num_bits: int, shots: int) -> int:
    """How many points are best corrected together. It changes no result beyond rounding errors."""
    if num_bits <= ALWAYS_PROJECTED_BITS:
        return min(max(_PROJECTED_SHOTS // max(shots, 1), 1), _PROJECTED_POINTS)
    fitting = min(_REPAIRED_SHOTS // max(shots, 1), _REPAIRED_PAIRS // num_bits**2)
    most = _REPAIRED_POINTS if num_bits <= _SHARING_BITS else _REPAIRED_POINTS // 2
    return 1 if num_bits > WIDEST_VIEW else min(max(fitting, 1), most)


def _projected_share(num_bits: int, shots: np.ndarray) -> np.ndarray:
    """It depends on the width and the shots alone, so no change in the data makes it jump."""
    if not ALWAYS_PROJECTED_BITS < num_bits <= _MOST_PROJECTED_BITS:
        return np.full(len(shots), float(num_bits <= ALWAYS_PROJECTED_BITS))
    return np.clip((shots / 2**num_bits - _FEW) / (_MANY - _FEW), 0, 1)
