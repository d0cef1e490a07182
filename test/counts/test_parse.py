import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray
from qiskit.result import Counts

from qiskit_de_mitigation import Calibration, Correction, mitigate
from qiskit_de_mitigation.counts._parse import parse_counts

PLAIN = {"000": 500, "001": 40, "010": 90, "110": 370}


@pytest.mark.parametrize(
    "counts",
    [
        dict(reversed(PLAIN.items())),
        {int(key, 2): n for key, n in PLAIN.items()},
        {np.int64(int(key, 2)): np.uint16(n) for key, n in PLAIN.items()},
        {hex(int(key, 2)): float(n) for key, n in PLAIN.items()},
        {bin(int(key, 2)): n for key, n in PLAIN.items()},
        {np.str_(key): np.float32(n) for key, n in PLAIN.items()},
        {**PLAIN, "111": 0},
        {**PLAIN, "110": 300, "0x6": 70},
        Counts(PLAIN),
        Counts({hex(int(key, 2)): n for key, n in PLAIN.items()}),
        BitArray.from_counts(PLAIN),
    ],
)
def test_every_form_of_counts_gives_the_same_plain_result(counts, calibration):
    found, expected = mitigate(counts, calibration), mitigate(PLAIN, calibration)
    for part in ("counts", "probabilities", "quasi_probabilities", "report"):
        assert json.dumps(getattr(found, part)) == json.dumps(getattr(expected, part))


@given(st.data(), st.lists(st.integers(1, 70), min_size=1, max_size=3))
def test_keys_come_back_spaced_as_they_went_in(data, widths):
    groups = st.tuples(*(st.text("01", min_size=w, max_size=w) for w in widths))
    counts = data.draw(st.dictionaries(groups.map(" ".join), st.integers(1, 10**9), min_size=1))
    outcomes, spacing = parse_counts(counts, sum(widths))
    assert outcomes.to_dict(spacing) == counts


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({}, "empty"),
        ({"000": 0}, "empty"),
        ({"000": 5, "001": -1}, "'001'.*negative"),
        ({"000": 0.5, "001": 0.5}, "whole number"),
        ({"000": float("nan")}, "not finite"),
        ({"000": "7"}, "not a number"),
        ({"000": True}, "not a number"),
        ({"000": 10**400}, "limit"),
        ({"000": 1, "01": 1}, "has 3 bits.*has 2"),
        ({"0 00": 1, "00 1": 1}, "spacing"),
        ({"0000": 1}, "4 bits.*covers 3"),
        ({9: 1}, "4 bits.*covers 3"),
        ({"012": 1}, "not an outcome"),
        ({"000": 1, "0é1": 1}, "not an outcome"),
        ({-1: 1}, "not an outcome"),
        ({"0" * 5000: 1}, "limit of 4,096"),
    ],
)
def test_bad_counts_name_their_cause(counts, message, calibration):
    with pytest.raises(ValueError, match=message):
        mitigate(counts, calibration)


def test_three_bit_counts_with_a_two_bit_calibration_give_both_widths(calibration):
    with pytest.raises(ValueError, match=r"3 bits.*covers 2 \(qubits 2, 0\)"):
        mitigate(PLAIN, calibration.select([2, 0]))


def test_limits_refuse_before_building():
    with pytest.raises(ValueError, match="limit of 4,096"):
        Calibration.from_matrices([np.eye(2)] * 5000)
    with pytest.raises(ValueError, match="limit of 10"):
        Correction.from_matrices([np.eye(2)], [range(40)])
    with pytest.raises(ValueError, match="distinct outcomes"):
        parse_counts(dict.fromkeys(range(200_000), 1), 4000)
