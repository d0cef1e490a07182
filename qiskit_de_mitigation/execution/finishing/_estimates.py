"""An Estimator's results, from the sampler's shots and the noise models."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult

from ..._checks import warn
from ...correction._contradiction import contradicts
from ...correction._impossible import possible_range, warn_if_impossible
from ...correction._report import values_report
from ...correction._threads import one_blas_thread
from ...noise._expectation import Expectations, expectations
from ...noise._model import NoiseModel, Origin
from ...noise._shots import Shots
from ...noise._tensor_product import TensorProduct
from ...noise._terms import terms_of
from ...storage._metadata import REPORT_KEY
from .._estimate_plan import Basis, EstimatePlan, Table
from .._plan import Plan
from ._estimator_result import MitigatedEstimatorResult
from ._factors_report import factors_report, warn_of_trends
from ._pub_shots import PubShots, read_shots
from ._report import FittedPub, Spent, run_report, spent_report

# What a correction's report says of the matrix that was evolved for counts.
_OF_COUNTS = "evolved_clusters", "held_out_distance"
_BY_BASIS = "twins", "noise_factors"
# Points are taken together until their unpacked bits, or their errors' loadings, fill this.
_MOST_CELLS = 2**24
_POINTS_CHECKED = 8
_OVERSHOOT = (
    "Some shots have less gate noise than their twins, so undoing it gives values that no state "
    "can have, and evs may overshoot. If the device has drifted, run fresh twins."
)
_MISREAD = (
    "A measurement steers this circuit, and its misreadings stay in evs, beyond what stds allow "
    "for. Pass feed_forward=True to cancel them."
)

# The shots of one of the sampler's pubs, and the noise to undo in them.
_Source = tuple[Shots, NoiseModel]
_Sources = Sequence[_Source] | Mapping[int, _Source]


def mitigated_estimates(
    estimates: Sequence[EstimatePlan],
    pubs: Sequence[FittedPub],
    metadata: dict,
    executor: Executor | None,
) -> PrimitiveResult:
    """The user's results, from the sampler's pubs of a job with this ``metadata``."""
    raw = [pub.raw for pub in pubs]
    as_measured = _as_measured(raw)
    sources = [(p.raw.shots, p.correction.noise) for p in pubs if p.correction]
    warn_of_trends(pubs)
    results = []
    for estimate in estimates:
        evs, stds = _values(estimate, sources, executor)
        raw_evs, raw_stds = _values(estimate, as_measured, executor)
        fields = {"evs": evs, "stds": stds, "raw_evs": raw_evs, "raw_stds": raw_stds}
        data = DataBin(**fields, **_by_factor(estimate, pubs, executor), shape=evs.shape)
        report = _report(estimate, pubs)
        warn_if_impossible(evs.ravel(), stds.ravel(), _bounds(estimate))
        own = {**_metadata(estimate, raw), REPORT_KEY: report}
        bases = [pubs[basis.pub] for basis in estimate.bases()]
        results.append(MitigatedEstimatorResult(data, own, bases))
    return PrimitiveResult(results, {**metadata, "version": 2})


def raw_estimates(
    estimates: Sequence[EstimatePlan], plan: Plan, merged: PrimitiveResult
) -> PrimitiveResult:
    """The user's results with nothing corrected, and the shots behind them."""
    raw = [read_shots(result, pub.wiring) for pub, result in zip(plan.pubs, merged, strict=True)]
    as_measured, results = _as_measured(raw), []
    for estimate in estimates:
        evs, stds = _values(estimate, as_measured, None)
        measurements = []
        for table in estimate.tables:
            for basis, row in zip(table.bases, table.rows, strict=True):
                bits = merged[basis.pub].data[estimate.observed_register]
                own = bits[row] if bits.shape else BitArray(bits.array[None], bits.num_bits)
                measurements.append({"basis": basis.paulis, "points": table.points, "bits": own})
        metadata = {**_metadata(estimate, raw), "measurements": measurements}
        results.append(PubResult(DataBin(evs=evs, stds=stds, shape=evs.shape), metadata))
    return PrimitiveResult(results, {**merged.metadata, "version": 2})


def _by_factor(
    estimate: EstimatePlan, pubs: Sequence[FittedPub], executor: Executor | None
) -> dict[str, np.ndarray]:
    """Where gate noise was to be undone: the values with readout alone undone, at each factor."""
    own = {
        i: (pubs[i].raw.shots.by_factor[1], c.noise)
        for i in estimate.pubs
        if (c := pubs[i].correction)
    }
    used = any(len(shots) > 1 or noise.verdict or noise.gates for shots, noise in own.values())
    if not used and not any(pubs[i].why_no_twins or pubs[i].why_no_factors for i in own):
        return {}
    found = []
    for at in range(min(len(shots) for shots, _ in own.values())):
        sources = {i: (shots[at], replace(noise, gates=None)) for i, (shots, noise) in own.items()}
        found.append(_values(estimate, sources, executor))
    evs, stds = np.stack(found, axis=-1)
    fields = {"readout_evs": evs[..., 0], "readout_stds": stds[..., 0]}
    return fields | ({"evs_noise_factors": evs, "stds_noise_factors": stds} if found[1:] else {})


def _bounds(estimate: EstimatePlan) -> np.ndarray:
    """The least and the greatest that each value can be, (2, value)."""
    by_table = [np.zeros((2, 0))]
    for table in estimate.tables:
        bounds = np.array([table.constants] * 2, dtype=float)
        for basis in table.bases:
            bounds[:, basis.observables] += possible_range(
                terms_of(basis.terms), basis.coefficients
            )
        by_table.append(np.tile(bounds, len(table.points)))
    return np.hstack(by_table)[:, estimate.places.ravel()]


