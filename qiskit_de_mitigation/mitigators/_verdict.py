"""Whether to trust what examples taught."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._checks import listed
from ..noise._gates import GateNoise, Verdict
from ._parity_checks import Checks

TOO_FEW = Verdict(
    "fewer than two examples differ from uniform noise, so none can be held out", more_may_help=True
)
NO_SIGNAL = Verdict("no parity of its counts stands out, so none can be followed to more noise")
_TOO_FEW_SHOTS = Verdict(
    "the examples have too few shots",
    warning="The twins or examples have too few shots to show their gate noise, so only readout is "
    "corrected. Take more shots, or raise twin_shots.",
)
UNTWIRLED = (
    "these examples were not twirled here, and they cannot show coherent errors: unless every "
    "circuit was twirled, idle qubits included, the correction may do harm"
)
# At this gain on one bit, the model's error in its ⟨Z⟩ is about 0.1.
_STRONG_GAIN = 5.0
_REMEDY = "use a shallower circuit or better qubits."


def judge_predictions(checks: Checks, weights: np.ndarray, exponents: np.ndarray) -> Verdict:
    """Judge held-out ``exponents`` (check,) by means over the examples, against their errors."""
    expected = checks.ideal * np.exp(-exponents)
    gained = np.square(checks.seen - checks.ideal) - np.square(checks.seen - expected)
    distances = float(distance(checks, checks.ideal)), float(distance(checks, expected))
    if reversed_bits := _reversed_bits(checks):
        warning = (
            f"The twins or examples come out opposite to their ideal results on bit "
            f"{listed(reversed_bits)}, so only readout is corrected. That points to coherent "
            "errors or a wrong ideal: twirl the circuits, and check the order of the bits."
        )
        reason = "the examples contradict their ideal results, as random noise cannot"
        return Verdict(reason, distances=distances, warning=warning)
    if not _is_positive(checks, checks.share * checks.seen * expected, errors=3):
        lost = checks.share * checks.ideal * (checks.ideal - checks.seen)
        if not _is_positive(checks, lost, errors=3):
            return replace(_TOO_FEW_SHOTS, distances=distances)
        warning = (
            "Gate noise is too strong to undo: the twins or examples keep no clear trace of their "
            f"ideal results, so only readout is corrected. Take more shots, or {_REMEDY}"
        )
        return Verdict("the examples are almost pure noise", distances=distances, warning=warning)
    if not _is_positive(checks, weights * gained, errors=2):
        reason = "the held-out examples show no clear gain over readout correction"
        return Verdict(reason, more_may_help=True, distances=distances)
    return Verdict(distances=distances)


def judge_growth(checks: Checks, weights: np.ndarray, exponents: np.ndarray) -> Verdict:
    """The same for a circuit's own held-out rows at its higher noise factors."""
    expected = checks.ideal * np.exp(-exponents)
    distances = float(distance(checks, checks.ideal)), float(distance(checks, expected))
    slopes = checks.share * expected
    if not _is_positive(checks, slopes * checks.seen, errors=3, slopes=slopes):
        warning = (
            "Gate noise is too strong to undo: at the higher noise factors the counts keep no "
            "clear trace of the signal, so only readout is corrected. Take smaller factors or more "
            f"shots, or {_REMEDY}"
        )
        return Verdict("the signal is gone at the higher factors", False, distances, None, warning)
    gained = np.square(checks.seen - checks.ideal) - np.square(checks.seen - expected)
    # The values at factor 1 are measured too, and add as much variance again.
    slopes = 2 * np.sqrt(2) * weights * (expected - checks.ideal)
    if not _is_positive(checks, weights * gained, errors=2, slopes=slopes):
        return Verdict("the noise does not clearly grow with the factor", distances=distances)
    return Verdict(distances=distances)


def judge_strength(verdict: Verdict, noise: GateNoise) -> Verdict:
    """Add the largest gain on one bit, and a warning if too little signal is left there."""
    gains = np.exp(noise.rates @ noise.groups)
    verdict = replace(verdict, largest_gain=float(gains.max()))
    if gains.max() <= _STRONG_GAIN:
        return verdict
    warning = (
        "Gate noise is too strong to undo reliably on bit "
        f"{listed(np.flatnonzero(gains > _STRONG_GAIN))}: as little as {1 / gains.max():.1%} of "
        "the signal is left, and errors grow as much as it is restored. Read the standard errors, "
        f"or {_REMEDY}"
    )
    return replace(verdict, warning=warning)


def _is_positive(
    checks: Checks, values: np.ndarray, errors: float, slopes: np.ndarray | None = None
) -> bool:
    """Whether the sum of ``values`` passes so many errors, by its spread between the examples.

    The points of a sweep also differ for real. So where ``slopes``, the values' derivatives by what
    was seen, are given, the error is at most that of the shots, added up within each example.
    """
    totals = np.bincount(checks.example, values)
    error = totals.std(ddof=1) * np.sqrt(len(totals))
    if slopes is not None:
        own = np.abs(slopes) * np.sqrt(checks.variance + checks.shots**-2.0)
        error = min(error, np.linalg.norm(np.bincount(checks.example, own)))
    return bool(totals.sum() > errors * error)


def _reversed_bits(checks: Checks) -> list[int]:
    """The bits whose checks clearly have the wrong sign on average. Damping keeps every sign."""
    masks, signs = csr_array(checks.masks), checks.ideal / np.square(checks.masks.sum(axis=1))

    def by_example(values: np.ndarray) -> np.ndarray:
        return (csr_array((values, (checks.example, np.arange(len(values))))) @ masks).toarray()

    totals = by_example(signs * checks.seen)
    # An example's checks share its shots, so at worst their errors add.
    own = by_example(np.abs(signs) * np.sqrt(checks.variance))
    variance = np.maximum(np.square(own).sum(axis=0), len(totals) * totals.var(axis=0, ddof=1))
    return np.flatnonzero(totals.sum(axis=0) < -4 * np.sqrt(variance)).tolist()


def distance(checks: Checks, values: np.ndarray) -> np.ndarray:
    """The mean Bhattacharyya distance of ``values`` (..., check) from what was seen.

    Each parity stands for its distribution over even and odd.
    """
    first, second = np.arccos(np.clip(values, -1, 1)), np.arccos(np.clip(checks.seen, -1, 1))
    overlaps = np.maximum(np.cos((first - second) / 2), 1e-12)
    return -np.log(overlaps) @ checks.share / checks.share.sum()
