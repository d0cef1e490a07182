"""Probe circuits, which prepare basis states and describe themselves in their metadata."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import chain, compress

import numpy as np
from qiskit.circuit import ClassicalRegister, Instruction, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray, PrimitiveResult, SamplerPubResult

from ..counts._outcomes import all_states, bitstrings, unpack
from ..counts._parse import parse_counts, parse_keys
from ..storage._documents import from_data, to_data
from ..storage._metadata import PROBE_KEY, ProbeRecord
from ._crosstalk import Readings

_REGISTER = "probe"
# The default budget. docs/benchmarks/probes.md measures what each end of it costs.
FEWEST_SHOTS, MOST_SHOTS = 8192, 32_768
_MOST_SHOTS_PER_PROBE = 8192


@lru_cache(maxsize=16)
def probe_states(num_bits: int) -> np.ndarray:
    """At most 32 states (probe, bit) in which every pair of bits takes all its four values."""
    if num_bits <= 3:
        return all_states(num_bits)
    # In a Paley design pairs are exactly balanced, and triples take all eight values too.
    prime = 11 if num_bits <= 11 else 31
    is_square = np.isin(np.arange(prime), np.arange(prime) ** 2 % prime)
    shifts = (np.arange(prime)[:, None] + np.arange(prime)) % prime
    signs = np.vstack([-np.ones(prime), np.where(is_square[shifts], 1, -1)])[:, :num_bits]
    rng = np.random.default_rng(0)
    while signs.shape[1] < num_bits:
        candidates = rng.permuted(np.tile(signs[:, 0], (200, 1)), axis=1)
        overlaps = np.square(candidates @ signs)
        signs = np.column_stack([signs, candidates[(overlaps**3).sum(axis=1).argmin()]])
    return (signs > 0).astype(np.uint8)


def default_shots(num_bits: int) -> int:
    """Shots for each probe, where nothing is known of the work that they are for."""
    return min(MOST_SHOTS // len(probe_states(num_bits)), _MOST_SHOTS_PER_PROBE)


def probe_budget(user_shots: int, fewest: int = FEWEST_SHOTS) -> int:
    """The shots for all the probes behind so many of the user's."""
    return min(max(2 * user_shots, fewest), MOST_SHOTS)


@dataclass(frozen=True)
class ProbeDesign:
    """The probes of one kind of measurement.

    Attributes:
        id: Probes of one id are pooled, whenever they ran.
        qubits: The physical qubit of each bit.
        instruction: The measurement's name.
        prepared: Each probe's state, with bit 0 rightmost.
        backend_name: The device, where it is known.
        twirled: Whether the measurements are twirled.
    """

    id: str
    qubits: tuple[int, ...]
    instruction: str
    prepared: tuple[str, ...]
    backend_name: str | None
    twirled: bool

    @classmethod
    def of(
        cls, qubits: Sequence[int], instruction: str, backend_name: str | None, twirled: bool
    ) -> "ProbeDesign":
        prepared = tuple(bitstrings(probe_states(len(qubits))))
        return cls(uuid.uuid4().hex, tuple(qubits), instruction, prepared, backend_name, twirled)

    def descriptions(self, timestamp: datetime) -> list[ProbeRecord]:
        """What each probe says of itself in its metadata."""
        return [
            ProbeRecord(
                set=self.id,
                set_size=len(self.prepared),
                qubits=self.qubits,
                instruction=self.instruction,
                backend_name=self.backend_name,
                twirled=self.twirled,
                timestamp=timestamp.isoformat(),
                prepared=state,
            )
            for state in self.prepared
        ]

    def circuits(
        self, measurement: Instruction, flip: QuantumCircuit, width: int
    ) -> list[QuantumCircuit]:
        """Build the probes. ``flip`` is X in the backend's gates."""
        registers = QuantumRegister(width, "q"), ClassicalRegister(len(self.qubits), _REGISTER)
        blank = QuantumCircuit(*registers)
        wires = [blank.qubits[qubit] for qubit in self.qubits]
        flips = [[item.replace(qubits=[wire]) for item in flip.data] for wire in wires]
        blank.barrier(wires)
        for wire, bit in zip(wires, blank.clbits, strict=True):
            blank.append(measurement, [wire], [bit])
        reading, circuits = list(blank.data), []
        for description in self.descriptions(datetime.now(UTC)):
            circuit = QuantumCircuit(*registers, metadata={PROBE_KEY: to_data(description)})
            chosen = compress(flips, map(int, description.prepared[::-1]))
            for item in chain(*chosen, reading):
                circuit._append(item)  # noqa: SLF001 (Qiskit's documented fast path)
            circuits.append(circuit)
        return circuits


