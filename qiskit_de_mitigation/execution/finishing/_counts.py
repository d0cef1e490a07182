"""A Sampler's results: each pub's shots corrected, in parts that an executor can take."""

import copy
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult

from ...correction._correction import Correction
from ...correction._default import points_at_once
from ...correction._report import counts_report, warn_if_uncorrected
from ...correction._solve import Findings, round_solution, solve
from ...counts._outcomes import pack
from ...noise._shots import Registers, Shots
from ._factors_report import factors_report, warn_of_trends
from ._report import FittedPub, run_report
from ._result import MitigatedPubResult, inputs_record


@dataclass(frozen=True)
class _Part:
    """Some points of a pub, to be corrected into ``num_shots`` shots each.

    ``position`` is the pub's index and the first point's.
    """

    correction: Correction
    registers: Registers
    raw: Shots
    num_shots: int
    seed: int
    position: tuple[int, int]


# Corrected shots (point, shot, byte) by register, and what became of each point.
_Corrected = tuple[dict[str, np.ndarray], Findings]


def correct_counts(
    pubs: Sequence[FittedPub], metadata: dict, seed: int, executor: Executor | None
) -> PrimitiveResult:
    """The corrected result of a job with this ``metadata``."""
    parts = [_split(pub, seed, index) for index, pub in enumerate(pubs)]
    corrected = _correct_parts(parts, executor)
    findings = [Findings.concatenate([f for _, f in done]) if done else None for done in corrected]
    warn_if_uncorrected(findings)
    warn_of_trends(pubs)
    results, record_of = [], cache(inputs_record)
    for pub, done, found in zip(pubs, corrected, findings, strict=True):
        data, noise = pub.raw.result.data, pub.correction.noise if pub.correction else None
        report = counts_report(pub.correction, noise, found, pub.raw.shots.flips) | run_report(pub)
        report |= factors_report(pub)
        corrected_data = _assemble(data, done) if done else copy.deepcopy(data)
        record = record_of(pub.calibration)
        results.append(MitigatedPubResult(corrected_data, pub, report, record, seed))
    return PrimitiveResult(results, metadata)


def _split(pub: FittedPub, seed: int, index: int) -> list[_Part]:
    """Cut a pub into parts. The cuts do not depend on the executor, so neither does the result."""
    raw, correction = pub.raw, pub.correction
    if correction is None or (raw.weighted is None and correction.noise.is_noiseless):
        return []
    step, registers = points_at_once(correction.num_bits, raw.num_shots), raw.wiring.registers
    return [
        _Part(correction, registers, raw.shots[at : at + step], raw.num_shots, seed, (index, at))
        for at in range(0, len(raw.shots), step)
    ]


def _correct_parts(
    pubs: Sequence[Sequence[_Part]], executor: Executor | None
) -> list[list[_Corrected]]:
    """Correct every part of every pub. Small parts of one kind go through the solver together."""
    groups: list[list[_Part]] = []
    filling: dict[Hashable, tuple[list[_Part], int]] = {}
    for part in chain.from_iterable(pubs):
        alone = None if part.raw.weights is None and not part.raw.has_trends else part.position
        kind = part.correction, tuple(part.registers.items()), part.num_shots, alone
        group, room = filling.get(kind, ([], 0))
        if room < len(part.raw):
            groups.append(group := [])
            room = points_at_once(part.correction.num_bits, part.num_shots)
        group.append(part)
        filling[kind] = group, room - len(part.raw)
    if executor is None:
        by_group = list(map(_correct_together, groups))
    else:
        futures = [executor.submit(_correct_together, group) for group in groups]
        by_group = [future.result() for future in futures]
    done = {position: each for group in by_group for position, each in group.items()}
    return [[done[part.position] for part in parts] for parts in pubs]


def _correct_together(parts: Sequence[_Part]) -> dict[tuple[int, int], _Corrected]:
    # A copy, so that what solving unpacks is not kept with the result.
    first, raw = parts[0], replace(parts[0].raw)
    if len(parts) > 1:
        raw = Shots(np.concatenate([part.raw.packed for part in parts]), raw.columns)
    (arrays, findings), done, start = _correct(replace(first, raw=raw)), {}, 0
    for part in parts:
        own = slice(start, start := start + len(part.raw))
        done[part.position] = {name: array[own] for name, array in arrays.items()}, findings[own]
    return done


def _correct(part: _Part) -> _Corrected:
    """Count, correct, round and shuffle. All registers of one shot stay together."""
    noise, raw = part.correction.noise, part.raw
    solution, findings = solve(noise, part.correction.solver, raw)
    counts = round_solution(noise, solution, raw, part.num_shots, part.seed)
    cells = np.flatnonzero(counts != 0)
    drawn = np.repeat(cells % counts.shape[1], counts.take(cells)).reshape(len(raw), part.num_shots)
    np.random.default_rng([part.seed, *part.position]).permuted(drawn, axis=1, out=drawn)
    arrays = {
        name: pack(solution.bits[:, places]).take(drawn, axis=0)
        for name, places in part.registers.items()
    }
    return arrays, findings


def _assemble(raw: DataBin, parts: Sequence[_Corrected]) -> DataBin:
    """The raw data's fields, in their order and shape, with the corrected shots."""
    arrays = dict(raw.items())
    for name in parts[0][0]:
        array = np.concatenate([by_register[name] for by_register, _ in parts])
        arrays[name] = BitArray(array.reshape(raw[name].array.shape), raw[name].num_bits)
    return DataBin(**arrays, shape=raw.shape)
