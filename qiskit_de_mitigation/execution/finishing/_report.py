"""A pub with its correction, and what a run adds to the correction's report."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from ...calibration._calibration import Calibration
from ...correction._correction import Correction
from ...correction._report import COIN_TOSS
from ...noise._model import Role
from ...rewriting._flip_patterns import SteeringMeasurement
from ...rewriting._wiring import AsRead
from ..providers._runs import age_of
from ._pub_shots import PubShots

_WORDS = {
    AsRead.NEVER_WRITTEN: "never written",
    AsRead.STEERED: "read by control flow",
    AsRead.COPIED: "read by a classical store",
    AsRead.IN_BRANCH: "written inside a branch",
    AsRead.STORED: "written by a classical store",
    AsRead.OPAQUE: "written by an instruction that is not a known measurement",
    AsRead.DRY_RUN: "a dry run measures nothing",
    AsRead.NESTED: "measured inside a branch, a loop or another instruction",
    AsRead.NO_GATES: "its qubit has no gate with a free angle to flip it",
    AsRead.TOO_NOISY: "cancelling it would add more noise than it removes bias",
    AsRead.NOT_CALIBRATED: "the calibration does not cover it",
    AsRead.NO_ESTIMATE: "the shots are so few that their weights cancel out",
}
_OPTION_IS_OFF = (
    "misreadings that steer the circuit stay in the result; MitigatedSampler(feed_forward=True) "
    "cancels them"
)


class Fallback(Enum):
    """Why a pub that ran twins and noise factors does not rest on both, in the report's words."""

    TWINS_MISS_NOISE = (
        "they miss most of the circuit's noise, so its noise factors stand in for them"
    )
    FOLDS_CANCELLED = "the twins' noise does not grow with the factor"
    OWN_FOLDS_CANCELLED = "the circuit's noise does not grow with the factor, as theirs does"


@dataclass(frozen=True)
class Spent:
    """What one call cost beyond the user's own shots, and the qubits that it probed."""

    probes: int = 0
    twins: int = 0
    added: int = 0
    probed_qubits: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class FittedPub:
    """A pub that is ready to be corrected.

    Attributes:
        raw: Its shots.
        correction: Its correction, unless it has no bits.
        calibration: That of its corrected bits, and then of any others that feed-forward needs.
        spent: What the call cost.
        why_no_twins: Why it has none, although they were asked for.
        why_no_factors: Why it ran at one noise factor, although more were wanted.
        noise_that_stays: The kinds of noise that its folds did not enlarge.
        fallback: What went wrong with its twins or folds, if anything.
    """

    raw: PubShots
    correction: Correction | None = None
    calibration: Calibration | None = None
    spent: Spent = field(default_factory=Spent)
    why_no_twins: str | None = None
    why_no_factors: str | None = None
    noise_that_stays: tuple[str, ...] = ()
    fallback: Fallback | None = None


def spent_report(spent: Spent, calibration: Calibration | None = None) -> dict[str, Any]:
    timestamp = calibration and calibration.timestamp
    return {
        "qubits": list(calibration.qubits) if calibration else [],
        "extra_shots": spent.probes + spent.twins + spent.added,
        "calibration_shots": spent.probes,
        "twin_shots": spent.twins,
        "probed_qubits": list(spent.probed_qubits),
        "calibration_age": age_of(timestamp) if timestamp else None,
        "bits_as_read": [],
    }


def run_report(pub: FittedPub) -> dict[str, Any]:
    """What a primitive knows beside the correction. It overrides the correction's own entries."""
    wiring, report = pub.raw.wiring, spent_report(pub.spent, pub.calibration)
    roles = pub.correction.noise.roles if pub.correction else ()
    for name, places in wiring.registers.items():
        for index, place in enumerate(places):
            bit = wiring.bits[place]
            if roles[place] is Role.DEAD or bit.as_read in _WORDS:
                reason = COIN_TOSS if bit.as_read is None else _WORDS[bit.as_read]
                where = {"register": name, "index": index, "qubit": bit.source and bit.source[0]}
                report["bits_as_read"].append({**where, "reason": reason})
    if pub.why_no_twins:
        report["twins"] = {"used": False, "reason": pub.why_no_twins}
    if pub.raw.steering is not None:
        report["feed_forward"] = _feed_forward_report(pub.raw)
    elif wiring.num_steering:
        report["feed_forward"] = {"used": False, "reason": _OPTION_IS_OFF}
    return report


def _feed_forward_report(raw: PubShots) -> dict[str, Any]:
    """Which measurements were cancelled, which stay as read and why, and at what cost."""

    def entry(measurement: SteeringMeasurement) -> dict[str, Any]:
        register, index = measurement.bit or (None, None)
        place = {"qubit": measurement.source[0], "instruction": measurement.position}
        return {"register": register, "index": index, **place}

    steering, flips = raw.steering or (), raw.shots.flips
    as_read = [{**entry(m), "reason": _WORDS[m.as_read]} for m in steering if m.as_read]
    reasons = "; ".join(dict.fromkeys(each["reason"] for each in as_read))
    return {
        "used": flips is not None,
        **({} if flips else {"reason": reasons or "no measurement steers this circuit"}),
        "cancelled": [entry(each) for each in steering if not each.as_read],
        "as_read": as_read,
        "variance_growth": flips.variance_growth if flips else 1.0,
        "flipped_shots": raw.flipped_shots,
    }
