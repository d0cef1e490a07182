"""The outcomes that repeat often enough for their unbiased estimates to be trusted."""

from dataclasses import dataclass

import numpy as np

from ..noise._gates import GateNoise
from ..noise._tensor_product import LARGEST_LOG, TensorProduct
from ._kernels import quasi_by_point
from ._points import Groups, PointOutcomes, largest_of_each

_MOST_CANDIDATES = 2048
# Each peak meets each outcome, so these keep the time linear in the shots.
_MOST_PAIRS, _FEWEST_PEAKS = 2**23, 128
# In standard errors: an outcome turns into a peak between these, so that nothing jumps.
_FAINT, _CLEAR = 1.8, 3.2
# The most by which a repeat counts extra, and the fewest bits on which it is hardly ever chance.
_MOST_BOOST, _FEWEST_BOOSTED_BITS = 0.7, 33
# The share of all shots by which the repair may miss a peak. A vaguer estimate counts for less.
_REPAIR_ERROR = 0.1


@dataclass(frozen=True)
class Peaks:
    """Outcomes that stand out. Every array has a row for each.

    Attributes:
        shots: The unbiased estimate, less the bias of having been picked.
        errors: Its standard error, about what perfect readout would have seen in these shots.
        growth: S[x, x] of readout: one over the chance of being read right, nearly.
        trust: From 0 to 1, how far the estimate replaces the repair's.
        points: Which point each belongs to.
    """

    bits: np.ndarray
    shots: np.ndarray
    errors: np.ndarray
    growth: np.ndarray
    trust: np.ndarray
    points: Groups


def significant_peaks(
    inverse: TensorProduct, gates: GateNoise | None, raw: PointOutcomes, repaired: PointOutcomes
) -> tuple[Peaks | None, np.ndarray]:
    """The outcomes whose unbiased estimate differs from 0.

    Also returns the shots that each repaired outcome is sure of: its estimate less one error.
    """
    sure = np.zeros(len(repaired.bits))
    rows = np.flatnonzero(raw.weights > 1)
    rows = rows[largest_of_each(raw.points.owner[rows], raw.weights[rows], _MOST_CANDIDATES)]
    if not len(rows):
        return None, sure
    bits, seen, points = raw.bits[rows], raw.weights[rows].astype(float), raw.points[rows]
    readout = growth = inverse.diagonal(bits)
    if gates is not None:
        changed = 1 - 0.5 ** gates.groups.sum(axis=1)
        logs = np.log1p(np.expm1(gates.rates) * changed).sum()
        growth = np.exp(np.minimum(np.log(readout) + logs, LARGEST_LOG))

    places = repaired.find(bits, points)
    current = repaired.weights[places] * (places >= 0) * raw.totals[points.owner]
    # Where few shots are read right, it means more that an outcome repeats and outlasts the repair.
    extra = np.clip(readout / 2 - 1, 0, _MOST_BOOST * (raw.num_bits >= _FEWEST_BOOSTED_BITS))
    boost = 1 + extra * np.clip(2 * current / seen - 0.6, 0, 1)

    # Most repeated outcomes are misreadings of heavier ones, which a small sum shows.
    rough = quasi_by_point(inverse, gates, PointOutcomes(bits, seen, points), np.arange(len(rows)))
    noise = _noise(rough, seen, growth)
    sure[places[places >= 0]] = np.maximum(rough - noise, 0)[places >= 0]
    kept = np.flatnonzero(boost * rough > 0.8 * _FAINT * noise)
    most = np.maximum(_MOST_PAIRS // raw.points.sizes, _FEWEST_PEAKS)
    if not len(kept := kept[points[kept].ranks < most[points.owner[kept]]]):
        return None, sure
    columns = bits, seen, readout, growth, boost
    bits, seen, readout, growth, boost = (each[kept] for each in columns)
    shots = quasi_by_point(inverse, gates, raw, rows[kept])

    inflow = np.abs(growth * seen - shots)
    errors = np.sqrt(np.abs(growth * (growth - 1)) * seen + inflow + 1)

    def trust_in(shots: np.ndarray, seen: np.ndarray) -> np.ndarray:
        evidence = boost * shots / np.maximum(_noise(shots, seen, growth), 1e-300)
        return np.clip((evidence - _FAINT) / (_CLEAR - _FAINT), 0, 1)

    trust = trust_in(shots, seen)
    # An outcome that chance drew too often gains both trust and a gap, and would flatter the state.
    # Leaving each shot out of its own trust takes that bias off. Where few shots are read right,
    # outcomes lie too far apart to rob each other, and taking off more would only cost fidelity.
    own = np.clip(1 - trust_in(shots - growth, seen - 1) / (trust + 1e-300), 0, 1)
    shots = np.maximum(shots - np.clip(growth - 1, 0, 1) * seen * own, 0)
    trust /= 1 + np.square(errors / (_REPAIR_ERROR * raw.totals[points.owner[kept]]))
    if not (trusted := trust > 1e-6).any():
        return None, sure
    bits, shots, errors, readout, trust = (
        a[trusted] for a in (bits, shots, errors, readout, trust)
    )
    return Peaks(bits, shots, errors, readout, trust, points[kept[trusted]]), sure


def _noise(shots: np.ndarray, seen: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The estimates' errors: from the shots, and from the inflow that was taken off.

    The inflow's counts double, since among a peak's many misreadings some stand out by chance.
    """
    inflow = np.abs(growth * seen - shots)
    return np.sqrt(growth**2 * seen + 4 * growth * inflow)
