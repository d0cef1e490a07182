import json
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import RuntimeEncoder

from qiskit_de_mitigation import (
    Calibration,
    Correction,
    DEMitigator,
    MitigatedSampler,
    mitigate,
    read_counts,
)
from qiskit_de_mitigation.cli._main import main

SAMPLES = Path(__file__).parents[1] / "samples"
CALIBRATION = str(SAMPLES / "calibration_v1.json")
COUNTS = {"000": 4000, "001": 261, "011": 1250, "100": 70, "111": 2811}
ROWS = "000,4000\n001,261\n011,1250\n100,70\n111,2811\n"


@pytest.fixture
def apply(tmp_path, capsys):
    def run(content, *flags, source=("--calibration", CALIBRATION)):
        path = tmp_path / "counts"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main(["apply", str(path), *map(str, (*source, *flags))])
        return status, *capsys.readouterr()

    return run


def test_the_demo_shows_a_gain_and_saves_its_picture(capsys, tmp_path):
    assert main(["demo", "--plot", str(tmp_path / "demo.xyz")]) == 2
    assert main(["demo", "--plot", str(tmp_path / "demo.png")]) == 0
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("fidelity"))
    ideal, raw, readout, twins = map(float, row.split()[1:])
    assert raw < 0.82 < readout < 0.91 < twins <= ideal == 1


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(COUNTS),
        json.dumps({"counts": COUNTS}).encode("utf-16"),
        json.dumps({int(key, 2): n for key, n in COUNTS.items()}),
        json.dumps({hex(int(key, 2)): float(n) for key, n in COUNTS.items()}),
        ROWS,
        "\ufeffbitstring,count\r\n" + ROWS.replace("\n", "\r\n"),
        "Run of 3 May, 8192 shots\n\nstate;shots;\n"
        + ROWS.replace(",", ";").replace("\n", ";\n;;\n"),
        "Größe\n".encode("cp1252") + ROWS.replace(",", "\t").encode(),
        "0,4000\n1,261\n11,1250\n100,70\n111,2811\nTotal,8392\n",
        "'000;4.000\n'001;261\n'011;1.250\n'100;70\n'111;2.811\n",
        '="000","4,000"\n="001",261\n="011","1,250"\n="100",70.0\n="111","2,811"\n',
        "count,bitstring\n" + "".join(f"{n},{key}\n" for key, n in COUNTS.items()),
        ",bitstring,count\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS.split())),
    ],
)
def test_files_as_people_save_them_give_the_clean_result(content, apply):
    status, out, error = apply(content, "--qubits", 5, "3,8", "--seed", 4)
    assert (status, error) == (0, "")
    assert json.loads(out) != COUNTS
    assert (
        json.loads(out) == mitigate(COUNTS, Calibration.load(CALIBRATION), [5, 3, 8], seed=4).counts
    )


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", [], "empty"),
        ("bitstring,count\n", [], "empty"),
        ('{"000": 4', [], "truncated"),
        ('{"000": NaN}', [], "NaN"),
        ('{"000": 1, "000": 2}', [], "twice"),
        ('{"000": [1]}', [], "not a number"),
        (Path(CALIBRATION).read_text(), [], "saved calibration"),
        ("[1, 2]", [], "one object"),
        (b"\x80\x04\x00\x00", [], "not text"),
        (ROWS + "000,1\n", [], "twice"),
        (ROWS + "010,many\n", [], "Line 6"),
        (ROWS + "010,1,200\n", [], "Line 6"),
        ("010,\n" + ROWS, [], "Line 1"),
        ("01O,5\n" + ROWS, [], "Line 1"),
        (ROWS + "010,-3\n", [], "negative"),
        ("000,0.25\n111,0.75\n", [], "not probabilities"),
        ("000;1.000\n111;2.000\n", [], "decimals or thousands"),
        ("0,5\n1.1E+2,7\n", [], "rounded"),
        ("0,5\n11,7\n", [], "--qubits"),
        ("0,5\n11,7\n", ["--qubits", 3, 5, 8, 3], "decimal number"),
        ("00,5\n11,7\n", [], "2 bits, but the calibration covers 3"),
        (ROWS, ["--qubits", 3, 5, 9], "Qubit 9 was not calibrated"),
        (ROWS, ["--seed", -1], "seed"),
        (ROWS + "\x1b[2J,1\n", [], "Line 6"),
    ],
)
def test_bad_input_gives_a_message_and_no_file(content, flags, message, apply, tmp_path):
    status, out, error = apply(content, *flags, "-o", tmp_path / "out.json")
    assert (status, out) == (2, "")
    assert message in error
    assert error.strip().isprintable()
    assert [file.name for file in tmp_path.iterdir()] == ["counts"]


def test_output_files(apply, tmp_path):
    expected = json.loads(apply(ROWS)[1])
    assert apply(ROWS, "-o", tmp_path / "out.csv")[:2] == (0, "")
    rows = [line.split(",") for line in (tmp_path / "out.csv").read_text().split()[1:]]
    assert {key: int(n) for key, n in rows} == expected
    assert "overwrite measured data" in apply(ROWS, "-o", tmp_path / "counts")[2]
    assert "No such file" in apply(ROWS, "-o", tmp_path / "absent" / "out.json")[2]


