"""Decide what a call runs, and submit it."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

from qiskit.primitives import BaseSamplerV2

from ..._checks import warn
from ...calibration._arrange import arrange
from ...calibration._calibration import Calibration
from ...mitigators._baselines import check_width
from ...mitigators._plugins import Mitigator
from ...rewriting._rows import submitted_pub
from ...rewriting._template import Template
from ...rewriting._wiring import AsRead, Wiring, trace_wiring
from .._plan import Plan, ProbePlan, PubPlan
from ..providers._batching import Batch, as_given, at_shots, common_shots, exact_batch
from ..providers._device import Device, adapt_calibration, inspect_sampler
from ..providers._handle import FAILED, JobHandle
from ..providers._preflight import check_circuits, check_limits, check_shots, check_verbatim
from ..providers._runs import Run, age_of
from ..providers._sending import send
from ..providers._submitted import Submitted, attach_job
from ._budget import Budget
from ._probes import ProbeCache, Probes
from ._rewrite import Call, PubDraft, Rewrite
from ._twin_cache import TwinSet, place_twins

_Job = TypeVar("_Job")

DEFAULT_MAX_AGE = 3600.0


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan with the circuits that it has yet to run. Nothing has been submitted or changed.

    Attributes:
        plan: The plain data.
        call: The device, and what to change once it is submitted.
        own: The user's job.
        runs: The plan's runs. Those that are new still hold their circuits.
        twins: Each pub's twins.
        warnings: What to tell the user, each thing once.
    """

    plan: Plan
    call: Call
    own: Batch
    runs: Sequence[Run]
    twins: Sequence[TwinSet | None]
    warnings: Sequence[str]

    @property
    def batches(self) -> list[Batch]:
        """Every job that the call would submit."""
        own = [self.own] if self.plan.pubs else []
        return [*own, *(batch for run in self.runs for batch in run.batches)]

    @property
    def most_rows(self) -> int:
        return max((rows.count for pub in self.plan.pubs for rows in pub.parts), default=1)

    @property
    def has_factors(self) -> bool:
        return any(len(pub.parts) > 1 for pub in self.plan.pubs)


@dataclass(frozen=True)
class Planner:
    """Plans and submits the calls of one primitive.

    Attributes:
        sampler: The wrapped sampler.
        mitigator: What will correct the results.
        rewrites: What is done to every pub, in order.
        probes: Those that earlier calls have run.
        calibration: The user's.
        max_age: The user's limit on the age of calibrations and twins.
        max_circuits: The user's bound on the circuits of a call.
        lock: Hold it from :meth:`plan` to :meth:`submit`, so that threads share their probes.
    """

    sampler: BaseSamplerV2
    mitigator: Mitigator
    rewrites: Sequence[Rewrite]
    probes: ProbeCache
    calibration: Calibration | None
    max_age: float | None
    max_circuits: int | None = None
    lock: AbstractContextManager = field(default_factory=threading.RLock)

    def inspect(self, run_options: Mapping[str, Any]) -> Device:
        """The sampler, as it is set up now for a call with these keywords."""
        keywords = {key: value for key, value in run_options.items() if key != "dry_run" or value}
        return inspect_sampler(self.sampler, keywords)

    def plan(
        self, device: Device, templates: Sequence[Template], shots: int | None = None
    ) -> Draft:
        """Check the pubs, rewrite them, and work out all that they need.

        Args:
            device: From :meth:`inspect`.
            templates: One for each pub whose shots are to be corrected.
            shots: The user's argument, which the sampler gets if no pub is rewritten.
        """
        check_shots(templates)
        warnings = check_circuits(device, templates)
        calibration = self._given_calibration(device, warnings)
        max_age = DEFAULT_MAX_AGE if self.max_age is None else self.max_age
        # Asking may poll the provider, so each run is asked once at most.
        usable = cache(lambda run: run.is_usable(max_age))
        bare = as_given(device, [each.pub for each in templates], shots)
        wirings = self._trace(templates)
        if self.rewrites:
            templates = [replace(each, pub=device.for_rewriting(each.pub)) for each in templates]
        drafts = [PubDraft((each,), w) for each, w in zip(templates, wirings, strict=True)]

        budget = Budget(device.limits, self.max_circuits, bare)
        memo: dict[Hashable, Any] = {}
        draft = budget.fit(
            lambda thrift: self._draft(
                Call(device, calibration, usable, thrift, memo), drafts, bare
            )
        )
        warnings += [*budget.check(draft), *draft.warnings]
        check_limits(device, draft.own)
        draft = replace(draft, warnings=warnings)
        return _as_dry_run(draft) if device.is_dry_run else draft

    def _draft(self, call: Call, drafts: Sequence[PubDraft], bare: Batch) -> Draft:
        """One attempt at a plan. ``bare`` is the user's job without any rewrite."""
        device, templates = call.device, [draft.templates[0] for draft in drafts]
        for rewrite in self.rewrites:
            drafts = rewrite(call, drafts)
        undoes_gates = any(draft.twins or len(draft.templates) > 1 for draft in drafts)
        warnings = check_verbatim(device) if undoes_gates else []

        probes, probes_of = self._find_probes(call, templates, [each.wiring for each in drafts])
        twin_runs, twins, twins_of = place_twins(device, [d.twins for d in drafts], call.usable)
        pubs = [
            draft.plan(own_probes, own_twins)
            for draft, own_probes, own_twins in zip(drafts, probes_of, twins_of, strict=True)
        ]
        own = bare
        if any(
            len(d.templates) > 1 or d.templates[0].apart or d.templates[0].rows.axes for d in drafts
        ):
            own, pubs = _as_rows(call, drafts, pubs)
        own = replace(own, pubs=list(map(device.in_native_gates, own.pubs)))

        runs = list(dict.fromkeys([*(run for each in probes for run in each.runs), *twin_runs]))
        plan = Plan(
            tuple(pubs),
            runs=tuple(run.plan for run in runs),
            new_runs=tuple(run.plan.id for run in runs if run.batches),
            probes=tuple(ProbePlan(p.designs, tuple(r.plan.id for r in p.runs)) for p in probes),
            twins=twins,
            added_shots=max(own.executions - bare.executions, 0),
            calibration=call.calibration,
        )
        return Draft(plan, call, own, runs, [d.twins for d in drafts], warnings + call.warnings())

    def submit(self, draft: Draft, wrap: Callable[[Submitted], _Job]) -> _Job:
        """Submit a draft, and return the job that ``wrap`` makes of it.

        The user's job goes first: if the sampler refuses it, nothing else has been paid for.
        Whatever interrupts the rest carries that job as its attribute ``job``.
        """
        for message in draft.warnings:
            warn(message)
        device = draft.call.device
        own = send(device, draft.own) if draft.plan.pubs else JobHandle.of_nothing()
        submitted = Submitted(draft.plan, own, draft.runs, self.lock)
        if own.state in FAILED:
            for run in draft.runs:
                run.withhold("it was not submitted, since your job was refused")
            return wrap(submitted)
        try:
            for commit in draft.call.commits:
                commit()
            _submit_runs(device, draft.runs, submitted.required)
            return wrap(submitted)
        except BaseException as error:
            attach_job(error, wrap(submitted), submitted)
            raise

    def _trace(self, templates: Sequence[Template]) -> list[Wiring]:
        circuits = {id(each.circuit): each.circuit for each in templates}
        traced = {key: trace_wiring(circuit) for key, circuit in circuits.items()}
        check_width(self.mitigator, max((len(each.bits) for each in traced.values()), default=0))
        return [traced[id(each.circuit)] for each in templates]

    def _given_calibration(self, device: Device, warnings: list[str]) -> Calibration | None:
        """The user's calibration, checked against the device, unless it has expired."""
        if self.calibration is None:
            return None
        timestamp = self.calibration.timestamp
        if timestamp and self.max_age is not None and age_of(timestamp) >= self.max_age:
            warnings.append(
                "The given calibration is older than max_calibration_age, so probes replace it."
            )
            return None
        return adapt_calibration(self.calibration, device.name, device.twirled)

    def _find_probes(
        self, call: Call, templates: Sequence[Template], wirings: Sequence[Wiring]
    ) -> tuple[Sequence[Probes], Sequence[tuple[int, ...]]]:
        """The probes that the call needs, and the indices of each pub's."""
        if call.calibration is None:
            return self.probes.draft(call, wirings, [t.pub.size * t.rows.shots for t in templates])
        if sources := {source for wiring in wirings for source in wiring.probed}:
            arrange(call.calibration, sorted(sources))
        return (), [()] * len(wirings)


