"""What travels in the metadata of circuits and results. docs/reference/job-file.md describes it."""

from typing import Any, Literal

from pydantic import ConfigDict

from ._schema import Array, Count, Document, Flag, Index, Number, Schema, Source

# In a probe's circuit.
PROBE_KEY = "de_mitigation_probe"
# In a rewritten circuit, and in the result once its rows are merged.
ROWS_KEY = "de_mitigation_rows"
# In a corrected result. Runtime's JSON encoder drops a subclass's attributes, but keeps these.
INPUTS_KEY = "mitigation_inputs"
REPORT_KEY = "mitigation"

# Why a bit or a steering measurement stays as it was read.
Reason = Literal[
    "never_written",
    "steered",
    "copied",
    "in_branch",
    "stored",
    "opaque",
    "dry_run",
    "nested",
    "no_gates",
    "too_noisy",
]


class ProbeRecord(Document):
    model_config = ConfigDict(extra="ignore")

    set: str
    set_size: Count
    qubits: tuple[Index, ...]
    instruction: str
    backend_name: str | None
    twirled: Flag
    timestamp: str
    prepared: str


class InputsRecord(Document):
    # A ``DataBin`` of the raw shots, and a whole calibration file.
    raw: Any
    calibration: dict[str, Any] | None


class SteeringMeasurement(Schema):
    source: Source
    position: Index | None
    bit: tuple[str, Index] | None
    error: Number
    as_read: Reason | None
    copied_to: tuple[str, Index] | None
    odds: Number


class FlipPatterns(Schema):
    flips: Array
    scales: Array
    strata: Array
    drawn: Array


class Flips(Schema):
    measurements: tuple[SteeringMeasurement, ...]
    patterns: FlipPatterns


class Axis(Schema):
    name: str
    size: Count
    reduction: Literal["mean", "weighted_sum"]
    extra: Index
    flips: Flips | None


class Rows(Schema):
    shape: tuple[Index, ...]
    shots: Count
    registers: tuple[str, ...]
    axes: tuple[Axis, ...]
    noise_factor: Number


class RowsRecord(Document):
    """The rewritten circuits of one pub, which follow each other in the job."""

    VERSION = 2

    parts: tuple[Rows, ...]
    qubits: tuple[Index, ...] | None
    has_twins: Flag
    # In a circuit: which of the parts it is.
    part: Index | None
    # In a merged result: for each part, a ``DataBin`` of its rows, unless they are the result's.
    by_row: Any
