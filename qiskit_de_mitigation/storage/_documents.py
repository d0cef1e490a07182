"""The one way in and out of every stored format."""

import json
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from ..counts._files import MAX_FILE_BYTES, PathLike, parse_json, read_bytes, write_atomically
from ._calibration import CalibrationFile, CorrectionFile
from ._job import JobFile
from ._migrations import MIGRATIONS, from_other_tools
from ._schema import Document

_Document = TypeVar("_Document", bound=Document)

_LOADERS: dict[object, str] = {
    CalibrationFile.FORMAT: "a calibration: use Calibration.load",
    CorrectionFile.FORMAT: "a correction: use Correction.load",
    JobFile.FORMAT: "a job: use MitigatedJob.load",
}
_FAULTS = {"missing": "missing", "extra_forbidden": "unknown. Upgrade qiskit-de-mitigation"}


def read(kind: type[_Document], path: PathLike) -> _Document:
    """Read a file of any released version. It raises what :func:`from_data` does."""
    return from_data(kind, parse_json(read_bytes(path)))


def write(document: Document, path: PathLike) -> None:
    """Write a file, whole or not at all.

    Raises:
        ValueError: If :func:`read` could not read it.
    """
    text = json.dumps(to_data(document), allow_nan=False) + "\n"
    if len(text) > MAX_FILE_BYTES:
        raise ValueError(
            f"The file would be larger than the {MAX_FILE_BYTES >> 20} MiB that load reads. "
            "Keep the result with Runtime's RuntimeEncoder instead."
        )
    write_atomically(path, text)


def to_data(document: Document) -> dict[str, Any]:
    """Dicts, lists, text and numbers, ready for JSON."""
    name = {"format": document.FORMAT} if document.FORMAT else {}
    return {**name, "version": document.VERSION, **document.model_dump(mode="json")}


def from_data(kind: type[_Document], data: Any) -> _Document:
    """The inverse of :func:`to_data`, for every released version.

    Raises:
        ValueError: If the data is of another kind, damaged, or from a newer release.
    """
    data = from_other_tools(kind, data)
    if not isinstance(data, dict):
        raise ValueError(kind.REFUSAL)
    data = dict(data)
    if (name := data.pop("format", None)) != kind.FORMAT:
        other = _LOADERS.get(str(name))
        raise ValueError(kind.REFUSAL + (f" It holds {other}." if other else ""))
    version = data.pop("version", None)
    if type(version) is not int or version < 1:
        raise ValueError("Its format version is missing or damaged.")
    if version > kind.VERSION:
        raise ValueError(
            f"Its format version is {version}, newer than version {kind.VERSION}, which this "
            "release reads. Upgrade qiskit-de-mitigation."
        )
    try:
        for step in range(version, kind.VERSION):
            data = MIGRATIONS[kind, step](data)
        return kind.model_validate(data, from_attributes=False)
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        place, fault = ".".join(map(str, first["loc"])), _FAULTS.get(first["type"], "damaged")
        raise ValueError(f"The field {place!r} is {fault}.") from None


def json_ready(value: Any) -> Any:
    """A value as JSON would give it back, with NumPy's numbers and arrays as plain ones.

    Raises:
        ValueError: If JSON cannot hold it.
    """

    def as_list(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise ValueError(f"The report holds a {type(item).__name__}, which JSON cannot. Remove it.")

    return json.loads(json.dumps(value, allow_nan=False, default=as_list))
