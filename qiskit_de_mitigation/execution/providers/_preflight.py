"""Checks of a job against its device, made before anything is paid for."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ..._checks import at_most, listed
from ...rewriting._template import Template
from ._batching import Batch
from ._device import Device
from ._known import reported
from ._limits import Untranspiled

# Their bits alone would take gigabytes.
_MOST_SHOTS = 10**9

# An instruction's name, and its physical qubits.
_Use = tuple[str, tuple[int, ...]]


def check_qubits(device: Device, qubits: Collection[int]) -> None:
    """Refuse qubits that the backend lacks, or lists as faulty."""
    backend = device.limits.backend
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


def check_shots(templates: Sequence[Template]) -> None:
    """Refuse a number of shots that must be a slip, before any work starts on it."""
    total = sum(each.pub.size * each.rows.shots for each in templates)
    at_most(total, _MOST_SHOTS, "The shots of a call, over all its pubs and points,")


def check_circuits(device: Device, templates: Sequence[Template]) -> list[str]:
    """Refuse circuits that the device cannot run, or whose qubits the sampler would move.

    Returns:
        A warning, if a circuit does not fit but may yet run on its own qubits.
    """
    first: dict[int, Template] = {}
    for each in templates:
        first.setdefault(id(each.circuit), each)
    for each in first.values() if device.limits.skips_unwritten_bits else ():
        _check_no_gaps(each)
    target, name = device.limits.target, device.name
    if target is None or name is None:
        return []
    faulty, known = _faulty_qubits(device), set[_Use]()
    warnings: list[str] = []
    for each in first.values():
        circuit = device.in_native_gates(each.pub).circuit
        uses = set(_uses(circuit, range(circuit.num_qubits))) - known
        known |= uses
        if used := faulty & {qubit for gate, on in uses if gate != "delay" for qubit in on}:
            raise ValueError(
                f"Pub {each.number} uses qubit {listed(sorted(used))}, which {name} lists as "
                "faulty. Transpile it onto other qubits."
            )
        if problem := _misfit(circuit, uses, target):
            message = f"Pub {each.number} does not fit {name}: {problem}."
            warning = _judge_misfit(message, device.limits.untranspiled, uses, target)
            warnings = warnings or warning
    return warnings


def _check_no_gaps(template: Template) -> None:
    circuit = template.circuit
    written = {circuit.find_bit(bit).index for item in circuit.data for bit in item.clbits}
    if gaps := sorted(set(range(max(written, default=0))) - written):
        raise ValueError(
            f"Pub {template.number} never writes its classical bit {listed(gaps)}. The sampler "
            "would move the bits above that down, and they would get the wrong calibration. "
            "Remove the bits that you do not measure into."
        )


def _judge_misfit(
    message: str, untranspiled: Untranspiled, uses: Collection[_Use], target: Target
) -> list[str]:
    remedy = "Transpile it for the backend first, with qiskit.transpile(circuit, backend)."
    risk = "A qubit that the sampler moves would get the wrong calibration."
    foreign = {name for name, _ in uses} - set(target.operation_names)
    if untranspiled is Untranspiled.REFUSED or (
        untranspiled is Untranspiled.NATIVE_ANYWHERE and foreign
    ):
        raise ValueError(f"{message} {remedy}")
    # Where all qubits are coupled, a sampler that transpiles has no reason to move any.
    if (coupling := target.build_coupling_map()) is None:
        return []
    if untranspiled in (Untranspiled.TRANSLATED, Untranspiled.UNKNOWN):
        edges = set(map(frozenset, coupling.get_edges()))
        pairs = (frozenset(pair) for _, on in uses for pair in combinations(on, 2))
        if not edges.issuperset(pairs):
            raise ValueError(f"{message} {risk} {remedy}")
    return [] if untranspiled is Untranspiled.TRANSLATED else [f"{message} {risk} {remedy}"]


def check_limits(device: Device, batch: Batch) -> None:
    """Refuse a job of the user's that is too large. Ours are split instead."""
    limits, name = device.limits, device.name or "The backend"
    if limits.most_shots and max(batch.taken, default=0) > limits.most_shots:
        raise ValueError(
            f"{name} allows {limits.most_shots:,} shots a circuit, but a pub has "
            f"{max(batch.taken):,}. Use fewer shots."
        )
    executions = batch.executions
    if limits.circuits_per_job:
        executions = min(executions, limits.circuits_per_job * max(batch.taken, default=0))
    if device.name and limits.executions_per_job and executions > limits.executions_per_job:
        raise ValueError(
            f"The job would take {executions:,} executions, but {name} allows "
            f"{limits.executions_per_job:,}. Use fewer shots, or several calls."
        )


def check_verbatim(device: Device) -> list[str]:
    """Refuse twins and noise factors where the provider would optimise them away."""
    limits = device.limits
    harm = "which would shrink twins and cancel repeated gates, and so hide the gate noise"
    if limits.optimises:
        raise ValueError(
            f"{device.name} optimises circuits, {harm}. {limits.remedy} Or leave out twins and "
            "noise_factors, to correct readout alone."
        )
    if limits.optimises is None and limits.rows_are_billed:
        return [
            f"It is not known whether {device.name} optimises circuits. If it does, it cancels the "
            f"gates that noise factors repeat, and you pay for them in vain. {limits.remedy}"
        ]
    return []


def _faulty_qubits(device: Device) -> set[int]:
    return set(getattr(reported(device.limits.backend, "properties"), "faulty_qubits", list)())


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
