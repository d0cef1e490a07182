"""Twins once drawn: whom they serve, where they run, and when to renew them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ...noise._gates import Verdict
from ...rewriting._original import Original
from .._plan import TwinPlan
from ..providers._device import Device
from ..providers._runs import Run

# Older twins follow angles that a loop has left behind, and each batch slows the fit.
_MOST_BATCHES = 4
# Twins came close if they left at most this share of the held-out distance.
_CLOSE = 0.9


@dataclass(eq=False)
class TwinBatch:
    """Twins' pubs, of equal shots. :func:`place_twins` gives them their run."""

    pubs: Sequence[SamplerPub]
    plan: TwinPlan
    run: Run | None = None


@dataclass(frozen=True, eq=False)
class TwinRequest:
    """What a pub asks of its twins."""

    settings: Hashable
    original: Original
    shots_each: int
    parities: np.ndarray | None

    @cached_property
    def terms(self) -> frozenset[bytes]:
        if self.parities is None:
            return frozenset()
        rows = self.parities.reshape(-1, self.parities.shape[-1]).astype(np.uint8)
        return frozenset(row.tobytes() for row in rows if row.any())


@dataclass(eq=False)
class TwinSet:
    """The batches that serve some pubs, oldest first.

    Twins that fail their held-out test are topped up, or drawn again if they showed nothing of use.
    If they came close, that happens in the next call. The wait doubles with each failure, so a loop
    with nothing to learn pays for log₂(calls) batches.

    Attributes:
        request: What the newest batch was drawn for.
        batches: They are pooled.
        failures: How many tests in a row these twins and their forerunners have failed.
        wait: After a failure, the calls to serve before a new batch is due.
        worth_keeping: Whether the failed twins are to be pooled with the new batch.
    """

    request: TwinRequest
    batches: tuple[TwinBatch, ...]
    failures: int = 0
    wait: int | None = None
    worth_keeping: bool = False

    @property
    def is_due(self) -> bool:
        return self.wait == 0

    def serves(self, request: TwinRequest, usable: Callable[[Run], bool]) -> bool:
        own, run = self.request, self.batches[-1].run
        return (
            own.settings == request.settings
            and own.shots_each * 2 > request.shots_each
            and own.terms >= request.terms
            and request.original.resembles(own.original)
            and (run is None or usable(run))
        )

    def fresh(self, usable: Callable[[Run], bool]) -> tuple[TwinBatch, ...]:
        return tuple(each for each in self.batches if each.run is None or usable(each.run))

    def renew(
        self, request: TwinRequest, batch: TwinBatch, usable: Callable[[Run], bool]
    ) -> "TwinSet":
        kept = self.fresh(usable) if self.worth_keeping else ()
        return TwinSet(request, (*kept, batch)[-_MOST_BATCHES:], self.failures)

    def count_use(self) -> None:
        if self.wait:
            self.wait -= 1

    def judge(self, verdict: Verdict | None) -> None:
        """Take the learner's verdict, if it gave one."""
        if verdict is None or verdict.reason is None or self.wait is not None:
            return
        self.failures += 1
        self.worth_keeping = verdict.more_may_help
        before, after = verdict.distances or (0, 0)
        came_close = self.worth_keeping and after < _CLOSE * before
        self.wait = 2 ** (self.failures - 1) - 1 if came_close else 2**self.failures


def place_twins(
    device: Device, sets: Sequence[TwinSet | None], usable: Callable[[Run], bool]
) -> tuple[list[Run], tuple[TwinPlan, ...], list[tuple[int, ...]]]:
    """Put new twins into a run for each number of shots, since Runtime wants those equal.

    Returns:
        The runs of all the twins that the pubs use, their plans, and each pub's indices in those.
    """
    by_pub = [each.fresh(usable) if each else () for each in sets]
    batches = list(dict.fromkeys(batch for own in by_pub for batch in own))
    by_shots: dict[int, list[TwinBatch]] = {}
    for batch in batches:
        if batch.run is None:
            by_shots.setdefault(batch.pubs[0].shots, []).append(batch)
    for sharing in by_shots.values():
        run, start = Run.planned(device, "twins", [p for each in sharing for p in each.pubs]), 0
        for batch in sharing:
            batch.run, batch.plan = run, replace(batch.plan, run=run.plan.id, start=start)
            start += len(batch.pubs)
    index = {batch: place for place, batch in enumerate(batches)}
    indices = [tuple(index[batch] for batch in own) for own in by_pub]
    return [b.run for b in batches if b.run], tuple(b.plan for b in batches), indices
