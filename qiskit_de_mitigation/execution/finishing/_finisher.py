"""Gather what each pub's correction rests on, and fit it."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult, SamplerPubResult

from ..._checks import seed_number, warn
from ...calibration._arrange import arrange, combine
from ...calibration._calibration import Calibration, from_designs
from ...correction._correction import Correction
from ...correction._default import default_solver
from ...correction._report import bits_as_read
from ...correction._threads import one_blas_thread
from ...mitigators._de import DEMitigator
from ...mitigators._mitigate import seeded_mitigator
from ...mitigators._plugins import Example, Mitigator, amend, checked_fit
from ...mitigators._twin_example import OwnExample, TwinExample
from ...noise._extrapolation import with_trends
from ...noise._model import NoiseModel, Role, invertible
from ...noise._shots import Amplified, Shots
from ...noise._tensor_product import TensorProduct
from ...noise._terms import terms_of
from ...rewriting._rows import layout_of, merge_rows
from ...rewriting._wiring import AsRead, Bit
from .._estimate_plan import EstimatePlan
from .._memo import Memo
from .._plan import Plan, ProbePlan, PubPlan, TwinPlan
from ..providers._runs import Fetched
from ._fallback import at_factor_one, settle_doubt, suspect_fallback
from ._pub_shots import PubShots, read_shots, runtime_rows
from ._report import Fallback, FittedPub, Spent

# By each run's id: its results, or why it has none.
Results = Mapping[str, Fetched | str]

_ROLES = {
    AsRead.NEVER_WRITTEN: Role.UNWRITTEN,
    AsRead.STEERED: Role.STEERING,
    AsRead.CANCELLED: Role.STEERING,
}


def merge_result(plan: Plan, raw: PrimitiveResult) -> PrimitiveResult:
    """The result of the user's job with rewritten pubs merged back, and nothing corrected."""
    if len(raw) != (expected := sum(len(pub.parts) or 1 for pub in plan.pubs)):
        raise ValueError(f"The job's result holds {len(raw)} pubs, but {expected} were run.")
    if not any(pub.parts for pub in plan.pubs):
        return raw
    results, layouts = iter(raw), (pub.layout for pub in plan.pubs)
    merged = [
        merge_rows(list(islice(results, len(each.parts))), each) if each else next(results)
        for each in layouts
    ]
    return whole_result(merged, raw)


def whole_result(merged: Sequence[SamplerPubResult], raw: PrimitiveResult) -> PrimitiveResult:
    """Merged pubs with their job's metadata, where Runtime's ``shots`` would be those of a row."""
    metadata = raw.metadata
    if "shots" in metadata and any(map(layout_of, merged)):
        shots = max(array.num_shots for pub in merged for array in pub.data.values())
        metadata = {**metadata, "shots": shots}
    return PrimitiveResult(merged, metadata)


@dataclass(frozen=True)
class Examples:
    """Twins' results, which are read only if no fit to the same ``key`` is remembered."""

    key: Hashable = None
    read: Callable[[], list[Example]] = field(default=list, compare=False)


