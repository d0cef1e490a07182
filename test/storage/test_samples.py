"""Every version of every stored format has a sample, and those of job format 2 open whole."""

import gzip
import json
import re
from contextlib import suppress

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, Statevector

from qiskit_de_mitigation import Correction, MitigatedJob, mitigate_result
from qiskit_de_mitigation.storage import _job, _metadata
from qiskit_de_mitigation.storage._schema import Document, Schema

from ..execution.circuits import turned
from ..execution.test_job_file import service_of
from ..primitives.energies import exact
from .released import FACTOR_CASES, readings, unmeasured
from .test_released import SAMPLES, stored

KEYS = {
    _metadata.ProbeRecord: _metadata.PROBE_KEY,
    _metadata.RowsRecord: _metadata.ROWS_KEY,
    _metadata.InputsRecord: _metadata.INPUTS_KEY,
}


def versions(value, key=None):
    """The name and version of each document. Metadata goes by its key, and text may be JSON."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(ValueError):
            yield from versions(json.loads(value))
    elif isinstance(value, dict | list):
        if isinstance(value, dict) and "version" in value:
            yield value.get("format", key), value["version"]
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from versions(item, name)


def test_every_version_of_every_format_has_a_sample():
    texts = [path.read_text() for path in SAMPLES.glob("*.json")]
    texts += [gzip.decompress(path.read_bytes()).decode() for path in SAMPLES.glob("*/*.json.gz")]
    needed = {
        (kind.FORMAT or KEYS[kind], version)
        for kind in Document.__subclasses__()
        for version in range(1, kind.VERSION + 1)
    }
    assert (_job.JobFile.FORMAT, 2) in needed
    assert needed - set(versions(texts)) == set()


def test_the_manual_names_every_field_of_a_job():
    page = (SAMPLES.parents[1] / "docs" / "reference" / "job-file.md").read_text(encoding="utf-8")
    named = {word for code in page.split("`")[1::2] for word in re.findall(r"\w+", code)}
    kinds = [*vars(_job).values(), *vars(_metadata).values()]
    kinds = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Schema)]
    described = set(kinds) - {_metadata.ProbeRecord, _metadata.InputsRecord}
    assert {field for kind in described for field in kind.model_fields} - named == set()


def ideal(name):
    """The exact values of each pub, in the order of its readings."""

    def parities(*angles, layers=3):
        states = [Statevector(unmeasured(turned(angle, layers))) for angle in angles]
        labels = "IIIIZ", "IIIZI", "IIIZZ"
        return [np.mean([s.expectation_value(Pauli(z)).real for s in states]) for z in labels]

    if name == "twins_at_factors":
        return [parities(0.6, 0.8)]
    if name == "flipped_starts":
        return [parities(0.7)]
    if name == "flips_at_factors":
        return [[-1, -1, 1], parities(0.7), parities(0.5, layers=0)]
    return [exact(*FACTOR_CASES[name][3][0])]


@pytest.mark.parametrize("name", FACTOR_CASES)
def test_a_job_of_format_2_opens_whole_and_finishes(name, tmp_path):
    content, path = stored(name, "job_v2"), tmp_path / "job.json"
    path.write_text(content["file"])
    job = MitigatedJob.load(path, service_of(content["fetched"]))
    job.save(path)
    assert json.loads(path.read_text()) == json.loads(content["file"])
    result = job.result()
    found = json.loads(json.dumps(readings(result)))
    for now, then, truth in zip(found, content["readings"], ideal(name), strict=True):
        for key in then.keys() - {"evs", "stds", "counts", "raw_evs"}:
            assert now[key] == then[key]
        errors = np.array(then["stds"])
        assert (np.abs(np.subtract(now["evs"], then["evs"])) < errors).all()
        assert (np.abs(np.subtract(now["evs"], truth)) < 3 * errors).all()
    first = result[0]
    if "evs" in first.data:
        assert first.data.evs_noise_factors.shape == (2, 2, 2)
    else:
        assert 3 in first.mitigated().expectation_value("ZZ").noise_factors


@pytest.mark.parametrize("name", ["twins_at_factors", "flipped_starts", "flips_at_factors"])
def test_encoded_results_with_rows_of_version_2_give_their_shots(name):
    content, pubs = stored(name, "job_v2"), FACTOR_CASES[name][3]
    again = [mitigate_result(content["corrected"], pubs)]
    if fetched := content["fetched"].get("job-0"):
        again.append(mitigate_result(fetched, pubs, again[0][0].calibration))
    for result in again:
        for now, then in zip(readings(result), content["readings"], strict=True):
            assert now["raw"] == then["raw"]
            assert (now["cancelled"] or None) == (then["cancelled"] or None)


def test_the_correction_of_a_job_with_factors_opens_whole(tmp_path):
    content, path = stored("twins_at_factors", "job_v2"), tmp_path / "correction.json"
    path.write_text(content["correction"])
    Correction.load(path).save(path)
    saved, sample = (
        json.loads(text, parse_float=lambda number: round(float(number), 12))
        for text in (path.read_text(), content["correction"])
    )
    assert saved == sample
