"""Phase estimation and the dungeon. Run with ``python -m test.benchmarks.phase``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler.passes import HLSConfig

from qiskit_de_mitigation.library import (
    iterative_phase_estimation,
    textbook_phase_estimation,
)

from ..estimation import ideal
from ..examples.scripts import load
from .common import print_table

IMAGE = Path(__file__).parents[2] / "docs" / "images" / "phase-estimators.png"
TRIALS = 2000
RULES = {
    "Iterative": (ideal.iterative, range(2, 13, 2)),
    "Robust": (ideal.robust, range(2, 13, 2)),
    "Bayesian": (ideal.bayesian, range(2, 11, 2)),
    "Random walk": (ideal.random_walk, range(10, 51, 10)),
}


def scaling(rng):
    """Outcomes are drawn from the closed formula: rare large errors need thousands of trials."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    rows = []
    for (name, (rule, sizes)), marker in zip(RULES.items(), "osD^", strict=True):
        runs = [ideal.trials(rule, size, rng.uniform(-0.5, 0.5, TRIALS), rng) for size in sizes]
        queries = np.array([np.mean(used) for _, used in runs])
        medians = np.array([np.median(errors) for errors, _ in runs])
        rms = np.array([ideal.rms(errors) for errors, _ in runs])
        for panel, errors in zip(axes, (medians, rms), strict=True):
            panel.loglog(queries, errors, marker=marker, label=name)
        scaled = rms * queries / np.pi
        slopes = [f"{ideal.slope(queries, errors):.2f}" for errors in (medians, rms)]
        rows.append([name, *slopes, f"{np.median(scaled):.1f}", f"{scaled.max():.1f}"])
    ends = np.array(axes[0].get_xlim())
    axes[1].loglog(ends, 10.7 * np.pi / ends, "k--", linewidth=1, label="10.7π/Q")
    for panel, title in zip(axes, ("Median error", "Root-mean-square error"), strict=True):
        panel.set(title=title, xlabel="Queries, Q", xlim=ends)
        panel.grid(alpha=0.3)
    axes[0].set_ylabel("Phase error (radians)")
    axes[1].legend()
    figure.savefig(IMAGE, dpi=110)
    print_table(
        f"Phase error against queries Q ({TRIALS:,} random phases a point, no noise)",
        ["Estimator", "Slope of median", "Slope of RMS", "Typical RMS · Q/π", "Worst RMS · Q/π"],
        rows,
    )


def unwinding(rng):
    phases, rows = rng.normal(size=TRIALS) / (2 * np.pi), []
    for steps in range(3):
        errors, _ = ideal.trials(
            ideal.random_walk, 61, phases, rng, unwinding=steps, prior_width=1 / (2 * np.pi)
        )
        rows.append([steps, f"{np.sum(errors > 1e-3)} of {TRIALS:,}", f"{np.median(errors):.1e}"])
    print_table(
        "Random walks of depth 61, for phases drawn from N(0, 1) radians",
        ["Unwinding", "Errors over 0.001 rad", "Median error (rad)"],
        rows,
    )


def gate_counts():
    unitary = QuantumCircuit(1)
    unitary.p(2 * np.pi / 3, 0)

    def count(build, method):
        return transpile(
            build(unitary, 10, XGate()),
            basis_gates=["rz", "sx", "cx", "if_else"],
            optimization_level=1,
            hls_config=HLSConfig(controlled_power=[method]),
        ).count_ops()["cx"]

    builders = {"QPE": textbook_phase_estimation, "IPE": iterative_phase_estimation}
    print_table(
        "Two-qubit gates for ten bits of a one-qubit phase (level 1, no routing)",
        ["Circuit", "default", "repeat"],
        [[name, count(b, "default"), count(b, "repeat")] for name, b in builders.items()],
    )


def hydrogen(rng, runs=10):
    example = load("h2_energy")
    exact = np.linalg.eigvalsh(example.HAMILTONIAN.to_matrix())[0]
    results = [example.ground_state_energies(StatevectorSampler(seed=rng)) for _ in range(runs)]
    rows = []
    for name in results[0]:
        errors = [1000 * abs(each[name].energy - exact) for each in results]
        queries = np.median([each[name].queries for each in results])
        rows.append([name, float(np.median(errors)), float(max(errors)), f"{queries:,.0f}"])
    print_table(
        f"Ground-state energy of H₂ ({runs} runs; chemical accuracy is 1.6 mHa)",
        ["Estimator", "Median error (mHa)", "Worst error (mHa)", "Median queries"],
        rows,
    )


def dungeons(rng):
    game, grover = load("dungeon"), load("grover_dungeon")
    rows = []
    for rooms, games in [(4, 2000), (8, 150)]:
        quantum = game.win_rate(rooms, grover.quantum_agent(rng), games)
        classical = game.win_rate(rooms, game.classical_agent(rng), games)
        qubits = grover.judge(rooms.bit_length() - 1).num_qubits
        spread = float(np.sqrt(classical * (1 - classical) / games))
        rows.append([rooms, qubits, games, float(quantum), float(classical), spread])
    print_table(
        "Win rate in the same seeded dungeons",
        ["Rooms", "Qubits", "Games", "Grover agent", "Classical agent", "Standard error of each"],
        rows,
    )


def main():
    rng = np.random.default_rng(2026)
    scaling(rng)
    unwinding(rng)
    gate_counts()
    hydrogen(rng)
    dungeons(rng)


if __name__ == "__main__":
    main()
