"""The report on a correction, and the warning when it fell short.

A report is plain data, ready for JSON, and no code reads it back. The Sampler's reference page
gives each key's meaning.
"""

import copy
from collections.abc import Sequence
from math import prod
from typing import Any

from .._checks import listed, warn
from ..noise._gates import Verdict
from ..noise._model import NoiseModel, Role
from ..noise._shots import Shots
from ..noise._steering import FlipWeights
from ._long_parities import MOST_BITS
from ._solve import Findings, Fit

COIN_TOSS = "readout too near a coin toss to invert"
_REASONS = {
    Role.DEAD: COIN_TOSS,
    Role.UNWRITTEN: "never written",
    Role.STEERING: "read by control flow",
    Role.UNCALIBRATED: "no calibrated measurement stands behind it",
}


_BLIND = (
    f"on more than {MOST_BITS} bits, parities of five or more bits are neither restored in the "
    "counts nor checked, so they stay nearly as read; take them from expectation_value"
)


def what_is_undone(noise: NoiseModel, shots: Shots | None = None) -> str:
    """In words, for a repr."""
    undone = {
        "readout": Role.CORRECTED in noise.roles,
        "gate noise": noise.gates is not None and not (shots and shots.has_trends),
        "gate noise by noise factors": shots and shots.has_trends,
        "feed-forward": shots and shots.flips,
    }
    return ", ".join(name for name, is_undone in undone.items() if is_undone) or "nothing"


def fit_report(method: str, roles: Sequence[Role]) -> dict[str, Any]:
    """What every correction that comes from a calibration says of itself."""
    return {"method": method, "bits_as_read": bits_as_read(roles)}


def bits_as_read(roles: Sequence[Role]) -> list[dict[str, Any]]:
    """The bits that a correction's matrix leaves alone, and why."""
    return [
        {"bit": b, "reason": _REASONS[role]} for b, role in enumerate(roles) if role in _REASONS
    ]


def twins_report(verdict: Verdict) -> dict[str, Any]:
    """The report's entry ``twins``."""
    report: dict[str, Any] = {"used": verdict.reason is None, "reason": verdict.reason}
    report["more_twins_may_help"] = verdict.more_may_help
    if verdict.distances:
        before, after = verdict.distances
        report["held_out_distance"] = {"readout_only": before, "learned": after}
    notes = {key: getattr(verdict, key) for key in ("largest_gain", "warning", "caveat")}
    return report | {key: note for key, note in notes.items() if note is not None}


def values_report(
    fit: Fit | None, noise: NoiseModel | None, flips: FlipWeights | None
) -> dict[str, Any]:
    """The correction's own report, and what holds for any estimate made with it.

    Args:
        fit: The correction, if there are any bits.
        noise: Its noise on the bits that are asked about.
        flips: What the shots' weights are made of, if they have any.
    """
    report = copy.deepcopy({"method": "none", **(fit.report if fit else {})})
    if fit and (as_read := bits_as_read(fit.noise.roles)):
        report["bits_as_read"] = [e for e in as_read if not (flips and e["bit"] in flips.bits)]
    report["corrected"] = noise is not None and (Role.CORRECTED in noise.roles or bool(flips))
    growths = (each.variance_growth for each in (noise, flips) if each)
    return report | {"variance_growth": prod(growths, start=1.0)}


def counts_report(
    fit: Fit | None, noise: NoiseModel | None, findings: Findings | None, flips: FlipWeights | None
) -> dict[str, Any]:
    """:func:`values_report`, and what became of the counts. Over a sweep, the worst point counts.

    There are no ``findings`` where the counts needed no solver.
    """
    report = values_report(fit, noise, flips)
    if noise is None or findings is None:
        untouched = {"readout_left": {"z": 0.0, "zz": 0.0}, "strength": 1.0, "outcomes_dropped": 0}
        return report | untouched | {"long_parities": {"checked": True, "readout_left": 0.0}}
    report["corrected"] &= not findings.failed.any()
    z, zz = (float(max(left, key=abs)) for left in (findings.z_left, findings.zz_left))
    report["readout_left"] = {"z": z, "zz": zz}
    report["long_parities"] = _long_parities_report(noise, findings)
    report["strength"] = float(findings.strength.min())
    report["outcomes_dropped"] = int(findings.dropped.sum())
    if noise.gates and (reason := _why_not_undone(findings)):
        report["twins"] = {**report.get("twins", {}), "used": False, "reason": reason}
    return report


def _long_parities_report(noise: NoiseModel, findings: Findings) -> dict[str, Any]:
    if noise.num_bits <= MOST_BITS:
        return {"checked": True, "readout_left": float(max(findings.long_left, key=abs))}
    # Peaks are set to their unbiased values, and with them every parity that they hold.
    is_broad = findings.strength.min() < 0.5 and not noise.is_noiseless
    return {"checked": False} | ({"caveat": _BLIND} if is_broad else {})


def _why_not_undone(findings: Findings) -> str | None:
    points = len(findings.failed)
    if missed := int(findings.contradicted.sum()):
        return (
            f"no distribution fits the learned noise{_at(missed, points)}, so it is undone in "
            "expectation values but not in those counts"
        )
    if missed := int((~findings.gate_noise_undone).sum()):
        return (
            f"the counts keep most of the learned noise{_at(missed, points)}, "
            "so it is undone in expectation values only"
        )
    return None


def warn_if_uncorrected(pubs: Sequence[Findings | None]) -> None:
    """Warn once for all the pubs whose counts kept gate noise, and once for readout's effect."""
    if cleaner := [i for i, found in enumerate(pubs) if found and found.contradicted.any()]:
        where = f" in pub {listed(cleaner, 6)}" if len(pubs) > 1 else ""
        warn(
            f"Some counts{where} have less gate noise than their twins or examples, so undoing it "
            "would go past the ideal. They get readout correction only, and their expectation "
            "values may overshoot. If the device has drifted, run fresh twins."
        )
    failing = {i: found for i, found in enumerate(pubs) if found and found.failed.any()}
    if not failing:
        return
    findings = Findings.concatenate(list(failing.values()))
    where = _at(int(findings.failed.sum()), len(findings.failed)) if len(failing) == 1 else ""
    if len(pubs) > 1:
        where += f" in pub {listed(failing, 6)}"
    shares = findings.z_left, findings.zz_left, findings.long_left
    z, zz, long = (max(left[findings.failed].max(), 0) for left in shares)
    of_long = f", {long:.0%} of that on long parities" if long else ""
    warn(
        f"The counts were left uncorrected for the most part{where}: they keep up to {z:.0%} of "
        f"the noise's effect on <Z>{of_long} and {zz:.0%} of that on <ZZ>. Check that the "
        "calibration is current, take more shots, use a marginal on fewer bits, or use "
        "expectation_value, which is still corrected."
    )


def _at(count: int, points: int) -> str:
    return f" at {count} of {points} points" if points > 1 else ""
