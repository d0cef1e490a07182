"""Counts recorded on hardware: python -m test.benchmarks.recordings FOLDER

Each file in FOLDER or below is gzipped JSON with ``calibration`` (``matrices``, one 2x2 per bit,
and ``counts`` by prepared state) and ``experiments``. Each of those has ``counts``, and an
``ideal`` or ``parity_checks``, and may have its own ``matrices`` and ``calibration_counts``.
"""

import gzip
import json
import sys
import warnings
from pathlib import Path

import numpy as np

from qiskit_de_mitigation import Calibration, mitigate

from ..reference import fidelity
from ..states import parities
from .common import mthree_corrector, print_table

METHODS = ["Raw", "mthree", "Unfolding", "Ours, from matrices", "Ours, from counts"]


def corrected(experiment, shared):
    """Each method's counts, and the default's whole result."""
    counts, matrices = experiment["counts"], experiment.get("matrices", shared["matrices"])
    per_qubit = Calibration.from_matrices(matrices)
    own = experiment.get("calibration_counts")
    default = mitigate(counts, Calibration.from_counts(own) if own else shared["measured"])
    ours = [mitigate(counts, per_qubit, mitigator=name).counts for name in ("unfolding", "de")]
    return [counts, mthree_corrector(matrices)(counts), *ours, default.counts], default


def peak_scores(experiment, default):
    """How many standard errors each large ideal outcome lies above its unbiased estimate."""
    total = sum(experiment["ideal"].values())
    for key, weight in experiment["ideal"].items():
        if weight > 0.2 * total:
            unbiased = default.expectation_value(key)
            yield (default.counts.get(key, 0) / default.shots - unbiased.value) / unbiased.stderr


def stabilizer_row(experiment, results, default):
    checks, width = experiment["parity_checks"], default.num_bits
    labels = ["".join("IZ"[bit in check] for bit in reversed(range(width))) for check in checks]
    unbiased = np.array([default.expectation_value(label).value for label in labels])
    means = [parities(counts, checks).mean() for counts in results]
    aims = [unbiased.mean(), unbiased.clip(-1, 1).mean()]
    return [*means, *aims, *((means[-1] - means[0]) / (aim - means[0]) for aim in aims)]


def main(folder):
    rows, peaks, stabilizers = {}, [], []
    paths = sorted(Path(folder).rglob("*.json.gz"), key=lambda path: (len(path.parts), path))
    for path in paths:
        recording = json.loads(gzip.decompress(path.read_bytes()))
        if "calibration" not in recording or not (experiments := recording["experiments"]):
            continue
        name = path.relative_to(folder).as_posix().removesuffix(".json.gz")
        shared = recording["calibration"]
        shared["measured"] = Calibration.from_counts(shared["counts"])
        scores, above, flagged = [], [], 0
        for experiment in experiments:
            results, default = corrected(experiment, shared)
            flagged += not default.report["corrected"]
            if experiment["ideal"]:
                scores.append([fidelity(experiment["ideal"], each) for each in results])
                above += peak_scores(experiment, default)
            else:
                row = stabilizer_row(experiment, results, default)
                stabilizers.append([f"{name}, {experiment['name']}", *row])
        if scores:
            rows[name] = [*np.mean(scores, axis=0), f"{flagged} of {len(experiments)}"]
        if above:
            peaks.append([name, len(above), f"{np.mean(above):+.2f}", f"{max(above):+.2f}"])

    usual = [row[:-1] for name, row in rows.items() if "/" not in name and "prep" not in name]
    table = [[name, *row] for name, row in rows.items()]
    table.append(["**Mean, without `prep` and `hard/`**", *np.mean(usual, axis=0), ""])
    print_table("Mean Hellinger fidelity", ["Recording", *METHODS, "Not `corrected`"], table)
    header = ["Recording", "Peaks", "Mean", "Highest"]
    print_table("Our peaks less their unbiased estimates, in standard errors", header, peaks)
    header = ["Recording", *METHODS, "Unbiased", "Unbiased, each at most 1"]
    header += ["Share of the loss undone", "Share of the possible loss undone"]
    print_table("Mean stabilizer of a graph state", header, stabilizers)


if __name__ == "__main__":
    # The table counts the results that warn.
    warnings.simplefilter("ignore", UserWarning)
    main(sys.argv[1])
