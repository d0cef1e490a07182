"""Client time and job size with twins: python -m test.benchmarks twirls_speed"""

import time
import uuid
from functools import cached_property

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.counts._parities import dependencies, parity_of
from qiskit_de_mitigation.rewriting._ideal import ideal_checks
from qiskit_de_mitigation.rewriting._original import Original

from ..service import Server
from .common import print_table
from .workloads import kicked_ising, trotter

SHOTS = 8192
MISREAD, FLIPS_A_GATE = 0.015, 2.5e-5


class RoundingDevice(BaseSamplerV2):
    """Stands in where nothing can be simulated: it samples the nearest Clifford circuit.

    Bits are then flipped at random, so that the client has real noise to learn and undo.
    """

    def __init__(self, backend):
        self.backend, self.jobs = backend, []

    def run(self, pubs, *, shots=None):
        self.jobs.append(LazyJob([SamplerPub.coerce(pub, shots) for pub in pubs]))
        return self.jobs[-1]


class LazyJob:
    def __init__(self, pubs):
        self.pubs, self._id = pubs, uuid.uuid4().hex

    def job_id(self):
        return self._id

    def status(self):
        return "DONE"

    def result(self):
        return self.computed

    @cached_property
    def computed(self):
        rng = np.random.default_rng(0)
        return PrimitiveResult([sampled(pub, rng) for pub in self.pubs])


def sampled(pub, rng):
    original, rows = Original.of(pub), []
    for ideal in ideal_checks(original.skeleton, original.positions.round().astype(int))[0]:
        *free, solution = dependencies(np.vstack([ideal.masks.T, ideal.odd]))[:, :-1]
        free = np.reshape(free, (-1, len(solution)))
        rows.append(solution ^ parity_of(rng.integers(2, size=(pub.shots, len(free))), free.T))
    bits = np.reshape(rows, (*pub.shape, pub.shots, -1)) > 0
    bits ^= rng.random(bits.shape) < MISREAD + FLIPS_A_GATE * pub.circuit.count_ops().get("cz", 0)
    data = {pub.circuit.cregs[0].name: BitArray.from_bool_array(bits, "little")}
    return SamplerPubResult(DataBin(**data, shape=pub.shape))


def sent(server, pub):
    """The megabytes that Runtime's client sends for the circuit and for its twins."""
    MitigatedSampler(SamplerV2(server.backend()), twins=16).run([pub])
    own, _, twins = (len(job.request) / 1e6 for job in server.jobs)
    return f"{own:.1f} + {twins:.1f}"


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def main():
    backend, times, sizes = FakeFez(), [], []
    runtime = SamplerV2(backend, options={"twirling": {"enable_gates": True}})
    ansatz = efficient_su2(100, reps=20, entanglement="pairwise")
    angles = np.random.default_rng(0).normal(0, 0.1, ansatz.num_parameters)
    pubs = {
        "Ising Trotter, 10 steps": (trotter(100, 10), None),
        "Kicked Ising, 20 steps": (kicked_ising(100, 20, 0.3), None),
        "Ansatz of 4,200 parameters": (ansatz, angles),
    }
    for name, (circuit, values) in pubs.items():
        isa = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=0)
        pub, device = SamplerPub.coerce((isa, values), SHOTS), RoundingDevice(backend)
        job, planning = timed(lambda: MitigatedSampler(device, twins=16).run([pub]))  # noqa: B023
        for each in device.jobs:
            each.result()
        result, finishing = timed(job.result)
        _, peer = timed(lambda: prepare([pub], runtime.options))  # noqa: B023
        used = result[0].metadata["mitigation"]["twins"]["used"]
        times.append(
            [name, isa.count_ops()["cz"], planning, finishing, peer, planning / peer, used]
        )
        jobs = device.jobs[0].pubs, device.jobs[-1].pubs
        rows = " + ".join(str(sum(each.size for each in job)) for job in jobs)
        values = sum(each.size * each.circuit.num_parameters for job in jobs for each in job)
        size = [f"{values / 1e6:.1f}", sent(Server("fez"), pub)]
        sizes.append([name, rows, *size])
    header = [
        "Circuit",
        "Two-qubit gates",
        "Plan",
        "Finish",
        "Runtime's twirling",
        "Plan over that",
    ]
    print_table("CPU seconds on the client, at 100 qubits", [*header, "Twins used"], times)
    header = ["Circuit", "Rows", "Million values", "MB sent to Runtime"]
    print_table("The size of the jobs: the circuit's + the twins'", header, sizes)


if __name__ == "__main__":
    main()
