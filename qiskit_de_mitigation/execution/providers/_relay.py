"""A backend that stands between ``BackendSamplerV2`` and a provider's.

That sampler submits in a thread, so its ``run`` returns before the provider has accepted anything.
It also reads each shot as hexadecimal, where IonQ, IQM, AQT and Braket give binary digits, and
takes missing shots for zeros.
"""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import PrimitiveJob
from qiskit.providers import BackendV2, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from ._known import AQT, BRAKET, IONQ
from ._wrappers import comes_from


class Relay(BackendV2):
    """Hands circuits on so that they run as they are, and shots back as the sampler reads them."""

    def __init__(self, backend: BackendV2) -> None:
        super().__init__(name=backend.name)
        self._inner, self._accepted = backend, threading.Event()

    @property
    def target(self) -> Target:
        return self._inner.target

    @property
    def max_circuits(self) -> int | None:
        return self._inner.max_circuits

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Sequence[QuantumCircuit], **options: Any) -> "_RelayedJob":
        backend = self._inner
        if comes_from(backend, f"{AQT}_cloud", f"{AQT}_direct"):
            # AQT's own stage brings angles into its ranges, and keeps the two-qubit gates.
            run_input = transpile(list(run_input), backend, optimization_level=0)
        job = backend.run(run_input, **{**options, **verbatim_options(backend, options)})
        return _RelayedJob(job, self._accepted)

    def wait_for_answer(self, job: PrimitiveJob) -> bool:
        """Whether the provider accepted the circuits of the sampler's job."""
        while not self._accepted.wait(0.002) and not job.in_final_state():
            pass
        return self._accepted.is_set()


def verbatim_options(backend: BackendV2, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with which a backend's ``run`` leaves each qubit where it is.

    Raises:
        ValueError: If the user has asked for the opposite.
    """
    if comes_from(backend, BRAKET) and backend.coupling_map is not None:
        return {"verbatim": True}
    if not comes_from(backend, IONQ):
        return {}
    options = {**dict(backend.options), **given}
    settings = options.get("job_settings") or {}
    asked = getattr(options.get("error_mitigation"), "value", {})
    mitigation = {"debiasing": False, **settings.get("error_mitigation", {}), **asked}
    if mitigation["debiasing"]:
        raise ValueError(
            "IonQ's debiasing runs a circuit on other ions from shot to shot, so no calibration "
            "of its qubits holds. Leave error_mitigation unset, or use the sampler unwrapped."
        )
    return {"job_settings": {**settings, "error_mitigation": mitigation}}


class _RelayedJob:
    def __init__(self, job: Any, accepted: threading.Event) -> None:
        self._job, self._accepted = job, accepted

    def result(self) -> Result:
        # The sampler submits all the jobs of a call before it asks for the first result.
        self._accepted.set()
        result = self._job.result()
        for experiment in result.results:
            data = experiment.data
            memory = getattr(data, "memory", None) or _in_random_order(getattr(data, "counts", {}))
            if memory and isinstance(memory[0], str) and not memory[0].startswith("0x"):
                memory = [hex(int(shot.replace(" ", ""), 2)) for shot in memory]
            data.memory = memory
        return result


def _in_random_order(counts: Mapping[str, int]) -> list[str]:
    shots = [key for key, count in counts.items() for _ in range(count)]
    return np.random.default_rng(0).permutation(shots).tolist()
