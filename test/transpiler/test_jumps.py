"""Loops with ``break_loop`` and ``continue_loop`` give the bits that a plain interpreter does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import BreakLoopOp, ContinueLoopOp
from qiskit.transpiler import CouplingMap, PassManager
from qiskit_aer import AerSimulator

from qiskit_de_mitigation.transpiler import BestOfNLayout
from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager as generate

from .oracles import classical_bits
from .tools import LEVELS, TWO_WAY, assert_runs_on, device, last_trial_wins


def with_jumps(edges):
    backend = device(edges, control_flow=True)
    # This backend lists them under other names, which the translator does not find.
    backend.target.add_instruction(BreakLoopOp, name="break_loop")
    backend.target.add_instruction(ContinueLoopOp, name="continue_loop")
    return backend


def loop_that_breaks():
    circuit = QuantumCircuit(4, 5)
    circuit.x(0)
    with circuit.for_loop(range(3)):
        circuit.cx([0, 1, 0, 0, 3], [1, 2, 2, 3, 1])
        circuit.measure(3, 4)
        with circuit.if_test((4, 1)):
            circuit.break_loop()
    circuit.measure(range(4), range(4))
    return circuit


def loops(width, seed):
    """Reversible gates in nested loops, branches and switches, which jump at random places."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width, width + 2)
    jumps = circuit.break_loop, circuit.continue_loop

    def fill(qubits, levels):
        for kind in rng.integers(9 if levels else 5, size=2 + 2 * levels):
            (a, b), bit = rng.permutation(qubits)[:2].tolist(), width + int(rng.integers(2))
            if kind < 5:
                circuit.x(a) if kind == 0 else (circuit.swap if kind == 1 else circuit.cx)(a, b)
                continue
            circuit.measure(a, bit)
            if kind == 5:
                with circuit.for_loop(range(2)):
                    fill(qubits, levels - 1)
            elif kind == 6:
                with circuit.switch(circuit.clbits[bit]) as case:
                    with case(0):
                        fill(qubits, levels - 1)
                    with case(1):
                        jumps[rng.integers(2)]()
            else:
                with circuit.if_test((bit, int(rng.integers(2)))):
                    fill(qubits, levels - 1)
                    jumps[rng.integers(2)]()

    circuit.x(rng.permutation(width)[: width // 2].tolist())
    for _ in range(2):
        # Swaps inside a loop then pass through qubits that hold something else.
        with circuit.for_loop(range(3)):
            fill(rng.permutation(width)[: rng.integers(2, width + 1)], 2)
    circuit.measure(range(width), range(width))
    return circuit


@pytest.mark.parametrize("seed", range(6))
def test_a_loop_that_breaks_gives_the_right_bits(seed):
    backend = with_jumps(list(CouplingMap.from_line(4)))
    options = {"optimization_level": seed % 4, "seed_transpiler": seed}
    result = transpile(loop_that_breaks(), backend, layout_method="best_of_n", **options)
    assert_runs_on(result, backend.target)
    assert classical_bits(loop_that_breaks()) == "11001"
    assert AerSimulator().run(result, shots=1).result().get_counts() == {"11001": 1}


@settings(max_examples=15)
@given(st.integers(4, 7), st.sampled_from(LEVELS), st.booleans(), st.integers(0, 10**6))
def test_jumps_keep_their_meaning_in_the_default_and_in_trials(width, level, searched, seed):
    circuit = loops(width, seed)
    effort = {"trials": 2, "objective": last_trial_wins()} if searched else {"time_budget": 1e-9}
    layout = BestOfNLayout(CouplingMap(TWO_WAY), optimization_level=level, seed=seed, **effort)
    assert classical_bits(PassManager(layout).run(circuit)) == classical_bits(circuit)


@pytest.mark.parametrize("level", LEVELS)
def test_jumps_keep_their_meaning_through_the_later_stages(level):
    circuit, backend = loops(6, level), with_jumps(TWO_WAY)
    result = generate(backend, trials=2, optimization_level=level, seed_transpiler=1).run(circuit)
    assert_runs_on(result, backend.target)
    assert AerSimulator().run(result, shots=1).result().get_counts() == {classical_bits(circuit): 1}
