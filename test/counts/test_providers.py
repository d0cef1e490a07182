"""Other providers' files. The expected counts are what each one's own library reads from them."""

import json
from pathlib import Path

import pytest

from qiskit_de_mitigation import read_counts

SAMPLES = Path(__file__).parents[1] / "samples" / "counts"
IQM = {"00 001": 7, "01 011": 4, "00 100": 2, "00 000": 1}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("iqm_counts", {}, IQM),
        ("iqm_counts", {"bit0": "left"}, IQM),
        ("iqm_counts", {"registers": "a"}, {"00": 10, "01": 4}),
        ("iqm_measurements", {}, IQM),
        (
            "quantinuum_job",
            {"registers": ["c0", "c1"]},
            {"00 001": 7, "01 011": 4, "00 100": 2, "10 000": 1},
        ),
        ("quantinuum_job", {"pick": "results/c1"}, {"00": 9, "01": 4, "10": 1}),
        ("cirq_result", {"registers": ["z", "a"]}, {"00 001": 7, "01 011": 7}),
        ("cirq_result", {"registers": ["a", "z"]}, {"001 00": 7, "011 01": 7}),
        ("azure_output", {"bit0": "right", "registers": [1, 0]}, {"00 001": 10, "01 011": 4}),
        ("azure_histogram", {"bit0": "left"}, {"100 00": 10, "110 10": 4}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_provider_s_file_gives_what_its_own_library_reads(name, options, expected):
    assert read_counts(SAMPLES / f"{name}.json", **options) == [expected]


@pytest.mark.parametrize(
    ("name", "options"),
    [("quantinuum_job", {}), ("cirq_result", {}), ("azure_output", {"bit0": "right"})],
)
def test_registers_in_no_stated_order_are_joined_with_a_warning(name, options):
    with pytest.warns(UserWarning, match="order of its registers"):
        (counts,) = read_counts(SAMPLES / f"{name}.json", **options)
    assert max(counts, key=counts.get) == "00 001"


@pytest.mark.parametrize(
    ("keys", "outcome", "options", "expected"),
    [
        (["c_3_0_0", "c_3_0_1", "c_3_0_2"], "100", {}, "001"),
        (["c_3_0_2", "c_3_0_0", "c_3_0_1"], "010", {}, "001"),
        ([f"c_11_0_{i}" for i in sorted(range(11), key=str)], "00100000000", {}, "10000000000"),
        (["m_QB1", "m_QB2"], "100", {}, "001"),
        (["m_QB10", "m_QB2"], "10", {"registers": ["m_QB2", "m_QB10"]}, "1 0"),
    ],
)
def test_iqm_s_keys_place_each_bit(keys, outcome, options, expected, read):
    text = json.dumps({"measurement_keys": keys, "counts": {outcome: 5}})
    assert read(text, **options) == [{expected: 5}]


@pytest.mark.filterwarnings("ignore:The file does not state the order")
def test_azure_s_older_keys_have_the_first_register_first(read):
    key = "[0, 0, 1], [0, 0]"
    assert read(json.dumps({key: 9}), bit0="right") == [{"00 001": 9}]
    assert read(json.dumps({"Histogram": [key, 1.0]}), bit0="right", shots=9) == [{"00 001": 9}]
    with pytest.warns(UserWarning, match="right for Qiskit"):
        assert read('{"[0, 0, 1]": 9}') == [{"100": 9}]


def test_registers_of_listed_bits_are_joined_with_item_0_as_bit_0(read):
    text = json.dumps({"m1": [[1, 0], [1, 1]], "m2": [[0], [1]]})
    assert read(text, registers=["m1", "m2"]) == [{"0 01": 1, "1 11": 1}]


def test_a_key_that_cirq_measured_twice_gives_both_readings(read):
    record = {"packed_digits": "81", "binary": True, "dtype": "int8", "shape": [2, 2, 2]}
    text = json.dumps({"cirq_type": "ResultDict", "records": {"m": record}})
    assert read(text) == [{"0001": 1, "1000": 1}]


def cirq(**record):
    record = {"packed_digits": "00", "binary": True, "shape": [4, 1, 2], **record}
    return {"cirq_type": "ResultDict", "records": {"m": record}}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"[0, 0, 1], [0, 0]": 9}, {}, "bit0="),
        ({"[0, 1], [0]": 9, "[0], [1, 1]": 1}, {"bit0": "left"}, "all alike"),
        ({"measurement_keys": ["c_2_0_0"], "counts": {"10": 1}}, {}, "2 bits do not each"),
        ({"measurement_keys": ["c_1_0_4"], "counts": {"1": 1}}, {}, "fits a register"),
        ({"measurement_keys": ["c_999999999_0_0"], "counts": {"1": 1}}, {}, "limit of 4,096"),
        ({"measurement_keys": ["m"], "counts": {"1": 1}}, {"bit0": "right"}, "Leave out bit0"),
        ({"results": {"c0": ["0", "1"], "c1": ["0"]}}, {"registers": ["c0", "c1"]}, "differ"),
        ({"results": {"bell": ["00", "11"], "flip": ["01", "01"]}}, {}, "pick=.*registers="),
        (
            {"results": {"c0": ["0", "1"], "c1": ["5", "3"]}},
            {"registers": ["c0", "c1"]},
            "more than",
        ),
        ({"results": {"c0": [[True, False]]}}, {"registers": "c0"}, "'c0'"),
        (cirq(binary=False), {}, "not bits"),
        (cirq(shape=[5, 1, 2]), {}, "does not match its shape"),
        (cirq(shape=[10**12, 1, 2]), {}, "limit of 20,000,000"),
    ],
)
def test_a_doubtful_or_damaged_result_is_refused(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(json.dumps(content), **options)
