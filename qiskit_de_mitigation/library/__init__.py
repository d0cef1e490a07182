"""Circuits for phase estimation and error correction. Nothing here runs a circuit."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from .._lazy import lazy_exports as _lazy_exports

if _TYPE_CHECKING:
    from ._codes import BitFlipCode, ErrorCorrectingCode, PhaseFlipCode, ShorCode
    from ._controlled_power import ControlledPowerGate
    from ._failure_rate import logical_failure_rate
    from ._phase_estimation import iterative_phase_estimation, textbook_phase_estimation
    from ._phase_from_counts import phase_from_counts

__all__ = [
    "BitFlipCode",
    "ControlledPowerGate",
    "ErrorCorrectingCode",
    "PhaseFlipCode",
    "ShorCode",
    "iterative_phase_estimation",
    "logical_failure_rate",
    "phase_from_counts",
    "textbook_phase_estimation",
]

_HOMES = {
    "BitFlipCode": "._codes",
    "ControlledPowerGate": "._controlled_power",
    "ErrorCorrectingCode": "._codes",
    "PhaseFlipCode": "._codes",
    "ShorCode": "._codes",
    "iterative_phase_estimation": "._phase_estimation",
    "logical_failure_rate": "._failure_rate",
    "phase_from_counts": "._phase_from_counts",
    "textbook_phase_estimation": "._phase_estimation",
}
__getattr__, __dir__ = _lazy_exports(__name__, _HOMES)
