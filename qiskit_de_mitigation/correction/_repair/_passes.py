"""Repair shots: flip as few bits as will give them the statistics of perfect readout.

Any number of points go through it together, and none affects another. A round's rows are pairs of
a point and one of its bits.
"""

from collections.abc import Iterator

import numpy as np

from ...counts._outcomes import distinct
from ...noise._extrapolation import Extrapolation
from ...noise._gates import GateNoise
from ...noise._unbiased import UnbiasedParities
from .._long_parities import Checks
from .._points import Groups, PointOutcomes, tagged
from ._aims import Misreadings, Moments, UnbiasedMoments
from ._poll import poll
from ._predictors import Round, bit_runs, rounds
from ._state import RepairState

# The fewest rounds in a pass. Two bits of one round may both answer to the same evidence, which is
# an error of second order in their noise, so the stronger noise of gates takes more.
_READOUT_ROUNDS = 6
_MOMENT_ROUNDS = 32
# The variance of the shots' weights that one pass may add. It widens shot noise by half as much.
_REWEIGHTING = 0.08
# Weights can keep the distribution of uncorrected bits only if its patterns have this many shots.
_SHOTS_PER_PATTERN = 50
# With more misread bits in a shot than this, few shots agree on all bits but one.
_MOST_POLLED_ERRORS = 1.3


def repair(
    readings: UnbiasedParities,
    gates: GateNoise | None,
    raw: PointOutcomes,
    uncorrected: list[int],
    long: Checks,
    joined: Extrapolation | None = None,
) -> PointOutcomes:
    """Return repaired outcomes, with their probabilities. The ``uncorrected`` bits keep their own.

    One pass undoes the misreadings. Gate noise is not a matter of one bit at a time, and takes a
    second pass that aims at the unbiased moments, or at the ``joined`` ones of noise factors. Both
    keep the ``long`` parities in view.
    """
    shots = RepairState.of(raw)
    unbiased, (count, num_shots) = UnbiasedMoments(readings, raw), shots.weights.shape
    points = Groups(np.arange(count).repeat(num_shots), count)
    bits, weights = shots.columns[:-1].reshape(raw.num_bits, -1).T, shots.weights.ravel()
    pattern = distinct(tagged(bits[:, uncorrected], points))[1] if uncorrected else points.owner
    totals = np.bincount(pattern, weights)
    num_patterns = 1 + np.ptp(pattern.reshape(count, -1), axis=1)
    reweights = num_patterns <= max(num_shots / _SHOTS_PER_PATTERN, 1)
    variances = reweights * _REWEIGHTING / max(raw.num_bits - len(uncorrected), 1)
    layout = list(bit_runs(shots.columns[:-1, 0], readings))

    def pass_over(chosen: np.ndarray, as_read: bool, fewest: int) -> Iterator[Round]:
        for run, view in layout:
            if len(kept := run[chosen[run]]):
                yield from rounds(shots.columns[:-1], view, kept, readings, long, as_read, fewest)

    noisy = ~np.isin(np.arange(raw.num_bits), readings.inverse.untouched)
    rates = (1 - 1 / np.abs(readings.lines[1])) / 2
    # With few shots, the error of fewer rounds is lost in shot noise.
    fewest = int(np.clip(np.sqrt(raw.totals[0]) / 12, 2, _READOUT_ROUNDS))
    misreadings = Misreadings(unbiased, shots, noisy)
    for turn in pass_over(noisy, True, fewest):
        answers = poll(shots, turn, rates) if rates.sum() < _MOST_POLLED_ERRORS else None
        cells = shots.cells(turn, answers)
        shots.move(turn, cells, misreadings.means(turn, cells), variances[turn.points])

    if gates is not None:
        touched = gates.rates @ gates.groups > 0
        moments = Moments(unbiased, gates, shots, touched, joined)
        for turn in pass_over(touched, False, _MOMENT_ROUNDS):
            cells = shots.cells(turn)
            shots.move(turn, cells, moments.means(turn, cells), variances[turn.points])

    scales = totals / np.bincount(pattern, weights) / (totals.sum() / count)
    return PointOutcomes.merged(bits, weights * scales[pattern], points)
