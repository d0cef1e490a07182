"""Twins and noise factors on the heavy-hex test device: python -m test.benchmarks gate_noise"""

import tempfile
import warnings
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from qiskit_de_mitigation import MitigatedJob, MitigatedSampler
from qiskit_de_mitigation.execution.planning import _budget
from qiskit_de_mitigation.rewriting import _twirls

from ..device import FINAL
from ..patch_device import PatchDevice, PatchFaults
from ..reference import infidelity
from ..states import rms
from .common import geometric_mean, print_table
from .patch_workloads import PatchCase, final_workloads
from .workloads import regression_start

# The seeds at each number of shots.
SEEDS = {8192: 4, 131_072: 4, 2**20: 8}
BOTH, TWINS, FACTORS = "`twins=16`", "Twins alone", "Factors alone"
METHODS = {
    "Default": {},
    TWINS: {"twins": 16, "noise_factors": (1,)},
    FACTORS: {"noise_factors": (1, 2, 3)},
    BOTH: {"twins": 16},
}


def submit(case, shots, seed, **options):
    device = PatchDevice(PatchFaults.drawn(FINAL), case.backend, seed, drift_shots=3 * shots)
    return MitigatedSampler(device, seed=seed, **options).run([case.isa], shots=shots)


def unevolved(job):
    """The same shots, corrected from the regression at which evolution starts."""
    with tempfile.TemporaryDirectory() as folder, regression_start():
        job.save(path := Path(folder) / "job.json")
        return MitigatedJob.load(path, SimpleNamespace(job=lambda _: None)).result()[0]


def with_more_rows(case, shots):
    """What is read with four times the caps on rows and values."""
    with (
        patch.multiple(
            _twirls, _MOST_ROWS=4 * _twirls._MOST_ROWS, _MOST_VALUES=4 * _twirls._MOST_VALUES
        ),
        patch.multiple(
            _budget, _MOST_ROWS=4 * _budget._MOST_ROWS, _MOST_VALUES=4 * _budget._MOST_VALUES
        ),
    ):
        return read(case, submit(case, shots, 0, **METHODS[BOTH]).result()[0])


def read(case, result):
    """The errors and standard errors of each term and then of two sums; and the infidelity."""
    view, width = result.mitigated(), len(case.labels[0])
    found = [view.expectation_value(each) for each in (*case.labels, *case.sums)]
    truth = np.r_[case.truth, case.truth[:width].sum(), case.truth[width:].sum()]
    at_one = [getattr(each, "at_factors", [each])[0].value for each in found]
    return {
        "errors": [each.value for each in found] - truth,
        "stderrs": [each.stderr for each in found],
        "readout only": at_one - truth,
        "infidelity": infidelity(case.ideal, result.data.meas.get_counts()),
    }


def measure(case, shots):
    runs = defaultdict(list)
    for method, options in METHODS.items():
        for seed in range(SEEDS[shots] if shots < 2**20 or method in ("Default", BOTH) else 0):
            job = submit(case, shots, seed, **options)
            runs[method].append(read(case, job.result()[0]))
            if method in (BOTH, FACTORS) and shots < 2**20:
                runs[method, "start"].append(read(case, unevolved(job)))
    return {
        method: {key: np.array([run[key] for run in own]) for key in own[0]}
        for method, own in runs.items()
    }


def error(found, method, key="errors"):
    return rms(found[method][key][:, :-2]) if method in found else np.nan


def bars(runs):
    """For terms and for sums: the share within two standard errors, and those over the errors."""
    parts = [(runs["errors"][:, at], runs["stderrs"][:, at]) for at in np.s_[:-2, -2:]]
    return [(np.mean(np.abs(e) < 2 * s), rms(s) / rms(e)) for e, s in parts]


def main():
    warnings.simplefilter("ignore")
    cases = {name: PatchCase.of(*each) for name, each in final_workloads().items()}
    found = {shots: [measure(case, shots) for case in cases.values()] for shots in SEEDS}
    columns = [f"{shots:,} shots" for shots in SEEDS]

    def mean(ratio):
        means = (geometric_mean([ratio(each) for each in own]) for own in found.values())
        return ["" if np.isnan(each) else each for each in means]

    rows = [
        [name, case.isa.num_nonlocal_gates(), error(found[131_072][at], "Default")]
        + [error(own[at], BOTH) / error(own[at], "Default") for own in found.values()]
        for at, (name, case) in enumerate(cases.items())
    ]
    rows.append(["**Mean**", "", "", *mean(lambda f: error(f, BOTH) / error(f, "Default"))])
    header = ["Workload", "Two-qubit gates", "The default's error", *columns]
    print_table("RMS error of ⟨Z⟩ and ⟨ZZ⟩ with `twins=16`, over the default's", header, rows)

    rows = [["Twirls alone", *mean(lambda f: error(f, BOTH, "readout only") / error(f, "Default"))]]
    rows += [[m, *mean(lambda f, m=m: error(f, m) / error(f, "Default"))] for m in (TWINS, FACTORS)]
    print_table("The same for the parts, over the default's", ["Method", *columns], rows)

    def lost(found, method):
        return found[method]["infidelity"].mean() if method in found else np.nan

    rows = [[m, *mean(lambda f, m=m: lost(f, m) / lost(f, "Default"))] for m in list(METHODS)[1:]]
    print_table("Infidelity of the counts, over the default's", ["Method", *columns], rows)

    rows = [
        [m, *mean(lambda f, m=m: error(f, m) / error(f, (m, "start")))[:2]] for m in (BOTH, FACTORS)
    ]
    print_table("RMS error with DE, over its regression start's", ["Method", *columns[:2]], rows)

    rows = []
    for method in BOTH, TWINS, FACTORS:
        for shots, own in found.items():
            if method in own[0]:
                covered, sizes = np.transpose([bars(each[method]) for each in own])
                shares = [*covered.mean(axis=1), *covered.min(axis=1)]
                rows.append([method, f"{shots:,}", *map("{:.0%}".format, shares)])
                rows[-1] += [f"{geometric_mean(each):.2f}" for each in sizes]
    header = ["Method", "Shots", "Terms", "Sums", "Terms, worst workload", "Sums, worst workload"]
    header += ["Standard over real error, terms", "The same, sums"]
    print_table("Within two standard errors", header, rows)

    ratios = [
        rms(np.array(with_more_rows(case, 2**20)["stderrs"][:-2]))
        / rms(own[BOTH]["stderrs"][0, :-2])
        for case, own in zip(cases.values(), found[2**20], strict=True)
    ]
    title = "Standard errors at a million shots with four times the rows, over those with the usual"
    print_table(title, ["Mean", "Least"], [[geometric_mean(ratios), min(ratios)]])


if __name__ == "__main__":
    main()
