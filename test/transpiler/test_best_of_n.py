import io
import itertools
import multiprocessing
import pickle
import subprocess
import sys
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap, InstructionProperties, PassManager, TranspilerError
from qiskit.transpiler.passes import ElidePermutations
from qiskit.transpiler.preset_passmanagers.plugin import list_stage_plugins
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeTorino

from qiskit_de_mitigation.transpiler import BestOfNLayout, _workers
from qiskit_de_mitigation.transpiler import generate_best_of_n_pass_manager as generate
from qiskit_de_mitigation.transpiler._beam import _router

from .oracles import dead_couplers, log_success
from .tools import (
    BASIS,
    GUADALUPE,
    LEVELS,
    TWO_WAY,
    assert_runs_on,
    assert_same_operator,
    device,
    tangled,
    trials_of,
    two_qubit_depth,
)

# The beam search routes by default, and Sabre when it is named.
ROUTERS = [None, "sabre"]


@pytest.mark.parametrize("router", ROUTERS)
@given(st.integers(3, 6), st.sampled_from(LEVELS), st.integers(0, 10**6))
def test_the_result_equals_the_input_and_is_never_deeper_than_the_default(
    router, width, level, seed
):
    circuit, backend = tangled(width, seed), device(seed=seed)
    options = {"optimization_level": level, "seed_transpiler": seed, "routing_method": router}
    result = transpile(circuit, backend, layout_method="best_of_n", **options)
    assert_same_operator(result, circuit)
    assert_runs_on(result, backend.target)
    assert result.depth() <= transpile(circuit, backend, **options).depth()
    observable = SparsePauliOp(["XZYZXY"[:width], "I" * (width - 1) + "Z"], [1, 0.5])
    assert Statevector(result).expectation_value(
        observable.apply_layout(result.layout)
    ) == pytest.approx(Statevector(circuit).expectation_value(observable), abs=1e-6)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    ("objective", "plugin", "measure"),
    [
        ("depth", "best_of_n", QuantumCircuit.depth),
        ("2q_depth", "best_of_n_2q_depth", two_qubit_depth),
        ("2q_count", None, lambda circuit: circuit.count_ops()["cx"]),
        ("duration", "best_of_n_duration", lambda c: c.estimate_duration(GUADALUPE.target)),
        ("error", "best_of_n_error", lambda circuit: -log_success(circuit, GUADALUPE.target)),
    ],
)
def test_each_objective_gains_and_reports_the_true_score(level, objective, plugin, measure):
    options, gains = {"optimization_level": level, "seed_transpiler": 5}, []
    manager = generate(GUADALUPE, objective=objective, **options)
    for seed in range(3):
        circuit = tangled(9, seed, 40).measure_all(inplace=False)
        result, default = manager.run(circuit), transpile(circuit, GUADALUPE, **options)
        (chosen,) = [trial for trial in trials_of(manager) if trial.chosen]
        assert chosen.score == pytest.approx(measure(result))
        lost = log_success(default, GUADALUPE.target) - log_success(result, GUADALUPE.target)
        assert np.exp(-lost) >= 0.95
        gains.append(measure(default) - measure(result))
    assert min(gains) >= -1e-12
    assert max(gains) > 0
    if plugin:
        assert transpile(circuit, GUADALUPE, layout_method=plugin, **options) == result


def test_the_bar_is_where_level_3_finally_moves_the_default_to():
    # Here that last move cuts the loss by a fifth, and no layout stage can repeat it exactly.
    backend, circuit = FakeKingston(), random_circuit(16, 6, seed=12, max_operands=3)
    options = {"optimization_level": 3, "seed_transpiler": 12}
    result = transpile(circuit, backend, layout_method="best_of_n", **options)
    default = transpile(circuit, backend, **options)
    assert result.depth() <= default.depth()
    lost = log_success(default, backend.target) - log_success(result, backend.target)
    assert np.exp(-lost) >= 0.95


