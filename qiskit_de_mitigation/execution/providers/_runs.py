"""Pubs that run beside the user's own. Many of the user's jobs may share one run."""

import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._plan import RunPlan
from ._batching import Batch, split_to_fit
from ._device import Device
from ._handle import FAILED, FINAL, PROVIDER_ERRORS, JobHandle
from ._sending import send

Download = Callable[[JobHandle], PrimitiveResult]

INTERRUPTED = "it was interrupted before it was submitted"


def age_of(timestamp: datetime) -> float:
    """Seconds since then. The provider's clock may be ahead of ours."""
    return max((datetime.now(UTC) - timestamp).total_seconds(), 0.0)


class Fetched(NamedTuple):
    """A run's results, one for each pub, and when the device measured them."""

    results: Sequence[SamplerPubResult]
    measured_at: datetime

    @property
    def shots(self) -> int:
        return sum(pub.data.size * next(iter(pub.data.values())).num_shots for pub in self.results)


class Run:
    """The jobs of a :class:`RunPlan`.

    Attributes:
        batches: What is yet to be submitted, a job for each.
        handles: What has been.
        refusal: Why not all of it could be. It is kept, not raised, since the user's own job is
            already running.
    """

    def __init__(
        self,
        plan: RunPlan,
        batches: Sequence[Batch] = (),
        handles: Sequence[JobHandle] = (),
        submitted_at: datetime | None = None,
        refusal: str | None = None,
    ) -> None:
        self.plan, self.batches, self.handles = plan, list(batches), list(handles)
        self.submitted_at = submitted_at or datetime.now(UTC)
        self.refusal = refusal
        self._fetched: Fetched | None = None
        self._ran_at: datetime | None = None
        self._error: Exception | None = None
        self._unreliable = False
        self._users: set[object] = set()
        self._lock = threading.Lock()

    @classmethod
    def planned(cls, device: Device, role: str, pubs: Sequence[SamplerPub]) -> "Run":
        """A run of pubs with equal shots, cut to fit the device, and not yet submitted."""
        batches, repeats = split_to_fit(device, list(map(device.in_native_gates, pubs)))
        shots = sum(batch.executions for batch in batches)
        plan = RunPlan(uuid.uuid4().hex, role, len(pubs), repeats, shots)
        return cls(plan, batches, refusal=INTERRUPTED)

    def submit(self, device: Device) -> None:
        self.submitted_at = datetime.now(UTC)
        batches, self.batches = self.batches, []
        try:
            for batch in batches:
                self.handles.append(
                    handle := send(device, batch, from_zero=self.plan.role == "probes")
                )
                if handle.state in FAILED:
                    handle.fetch()
        except Exception as error:
            self.refusal, self._error = f"the sampler refused it: {error}", error
            self._cancel()
        else:
            self.refusal = None

    def withhold(self, reason: str) -> None:
        """Never submit it, unless an earlier call has."""
        if self.batches:
            self.batches, self.refusal = [], reason

    @property
    def failed(self) -> bool:
        """Whether it is known that the results will never come."""
        return self.refusal is not None or any(each.state in FAILED for each in self.handles)

    @property
    def is_gone(self) -> bool:
        """Whether the results came, but to someone else: a private job's are read only once."""
        return any(each.is_gone for each in self.handles)

    def waiting_for(self) -> list[str]:
        """Ask the provider which jobs have yet to end. Once one has failed, none matters."""
        waiting = [each.id for each in self.handles if not self.failed and each.poll() not in FINAL]
        return [] if self.failed else waiting

    def is_usable(self, max_age: float) -> bool:
        """Whether a new job may count on it.

        A queued run is as old as its wait, since it should run that much before a job sent now.
        """
        if not max_age:
            return False
        # A provider that cannot be reached says nothing against the run.
        with suppress(*PROVIDER_ERRORS):
            if self._ran_at is None and not self.waiting_for() and not self.failed:
                self._ran_at = self.handles[0].ran_at() or self.submitted_at
        if self.failed or self._unreliable:
            return False
        return age_of(self._ran_at or self.submitted_at) < max_age

    def is_spent(self, max_age: float) -> bool:
        """Whether it is known, without asking the provider, that no new job can use it."""
        return self.failed or (self._ran_at is not None and age_of(self._ran_at) >= max_age)

    def fetch(self, download: Download = JobHandle.fetch) -> Fetched:
        """Wait for the results. If only a download failed, the next call tries it again."""
        with self._lock:
            if self._fetched is None:
                if self.refusal is not None:
                    raise self._error or RuntimeError(self.refusal)
                try:
                    results = self._join_repeats(
                        [pub for each in self.handles for pub in download(each)]
                    )
                except Exception:
                    self._unreliable = True
                    raise
                self._ran_at = self.handles[0].ran_at() or self.submitted_at
                self._fetched, self._unreliable = Fetched(results, self._ran_at), False
            return self._fetched

    def hold(self, user: object) -> None:
        self._users.add(user)

    def release(self, user: object) -> None:
        """Cancel the jobs once nothing else waits for them."""
        self._users.discard(user)
        with suppress(*PROVIDER_ERRORS):
            if not self._users and self.waiting_for():
                self._cancel()

    def _cancel(self) -> None:
        self._unreliable = True
        for handle in self.handles:
            handle.cancel()

    def _join_repeats(self, results: list[SamplerPubResult]) -> list[SamplerPubResult]:
        """Put together the shots of each pub's repeats."""
        repeats, expected = self.plan.repeats, self.plan.num_pubs * self.plan.repeats
        if len(results) != expected:
            raise ValueError(f"its results hold {len(results)} pubs, not the {expected} planned")
        if repeats == 1:
            return results
        return [
            _pool_shots(results[start : start + repeats]) for start in range(0, expected, repeats)
        ]


def _pool_shots(parts: Sequence[SamplerPubResult]) -> SamplerPubResult:
    first = parts[0].data
    arrays = {
        name: BitArray.concatenate_shots([part.data[name] for part in parts]) for name in first
    }
    randomizations = sum(part.metadata.get("num_randomizations", 0) for part in parts)
    metadata = {"num_randomizations": randomizations} if randomizations else {}
    return SamplerPubResult(DataBin(**arrays, shape=first.shape), metadata)
