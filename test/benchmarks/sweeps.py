"""Sweeps and many small pubs, beside mthree: python -m test.benchmarks.sweeps"""

import time
import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from threadpoolctl import threadpool_limits

from qiskit_de_mitigation import mitigate_result

from ..reference import matrices_of, measured_calibration, misread, random_rates, to_counts
from ..states import broad_state, ghz_shots, parities, rms
from .common import mthree_corrector, print_table

SHOTS, SCORED = 512, 100


def cpu_seconds(work):
    """The least of three runs, and the result."""
    times = []
    for _ in range(3):
        start, result = time.process_time(), work()
        times.append(time.process_time() - start)
    return min(times), result


def compare(kind, width, count, as_pubs, rng):
    if kind == "GHZ":
        true, pairs = ghz_shots(width, count * SHOTS, rng), [[i, i + 1] for i in range(width - 1)]
    else:
        true, pairs = broad_state(kind, width, count * SHOTS, rng)
    rates, circuit = random_rates(width, rng), QuantumCircuit(width)
    circuit.measure_all()
    calibration = measured_calibration(rates, rng)
    seen = misread(true, rates, rng).reshape(count, SHOTS, width)
    shots = BitArray.from_bool_array(seen > 0, "little")
    arrays = [shots[point] for point in range(count)] if as_pubs else [shots]
    raw = [SamplerPubResult(DataBin(meas=array, shape=array.shape)) for array in arrays]
    ours, result = cpu_seconds(lambda: mitigate_result(raw, [circuit] * len(raw), calibration))
    found = [
        result[point].data.meas.get_counts() if as_pubs else result[0].data.meas.get_counts(point)
        for point in range(SCORED)
    ]
    peer = mthree_corrector(matrices_of(calibration.error_rates))
    counting, counts = cpu_seconds(lambda: list(map(shots.get_counts, range(SCORED))))
    theirs, others = cpu_seconds(lambda: list(map(peer, counts)))
    theirs *= count / SCORED

    sets = [[bit] for bit in range(width)] + list(pairs)
    truth = parities(to_counts(true), sets)
    errors = [rms([parities(each, sets) - truth for each in own]) for own in (others, found)]
    return [ours, theirs, f"{theirs / ours:.1f}", counting * count / SCORED, *errors]


if __name__ == "__main__":
    # CPU time would count mthree's idle threads against it.
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    calls = [("300 points", 300, False), ("1,000 pubs", 1000, True)]
    rows = [
        [name, kind, width, *compare(kind, width, count, as_pubs, rng)]
        for name, count, as_pubs in calls
        for kind in ("QAOA", "GHZ")
        for width in (12, 24)
    ]
    header = ["Call", "State", "Bits", "Ours (s)", "mthree (s)", "mthree / ours"]
    print_table("512 shots each", [*header, "`get_counts` (s)", "Error: mthree", "Ours"], rows)
