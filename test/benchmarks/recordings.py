"""Fidelity on counts recorded on hardware: python -m test.benchmarks.recordings FOLDER

Each file in FOLDER is gzipped JSON with ``source``, ``calibration`` (``matrices``, one 2x2 per
bit, and ``counts`` by prepared state) and ``experiments`` (each with ``counts`` and ``ideal``).
"""

import gzip
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np

from qiskit_de_mitigation import Calibration, mitigate

from ..reference import fidelity
from .common import mthree_corrector, print_table


def ours(calibration, mitigator, counts):
    return mitigate(counts, calibration, mitigator=mitigator).probabilities


def main(folder):
    rows, with_clusters = [], []
    for path in sorted(Path(folder).glob("*.json.gz")):
        recording = json.loads(gzip.decompress(path.read_bytes()))
        if not recording["experiments"]:
            continue
        matrices = recording["calibration"]["matrices"]
        per_qubit = Calibration.from_matrices(matrices)
        clustered = Calibration.from_counts(recording["calibration"]["counts"])
        methods = [
            lambda counts: counts,
            mthree_corrector(matrices),
            *(partial(ours, c, name) for name in ("de", "inverse") for c in (per_qubit, clustered)),
        ]
        scores = [
            np.mean(
                [
                    fidelity(each["ideal"], method(each["counts"]))
                    for each in recording["experiments"]
                ]
            )
            for method in methods
        ]
        name = path.name.removesuffix(".json.gz")
        rows.append([name, *scores[:4]])
        if found := ", ".join(f"{q}: {s:.1%}" for q, s in clustered.crosstalk.items()):
            with_clusters.append(
                [name, len(recording["calibration"]["counts"]), found, *scores[4:]]
            )
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    header = ["Recording", "Raw", "mthree", "Ours, from matrices", "Ours, from counts"]
    print_table("Mean Hellinger fidelity on hardware recordings", header, rows)
    header = ["Recording", "States prepared", "Clusters", "Per-qubit inverse", "Clustered inverse"]
    print_table("Crosstalk in the recordings", header, with_clusters)


if __name__ == "__main__":
    main(sys.argv[1])
