"""The job of a mitigated primitive."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, NoReturn

from qiskit.exceptions import QiskitError
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from .._checks import one_warning_each
from ..counts._files import PathLike
from ..execution._estimate_plan import EstimatePlan
from ..execution._home_file import HomeFile
from ..execution._saving import from_file, stored_mitigator, to_file
from ..execution.finishing._counts import correct_counts
from ..execution.finishing._estimates import mitigated_estimates, raw_estimates
from ..execution.finishing._finisher import Finisher, Results, merge_result
from ..execution.finishing._report import FittedPub
from ..execution.planning._twin_cache import TwinSet
from ..execution.providers._handle import FAILED, FINAL, JobHandle, ResultGoneError, status_name
from ..execution.providers._submitted import Submitted, attach_job
from ..mitigators._plugins import Mitigator
from ..storage import _documents
from ..storage._job import JobFile


class MitigationError(QiskitError):
    """Calibration or correction failed. ``job.raw_result()`` still gives the measured shots."""


class _AlreadyReadError(MitigationError, ValueError):
    """Private probes were read elsewhere. It is a ``ValueError`` as it is for the user's job."""


class MitigatedJob(BasePrimitiveJob):
    """The wrapped sampler's job, with the other jobs that its correction waits for.

    ``job_id()`` is the wrapped job's own. Other attributes, such as ``usage``, are the wrapped
    job's too. An exception from ``result`` holds this job as its attribute ``job``.
    """

    def __init__(
        self,
        submitted: Submitted,
        finisher: Finisher,
        estimates: Sequence[EstimatePlan] | None = None,
        twins: Sequence[TwinSet | None] = (),
    ) -> None:
        super().__init__(submitted.own.id)
        self._submitted, self._finisher = submitted, finisher
        self._estimates, self._twins = estimates, twins
        self._raw: PrimitiveResult | None = None
        self._result: PrimitiveResult | None = None
        self._uncorrectable = False
        self._home: HomeFile | None = None
        self._raw_lock, self._result_lock = threading.Lock(), threading.Lock()

    @classmethod
    def load(
        cls,
        path: PathLike,
        service: Any,
        *,
        mitigator: str | Mitigator | None = None,
        executor: Executor | None = None,
    ) -> "MitigatedJob":
        """Take up a job that :meth:`save` wrote, in any process and without its circuits.

        A private job's results can be read only once, so each is written back to the file as soon
        as it has been downloaded.

        Args:
            path: The file.
            service: Anything whose ``job(id)`` gives a job, such as a ``QiskitRuntimeService``.
                A file that holds all its results, as a local job's does, takes ``None``.
            mitigator: Replaces the one that the job was run with. It is needed if that was an
                object of your own, or had a callback.
            executor: Corrects the parts of large batches.

        Raises:
            ValueError: If the file is not a job's, is damaged, or is from a newer format.
        """
        try:
            file = _documents.read(JobFile, path)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Cannot load the job {path}. {error}") from None
        awaited = [file.job, *(job for run in file.runs if not run.refusal for job in run.jobs)]
        is_whole = not file.pubs or all(job.result is not None for job in awaited)
        if not callable(getattr(service, "job", None)) and not (is_whole and service is None):
            raise TypeError(
                "service must have a method job(id), as QiskitRuntimeService has, but is "
                f"{service!r}."
            )
        try:
            submitted, estimates = from_file(file, _no_service if service is None else service.job)
            mitigator = stored_mitigator(file.method) if mitigator is None else mitigator
        except (TypeError, ValueError) as error:
            raise ValueError(f"Cannot load the job {path}. {error}") from None
        job = cls(submitted, Finisher.of(mitigator, file.method.seed, executor), estimates)
        job._home = HomeFile(path, submitted, job._to_file)
        return job

    def save(self, path: PathLike) -> None:
        """Write all that :meth:`load` needs as versioned JSON, at once, while the jobs queue.

        The file is replaced whole or not at all. It holds no circuit and no credential. A job that
        no other process could fetch, as a simulator's or a ``BackendSamplerV2``'s, is waited for,
        and its shots go in the file. A private job's results are added to it as they are read.
        """
        with self._keeping_the_job():
            self._submitted.fetch_local()
            _documents.write(self._to_file(), path)
        self._home = HomeFile(path, self._submitted, self._to_file)

    @property
    def auxiliary_job_ids(self) -> list[str]:
        """The jobs that the correction uses, including those that an earlier call submitted."""
        return self._submitted.auxiliary_ids

    def raw_result(
        self, timeout: float | None = None, poll_interval: float | None = None
    ) -> PrimitiveResult:
        """Wait for your own job, and return its shots uncorrected, in the shapes of your pubs.

        An Estimator's job gives unmitigated ``evs`` and ``stds``, with the shots of each basis in
        ``metadata["measurements"]``.
        """
        with self._keeping_the_job():
            if timeout is not None or poll_interval is not None:
                self._submitted.wait(timeout, poll_interval, own_only=True)
            merged, estimates = self._fetch_own(), self._estimates
            if estimates is None:
                return merged
            return raw_estimates(estimates, self._submitted.plan, merged)

    def result(
        self, timeout: float | None = None, decoder: Any = None, poll_interval: float | None = None
    ) -> PrimitiveResult:
        """Wait for all jobs, and return a corrected result for each pub.

        Args:
            timeout: The most seconds to wait for the device.
            decoder: Passed on to Runtime's job. It must give a ``PrimitiveResult``.
            poll_interval: Seconds between two requests for the status.

        Raises:
            MitigationError: If calibration or correction failed. If only a download did, the
                next call tries again.
            JobTimeoutError: If the time ran out. The jobs go on.
        """
        with self._keeping_the_job():
            if timeout is not None or poll_interval is not None:
                self._submitted.wait(timeout, poll_interval)
            with self._result_lock:
                if self._result is not None:
                    return self._result
                return self._finish({} if decoder is None else {"decoder": decoder})

    def status(self) -> JobStatus | str:
        """The status of the whole, as a string or an enum, whichever the wrapped job uses."""
        status = self._submitted.own.status()
        if status_name(status) not in FINAL or (name := self._state()) == status_name(status):
            return status
        return name if isinstance(status, str) else JobStatus[name]

    def done(self) -> bool:
        """Whether all jobs have succeeded."""
        return self._state() == "DONE"

    def running(self) -> bool:
        """Whether the job is running, or has run and waits for its calibration."""
        return self._state() == "RUNNING"

    def cancelled(self) -> bool:
        """Whether the job was cancelled."""
        return self._state() == "CANCELLED"

    def errored(self) -> bool:
        """Whether the job, its calibration or its correction failed."""
        return self._state() == "ERROR"

    def in_final_state(self) -> bool:
        """Whether there is nothing left to wait for."""
        return self._state() in FINAL

    def wait_for_final_state(
        self, timeout: float | None = None, poll_interval: float | None = None
    ) -> None:
        """Wait until there is nothing left to wait for."""
        with self._keeping_the_job():
            self._submitted.wait(timeout, poll_interval)

    def error_message(self) -> str | None:
        """Why the job, its calibration or its correction failed, or ``None`` if none did."""
        if self._state() != "ERROR":
            return None
        if self._submitted.own.state == "ERROR":
            own = getattr(self._submitted.own.job, "error_message", None)
            if message := own and own():
                return message
        try:
            self.result()
        except Exception as error:
            return getattr(error, "message", None) or str(error)
        return None

    def cancel(self) -> Any:
        """Try to cancel the job. If that works, cancel those of ours that no other job needs."""
        own = self._submitted.own
        outcome = own.job.cancel()
        if outcome is not False and own.poll() != "DONE":
            self._submitted.release()
        return outcome

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._submitted.own.job, name)

    def __reduce__(self) -> tuple[Any, ...]:
        # An error that holds this job must be able to leave a worker process.
        return _without_provider, (_documents.to_data(self._to_file()),)

    def __repr__(self) -> str:
        return f"<MitigatedJob {self.job_id()}>"

    def _to_file(self) -> JobFile:
        return to_file(self._submitted, self._finisher, self._estimates)

    def _download(self, handle: JobHandle, **options: Any) -> PrimitiveResult:
        return self._home.download(handle, **options) if self._home else handle.fetch(**options)

    def _state(self) -> str:
        submitted = self._submitted
        if (state := submitted.own_state()) != "DONE" or self._result is not None:
            return state
        waiting = submitted.waiting_for()
        if self._uncorrectable or any(run.failed for run in submitted.required):
            return "ERROR"
        return "RUNNING" if waiting else "DONE"

    def _fetch_own(self, **options: Any) -> PrimitiveResult:
        submitted = self._submitted
        try:
            raw = self._download(submitted.own, **options)
        except Exception:
            if submitted.own.state in FAILED:
                submitted.release()
            raise
        with self._raw_lock:
            if self._raw is None:
                self._raw = merge_result(submitted.plan, raw)
            return self._raw

    def _finish(self, options: dict[str, Any]) -> PrimitiveResult:
        submitted, own = self._submitted, self._submitted.own
        # Shots that can be read only once stay with the provider until the rest is in hand.
        read_last = own.result is None and own.is_private
        if read_last:
            submitted.wait(None, None, own_only=True)
        if not read_last or own.state in FAILED:
            self._fetch_own(**options)
        with self._blaming("Calibration"):
            results = submitted.fetch_runs(self._download, all_or_none=own.result is None)
        raw = self._fetch_own(**options)
        with self._blaming("Correction"):
            result, fitted = self._correct(raw, results)
        self._uncorrectable = False
        # A result that lacks a run is kept only if that run will never come.
        if all(submitted.runs[k].failed for k, each in results.items() if isinstance(each, str)):
            self._result = result
            for twins, pub in zip(self._twins, fitted, strict=False):
                if twins and pub.correction:
                    twins.judge(pub.correction.noise.verdict)
        return result

    @one_warning_each()
    def _correct(
        self, raw: PrimitiveResult, results: Results
    ) -> tuple[PrimitiveResult, list[FittedPub]]:
        plan, finisher, estimates = self._submitted.plan, self._finisher, self._estimates
        if estimates is None:
            fitted = finisher.fit_plan(plan, raw, results)
            return correct_counts(fitted, raw.metadata, finisher.seed, finisher.executor), fitted
        fitted = finisher.fit_plan(plan, raw, results, estimates)
        return mitigated_estimates(estimates, fitted, raw.metadata, finisher.executor), fitted

    @contextmanager
    def _blaming(self, stage: str) -> Iterator[None]:
        """Whatever fails in a stage, say what has become of the shots."""
        try:
            yield
        except Exception as error:
            self._uncorrectable = stage == "Correction"
            is_gone = isinstance(error.__cause__, ResultGoneError)
            raise (_AlreadyReadError if is_gone else MitigationError)(
                f"{stage} failed: {str(error).rstrip('.')}. {self._where_the_shots_are()}"
            ) from error

    def _where_the_shots_are(self) -> str:
        own, shots = self._submitted.own, f"The shots of job {self.job_id()}"
        later = ", and correct them later with mitigate_result" * (self._estimates is None)
        get = f"get them with job.raw_result(){later}."
        if own.result is None:
            save = "" if self._home else " Then call job.save(path) at once."
            return f"{shots} were left with the provider, and can be read only once: {get}{save}"
        if not (self._home.is_current if self._home else not own.is_private):
            return f"{shots} are now only in this process. Call job.save(path) now, and {get}"
        return f"{shots} are safe: {get}"

    @contextmanager
    def _keeping_the_job(self) -> Iterator[None]:
        """In ``sampler.run(pubs).result()`` nothing else holds the job."""
        try:
            yield
        except BaseException as error:
            attach_job(error, self, self._submitted)
            raise


def _no_service(job_id: str) -> None:
    raise MitigationError(f"Job {job_id} was loaded without a service, which this request needs.")


def _without_provider(data: dict[str, Any]) -> MitigatedJob:
    """A pickled job keeps what its file would. Like the file, it has no way to its provider."""

    def look_up(job_id: str) -> None:
        raise MitigationError(
            f"Job {job_id} was pickled, which cuts it off from its provider. Write it with "
            "job.save(path), and take it up with MitigatedJob.load(path, service)."
        )

    file = _documents.from_data(JobFile, data)
    submitted, estimates = from_file(file, look_up)
    method = file.method
    mitigator = stored_mitigator(method) if method.plugin else _Absent()
    return MitigatedJob(submitted, Finisher.of(mitigator, method.seed, None), estimates)


class _Absent:
    """Stands for a mitigator of the user's own, which a pickled job does not hold."""

    def fit(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError("a pickled job lacks your mitigator, so save it and pass that to load")
