"""What a report says of noise factors, and the warnings when they and the twins part ways."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import warn
from ...noise._trend import BIAS_PRIOR
from ...noise._unbiased import UnbiasedParities
from .._plan import OPTIMISED
from ._fallback import fallback_warning
from ._report import FittedPub

_STAYS = {
    "gates": "that of two-qubit gates which have no native inverse, or lie beside a stretch",
    "in_branches": "that of the gates inside branches and loops",
    "waits": "that of qubits which wait for a measurement or a branch, as the wait is not known",
    "bounded": "the over-rotation of gates with bounded angles, which the factors cancel instead",
    OPTIMISED: "that of any gates which the sampler cancels",
}
_CONTRADICTED = (
    "The noise factors contradict the twins{where}: the circuit's own noise is {multiple:.1f} "
    "times theirs. The values and counts follow the factors. If the device has drifted, run fresh "
    "twins."
)
_GONE = (
    "Too little signal is left at the higher noise factors{where} to check the twins. The values "
    "and counts follow the twins, and the standard errors allow for that. Take smaller factors, "
    "more shots or a shallower circuit."
)
# A strong correction has this exponent, and an unchecked one keeps this share of the prior's width.
_STRONG, _UNCHECKED = 0.7, 0.8


def factors_report(pub: FittedPub) -> dict[str, Any]:
    """The report's entry ``noise_factors``, if any were wanted."""
    shots = pub.raw.shots
    if shots.amplified is None or pub.correction is None:
        reason = pub.why_no_factors
        return {"noise_factors": {"used": False, "reason": reason}} if reason else {}
    noise, (factors, by_factor) = pub.correction.noise, shots.by_factor
    judged = (noise.verdict and noise.verdict.reason) or "only the mitigator 'de' can use them"
    report = dict(pub.correction.report.get("noise_factors", {}))
    report.pop("more_twins_may_help", None)
    parities, singles = (
        UnbiasedParities(noise.for_estimates.inverse),
        np.eye(noise.num_bits, dtype=np.uint8),
    )
    pooled = (each.pool() for each in by_factor if len(each))
    report |= {
        "used": shots.has_trends,
        "reason": None if shots.has_trends else pub.why_no_factors or judged,
        "factors": factors.tolist(),
        "shots": [pub.raw.num_shots, *(each.num_entries for each in by_factor[1:])],
        "z": [
            (parities.values(s.outcomes.bits, singles) @ s.frequencies[0]).tolist() for s in pooled
        ],
        "noise_that_stays": [_STAYS[kind] for kind in pub.noise_that_stays],
    }
    if shots.has_trends and noise.gates and not noise.gates.is_self_taught:
        trends = [each.trend for each in shots.amplified.trends]
        report["twins_bias"] = [each.bias for each in trends]
        report["twins_bias_stderr"] = [each.bias_error for each in trends]
    if warning := _warning(pub):
        report["warning"] = warning
    return {"noise_factors": report}


def warn_of_trends(pubs: Sequence[FittedPub]) -> None:
    """Warn of the first pub whose factors contradict its twins, check nothing or were cancelled."""
    if warning := next(filter(None, map(_warning, pubs)), None):
        warn(warning)


def _warning(pub: FittedPub) -> str | None:
    gates, amplified = pub.correction and pub.correction.noise.gates, pub.raw.shots.amplified
    if not (gates and amplified and amplified.trends) or gates.is_self_taught:
        return fallback_warning(pub)
    multiples, errors = np.transpose([(1 + t.bias, t.bias_error) for t, _, _ in amplified.trends])

    def where(points: np.ndarray) -> str:
        return f" at {points.sum()} of {len(points)} points" if len(points) > 1 else ""

    if (apart := (multiples + 2 * errors < 0.5) | (multiples - 2 * errors > 2)).any():
        return _CONTRADICTED.format(where=where(apart), multiple=multiples[apart][0])
    is_strong = np.median(gates.rates @ gates.groups) > _STRONG
    if (gone := is_strong & (errors > _UNCHECKED * BIAS_PRIOR)).any():
        return _GONE.format(where=where(gone))
    return None