def test_every_set_is_corrected_under_its_name(apply, tmp_path):
    other = {"000": 90, "101": 10}
    text = json.dumps({"=1+1": COUNTS, "b": other})
    alone = {"=1+1": json.loads(apply(ROWS)[1]), "b": json.loads(apply(json.dumps(other))[1])}
    assert json.loads(apply(text)[1]) == alone
    assert json.loads(apply(text, "--pick", "b")[1]) == alone["b"]
    apply(text, "-o", tmp_path / "out.csv")
    assert {counts.name: counts for counts in read_counts(tmp_path / "out.csv")} == alone
    assert "\n=" not in (tmp_path / "out.csv").read_text()
    error = apply(json.dumps({"a": COUNTS, "b": {"00": 5}}))[2]
    assert "the set 'b'" in error
    assert "--pick" in error


def test_percentages_need_shots(apply):
    text = "bitstring,percent\n000,46.331\n111,53.669\n"
    assert "with --shots." in apply(text)[2]
    assert apply(text, "--shots", 1000)[1] == apply("000,463\n111,537\n")[1]


def test_the_qubits_that_a_file_names_are_used(apply):
    shots = [list(map(int, key[::-1])) for key, n in COUNTS.items() for _ in range(n)]
    text, same = json.dumps({"measuredQubits": [8, 3, 5], "measurements": shots}), ROWS
    assert apply(text)[1] == apply(same, "--qubits", 8, 3, 5)[1]
    status, out, error = apply(text, "--qubits", 3, 5, 8)
    assert (status, out) == (0, apply(same)[1])
    assert out != apply(text)[1]
    assert "names the qubits 8, 3, 5" in error


def test_qubits_in_a_note_are_used_if_they_were_calibrated(apply):
    same = apply(ROWS, "--qubits", 8, 3, 5)[1]
    assert apply(json.dumps({"qubits": [8, 3, 5], "counts": COUNTS}))[1] == same
    _, out, error = apply(json.dumps({"qubits": [0, 1, 2], "counts": COUNTS}))
    assert out == apply(ROWS)[1]
    assert "notes the qubits 0, 1, 2" in error


def test_python_treats_noted_qubits_as_the_command_line_does(tmp_path):
    (path := tmp_path / "noted.json").write_text(
        json.dumps({"qubits": [5, 6], "counts": {"01": 9}})
    )
    calibration = Calibration.from_matrices([[[0.98, 0.05], [0.02, 0.95]]] * 2)
    correction = DEMitigator(seed=1).fit(calibration)
    (counts,), expected = read_counts(path), mitigate({"01": 9}, calibration, seed=1)
    with pytest.warns(UserWarning, match="notes the qubits 5, 6"):
        assert mitigate(counts, calibration, seed=1).counts == expected.counts
    with pytest.warns(UserWarning, match="notes the qubits 5, 6"):
        assert correction.apply(counts, seed=1).counts == correction.apply({"01": 9}, seed=1).counts


def test_an_encoded_result_takes_the_calibration_of_the_qubits_in_its_report(apply, tmp_path):
    calibration = Calibration.from_matrices([[[0.99, 0.2], [0.01, 0.8]], [[0.9, 0], [0.1, 1]]])
    calibration.save(tmp_path / "calibration.json")
    source = "--calibration", tmp_path / "calibration.json"
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.measure([1, 0], [0, 1])
    sampler = MitigatedSampler(StatevectorSampler(seed=1), calibration=calibration)
    result = sampler.run([circuit]).result()
    raw = json.dumps(result[0].raw.data.c.get_counts())
    out = apply(json.dumps(result, cls=RuntimeEncoder), source=source)[1]
    assert out == apply(raw, "--qubits", 1, 0, source=source)[1] != apply(raw, source=source)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_survive_each_encoding(encoding, apply):
    text = "set;state;count\nGröße;001;1\xa0250\n€;111;7"
    assert list(json.loads(apply(text.encode(encoding))[1])) == ["Größe", "€"]


def test_csv_output_keeps_its_leading_zeros_and_reads_back(apply, tmp_path):
    apply(ROWS, "-o", tmp_path / "out.csv")
    assert read_counts(tmp_path / "out.csv") == [json.loads(apply(ROWS)[1])]


def test_a_saved_correction_is_applied_with_what_it_learned(apply):
    path = SAMPLES / "correction_v1.json"
    correction, source = Correction.load(path), ("--correction", path)
    counts = {f"{key[0]}{key}": n for key, n in COUNTS.items()}
    text, calibration = json.dumps(counts), correction.noise.calibration
    status, out, _ = apply(text, "--seed", 4, "--qubits", *calibration.qubits, source=source)
    assert (status, json.loads(out)) == (0, correction.apply(counts, seed=4).counts)
    assert json.loads(out) != mitigate(counts, calibration, seed=4).counts
    braket = json.dumps({"measuredQubits": [9, 8, 7, 6], "measurements": [[0, 0, 0, 1]]})
    for content, flags, message in (
        (text, ["--qubits", *calibration.qubits[::-1]], "was fitted to"),
        (braket, [], "qubits 9, 8, 7, 6"),
        (text, ["--mitigator", "inverse"], "fitted already"),
        (ROWS, [], "3 bits"),
    ):
        status, out, error = apply(content, *flags, source=source)
        assert (status, out) == (2, "")
        assert message in error
    assert "Cannot load the correction" in apply(text, source=("--correction", CALIBRATION))[2]
