"""Read the phase 1/3 on a noisy fake device, and switch on one aid after another."""

import numpy as np
from matplotlib.figure import Figure
from qiskit import transpile
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.library import iterative_phase_estimation, textbook_phase_estimation

CIRCUITS = {"QPE": textbook_phase_estimation, "IPE": iterative_phase_estimation}
# Each step keeps those before it: a layout method, and MitigatedSampler's options if it is used.
STEPS = {
    "Nothing": (None, None),
    "+ layout": ("best_of_n", None),
    "+ readout": ("best_of_n", {}),
    "+ feed-forward": ("best_of_n", {"feed_forward": True}),
    "+ gate noise": ("best_of_n", {"feed_forward": True, "twins": 16}),
}
# The chance of 0101, the best four bits, on a perfect device.
IDEAL = 0.685


def peak(name, layout_method, options, shots, seed):
    """The share of the shots that read 0101."""
    backend = FakeManilaV2()
    circuit = CIRCUITS[name](PhaseGate(2 * np.pi / 3), 4, XGate())
    isa = transpile(circuit, backend, layout_method=layout_method, seed_transpiler=1)
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": seed})
    if options is not None:
        sampler = MitigatedSampler(sampler, seed=seed, **options)
    result = sampler.run([isa], shots=shots).result()[0]
    return result.data.estimate.get_counts()["0101"] / shots


def table(shots=4000, seed=1):
    """Each circuit's peak after each step."""
    return {name: [peak(name, *step, shots, seed) for step in STEPS.values()] for name in CIRCUITS}


def picture(peaks):
    figure = Figure(figsize=(7, 3.5), layout="constrained")
    axes = figure.subplots()
    for (name, values), marker in zip(peaks.items(), "os", strict=True):
        axes.plot(list(STEPS), values, marker=marker, label=name)
    axes.axhline(IDEAL, color="black", linestyle="--", linewidth=1, label="Perfect device")
    axes.set_ylabel("Share of 0101")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure


if __name__ == "__main__":
    peaks = table()
    print(f"{'':4}", *(f"{step:>15}" for step in STEPS))
    for name, values in peaks.items():
        print(f"{name:4}", *(f"{value:15.3f}" for value in values))
    picture(peaks).savefig("qpe-against-ipe.png", dpi=110)
