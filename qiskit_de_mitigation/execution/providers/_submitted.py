"""A plan whose jobs are with the provider: waiting for them, fetching and cancelling them."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from qiskit.exceptions import QiskitError

from ..._checks import listed
from .._plan import Plan
from ._handle import FAILED, FINAL, JobHandle
from ._runs import INTERRUPTED, Download, Fetched, Run

_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 2.0
# Runtime's own floor on poll_interval.
_SHORTEST_INTERVAL = 0.1


class Submitted:
    """The user's job, and the runs that its plan needs.

    Args:
        plan: What was submitted.
        own: The user's job.
        runs: The plan's runs.
        planning: The lock of the planner that shares the runs among its jobs. A job from a file
            has none: jobs unknown here may need its runs too, so they are never cancelled.
    """

    def __init__(
        self,
        plan: Plan,
        own: JobHandle,
        runs: Sequence[Run],
        planning: AbstractContextManager | None = None,
    ) -> None:
        self.plan, self.own = plan, own
        self.runs = {run.plan.id: run for run in runs}
        self._planning, self._token = planning, object()
        for run in runs:
            run.hold(self._token)

    @property
    def required(self) -> list[Run]:
        """The runs without which there is no correction. Twins and top-ups only improve it."""
        return [self.runs[probes.runs[0]] for probes in self.plan.probes]

    @property
    def auxiliary_ids(self) -> list[str]:
        return [handle.id for run in self.runs.values() for handle in run.handles]

    def own_state(self) -> str:
        """The name of the status of the user's job. If it failed, our runs are let go."""
        state = self.own.poll()
        if state in FAILED:
            self.release()
        return state

    def waiting_for(self) -> list[str]:
        """The jobs that stand between now and a result, or a failure."""
        if (state := self.own_state()) != "DONE":
            return [] if state in FINAL else [self.own.id]
        waiting = [job for run in self.runs.values() for job in run.waiting_for()]
        if any(run.failed for run in self.required):
            self.release()
            return []
        return waiting

    def wait(
        self, timeout: float | None, poll_interval: float | None, *, own_only: bool = False
    ) -> None:
        """Poll, since local jobs take no timeout of their own."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        pause = _FIRST_PAUSE
        while not (own_only and self.own_state() in FINAL) and (waiting := self.waiting_for()):
            left = deadline - time.monotonic()
            if left <= 0:
                # It is a JobTimeoutError too. Importing Runtime is slow, so that waits till here.
                from qiskit_ibm_runtime.exceptions import RuntimeJobTimeoutError

                jobs = self._name_jobs(waiting)
                raise RuntimeJobTimeoutError(f"{jobs} did not finish within {timeout} s.")
            wanted = pause if poll_interval is None else max(poll_interval, _SHORTEST_INTERVAL)
            time.sleep(min(wanted, left))
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    def fetch_runs(self, download: Download, *, all_or_none: bool) -> dict[str, Fetched | str]:
        """Each run's results, or why there are none.

        Args:
            download: Gets one job's result.
            all_or_none: Do not go on without a run that another try may yet bring.

        Raises:
            RuntimeError: If a run that is needed has none.
        """
        fetched: dict[str, Fetched | str] = {}
        required = self.required
        for run in dict.fromkeys([*required, *self.runs.values()]):
            try:
                fetched[run.plan.id] = run.fetch(download)
            except Exception as error:
                fetched[run.plan.id] = reason = _reason(run, error)
                if run in required or (all_or_none and not (run.failed or run.is_gone)):
                    if run.failed:
                        self.release()
                    raise RuntimeError(reason) from error
        return fetched

    def fetch_local(self) -> None:
        """Wait for the results that no other process could get, unless the user's job fails."""
        if self.own.is_local:
            self.own.fetch()
        for run in self.runs.values():
            for handle in (each for each in run.handles if each.is_local and not run.refusal):
                try:
                    handle.fetch()
                    handle.ran_at()
                except Exception as error:
                    # The user's shots are worth saving without it.
                    run.refusal = str(error) or type(error).__name__

    def release(self) -> None:
        """Cancel those of our runs that no other job waits for."""
        planning, self._planning = self._planning, None
        if planning is not None:
            # Another thread may have planned on a run that it does not hold yet.
            with planning:
                for run in self.runs.values():
                    run.release(self._token)

    def _name_jobs(self, ids: Sequence[str]) -> str:
        if self.own.id in ids:
            return f"Job {self.own.id}"
        roles = {
            run.plan.role for run in self.runs.values() if any(t.id in ids for t in run.handles)
        }
        return f"Job {listed(ids)}, which holds the {' and '.join(sorted(roles))},"


def attach_job(error: BaseException, job: Any, submitted: Submitted) -> None:
    """Put the job and its ids on an error, for a caller who has not kept them."""
    if getattr(error, "job", None) is job:
        return
    ids = submitted.auxiliary_ids
    others = f", with job {listed(ids)} beside it" if ids else ""
    note = (
        f"Your circuits were submitted as job {submitted.own.id}{others}. "
        "This exception holds the job as its attribute `job`."
    )
    error.job = job  # type: ignore[attr-defined]
    if isinstance(error, KeyboardInterrupt) and not error.args:
        error.args = (note,)
    else:
        error.add_note(note)


def _reason(run: Run, error: Exception) -> str:
    ids = "" if run.refusal else f" {listed(handle.id for handle in run.handles)}"
    job = f"the {run.plan.role}' job"
    cause = (error.message if isinstance(error, QiskitError) else str(error)).rstrip(".")
    if run.is_gone:
        return (
            f"{job}{ids} is private and has been read, perhaps by a job that shares it. Load the "
            "file that was saved after that, and ask again"
        )
    if not run.failed:
        return f"{job}{ids} could not be downloaded ({cause}), so the next result() tries again"
    reason = f"{job} failed ({cause}{'; its id is' if ids else ''}{ids})"
    stopped = run.refusal == INTERRUPTED or any(t.state == "CANCELLED" for t in run.handles[:1])
    if run.plan.role == "probes" and not stopped:
        reason += ". If the provider caps the shots of a circuit, set calibration_shots to fit"
    return reason
