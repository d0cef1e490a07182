"""Client time for many pubs and long sweeps: python -m test.benchmarks.jobs_speed"""

import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from threadpoolctl import threadpool_limits

from qiskit_de_mitigation import MitigatedSampler

from ..primitives.samplers import HeldJob, Queue
from ..reference import matrices_of, misread, random_rates
from .common import mthree_corrector, print_table

RATES = random_rates(12, np.random.default_rng(0))


class Instant(BaseSamplerV2):
    """Gives probes their states and other circuits a GHZ state's shots, and times itself."""

    backend = GenericBackendV2(len(RATES), seed=1)

    def __init__(self):
        self.seconds, self._rng = 0.0, np.random.default_rng(1)

    def run(self, pubs, *, shots=None):
        start = time.process_time()
        result = PrimitiveResult([self._sampled(SamplerPub.coerce(pub, shots)) for pub in pubs])
        self.seconds += time.process_time() - start
        return HeldJob(lambda: result, Queue().released, fails=False)

    def _sampled(self, pub):
        width, count = pub.circuit.num_clbits, pub.size * pub.shots
        if probe := pub.circuit.metadata.get("de_mitigation_probe"):
            true = np.array(list(probe["prepared"][::-1]), dtype=np.uint8)
        else:
            true = self._rng.integers(2, size=(count, 1), dtype=np.uint8)
        seen = misread(np.broadcast_to(true, (count, width)), RATES[:width], self._rng)
        array = BitArray.from_bool_array(seen.reshape(*pub.shape, -1, width) > 0, "little")
        return SamplerPubResult(DataBin(**{pub.circuit.cregs[0].name: array}, shape=pub.shape))


def layers(width, angle):
    circuit = QuantumCircuit(len(RATES), width)
    for _ in range(5):
        circuit.rz(angle, range(width))
        circuit.sx(range(width))
        circuit.cx(range(width - 1), range(1, width))
    circuit.measure(range(width), range(width))
    return circuit


def timed(pubs, shots):
    device, start = Instant(), time.process_time()
    job = MitigatedSampler(device).run(pubs, shots=shots)
    submitted = time.process_time()
    result = job.result()
    ours = submitted - start - device.seconds, time.process_time() - submitted

    arrays = [pub.raw.data.c.reshape(pub.data.size) for pub in result]
    some = [array[point] for array in arrays[:100] for point in range(min(array.size, 100))]
    correct, start = mthree_corrector(matrices_of(RATES[: some[0].num_bits])), time.process_time()
    for array in some:
        correct(array.get_counts())
    theirs = (time.process_time() - start) * sum(array.size for array in arrays) / len(some)
    return [f"{each:.2f}" for each in (*ours, theirs, sum(ours) / theirs)]


if __name__ == "__main__":
    # CPU time would count mthree's idle threads against it.
    threadpool_limits(1)
    timed([layers(2, 0.1)], 100)
    rows = [
        ["1,000 pubs", width, 1024, *timed([layers(width, k) for k in range(1000)], 1024)]
        for width in (3, 12)
    ]
    for width, shots in ((3, 1024), (6, 256)):
        sweep = [(layers(width, Parameter("angle")), np.zeros((10_000, 1)))]
        rows.append(["10,000-point sweep", width, shots, *timed(sweep, shots)])
    header = ["Call", "Bits", "Shots", "Plan, s", "Finish, s", "mthree, s", "Ratio"]
    print_table("Client CPU time", header, rows)
