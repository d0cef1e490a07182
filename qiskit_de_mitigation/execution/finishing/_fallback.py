"""Notice twins that miss the noise, and twins or folds that a sampler has optimised away."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot

from ...mitigators._plugins import Example, amend
from ...mitigators._twin_example import TwinExample
from .._plan import OPTIMISED
from ._report import Fallback, FittedPub

_REMEDY = "Set the sampler to run circuits verbatim, with their barriers."
_FOLDS_CANCELLED = (
    "The twins have hardly more noise at the higher noise factors, so the sampler seems to "
    "optimise circuits. The factors are not used. The twins are, and hold unless it also drops "
    f"small rotations. {_REMEDY}"
)
_REPLACED = (
    "The noise factors show far more gate noise than the twins, as can happen near a Clifford "
    "angle or after a drift. The values and counts follow the factors alone."
)
_NOTHING_SEEN = (
    "No gate noise showed, so only readout is corrected. Either there is too little for these "
    f"shots, or the sampler optimises circuits, which hides it. If it does: {_REMEDY}"
)
_UNCHECKED = (
    "if the sampler optimises circuits and drops small rotations, these twins have less noise than "
    "the circuit, and no noise factor has ruled that out"
)


def suspect_fallback(pub: FittedPub) -> Fallback | None:
    """What seems to have gone wrong with a pub that was fitted to its twins."""
    if _folds_were_cancelled(pub):
        return Fallback.FOLDS_CANCELLED
    if _twins_may_miss_noise(pub):
        return Fallback.TWINS_MISS_NOISE
    return Fallback.OWN_FOLDS_CANCELLED if _own_folds_were_cancelled(pub) else None


def _twins_may_miss_noise(pub: FittedPub) -> bool:
    """Whether noise factors ran, and sound twins show no clear noise or under half of theirs."""
    verdict, amplified = pub.correction and pub.correction.noise.verdict, pub.raw.shots.amplified
    if not verdict or not amplified:
        return False
    if verdict.reason:
        return not verdict.warning
    return any(each.trend.scale > 1 for each in amplified.trends)


def _folds_were_cancelled(pub: FittedPub) -> bool:
    """Whether most of the twins' noise is the same at every factor, and all of it may be.

    Preparation errors are the same at every factor too, but the gates' noise beside them grows.
    """
    gates = pub.correction and pub.correction.noise.gates
    if not gates or OPTIMISED not in pub.noise_that_stays:
        return False
    share, error = gates.unfolded.share, hypot(*gates.unfolded.errors[0])
    return bool(share - error > 0.5 and share + 3 * error > 1)


def _own_folds_were_cancelled(pub: FittedPub) -> bool:
    """Whether the twins' noise grows with the factor, but the circuit's nowhere half as much."""
    amplified = pub.raw.shots.amplified
    if not (amplified and amplified.trends and OPTIMISED in pub.noise_that_stays):
        return False
    return all(1 + t.bias + 2 * t.bias_error < 0.5 for t, _, _ in amplified.trends)


def at_factor_one(twins: Sequence[Example]) -> list[Example]:
    return [
        TwinExample(replace(each.shots, amplified=None), each[1], each.neighbours)
        for each in twins
        if isinstance(each, TwinExample)
    ]


def settle_doubt(pub: FittedPub) -> FittedPub:
    """Drop the doubt where noise grew with the factors, and else note it beside the twins."""
    if OPTIMISED not in pub.noise_that_stays or not pub.correction:
        return pub
    if pub.raw.shots.has_trends:
        stays = tuple(kind for kind in pub.noise_that_stays if kind != OPTIMISED)
        return replace(pub, noise_that_stays=stays)
    report = pub.correction.report
    if not pub.correction.noise.gates or "twins" not in report:
        return pub
    twins = {"caveat": _UNCHECKED, **report["twins"]}
    return replace(pub, correction=amend(pub.correction, report={**report, "twins": twins}))


def fallback_warning(pub: FittedPub) -> str | None:
    if pub.fallback is Fallback.TWINS_MISS_NOISE:
        return _REPLACED
    verdict = pub.correction and pub.correction.noise.verdict
    if not verdict or OPTIMISED not in pub.noise_that_stays:
        return None
    if verdict.reason is None:
        return _FOLDS_CANCELLED if pub.fallback is Fallback.FOLDS_CANCELLED else None
    return _NOTHING_SEEN if verdict.distances and not verdict.warning else None
