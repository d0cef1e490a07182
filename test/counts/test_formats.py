"""Each producer's files. Those in samples/counts were written by the library that they name."""

import base64
import io
import json
import tracemalloc
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_de_mitigation import Calibration, mitigate, read_counts

SAMPLES = Path(__file__).parents[1] / "samples"
COUNTS = {"001": 7, "011": 4, "100": 2, "000": 1}
SHOTS = list(Counter(COUNTS).elements())


def encoded(value, **options):
    return json.dumps(value, cls=RuntimeEncoder, **options)


def joined(counts):
    return {key.replace(" ", ""): n for key, n in counts.items()}


@pytest.fixture
def result(rng):
    def pub(shape, **widths):
        arrays = {
            name: BitArray.from_bool_array(rng.random((*shape, 30, width)) < 0.3)
            for name, width in widths.items()
        }
        return SamplerPubResult(DataBin(**arrays, shape=shape))

    return PrimitiveResult([pub((), meas=70), pub((2, 3), z=2, a=9, m=1)])


def as_rest(result):
    def register(array):
        to_hex = np.vectorize(
            lambda shot: hex(int.from_bytes(bytes(shot))), signature="(n)->()", otypes=[object]
        )
        return {"samples": to_hex(array.array).tolist(), "num_bits": array.num_bits}

    pubs = [
        {"data": {k: register(v) for k, v in pub.data.items()}, "metadata": {}} for pub in result
    ]
    return {"results": pubs, "metadata": {"version": 2}}


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("counts/p*")))
@pytest.mark.parametrize("num_bits", [None, 3])
def test_what_pandas_and_pytket_write(name, num_bits):
    assert read_counts(SAMPLES / "counts" / name, num_bits=num_bits) == [COUNTS]


@pytest.mark.filterwarnings("ignore:The file does not state the order")
@pytest.mark.parametrize(
    "write", [lambda r: encoded(r, sort_keys=True), lambda r: encoded(as_rest(r))]
)
def test_pubs_registers_and_sweeps_are_read_as_qiskit_reads_them(write, result, read):
    sets = read(write(result))
    points = list(np.ndindex(2, 3))
    assert [counts.name for counts in sets] == ["0", *(f"1/{i}/{j}" for i, j in points)]
    expected = [result[1].join_data().get_counts(point) for point in points]
    assert list(map(joined, sets)) == [result[0].data.meas.get_counts(), *expected]
    assert [len(part) for part in next(iter(sets[1])).split()] == [1, 9, 2]
    assert read(write(result), pick="1/1") == sets[4:]
    (some,) = read(write(result), pick="1/0/2", registers=["m", "z"])
    assert joined(some) == result[1].join_data(["m", "z"]).get_counts((0, 2))
    with pytest.raises(ValueError, match=r"no register 'x'. Its registers are: z, a, m"):
        read(write(result), pick=1, registers="x")
    with pytest.raises(ValueError, match=r"no set named '2'.*'0', '1/0/0'"):
        read(write(result), pick=2)


def test_parts_of_a_result_and_arrays_in_fortran_order(result, read):
    array = result[0].data.meas
    turned = BitArray(np.asfortranarray(array.array), 70)
    for part in (result[0], [result[0]], result[0].data, turned, {"job": "x", "result": result[0]}):
        assert read(encoded(part)) == [array.get_counts()]


@pytest.mark.filterwarnings("ignore:The file does not state", "ignore:The shots were twirled")
@pytest.mark.parametrize(
    ("name", "decoded_by_runtime"),
    [
        (
            "executor_v1",
            [{"000": 1, "001": 6, "011": 2, "101": 3}, {"000": 1, "001": 4, "011": 4, "101": 3}],
        ),
        (
            "executor_v2_twirled",
            [
                {"001": 2, "010": 4, "011": 1, "100": 2, "110": 2, "111": 1},
                {"000": 3, "010": 4, "100": 4, "110": 1},
            ],
        ),
    ],
)
def test_the_executor_s_tensors_with_twirls_undone(name, decoded_by_runtime):
    assert list(map(joined, read_counts(SAMPLES / "counts" / f"{name}.json"))) == decoded_by_runtime


