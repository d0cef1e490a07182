"""Run probes through a sampler, and reuse them."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from qiskit.circuit import Instruction, Measure, QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..._checks import Qubits, at_most, listed, qubit_order, whole_number
from ...calibration._arrange import Source
from ...calibration._calibration import Calibration, from_designs
from ...calibration._probes import (
    FEWEST_SHOTS,
    MOST_SHOTS,
    ProbeDesign,
    default_shots,
    probe_budget,
)
from ...rewriting._wiring import Wiring
from .._memo import MOST_ENTRIES
from ..providers._device import Device, inspect_sampler
from ..providers._known import MOST_EXECUTIONS
from ..providers._preflight import check_qubits
from ..providers._runs import Run
from ._rewrite import Call

# A simulator runs probes on this many qubits in no time.
_EASY_QUBITS = 10
# A top-up of a smaller share than this would cut the calibration's error by under 6%.
_WORTH_A_JOB = 1 / 8
BUDGET_FOR_COUNTS = 1, FEWEST_SHOTS
# The share of the budget of counts that an Estimator's probes get, and their fewest shots. Of a
# given total, an energy is best served by probes with about half as many shots as its bases.
BUDGET_FOR_ESTIMATES = 1 / 4, FEWEST_SHOTS // 2


def calibrate(sampler: BaseSamplerV2, qubits: Qubits, *, shots: int | None = None) -> Calibration:
    """Measure the readout of some qubits, and wait for the result.

    The probes are at most 32 circuits at any width, and they find crosstalk too.

    Args:
        sampler: Any SamplerV2. Its options, such as twirling, apply to the probes.
        qubits: The physical qubits, bit 0 first, or mthree's map from bit to qubit.
        shots: Shots for each probe. The default spends about 32,000 in all.

    Raises:
        ValueError: If a qubit does not exist or is faulty, or the sampler does not return bits.
    """
    chosen = qubit_order(qubits, sort_a_set=True)
    if shots is not None:
        shots = at_most(whole_number(shots, "shots"), MOST_EXECUTIONS, "shots")
    device = inspect_sampler(unwrap_sampler(sampler), {})
    check_qubits(device, chosen)
    sources = frozenset((qubit, "measure") for qubit in chosen)
    probes = Probes.of(device, sources, {"measure": Measure()}, max(chosen) + 1)
    run = probes.run(device, shots or default_shots(len(sources)))
    try:
        run.submit(device)
        return from_designs(probes.designs, [run.fetch()]).select(chosen)
    except BaseException as error:
        if run.handles:
            ids = listed(handle.id for handle in run.handles)
            error.add_note(f"The probes are job {ids}. Calibration.from_result reads its result.")
        if run.failed and isinstance(error, Exception):
            error.add_note("If the provider caps the shots of a circuit, pass fewer as shots=.")
        raise


def unwrap_sampler(sampler: BaseSamplerV2) -> BaseSamplerV2:
    """The sampler that gives raw shots, so that nothing is ever corrected twice."""
    if not isinstance(sampler, BaseSamplerV2):
        raise TypeError(
            f"sampler must be a SamplerV2, but is {sampler!r}. "
            "For a backend, pass SamplerV2(backend) or BackendSamplerV2(backend=backend)."
        )
    return getattr(sampler, "_unmitigated_sampler", sampler)


@dataclass(frozen=True, eq=False)
class Probes:
    """The probes of some measurements, their runs, and how many of the user's shots they serve."""

    settings: Hashable
    sources: frozenset[Source]
    designs: tuple[ProbeDesign, ...]
    circuits: tuple[QuantumCircuit, ...]
    runs: tuple[Run, ...] = ()
    served: int = 0

    @classmethod
    def of(
        cls,
        device: Device,
        sources: frozenset[Source],
        measurements: Mapping[str, Instruction],
        width: int,
    ) -> "Probes":
        """A set of probes for each kind of measurement."""
        by_kind: dict[str, list[int]] = {}
        for qubit, kind in sorted(sources):
            by_kind.setdefault(kind, []).append(qubit)
        designs = tuple(
            ProbeDesign.of(qubits, kind, device.name, device.twirled)
            for kind, qubits in by_kind.items()
        )
        flip = device.flip()
        circuits = (each.circuits(measurements[each.instruction], flip, width) for each in designs)
        return cls(device.settings, sources, designs, tuple(chain.from_iterable(circuits)))

    def run(self, device: Device, shots_each: int) -> Run:
        pubs = [SamplerPub(circuit, shots=shots_each) for circuit in self.circuits]
        return Run.planned(device, "probes", pubs)

    def serving(self, call: Call, user_shots: int, shots_each: int | None, fewest: int) -> "Probes":
        """These probes with more work to serve, and with a new run if they need one.

        By default they are topped up to their budget whenever the user's shots pass their own.
        So they at least double each time, and a loop of any length takes three jobs at most.
        """
        served, have = self.served + user_shots, sum(run.plan.shots for run in self.runs)
        lacking = probe_budget(served, fewest) - have
        runs = self.runs
        may_top_up = shots_each is None and not call.thrift.few_probes
        if not runs or (may_top_up and served > have and lacking > _WORTH_A_JOB * have):
            count = len(self.circuits)
            within = min(-(-lacking // count), (MOST_SHOTS - have) // count)
            if call.thrift.few_probes:
                within = min(within, call.device.limits.most_shots or within)
            runs += (self.run(call.device, shots_each or max(within, 1)),)
        return replace(self, runs=runs, served=served)


class ProbeCache:
    """The probes that one primitive has run, newest first. The caller holds a lock.

    Args:
        shots_each: The user's shots for each probe, if they are fixed.
        max_age: Seconds after which probes expire.
        budget: The share of the user's shots that count toward the budget, and its fewest shots.
    """

    def __init__(self, shots_each: int | None, max_age: float, budget: tuple[float, int]) -> None:
        self._shots_each, self._max_age, self._budget = shots_each, max_age, budget
        self._entries: list[Probes] = []

    def draft(
        self, call: Call, wirings: Sequence[Wiring], user_shots: Sequence[int]
    ) -> tuple[list[Probes], list[tuple[int, ...]]]:
        """Find, top up or design the probes that a call needs. Returns each pub's indices too."""
        device, usable, (share, fewest) = call.device, call.usable, self._budget
        needs = [frozenset(wiring.probed) for wiring in wirings]
        known = [each for each in self._entries if each.settings == device.settings]
        cover = {need: _covering(known, need, usable) for need in dict.fromkeys(needs)}
        missing = [need for need, found in cover.items() if need and not found]
        measurements = {k: v for wiring in wirings for k, v in wiring.measurements.items()}
        for group in _groups(device, missing):
            width = max(
                w.num_qubits for w, need in zip(wirings, needs, strict=True) if need in group
            )
            sources = frozenset().union(*group)
            design = partial(Probes.of, device, sources, measurements, width)
            known.insert(0, call.once((sources, width), design))
            cover |= {need: [known[0]] for need in group}

        work: Counter[Probes] = Counter()
        for need, wiring, shots in zip(needs, wirings, user_shots, strict=True):
            work.update(dict.fromkeys(cover[need], shots * wiring.most_reuse))
        place = {probes: index for index, probes in enumerate(work)}
        drafted = []
        for each, shots in work.items():
            without_failures = replace(each, runs=tuple(filter(usable, each.runs)))
            drafted.append(
                without_failures.serving(call, int(share * shots), self._shots_each, fewest)
            )

        def commit() -> None:
            kept = (
                each
                for each in self._entries
                if each not in work
                and (each in known or each.settings != device.settings)
                and not each.runs[0].is_spent(self._max_age)
            )
            self._entries = [*drafted, *kept][:MOST_ENTRIES]

        call.commits.append(commit)
        return drafted, [tuple(place[each] for each in cover[need]) for need in needs]


def _covering(
    known: list[Probes], sources: frozenset[Source], usable: Callable[[Run], bool]
) -> list[Probes]:
    """Few probes that cover the sources, or none. One set sees all their crosstalk.

    Only those that would be chosen are asked whether they are usable, as that may poll. Those
    that are not are taken out of ``known``.
    """
    while True:
        missing, chosen = set(sources), []
        while missing:
            best = max(known, key=lambda each: len(each.sources & missing), default=None)
            if best is None or missing.isdisjoint(best.sources):
                return []
            missing -= best.sources
            chosen.append(best)
        stale = next((each for each in chosen if not usable(each.runs[0])), None)
        if stale is None:
            return chosen
        known.remove(stale)


def _groups(device: Device, needs: Sequence[frozenset[Source]]) -> list[set[frozenset[Source]]]:
    """The needs that share one set of probes: all, unless that would choke a simulator."""
    groups: list[tuple[set[int], set[frozenset[Source]]]] = []
    for need in sorted(needs, key=len, reverse=True):
        qubits = {qubit for qubit, _ in need}
        for probed, members in groups:
            if not device.limits.is_simulator or len(probed | qubits) <= max(
                len(probed), _EASY_QUBITS
            ):
                probed |= qubits
                members.add(need)
                break
        else:
            groups.append((qubits, {need}))
    return [members for _, members in groups]
