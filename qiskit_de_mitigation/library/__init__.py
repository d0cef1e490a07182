"""Circuits for phase estimation and error correction. Nothing here runs a circuit."""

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