def test_plugins_are_listed_and_load_no_search_code_for_those_who_do_not_use_them():
    suffixes = "", "_2q_depth", "_duration", "_error"
    assert {f"best_of_n{suffix}" for suffix in suffixes} <= {*list_stage_plugins("layout")}
    code = (
        "import sys, qiskit; qiskit.transpile(qiskit.QuantumCircuit(1))\n"
        "print(*sorted(m for m in sys.modules if m.startswith('qiskit_de_')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [name.partition(".")[2] for name in loaded[1:]] == [
        "_lazy",
        "library",
        "library._plugins",
        "transpiler",
        "transpiler._plugins",
    ]


@pytest.mark.parametrize("router", ROUTERS)
@pytest.mark.parametrize("count", [1, 7, 300])
def test_every_trial_is_recorded(count, router):
    manager = generate(
        GUADALUPE, trials=count, finalists=4, seed_transpiler=1, routing_method=router
    )
    manager.run(synth_qft_full(6))
    default, *trials = trials_of(manager)
    assert default.score == transpile(synth_qft_full(6), GUADALUPE, seed_transpiler=1).depth()
    assert len(trials) == count
    assert all(trial.estimate > 0 for trial in trials)
    assert sum(trial.score is not None for trial in trials) == min(count, 4)


def test_a_function_scores_every_trial():
    manager = generate(device(), trials=12, objective=lambda c: -c.size(), seed_transpiler=1)
    result = manager.run(tangled(5))
    assert -result.size() == min(trial.score for trial in trials_of(manager))


def test_every_trial_can_have_an_exact_score():
    manager = generate(device(), trials=20, finalists=20, seed_transpiler=1)
    manager.run(tangled(5))
    assert [trial.score > 0 for trial in trials_of(manager)] == [True] * 21


def test_trials_that_use_up_the_time_are_not_thrown_away(monkeypatch):
    clock = types.SimpleNamespace(now=0)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    sweep = _router.sweep

    def slow_sweep(*arguments):
        clock.now += 100
        return sweep(*arguments)

    monkeypatch.setattr(_router, "sweep", slow_sweep)
    manager = generate(GUADALUPE, time_budget=10, seed_transpiler=1)
    manager.run(synth_qft_full(6))
    assert clock.now == 100
    assert sum(trial.score is not None for trial in trials_of(manager)[1:]) == 1


@pytest.mark.parametrize("router", ROUTERS)
def test_a_time_budget_stops_the_search(router):
    with ThreadPoolExecutor(2) as threads:
        for executor, budget in itertools.product([None, threads], [1e-9, 0.5]):
            manager = generate(
                device(), trials=10**9, time_budget=budget, executor=executor, routing_method=router
            )
            assert_same_operator(manager.run(tangled(5)), tangled(5))
            assert len(trials_of(manager)) < (2 if budget < 0.1 else 10**5)


@pytest.mark.parametrize("level", LEVELS)
def test_the_plugin_works_in_a_preset_pass_manager(level):
    options = {"optimization_level": level, "seed_transpiler": 1, "layout_method": "best_of_n"}
    manager = generate_preset_pass_manager(backend=device(), **options)
    assert manager.run(tangled(5)) == transpile(tangled(5), device(), **options)
    assert 30 < len(trials_of(manager)) <= 101


def test_a_perfect_embedding_runs_no_trials():
    circuit, manager = QuantumCircuit(5), generate(GUADALUPE, seed_transpiler=1)
    circuit.cx(range(4), range(1, 5))
    assert manager.run(circuit) == transpile(circuit, GUADALUPE, seed_transpiler=1)
    assert len(trials_of(manager)) == 1


def test_the_pass_works_in_a_hand_built_manager_and_alone():
    circuit, coupling = tangled(5), CouplingMap(TWO_WAY)
    layout = BestOfNLayout(coupling, seed=1, optimization_level=0)
    assert_same_operator(PassManager([ElidePermutations(), layout]).run(circuit), circuit)
    assert_same_operator(BestOfNLayout(device().target, seed=1)(circuit), circuit)


@pytest.mark.parametrize("level", LEVELS)
def test_parameters_name_and_metadata_survive(level):
    circuit, angle = tangled(5), Parameter("angle")
    circuit.rzz(angle, 0, 4)
    circuit.global_phase, circuit.name, circuit.metadata = angle, "mine", {"run": 3}
    result = generate(device(), optimization_level=level, seed_transpiler=1).run(circuit)
    assert (result.name, result.metadata) == ("mine", {"run": 3})
    assert_same_operator(result.assign_parameters([0.7]), circuit.assign_parameters([0.7]))


