"""An Estimator's pub result, with what its values rest on."""

from collections.abc import Sequence
from typing import Any

from qiskit.primitives import DataBin, PubResult

from ...calibration._calibration import Calibration
from ...correction._correction import Correction
from ...correction._report import what_is_undone
from ._report import FittedPub


class MitigatedEstimatorResult(PubResult):
    """A ``PubResult`` whose ``evs`` are corrected.

    Attributes:
        calibration: That of the measured qubits, or ``None`` if no shot was needed.
        corrections: One for each of ``metadata["mitigation"]["bases"]``, in that order.
    """

    def __init__(self, data: DataBin, metadata: dict[str, Any], bases: Sequence[FittedPub]) -> None:
        super().__init__(data, metadata)
        self.calibration: Calibration | None = bases[0].calibration if bases else None
        self.corrections: tuple[Correction, ...] = tuple(
            b.correction for b in bases if b.correction
        )
        undone = (what_is_undone(b.correction.noise, b.raw.shots) for b in bases if b.correction)
        self._undone = min(undone, key=len, default="nothing")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(data={self.data}, undone={self._undone!r})"
