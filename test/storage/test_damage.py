"""A job file that has lost a field, or has one of the wrong kind, is refused."""

import copy
import json
from functools import reduce
from operator import getitem

import pytest

from qiskit_de_mitigation import MitigatedJob

from ..execution.test_job_file import service_of
from .test_released import stored

# Objects whose keys are data: registers, and what the provider or a plugin chose to say.
FREE = {"registers", "metadata", "calibration"}


def fields(value, at=()):
    """The place of every field of the format. The first item of a list stands for the others."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value[:2]):
        if isinstance(value, dict):
            yield (*at, key)
        if isinstance(item, dict | list) and key not in FREE:
            yield from fields(item, (*at, key))


@pytest.fixture(params=[(n, v) for n in ("private", "estimator_flips") for v in (1, 2)], ids=str)
def content(request, tmp_path):
    (name, version), path = request.param, tmp_path / "sample.json"
    path.write_text(stored(name)["file"])
    if version == 2:
        MitigatedJob.load(path, service_of({})).save(path)
    return json.loads(path.read_text())


def loads(content, place, path, change):
    content = copy.deepcopy(content)
    change(reduce(getitem, place[:-1], content), place[-1])
    path.write_text(json.dumps(content))
    try:
        MitigatedJob.load(path, service_of({}))
    except ValueError as error:
        return not str(error).startswith("Cannot load the job")
    return True


def test_a_file_that_lacks_any_field_is_refused(content, tmp_path):
    places, path = list(fields(content)), tmp_path / "job.json"
    assert len(places) > 80
    assert loads(content, places[0], path, lambda *_: None)
    optional = [p for p in places if p[-1] == "metadata" and "result" not in p]
    loaded = [place for place in places if loads(content, place, path, dict.pop)]
    assert loaded == (optional if content["version"] == 1 else [])


def test_a_field_of_another_kind_is_refused(content, tmp_path):
    def spoil(holder, key):
        holder[key] = 0.5 if isinstance(holder[key], list | dict) else [[[]]]

    places = fields(content)
    assert [place for place in places if loads(content, place, tmp_path / "job.json", spoil)] == []
