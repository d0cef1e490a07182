"""Best-of-N layout beside level 3 and a loop of equal time: python -m test.benchmarks.layout

Times are CPU time in one thread, so other work on the machine hardly changes their ratios.
"""

import os

os.environ["RAYON_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import functools
import gc
import itertools
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from mqt.bench import BenchmarkLevel, get_benchmark
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import quantum_volume
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeMiami

from qiskit_de_mitigation.library import ShorCode
from qiskit_de_mitigation.transpiler._objectives import assess

from ..transpiler import circuits as textbook
from ..transpiler.tools import two_qubit_depth
from .common import geometric_mean, print_table

SEED = 1000
RATIOS = "Depth", "Two-qubit depth", "Two-qubit gates", "Duration"
MQT = [
    ("qft", 24),
    ("qftentangled", 12),
    ("qpeexact", 28),
    ("ae", 13),
    ("qaoa", 20),
    ("vqe_two_local", 16),
    ("draper_qft_adder", 20),
    ("rg_qft_multiplier", 8),
    ("vbe_ripple_carry_adder", 16),
    ("grover", 6),
    ("qwalk", 5),
    ("hhl", 12),
    ("randomcircuit", 14),
    ("bv", 40),
    ("dj", 30),
]


def static_circuits():
    own = {
        "All-pairs QAOA": textbook.qaoa(textbook.all_pairs(32)),
        "Sparse QAOA": textbook.qaoa(textbook.random_graph(70, 120, seed=70), layers=2),
        "Quantum volume": quantum_volume(18, seed=18),
        "Heisenberg, square lattice": textbook.heisenberg(textbook.grid(6, 7), steps=3),
        "Heisenberg, square lattice, wider": textbook.heisenberg(textbook.grid(10, 10), steps=2),
        "Heisenberg, random graph": textbook.heisenberg(textbook.random_graph(30, 50, 30), steps=2),
        "Random CX layers": textbook.random_cx(110, 5, seed=110),
        "Random CX layers, wider": textbook.random_cx(130, 4, seed=130),
    }
    found = {f"`{name}`": get_benchmark(name, BenchmarkLevel.ALG, width) for name, width in MQT}
    return found | {name: circuit.measure_all(inplace=False) for name, circuit in own.items()}


def dynamic_circuits():
    error, code = QuantumCircuit(9), ShorCode()
    error.y(4)
    return {
        "IPE of an Ising ring": textbook.ipe(7, 3),
        "IPE of an Ising ring, wider": textbook.ipe(11, 2),
        "Shor code, round trip": code.round_trip(error),
        "Shor code, two corrections": code.correction().compose(code.correction()),
    }


def level_3(circuit, target, seed, method=None):
    # Otherwise one run in many pays for a full collection of all the circuits that are kept.
    gc.freeze()
    start = time.process_time()
    options = {"optimization_level": 3, "seed_transpiler": seed, "layout_method": method}
    return transpile(circuit, target=target, **options), time.process_time() - start


@dataclass
class Row:
    """Our result over level 3's. Successes are None if either runs on a dead coupler.

    ``loop_success`` is the loop's over level 3's, with or without waits, whichever is less.
    """

    name: str
    width: int
    depth: float
    two_qubit_depth: float
    gates: float
    duration: float
    success: float | None
    gate_success: float | None
    time: float
    over_loop: float
    loop_success: float
    dead: tuple[bool, bool]


def seeded_level_3(circuit, target):
    """Return a function from a seed to level 3's circuit and time, which runs each seed once."""
    return functools.cache(functools.partial(level_3, circuit, target))


def compare(name, circuit, target, by_seed, seed=SEED):
    """Return the row, our depth, and our time."""
    default = by_seed(seed)[0]
    result, own_seconds = level_3(circuit, target, seed, "best_of_n")
    others, times = [], []
    while sum(times) < own_seconds:
        other, seconds = by_seed(seed + len(times))
        others.append(other)
        times.append(seconds)
    best = min(others, key=QuantumCircuit.depth)
    ours, theirs, loops = (assess(each, "depth", target) for each in (result, default, best))
    dead = bool(ours.dead_couplers), bool(theirs.dead_couplers)
    row = Row(
        name,
        circuit.num_qubits,
        result.depth() / default.depth(),
        two_qubit_depth(result) / two_qubit_depth(default),
        ours.two_qubit_gates / theirs.two_qubit_gates,
        ours.duration / theirs.duration,
        None if any(dead) else float(np.exp(theirs.loss - ours.loss)),
        None if any(dead) else float(np.exp(theirs.gate_loss - ours.gate_loss)),
        own_seconds / float(np.mean(times)),
        result.depth() / best.depth(),
        float(np.exp(min(theirs.loss - loops.loss, theirs.gate_loss - loops.gate_loss))),
        dead,
    )
    print(row, file=sys.stderr, flush=True)
    return row, result.depth(), own_seconds


def warm_up(target):
    """Keep imports out of the times."""
    level_3(textbook.qaoa(textbook.all_pairs(6)), target, 0, "best_of_n")


def rows_for(circuits, target):
    """Leave out circuits that need no swaps, since the default is then kept."""
    warm_up(target)
    rows = []
    for name, circuit in circuits.items():
        if circuit.num_qubits <= target.num_qubits:
            by_seed = seeded_level_3(circuit, target)
            permutation = by_seed(SEED)[0].layout.routing_permutation()
            if permutation != sorted(permutation):
                rows.append(compare(name, circuit, target, by_seed)[0])
    return rows


def summary(title, rows):
    columns = "depth", "two_qubit_depth", "gates", "duration"
    means = [geometric_mean([getattr(row, column) for row in rows]) for column in columns]
    live = [row for row in rows if row.success is not None]
    successes = [row.success for row in live], [row.gate_success for row in live]
    return [
        title,
        len(rows),
        *means,
        *(f"{np.median(each):.2f} ({min(each):.2f})" for each in successes),
        f"{geometric_mean([row.time for row in rows]):.1f}",
        geometric_mean([row.over_loop for row in rows]),
        "{} ({})".format(*np.sum([row.dead for row in rows], axis=0)),
    ]


def print_summary(title, groups):
    header = [
        *("Device", "Runs", *RATIOS, "Success: median (least)", "The same without waits", "Time"),
        *("Depth over the loop's", "On a dead coupler (level 3)"),
    ]
    print_table(title, header, [summary(name, rows) for name, rows in groups.items()])


def main():
    warnings.simplefilter("ignore")
    fez, miami, circuits = FakeFez().target, FakeMiami().target, static_circuits()
    static = {"FakeFez": rows_for(circuits, fez), "FakeMiami": rows_for(circuits, miami)}
    # FakeMiami has no control flow.
    groups = static | {"FakeFez, dynamic": rows_for(dynamic_circuits(), fez)}
    both = {"Both": [*itertools.chain(*static.values())]}
    print_summary("Relative to level 3 (geometric means)", static | both | groups)
    for title, rows in groups.items():
        print_table(
            f"Each circuit on {title}",
            ["Circuit", "Qubits", *RATIOS, "Success", "Time", "Depth over the loop's"],
            [
                [
                    *(row.name, row.width),
                    *(
                        f"{x:.2f}"
                        for x in (row.depth, row.two_qubit_depth, row.gates, row.duration)
                    ),
                    "dead coupler" if row.success is None else f"{row.success:.3g}",
                    f"{row.time:.1f}",
                    ("**{:.2f}**" if row.over_loop > 1.03 else "{:.2f}").format(row.over_loop),
                ]
                for row in rows
            ],
        )


if __name__ == "__main__":
    main()
