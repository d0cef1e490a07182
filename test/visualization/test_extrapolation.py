import numpy as np
import pytest
from matplotlib.figure import Figure

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler
from qiskit_de_mitigation.visualization import plot_extrapolation

from ..benchmarks.patch_workloads import LINE, kicked_ising, on_patch
from ..patch_device import Patch, PatchDevice, PatchFaults

CIRCUIT, DEVICE = kicked_ising(LINE[:1], 6, 0.4), PatchDevice(PatchFaults.drawn(1))


def points(*given, **keywords):
    ax = Figure().subplots()
    plot_extrapolation(*given, ax=ax, **keywords)
    return np.vstack([each.lines[0].get_xydata() for each in ax.containers[::-1]]).astype(float).T


def test_a_samplers_estimate_is_drawn_at_0_beside_its_factors():
    isa = on_patch(CIRCUIT.measure_all(inplace=False), Patch())
    (result,) = MitigatedSampler(DEVICE, noise_factors=(1, 3)).run([isa]).result()
    found = result.mitigated().expectation_value("ZZ")
    expected = [[0, 1, 3], [each.value for each in (found, *found.at_factors)]]
    np.testing.assert_allclose(points(found, ideal=0.9), expected)
    with pytest.raises(ValueError, match="no values at noise factors"):
        points(result)


def test_one_of_an_estimators_values_is_picked():
    pub = on_patch(CIRCUIT, Patch()), ["IIIIZZ", "IIIIXZ"]
    (result,) = MitigatedEstimator(DEVICE, noise_factors=(1, 3)).run([pub]).result()
    expected = [[0, 1, 3], [result.data.evs[1], *result.data.evs_noise_factors[1]]]
    np.testing.assert_allclose(points(result, 1), expected)
    with pytest.raises(ValueError, match="loc="):
        points(result)
