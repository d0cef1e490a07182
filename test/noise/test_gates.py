import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

from qiskit_de_mitigation import Correction
from qiskit_de_mitigation.counts._outcomes import all_states
from qiskit_de_mitigation.noise._gates import GateNoise

STATES = all_states(4)
noises = st.lists(st.tuples(st.integers(1, 15), st.floats(0, 1)), min_size=1, max_size=6).map(
    lambda parts: GateNoise.exact(STATES[[group for group, _ in parts]], [r for _, r in parts])
)


@given(noises)
def test_gains_undo_the_channel_that_randomises_each_group(noise):
    channel = np.eye(16)
    for group, rate in zip(noise.groups, noise.rates, strict=True):
        agrees_elsewhere = ~((STATES[:, None] ^ STATES) & (1 - group)).any(axis=2)
        randomised = agrees_elsewhere / agrees_elsewhere.sum(axis=0)
        channel = (np.exp(-rate) * np.eye(16) - np.expm1(-rate) * randomised) @ channel
    restored = noise.gains(STATES)[:, None] * hadamard(16) @ channel
    np.testing.assert_allclose(restored, hadamard(16), atol=1e-9)


@given(noises)
def test_pair_gains_and_marginals_agree_with_the_gains(noise):
    gains, singles = noise.gains(STATES), 1 << np.arange(4)
    z, zz = noise.pair_gains()
    np.testing.assert_allclose(z, gains[singles])
    np.testing.assert_allclose(zz, gains[singles[:, None] ^ singles])
    np.testing.assert_allclose(noise.on([3, 1]).gains(all_states(2)), gains[[0, 8, 2, 10]])


def saved(noise, path):
    plain = Correction.from_matrices([np.eye(2)] * 4)
    replace(plain, noise=replace(plain.noise, gates=noise)).save(path)
    return path


def test_noise_survives_json(rng, tmp_path):
    noise = GateNoise(STATES[[1, 6, 15]], rng.random(3), rng.normal(size=(3, 2)), 0.1)
    copy = Correction.load(saved(noise, tmp_path / "noise.json")).noise.gates
    for method in "gains", "loadings", "model_errors":
        np.testing.assert_array_equal(getattr(copy, method)(STATES), getattr(noise, method)(STATES))


@pytest.mark.parametrize(
    "damage",
    [{"groups": [[4]]}, {"groups": [[-1]]}, {"rates": [-0.1]}, {"rates": []}, {"scatter": None}],
)
def test_damaged_noise_is_refused(damage, tmp_path):
    path = saved(GateNoise.exact(STATES[[1]], [0.1]), tmp_path / "noise.json")
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"gates": content["gates"] | damage}))
    with pytest.raises(ValueError, match="damaged"):
        Correction.load(path)
