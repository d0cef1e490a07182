"""The files of calibrations and corrections. docs/reference/files.md describes them."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from ._schema import Document, Flag, Index, Number, Schema

# The inner types check the entries, as they do for a user's own matrices, and with the same words.
Matrix = list[Any]
# Version 1 of both files lets people add notes of their own, and leave out what is null.
_WITH_NOTES = ConfigDict(extra="ignore")


class Cluster(Schema):
    model_config = _WITH_NOTES

    bits: list[Any]
    matrix: Matrix


class MeasuredCluster(Cluster):
    shots: list[Any] | None = None


class CalibrationFile(Document):
    model_config = _WITH_NOTES
    FORMAT = "qiskit-de-mitigation/calibration"
    REFUSAL = "It is not a calibration saved by Calibration.save or by mthree."

    backend_name: str | None = None
    timestamp: str | None = None
    twirled: Flag
    qubits: list[Any]
    instructions: list[str]
    clusters: list[MeasuredCluster]
    joint: Matrix | None = Field(default=None, exclude_if=lambda table: table is None)


class GateNoise(Schema):
    model_config = _WITH_NOTES

    groups: list[list[Index]]
    rates: list[Number]
    rate_errors: list[list[Number]]
    scatter: Number


class CorrectionFile(Document):
    model_config = _WITH_NOTES
    FORMAT = "qiskit-de-mitigation/correction"
    REFUSAL = "It was not saved by Correction.save."

    solver: str
    roles: list[Literal["corrected", "unwritten", "steering", "dead", "uncalibrated"]]
    inverse: list[Cluster]
    unbiased: list[Cluster] | None = None
    from_plugin: Flag
    # A whole calibration file.
    calibration: dict[str, Any] | None = None
    gates: GateNoise | None = None
    report: dict[str, Any]
    history: list[Number]
