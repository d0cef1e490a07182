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


def test_ipe_beats_qpe_on_a_noisy_device_and_mitigation_helps(capsys):
    run("qpe_against_ipe")
    lines = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    row = load("qpe_against_ipe").Row
    rows = {tuple(line[:2]): row(*line[:2], *map(float, line[2:])) for line in lines}
    assert len(rows) == 4
    qpe, ipe = rows["QPE", "default"], rows["IPE", "default"]
    assert (qpe.raw, ipe.raw) == pytest.approx((0.47, 0.61), abs=0.04)
    assert (qpe.two_qubit_gates, ipe.two_qubit_gates) == (pytest.approx(30, abs=3), 8)
    for (name, _), each in rows.items():
        assert each.raw < each.mitigated < 0.685 + 0.03
        assert each.phase == pytest.approx(1 / 3, abs=0.005)
        assert each.depth <= rows[name, "default"].depth
