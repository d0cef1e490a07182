"""Between a submitted job and its file."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from .._checks import whole_number
from ..calibration._calibration import from_data, to_data
from ..calibration._probes import ProbeDesign
from ..counts._parities import ParityChecks
from ..mitigators._de import DEMitigator
from ..mitigators._plugins import Mitigator
from ..rewriting._rows import restore_measurement, restore_rows
from ..rewriting._wiring import AsRead, Bit, Wiring
from ..storage import _job as stored
from ..storage._documents import json_ready
from ._estimate_plan import Basis, EstimatePlan, Table
from ._plan import Plan, ProbePlan, PubPlan, RunPlan, TwinPlan
from .finishing._finisher import Finisher
from .providers._handle import JobHandle
from .providers._runs import Run
from .providers._submitted import Submitted

LookUp = Callable[[str], Any]


def to_file(
    submitted: Submitted, finisher: Finisher, estimates: Sequence[EstimatePlan] | None
) -> stored.JobFile:
    """All that finishing needs, without a request to the provider.

    Results that have been downloaded go in too, since the provider may not give them again. The
    user's own, which may be large, stays out if it is known that the provider will.
    """
    own, plan = submitted.own, submitted.plan
    # Most of a large plan is its wirings, and most of those are equal.
    wirings: dict[str, tuple[int, stored.Wiring]] = {}
    pubs = []
    for pub in plan.pubs:
        wiring = stored.Wiring.model_validate(pub.wiring)
        index, _ = wirings.setdefault(wiring.model_dump_json(), (len(wirings), wiring))
        pubs.append({**vars(pub), "wiring": index})
    runs = [
        {
            **vars(run.plan),
            "is_new": run.plan.id in plan.new_runs,
            "submitted_at": run.submitted_at,
            "jobs": [_store_job(handle, handle.result) for handle in run.handles],
            "refusal": run.refusal,
        }
        for run in submitted.runs.values()
    ]
    return stored.JobFile.model_validate(
        {
            "job": _store_job(own, None if own.provider_keeps_result else own.result),
            "runs": runs,
            "method": _store_method(finisher),
            "wirings": [wiring for _, wiring in wirings.values()],
            "pubs": pubs,
            "probes": plan.probes,
            "twins": [
                {**vars(each), "ideals": list(map(_store_checks, each.ideals))}
                for each in plan.twins
            ],
            "added_shots": plan.added_shots,
            "calibration": plan.calibration and to_data(plan.calibration),
            "estimates": estimates,
        }
    )


def from_file(
    file: stored.JobFile, look_up: LookUp
) -> tuple[Submitted, tuple[EstimatePlan, ...] | None]:
    """The job, and an Estimator's pubs. No job is looked up until it is needed.

    Raises:
        ValueError: If the file's parts do not fit together.
    """
    runs = [_restore_run(run, look_up) for run in file.runs]
    wirings = list(map(_restore_wiring, file.wirings))
    plan = Plan(
        tuple(_restore_pub(pub, wirings) for pub in file.pubs),
        tuple(run.plan for run in runs),
        tuple(run.id for run in file.runs if run.is_new),
        tuple(
            ProbePlan(tuple(ProbeDesign(**dict(design)) for design in each.designs), each.runs)
            for each in file.probes
        ),
        tuple(map(_restore_twins, file.twins)),
        file.added_shots,
        None if file.calibration is None else from_data(file.calibration),
    )
    estimates = None if file.estimates is None else tuple(map(_restore_estimate, file.estimates))
    if estimates is not None:
        read, own = [p for each in estimates for p in each.pubs], [p.wiring for p in plan.pubs]
        if read != list(range(len(own))) or not all(each.fits(own) for each in estimates):
            raise ValueError("The plan's estimates do not read the pubs that it holds.")
    job = restore_job(file.job, look_up) if plan.pubs else JobHandle.of_nothing(file.job.id)
    return Submitted(plan, job, runs), estimates


def stored_mitigator(method: stored.Method) -> str | Mitigator:
    """The mitigator that a job was run with, or its plugin's name."""
    if method.plugin is None:
        raise ValueError(
            "It was run with a mitigator object or a callback, which a file cannot hold. "
            "Pass that mitigator, or any other, as mitigator=."
        )
    if method.settings is None:
        return method.plugin
    if missing := set(_DE_SETTINGS) - set(method.settings):
        raise ValueError(f"The field method.settings.{min(missing)} is missing.")
    if (seed := method.settings["seed"]) is not None:
        whole_number(seed, "The mitigator's seed", 0)
    return DEMitigator(**method.settings)


