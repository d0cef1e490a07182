"""Post-selection and error bars on the primitives' results, with all that they can undo."""

import pickle

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_de_mitigation import Calibration, MitigatedEstimator, MitigatedSampler
from qiskit_de_mitigation.visualization import plot_calibration, plot_gate_noise

from ..benchmarks.patch_workloads import on_patch, xxz_quench
from ..dynamic import FreshAer, exact, teleportation
from ..patch_device import Patch, PatchDevice, PatchFaults
from ..questions import has_ones, signed_z
from ..reference import matrices_of, to_bits
from .energies import ansatz, line
from .samplers import noisy_sampler, ones_on

SIGNS = [1, -1, 1, -1, 1]
QUENCH = xxz_quench([1, 3], 4, 0.2, anisotropy=3)


def staggered(probabilities):
    return (1 - 2.0 * to_bits(probabilities).T) @ list(probabilities.values()) @ SIGNS / 5


@pytest.mark.parametrize(
    ("options", "undone"),
    [
        ({"twins": 16}, "readout, gate noise by noise factors"),
        ({"noise_factors": [1, 3]}, "readout, gate noise by noise factors"),
        ({"twins": 16, "noise_factors": [1]}, "readout, gate noise"),
    ],
)
def test_post_selection_composes_with_twins_and_noise_factors(options, undone):
    isa = on_patch(QUENCH.measure_all(inplace=False), Patch())
    sampler = MitigatedSampler(PatchDevice(PatchFaults.drawn(3)), seed=1, **options)
    result = sampler.run([isa], shots=8192).result()[0]
    kept = result.mitigated().postselect(has_ones(2))
    assert f"undone={undone!r}" in repr(result)
    assert repr(kept).endswith(f"undone: {undone}>")
    truth = Statevector(QUENCH).expectation_value(signed_z(SIGNS)).real
    value, redrawn = kept.expectation_value(signed_z(SIGNS)), kept.estimate(staggered, redraws=12)
    raw = staggered(kept.raw_counts) / sum(kept.raw_counts.values())
    for found in value, redrawn:
        assert abs(found.value - truth) < min(3 * found.stderr, abs(raw - truth))
    assert 0.5 < redrawn.stderr / value.stderr < 2


def test_post_selection_composes_with_feed_forward(rng):
    circuit, rates = teleportation(), [(0.03, 0.1)] * 3
    sampler = MitigatedSampler(FreshAer(rates, rng), feed_forward=True, seed=1)
    view = sampler.run([circuit], shots=6000).result()[0].mitigated()
    assert repr(view).endswith("undone: readout, feed-forward>")
    kept, truth = view.postselect(lambda key: key[1] == "1"), exact(circuit)
    value = kept.expectation_value("1I0")
    redrawn = kept.estimate(lambda p: p["110"], redraws=60)
    for found in value, redrawn:
        assert abs(found.value - truth[6] / truth[[2, 3, 6, 7]].sum()) < 3 * found.stderr < 0.06
    assert redrawn.stderr == pytest.approx(value.stderr, rel=0.35)


def test_post_selection_composes_with_feed_forward_and_noise_factors_together():
    circuit, truth = teleportation(), exact(teleportation())
    truth, found = truth[6] / truth[[2, 3, 6, 7]].sum(), {}
    for twins in 0, 16:
        device = PatchDevice(PatchFaults.drawn(3).scaled(stochastic=3))
        sampler = MitigatedSampler(device, feed_forward=True, twins=twins, seed=1)
        view = sampler.run([on_patch(circuit, Patch())], shots=32_768).result()[0].mitigated()
        kept = view.postselect(lambda key: key[1] == "1")
        found[twins] = kept.expectation_value("1I0")
    assert abs(found[0].value - truth) > 4 * found[0].stderr
    for each in found[16], kept.estimate(lambda p: p["110"], redraws=8):
        assert abs(each.value - truth) < min(3 * each.stderr, abs(found[0].value - truth) / 2)


def test_an_estimators_result_offers_what_the_pictures_need():
    device, isa = PatchDevice(PatchFaults.drawn(3)), on_patch(QUENCH, Patch())
    pub = isa, [{"IIIIZZ": 1, "IIIIXX": 1}]
    (result,) = MitigatedEstimator(device, twins=8, noise_factors=[1]).run([pub]).result()
    result = pickle.loads(pickle.dumps(result))
    assert result.calibration.qubits == (0, 1)
    assert len(result.corrections) == len(result.metadata["mitigation"]["bases"]) == 2
    assert plot_calibration(result.calibration).axes
    assert plot_gate_noise(result.corrections[0]).axes
    assert "undone='readout, gate noise'" in repr(result)
    (constant,) = MitigatedEstimator(line()).run([(ansatz(), "III", [0, 0])]).result()
    assert (constant.calibration, constant.corrections) == (None, ())


def test_an_estimator_warns_once_of_values_that_no_state_can_have():
    stale = Calibration.from_matrices(matrices_of([(0.1, 0.1)] * 3))
    estimator = MitigatedEstimator(noisy_sampler([(0.01, 0.01)] * 3), calibration=stale)
    circuit = ones_on(0, 1).remove_final_measurements(inplace=False)
    with pytest.warns(UserWarning, match="and so are 1 more: it must lie between -1 and 3") as seen:
        result = estimator.run([(circuit, ["IIX", "IIZ", {"IZZ": 2, "III": 1}])]).result()[0]
    assert len(seen) == 1
    assert np.abs(result.data.evs[1]) > 1.1