def test_a_corrected_result_gives_its_raw_shots():
    path = SAMPLES / "result_v1.json"
    (pub,) = json.loads(path.read_text(), cls=RuntimeDecoder)
    with pytest.warns(UserWarning, match="raw shots"):
        (counts,) = read_counts(path)
    assert counts == pub.metadata["mitigation_inputs"]["raw"].c.get_counts()
    assert counts != pub.data.c.get_counts()


def test_backend_results_are_read_as_get_counts_reads_them(read):
    circuit = QuantumCircuit(
        QuantumRegister(5), ClassicalRegister(2, "b"), ClassicalRegister(3, "a")
    )
    circuit.x(0)
    circuit.h([1, 2])
    circuit.measure(range(5), range(5))
    result = AerSimulator().run([circuit, circuit], shots=50, memory=True).result()
    data = result.to_dict()
    assert read(encoded(result)) == read(json.dumps(data, default=str)) == result.get_counts()
    del data["results"][1]["data"]["counts"]
    shots = Counter(shot[-2:] for shot in result.get_memory(1))
    assert read(json.dumps(data, default=str), pick=1, registers="b") == [shots]


@pytest.mark.parametrize("name", ["braket_measurements", "braket_probabilities"])
def test_braket_names_the_qubits(name):
    # Qubit 8 was in state 1, qubit 3 in a superposition, and qubit 5 in state 0.
    (counts,) = read_counts(SAMPLES / "counts" / f"{name}.json")
    assert (counts, counts.qubits) == ({"001": 6, "011": 8}, (8, 3, 5))
    calibration = Calibration.load(SAMPLES / "calibration_v1.json")
    named = mitigate(dict(counts), calibration, [8, 3, 5]).probabilities
    assert mitigate(counts, calibration).probabilities == named
    assert mitigate(dict(counts), calibration).probabilities != named


NOTES = {
    "shots": 14,
    "qubits": [0, 1, 1],
    "layout": {"0": 5, "1": 7, "2": 3},
    "t1": {"0": 120.5, "1": 98.0},
    "marked": ["101"],
    "edges": [[0, 1], [1, 2]],
    "fidelity": float("nan"),
    "date": "20240503",
}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({**NOTES, "hardware": COUNTS}, {}),
        ({**NOTES, "run": {"memory": SHOTS}}, {}),
        ({"ideal": {"001": 1.0}, "counts": COUNTS, "memory": SHOTS[:2]}, {}),
        ({"ideal": COUNTS, "counts": {"001": 14}}, {"pick": "ideal"}),
        ({"marked": SHOTS}, {"pick": "marked"}),
        ({"counts": COUNTS, "columns": ["a"], "data": [["111"]]}, {}),
        (SHOTS, {}),
        ([hex(int(shot, 2)) for shot in SHOTS], {}),
        ([[bit == "1" for bit in shot] for shot in SHOTS], {"bit0": "right"}),
        (list(COUNTS.items()), {}),
        ({"0": list(COUNTS), "1": list(COUNTS.values())}, {}),
        ({"a": dict(enumerate(COUNTS)), "b": dict(enumerate(COUNTS.values()))}, {}),
        ({"outcomes": list(COUNTS), "counts": list(COUNTS.values())}, {}),
        ({"measured": list(COUNTS), "counts": list(COUNTS.values()), "job": "x"}, {}),
        ({"samples": [list(map(int, key[::-1])) for key in COUNTS], "n": [*COUNTS.values()]}, {}),
        ({"x": list(COUNTS), "#": list(COUNTS.values())}, {}),
        ({"bell": SHOTS, "t": list(range(14)), "job": "x"}, {"pick": "bell"}),
        ({"y": dict(enumerate(COUNTS.values())), "samples": dict(enumerate(COUNTS))}, {}),
        ({"memory": SHOTS, "jobs": [{"input": "001", "shots": 14, "backend": "x"}]}, {}),
        ({"memory": SHOTS, "runs": [{"measured_qubits": [0, 1], "shots": 14}]}, {}),
        ({"samples": SHOTS, "seed": list(range(100, 114))}, {}),
        ({"memory": SHOTS, "gates": [{"qubits": [0, 1], "duration": 300}]}, {}),
        ([list(shot[::-1]) for shot in SHOTS], {}),
        ([{"n": n, "measurement": key} for key, n in COUNTS.items()], {}),
        ([{"state": str(int(key, 2)), "count": n} for key, n in COUNTS.items()], {}),
        ({key[::-1]: n for key, n in COUNTS.items()}, {"bit0": "left"}),
        ({str(tuple(map(np.uint8, key[::-1]))): n for key, n in COUNTS.items()}, {}),
        ({"measured_qubits": [0], "measurement_counts": COUNTS}, {"bit0": "right"}),
        ({key: n / 14 for key, n in COUNTS.items()}, {"shots": 14}),
        ({"percent": {key: round(n / 0.14) for key, n in COUNTS.items()}}, {"shots": 14}),
        ({"results": [{"data": {"c": {"samples": [hex(int(s, 2)) for s in SHOTS]}}}]}, {}),
    ],
)
def test_plain_json(content, options, read):
    assert read(json.dumps(content), num_bits=3, **options) == [COUNTS]


