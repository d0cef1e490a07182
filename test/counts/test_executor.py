"""An item of an Executor's result: its flips are undone, and its calibration is symmetric."""

import numpy as np
import pytest

from qiskit_de_mitigation import Calibration, DEMitigator, mitigate

from ..reference import correlated_readout, matrices_of, misread, probe_counts, random_rates

RATES = [(0.01, 0.08)] * 2
PLAIN = Calibration.from_matrices(matrices_of(RATES))


def twirled_item(rng, flips, shots=500):
    """Bit 0 has <Z> = -0.878, and bit 1 is 0."""
    true = rng.random((len(flips), shots, 2)) < [0.939, 0]
    seen = misread((true ^ flips).reshape(-1, 2).astype(np.uint8), RATES, rng)
    return {"c": seen.reshape(true.shape) > 0, "measurement_flips.c": flips}


def test_twirled_measurements_are_corrected_with_a_symmetric_calibration(rng):
    item = twirled_item(rng, rng.random((200, 1, 2)) < 0.5)
    view = mitigate(item, PLAIN)
    found = view.expectation_value("IZ")
    assert abs(found.value + 0.878) < 3 * found.stderr < 0.025
    fitted = DEMitigator().fit(PLAIN.symmetrized()).apply(item)
    assert fitted.expectation_value("IZ") == found
    # The flips are random, so rows and not shots are the samples.
    pooled = mitigate(view.raw_counts, PLAIN.symmetrized()).expectation_value("IZ")
    assert pooled.value == pytest.approx(found.value)
    assert found.stderr > 2 * pooled.stderr
    redrawn = view.estimate(lambda p: 1 - 2 * (p["01"] + p["11"]), redraws=40)
    assert redrawn.stderr == pytest.approx(found.stderr, rel=0.35)
    with pytest.raises(ValueError, match=r"calibration\.symmetrized\(\)"):
        DEMitigator().fit(PLAIN).apply(item)


def test_a_bit_that_is_never_flipped_keeps_its_own_rates(rng):
    flips = rng.random((200, 1, 2)) < [0, 0.5]
    first, second = mitigate(twirled_item(rng, flips), PLAIN).expectation_value(["IZ", "ZI"])
    assert (first.value, second.value) == pytest.approx((-0.878, 1), abs=0.008)


def test_the_first_register_is_rightmost():
    item = {"a": np.tile([True, False], (3, 1)), "b": np.zeros((3, 1), dtype=bool)}
    perfect = Calibration.from_matrices([np.eye(2)] * 3)
    assert mitigate(item, perfect).counts == {"0 01": 3}
    item["measurement_flips.b"] = np.ones((1, 1), dtype=bool)
    assert mitigate(item, perfect).counts == {"1 01": 3}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pauli_signs": np.zeros((4, 1), dtype=bool)}, "injected noise"),
        ({"c": np.full((4, 5, 2), 0.3j)}, "classified"),
        ({"measurement_flips.d": np.zeros((4, 1, 2), dtype=bool)}, "not that register"),
        ({"measurement_flips.c": np.zeros((3, 1, 2), dtype=bool)}, "Index all the arrays alike"),
        ({"d": np.zeros((4, 5, 1), dtype=bool)}, "have 3 bits, but the calibration covers 2"),
    ],
)
def test_an_item_that_is_no_sample_of_these_bits_is_refused(change, message, rng):
    item = twirled_item(rng, rng.random((4, 1, 2)) < 0.5, shots=5)
    with pytest.raises(ValueError, match=message):
        mitigate(item | change, PLAIN)


def test_symmetrizing_averages_a_cluster_over_all_flips(rng):
    read = correlated_readout(random_rates(3, rng), [(0, 2)])
    measured = Calibration.from_counts(probe_counts(3, lambda bits: read(bits, rng)))
    symmetric = measured.symmetrized()
    assert measured.crosstalk
    assert symmetric.twirled
    assert symmetric.symmetrized() is symmetric
    for found, matrix in zip(symmetric.matrices, measured.matrices, strict=True):
        flips = [np.eye(len(matrix))[np.arange(len(matrix)) ^ f] for f in range(len(matrix))]
        np.testing.assert_allclose(found, np.mean([f @ matrix @ f for f in flips], axis=0))
