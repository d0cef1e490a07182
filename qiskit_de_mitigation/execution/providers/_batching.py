"""Put pubs into jobs that keep to a device's limits, and that take the shots we ask for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.primitives import PrimitiveJob
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.basic_provider import BasicSimulator

from ...rewriting._template import row_count
from ._device import MOST_EXECUTIONS, Device
from ._handle import wait_for_local_job
from ._wrappers import Randomizations, with_randomizations

# The share of shots that rounding may waste before we do something about it.
_ROUNDING = 0.03
# Runtime's own defaults: at most 32 randomisations, of at least 64 shots.
_MOST_RANDOMIZATIONS, _SHOTS_PER_RANDOMIZATION = 32, 64


@dataclass(frozen=True)
class Batch:
    """The pubs of one job.

    Attributes:
        pubs: What to submit.
        shots: The ``shots`` argument of the sampler's ``run``.
        taken: The shots that the device will take at each point of each pub.
        randomizations: The twirling counts to use in place of the sampler's own.
    """

    pubs: Sequence[SamplerPub]
    shots: int | None
    taken: Sequence[int]
    randomizations: Randomizations | None = None

    @property
    def executions(self) -> int:
        return sum(pub.size * shots for pub, shots in zip(self.pubs, self.taken, strict=True))

    def submit(self, device: Device) -> Any:
        sampler = device.sampler
        if self.randomizations:
            sampler = with_randomizations(device.layers, self.randomizations)
        job = sampler.run(list(self.pubs), shots=self.shots, **device.run_options)
        if isinstance(device.backend, BasicSimulator) and isinstance(job, PrimitiveJob):
            # It keeps a run's state on itself, so two jobs in two threads would mix their shots.
            wait_for_local_job(job)
        return job


def as_given(device: Device, pubs: Sequence[SamplerPub], shots: int | None) -> Batch:
    """The user's pubs, as the wrapped sampler alone would run them."""
    return Batch(pubs, shots, [device.shots_taken(device.shots_of(pub)) for pub in pubs])


def split_to_fit(device: Device, pubs: Sequence[SamplerPub]) -> tuple[list[Batch], int]:
    """Jobs for pubs of equal shots, and how often each is repeated to fit the cap on shots."""
    wanted, largest = pubs[0].shots, max(pub.size for pub in pubs)
    cap = max(min(device.max_shots or wanted, int(MOST_EXECUTIONS / (1 + _ROUNDING)) // largest), 1)
    repeats = -(-wanted // cap)
    shots = -(-wanted // repeats)
    taken = exact_batch(device, pubs[:1], shots).taken[0]
    jobs: list[list[SamplerPub]] = []
    room = 0
    for pub in (at_shots(each, shots) for each in pubs for _ in range(repeats)):
        if pub.size * taken > room or len(jobs[-1]) == device.max_circuits:
            jobs.append([])
            room = MOST_EXECUTIONS
        jobs[-1].append(pub)
        room -= pub.size * taken
    return [exact_batch(device, job, shots) for job in jobs], repeats


def exact_batch(device: Device, pubs: Sequence[SamplerPub], shots: int) -> Batch:
    """A job that takes about ``shots``, whatever the sampler's twirling options ask for."""
    taken, randomizations = device.shots_taken(shots), None
    if not shots <= taken <= (1 + _ROUNDING) * shots:
        wanted = min(-(-shots // _SHOTS_PER_RANDOMIZATION), _MOST_RANDOMIZATIONS)
        count = row_count(shots, wanted)
        randomizations = Randomizations(count, -(-shots // count))
        taken = count * randomizations.shots_each
    return Batch(pubs, shots, [taken] * len(pubs), randomizations)


def common_shots(needed: Sequence[int], rows: Sequence[int]) -> int:
    """The most shots, up to the least that a row needs, at which repeating rows wastes little.

    Fewer shots mean more rows, so it goes no lower than a quarter.
    """
    least, totals = min(needed), Counter[int]()
    for shots, count in zip(needed, rows, strict=True):
        totals[shots] += count
    tolerated = _ROUNDING * sum(shots * count for shots, count in totals.items())

    def waste(shots: int) -> float:
        return max(sum(-own % shots * count for own, count in totals.items()), tolerated)

    return min(range(least, least // 4, -1), key=waste)


def at_shots(pub: SamplerPub, shots: int) -> SamplerPub:
    return SamplerPub(pub.circuit, pub.parameter_values, shots, validate=False)
