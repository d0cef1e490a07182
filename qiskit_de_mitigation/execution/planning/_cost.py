"""What a call would cost, read off its draft."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter, ParameterExpression
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from ..providers._batching import Batch
from ..providers._device import Device
from ..providers._known import configured
from ._planner import Draft

# IBM's rule of thumb is 2 s for a job and 0.35 ms for an execution, where rep_delay is 0.25 ms.
_SECONDS_PER_JOB = 2.0
_SHORTEST_CIRCUIT = 1e-4
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@dataclass(frozen=True)
class Cost:
    """What a call of ``run`` would spend now, given what the cache holds.

    Attributes:
        extra_shots: The shots beyond your own: probes, twins and flips.
        jobs: The jobs that it would submit, yours included. Where the provider's client splits a
            call into several jobs or tasks, each counts.
        qpu_seconds: An estimate of the QPU time of all those jobs, or ``None`` if the backend
            does not state its delay between shots.
        circuits: The circuits of all those jobs, with each row of parameter values as one.
    """

    extra_shots: int
    jobs: int
    qpu_seconds: float | None
    circuits: int = 0


def count_cost(draft: Draft) -> Cost:
    """What the jobs of a draft would spend."""
    plan, device, batches = draft.plan, draft.call.device, draft.batches
    extra = plan.added_shots + sum(run.shots for run in plan.runs if run.id in plan.new_runs)
    jobs = sum(_count_parts(batch, device.limits.circuits_per_job, device) for batch in batches)
    circuits = sum(pub.size for batch in batches for pub in batch.pubs)
    if device.is_dry_run:
        return Cost(0, jobs, 0.0, circuits)
    return Cost(extra, jobs, _qpu_seconds(device, batches), circuits)


def _count_parts(batch: Batch, most: int | None, device: Device) -> int:
    """The parts of at most so many circuits. On a device, each number of shots needs its own."""
    circuits = Counter[int]()
    for pub, shots in zip(batch.pubs, batch.taken, strict=True):
        circuits[0 if device.limits.is_simulator else shots] += pub.size
    return max(sum(-(-each // (most or each)) for each in circuits.values() if each), 1)


def _qpu_seconds(device: Device, batches: Sequence[Batch]) -> float | None:
    """2 s for each part of a job, plus (``rep_delay`` + the circuit's length) for each shot."""
    limits, delay = device.limits, device.option("execution", "rep_delay")
    if not isinstance(delay, int | float):
        delay = configured(limits.backend, "default_rep_delay")
    if delay is None or limits.target is None:
        return None
    seconds = 0.0
    for batch in batches:
        most = limits.circuits_per_part or limits.circuits_per_job
        seconds += _SECONDS_PER_JOB * _count_parts(batch, most, device)
        for pub, shots in zip(batch.pubs, batch.taken, strict=True):
            if pub.size:
                length = max(_mean_length(pub, limits.target), _SHORTEST_CIRCUIT)
                seconds += pub.size * shots * (delay + length)
    return seconds


def _mean_length(pub: SamplerPub, target: Target) -> float:
    """The circuit's seconds, with a swept delay at its mean and each block run once."""
    values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
    means = dict(zip(pub.circuit.parameters, values.mean(axis=0).tolist(), strict=True))

    def length(circuit: QuantumCircuit, qubits: Sequence[int]) -> float:
        physical = dict(zip(circuit.qubits, qubits, strict=True))
        ends = dict.fromkeys(qubits, 0.0)
        for item in circuit.data:
            on = tuple(physical[qubit] for qubit in item.qubits)
            if item.is_control_flow():
                own = max((length(block, on) for block in item.operation.blocks), default=0.0)
            elif item.name == "delay":
                own = _delay(item.operation, means, target.dt)
            else:
                listed = target[item.name].get(on) if item.name in target else None
                own = getattr(listed, "duration", None) or 0.0
            ends |= dict.fromkeys(on, max((ends[qubit] for qubit in on), default=0.0) + own)
        return max(ends.values(), default=0.0)

    return length(pub.circuit, range(pub.circuit.num_qubits))


def _delay(delay: Delay, values: Mapping[Parameter, float], dt: float | None) -> float:
    """Seconds. A stretch only fills time that other instructions take."""
    unit, duration = (dt if delay.unit == "dt" else _SECONDS_IN.get(delay.unit)), delay.params[0]
    if isinstance(duration, ParameterExpression):
        duration = duration.bind({each: values[each] for each in duration.parameters})
    return unit * float(duration) if unit else 0.0