_DE_SETTINGS = [each.name for each in fields(DEMitigator) if each.name != "callback"]


def _store_method(finisher: Finisher) -> stored.Method:
    mitigator, seed = finisher.mitigator, finisher.seed
    # A callback may stop the evolution, so without it the result could differ.
    if type(mitigator) is not DEMitigator or mitigator.callback is not None:
        return stored.Method(seed=seed, plugin=finisher.plugin, settings=None)
    settings = json_ready({name: getattr(mitigator, name) for name in _DE_SETTINGS})
    return stored.Method(seed=seed, plugin="de", settings=settings)


def _store_checks(checks: ParityChecks) -> stored.ParityChecks:
    return stored.ParityChecks(masks=checks.masks, odd=checks.odd)


def _store_job(handle: JobHandle, result: PrimitiveResult | None) -> stored.Job:
    if result is None:
        return stored.Job(id=handle.id, ran_at=None, result=None, metadata=None)
    pubs = tuple(
        stored.PubResult(
            shape=pub.data.shape,
            registers={
                name: stored.Register(num_bits=bits.num_bits, packed=bits.array)
                for name, bits in pub.data.items()
            },
            metadata=_json_part(pub.metadata),
        )
        for pub in result
    )
    metadata = _json_part(result.metadata)
    return stored.Job(id=handle.id, ran_at=handle.started, result=pubs, metadata=metadata)


def _json_part(metadata: Mapping[str, Any]) -> dict[str, Any]:
    kept: dict[str, Any] = {}
    for key, value in metadata.items():
        with suppress(TypeError, ValueError):
            kept |= json_ready({key: value})
    return kept


def restore_job(job: stored.Job, look_up: LookUp) -> JobHandle:
    if job.result is None:
        return JobHandle(job.id, look_up)
    pubs = []
    for pub in job.result:
        arrays = {name: BitArray(r.packed, r.num_bits) for name, r in pub.registers.items()}
        pubs.append(SamplerPubResult(DataBin(**arrays, shape=pub.shape), dict(pub.metadata)))
    return JobHandle(job.id, look_up, PrimitiveResult(pubs, dict(job.metadata or {})), job.ran_at)


def _restore_run(run: stored.Run, look_up: LookUp) -> Run:
    if not run.jobs and run.refusal is None:
        raise ValueError("One of its runs has no job.")

    plan = RunPlan(run.id, run.role, run.num_pubs, run.repeats, run.shots)
    handles = [restore_job(job, look_up) for job in run.jobs]
    return Run(plan, (), handles, run.submitted_at, run.refusal)


def _restore_wiring(wiring: stored.Wiring) -> Wiring:
    bits = (
        Bit(b.source, AsRead(b.as_read) if b.as_read else None, b.mid_circuit) for b in wiring.bits
    )
    if {place for places in wiring.registers.values() for place in places} != set(
        range(len(wiring.bits))
    ):
        raise ValueError("The registers of one of its circuits do not hold its bits.")
    return Wiring(
        tuple(bits), wiring.registers, steering=wiring.steering, num_steering=wiring.num_steering
    )


def _restore_pub(pub: stored.Pub, wirings: Sequence[Wiring]) -> PubPlan:
    if pub.wiring >= len(wirings):
        raise ValueError("One of its pubs names a wiring that it does not hold.")
    parts = tuple(map(restore_rows, pub.parts))
    steering = None if pub.steering is None else tuple(map(restore_measurement, pub.steering))
    return PubPlan(
        wirings[pub.wiring],
        parts,
        pub.probes,
        pub.twins,
        pub.why_no_twins,
        steering,
        pub.why_no_factors,
        pub.noise_that_stays,
    )


def _restore_twins(twins: stored.Twins) -> TwinPlan:
    ideals = tuple(ParityChecks(each.masks, each.odd) for each in twins.ideals)
    sizes = {(len(ideals), each.masks.shape[-1]) for each in ideals}
    if twins.starts is not None and sizes != {twins.starts.shape[:-1]}:
        raise ValueError("The starts of its twins do not fit their bits.")
    return TwinPlan(**{**dict(twins), "ideals": ideals})


def _restore_estimate(estimate: stored.Estimate) -> EstimatePlan:
    tables = tuple(
        Table(each.points, each.constants, tuple(Basis(**dict(basis)) for basis in each.bases))
        for each in estimate.tables
    )
    return EstimatePlan(**{**dict(estimate), "tables": tables})
