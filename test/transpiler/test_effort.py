"""How many rounds of trials are run."""

import hashlib
import math
import os
import subprocess
import sys
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import efficient_su2

from qiskit_de_mitigation.transpiler import _search
from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager as generate
from qiskit_de_mitigation.transpiler._beam import _router
from qiskit_de_mitigation.transpiler._beam._heuristic import Heuristic, rank_routings
from qiskit_de_mitigation.transpiler._beam._router import BeamRouter
from qiskit_de_mitigation.transpiler._blocks import _problem
from qiskit_de_mitigation.transpiler._default import Default
from qiskit_de_mitigation.transpiler._effort import Effort
from qiskit_de_mitigation.transpiler._finalists import Final
from qiskit_de_mitigation.transpiler._objectives import Quality, Usage
from qiskit_de_mitigation.transpiler._trials import Batch, Routing

from .circuits import qaoa, random_graph
from .tools import GUADALUPE, device, tangled, trials_of


@dataclass
class Scripted:
    """Finds the next estimate of its script in each batch, and then the last one for ever."""

    script: list
    batch_size: int = 10
    batches: list = field(default_factory=list)

    def route(self, batch):
        self.batches.append(batch)
        return [
            Routing(None, self.script[min(batch.number, len(self.script) - 1)], 1)
        ] * batch.trials


@pytest.mark.parametrize(
    ("script", "bound", "rounds"),
    [([100], 50, 1), ([100], 40, 2), ([100, 60], 18, 2), ([100], 18, 3), ([100], None, 5)],
)
def test_rounds_end_sooner_near_the_bound(script, bound, rounds):
    routers = [Scripted([150]), Scripted(script)]
    effort = Effort(routers, 100, 1, None, math.inf, lambda _: None)
    effort.run_round()
    effort.later_rounds(bound)
    for router in routers:
        assert [batch.number for batch in router.batches] == list(range(rounds))
        assert all(batch.leaders[0].estimate <= 100 for batch in router.batches[1:])


def test_a_search_that_gains_nothing_ends_after_one_round():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    for _ in range(10):
        circuit.barrier()
        circuit.rxx(0.3, 0, 2)
        circuit.barrier()
    options = {"initial_layout": [0, 1, 2], "objective": "2q_count", "seed_transpiler": 1}
    manager = generate(device(), **options)
    manager.run(circuit)
    trials = trials_of(manager)[1:]
    assert len(trials) < 35
    assert sum(trial.score is not None for trial in trials) == 1


def test_no_trial_beats_the_bound(monkeypatch):
    bounds, headroom = [], Effort.headroom
    monkeypatch.setattr(Effort, "headroom", lambda *a: bounds.append(a[1]) or headroom(*a))
    manager = generate(GUADALUPE, seed_transpiler=1)
    manager.run(efficient_su2(9, entanglement="circular").measure_all(inplace=False))
    # The 27 CX gates form one chain.
    assert 27 <= bounds[0] <= min(trial.estimate for trial in trials_of(manager)[1:])


@pytest.mark.parametrize(("gates", "widths"), [(30, [240, 240]), (300, [100])])
def test_a_long_circuit_gets_one_narrow_sweep_for_each_batch(gates, widths, monkeypatch):
    calls, sweep = [], _router.sweep
    monkeypatch.setattr(_router, "sweep", lambda *a: calls.append(a) or sweep(*a))
    generate(GUADALUPE, trials=30, finalists=1, seed_transpiler=1).run(tangled(5, gates=gates))
    assert [call[4] for call in calls] == widths


def test_the_beam_finds_better_routings_than_one_of_100(monkeypatch):
    costs, route = [], BeamRouter.route

    def recorded(router, batch):
        routings = route(router, batch)
        costs.append(np.mean([routing.rank()[0] for routing in routings]))
        return routings

    def total():
        costs.clear()
        for seed in range(10):
            manager = generate(GUADALUPE, trials=30, finalists=1, seed_transpiler=seed)
            manager.run(tangled(14, seed, gates=60))
        return sum(costs)

    monkeypatch.setattr(BeamRouter, "route", recorded)
    wide = total()
    monkeypatch.setattr(_router, "_BEAM_WIDTH", 100)
    assert wide < 0.98 * total()


