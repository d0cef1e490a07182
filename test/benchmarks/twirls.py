"""What twirling adds to a circuit: python -m test.benchmarks twirls"""

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_de_mitigation.rewriting._original import Original
from qiskit_de_mitigation.rewriting._twirls import Twirling

from .common import geometric_mean, print_table
from .workloads import DEVICES, final_workloads, on_device


def growth(isa, target):
    """The template's one-qubit pulses and duration, over the circuit's."""
    template = Twirling.of(Original.of(SamplerPub.coerce(isa)), target).circuit()

    def size(circuit):
        counts = circuit.count_ops()
        return np.array([counts["sx"] + counts.get("x", 0), circuit.estimate_duration(target)])

    return size(template.circuit) / size(isa)


def main():
    rows = []
    for backend in (device() for device in DEVICES):
        isas = [on_device(circuit, backend)[0] for circuit in final_workloads().values()]
        ratios = [growth(isa, backend.target) for isa in isas]
        cells = [f"{geometric_mean(each):.2f} ({each.max():.2f})" for each in np.transpose(ratios)]
        rows.append([backend.name, *cells])
    header = ["Device", "One-qubit pulses", "Duration"]
    print_table("Twirled over untwirled: mean (worst) of eight circuits", header, rows)


if __name__ == "__main__":
    main()
