import re

import numpy as np
import pytest

from .scripts import load, run


def test_each_estimator_finds_the_energy_of_h2_to_chemical_accuracy(capsys):
    matrix = load("h2_energy").HAMILTONIAN.to_matrix()
    exact = np.linalg.eigvalsh(matrix)[0]
    assert exact == pytest.approx(-1.137306, abs=1e-6)
    # The prepared state's own energy would not pass.
    assert matrix[1, 1].real - exact > 0.02
    run("h2_energy")
    energies = re.findall(r"Estimator +(\S+) Ha", capsys.readouterr().out)
    assert [float(energy) for energy in energies] == pytest.approx([exact] * 4, abs=1.6e-3)


def test_each_aid_helps_the_circuit_that_it_is_for(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("qpe_against_ipe")
    lines = capsys.readouterr().out.splitlines()[1:]
    qpe, ipe = (np.array(line.split()[1:], dtype=float) for line in lines)
    assert (qpe[0], ipe[0]) == pytest.approx((0.47, 0.61), abs=0.04)
    assert qpe[1] + 0.03 < qpe[2] < qpe[4] - 0.05
    assert ipe[3] > ipe[2] + 0.02
    assert (qpe[4], ipe[4]) == pytest.approx((0.685, 0.685), abs=0.04)
    assert max(*qpe, *ipe) < 0.685 + 0.04
    assert (tmp_path / "qpe-against-ipe.png").stat().st_size > 10_000
