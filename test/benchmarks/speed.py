"""Time and memory: python -m test.benchmarks.speed"""

import tracemalloc
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from qiskit_de_mitigation import DEMitigator, mitigate_result

from ..reference import (
    draw,
    ghz,
    matrices_of,
    measured_calibration,
    misread,
    random_rates,
    to_counts,
)
from .accuracy import sparse
from .common import mthree_corrector, print_table, seconds


def distinct_counts(state, rates, size, rng):
    """Counts with exactly ``size`` distinct outcomes. No state means a uniform one."""
    shape = (4 * size, len(rates))
    true = draw(state, shape[0], rng) if state else rng.integers(2, size=shape, dtype=np.uint8)
    seen = misread(true, rates, rng)
    _, first = np.unique(np.packbits(seen, axis=1), axis=0, return_index=True)
    return to_counts(seen[: np.sort(first)[size]])


def states(num_bits, rng):
    return {"GHZ": ghz(num_bits), "20 peaks": sparse(num_bits, rng), "Uniform": None}


def applied(correction, counts):
    return correction.apply(counts).probabilities


def peak_megabytes(work):
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return round(peak / 1e6)


def against_mthree(rng):
    rates = random_rates(70, rng)
    calibration = measured_calibration(rates, rng)
    correction = DEMitigator().fit(calibration, shots=8192)
    peer = mthree_corrector(matrices_of(calibration.error_rates))
    rows = []
    for name, state in states(70, rng).items():
        for size in (2000, 8000):
            counts = distinct_counts(state, rates, size, rng)
            ours = seconds(partial(applied, correction, counts), 7)
            theirs = seconds(partial(peer, counts))
            rows.append([name, size, ours, theirs, f"{theirs / ours:.0f}"])
    header = ["State", "Distinct outcomes", "Ours (s)", "mthree (s)", "Times faster"]
    print_table("Counts to probabilities on 70 bits", header, rows)


def fitting(rng):
    rows = []
    for num_bits in (3, 5, 127):
        calibration = measured_calibration(random_rates(num_bits, rng), rng)
        time = seconds(partial(DEMitigator().fit, calibration))
        rows.append([num_bits, len(calibration.clusters), time])
    print_table("Fitting", ["Bits", "Matrices", "Seconds"], rows)


def growth(rng):
    rates = random_rates(100, rng)
    correction = DEMitigator().fit(measured_calibration(rates, rng), shots=100_000)
    rows = []
    for name, state in states(100, rng).items():
        counts = [distinct_counts(state, rates, size, rng) for size in (10_000, 30_000, 100_000)]
        times = [seconds(partial(applied, correction, each), 1) for each in counts]
        rows.append([name, *times, peak_megabytes(partial(applied, correction, counts[-1]))])
    header = ["State", "10,000 (s)", "30,000 (s)", "100,000 (s)", "Peak MB at 100,000"]
    print_table("Growth with distinct outcomes, on 100 bits", header, rows)


def whole_results(rng):
    """What the wrapper adds to a finished job, its fit included."""
    rows = []
    cases = [(1000, 5, 1024), (1000, 5, 4096), (10_000, 5, 1024), (1, 20, 10**6), (1, 50, 10**6)]
    for points, num_bits, shots in cases:
        rates = random_rates(num_bits, rng)
        calibration = measured_calibration(rates, rng)
        arrays = []
        for _ in range(points):
            state = sparse(num_bits, rng) if points > 1 else ghz(num_bits)
            seen = misread(draw(state, shots, rng), rates, rng)
            arrays.append(BitArray.from_bool_array(seen, order="little").array)
        data = DataBin(meas=BitArray(np.array(arrays), num_bits), shape=(points,))
        circuit = QuantumCircuit(num_bits)
        circuit.measure_all()
        work = partial(
            mitigate_result, PrimitiveResult([SamplerPubResult(data)]), [circuit], calibration
        )
        rows.append([f"{points:,}", num_bits, f"{shots:,}", seconds(work, 1), peak_megabytes(work)])
    header = ["Points", "Bits", "Shots each", "Seconds", "Peak MB"]
    print_table("Whole sampler results, fit included", header, rows)


if __name__ == "__main__":
    for benchmark in (against_mthree, fitting, growth, whole_results):
        benchmark(np.random.default_rng(0))
