"""The points of a sweep are corrected together, and each comes out as it would alone."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

from qiskit_de_mitigation import Calibration, mitigate_result
from qiskit_de_mitigation.correction._default import default_solver
from qiskit_de_mitigation.correction._solve import solve
from qiskit_de_mitigation.counts._outcomes import Outcomes
from qiskit_de_mitigation.noise._gates import GateNoise
from qiskit_de_mitigation.noise._model import NoiseModel
from qiskit_de_mitigation.noise._shots import Shots

from ..questions import ghz_in_x
from ..reference import (
    correlated_readout,
    draw,
    matrices_of,
    misread,
    probe_counts,
    random_rates,
    total_variation,
)
from ..states import domain_walls, ghz_shots, graph_state, parities, sparse


def unlike_points(width, shots, rng):
    return [
        ghz_shots(width, shots, rng, 0.8),
        domain_walls(width, shots, rng),
        draw(sparse(width, rng), shots, rng),
        graph_state(width, shots, rng, branches=True)[0],
        ghz_in_x(width, shots, rng),
        np.zeros((shots, width), dtype=np.uint8),
    ]


@pytest.mark.parametrize("kind", ["plain", "crosstalk", "as read", "gates"])
@pytest.mark.parametrize(("width", "shots"), [(12, 513), (24, 1200)])
def test_no_point_affects_another(kind, width, shots, rng):
    rates = random_rates(width, rng)
    rates[: 2 * (kind == "as read")] = 0
    read = correlated_readout(rates, [(0, 5)] * (kind == "crosstalk"))
    calibration = Calibration.from_matrices(matrices_of(rates))
    if kind == "crosstalk":
        calibration = Calibration.from_counts(probe_counts(width, lambda bits: read(bits, rng)))
        assert calibration.crosstalk
    noise = NoiseModel.of(calibration)
    if kind == "gates":
        noise = replace(noise, gates=GateNoise.exact(np.eye(width), np.full(width, 0.01)))
    raw = Shots.from_bits(np.array([read(bits, rng) for bits in unlike_points(width, shots, rng)]))
    together, findings = solve(noise, default_solver, raw)
    for point, weights in enumerate(together.probabilities):
        alone, own = solve(noise, default_solver, raw[point : point + 1])
        first = Outcomes(together.bits, weights).to_dict()
        second = Outcomes(alone.bits, alone.probabilities[0]).to_dict()
        # Rounding errors may tip a draw.
        assert total_variation(first, second) < 0.01
        assert findings.z_left[point] == pytest.approx(own.z_left[0], abs=0.02)


def test_many_small_pubs_come_out_as_the_points_of_one_sweep(rng):
    rates, circuit = [(0.01, 0.03)] * 12, QuantumCircuit(12)
    circuit.measure_all()
    seen = np.array([misread(ghz_in_x(12, 512, rng), rates, rng) for _ in range(60)])
    shots = BitArray.from_bool_array(seen.astype(bool), "little")
    calibration = Calibration.from_matrices(matrices_of(rates))
    whole = SamplerPubResult(DataBin(meas=shots, shape=(60,)))
    (sweep,) = mitigate_result([whole], [circuit], calibration)
    apart = [SamplerPubResult(DataBin(meas=shots[point])) for point in range(60)]
    pubs = mitigate_result(apart, [circuit] * 60, calibration)
    assert [pub.data.meas.get_counts() for pub in pubs] == [
        sweep.data.meas.get_counts(point) for point in range(60)
    ]
    assert parities(sweep.data.meas.get_counts(), [range(12)]) > 0.93
