"""Best-of-N layout on families that it was not tuned on: python -m test.benchmarks.layout_kept"""

# First, since it limits Qiskit to one thread.
from . import layout  # isort: skip

import itertools
import time
import warnings
from collections import defaultdict

import ffsim
from qiskit.synthesis import synth_qft_full
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeCairoV2, FakeFez, FakeMumbaiV2

from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager
from qiskit_de_mitigation.transpiler._objectives import assess

from ..transpiler.circuits import qaoa
from .common import geometric_mean, print_table
from .layout_families import KEPT, TUNING, build, lucj, lucj_pairs

SEEDS = range(layout.SEED, layout.SEED + 3)
DEVICES = FakeMumbaiV2, FakeBrisbane, FakeFez
SMALL = 10


def measure(circuits, devices, against_100):
    """Return the rows by device, and the small circuits' depth and time over 100 seeds'."""
    rows, small = defaultdict(list), defaultdict(list)
    for device in devices:
        target = device().target
        layout.warm_up(target)
        for name, circuit in circuits:
            by_seed = layout.seeded_level_3(circuit, target)
            for seed in SEEDS:
                row, depth, seconds = layout.compare(name, circuit, target, by_seed, seed)
                rows[device.__name__].append(row)
                if against_100 and circuit.num_qubits <= SMALL:
                    others, times = zip(*map(by_seed, range(SEEDS[0], SEEDS[0] + 100)), strict=True)
                    best = min(other.depth() for other in others)
                    small[device.__name__].append((depth / best, seconds / sum(times)))
    return rows, small


def with_all(groups):
    return groups | {"All": [*itertools.chain(*groups.values())]}


def print_families(title, rows):
    layout.print_summary(f"{title}, relative to level 3", with_all(rows))
    by_circuit, misses = defaultdict(list), []
    for device, own in rows.items():
        for row, seed in zip(own, itertools.cycle(SEEDS)):
            by_circuit[row.name, row.width].append(row)
            if row.over_loop > 1.03 or (row.depth > 0.97 and row.time > 12):
                ratios = f"{row.depth:.2f}", f"{row.time:.1f}", f"{row.over_loop:.2f}"
                misses.append(
                    [row.name, row.width, device, seed, *ratios, f"{row.loop_success:.2f}"]
                )

    def mean(own, column, digits=2):
        return f"{geometric_mean([getattr(row, column) for row in own]):.{digits}f}"

    header = ["Depth", "Time", "Depth over the loop's"]
    print_table(
        f"{title}, by circuit",
        ["Circuit", "Qubits", *header],
        [
            [*key, mean(own, "depth"), mean(own, "time", 1), mean(own, "over_loop")]
            for key, own in by_circuit.items()
        ],
    )
    print_table(
        f"{title}: runs over 3% deeper than the loop, or over 12 times as slow for under 3%",
        ["Circuit", "Qubits", "Device", "Seed", *header, "The loop's success over level 3's"],
        misses or [["None", *[""] * 7]],
    )


def against_100(name, runs):
    depths, times = zip(*runs, strict=True)
    return [name, len(runs), geometric_mean(depths), max(depths), geometric_mean(times)]


def print_lucj(width=20):
    circuit, rows = lucj(width).measure_all(inplace=False), []
    for backend in FakeBrisbane(), FakeFez():
        for seed in SEEDS:
            options = {"optimization_level": 3, "seed_transpiler": seed}
            pairs = lucj_pairs(width // 2)
            peer, _ = ffsim.qiskit.generate_lucj_pass_manager(
                backend, width // 2, "heavy-hex", pairs, **options
            )
            ours, default = (
                layout.level_3(circuit, backend.target, seed, method)[0]
                for method in ("best_of_n", None)
            )
            results = [
                assess(each, "depth", backend.target) for each in (ours, peer.run(circuit), default)
            ]
            cells = [f"{each.depth} ({each.gate_loss:.2f})" for each in results]
            rows.append([type(backend).__name__, seed, *cells])
    print_table(
        f"LUCJ on {width} qubits: depth (−ln of the success without waits)",
        ["Device", "Seed", "`best_of_n`", "ffsim's pass manager", "Level 3"],
        rows,
    )


def print_finalists(counts=(10, 28)):
    circuits = [circuit for _, circuit in build(TUNING) if circuit.num_qubits <= SMALL]
    runs = defaultdict(list)
    for target, circuit in itertools.product([device().target for device in DEVICES], circuits):
        default, seconds = layout.level_3(circuit, target, layout.SEED)
        for count in (None, *counts):
            start = time.process_time()
            options = {"finalists": count, "optimization_level": 3, "seed_transpiler": layout.SEED}
            result = generate_best_of_n_pass_manager(target, **options).run(circuit)
            own_seconds = time.process_time() - start
            runs[count].append((result.depth() / default.depth(), own_seconds / seconds))
    print_table(
        "More finalists: tuning circuits of up to ten qubits, relative to level 3",
        ["Finalists", "Runs", "Depth", "Time"],
        [
            [count or "Default", len(own), *map(geometric_mean, zip(*own, strict=True))]
            for count, own in runs.items()
        ],
    )


def main():
    warnings.simplefilter("ignore")
    rows, small = measure([*build(KEPT)], DEVICES, against_100=True)
    print_families("Kept families", rows)

    ring = qaoa([(qubit, (qubit + 1) % 9) for qubit in range(9)], layers=2)
    small = {f"Kept families, {name}": runs for name, runs in with_all(small).items()}
    for name, circuit in ("QFT of 9", synth_qft_full(9)), ("QAOA on a ring of 9", ring):
        circuits = [(name, circuit.measure_all(inplace=False))]
        (small[f"{name}, FakeCairoV2"],) = measure(circuits, [FakeCairoV2], True)[1].values()
    print_table(
        "Five to ten qubits, relative to the best of 100 seeds",
        ["Circuits", "Runs", "Depth", "Depth in the worst run", "Time"],
        [against_100(*each) for each in small.items()],
    )
    print_families("Tuning families", measure([*build(TUNING)], DEVICES, against_100=False)[0])
    print_lucj()
    print_finalists()


if __name__ == "__main__":
    main()
