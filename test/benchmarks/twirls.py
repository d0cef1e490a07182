"""What twirling costs where it has nothing to mend: python -m test.benchmarks twirls"""

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_de_mitigation import MitigatedSampler, mitigate_result
from qiskit_de_mitigation.rewriting._original import Original
from qiskit_de_mitigation.rewriting._twirls import Twirling

from ..reference import infidelity
from .common import geometric_mean, print_table
from .workloads import DEVICES, NoisySimulator, final_workloads, on_device

SHOTS = 8192


def growth(isa, target):
    """The template's one-qubit pulses and duration, over the circuit's."""
    template = Twirling.of(Original.of(SamplerPub.coerce(isa)), target).circuit()

    def size(circuit):
        counts = circuit.count_ops()
        return np.array([counts["sx"] + counts.get("x", 0), circuit.estimate_duration(target)])

    return size(template.circuit) / size(isa)


def infidelities(isa, ideal, noise, twirl):
    """With readout correction only, and with twins."""
    sampler = MitigatedSampler(NoisySimulator(noise, 0), twins=16, twirl=twirl)
    result = sampler.run([isa], shots=SHOTS).result()
    both = mitigate_result(result, [isa]), result
    return np.array([infidelity(ideal, each[0].data.meas.get_counts()) for each in both])


def main():
    rows = []
    for backend in (device() for device in DEVICES):
        ratios = []
        for circuit in final_workloads().values():
            case = on_device(circuit, backend)
            lost = infidelities(*case, twirl=True) / infidelities(*case, twirl=False)
            ratios.append([*growth(case[0], backend.target), *lost])
        cells = [f"{geometric_mean(each):.2f} ({each.max():.2f})" for each in np.transpose(ratios)]
        rows.append([backend.name, *cells])
    header = ["Device", "One-qubit pulses", "Duration", "Infidelity, readout only", "With twins"]
    print_table("Twirled over untwirled: mean (worst) of eight circuits", header, rows)


if __name__ == "__main__":
    main()
