"""From the templates of one pub to what is submitted, and from their results back to that pub."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..storage import _metadata as stored
from ..storage._documents import from_data, to_data
from ..storage._metadata import ROWS_KEY
from ._flip_patterns import FlipPatterns, Flips, SteeringMeasurement
from ._template import Axis, Reduction, Rows, Template, as_pub
from ._wiring import AsRead


@dataclass(frozen=True, eq=False)
class Layout:
    """The circuits that run for one pub, one after another in the job.

    Attributes:
        parts: How to read each. Exactly one holds the user's shots.
        qubits: The qubit behind each bit that gets corrected.
        has_twins: Whether twins ran beside it.
    """

    parts: tuple[Rows, ...]
    qubits: tuple[int, ...] | None = None
    has_twins: bool = False

    def __post_init__(self) -> None:
        num_own = sum(rows.is_own for rows in self.parts)
        if num_own != 1 or min(rows.noise_factor for rows in self.parts) < 1:
            raise ValueError("The record of a rewritten pub's noise factors is damaged.")

    @property
    def own(self) -> Rows:
        return next(rows for rows in self.parts if rows.is_own)


def submitted_pub(template: Template, layout: Layout, part: int, shots: int) -> SamplerPub:
    """A template that describes itself. At fewer ``shots`` than a row needs, its rows repeat."""
    repeats = -(-template.rows.shots_each // shots)
    circuit = template.circuit.copy()
    circuit.metadata = {**circuit.metadata, ROWS_KEY: _record(layout, part)}
    if repeats == 1:
        return SamplerPub(circuit, template.pub.parameter_values, shots, validate=False)
    return as_pub(circuit, np.concatenate([template.values] * repeats, axis=-2), shots)


def merge_rows(results: Sequence[SamplerPubResult], layout: Layout) -> SamplerPubResult:
    """The user's pub result from those of its parts: their shape, registers and exact shots.

    Shot k comes from row k modulo the rows that share the shots. Rows with other shots than those
    are kept in the metadata.
    """
    by_part = [_by_row(result, rows) for result, rows in zip(results, layout.parts, strict=True)]
    own = layout.own
    place = layout.parts.index(own)
    result, by_row = results[place], by_part[place]
    data = DataBin(**{name: _in_turn(by_row[name], own) for name in own.registers}, shape=own.shape)
    only_the_users = all(axis.reduction is Reduction.MEAN for axis in own.axes)
    kept = [None if each is by_row and only_the_users else each for each in by_part]
    metadata = {**result.metadata, ROWS_KEY: {**_record(layout, None), "by_row": kept}}
    if circuit := metadata.get("circuit_metadata"):
        metadata["circuit_metadata"] = {key: circuit[key] for key in circuit if key != ROWS_KEY}
    if "shots" in metadata:
        metadata["shots"] = own.shots
    if metadata.get("num_randomizations"):
        metadata["num_randomizations"] *= result.data.shape[-1] // own.size * own.count
    return SamplerPubResult(data, metadata)


def merge_described(results: Sequence[SamplerPubResult]) -> Iterator[SamplerPubResult]:
    """:func:`merge_rows` for a job's pubs, by what their circuits say of themselves."""
    start = 0
    while start < len(results):
        data = (results[start].metadata.get("circuit_metadata") or {}).get(ROWS_KEY)
        if data is None:
            yield results[start]
            start += 1
            continue
        record = from_data(stored.RowsRecord, data)
        parts = [results[i] for i in range(start, min(start + len(record.parts), len(results)))]
        if record.part or len(parts) < len(record.parts):
            raise ValueError(
                f"One pub ran as {len(record.parts)} circuits, of which some are missing here. "
                "Pass the job's whole result."
            )
        yield merge_rows(parts, _layout(record))
        start += len(parts)


def layout_of(merged: SamplerPubResult) -> tuple[Layout, Sequence[DataBin | None]] | None:
    """A merged result's layout, and each part's shots by row; ``None`` if it was not rewritten."""
    if (data := merged.metadata.get(ROWS_KEY)) is None:
        return None
    record = from_data(stored.RowsRecord, data)
    return _layout(record), record.by_row


def _by_row(result: SamplerPubResult, rows: Rows) -> DataBin:
    """The shots in shape (*shape, row), with those of a row's repeats put together."""
    if missing := set(rows.registers) - set(result.data):
        raise ValueError(f"The result lacks the register {min(missing)!r} of the pub that was run.")
    arrays = {}
    for name, array in result.data.items():
        repeats, rest = divmod(array.shape[-1], rows.size) if array.ndim else (0, 0)
        shots, num_bytes = repeats * array.num_shots, array.array.shape[-1]
        if rest or array.shape[:-1] != rows.shape or shots < rows.shots_each:
            raise ValueError(
                f"The register {name!r} has shape {array.shape} and {array.num_shots} shots, which "
                f"does not fit a pub of shape {rows.shape} and {rows.shots} shots in {rows.size} "
                "rows."
            )
        packed = array.array.reshape(*rows.shape, repeats, rows.size, array.num_shots, num_bytes)
        packed = packed.swapaxes(-3, -4).reshape(*rows.shape, rows.size, shots, num_bytes)
        arrays[name] = BitArray(packed, array.num_bits)
    return DataBin(**arrays, shape=(*rows.shape, rows.size))


def _in_turn(by_row: BitArray, rows: Rows) -> BitArray:
    """The user's shots, taken from one row after another."""
    packed = by_row.array[..., rows.own(), : rows.shots_each, :]
    shape = (*rows.shape, rows.count * rows.shots_each, packed.shape[-1])
    in_turn = packed.swapaxes(-2, -3).reshape(shape)[..., : rows.shots, :]
    return BitArray(np.ascontiguousarray(in_turn), by_row.num_bits)


def _record(layout: Layout, part: int | None) -> dict:
    fields = {"parts": layout.parts, "qubits": layout.qubits, "has_twins": layout.has_twins}
    return to_data(stored.RowsRecord.model_validate({**fields, "part": part, "by_row": None}))


def _layout(record: stored.RowsRecord) -> Layout:
    return Layout(tuple(map(restore_rows, record.parts)), record.qubits, record.has_twins)


def restore_rows(rows: stored.Rows) -> Rows:
    """Raises ``ValueError`` if the record's parts do not fit together."""
    axes = []
    for axis in rows.axes:
        flips = (
            None
            if axis.flips is None
            else Flips(
                tuple(map(restore_measurement, axis.flips.measurements)),
                FlipPatterns(**dict(axis.flips.patterns)),
            )
        )
        size = len(flips.patterns.flips) if flips else axis.size
        if size != axis.size or axis.extra >= size or bool(flips) == (axis.reduction == "mean"):
            raise ValueError(f"The record of the {axis.name} is damaged.")
        axes.append(Axis(axis.name, axis.size, Reduction(axis.reduction), axis.extra, flips))
    return Rows(rows.shape, rows.shots, rows.registers, tuple(axes), rows.noise_factor)


def restore_measurement(measurement: stored.SteeringMeasurement) -> SteeringMeasurement:
    as_read = None if measurement.as_read is None else AsRead(measurement.as_read)
    return SteeringMeasurement(**{**dict(measurement), "as_read": as_read})
