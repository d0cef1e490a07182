"""Best-of-N layout beside level 3 and the plain loop: python -m test.benchmarks.layout"""

import time

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import (
    PhaseGate,
    efficient_su2,
    grover_operator,
    phase_estimation,
    quantum_volume,
)
from qiskit.synthesis import adder_ripple_c04, synth_qft_full
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeKingston, FakeTorino

from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager

from ..transpiler.oracles import dead_couplers, log_success
from .common import geometric_mean, print_table

SEEDS = (1000, 2000, 3000, 4000, 5000)


def qpe(bits):
    circuit = QuantumCircuit(bits + 1)
    circuit.x(bits)
    return circuit.compose(phase_estimation(bits, PhaseGate(2 * np.pi / 3)))


def qaoa(width, layers=2):
    """MaxCut on a random graph of mean degree 3."""
    edges = rustworkx.undirected_gnm_random_graph(width, 3 * width // 2, seed=width).edge_list()
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for layer in range(layers):
        for edge in edges:
            circuit.rzz(0.4 + 0.2 * layer, *edge)
        circuit.rx(0.7 - 0.2 * layer, range(width))
    return circuit


def grover(width):
    oracle = QuantumCircuit(width)
    oracle.mcp(np.pi, list(range(width - 1)), width - 1)
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    return circuit.compose(grover_operator(oracle))


def ansatz(width):
    circuit = efficient_su2(width, entanglement="full", reps=1)
    return circuit.assign_parameters(np.linspace(0.1, 3, circuit.num_parameters))


def measured(circuits):
    return {name: circuit.measure_all(inplace=False) for name, circuit in circuits.items()}


def small_circuits():
    return measured(
        {
            "Phase estimation, 7": qpe(6),
            "QFT, 8": synth_qft_full(8),
            "QAOA, 12": qaoa(12),
            "Quantum volume, 8": quantum_volume(8, seed=8),
            "Grover, 5": grover(5),
            "Adder, 10": adder_ripple_c04(4, kind="half"),
            "Full ansatz, 6": ansatz(6),
        }
    )


def large_circuits():
    return measured(
        {
            "QFT, 20": synth_qft_full(20),
            "Quantum volume, 30": quantum_volume(30, depth=10, seed=30),
            "QAOA, 60": qaoa(60),
        }
    )


def level_3(circuit, backend, seed, layout_method=None, routing_method=None):
    methods = {"layout_method": layout_method, "routing_method": routing_method}
    return transpile(circuit, backend, optimization_level=3, seed_transpiler=seed, **methods)


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def thorough(circuit, backend, seed):
    return generate_best_of_n_pass_manager(
        backend, trials=300, finalists=20, optimization_level=3, seed_transpiler=seed
    ).run(circuit)


METHODS = {
    "`best_of_n`": lambda *arguments: level_3(*arguments, "best_of_n"),
    "300 trials, 20 finalists": thorough,
    "`best_of_n`, routed by Sabre": lambda *arguments: level_3(*arguments, "best_of_n", "sabre"),
    "`best_of_n_error`": lambda *arguments: level_3(*arguments, "best_of_n_error"),
}


def compare(circuit, backend, loop_length):
    """Each method's depth, time and success probability over level 3's, once for each seed."""
    loop = [timed(level_3, circuit, backend, seed) for seed in range(loop_length)]
    loop_seconds = sum(seconds for _, seconds in loop)
    shallowest = min((result for result, _ in loop), key=QuantumCircuit.depth)
    for seed in SEEDS:
        default = level_3(circuit, backend, seed)
        runs = {f"Loop of {loop_length}": (shallowest, loop_seconds)}
        runs |= {name: timed(method, circuit, backend, seed) for name, method in METHODS.items()}
        for name, (result, seconds) in runs.items():
            # A dead coupler makes the probability zero, and leaves no ratio to average.
            dead = [bool(dead_couplers(each, backend.target)) for each in (default, result)]
            success = None
            if not any(dead):
                success = np.exp(
                    log_success(result, backend.target) - log_success(default, backend.target)
                )
            depth = result.depth() / default.depth()
            yield name, (depth, seconds * loop_length / loop_seconds, success, *dead)


def table(title, circuits, backends, loop_length):
    rows, depths = [], {name: [] for name in circuits}
    for backend in backends:
        level_3(qpe(4), backend, 0, "best_of_n")  # Imports and caches are not what is timed.
        by_method = {}
        for circuit_name, circuit in circuits.items():
            for name, ratios in compare(circuit, backend, loop_length):
                by_method.setdefault(name, []).append(ratios)
            for name in ("`best_of_n`", f"Loop of {loop_length}"):
                latest = by_method[name][-len(SEEDS) :]
                depths[circuit_name].append(geometric_mean([ratios[0] for ratios in latest]))
        for name, ratios in by_method.items():
            depth, seconds, success, default_dead, dead = zip(*ratios, strict=True)
            means = geometric_mean(depth), f"{geometric_mean(seconds):.1f}"
            known = [ratio for ratio in success if ratio is not None]
            likely = f"{geometric_mean(known):.2f} ({min(known):.3f})"
            rows.append([backend.name, name, *means, likely, f"{sum(dead)} ({sum(default_dead)})"])
    header = ["Device", "Method", "Depth", "Time", "Success probability (least)"]
    title = f"{title}, relative to level 3 (geometric mean over circuits and {len(SEEDS)} seeds)"
    print_table(title, [*header, "Runs on a dead coupler (level 3's)"], rows)
    header = [f"{b.name}, {method}" for b in backends for method in ("`best_of_n`", "loop")]
    rows = [[name, *ratios] for name, ratios in depths.items()]
    print_table(f"The depth of each of those {len(rows)}", ["Circuit, qubits", *header], rows)


def main():
    torino = FakeTorino()
    table("Seven circuits of 5 to 12 qubits", small_circuits(), [FakeGuadalupeV2(), torino], 100)
    table("Three circuits of 20 to 60 qubits", large_circuits(), [torino, FakeKingston()], 10)


if __name__ == "__main__":
    main()
