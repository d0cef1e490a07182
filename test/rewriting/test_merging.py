import numpy as np
import pytest
import rustworkx
from hypothesis import given
from qiskit import QuantumCircuit

from qiskit_de_mitigation.rewriting._merging import merge_rotations
from qiskit_de_mitigation.rewriting._twins import choose_twins
from qiskit_de_mitigation.rewriting._twirls import Twirling

from ..benchmarks.workloads import qaoa
from ..device import on_line
from .circuits import CLIFFORDS, ROTATIONS, circuits, distribution, original_of


def assert_merging_keeps_the_distribution(circuit):
    original = original_of(circuit)
    (positions,) = merge_rotations(original.skeleton, original.positions)
    same = (
        Twirling(original)
        .circuit()
        .circuit.assign_parameters(positions * original.skeleton.notches)
    )
    np.testing.assert_allclose(distribution(same), distribution(circuit), atol=1e-4)
    return np.count_nonzero(positions % 1)


@given(circuits([*CLIFFORDS, *ROTATIONS, *["rz", "rx", "rzz"] * 6, "measure", "reset"]))
def test_merged_angles_give_the_same_distribution(circuit):
    assert_merging_keeps_the_distribution(circuit)


@pytest.mark.parametrize(("between", "left"), [("cz", 0), ("rzz", 1), ("rxx", 3)])
def test_angles_cancel_across_what_commutes_with_them(between, left):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rz(0.4, 0)
    circuit.x(0)
    getattr(circuit, between)(*[0.3] * (between != "cz"), 0, 1)
    circuit.rz(0.4, 0)
    circuit.sx([0, 1])
    circuit.measure_all()
    assert assert_merging_keeps_the_distribution(circuit) == left


def test_twins_do_not_round_cancelling_angles_apart(rng):
    circuit = qaoa(rustworkx.generators.path_graph(7), [0.7], [0.4])
    original = original_of(on_line(circuit.measure_all(inplace=False)))
    varying = np.ptp(choose_twins(original, 32, rng).angles, axis=0) > 0
    assert varying.sum() < 0.7 * np.count_nonzero(original.positions % 1)
