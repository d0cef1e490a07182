"""Put pubs into jobs that keep to a device's limits, and that take the shots we ask for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qiskit.primitives.containers.sampler_pub import SamplerPub

from ...rewriting._template import row_count
from ._device import Device
from ._known import MOST_EXECUTIONS
from ._load import Load

# The share of shots that rounding may waste before we do something about it.
_ROUNDING = 0.03
# Runtime's own defaults: at most 32 randomisations, of at least 64 shots.
_MOST_RANDOMIZATIONS, _SHOTS_PER_RANDOMIZATION = 32, 64


class Randomizations(NamedTuple):
    """How many twirls a pub gets, and the shots of each."""

    num_randomizations: int
    shots_per_randomization: int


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

    @cached_property
    def load(self) -> Load:
        return sum(map(Load.of, self.pubs), Load())


def as_given(device: Device, pubs: Sequence[SamplerPub], shots: int | None) -> Batch:
    """The user's pubs, as the wrapped sampler alone would run them."""
    return Batch(pubs, shots, [device.shots_taken(device.shots_of(pub)) for pub in pubs])


def split_to_fit(device: Device, pubs: Sequence[SamplerPub]) -> tuple[list[Batch], int]:
    """Jobs for pubs of equal shots, and how often each is repeated to fit the cap on shots."""
    limits = device.limits
    wanted, largest = max(pubs[0].shots, limits.least_shots), max(pub.size for pub in pubs)
    executions = limits.executions_per_job or MOST_EXECUTIONS
    cap = limits.most_shots or limits.suggested_shots or wanted
    cap = max(min(cap, int(executions / (1 + _ROUNDING)) // largest), 1)
    repeats = -(-wanted // cap)
    shots = max(-(-wanted // repeats), limits.least_shots)
    taken = exact_batch(device, pubs[:1], shots).taken[0]
    jobs: list[list[SamplerPub]] = []
    held = Load()
    for pub in (at_shots(each, shots) for each in pubs for _ in range(repeats)):
        held += (own := Load.of(pub))
        too_many = held.circuits > (limits.circuits_per_job or held.circuits)
        if not jobs or too_many or held.circuits * taken > executions or held.share_of(limits) > 1:
            jobs.append([])
            held = own
        jobs[-1].append(pub)
    return [exact_batch(device, job, shots) for job in jobs], repeats


def exact_batch(device: Device, pubs: Sequence[SamplerPub], shots: int) -> Batch:
    """A job that takes about ``shots``, whatever the sampler's twirling options ask for."""
    taken, randomizations = device.shots_taken(shots), None
    if not shots <= taken <= (1 + _ROUNDING) * shots:
        wanted = min(-(-shots // _SHOTS_PER_RANDOMIZATION), _MOST_RANDOMIZATIONS)
        count = row_count(shots, wanted)
        randomizations = Randomizations(count, -(-shots // count))
        taken = count * randomizations.shots_per_randomization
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
        return sum(-own % shots * count for own, count in totals.items())

    choices = range(least, least // 4, -1)
    return next((each for each in choices if waste(each) <= tolerated), 0) or min(
        choices, key=waste
    )


def at_shots(pub: SamplerPub, shots: int) -> SamplerPub:
    return SamplerPub(pub.circuit, pub.parameter_values, shots, validate=False)
