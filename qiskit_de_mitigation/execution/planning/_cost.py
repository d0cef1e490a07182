"""What a call would cost, read off its draft."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter, ParameterExpression
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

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
        jobs: The jobs that it would submit, yours included.
        qpu_seconds: An estimate of the QPU time of all those jobs, or ``None`` if the backend
            does not state its delay between shots.
    """

    extra_shots: int
    jobs: int
    qpu_seconds: float | None


def count_cost(draft: Draft) -> Cost:
    """The QPU time is 2 s a job, plus (``rep_delay`` + the circuit's length) for each shot."""
    plan, device, batches = draft.plan, draft.call.device, draft.batches
    extra = plan.added_shots + sum(run.shots for run in plan.runs if run.id in plan.new_runs)
    if device.run_options.get("dry_run"):
        return Cost(extra, len(batches), 0.0)
    delay = device.option("execution", "rep_delay")
    if not isinstance(delay, int | float):
        delay = device.configured("default_rep_delay")
    if delay is None or device.backend is None:
        return Cost(extra, len(batches), None)

    seconds = _SECONDS_PER_JOB * len(batches)
    for batch in batches:
        for pub, shots in zip(batch.pubs, batch.taken, strict=True):
            if pub.size:
                length = max(_mean_length(pub, device.backend.target), _SHORTEST_CIRCUIT)
                seconds += pub.size * shots * (delay + length)
    return Cost(extra, len(batches), seconds)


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
