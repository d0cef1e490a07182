"""Jobs and results as a release stored them, with what that release made of each.

``python -m test.storage.released FOLDER NAME...`` writes them with the installed package. Those of
a released version must never be written again.
"""

import gzip
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_ibm_runtime import RuntimeEncoder, SamplerV2

from qiskit_de_mitigation import Calibration, MitigatedEstimator, MitigatedSampler

from ..execution.circuits import steered, turned
from ..service import Server

PRIVATE = {"environment": {"private": True}}
GIVEN = Calibration.from_matrices([[[0.98, 0.1], [0.02, 0.9]]] * 5)
POINTS = np.linspace(0.4, 1.2, 6).reshape(2, 3, 1)
ENERGY = {"IIIZZ": 3, "IIIIZ": 1, "IIIXX": -1, "IIIII": 0.5}


def unmeasured(circuit):
    return circuit.remove_final_measurements(inplace=False)


def reset_again_and_again(times=6, measured=True):
    """One bit steers many times, so its values are copied, and patterns of flips are drawn."""
    circuit = QuantumCircuit(QuantumRegister(5, "q"), ClassicalRegister(2, "c"))
    for _ in range(times):
        circuit.sx(0)
        circuit.measure(0, 0)
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.x(0)
    if measured:
        circuit.measure(0, 1)
    return circuit


# The primitive, Runtime's options, our keywords and the pubs. Those not private are saved queued.
CASES = {
    "twins": (MitigatedSampler, None, {"twins": 8}, [turned(0.7), turned(0.5, layers=5)]),
    "flips": (MitigatedSampler, None, {"feed_forward": True}, [reset_again_and_again(), steered()]),
    "sweep": (MitigatedSampler, None, {"calibration": GIVEN}, [(turned(), POINTS)]),
    "twirled_sweep": (
        MitigatedSampler,
        {"twirling": {"enable_measure": True}},
        {"twins": 4, "mitigator": "de"},
        [(turned(), POINTS), turned(0.5, layers=1)],
    ),
    "private": (
        MitigatedSampler,
        PRIVATE,
        {"twins": 4, "feed_forward": True},
        [turned(0.7), steered()],
    ),
    "estimator": (
        MitigatedEstimator,
        None,
        {"twins": 4},
        [(unmeasured(turned()), [[ENERGY], ["III11"]], [[0.6], [0.8]])],
    ),
    "estimator_flips": (
        MitigatedEstimator,
        None,
        {"feed_forward": True, "mitigator": "inverse"},
        [(reset_again_and_again(2, measured=False), ["IIIIZ", "IIIIX", "IIIIY"])],
    ),
}
# Those that job format 2 added.
FACTOR_CASES = {
    "twins_at_factors": (
        MitigatedSampler,
        None,
        {"twins": 4, "max_circuits": 128},
        [(turned(), [[0.6], [0.8]])],
    ),
    "flipped_starts": (MitigatedSampler, None, {"twins": 4}, [(turned(0.7), None, 16_384)]),
    "flips_at_factors": (
        MitigatedSampler,
        PRIVATE,
        {"noise_factors": (1, 3), "feed_forward": True, "max_circuits": 64},
        [steered(), turned(0.7), turned(0.5, layers=0)],
    ),
    "estimator_at_factors": (
        MitigatedEstimator,
        None,
        {"twins": 4, "noise_factors": (1, 3), "max_circuits": 96},
        [(unmeasured(turned()), [[ENERGY], ["III11"]], [[0.6], [0.8]])],
    ),
}


def readings(result):
    """What a user reads of each pub: the raw data, the estimates, and the report's fixed part."""
    pubs = []
    for pub in result:
        report = pub.metadata["mitigation"]
        fixed = "qubits", "extra_shots", "calibration_shots", "twin_shots", "bits_as_read"
        found = {key: report[key] for key in fixed} | {
            "twins_used": report.get("twins", {}).get("used"),
            "cancelled": report.get("feed_forward", {}).get("cancelled"),
        }
        if "evs" in pub.data:
            found |= {name: pub.data[name].tolist() for name in ("evs", "stds", "raw_evs")}
        else:
            estimates = [pub.mitigated().expectation_value(label) for label in ("IZ", "ZI", "ZZ")]
            found["evs"] = [each.value for each in estimates]
            found["stds"] = [each.stderr for each in estimates]
            found["raw"] = pub.raw.data.c.array.tobytes().hex()
            found["counts"] = pub.data.c.get_counts()
        pubs.append(found)
    return pubs


def write_case(name, folder):
    primitive, options, keywords, pubs = (CASES | FACTOR_CASES)[name]
    server = Server(gate_error=0.05)
    server.queueing = True
    inner = SamplerV2(server.backend(), options)
    size = {"shots": 1024} if primitive is MitigatedSampler else {"precision": 1 / 32}
    job = primitive(inner, calibration_shots=1024, seed=1, **keywords).run(pubs, **size)
    with tempfile.TemporaryDirectory() as scratch:
        job.save(path := Path(scratch) / "job.json")
        server.finish_all()
        result, fetched = job.result(), {}
        if options is PRIVATE:
            job.save(path)
        else:
            ids = job.job_id(), *job.auxiliary_job_ids
            fetched = {job_id: server.service().job(job_id).result() for job_id in ids}
        stored = {"file": path.read_text(), "readings": readings(result)}
        if primitive is MitigatedSampler:
            result[0].correction.save(path)
            stored["correction"] = path.read_text()
    for each in fetched.values():
        each.metadata.pop("executor", None)
    stored["fetched"] = json.dumps(fetched, cls=RuntimeEncoder)
    stored["corrected"] = json.dumps(list(result), cls=RuntimeEncoder)
    (folder / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(stored).encode(), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for case in sys.argv[2:]:
        write_case(case, Path(sys.argv[1]))
