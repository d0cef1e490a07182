from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, grover_operator
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from .scripts import load, run

sat, dungeon, grover = load("grover_sat"), load("dungeon"), load("grover_dungeon")
ENEMIES, TREASURE, SHOP, BOSS = dungeon.ENEMIES, dungeon.TREASURE, dungeon.SHOP, dungeon.BOSS


def solutions(clauses, width):
    """As integers, with variable 1 as bit 0."""
    return [
        x
        for x in range(2**width)
        if not any(all(x >> abs(v) - 1 & 1 == (v < 0) for v in clause) for clause in clauses)
    ]


def test_a_spare_qubit_makes_half_marked_search_exact():
    marked = solutions(sat.CLAUSES, 4)
    assert len(marked) == 8
    oracle = QuantumCircuit(4)
    oracle.append(DiagonalGate([-1 if x in marked else 1 for x in range(16)]), range(4))
    for step, chance in [(grover_operator(oracle), 0.5), (sat.grover_step(sat.CLAUSES), 1)]:
        found = Statevector(sat.search_circuit(step, 1)).probabilities()
        assert found[marked].sum() == pytest.approx(chance)


def solve(clauses, seed):
    rng = np.random.default_rng(seed)
    values = sat.solve(clauses, StatevectorSampler(seed=rng), rng)
    return values and sum(bit << place for place, bit in enumerate(values))


literals = st.sampled_from([-4, -3, -2, -1, 1, 2, 3, 4])


@settings(max_examples=10)
@given(st.lists(st.tuples(literals, literals, literals), min_size=1, max_size=12), st.integers(0))
def test_sat_search_solves_any_formula(clauses, seed):
    assert solve(clauses, seed) in (solutions(clauses, 4) or [None])


def test_sat_search_finds_a_lone_solution_and_gives_up_on_none():
    clauses = list(product((1, -1), (2, -2), (3, -3)))
    assert solve(clauses, 1) is None
    assert [solve(clauses[:2] + clauses[3:], 1)] == solutions(clauses[:2] + clauses[3:], 3) == [2]


def test_the_sat_script_prints_a_solution(capsys):
    run("grover_sat")
    words = capsys.readouterr().out.partition("=")[2].split(",")
    assert sum(("True" in word) << place for place, word in enumerate(words)) in solutions(
        sat.CLAUSES, 4
    )


@pytest.mark.parametrize(
    ("room", "state", "worth"),
    [
        (TREASURE, (4, 1, False, False), 10),
        (ENEMIES, (4, 1, False, False), 2),
        (SHOP, (1, 1, False, True), -1),
        (SHOP, (4, 1, False, True), 8),
        (SHOP, (2, 2, False, True), 6),
        (SHOP, (4, 4, False, True), 0),
        (BOSS, (4, 1, False, True), 0),
        (BOSS, (4, 1, True, True), 7),
        (BOSS, (4, 1, True, False), 1),
        (BOSS, (2, 2, True, False), 3),
    ],
)
def test_rooms_have_the_values_of_the_rules(room, state, worth):
    assert dungeon.value(room, dungeon.View((), *state)) == worth


def all_views(count):
    special = [TREASURE, BOSS] if count == 2 else [TREASURE, BOSS, SHOP]
    for rooms in product([ENEMIES, *special], repeat=count):
        if all(rooms.count(room) <= 1 for room in special):
            for state in product(range(1, 5), range(1, 5), (False, True), (False, True)):
                yield dungeon.View(rooms, *state)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_one_circuit_amplifies_the_best_directions_of_every_view(count):
    """With all views in superposition. Ties come out evenly, as for the classical agent."""
    template = grover.search(count, 1).remove_final_measurements(inplace=False)
    width, inputs = template.qregs[0].size, 2 * count + 6
    circuit = template.copy_empty_like()
    circuit.h(range(width, width + inputs))
    circuit.compose(template, inplace=True)
    circuit.save_probabilities()
    found = AerSimulator(fusion_enable=False).run(circuit).result().data()["probabilities"]
    approved = found.reshape(2, 2, 2**inputs, 2**width)[1, 0] * 2**inputs
    views = list(all_views(count))
    expected = np.zeros((len(views), 2**width))
    for row, view in zip(expected, views, strict=True):
        best = dungeon.best_directions(view)
        row[best] = np.sin(3 * np.arcsin(np.sqrt(len(best) / count))) ** 2 / len(best)
    places = np.array([grover.encode(view) for view in views]) @ 2 ** np.arange(inputs)
    np.testing.assert_allclose(approved[places], expected, atol=1e-9)


def test_eight_rooms_take_sixteen_qubits():
    assert grover.search(3, 1).num_qubits <= 16


def test_both_agents_win_the_same_games_of_four_rooms(rng):
    """Tied moves lead to mirror images here, so the seed alone decides each game."""
    quantum, classical = (
        [dungeon.play(4, agent, np.random.default_rng(seed)) for seed in range(200)]
        for agent in (grover.quantum_agent(rng), dungeon.classical_agent(rng))
    )
    assert quantum == classical
    assert 0 < sum(quantum) < 200


def test_both_agents_win_as_often_in_eight_rooms(rng):
    agent, num_rooms, games = grover.quantum_agent(rng), 8, 25

    def watched(view):
        direction = agent(view)
        assert direction in dungeon.best_directions(view)
        return direction

    classical = dungeon.win_rate(num_rooms, dungeon.classical_agent(rng), 3000)
    spread = np.sqrt(classical * (1 - classical) * (1 / games + 1 / 3000))
    assert dungeon.win_rate(num_rooms, watched, games) == pytest.approx(classical, abs=3 * spread)


def test_the_agent_moves_in_a_dungeon_of_thirty_two_rooms(rng):
    view = dungeon.View((ENEMIES, BOSS, ENEMIES, ENEMIES, SHOP), 3, 1, True, True)
    assert grover.quantum_agent(rng)(view) == 4


@pytest.mark.parametrize("num_rooms", [2, 6])
def test_a_dungeon_must_be_a_hypercube(num_rooms, rng):
    with pytest.raises(ValueError, match="num_rooms must be a power of two"):
        dungeon.play(num_rooms, dungeon.classical_agent(rng), rng)