def test_several_sets_keep_their_names_and_none_is_passed_over_silently(read):
    sets = read(json.dumps({"runs": [COUNTS, {"111": 1}], "bell": {"counts": {"00": 5}}}))
    assert {c.name: c for c in sets} == {
        "runs/0": COUNTS,
        "runs/1": {"111": 1},
        "bell/counts": {"00": 5},
    }
    with pytest.warns(UserWarning, match="holds 'ideal'"):
        assert read(json.dumps({"ideal": {"000": 0.5, "111": 0.5}, "raw": COUNTS})) == [COUNTS]
    with pytest.warns(UserWarning, match="holds 'rerun'"):
        assert read(json.dumps({"rerun": {"111": 14}, "counts": COUNTS})) == [COUNTS]
    assert read(json.dumps({"counts": {"a": COUNTS, "b": {"1": 5}}})) == [COUNTS, {"1": 5}]


def test_lists_of_shots_are_neither_pooled_nor_passed_over_silently(read):
    runs = {"samples": ["00", "11", "01", "01"], "run": [1, 1, 2, 2]}
    assert read(json.dumps(runs)) == [{"00": 1, "11": 1}, {"01": 2}]
    runs["samples"] = [[0, 0], [1, 1], [1, 0], [1, 0]]
    assert read(json.dumps(runs)) == [{"00": 1, "11": 1}, {"01": 2}]
    with pytest.warns(UserWarning, match="holds 'again'"):
        assert read(json.dumps({"memory": SHOTS, "again": SHOTS[:5]})) == [COUNTS]
    frame = {"id": list(COUNTS), "y": list(COUNTS.values()), "backend": ["x"] * 4}
    assert read(json.dumps({k: dict(enumerate(v)) for k, v in frame.items()})) == [COUNTS]


@pytest.mark.parametrize("outcomes", [["00", "10", "11"], [[0, 0], [0, 1], [1, 1]]])
def test_outcomes_that_never_repeat_do_not_lose_their_counts_silently(outcomes, read):
    shots = [{"00": 1, "10": 1, "11": 1}]
    for name in "weights", "values":
        with pytest.warns(UserWarning, match=f"'samples' is read as one shot. If '{name}'.*pairs"):
            assert read(json.dumps({"samples": outcomes, name: [480, 20, 524]})) == shots
    if isinstance(outcomes[0], str):
        with pytest.warns(UserWarning, match="If '1' counts them"):
            assert read(json.dumps({"0": outcomes, "1": [480, 20, 524], "job": "x"})) == shots
    with pytest.warns(UserWarning, match="If 'p' counts them"):
        assert read(json.dumps({"samples": outcomes, "p": [0.5, 0.1, 0.4]})) == shots
    pairs = list(zip(outcomes, [480, 20, 524], strict=True))
    assert read(json.dumps(pairs)) == [{"00": 480, "10": 20, "11": 524}]
    for notes in {"energy": [3, 1, 2]}, {"qubits": [4, 7]}:
        assert read(json.dumps({"samples": outcomes, **notes})) == shots


