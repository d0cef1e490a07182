"""A corrected pub result, and the raw shots that it carries."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, SamplerPubResult

from ..._checks import listed, ordered
from ...calibration._calibration import Calibration, from_data, to_data
from ...correction._correction import Correction
from ...correction._mitigated import Mitigated
from ...correction._report import what_is_undone
from ...counts._outcomes import Outcomes
from ...noise._extrapolation import with_trends
from ...storage import _documents
from ...storage._metadata import INPUTS_KEY, REPORT_KEY, InputsRecord
from ._report import FittedPub


class MitigatedPubResult(SamplerPubResult):
    """A ``SamplerPubResult`` whose ``data`` is corrected.

    ``metadata["mitigation"]`` reports what was done and what it cost.

    Attributes:
        raw: The wrapped sampler's pub result, untouched.
        calibration: The calibration of the corrected bits, in their order, and then of any other
            measurements that feed-forward needs. It is ``None`` if no bit needed one.
    """

    def __init__(
        self,
        data: DataBin,
        pub: FittedPub,
        report: dict[str, Any],
        record: dict[str, Any],
        seed: int,
    ) -> None:
        self.raw, self.calibration = pub.raw.result, pub.calibration
        inputs = {**record, "raw": self.raw.data}
        super().__init__(data, {**self.raw.metadata, REPORT_KEY: report, INPUTS_KEY: inputs})
        self._pub, self._seed = pub, seed

    @property
    def correction(self) -> Correction | None:
        """The correction of the registers' bits, or ``None`` if they hold none."""
        return self._pub.correction

    def mitigated(
        self,
        loc: int | tuple[int, ...] | None = None,
        registers: str | Iterable[str] | None = None,
    ) -> Mitigated:
        """Return probabilities, expectation values and marginals, from the raw shots.

        Args:
            loc: A point of the sweep. The default pools all points, as ``get_counts`` does.
            registers: The registers' names; the default is all. Bits are ordered as by
                ``join_data``, so the first register is rightmost.

        Raises:
            ValueError: If a register does not exist, or there are no bits.
        """
        raw, known = self._pub.raw, self._pub.raw.wiring.registers
        names = [registers] if isinstance(registers, str) else registers
        names = list(known if names is None else ordered(names, "registers"))
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"There is no register {listed(map(repr, unknown))}. "
                f"The registers are: {listed(known)}."
            )
        positions = tuple(place for name in names for place in known[name])
        if self.correction is None or not positions or self.raw.data.size == 0:
            raise ValueError("There are no measured bits here. Name a register that holds some.")
        index = () if loc is None else loc if isinstance(loc, tuple) else (loc,)
        if len(index) > self.raw.data.ndim:
            raise ValueError(f"loc={loc} does not fit the pub's shape, {self.raw.data.shape}.")
        data = self.raw.data
        points = np.arange(data.size).reshape(data.shape)[index].ravel() if index else slice(None)
        outcomes = Outcomes.merged(raw.plain[points].unpack())
        shots = (
            raw.shots[points].pool() if raw.shots.rows is not None or raw.shots.amplified else None
        )
        if shots is not None and raw.shots.has_trends and not shots.has_trends:
            shots = with_trends(self.correction.noise, shots)
        return Mitigated(self.correction, outcomes, positions, (), self._seed, shots)

    def __repr__(self) -> str:
        report, correction = self.metadata[REPORT_KEY], self.correction
        undone = what_is_undone(correction.noise, self._pub.raw.shots) if correction else "nothing"
        gates_stay = correction and correction.noise.gates and report.get("twins", {}).get("reason")
        if undone != "nothing" and (not report["corrected"] or gates_stay):
            undone += ", but not all in the counts: see the report"
        method = report["method"]
        return f"{type(self).__name__}(data={self.data}, method={method!r}, undone={undone!r})"


def inputs_record(calibration: Calibration | None) -> dict[str, Any]:
    """What is stored beside the raw shots. The pubs that share a calibration share its data."""
    record = InputsRecord(raw=None, calibration=to_data(calibration) if calibration else None)
    return _documents.to_data(record)


def original_inputs(result: SamplerPubResult) -> tuple[SamplerPubResult, Calibration | None]:
    """The raw result behind a pub result that may be corrected already, and its calibration."""
    if isinstance(result, MitigatedPubResult):
        return result.raw, result.calibration
    inputs = result.metadata.get(INPUTS_KEY)
    if inputs is None:
        if REPORT_KEY in result.metadata:
            raise ValueError(
                "This result is already corrected, and its raw shots are gone from its metadata. "
                "Pass the wrapped sampler's result."
            )
        return result, None
    record = _documents.from_data(InputsRecord, inputs)
    metadata = {k: v for k, v in result.metadata.items() if k not in (REPORT_KEY, INPUTS_KEY)}
    calibration = from_data(record.calibration) if record.calibration else None
    return SamplerPubResult(record.raw, metadata), calibration