@pytest.mark.parametrize("level", LEVELS)
def test_measurements_and_control_flow_give_the_same_bits(level):
    backend = device(control_flow=True)
    circuit = QuantumCircuit(5, 5)
    circuit.x(0)
    circuit.measure(0, 0)
    for first, second in itertools.combinations(range(5), 2):
        circuit.cx(first, second)
    with circuit.if_test((0, 1)):
        circuit.cx([0, 0, 4], [4, 3, 2])
    with circuit.if_test((0, 1)):
        circuit.swap(1, 4)
    with circuit.for_loop(range(3)):
        circuit.cx([0, 3], [2, 1])
    circuit.measure(range(5), range(5))
    options = {"optimization_level": level, "seed_transpiler": 1}
    result = generate(backend, **options).run(circuit)
    assert_runs_on(result, backend.target)
    assert result.depth() <= transpile(circuit, backend, **options).depth()
    # An objective that prefers any trial to the default makes sure that a trial's circuit is run.
    order = itertools.count(0, -1)
    trial = generate(backend, trials=3, objective=lambda _: next(order), **options).run(circuit)
    counts = AerSimulator().run([circuit, result, trial], shots=8).result().get_counts()
    assert counts[0] == counts[1] == counts[2]


def test_classical_variables_survive():
    # Both directions: Qiskit cannot turn a gate round in a circuit that has variables.
    backend = device(TWO_WAY, control_flow=True)
    circuit, order = tangled(5), itertools.count(0, -1)
    flag = circuit.add_var("flag", True)
    with circuit.if_test(flag):
        circuit.cx(0, 4)
    manager = generate(backend, trials=3, objective=lambda _: next(order), seed_transpiler=1)
    result = manager.run(circuit)
    assert not trials_of(manager)[0].chosen
    assert list(result.iter_declared_vars()) == [flag]
    assert_runs_on(result, backend.target)


def test_scheduling_follows():
    circuit = synth_qft_full(6).measure_all(inplace=False)
    result = generate(GUADALUPE, scheduling_method="alap", seed_transpiler=1).run(circuit)
    plain = generate(GUADALUPE, seed_transpiler=1).run(circuit)
    assert len(result.op_start_times) == len(result.data) > len(plain.data)
    assert result.layout.final_index_layout() == plain.layout.final_index_layout()


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("router", ROUTERS)
def test_a_disjoint_device_takes_one_circuit_or_two_halves(level, split, router):
    backend = device([(0, 1), (1, 2), (2, 3), (4, 5), (5, 6)])
    circuit = tangled(3).tensor(tangled(4)) if split else tangled(4)
    options = {"optimization_level": level, "seed_transpiler": 1, "routing_method": router}
    result = generate(backend, **options).run(circuit)
    assert_same_operator(result, circuit)
    assert_runs_on(result, backend.target)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"basis_gates": BASIS},
        {"coupling_map": CouplingMap(TWO_WAY)},
        {"initial_layout": [2, 0, 1, 3]},
    ],
)
def test_loose_constraints_or_none(level, options):
    options = {"optimization_level": level, "seed_transpiler": 1, **options}
    result = transpile(tangled(4), layout_method="best_of_n", **options)
    assert_same_operator(result, tangled(4))


@pytest.mark.parametrize("router", ROUTERS)
@pytest.mark.parametrize("level", LEVELS)
def test_an_initial_layout_is_kept(level, router):
    layout = [6, 0, 4, 2, 1]
    manager = generate(
        device(),
        initial_layout=layout,
        optimization_level=level,
        seed_transpiler=1,
        routing_method=router,
    )
    result = manager.run(tangled(5))
    assert result.layout.initial_index_layout(filter_ancillas=True) == layout
    assert_same_operator(result, tangled(5))


def test_another_router_makes_the_swaps():
    options = {
        "coupling_map": CouplingMap(TWO_WAY),
        "routing_method": "basic",
        "optimization_level": 0,
    }
    manager = generate(seed_transpiler=1, **options)
    result = manager.run(tangled(6))
    layout = result.layout.initial_index_layout(filter_ancillas=True)
    assert not trials_of(manager)[0].chosen
    assert result == transpile(tangled(6), initial_layout=layout, **options)
    assert_same_operator(result, tangled(6))
    with pytest.raises(TranspilerError, match="No routing method"):
        transpile(tangled(6), device(), layout_method="best_of_n", routing_method="none")


