import json
import os
import pickle
from dataclasses import fields, replace
from datetime import UTC, datetime
from pathlib import Path

import mthree
import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import Calibration

from ..reference import NOISE, full_matrix, matrices_of, to_dict

SAMPLE = Path(__file__).parents[1] / "samples" / "calibration_v1.json"


def exact_counts(matrix):
    width = len(matrix).bit_length() - 1
    return {format(i, f"0{width}b"): to_dict(np.rint(c * 10**6)) for i, c in enumerate(matrix.T)}


def test_all_zeros_and_all_ones_give_each_bits_rates():
    every = exact_counts(full_matrix(matrices_of(NOISE), [[0], [1], [2]]))
    calibration = Calibration.from_counts({key: every[key] for key in ("000", "111")}, [7, 3, 5])
    np.testing.assert_allclose(calibration.error_rates, NOISE)
    np.testing.assert_allclose(
        calibration.select([5, 7, 5]).error_rates, np.take(NOISE, [2, 0, 2], 0)
    )


def test_a_small_register_keeps_its_full_matrix_in_any_order(rng):
    matrix = (np.eye(8) * 0.8 + 0.2 * rng.dirichlet(np.ones(8), 8).T).round(6)
    matrix[0] += 1 - matrix.sum(axis=0)
    calibration = Calibration.from_counts(exact_counts(matrix))
    assert calibration.clusters == ((0, 1, 2),)
    np.testing.assert_allclose(calibration.matrices[0], matrix)
    np.testing.assert_allclose(
        calibration.select([2, 0, 1]).matrices[0], full_matrix([matrix], [[1, 2, 0]])
    )
    lowest = matrix.reshape(4, 2, 4, 2).sum(axis=0).mean(axis=1)
    np.testing.assert_allclose(calibration.select([0]).matrices[0], lowest)


def test_a_backends_two_rates_are_kept_apart():
    calibration = Calibration.from_backend(FakeManilaV2())
    np.testing.assert_allclose(calibration.select([2]).error_rates, [[0.0702, 0.1226]])
    assert calibration.backend_name == "fake_manila"


def test_a_backend_without_properties_uses_its_target():
    backend = GenericBackendV2(3, seed=1)
    error = backend.target["measure"][(1,)].error
    np.testing.assert_allclose(Calibration.from_backend(backend, [1]).error_rates, [[error, error]])
    with pytest.raises(ValueError, match="no readout error rates"):
        Calibration.from_backend(AerSimulator())


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.9, 0.1], [0.2, 0.8]], "not stochastic.*transpose"),
        ([[1.1, 0], [-0.1, 1]], "not stochastic.*negative"),
        ([[np.nan, 0], [0, 1]], "NaN"),
        (np.eye(3), "2x2"),
        ([[1, 0], [0]], "2x2"),
    ],
)
def test_a_bad_matrix_is_refused_by_its_qubit(matrix, message):
    with pytest.raises(ValueError, match=f"qubit 4.*{message}"):
        Calibration.from_matrices([np.eye(2), matrix], [2, 4])


def test_other_bad_input_names_its_cause(calibration):
    with pytest.raises(ValueError, match=r"Qubit 9 was not calibrated.*0, 1, 2"):
        calibration.select([0, 9])
    with pytest.raises(ValueError, match="Qubit 1 was not prepared as both"):
        Calibration.from_counts({"00": {"00": 5}, "01": {"01": 5}})
    with pytest.raises(ValueError, match=r"3 bits.*covers 2"):
        Calibration.from_counts({"00": {"000": 5}, "11": {"11": 5}})
    with pytest.raises(ValueError, match="more than once"):
        Calibration.from_matrices([np.eye(2)] * 2, [1, 1])


def test_the_version_1_sample_opens_whole_and_saves_unchanged(tmp_path):
    calibration = Calibration.load(SAMPLE)
    assert calibration.qubits == (3, 5, 8)
    assert calibration.backend_name == "example_device"
    assert calibration.timestamp.year == 2026
    np.testing.assert_allclose(calibration.error_rates[2], [0.01, 0.30])
    assert list(calibration.crosstalk) == [(3, 5)]
    calibration.save(tmp_path / "copy.json")
    assert json.loads((tmp_path / "copy.json").read_text()) == json.loads(SAMPLE.read_text())
    assert pickle.loads(pickle.dumps(calibration)) == calibration


def test_a_file_saved_by_mthree_opens(tmp_path):
    peer = mthree.M3Mitigation(FakeManilaV2())
    first, second, _ = (matrix.astype(np.float32) for matrix in matrices_of(NOISE))
    peer.cals_from_matrices([None, first, None, second, None])
    peer.cals_to_file(tmp_path / "m3.json")
    calibration = Calibration.load(tmp_path / "m3.json")
    assert (calibration.qubits, calibration.backend_name) == ((1, 3), "fake_manila")
    np.testing.assert_allclose(calibration.error_rates, NOISE[:2], rtol=1e-6)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "truncated"),
        (lambda text: "", "empty"),
        (lambda text: text.replace("0.99", "NaN"), "NaN"),
        (lambda text: text.replace("0.99", "null"), "real numbers"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer.*Upgrade"),
        (lambda text: text.replace('"qubits"', '"cubits"'), "'qubits' is missing"),
        (lambda text: text.replace('"bits": [2]', '"bits": [1]'), "exactly once"),
        (lambda text: '{"00": 5}', "not a calibration"),
        (lambda text: "[" * 100_000, "nested"),
        (lambda text: "[" * 50 + "]" * 50, "nested"),
    ],
)
def test_a_damaged_file_names_its_cause(damage, message, tmp_path):
    (tmp_path / "c.json").write_text(damage(SAMPLE.read_text()))
    with pytest.raises(ValueError, match=f"c.json. .*{message}"):
        Calibration.load(tmp_path / "c.json")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "big.json", "wb") as file:
        file.truncate(2**30)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        Calibration.load(tmp_path / "big.json")


def test_a_failed_save_leaves_the_old_file(calibration, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "c.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        calibration.save(tmp_path / "c.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_calibrations_differ_if_any_field_does():
    matrices, ones = matrices_of([(0.01, 0.02), (0.03, 0.04)]), np.ones(2)
    calibration = Calibration((0, 1), ((0,), (1,)), tuple(matrices), shots=(ones, ones))
    others = {
        "qubits": (1, 0),
        "clusters": ((1,), (0,)),
        "matrices": tuple(matrices[::-1]),
        "backend_name": "other",
        "timestamp": datetime(2026, 1, 1, tzinfo=UTC),
        "shots": (ones, None),
        "instructions": ("measure", "measure_2"),
        "twirled": True,
        "joint": np.eye(4),
    }
    for field in fields(Calibration):
        other = replace(calibration)
        assert other == calibration
        object.__setattr__(other, field.name, others[field.name])
        assert other != calibration, field.name