@dataclass(frozen=True)
class Finisher:
    """Fits corrections. What it remembers saves time in a loop, and changes no result.

    Attributes:
        mitigator: Chooses each correction.
        plugin: The name by which it was asked for, if it was.
        seed: Seeds the rounding and the order of the shots.
        executor: Runs the parts of large batches.
    """

    mitigator: Mitigator
    plugin: str | None
    seed: int
    executor: Executor | None
    _calibrations: Memo[Calibration] = field(default_factory=Memo)
    _fits: Memo[tuple[Correction, Calibration | None]] = field(default_factory=Memo)

    @classmethod
    def of(cls, mitigator: str | Mitigator, seed: int, executor: Executor | None) -> "Finisher":
        """A finisher that gives the same result each time, and so in any process."""
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        loaded = seeded_mitigator(mitigator, seed)
        if type(loaded) is DEMitigator:
            loaded = replace(loaded, seed=seed_number(loaded.seed))
        return cls(loaded, mitigator if isinstance(mitigator, str) else None, seed, executor)

    def fit_plan(
        self,
        plan: Plan,
        merged: PrimitiveResult,
        results: Results,
        estimates: Sequence[EstimatePlan] | None = None,
    ) -> list[FittedPub]:
        """Fit each pub. An Estimator's ``estimates`` say what will be read from which."""
        for reason in dict.fromkeys(each for each in results.values() if isinstance(each, str)):
            warn(f"The result is corrected without one of its jobs: {reason}.")
        fetched = {run: each for run, each in results.items() if isinstance(each, Fetched)}
        spent = _spent(plan, fetched)

        @cache
        def calibration_of(indices: tuple[int, ...]) -> Calibration | None:
            parts = [plan.probes[index] for index in indices]
            return self._calibrate(parts, fetched) if parts else plan.calibration

        # The mean shots, so that bases without twins share one fit.
        told = {pub: each.shots for each in estimates or () for pub in each.pubs}
        terms: dict[int, list[str]] = defaultdict(list)
        for basis in (basis for each in estimates or () for basis in each.bases()):
            terms[basis.pub] += basis.terms
        fitted = []
        for index, (pub, result) in enumerate(zip(plan.pubs, merged, strict=True)):
            calibration = calibration_of(pub.probes)
            if calibration is None and pub.wiring.probed:
                raise ValueError("the plan holds no calibration for one of its pubs")
            raw = read_shots(result, pub.wiring, calibration)
            if raw.steering is None:
                raw = replace(raw, steering=pub.steering)
            examples, why_no_twins = _examples(plan, pub, results)
            if terms[index] and (amplified := raw.shots.amplified):
                wanted = (terms_of(terms[index]) != 1).any(axis=2).astype(np.uint8)
                raw = raw.with_shots(
                    replace(raw.shots, amplified=replace(amplified, wanted=wanted))
                )
            fit = self._fit_planned(pub, raw, examples, told.get(index))
            fitted.append(replace(fit, spent=spent, why_no_twins=fit.why_no_twins or why_no_twins))
        return fitted

    def _fit_planned(
        self, plan: PubPlan, raw: PubShots, twins: Examples | None, shots: int | None
    ) -> FittedPub:
        """:meth:`fit`, but by the twins or the factors alone where the other has failed."""
        stays, why = plan.noise_that_stays, plan.why_no_factors
        pub = replace(self.fit(raw, twins, shots), noise_that_stays=stays, why_no_factors=why)
        fallback = suspect_fallback(pub) if twins else None
        if twins and fallback is Fallback.FOLDS_CANCELLED:
            alone = Examples((twins.key, fallback), lambda: at_factor_one(twins.read()))
            correction = self.fit(raw, alone, shots).correction
            pub = replace(
                pub,
                raw=raw,
                correction=correction,
                why_no_factors=fallback.value,
                fallback=fallback,
            )
        elif fallback:
            own = self.fit(raw, None, shots)
            # The circuit's own factors confirm the suspicion: by showing noise, or by showing none.
            if own.raw.shots.has_trends == (fallback is Fallback.TWINS_MISS_NOISE):
                pub = replace(
                    pub,
                    raw=own.raw,
                    correction=own.correction,
                    why_no_twins=fallback.value,
                    fallback=fallback,
                )
        return settle_doubt(pub)

    def fit(
        self, raw: PubShots, examples: Examples | None = None, shots: int | None = None
    ) -> FittedPub:
        """The correction of one pub, whose bits are the wiring's."""
        bits, calibration, probed = raw.wiring.bits, raw.calibration, tuple(raw.wiring.probed)
        if not bits:
            return FittedPub(raw)
        if examples is None and raw.shots.amplified and isinstance(self.mitigator, DEMitigator):
            unwritten = [i for i, bit in enumerate(bits) if bit.as_read is AsRead.NEVER_WRITTEN]
            rates = arrange(calibration, probed).error_rates if calibration and probed else [[0]]
            own: Any = OwnExample(raw.shots, unwritten, np.mean(rates, axis=0)[0])
            examples = Examples(object(), lambda: [own])
        if examples is None and (calibration is None or not raw.wiring.sources):
            roles = tuple(_role(bit, Role.UNCALIBRATED) for bit in bits)
            noise = NoiseModel(TensorProduct.identity(len(bits)), roles)
            used = arrange(calibration, probed) if calibration and probed else None
            return FittedPub(raw, Correction(noise, report={"method": "none"}), used)
        twins, told = examples or Examples(), shots or raw.num_shots

        def fit() -> tuple[Correction, Calibration | None]:
            by_bit = arrange(
                calibration or Calibration.from_matrices([np.eye(2)]),
                [bit.source or (0, "none") for bit in bits],
                perfect={index for index, bit in enumerate(bits) if bit.as_read},
                alone={index for index, bit in enumerate(bits) if bit.mid_circuit},
            )
            usable, dead = invertible(by_bit)
            found = checked_fit(self.mitigator, usable, twins.read() or (), told)
            roles = tuple(
                _role(bit, Role.DEAD if index in dead else Role.CORRECTED)
                for index, bit in enumerate(bits)
            )
            report = {**found.report, "bits_as_read": bits_as_read(roles)}
            correction = amend(found, noise=replace(found.noise, roles=roles), report=report)
            return correction, arrange(calibration, probed) if calibration and probed else None

        correction, used = self._fits.get((calibration, bits, probed, told, twins), fit)
        if raw.shots.amplified and correction.solver is default_solver:
            with one_blas_thread():
                raw = raw.with_shots(with_trends(correction.noise, raw.shots))
        return FittedPub(raw, correction, used)

    def _calibrate(self, parts: Sequence[ProbePlan], fetched: Mapping[str, Fetched]) -> Calibration:
        runs = tuple(tuple(run for run in part.runs if run in fetched) for part in parts)
        if len(parts) > 1:
            each = [self._calibrate([part], fetched) for part in parts]
            return self._calibrations.get(runs, lambda: combine(each))
        return self._calibrations.get(
            runs, lambda: from_designs(parts[0].designs, [fetched[run] for run in runs[0]])
        )


