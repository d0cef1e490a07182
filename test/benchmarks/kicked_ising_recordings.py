"""The join on ibm_kyiv's values: python -m test.benchmarks.kicked_ising_recordings FOLDER

The recording has expectation values at three noise factors, and no counts. Its Clifford angle
stands in for the twins, and gives each observable's exponent at each factor.
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np

from qiskit_de_mitigation.noise._trend import Decays, Trend

from ..states import rms
from .common import print_table


def restore(experiment, usual_errors):
    """At each angle but the Clifford one: the truth, the authors' values, rescaling's and ours."""
    values, clifford = np.array(experiment["values"]), experiment["clifford_index"]
    errors = np.broadcast_to(experiment.get("stderr", usual_errors), values.shape)
    exact, authors = np.array(experiment["exact"]), np.array(experiment["authors"])
    exponents = -np.log(np.abs(values[clifford]))
    joined = []
    for own, error in zip(values, errors, strict=True):
        decays = Decays(own, error**2, exponents, exponents, exponents, np.ones((len(own), 1), int))
        joined.append((Trend.fit(decays).weights(decays).factors * own).sum(axis=1))
    found = exact, authors, values[..., 0] * np.exp(exponents[:, 0]), joined
    return np.delete(found, clifford, axis=1)


def main(folder):
    path = Path(folder) / "hard" / "kyiv_kicked_ising_127q.json.gz"
    experiments = json.loads(gzip.decompress(path.read_bytes()))["experiments"]
    # The run of single qubits lists no errors. Those of the same qubits at θ = 0 stand in.
    usual = np.median(experiments["fig2bc"]["stderr"], axis=(0, 1))
    truth, *found = restore(experiments["fig3a"], usual)
    rows = [
        ["Each of 127 ⟨Z⟩", *(rms(each - truth) for each in found)],
        ["Their mean", *(rms((each - truth).mean(axis=1)) for each in found)],
    ]
    names = {"fig4b": "⟨Z₆₂⟩ after 20 steps", "fig3b": "A Pauli of weight 10"}
    names |= {"fig3c": "One of weight 17", "fig4a": "Another of weight 17"}
    for key, name in names.items():
        truth, *found = restore(experiments[key], usual)
        rows.append([name, *(rms((each - truth)[np.abs(truth) > 0.1]) for each in found)])
    header = ["RMS error", "The authors' extrapolation", "Clifford rescaling alone", "Our join"]
    print_table("ibm_kyiv's kicked Ising experiment", header, rows)


if __name__ == "__main__":
    main(sys.argv[1])