def _as_dry_run(draft: Draft) -> Draft:
    """The user's job as it would be sent, with nothing beside it, to correct or to remember."""
    pubs = tuple(
        PubPlan(pub.wiring.leaving_all_as_read(AsRead.DRY_RUN), pub.parts)
        for pub in draft.plan.pubs
    )
    call = replace(draft.call, commits=[])
    return replace(draft, plan=Plan(pubs), call=call, runs=(), twins=[None] * len(pubs))


def _as_rows(
    call: Call, drafts: Sequence[PubDraft], plans: Sequence[PubPlan]
) -> tuple[Batch, list[PubPlan]]:
    """The user's job when some pubs have axes, and the plans with how to read each.

    Some samplers want equal shots throughout a job. There the rows that need more are repeated, and
    a pub without rows becomes one such row.
    """
    every = [each for draft in drafts for each in draft.templates]
    device, least = call.device, call.device.limits.least_shots
    common = None
    if device.limits.equal_shots:
        common = common_shots([t.rows.shots_each for t in every], [t.pub.size for t in every])
        if most_rows := call.thrift.rows:
            # Repeats are rows too, so under a budget the lighter pubs take shots to spare instead.
            repeats = (max(most_rows // each.rows.count, 1) for each in every)
            least = max(
                least, *(-(-t.rows.shots_each // n) for t, n in zip(every, repeats, strict=True))
            )
        common = max(common, least)
    pubs, final = [], []
    for draft, plan in zip(drafts, plans, strict=True):
        first, *others = draft.templates
        if not (others or first.rows.axes) and common in (None, first.rows.shots):
            pubs.append(at_shots(first.pub, first.rows.shots))
            final.append(plan)
            continue
        parts = [each if each.rows.axes else each.with_one_row() for each in draft.templates]
        final.append(replace(plan, parts=tuple(each.rows for each in parts)))
        layout = final[-1].layout
        assert layout is not None
        for index, part in enumerate(parts):
            pubs.append(
                submitted_pub(part, layout, index, common or max(part.rows.shots_each, least))
            )
    if common is None:
        return Batch(pubs, None, [pub.shots for pub in pubs]), final
    return exact_batch(device, pubs, common), final


def _submit_runs(device: Device, runs: Sequence[Run], required: Sequence[Run]) -> None:
    """Submit the new runs, but nothing that could only improve a correction that cannot be."""
    refused = None
    for run in dict.fromkeys([*required, *runs]):
        if refused:
            run.withhold("it was not submitted, since the probes were not")
        elif run.batches:
            run.submit(device)
        if run in required:
            refused = refused or run.refusal
    if refused:
        warn(
            f"Your job was submitted, but its probes were not: {refused.rstrip('.')}. Its result() "
            "will fail. Cancel it, or correct its raw_result() with another calibration."
        )
