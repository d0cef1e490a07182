"""Independent shots from a simulator that has a fixed seed.

Such a simulator replays its draws: ``StatevectorSampler`` for every circuit, Runtime's for every
pub, and the others for every job and every number of shots. Bases that share their draws have
errors that add up or cancel, and no error bar holds. So each run gets a seed of its own, which
follows from the user's. No sampler takes a seed for one run, so copies of it do the running.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ._device import Device
from ._handle import wait_for_local_job
from ._wrappers import copy_with, sampler_layers

# Aer seeds shot k of a job's circuit i with seed + 2113·i + k, so longer circuits overlap.
_AER_STRIDE = 2113


def with_independent_draws(device: Device) -> Device:
    """The device, with a new seed for each run if it is a seeded simulator."""
    simulator = device.layers[-1]
    backend = device.limits.backend or getattr(simulator, "_backend", None)
    seeds = [
        getattr(simulator, "seed", None),
        device.option("seed_simulator"),
        *(device.option(part, "seed_simulator") for part in ("simulator", "run_options")),
        getattr(getattr(backend, "options", None), "seed_simulator", None),
    ]
    seed = next((int(each) for each in seeds if isinstance(each, Integral)), None)
    if seed is None or not device.limits.is_simulator or not _with_seed(simulator, 0):
        return device
    rngs = (np.random.default_rng([abs(seed), run]) for run in count())
    outermost = _Reseeding(device.sampler, rngs, each_pub_alone=device.is_runtime)
    return replace(device, layers=(outermost, *device.layers))


class _Reseeding(BaseSamplerV2):
    """Hands pubs on through any wrappers, which see the one job that they would have seen."""

    def __init__(
        self, sampler: BaseSamplerV2, rngs: Iterator[np.random.Generator], each_pub_alone: bool
    ) -> None:
        self._sampler, self._rngs, self._each_pub_alone = sampler, rngs, each_pub_alone

    def run(self, pubs: Iterable[Any], **keywords: Any) -> Any:
        *wrappers, simulator = sampler_layers(self._sampler)
        sampler: BaseSamplerV2 = _InParts(simulator, next(self._rngs), self._each_pub_alone)
        for wrapper in reversed(wrappers):
            held = {name: sampler for name, value in vars(wrapper).items() if value is simulator}
            sampler, simulator = _Altered(wrapper, held), wrapper
        return sampler.run(pubs, **keywords)


class _Altered(BaseSamplerV2):
    """A sampler with some attributes replaced. What a run changes is changed in the real one."""

    def __init__(self, sampler: BaseSamplerV2, changes: Mapping[str, Any]) -> None:
        self._sampler, self._changes = sampler, changes

    def run(self, pubs: Iterable[Any], **keywords: Any) -> Any:
        altered = copy_with(self._sampler, self._changes)
        before = dict(vars(altered))
        job = altered.run(pubs, **keywords)
        changed = {name: new for name, new in vars(altered).items() if before.get(name) is not new}
        vars(self._sampler).update(changed)
        return job

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sampler, name)


class _InParts(_Altered):
    """Runs apart, one after another, the circuits that would share their draws in one job."""

    def __init__(
        self, simulator: BaseSamplerV2, rng: np.random.Generator, each_pub_alone: bool
    ) -> None:
        super().__init__(simulator, {})
        self._rng, self._each_pub_alone = rng, each_pub_alone

    def run(self, pubs: Iterable[Any], **keywords: Any) -> Any:
        simulator = self._sampler
        if isinstance(simulator, StatevectorSampler):
            return _Altered(simulator, _with_seed(simulator, self._rng)).run(pubs, **keywords)
        pieces = [_pieces(SamplerPub.coerce(pub, keywords.get("shots"))) for pub in pubs]
        parts: dict[Any, list[SamplerPub]] = defaultdict(list)
        for piece in (piece for own in pieces for piece in own):
            alone = self._each_pub_alone or (piece.shots or np.inf) > _AER_STRIDE
            parts[piece if alone else piece.shots].append(piece)
        seeds = self._rng.integers(1, 2**31, len(parts)).tolist()
        samplers = [_Altered(simulator, _with_seed(simulator, seed)) for seed in seeds]
        if len(parts) == 1:
            return samplers[0].run(*parts.values(), **keywords)

        def run_parts() -> PrimitiveResult:
            done: dict[SamplerPub, SamplerPubResult] = {}
            for sampler, part in zip(samplers, parts.values(), strict=True):
                result = sampler.run(part, **keywords).result()
                done.update(zip(part, result, strict=True))
            joined = [_join([done[piece] for piece in own]) for own in pieces]
            return PrimitiveResult(joined, result.metadata)

        job = PrimitiveJob(run_parts)
        job._submit()  # noqa: SLF001  Every sampler starts its PrimitiveJob so.
        if getattr(simulator, "mode", None) is not None:
            # A Session or Batch may be closed as soon as this returns.
            wait_for_local_job(job)
        return job


def _with_seed(simulator: BaseSamplerV2, seed: int | np.random.Generator) -> dict[str, Any]:
    """The attributes that give a simulator this seed, or none if it is of no known kind."""
    if "_seed" in vars(simulator):
        return {"_seed": seed}
    options: Any = getattr(simulator, "options", None)
    holder = seeded = copy.copy(options)
    if hasattr(options, "simulator"):
        holder = seeded.simulator = copy.copy(seeded.simulator)
    if not hasattr(holder, "seed_simulator"):
        return {}
    holder.seed_simulator = seed
    return {name: seeded for name, value in vars(simulator).items() if value is options}


def _pieces(pub: SamplerPub) -> list[SamplerPub]:
    """A pub of many shots is cut along its first axis, which holds the bases."""
    several = pub.ndim and (pub.shots or 0) > _AER_STRIDE
    values = pub.parameter_values
    cuts = [values[at : at + 1] for at in range(pub.shape[0])] if several else [values]
    return [SamplerPub(pub.circuit, each, pub.shots, validate=False) for each in cuts]


def _join(results: Sequence[SamplerPubResult]) -> SamplerPubResult:
    first = results[0]
    if len(results) == 1:
        return first
    arrays = {name: BitArray.concatenate([r.data[name] for r in results]) for name in first.data}
    shape = (len(results), *first.data.shape[1:])
    return SamplerPubResult(DataBin(**arrays, shape=shape), first.metadata)
