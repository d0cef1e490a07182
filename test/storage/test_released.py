"""What version 0.2.0 stored opens whole, and finishes with what that version made of it."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_de_mitigation import Correction, MitigatedJob, MitigatedSampler, mitigate_result

from ..execution.test_job_file import service_of
from ..reference import total_variation
from .released import CASES, readings

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLERS = [name for name, case in CASES.items() if case[0] is MitigatedSampler]


def stored(name, folder="release_0_2"):
    content = json.loads(gzip.decompress((SAMPLES / folder / f"{name}.json.gz").read_bytes()))
    decoded = {
        key: json.loads(content[key], cls=RuntimeDecoder) for key in ("fetched", "corrected")
    }
    return content | decoded


def assert_as_released(result, released):
    for now, then in zip(json.loads(json.dumps(readings(result))), released, strict=True):
        estimates = "evs", "stds", "counts"
        for key in then.keys() - set(estimates):
            assert now[key] == (pytest.approx(np.array(then[key])) if "evs" in key else then[key])
        if then["twins_used"] is not None:
            # What twins teach has been corrected since: its bias, and its error bars.
            assert np.all(np.abs(np.subtract(now["evs"], then["evs"])) < np.array(then["stds"]))
        else:
            np.testing.assert_allclose(now["evs"], then["evs"], atol=1e-9)
            np.testing.assert_allclose(now["stds"], then["stds"], atol=1e-9)
        if "counts" in then:
            assert total_variation(now["counts"], then["counts"]) < 0.01


@pytest.mark.parametrize("name", CASES)
def test_a_job_finishes_and_does_so_again_from_todays_format(name, tmp_path):
    content, path = stored(name), tmp_path / "job.json"
    path.write_text(content["file"])
    for version in 1, 2:
        assert json.loads(path.read_text())["version"] == version
        job = MitigatedJob.load(path, service_of(content["fetched"]))
        assert_as_released(job.result(), content["readings"])
        job.save(path)


@pytest.mark.parametrize("name", SAMPLERS)
def test_encoded_results_with_rows_give_their_shots_and_weights(name):
    content, pubs = stored(name), CASES[name][3]
    again = [mitigate_result(content["corrected"], pubs)]
    if fetched := content["fetched"].get("job-0"):
        calibration = max((pub.calibration for pub in again[0]), key=lambda each: each.num_bits)
        again.append(mitigate_result(fetched, pubs, calibration))
    for result in again:
        for now, then in zip(readings(result), content["readings"], strict=True):
            assert (now["raw"], now["cancelled"] or None) == (
                then["raw"],
                then["cancelled"] or None,
            )
            if result is again[0] and not then["twins_used"]:
                np.testing.assert_allclose(now["evs"], then["evs"], atol=1e-9)


@pytest.mark.parametrize("name", ["twins", "sweep", "twirled_sweep"])
def test_a_correction_gives_the_values_that_it_gave(name, tmp_path):
    content, path = stored(name), tmp_path / "correction.json"
    path.write_text(content["correction"])
    raw = content["corrected"][0].metadata["mitigation_inputs"]["raw"]
    found = (correction := Correction.load(path)).apply(raw.c).expectation_value("ZZ")
    assert found.value == pytest.approx(content["readings"][0]["evs"][2])
    correction.save(path)
    saved, released = (
        json.loads(text, parse_float=lambda number: round(float(number), 12))
        for text in (path.read_text(), content["correction"])
    )
    assert saved == released
