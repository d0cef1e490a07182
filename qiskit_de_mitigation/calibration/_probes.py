"""Probe circuits, which prepare basis states and describe themselves in their metadata."""

import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Instruction, QuantumCircuit, QuantumRegister
from qiskit.primitives import SamplerPubResult

from ..counts._outcomes import all_states
from ..counts._parse import parse_counts, parse_keys
from ._crosstalk import Readings

PROBE_KEY = "de_mitigation_probe"
_FORMAT = 1
_REGISTER = "probe"
_TOTAL_SHOTS = 32_768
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
    """Shots for each probe."""
    return min(_TOTAL_SHOTS // len(probe_states(num_bits)), _MOST_SHOTS_PER_PROBE)


def probe_circuits(
    qubits: Sequence[int],
    measurement: Instruction,
    flip: QuantumCircuit,
    width: int,
    backend_name: str | None,
    twirled: bool,
) -> list[QuantumCircuit]:
    """Build the probes of one kind of measurement. ``flip`` is X in the backend's gates."""
    states = probe_states(len(qubits))
    description = {
        "version": _FORMAT,
        "set": uuid.uuid4().hex,
        "set_size": len(states),
        "qubits": list(qubits),
        "instruction": measurement.name,
        "backend_name": backend_name,
        "twirled": twirled,
        "timestamp": datetime.now(UTC).isoformat(),
    }
    circuits = []
    for state in states:
        prepared = "".join(map(str, state[::-1]))
        circuit = QuantumCircuit(
            QuantumRegister(width, "q"),
            ClassicalRegister(len(qubits), _REGISTER),
            metadata={PROBE_KEY: {**description, "prepared": prepared}},
        )
        for qubit in np.compress(state, qubits).tolist():
            circuit.compose(flip, [qubit], inplace=True)
        circuit.barrier(qubits)
        for bit, qubit in enumerate(qubits):
            circuit.append(measurement, [qubit], [bit])
        circuits.append(circuit)
    return circuits


@dataclass(frozen=True)
class ProbeSet:
    """What one set of probes says of itself, and what it read."""

    description: Mapping[str, Any]
    readings: Readings


def read_probes(described: Iterable[tuple[Mapping[str, Any], SamplerPubResult]]) -> list[ProbeSet]:
    """Sort probes' results, each with its description, into their sets."""
    sets: dict[str, list[tuple[Mapping[str, Any], SamplerPubResult]]] = {}
    for description, result in described:
        if description["version"] > _FORMAT:
            raise ValueError(
                f"The probes have format version {description['version']}, newer than "
                f"{_FORMAT}. Upgrade qiskit-de-mitigation."
            )
        sets.setdefault(description["set"], []).append((description, result))
    found = []
    for probes in sets.values():
        description = probes[0][0]
        if len(probes) < description["set_size"]:
            raise ValueError(
                f"Only {len(probes)} of {description['set_size']} probes are here. "
                "Pass the results of all the calibration's jobs, as a list."
            )
        num_bits = len(description["qubits"])
        prepared, _ = parse_keys([probe["prepared"] for probe, _ in probes], num_bits)
        seen = [parse_counts(result.data[_REGISTER], num_bits)[0] for _, result in probes]
        found.append(ProbeSet(description, Readings(prepared, seen)))
    return found