@pytest.mark.parametrize(
    "write",
    [
        lambda rows, counts: list(zip(rows, counts, strict=True)),
        lambda rows, counts: {"outcomes": rows, "counts": counts},
        lambda rows, counts: [{"state": r, "n": n} for r, n in zip(rows, counts, strict=True)],
    ],
)
def test_counted_booleans_need_bit0_and_keep_their_counts(write, read):
    shots = BitArray.from_counts(COUNTS).to_bool_array()
    rows, counts = np.unique(shots, axis=0, return_counts=True)
    text = json.dumps(write(rows.tolist(), counts.tolist()))
    with pytest.raises(ValueError, match="bit0="):
        read(text)
    assert read(text, bit0="right") == [COUNTS]


@pytest.mark.parametrize("around", ["Run 3\n{}", "```json\n{}\n```\n"])
@pytest.mark.parametrize("content", [COUNTS, SHOTS, [COUNTS]])
@pytest.mark.parametrize("indent", [None, 2])
def test_json_below_other_text_names_that_cause(around, content, indent, read):
    with pytest.raises(ValueError, match="stands above its JSON"):
        read(around.format(json.dumps(content, indent=indent)))


def test_the_executor_s_shots_with_injected_noise_are_refused(read):
    content = tensor_result([2, 4, 1], b"\xff")
    arrays = content["data"][0]["results"]
    arrays["pauli_signs"] = arrays["c"] | {"shape": [2, 4]}
    with pytest.raises(ValueError, match="injected noise"):
        read(json.dumps(content), registers="c")


def test_a_file_s_own_shots_width_and_qubits_are_taken(read):
    shares = {key: n / 14 for key, n in COUNTS.items()}
    numbers = {hex(int(key, 2)): n for key, n in COUNTS.items()}
    assert read(json.dumps({"shots": 14, "probabilities": shares})) == [COUNTS]
    assert read(json.dumps({"metadata": {"num_bits": 3}, "counts": numbers})) == [COUNTS]
    assert read(json.dumps({"qubits": 3, "counts": numbers})) == [COUNTS]
    assert read(json.dumps({"num_qubits": 5, "counts": {"101": 2}})) == [{"101": 2}]
    assert read(json.dumps({"num_qubits": 5, "counts": numbers}), num_bits=3) == [COUNTS]
    assert read(json.dumps({"num_qubits": 3, "counts": {"1": 4, "101": 2}})) == [
        {"001": 4, "101": 2}
    ]
    (counts,) = read(json.dumps({"qubits": [8, 3, 5], "runs": [numbers]}))
    assert (counts, counts.qubits) == (COUNTS, (8, 3, 5))
    assert read(json.dumps({"qubits": ["8", "3", "5"], "counts": COUNTS}))[0].qubits == (8, 3, 5)
    assert read(json.dumps({"qubits": [8, 3], "counts": COUNTS}))[0].qubits is None


@pytest.mark.filterwarnings("ignore:The result is corrected already")
def test_a_corrected_result_names_each_register_s_qubits(read):
    raw = DataBin(a=BitArray.from_counts({"01": 9}, 2), b=BitArray.from_counts({"1": 9}))

    def saved(**report):
        inputs = {"version": 1, "raw": raw}
        return encoded(SamplerPubResult(raw, {"mitigation": report, "mitigation_inputs": inputs}))

    assert read(saved(qubits=[7, 2, 4]))[0].qubits == (7, 2, 4)
    assert read(saved(qubits=[7, 2, 4]), registers=["b", "a"])[0].qubits == (4, 7, 2)
    for text in (saved(qubits=[7, 2]), saved(qubits=[7, 2, 4], feed_forward={"used": True})):
        with pytest.warns(UserWarning, match="not each bit's"):
            assert read(text)[0].qubits is None