def _role(bit: Bit, otherwise: Role) -> Role:
    return _ROLES.get(bit.as_read, Role.UNCALIBRATED) if bit.as_read else otherwise


def _examples(plan: Plan, pub: PubPlan, results: Results) -> tuple[Examples | None, str | None]:
    """A pub's twins that have results, or else why it has none."""
    batches = [plan.twins[index] for index in pub.twins]
    ran = [(each, run) for each in batches if isinstance(run := results[each.run], Fetched)]
    if not ran:
        return None, str(results[batches[0].run]) if batches else pub.why_no_twins

    def read() -> list[Example]:
        return [example for twins, run in ran for example in _read_twins(twins, run.results)]

    return Examples(tuple((each.run, each.start) for each, _ in ran), read), None


def _read_twins(twins: TwinPlan, run: Sequence[SamplerPubResult]) -> Iterator[TwinExample]:
    # By noise factor, one fold's twins after another's.
    folds: dict[float, list[Shots]] = defaultdict(list)
    for place, factor in enumerate(twins.noise_factors, twins.start):
        result = run[place]
        count = len(twins.ideals) if result.data.ndim == 2 else 1
        shots = Shots.from_registers(result.data, twins.registers, count)
        num_rows = result.data.size // count
        rows = runtime_rows(result, shots.num_entries) if num_rows == 1 else None
        if rows is None:
            rows = np.arange(shots.num_entries) // (shots.num_entries // num_rows)
        folds[factor] += [replace(shots[k : k + 1], rows=rows[None]) for k in range(count)]
    factors, count = sorted(folds), len(twins.ideals)
    for twin, ideal in enumerate(twins.ideals):
        own, *higher = (Shots.concatenate(folds[factor][twin::count]) for factor in factors)
        amplified = Amplified(tuple(factors[1:]), tuple(higher)) if higher else None
        starts = None if twins.starts is None else twins.starts[twin]
        yield TwinExample(replace(own, amplified=amplified), ideal, twins.neighbours, starts)


def _spent(plan: Plan, fetched: Mapping[str, Fetched]) -> Spent:
    shots = {"probes": 0, "twins": 0}
    for run in plan.runs:
        if run.id in plan.new_runs:
            shots[run.role] += fetched[run.id].shots if run.id in fetched else run.shots
    probed = [each for each in plan.probes if each.runs[-1] in plan.new_runs]
    qubits = sorted({qubit for each in probed for one in each.designs for qubit in one.qubits})
    return Spent(shots["probes"], shots["twins"], plan.added_shots, tuple(qubits))