@pytest.mark.parametrize(
    ("depth", "gates", "idle_loss", "afresh"),
    [(60, 90, 0.5, True), (90, 90, 0.5, False), (60, 160, 0.5, True), (60, 90, 1.0, False)],
)
def test_only_a_far_better_finalist_on_poor_qubits_is_worth_a_fresh_start(
    depth, gates, idle_loss, afresh
):
    def quality(depth, gates, gate_loss, idle):
        usage = Usage({(0, 1): gates}, {}, {}, {})
        return Quality(depth, depth, 0, gate_loss + idle, idle, frozenset(), usage)

    default = Default(None, None, quality(100, 100, 1.0, 1.0), "depth", (), frozenset(), True)
    final = Final(None, None, default, None, None, None, math.inf)
    final.qualities[0] = quality(depth, gates, 1.2, idle_loss)
    assert final.held_back_by_qubits() == afresh


def test_sabre_can_win_where_the_beam_finds_nothing(monkeypatch):
    def stalled(router, batch, route=BeamRouter.route):
        return [replace(each, estimate=1e9, gates=10**6) for each in route(router, batch)]

    monkeypatch.setattr(BeamRouter, "route", stalled)
    manager = generate(GUADALUPE, seed_transpiler=1)
    manager.run(tangled(12, gates=60))
    default, *trials = trials_of(manager)
    (chosen,) = [trial for trial in trials if trial.chosen]
    # The beam's trials only look bad, so one that is scored as a finalist may still be chosen.
    sabres = [trial.score for trial in trials if trial.estimate < 1e9 and trial.score]
    assert max(chosen.score, min(sabres)) < default.score


@pytest.mark.parametrize("objective", ["depth", "duration", "error"])
def test_the_beam_and_the_other_routers_estimate_a_plan_alike(objective, monkeypatch):
    problems, block_problem = [], _search.block_problem
    monkeypatch.setattr(
        _search, "block_problem", lambda *a: problems.append(block_problem(*a)) or problems[0]
    )
    circuit = tangled(8, gates=30).measure_all(inplace=False)
    generate(GUADALUPE, trials=1, objective=objective, seed_transpiler=1).run(circuit)
    for routing in BeamRouter(problems[0]).route(Batch(0, 5, [], 1, math.inf)):
        again = problems[0].estimate(routing.recipe)
        assert again.gates == routing.gates
        assert again.estimate == pytest.approx(routing.estimate, rel=1e-4)


def test_a_first_round_that_gains_little_is_the_last_whatever_the_headroom(monkeypatch):
    monkeypatch.setattr(Effort, "headroom", lambda *_: 0.6)
    manager, counts = generate(GUADALUPE, seed_transpiler=1), []
    for asked in (0.03, 0.9):
        monkeypatch.setattr(_search, "_SMALL_GAIN", asked)
        manager.run(tangled(8, gates=40))
        counts.append(len(trials_of(manager)) - 1)
    assert counts[0] == 2 * counts[1]


def test_the_shallowest_and_the_most_frugal_routing_both_go_on():
    cost = _problem.CostFunction("depth", 100, 100, 0.7, 1, 0.01, 0, math.inf)
    depths, gates = np.array([[100, 101, 102, 120, 90, 100], [100, 100, 100, 85, 130, 100]])
    # The last routing is in the same state as the first.
    order = rank_routings(cost(depths, gates, np.zeros(6)), np.array([0, 1, 2, 3, 4, 0]))
    assert order.tolist() == [0, 3, 4, 1, 2]


def test_progress_is_rewarded_where_the_default_seems_to_need_no_swaps(monkeypatch):
    rewards, advance = set(), Heuristic.advance
    monkeypatch.setattr(
        Heuristic, "advance", lambda own, *a: rewards.add(own._reward) or advance(own, *a)
    )
    circuit = efficient_su2(4, entanglement="linear", reps=20)
    circuit.cx(0, 2)
    generate(GUADALUPE, trials=30, seed_transpiler=1).run(circuit)
    assert min(rewards) >= 1


def fingerprint():
    circuit = qaoa(random_graph(14, 24, seed=1), layers=2)
    manager = generate(GUADALUPE, trials=60, seed_transpiler=1)
    text = qasm2.dumps(manager.run(circuit)) + str([t.estimate for t in trials_of(manager)])
    return hashlib.sha256(text.encode()).hexdigest()


def test_a_seed_gives_the_same_circuit_with_other_instructions_threads_and_hashes():
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    other = {"NPY_DISABLE_CPU_FEATURES": " ".join(features), "RAYON_NUM_THREADS": "3"}
    code = "from test.transpiler.test_effort import fingerprint; print(fingerprint())"
    environment = os.environ | other | {"PYTHONHASHSEED": "7"}
    output = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert output.strip() == fingerprint()