def pub(**metadata):
    return SamplerPubResult(DataBin(c=BitArray.from_counts(COUNTS)), metadata)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (NOTES, {}, "pick="),
        ([COUNTS, {"00O": 3}], {}, "'1' in.*not an outcome"),
        ({"run": {**COUNTS, "01O": 3}}, {}, "not an outcome"),
        ({"000": 0.5, "111": 0.5}, {}, "shots="),
        ({"probabilities": {"000": 1.0}}, {}, "shots="),
        ({"outcomes": ["000", "111"], "probabilities": [0.5, 0.5]}, {}, "shots="),
        ({"000": 0.5, "111": 0.3}, {"shots": 10}, "add up to 0.8"),
        (COUNTS, {"shots": 15}, "add up to 14"),
        (SHOTS, {"shots": 15}, "add up to 14"),
        ({"0x1": 4}, {}, "num_bits="),
        (COUNTS, {"num_bits": 4}, "3 bits"),
        (COUNTS, {"registers": "c"}, "no use for registers="),
        ({"0": {"0": 0, "1": 1}, "1": {"0": 1, "1": 1}}, {}, "orient='split'"),
        ({"00": {"0": 5, "1": 2}, "11": {"0": 7, "1": 9}}, {}, "pick="),
        ([[True, False]], {}, "bit0="),
        ([{"samples": [0, 1, 1], "shots": 3}], {}, "at least one object of counts"),
        ([[0, 1], [1, 1], [2, 1]], {}, r"'\[2, 1\]' is not a list of 0s and 1s"),
        ([{"bitstring": "00", "n": 46.331}, {"bitstring": "11", "n": 3.669}], {}, "add up to 50,"),
        ({"measured_qubits": [0, 1, 2], "measurement_counts": COUNTS}, {}, "bit0="),
        ({"taskMetadata": {}, "measurementCounts": COUNTS}, {}, "bit0="),
        ({"measuredQubits": [0, 1, 2], "measurements": [[0, 1]]}, {}, "names 3 qubits"),
        (SamplerPubResult(DataBin(evs=np.ones(2))), {}, "no measured bits"),
        (pub(mitigation={}), {}, "corrected already"),
        (pub(circuit_metadata={"de_mitigation_rows": {}}), {}, "mitigate_result"),
    ],
)
def test_doubtful_json_is_refused_with_the_remedy(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(encoded(content), **options)


def stored_array(data, num_bits=8):
    array = {"__type__": "ndarray", "__value__": base64.b64encode(zlib.compress(data)).decode()}
    return {"__type__": "BitArray", "__value__": {"array": array, "num_bits": num_bits}}


def npy_header(*shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "|u1", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def tensor_result(shape, data):
    tensor = {
        "dtype": "bool",
        "shape": shape,
        "data": base64.b64encode(zlib.compress(data)).decode(),
    }
    return {"schema_version": "v2.0", "data": [{"results": {"c": tensor}}]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stored_array(npy_header(10**12, 1)), "limit of 20,000,000"),
        (lambda: [stored_array(npy_header(10**7, 1))] * 3, "limit of 20,000,000"),
        (lambda: stored_array(npy_header(10**6, 1, 1)), "limit of 100,000 sets"),
        (lambda: stored_array(npy_header(1, 1000), 8000), "limit of 4,096"),
        (lambda: stored_array(npy_header(4, 1) + bytes(2 * 10**7)), "does not match its shape"),
        (lambda: tensor_result([4, 2], bytes(2 * 10**7)), "does not match its shape"),
        (lambda: tensor_result([10**6, 4000], b""), "500,000,000 bits"),
        (lambda: {"data": {"c": {"samples": ["0x1"], "num_bits": 10**10}}}, "limit of 4,096"),
        (
            lambda: {
                "shots": 1,
                "success": True,
                "meas_level": 2,
                "header": {"memory_slots": 10**10},
                "data": {"counts": {"0x1": 1}},
            },
            "limit of 4,096",
        ),
        (lambda: json.loads("[" * 40 + "]" * 40), "limit of 32"),
    ],
)
def test_limits_refuse_before_allocating(make, message, read):
    text = json.dumps(make())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read(text)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_pickled_array_is_not_loaded(read, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    file = io.BytesIO()
    np.save(file, np.array([[Touch()]]), allow_pickle=True)
    with pytest.raises(ValueError, match="array of bytes"):
        read(json.dumps(stored_array(file.getvalue())))
    assert not (tmp_path / "ran").exists()
