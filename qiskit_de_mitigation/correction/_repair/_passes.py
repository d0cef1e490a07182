"""Repair shots: flip as few bits as will give them the statistics of perfect readout."""

from collections.abc import Iterator

import numpy as np

from ...counts._outcomes import Outcomes, distinct
from ...noise._extrapolation import Extrapolation
from ...noise._gates import GateNoise
from ...noise._tensor_product import TensorProduct
from ...noise._unbiased import UnbiasedParities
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
    inverse: TensorProduct,
    gates: GateNoise | None,
    raw: Outcomes,
    uncorrected: list[int],
    joined: Extrapolation | None = None,
) -> Outcomes:
    """Return repaired outcomes, with their probabilities. The ``uncorrected`` bits keep their own.

    One pass undoes the misreadings. Gate noise is not a matter of one bit at a time, and takes a
    second pass that aims at the unbiased moments, or at the ``joined`` ones of noise factors.
    """
    shots, readings = RepairState.of(raw.bits, raw.weights), UnbiasedParities(inverse)
    unbiased = UnbiasedMoments(readings, raw.bits, raw.weights / raw.shots)
    patterns, pattern = distinct(shots.columns[uncorrected].T)
    totals = np.bincount(pattern, shots.weights)
    reweights = len(patterns) <= max(len(pattern) / _SHOTS_PER_PATTERN, 1)
    variance = reweights * _REWEIGHTING / max(raw.num_bits - len(uncorrected), 1)
    layout = list(bit_runs(shots.columns[:-1], readings))

    def pass_over(bits: np.ndarray, half: int | None, fewest: int) -> Iterator[Round]:
        for run, view in layout:
            if kept := [bit for bit in run if bits[bit]]:
                yield from rounds(shots.columns[:-1], view, kept, readings, half, fewest)

    noisy = ~np.isin(np.arange(raw.num_bits), inverse.untouched)
    rates = (1 - 1 / np.abs(readings.lines[1])) / 2
    # With few shots, the error of fewer rounds is lost in shot noise.
    fewest = int(np.clip(np.sqrt(raw.shots) / 12, 2, _READOUT_ROUNDS))
    misreadings = Misreadings(unbiased, shots, noisy)
    for turn in pass_over(noisy, shots.half, fewest):
        answers = None
        if rates.sum() < _MOST_POLLED_ERRORS:
            answers = poll(shots.columns[:-1], shots.weights, turn.bits, rates[turn.bits])
        cells = shots.cells(turn, answers)
        shots.move(turn.bits, cells, misreadings.means(turn, cells), variance)

    if gates is not None:
        touched = gates.rates @ gates.groups > 0
        moments = Moments(unbiased, gates, shots, touched, joined)
        for turn in pass_over(touched, None, _MOMENT_ROUNDS):
            cells = shots.cells(turn)
            shots.move(turn.bits, cells, moments.means(turn, cells), variance)

    scales = totals / np.bincount(pattern, shots.weights) / totals.sum()
    return Outcomes.merged(shots.columns[:-1].T, shots.weights * scales[pattern])