@pytest.mark.parametrize("router", ROUTERS)
@given(st.integers(4, 8), st.sampled_from(LEVELS), st.integers(0, 10**6))
def test_no_dead_coupler_is_used_that_the_default_avoids(router, width, level, seed):
    edges = list(CouplingMap.from_grid(3, 3))
    target, circuit = device(edges, seed).target, tangled(width, seed)
    for edge in np.random.default_rng(seed).choice(edges, 4).tolist():
        for qubits in (edge, edge[::-1]):
            target.update_instruction_properties(
                "cx", tuple(qubits), InstructionProperties(error=1)
            )
    options = {"optimization_level": level, "seed_transpiler": seed, "routing_method": router}
    result = generate(target, trials=20, **options).run(circuit)
    default = transpile(circuit, target=target, **options)
    assert dead_couplers(result, target) <= dead_couplers(default, target)
    assert result.depth() <= default.depth()


@pytest.mark.parametrize("processes", [1, 2])
def test_a_list_gives_what_each_circuit_gives_alone(processes):
    code = f"""
from qiskit import transpile
from test.transpiler.tools import device, tangled
circuits = [tangled(5, 1), tangled(6, 2)]
options = dict(backend=device(), layout_method="best_of_n", seed_transpiler=1)
together = transpile(circuits, num_processes={processes}, **options)
print(together == [transpile(circuit, **options) for circuit in circuits])
"""
    # A fresh interpreter, since Qiskit may fork, which deadlocks once a process has transpiled.
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=90) == "True\n"


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        from distributed import Client, LocalCluster

        local = {"host": "127.0.0.1", "dashboard_address": None}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            yield client.get_executor()
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(3) as pool:
            yield pool


def test_an_executor_changes_nothing(executor):
    circuit = tangled(7).measure_all(inplace=False)
    devices = {"backend": FakeTorino()}, {"coupling_map": CouplingMap(TWO_WAY)}
    for options, router in itertools.product(devices, ROUTERS):
        options = {"trials": 70, "seed_transpiler": 3, "routing_method": router, **options}
        serial, spread = generate(**options), generate(executor=executor, **options)
        expected, result = serial.run(circuit), spread.run(circuit)
        assert result == expected
        assert result.layout.final_index_layout() == expected.layout.final_index_layout()
        assert trials_of(spread) == trials_of(serial)


def test_copying_the_pass_warns_that_it_leaves_the_executor_behind():
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="num_processes=1"):
        pickle.dumps(BestOfNLayout(CouplingMap(TWO_WAY), executor=pool))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_in_a_terminal_and_not_in_a_log(terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_workers, "_PROGRESS_DELAY_SECONDS", 0)
    generate(device(), trials=10, seed_transpiler=1).run(tangled(6))
    assert ("Best-of-N trials" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"trials": 0}, ValueError, "trials must be at least 1"),
        ({"trials": 2.5}, TypeError, "trials must be a whole number"),
        ({"finalists": 0}, ValueError, "finalists must be at least 1"),
        ({"objective": "fast"}, ValueError, "'depth', '2q_depth'"),
        ({"objective": lambda circuit: None}, TypeError, "must return a real number"),
        ({"objective": "error"}, ValueError, "needs error rates"),
        ({"objective": "duration"}, ValueError, "needs the durations"),
        ({"time_budget": 0}, ValueError, "above 0 seconds"),
        ({"executor": 4}, TypeError, "get_executor"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        generate(coupling_map=CouplingMap(TWO_WAY), **options).run(tangled(5))
    with pytest.raises(error, match=message):
        BestOfNLayout(CouplingMap(TWO_WAY), **options)(tangled(5))


def test_circuits_that_cannot_be_routed_are_named():
    with pytest.raises(TranspilerError, match="8 qubits, but the device has only 7"):
        generate(device()).run(tangled(8))
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    with pytest.raises(TranspilerError, match="'ccx' acts on 3"):
        BestOfNLayout(CouplingMap(TWO_WAY))(circuit)
