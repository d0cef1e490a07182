"""A job's own file, which keeps the results that a private job gives only once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from qiskit.primitives import PrimitiveResult

from .._checks import warn
from ..counts._files import PathLike, read_bytes
from ..storage._documents import read, write
from ..storage._job import JobFile
from ._memo import Memo
from ._saving import restore_job
from .providers._handle import JobHandle, ResultGoneError
from .providers._submitted import Submitted

# Jobs that share a run share what is read of it, since a private one is read only once.
# By the ids of a run and of a job, a handle that only holds the result.
_read: Memo[JobHandle] = Memo()


class HomeFile:
    """The file that a job was last loaded from or saved to. It gets what can be read only once.

    Args:
        path: The file.
        submitted: The job.
        content: Gives the job's file as it would be now.
    """

    def __init__(
        self, path: PathLike, submitted: Submitted, content: Callable[[], JobFile]
    ) -> None:
        self._path, self._submitted, self._content = Path(path).resolve(), submitted, content
        self._run_of = {each: run for run in submitted.runs.values() for each in run.handles}
        self._lock = threading.Lock()
        self.is_current = True
        for handle, run in self._run_of.items():
            if handle.result is not None:
                _shared(run.plan.id, handle.id).adopt(handle)

    def download(self, handle: JobHandle, **options: Any) -> PrimitiveResult:
        """A result from the provider, or else from a job that shares it and has read it."""
        if handle.result is not None:
            return handle.result
        is_private, run = handle.is_private, self._run_of.get(handle)
        if run and is_private:
            handle.adopt(shared := _shared(run.plan.id, handle.id))
            try:
                handle.fetch()
            except ResultGoneError:
                for other in self._copies_nearby(run.plan.id, handle.id):
                    handle.adopt(other)
                if handle.result is None:
                    raise
            shared.adopt(handle)
        result = handle.fetch(**options)
        if is_private:
            self._write_back()
        return result

    def _write_back(self) -> None:
        job_id = self._submitted.own.id
        with self._lock:
            try:
                if self._path.exists() and _job_id_in(self._path) != job_id:
                    raise ValueError("it no longer holds this job")
                write(self._content(), self._path)
            except (OSError, ValueError) as error:
                was_current, self.is_current = self.is_current, False
                if was_current:
                    warn(
                        f"Job {job_id} is private, so its results can be read only once, and "
                        f"{self._path} could not be updated with them ({error}). Save it now, "
                        "with job.save(another_path), or they end with this process."
                    )
            else:
                self.is_current = True

    def _copies_nearby(self, run_id: str, job_id: str) -> Iterator[JobHandle]:
        """A run's job as the other job files in the same folder hold it."""
        for path in self._path.parent.iterdir():
            with suppress(OSError, ValueError):
                alike = path.suffix == self._path.suffix and path.is_file()
                if alike and run_id.encode() in read_bytes(path):
                    runs = (run for run in read(JobFile, path).runs if run.id == run_id)
                    jobs = (job for run in runs for job in run.jobs if job.id == job_id)
                    yield from (restore_job(job, _nowhere) for job in jobs)


def _shared(run_id: str, job_id: str) -> JobHandle:
    return _read.get((run_id, job_id), lambda: JobHandle(job_id, _nowhere))


def _nowhere(job_id: str) -> None:
    raise ValueError(f"Job {job_id} cannot be looked up.")


def _job_id_in(path: Path) -> str | None:
    return read(JobFile, path).job.id if path.is_file() else None