def _as_measured(pubs: Sequence[PubShots]) -> list[_Source]:
    perfect = cache(lambda width: NoiseModel.exact(TensorProduct.identity(width)))
    return [(pub.plain, perfect(pub.plain.num_bits)) for pub in pubs]


def _values(
    estimate: EstimatePlan, sources: _Sources, executor: Executor | None
) -> tuple[np.ndarray, np.ndarray]:
    """The values and their standard errors, in the pub's shape."""
    parts = [part for table in estimate.tables for part in _parts(table, sources)]
    with one_blas_thread():
        if executor is None:
            found = [_sum_bases(*part) for part in parts]
        else:
            futures = [executor.submit(_sum_bases, start, list(bases)) for start, bases in parts]
            found = [future.result() for future in futures]
    evs, stds = np.hstack([np.zeros((2, 0)), *found])
    return np.asarray(evs[estimate.places]), np.asarray(stds[estimate.places])


_Measured = tuple[Basis, Shots, NoiseModel]


def _parts(table: Table, sources: _Sources) -> Iterator[tuple[np.ndarray, Iterator[_Measured]]]:
    """For some points at a time, the constants (point, observable) and each basis's shots."""
    count = len(table.points)

    def each_basis(start: int, stop: int) -> Iterator[_Measured]:
        for basis, row in zip(table.bases, table.rows, strict=True):
            shots, noise = sources[basis.pub]
            yield basis, shots[row * count + start : row * count + stop], noise

    own = (sources[basis.pub][0] for basis in table.bases)
    cells = (max(each.num_entries, 4 * len(table.constants)) * each.num_bits for each in own)
    step = max(_MOST_CELLS // max(cells, default=1), 1)
    for start in range(0, count, step):
        stop = min(start + step, count)
        yield np.tile(table.constants, (stop - start, 1)), each_basis(start, stop)


def _sum_bases(constants: np.ndarray, bases: Iterable[_Measured]) -> np.ndarray:
    """Values and standard errors (2, point × observable). The bases share a calibration's error."""
    total = Expectations(constants, np.zeros(constants.shape), np.zeros(constants.shape), {})
    for basis, shots, noise in bases:
        found = expectations(noise, terms_of(basis.terms), basis.coefficients, shots)
        total += found.among(basis.observables, constants.shape[1])
    return np.array([total.values.ravel(), total.stderrs.ravel()])


def _metadata(estimate: EstimatePlan, pubs: Sequence[PubShots]) -> dict[str, Any]:
    """What Qiskit's Estimators give, and its algorithms read."""
    circuit = estimate.circuit_metadata
    if circuit is None:
        returned = (pubs[i].result.metadata.get("circuit_metadata", {}) for i in estimate.pubs)
        circuit = next(returned, {})
    return {
        "target_precision": estimate.precision,
        "shots": estimate.shots,
        "circuit_metadata": circuit,
    }


def _report(estimate: EstimatePlan, pubs: Sequence[FittedPub]) -> dict[str, Any]:
    """One report from those of the sampler's pubs, which differ only in their twins and flips."""
    own = {index: _basis_report(pubs[index]) for index in estimate.pubs}
    nothing = values_report(None, None, None) | spent_report(pubs[0].spent if pubs else Spent())
    report = dict(next(iter(own.values()), nothing))
    report["variance_growth"] = max((each["variance_growth"] for each in own.values()), default=1.0)
    report["bases"] = [
        {"basis": basis.paulis, "shots": pubs[basis.pub].raw.num_shots, "points": len(table.points)}
        | {key: value for key, value in own[basis.pub].items() if key in _BY_BASIS}
        for table in estimate.tables
        for basis in table.bases
    ]
    for key in _BY_BASIS:
        if entries := [each[key] for each in report["bases"] if key in each]:
            report[key] = _in_every_basis(entries)
    return report


def _basis_report(pub: FittedPub) -> dict[str, Any]:
    assert pub.correction is not None
    noise = pub.correction.noise
    fitted = values_report(pub.correction, noise, pub.raw.shots.flips)
    report = {key: fitted[key] for key in fitted if key not in _OF_COUNTS} | run_report(pub)
    report |= factors_report(pub)
    if pub.raw.steering is None and pub.raw.wiring.num_steering:
        warn(_MISREAD)
    if noise.origin is Origin.EVOLVED and not noise.gates:
        report["method"] = "inverse"
    if _overshoots(noise, pub.raw.shots):
        report.setdefault("twins", {})["warning"] = _OVERSHOOT
        warn(_OVERSHOOT)
    return report


def _overshoots(noise: NoiseModel, shots: Shots) -> bool:
    """Whether the shots contradict their twins, at some bases and points from all over."""
    checked = np.unique(np.linspace(0, len(shots) - 1, _POINTS_CHECKED, dtype=int))
    if shots.has_trends:
        return False
    return bool(noise.gates) and any(contradicts(noise, shots[at : at + 1])[0] for at in checked)


def _in_every_basis(entries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """An option counts as used only if it was in every basis."""
    reasons = [each.get("reason") for each in entries if not each.get("used")]
    where = f" (in {len(reasons)} of {len(entries)} bases)" if len(entries) > 1 else ""
    common = "warning", "caveat", "factors", "noise_that_stays"
    notes = {key: each[key] for each in entries for key in common if key in each}
    return {"used": not reasons, "reason": f"{reasons[0]}{where}" if reasons else None, **notes}