@dataclass(frozen=True)
class ProbeSet:
    """What one set of probes says of itself, and what it read.

    Attributes:
        description: That of its oldest probe.
        readings: The counts.
        design_effects: For each bit, how many shots are worth one independent shot.
    """

    description: ProbeRecord
    readings: Readings
    design_effects: np.ndarray


Described = tuple[ProbeRecord, SamplerPubResult]


def started_at(result: PrimitiveResult) -> datetime | None:
    """When the device started on a job, if its result says, as Runtime's do."""
    chunks = getattr(result.metadata.get("executor"), "chunk_timing", None) or ()
    starts = [
        each.start if each.start.tzinfo else each.start.replace(tzinfo=UTC) for each in chunks
    ]
    return min(starts).astimezone(UTC) if starts else None


def description_of(result: SamplerPubResult) -> ProbeRecord | None:
    """What a pub says of itself, if it is a probe and the sampler returns circuits' metadata."""
    data = (result.metadata.get("circuit_metadata") or {}).get(PROBE_KEY)
    return from_data(ProbeRecord, data) if data else None


def probes_in(result: PrimitiveResult | SamplerPubResult) -> Iterator[Described]:
    """The probes among a job's pubs, dated when they ran if the result says."""
    whole = isinstance(result, PrimitiveResult)
    started = started_at(result) if whole else None
    dated = {"timestamp": started.isoformat()} if started else {}
    for pub in result if whole else [result]:
        if description := description_of(pub):
            yield description.model_copy(update=dated), pub


def read_probes(described: Iterable[Described]) -> list[ProbeSet]:
    """Sort probes' results, each with its description, into their sets, and pool repeats."""
    sets: dict[str, list[Described]] = {}
    for description, result in described:
        sets.setdefault(description.set, []).append((description, result))
    return list(map(_probe_set, sets.values()))


def _probe_set(probes: Sequence[Described]) -> ProbeSet:
    oldest = min((description for description, _ in probes), key=lambda each: each.timestamp)
    by_state: dict[str, list[BitArray]] = {}
    for description, result in probes:
        by_state.setdefault(description.prepared, []).append(result.data[_REGISTER])
    if len(probes) < oldest.set_size:
        raise ValueError(
            f"Only {len(probes)} of {oldest.set_size} probes are here. "
            "Pass the results of all the calibration's jobs, as a list."
        )
    num_bits = len(oldest.qubits)
    prepared, _ = parse_keys(list(by_state), num_bits)
    seen = [
        parse_counts(BitArray.concatenate_shots(each), num_bits)[0] for each in by_state.values()
    ]
    effects = _design_effects(probes) if oldest.twirled else np.ones(num_bits)
    return ProbeSet(oldest, Readings(prepared, seen), effects)


def _design_effects(probes: Sequence[Described]) -> np.ndarray:
    """The variance of each bit's misreadings between twirls, over that of independent shots.

    A twirl's shots are all read as 0 or all as 1, whose error rates differ. With k misreadings
    in the m shots of each of R twirls, and p = Σk / Σm, it is R Σ(k - mp)² / ((R - 1) Σm p(1 - p)).
    """
    misread, shots = [], []
    for description, result in probes:
        array = result.data[_REGISTER]
        state = np.array(list(description.prepared[::-1]), dtype=np.uint8)
        twirls = result.metadata.get("num_randomizations") or array.num_shots
        starts = np.linspace(0, array.num_shots, twirls, endpoint=False).round().astype(int)
        flipped = unpack(array.array, array.num_bits) ^ state
        misread.append(np.add.reduceat(flipped, starts, dtype=float))
        shots.append(np.diff(starts, append=array.num_shots))
    k, m = np.concatenate(misread), np.concatenate(shots)[:, None]
    p = k.sum(axis=0) / m.sum()
    between = np.square(k - m * p).sum(axis=0) * len(m) / (len(m) - 1)
    return np.maximum(between / np.maximum(m.sum() * p * (1 - p), 1e-12), 1)
