"""From raw counts to a corrected distribution and whole counts, many rows at once."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn
from ..counts._outcomes import distinct
from ._kernels import ratios
from ._moments import Moments, guarded
from ._projection import project, split_into_folds, validated_strength
from ._tensored import Tensored

_SHOTS_PER_HELD_PATTERN = 50


@dataclass(frozen=True)
class Solution:
    """Distributions (row, outcome) over ``bits``. A strength of NaN marks a row kept raw.

    ``readout_only`` counts the rows in which learned gate noise could not be undone.
    """

    bits: np.ndarray
    probabilities: np.ndarray
    strength: np.ndarray
    readout_only: int = 0

    def num_dropped(self, raw: np.ndarray) -> np.ndarray:
        """How many fewer outcomes each row has than its raw counts."""
        left = np.count_nonzero(self.probabilities, axis=1)
        return np.maximum(np.count_nonzero(raw, axis=1) - left, 0)


def solve(tensored: Tensored, bits: np.ndarray, counts: np.ndarray, unbiased: Moments) -> Solution:
    """Apply the matrix, project, cross-validate, tilt and guard."""
    tensored, bits = tensored.aligned(bits)
    diagonal = tensored.diagonal(bits)
    folds = split_into_folds(counts)
    by_fold = ratios(tensored, bits, folds.reshape(-1, len(bits)), diagonal).reshape(folds.shape)
    pooled = by_fold.sum(axis=1) / counts.sum(axis=1, keepdims=True)
    projected = project(pooled, diagonal, counts > 0)
    strength = validated_strength(folds, by_fold, diagonal)
    probabilities, strength = guarded(bits, counts, projected, strength, unbiased)
    if tensored.untouched:
        probabilities = _restore_marginal(probabilities, counts, bits[:, tensored.untouched])
    return Solution(bits, probabilities, strength)


def blended(cautious: Solution, bold: Solution, counts: np.ndarray) -> Solution:
    """Move from one solution to the other as far as their difference stands out of shot noise."""
    failed = np.isnan(bold.strength)
    change = 1 - np.sqrt(cautious.probabilities * bold.probabilities).sum(axis=1)
    shot_noise = np.count_nonzero(counts, axis=1) / (8 * counts.sum(axis=1))
    share = np.where(failed, 0, np.maximum(change, 0) / (change + shot_noise))[:, None]
    probabilities = share * bold.probabilities + (1 - share) * cautious.probabilities
    strength = np.where(failed, cautious.strength, bold.strength)
    return Solution(bold.bits, probabilities, strength, int(failed.sum()))


def _restore_marginal(
    probabilities: np.ndarray, counts: np.ndarray, held_bits: np.ndarray
) -> np.ndarray:
    """Give bits that stay as read their raw distribution back, exactly.

    Where their patterns are nearly all different, that would undo the whole correction, so there
    the tilt's match of their means has to do.
    """
    patterns, pattern = distinct(held_bits)

    def totals(values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(pattern, row, len(patterns)) for row in values])

    shots = counts.sum(axis=1, keepdims=True)
    wanted, found = totals(counts) / shots, totals(probabilities)
    scale = wanted / np.maximum(found, 1e-100)
    restored = np.where(
        found[:, pattern] > 1e-100, probabilities * scale[:, pattern], counts / shots
    )
    num_patterns = np.count_nonzero(wanted, axis=1, keepdims=True)
    few = num_patterns <= np.maximum(shots / _SHOTS_PER_HELD_PATTERN, 4)
    return np.where(few, restored, probabilities)


def whole_counts(solution: Solution, raw: np.ndarray, held: list[int], seed: int) -> np.ndarray:
    """Round to whole shots by systematic sampling: the total is exact and each mean is unbiased."""
    # Taking equal patterns of the held bits together keeps their totals exact too.
    order = np.lexsort(solution.bits[:, held].T) if held else np.arange(len(solution.bits))
    running = np.cumsum(solution.probabilities[:, order], axis=1)
    running = running / running[:, -1:] * raw.sum(axis=1, keepdims=True)
    offsets = [np.random.default_rng([seed, _digest(row)]).random(1) for row in raw]
    whole = np.floor(running)
    edges = whole + (running - whole > np.clip(offsets, 1e-7, 1 - 1e-7))
    counts = np.empty(running.shape, dtype=np.int64)
    counts[:, order] = np.diff(edges, axis=1, prepend=0)
    return counts


def _digest(counts: np.ndarray) -> int:
    """Makes different counts round independently under one seed."""
    return zlib.crc32(counts[counts > 0].astype("<i8").tobytes())


def twins_setback(report: Mapping[str, Any], readout_only: int, points: int) -> dict[str, Any]:
    """Return what a correction's report has to say instead, if some counts missed out on twins."""
    if not readout_only:
        return {}
    where = f" at {readout_only} of {points} points" if points > 1 else ""
    reason = (
        f"no distribution on the observed outcomes fits the learned noise{where}, so it is undone "
        "in expectation values but not in those counts"
    )
    return {"twins": {**report.get("twins", {}), "used": False, "reason": reason}}


def warn_if_kept_raw(strength: np.ndarray) -> None:
    if kept := int(np.isnan(strength).sum()):
        where = f" at {kept} of {strength.size} points" if strength.size > 1 else ""
        warn(
            f"The counts were left uncorrected{where}: no distribution on the observed outcomes "
            "fits the corrected averages. Take more shots, use a marginal on fewer bits, or use "
            "expectation_value, which is still corrected."
        )
