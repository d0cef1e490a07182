"""Checks of a job against its device, made before anything is paid for."""

from collections.abc import Collection, Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.transpiler import Target

from ..._checks import listed
from ...rewriting._template import Template
from ._batching import Batch
from ._device import MOST_EXECUTIONS, Device

# An instruction's name, and its physical qubits.
_Use = tuple[str, tuple[int, ...]]


def check_qubits(device: Device, qubits: Collection[int]) -> None:
    """Refuse qubits that the backend lacks, or lists as faulty."""
    backend = device.backend
    if backend is None:
        return
    if backend.num_qubits and max(qubits, default=0) >= backend.num_qubits:
        raise ValueError(
            f"There is no qubit {max(qubits)}: {backend.name} has qubits 0 to "
            f"{backend.num_qubits - 1}."
        )
    if faulty := sorted(_faulty_qubits(device).intersection(qubits)):
        raise ValueError(
            f"{backend.name} lists qubit {listed(faulty)} as faulty. Use other qubits."
        )


def check_circuits(device: Device, templates: Sequence[Template]) -> list[str]:
    """Refuse circuits that the device cannot run, or return a warning where it may yet run them.

    Runtime's sampler on a fake backend runs the device's own gates on any qubits. Other simulators
    run any gate, and other providers' samplers may transpile by themselves.
    """
    backend = device.backend
    if backend is None or device.name is None:
        return []
    faulty, known = _faulty_qubits(device), set[_Use]()
    runs_as_given = device.is_runtime or type(device.layers[-1]) is BackendSamplerV2
    strict = runs_as_given and not device.is_simulated
    # Where all qubits are coupled, a sampler that transpiles has no reason to move any.
    routed = strict or device.is_runtime or backend.coupling_map is not None
    warnings: list[str] = []
    first: dict[int, tuple[int, QuantumCircuit]] = {}
    for each in templates:
        first.setdefault(id(each.circuit), (each.number, each.circuit))
    for index, circuit in first.values():
        uses = set(_uses(circuit, range(circuit.num_qubits))) - known
        known |= uses
        if used := faulty & {qubit for name, on in uses if name != "delay" for qubit in on}:
            raise ValueError(
                f"Pub {index} uses qubit {listed(sorted(used))}, which {backend.name} lists as "
                "faulty. Transpile it onto other qubits."
            )
        if routed and (problem := _misfit(circuit, uses, backend.target)):
            message = f"Pub {index} does not fit {backend.name}: {problem}."
            remedy = "Transpile it for the backend first, with qiskit.transpile(circuit, backend)."
            foreign = {name for name, _ in uses} - set(backend.target.operation_names)
            if strict or (device.is_runtime and foreign):
                raise ValueError(f"{message} {remedy}")
            risk = "A qubit that the sampler moves would get the wrong calibration."
            warnings = warnings or [f"{message} {risk} {remedy}"]
    return warnings


def check_limits(device: Device, batch: Batch) -> None:
    """Refuse a job of the user's that is too large. Ours are split instead.

    Its number of circuits is left to the sampler, since most split a long list by themselves.
    """
    name = device.name or "The backend"
    if device.is_runtime:
        # Runtime limits executions, and no longer the shots or circuits that it configures.
        if device.name and batch.executions > MOST_EXECUTIONS:
            raise ValueError(
                f"The job would take {batch.executions:,} executions, but Runtime allows "
                f"{MOST_EXECUTIONS:,}. Use fewer shots, or share the pubs among several calls."
            )
        return
    if device.is_simulated:
        return
    if device.max_shots and max(batch.taken, default=0) > device.max_shots:
        raise ValueError(
            f"{name} allows {device.max_shots:,} shots a circuit, but a pub has "
            f"{max(batch.taken):,}. Use fewer shots."
        )


def _faulty_qubits(device: Device) -> set[int]:
    return set(getattr(device.reported("properties"), "faulty_qubits", list)())


def _uses(circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[_Use]:
    physical = dict(zip(circuit.qubits, qubits, strict=True))
    for item in circuit.data:
        if item.name not in ("barrier", "store"):
            on = tuple(map(physical.__getitem__, item.qubits))
            if not item.is_control_flow():
                yield item.name, on
                continue
            if item.name != "box":
                yield item.name, ()
            for block in item.operation.blocks:
                yield from _uses(block, on)


def _misfit(circuit: QuantumCircuit, uses: Collection[_Use], target: Target) -> str | None:
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        return f"it has {circuit.num_qubits} qubits, and the backend {target.num_qubits}"
    for name, on in sorted(uses):
        if not target.instruction_supported(name, on or None):
            return f"the backend has no {name!r}" + (f" on qubit {listed(on)}" if on else "")
    return None
