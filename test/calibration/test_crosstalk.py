import itertools
from functools import partial

import numpy as np
import pytest
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from qiskit_de_mitigation import Calibration, calibrate, mitigate
from qiskit_de_mitigation.calibration._probes import default_shots, probe_states

from ..reference import (
    correlated_readout,
    draw,
    fidelity,
    ghz,
    matrices_of,
    measured_calibration,
    probe_counts,
    random_rates,
    to_counts,
)


@pytest.mark.parametrize("num_bits", [2, 4, 11, 12, 31, 32, 127, 300])
def test_the_default_probes_are_few_and_show_every_pair_in_every_state(num_bits):
    states = probe_states(num_bits).astype(int)
    assert len(states) <= 32
    assert len(states) * default_shots(num_bits) <= 32_768
    for first, second in itertools.product((states, 1 - states), repeat=2):
        assert (first.T @ second)[np.triu_indices(num_bits, 1)].min() >= len(states) / 8


@pytest.mark.parametrize("num_bits", [8, 30, 127])
def test_both_kinds_are_found_and_corrected(num_bits, rng):
    together, dependent = [(0, 7)], [(2, 5), (4, 3)]
    read = partial(
        correlated_readout(random_rates(num_bits, rng) / 2, together, dependent), rng=rng
    )
    calibration = Calibration.from_counts(probe_counts(num_bits, read), range(10, 10 + num_bits))
    assert calibration.crosstalk == pytest.approx(
        {(10, 17): 0.055, (12, 15): 0.04, (13, 14): 0.04}, abs=0.015
    )
    per_qubit = Calibration.from_matrices(matrices_of(calibration.error_rates))
    counts = to_counts(read(np.ones((8000, num_bits), dtype=np.uint8)))
    ours, theirs = (mitigate(counts, c, mitigator="inverse") for c in (calibration, per_qubit))

    def error(mitigated):
        values = [mitigated.marginal(p).expectation_value("ZZ").value for p in together + dependent]
        return np.linalg.norm(np.subtract(values, 1))

    assert error(ours) < error(theirs) / 4
    ones = "1" * num_bits
    assert abs(ours.quasi_probabilities[ones] - 1) < 0.06
    counts = to_counts(read(draw(ghz(num_bits), 3000, rng)))
    assert fidelity(ghz(num_bits), mitigate(counts, calibration).counts) > 0.93


def test_a_chain_of_pairs_becomes_one_cluster(rng):
    read = partial(correlated_readout(random_rates(20, rng), [(3, 9)], [(9, 12)]), rng=rng)
    assert list(Calibration.from_counts(probe_counts(20, read)).crosstalk) == [(3, 9, 12)]


def test_pairs_whose_states_were_not_all_prepared_stay_apart(rng):
    read = correlated_readout(random_rates(6, rng), [(0, 1)])
    counts = {b * 6: to_counts(read(np.full((5000, 6), int(b), np.uint8), rng)) for b in "01"}
    assert not Calibration.from_counts(counts).crosstalk


def test_independent_noise_rarely_shows_a_cluster(rng):
    assert (
        sum(bool(measured_calibration(random_rates(16, rng), rng).crosstalk) for _ in range(40))
        <= 2
    )


def test_a_simulator_that_reuses_its_seed_shows_no_crosstalk():
    sampler = SamplerV2(FakeGuadalupeV2(), {"simulator": {"seed_simulator": 5}})
    assert not calibrate(sampler, range(7)).crosstalk
