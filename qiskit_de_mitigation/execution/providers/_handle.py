"""One submitted job of any provider, whose result is downloaded once."""

import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveJob, PrimitiveResult, SamplerPubResult, StatevectorSampler

from ...calibration._probes import started_at
from ...calibration._reported import parse_time
from ._wrappers import comes_from

# What a request to a provider raises. Those of the package ``requests`` are ``OSError``.
PROVIDER_ERRORS = QiskitError, OSError
FAILED = ("ERROR", "CANCELLED")
FINAL = ("DONE", *FAILED)


class ResultGoneError(ValueError):
    """The provider no longer has the result of a job that succeeded."""


def status_name(status: Any) -> str:
    """A status is a string for Runtime's jobs, and an enum for others."""
    return str(getattr(status, "name", status))


def wait_for_local_job(job: PrimitiveJob) -> bool:
    """Whether it succeeded. If not, its ``result`` raises the error again for whoever asks."""
    # Qiskit gives no other way to wait, and the error may be any that a simulator raises.
    with suppress(Exception):
        job.result()
        return True
    return False


class JobHandle:
    """A job's id, and the job behind it, which is looked up only when it is needed.

    Attributes:
        id: The provider's id.
        result: The result, once it is here.
        started: When the device started on it, once that is known.
        state: The name of the last status that was seen.
        is_gone: Whether the provider has answered that it no longer has the result.
    """

    def __init__(
        self,
        job_id: str,
        look_up: Callable[[str], Any],
        result: PrimitiveResult | None = None,
        started: datetime | None = None,
    ) -> None:
        self.id = job_id
        self.result, self.started = result, started
        self.state = "QUEUED" if result is None else "DONE"
        self.is_gone = False
        self._look_up = look_up
        self._job: Any = None
        self._lock = threading.Lock()

    @classmethod
    def of(cls, job: Any) -> "JobHandle":
        handle = cls(job.job_id(), lambda _: job)
        handle._job = job
        return handle

    @classmethod
    def of_nothing(cls, job_id: str | None = None) -> "JobHandle":
        """A local job without pubs, for a call that has nothing to ask of the provider."""
        job = StatevectorSampler().run([])
        handle = cls(job_id or job.job_id(), lambda _: job, job.result())
        handle._job = job
        return handle

    @property
    def job(self) -> Any:
        if self._job is None:
            self._job = self._look_up(self.id)
        return self._job

    @property
    def is_private(self) -> bool:
        """Whether the provider gives the result only once. Until it is read, that looks it up."""
        return getattr(self.job if self.result is None else self._job, "private", False) is True

    @property
    def is_local(self) -> bool:
        """Whether only this process can get the result. Braket's ids give tasks, not pubs."""
        return isinstance(self._job, PrimitiveJob) or comes_from(self._job, "qiskit_braket")

    @property
    def provider_keeps_result(self) -> bool:
        """Whether it is known, without a request, that the result can be downloaded again."""
        from_runtime = comes_from(self._job, "qiskit_ibm_runtime.")
        return from_runtime and not self.is_local and not self.is_private

    def adopt(self, other: "JobHandle") -> None:
        """Take the result from another handle of the same job, if only that one has it."""
        if self.result is None and other.result is not None:
            self.started, self.state, self.is_gone = other.started, "DONE", False
            self.result = other.result

    def status(self) -> Any:
        """The provider's own status. A result from a file may outlive the provider's job."""
        return "DONE" if self._job is None and self.result is not None else self.job.status()

    def poll(self) -> str:
        """The status's name. The provider is not asked again once it is final."""
        if self.state not in FINAL:
            state = status_name(self.job.status())
            if state == "ERROR" and isinstance(self.job, PrimitiveJob):
                # Qiskit's local job also says so, for good, if asked before its thread starts.
                state = "DONE" if wait_for_local_job(self.job) else state
            self.state = state
        return self.state

    def fetch(self, **options: Any) -> PrimitiveResult:
        """Wait for the result. After a failure, ``state`` tells whether to try again."""
        with self._lock:
            if self.result is None:
                try:
                    result = self.job.result(**options)
                except Exception:
                    with suppress(*PROVIDER_ERRORS):
                        self.poll()
                    raise
                if not isinstance(result, PrimitiveResult):
                    self.is_gone = True
                    raise ResultGoneError(
                        f"Job {self.id} gave {'nothing' if result is None else type(result)}, not "
                        "a Sampler's result. A private job's result can be read only once."
                    )
                if not all(isinstance(pub, SamplerPubResult) for pub in result):
                    # Braket's are plain ones, without get_counts or join_data.
                    pubs = [SamplerPubResult(pub.data, pub.metadata) for pub in result]
                    result = PrimitiveResult(pubs, result.metadata)
                self.started = started_at(result) or self.started
                self.result, self.state = result, "DONE"
            return self.result

    def ran_at(self) -> datetime | None:
        """When the device started on a finished job, if the provider says."""
        if self.started is None:
            with suppress(AttributeError, KeyError, TypeError, ValueError, *PROVIDER_ERRORS):
                self.started = parse_time(self.job.metrics()["timestamps"]["running"])
        return self.started

    def cancel(self) -> None:
        """Cancel the job if it can be. One that has just finished refuses, which does no harm."""
        if self.state not in FINAL:
            with suppress(NotImplementedError, *PROVIDER_ERRORS):
                self.job.cancel()
