import numpy as np
import pytest
from matplotlib.figure import Figure

from qiskit_de_mitigation.decoding import MemoryResult
from qiskit_de_mitigation.library import BitFlipCode
from qiskit_de_mitigation.visualization import plot_memory


def result(distance, rounds, failures, state=0):
    return MemoryResult(
        code=BitFlipCode(distance),
        rounds=rounds,
        basis="Z",
        state=state,
        reset=True,
        shots=1000,
        failures=failures,
        detector_rates=np.zeros(0),
    )


def drawn(*arguments):
    ax = Figure().subplots()
    assert plot_memory(*arguments, ax=ax) is ax.figure
    return ax


def test_rates_fall_on_one_line_with_their_intervals_and_none_seen_is_a_bound():
    results = [result(5, 5, 4), result(3, 3, 30), result(7, 7, 0)]
    ax = drawn(results)
    ((line, _, (bars,)),) = ax.containers
    assert ax.get_xlabel() == "Distance"
    assert line.get_xydata().tolist() == [[3, 0.03], [5, 0.004]]
    assert bars.get_segments()[1][:, 1] == pytest.approx(results[0].interval)
    assert ax.lines[-1].get_xydata().tolist() == [[7, results[2].interval[1]]]


@pytest.mark.parametrize(("against", "label"), [(None, "distance 5"), ("distance", "rounds=2")])
def test_different_experiments_get_their_own_lines(against, label):
    results = [result(d, r, 9, state) for d in (3, 5) for r in (1, 2) for state in (0, 1)]
    labels = drawn(results, against).get_legend_handles_labels()[1]
    assert len(labels) == 4
    assert labels[-1] == f"BitFlipCode, Z basis, state 1, {label}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([],), "empty"), (([0.1],), "must be a MemoryResult"), ((result(3, 1, 1), "p"), "against")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot_memory(*arguments)
