"""Submit one job, so that it runs as it is given, and leave the user's sampler as it was."""

from typing import Any

from qiskit.primitives import BackendSamplerV2, PrimitiveJob
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from ._batching import Batch
from ._device import Device
from ._handle import JobHandle, wait_for_local_job
from ._known import AQT, BRAKET
from ._relay import Relay
from ._wrappers import comes_from, stand_in, with_options


def send(device: Device, batch: Batch, *, from_zero: bool = False) -> JobHandle:
    """Returns once the provider has answered. The state is ``ERROR`` if a thread was refused.

    Args:
        device: The sampler.
        batch: The job.
        from_zero: Reset the qubits before each shot, even if the user has turned that off.
    """
    relays: list[Relay] = []
    changes = _other_options(device, batch, from_zero) or _verbatim(device, relays)
    sampler = stand_in(device.layers, changes) if changes else device.sampler
    # Some samplers have their default in this argument, and take no None.
    shots = {} if batch.shots is None else {"shots": batch.shots}
    job = sampler.run(list(batch.pubs), **shots, **device.run_options)
    handle = JobHandle.of(job)
    if isinstance(job, PrimitiveJob):
        if isinstance(device.limits.backend, BasicSimulator):
            # It keeps a run's state on itself, so two jobs in two threads would mix their shots.
            wait_for_local_job(job)
        if relays and not relays[0].wait_for_answer(job):
            handle.poll()
    return handle


def _other_options(device: Device, batch: Batch, from_zero: bool) -> dict[str, Any]:
    changes: dict[str, dict[str, Any]] = {}
    if batch.randomizations:
        changes["twirling"] = batch.randomizations._asdict()
    if from_zero and device.option("execution", "init_qubits") is False:
        changes["execution"] = {"init_qubits": True}
    return with_options(device.layers[-1], changes) if changes else {}


def _verbatim(device: Device, relays: list[Relay]) -> dict[str, Any]:
    """The attributes that the innermost sampler needs. Any relay that it gets joins ``relays``."""
    inner = device.layers[-1]

    def relay(backend: BackendV2) -> Relay:
        relays.append(Relay(backend))
        return relays[-1]

    if comes_from(inner, BRAKET) and vars(inner).get("_optimization_level"):
        return {"_optimization_level": 0}
    if comes_from(inner, AQT):
        return {"sampler_factory": lambda own, options: inner.sampler_factory(relay(own), options)}
    if not isinstance(inner, BackendSamplerV2):
        return {}
    # A wrapper's copy would lose what it counts or logs, which is not worth it for a simulator.
    reads_shots = device.limits.is_simulator and not comes_from(inner.backend, BRAKET)
    if reads_shots and type(device.sampler) is not BackendSamplerV2:
        return {}
    return {name: relay(each) for name, each in vars(inner).items() if each is inner.backend}
