"""IBM's service in this process, behind Runtime's real service, backend, batch and job classes.

Only the API client is replaced. It takes what Runtime would send, runs it on Aer, and answers in
the server's schema. Like the real one, it refuses a job of more than ten million executions.
"""

import copy
import json
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.resources import files
from unittest import mock

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeEncoder
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

from .stretches import resolve_stretches

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:test::"


@dataclass
class Job:
    """A job on the server. A test may set its ``status`` and when it ``ran``."""

    request: str
    status: str
    private: bool = False
    ran: datetime | None = None
    answer: str | None = None
    downloads: int = 0

    def decoded(self):
        model = schema.ParamsModel.model_validate_json(self.request)
        return model, quantum_program_from_2_0(model)[0]

    @property
    def executions(self):
        program = self.decoded()[1]
        return program.shots * sum(int(np.prod(item.shape)) for item in program.items)


class Server:
    """One device. Jobs are numbered from 0, and finish at once unless ``queueing`` is set.

    Attributes:
        faults: By method and job, an exception to raise on the next such request.
        requests: How often each method was called.
    """

    def __init__(self, device="manila", rates=(0.02, 0.1), gate_error=0.0, faulty=(), **configured):
        self.device, self.faulty, self.configured = device, faulty, configured
        self.jobs, self.faults, self.requests = [], {}, Counter()
        self.queueing = False
        self._instance = INSTANCE
        self._rng = np.random.default_rng(12)
        up, down = rates
        self._listed = {"prob_meas1_prep0": up, "prob_meas0_prep1": down}
        self._listed["readout_error"] = (up + down) / 2
        self._noise = NoiseModel()
        self._noise.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
        if gate_error:
            self._noise.add_all_qubit_quantum_error(depolarizing_error(gate_error, 2), ["cx", "cz"])

    @contextmanager
    def installed(self):
        """Inside, ``QiskitRuntimeService()`` needs no account and talks to this server."""
        account = mock.Mock(instance=INSTANCE, region=None, plans_preference=None, tags=None)
        account.channel = "ibm_quantum_platform"
        with (
            mock.patch.multiple(
                QiskitRuntimeService,
                _discover_account=lambda *_, **__: account,
                instances=lambda _: [{"crn": INSTANCE}],
            ),
            mock.patch.multiple(
                "qiskit_ibm_runtime.qiskit_runtime_service",
                ClientParameters=mock.Mock(),
                RuntimeClient=lambda _: self,
            ),
        ):
            yield

    def service(self):
        with self.installed():
            return QiskitRuntimeService()

    def backend(self):
        return self.service().backend(f"ibm_{self.device}")

    def finish_all(self):
        self.queueing = False
        for job in self.jobs:
            job.status = "Completed" if job.status == "Queued" else job.status

    # The API client's methods.

    def list_backends(self, include_mocks=False):
        name, online = f"ibm_{self.device}", {"name": "online"}
        return [{"name": name, "class": "qpu", "status": online, "queue_length": 0, "qubits": 5}]

    def backend_configuration(self, backend_name, **_):
        return {**self._snapshot("conf"), "backend_name": backend_name, **self.configured}

    def backend_properties(self, backend_name, **_):
        properties = self._snapshot("props")
        for entry in (entry for qubit in properties["qubits"] for entry in qubit):
            entry["value"] = self._listed.get(entry["name"], entry["value"])
        for qubit in self.faulty:
            flag = {**properties["qubits"][qubit][0], "name": "operational", "unit": "", "value": 0}
            properties["qubits"][qubit].append(flag)
        return properties

    def backend_status(self, backend_name):
        state = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": backend_name, "backend_version": "1.0.0", **state}

    def cloud_usage(self):
        return {}

    def create_session(self, *_):
        return {"id": "batch"}

    def close_session(self, session_id):
        self.requests["close_session"] += 1

    def program_run(self, backend_name, params, private=False, **_):
        self._request("program_run", len(self.jobs))
        request = json.dumps(params, cls=RuntimeEncoder)
        job = Job(request, "Queued" if self.queueing else "Completed", bool(private))
        if job.executions > 10_000_000:
            raise RequestsApiError("too many executions", 400)
        self.jobs.append(job)
        return {"id": f"job-{len(self.jobs) - 1}", "backend": backend_name}

    def job_get(self, job_id, **_):
        job = self._job("job_get", job_id)
        state = {"status": job.status, "reason": "a fridge warmed up" * (job.status == "Failed")}
        place = {"backend": f"ibm_{self.device}", "program": {"id": "executor"}}
        return {"id": job_id, "state": state, "private": job.private, **place}

    def job_cancel(self, job_id):
        job = self._job("job_cancel", job_id)
        if job.status != "Queued":
            raise RequestsApiError("the job has ended", 409)
        job.status = "Cancelled"

    def job_metadata(self, job_id):
        job = self._job("job_metadata", job_id)
        job.ran = job.ran or datetime.now(UTC)
        usage = {"status": "complete", "qpu_charge_time_seconds": 3}
        return {"timestamps": {"running": job.ran.isoformat()}, "usage": usage}

    def job_results(self, job_id):
        job = self._job("job_results", job_id)
        job.downloads += 1
        if job.status != "Completed" or (job.private and job.downloads > 1):
            return ""
        job.answer = job.answer or self._executed(job)
        return job.answer

    def _request(self, method, number):
        self.requests[method] += 1
        if (method, number) in self.faults:
            raise self.faults.pop((method, number))

    def _job(self, method, job_id):
        number = int(job_id.removeprefix("job-"))
        self._request(method, number)
        if number >= len(self.jobs):
            raise RequestsApiError("no such job", 404)
        return self.jobs[number]

    def _snapshot(self, kind):
        folder = files("qiskit_ibm_runtime.fake_provider") / "backends" / self.device
        return json.loads((folder / f"{kind}_{self.device}.json").read_text())

    def _length(self, item, qubits):
        """In dt. What the target does not list, such as a branch, takes no time."""
        target = self._target
        listed = target[item.name].get(tuple(qubits)) if item.name in target else None
        return round((getattr(listed, "duration", None) or 0) / target.dt)

    @cached_property
    def _target(self):
        return self.backend().target

    def _executed(self, job):
        model, program = job.decoded()
        job.ran = job.ran or datetime.now(UTC)
        items = []
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
            item.circuit = resolve_stretches(item.circuit, self._length)
            # One seed for a whole job would give all its pubs the same shot noise.
            alone, seed = copy.copy(program), int(self._rng.integers(2**31))
            alone.items = [item]
            options = SimulatorOptions(seed_simulator=seed, angle_decimals=12)
            (arrays,) = run_quantum_program(AerSimulator(noise_model=self._noise), alone, options)
            results = {name: CompressedTensorModel.from_numpy(arrays[name]) for name in arrays}
            items.append({"results": results, "metadata": {}})
        part = {"idx_item": 0, "size": 1, "permutation": [], "element_range": (0, 1, 1)}
        return schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": [{"start": job.ran, "stop": job.ran, "parts": [part]}]},
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        ).model_dump_json()
