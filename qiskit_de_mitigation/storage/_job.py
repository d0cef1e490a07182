"""The job file. docs/reference/job-file.md describes it."""

from typing import Any, Literal

from ._metadata import Reason, Rows, SteeringMeasurement
from ._schema import Array, Count, Document, Flag, Index, Number, Schema, Source, Time

Registers = dict[str, tuple[Index, ...]]


class Register(Schema):
    num_bits: Index
    packed: Array


class PubResult(Schema):
    shape: tuple[Index, ...]
    registers: dict[str, Register]
    metadata: dict[str, Any]


class Job(Schema):
    id: str
    ran_at: Time | None
    result: tuple[PubResult, ...] | None
    metadata: dict[str, Any] | None


class Run(Schema):
    id: str
    role: Literal["probes", "twins"]
    num_pubs: Index
    repeats: Count
    shots: Index
    is_new: Flag
    submitted_at: Time
    jobs: tuple[Job, ...]
    refusal: str | None


class Method(Schema):
    seed: Index
    plugin: str | None
    settings: dict[str, Any] | None


class Bit(Schema):
    source: Source | None
    as_read: Reason | None
    mid_circuit: Flag


class Wiring(Schema):
    bits: tuple[Bit, ...]
    registers: Registers
    steering: tuple[Source, ...]
    num_steering: Index


class Pub(Schema):
    wiring: Index
    parts: tuple[Rows, ...]
    probes: tuple[Index, ...]
    twins: tuple[Index, ...]
    why_no_twins: str | None
    steering: tuple[SteeringMeasurement, ...] | None
    why_no_factors: str | None
    noise_that_stays: tuple[Literal["gates", "in_branches", "waits", "bounded", "optimised"], ...]


class ProbeDesign(Schema):
    id: str
    qubits: tuple[Index, ...]
    instruction: str
    prepared: tuple[str, ...]
    backend_name: str | None
    twirled: Flag


class Probes(Schema):
    designs: tuple[ProbeDesign, ...]
    runs: tuple[str, ...]


class ParityChecks(Schema):
    masks: Array
    odd: Array


class Twins(Schema):
    ideals: tuple[ParityChecks, ...]
    registers: Registers
    neighbours: Array
    run: str
    start: Index
    noise_factors: tuple[Number, ...]
    starts: Array | None


class Basis(Schema):
    paulis: str
    pub: Index
    terms: tuple[str, ...]
    observables: Array
    coefficients: Array


class Table(Schema):
    points: Array
    constants: Array
    bases: tuple[Basis, ...]


class Estimate(Schema):
    precision: Number
    shots: Count
    tables: tuple[Table, ...]
    places: Array
    # ``register`` is taken by pydantic's metaclass.
    observed_register: str


class JobFile(Document):
    FORMAT = "qiskit-de-mitigation/job"
    VERSION = 2
    REFUSAL = "It is not a job saved by MitigatedJob.save."

    job: Job
    runs: tuple[Run, ...]
    method: Method
    wirings: tuple[Wiring, ...]
    pubs: tuple[Pub, ...]
    probes: tuple[Probes, ...]
    twins: tuple[Twins, ...]
    added_shots: Index
    # A whole calibration file.
    calibration: dict[str, Any] | None
    estimates: tuple[Estimate, ...] | None
