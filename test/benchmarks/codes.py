"""Memory experiments. Run with ``python -m test.benchmarks.codes``."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymatching
import stim
from qiskit import transpile
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_de_mitigation.decoding import decode_memory
from qiskit_de_mitigation.library import BitFlipCode, ShorCode, logical_failure_rate
from qiskit_de_mitigation.visualization import plot_memory

from ..decoding.stim_device import (
    aer_sampler,
    as_result,
    device_noise,
    sample,
    single_faults,
    to_stim,
    uniform,
    uniform_target,
)
from .common import geometric_mean, print_table

IMAGE = Path(__file__).parents[2] / "docs" / "images" / "memory.png"
# stim's stand-in takes Clifford angles only, which level 1 keeps.
SCHEDULED = {"optimization_level": 1, "scheduling_method": "alap"}


def shown(result):
    return "{:.2e} ({:.2e} to {:.2e})".format(result.logical_error_rate, *result.interval)


def reference_values():
    rows = []
    for code, rounds, basis, p, reference in [
        (BitFlipCode(3), 3, "Z", 0.025, "0.0116"),
        (BitFlipCode(5), 3, "Z", 0.025, "0.0023"),
        (BitFlipCode(7), 3, "Z", 0.025, "0.0004"),
        (ShorCode(), 2, "X", 0.002, "0.0006"),
        (ShorCode(), 2, "Z", 0.002, "0.0013"),
    ]:
        circuit = code.memory(rounds, basis)
        result = decode_memory(circuit, aer_sampler(p).run([circuit], shots=100_000).result()[0])
        rows.append([f"`{code!r}`", rounds, basis, f"{p:.1%}", reference, shown(result)])
    print_table(
        "Through Aer, with equal weights (100,000 shots)",
        ["Code", "Rounds", "Basis", "p", "stim and PyMatching alone", "Logical error rate"],
        rows,
    )


def faults():
    rows = []
    for basis in "ZX":
        for reset in (True, False):
            circuit = ShorCode().memory(3, basis, reset=reset)
            result = decode_memory(circuit, single_faults(circuit))
            rows.append([basis, "Yes" if reset else "No", f"{result.shots:,}", result.failures])
    print_table(
        "Every single fault in three rounds of Shor's code",
        ["Basis", "Resets", "Cases", "Failures"],
        rows,
    )


def suppression(results):
    """Λ in ε ∝ Λ^(−d/2), fitted with each point weighed by its failures."""
    distances, errors, failures = np.transpose(
        [(r.code.distance, r.error_per_round, r.failures) for r in results if r.failures]
    )
    return float(np.exp(-2 * np.polyfit(distances, np.log(errors), 1, w=np.sqrt(failures))[0]))


def heron(rounds=10, millions=8, aer_shots=5000):
    backend = FakeFez()
    longest = transpile(BitFlipCode(11).memory(rounds), backend, seed_transpiler=1)
    line = longest.layout.initial_index_layout(filter_ancillas=True)

    def on_the_line(distance, **options):
        circuit = BitFlipCode(distance).memory(rounds, state=1, **options)
        return transpile(circuit, backend, initial_layout=line[: circuit.num_qubits], **SCHEDULED)

    drawn = []
    for reset in (True, False):
        weighted, equal = [], []
        for distance in range(3, 12, 2):
            isa = on_the_line(distance, reset=reset)
            runs = []
            for seed in range(millions):
                result = sample(isa, device_noise(backend.target), 10**6, 100 * distance + seed)
                runs.append([decode_memory(isa, result, each) for each in (backend, None)])
            for results, parts in zip((weighted, equal), zip(*runs, strict=True), strict=True):
                failures = sum(part.failures for part in parts)
                results.append(replace(parts[0], shots=millions * 10**6, failures=failures))
        gains = [b.failures / a.failures for a, b in zip(weighted, equal, strict=True)]
        rows = [
            [a.code.distance, shown(a), shown(b), f"{gain:.2f}"]
            for a, b, gain in zip(weighted, equal, gains, strict=True)
        ]
        factors = [f"{suppression(results):.1f}" for results in (weighted, equal)]
        rows.append(["Λ, and the mean gain", *factors, f"{geometric_mean(gains):.2f}"])
        print_table(
            f"FakeFez in stim, {'with' if reset else 'without'} resets ({millions} million shots)",
            ["Distance", "The device's weights", "Equal weights", "Gain"],
            rows,
        )
        drawn += weighted
    plot_memory(drawn).savefig(IMAGE, dpi=110)

    options = {"method": "matrix_product_state", "noise_model": NoiseModel.from_backend(backend)}
    sampler, rows = SamplerV2(seed=1, options={"backend_options": options}), []
    circuits = [on_the_line(distance) for distance in range(3, 12, 2)]
    for isa, result in zip(circuits, sampler.run(circuits, shots=aer_shots).result(), strict=True):
        a, b = decode_memory(isa, result, backend), decode_memory(isa, result)
        rows.append([a.code.distance, shown(a), shown(b)])
    print_table(
        f"FakeFez in Aer, with resets ({aer_shots:,} shots)",
        ["Distance", "The device's weights", "Equal weights"],
        rows,
    )


def break_even(rounds=3):
    rates = np.geomspace(1e-4, 2.56e-2, 9)
    # A bare qubit waits as the data do, between the rounds, and is then read.
    bare = (1 - (1 - 2 * rates) * (1 - 4 / 3 * rates) ** (rounds - 1)) / 2
    rows = []
    for name, coupling in [
        ("Full", CouplingMap.from_full(17)),
        ("Heavy hex", CouplingMap.from_heavy_hex(5)),
    ]:
        curves, gates = [], []
        for basis in "ZX":
            circuit, target = ShorCode().memory(rounds, basis), uniform_target(1e-3, coupling)
            routed = [
                transpile(circuit, target=target, seed_transpiler=s, **SCHEDULED) for s in range(40)
            ]
            isa, curve = sturdiest(routed, target), []
            for p in rates:
                target = uniform_target(p, coupling)
                result = sample(isa, device_noise(target), int(200 / p))
                curve.append(decode_memory(isa, result, target).logical_error_rate)
            gates.append(str(isa.count_ops()["cz"]))
            curves.append(np.array(curve))
        both = [*curves, np.mean(curves, axis=0)]
        rows.append([name, " and ".join(gates), *(crossing(rates, c / bare) for c in both)])
    print_table(
        f"The error rate p below which Shor's code beats a bare qubit ({rounds} rounds)",
        ["Connectivity", "CZ gates", "Basis Z", "Basis X", "Mean of both"],
        rows,
    )


def sturdiest(circuits, target):
    """The routing that fails least, on other shots than those that are reported."""
    runs = (decode_memory(c, sample(c, device_noise(target), 20_000, 2), target) for c in circuits)
    return circuits[np.argmin([run.failures for run in runs])]


def crossing(rates, ratios):
    """Where the code's errors first pass the bare qubit's, by interpolating logarithms."""
    first = int(np.argmax(ratios > 1))
    if first == 0:
        return f"None: {ratios[0]:.1f} times as many failures at {rates[0]:.2%}"
    near = slice(first - 1, first + 1)
    return f"{np.exp(np.interp(0, np.log(ratios[near]), np.log(rates[near]))):.2%}"


def speed(distance=11, shots=1_000_000):
    circuit, rows = BitFlipCode(distance).memory(distance), []
    for p in (0.001, 0.01):
        noisy, bits = to_stim(circuit, uniform(p))
        record = noisy.compile_sampler(seed=1).sample(shots)
        result = as_result(circuit, bits, record)
        packed = np.packbits(record, axis=1, bitorder="little")
        annotate(noisy, distance)
        ours, theirs = [], []
        for _ in range(3):
            start = time.process_time()
            failures = decode_memory(circuit, result).failures
            middle = time.process_time()
            events, read = noisy.compile_m2d_converter().convert(
                measurements=packed, separate_observables=True, bit_packed=True
            )
            matching = pymatching.Matching(noisy.detector_error_model(decompose_errors=True))
            flips = matching.decode_batch(
                events, bit_packed_shots=True, bit_packed_predictions=True
            )
            ours.append(middle - start)
            theirs.append(time.process_time() - middle)
        times = [f"{t:.2f}" for t in (min(ours), min(theirs), min(ours) / min(theirs))]
        rows.append([f"{p:.1%}", *times, f"{failures} and {np.count_nonzero(flips != read)}"])
    print_table(
        f"CPU seconds for {shots:,} shots of distance {distance}, with {distance} rounds",
        ["p", "`decode_memory`", "stim and PyMatching alone", "Ratio", "Failures"],
        rows,
    )


def annotate(circuit, distance):
    """The textbook detectors of a repetition code that ran for ``distance`` rounds."""
    checks, total = distance - 1, circuit.num_measurements
    for place in range(checks * (distance + 1)):
        own = [place] if place < checks * distance else [place, place + 1]
        compared = own + [place - checks] * (place >= checks)
        circuit.append("DETECTOR", [stim.target_rec(each - total) for each in compared])
    circuit.append("OBSERVABLE_INCLUDE", [stim.target_rec(-1)], 0)


def perfect_gates():
    rates = [0.01, 0.03, 0.05, 0.1]
    print_table(
        "Exact failure rate of one round trip with perfect gates",
        ["Code and noise", *(f"p = {p}" for p in rates)],
        [
            [name, *(f"{rate:.6f}" for rate in logical_failure_rate(code, rates))]
            for name, code in [
                ("Three qubits, flips", BitFlipCode()),
                ("Shor, depolarising", ShorCode()),
            ]
        ],
    )


def main():
    reference_values()
    faults()
    heron()
    break_even()
    speed()
    perfect_gates()


if __name__ == "__main__":
    main()
