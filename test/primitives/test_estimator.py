"""The Estimator keeps the contract of Qiskit's own, and refuses bad input before any shot."""

import copy
import json
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseEstimatorV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, random_pauli_list
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler, mitigate_result
from qiskit_de_mitigation.rewriting import _observables

from .energies import HEISENBERG, ansatz, assert_agrees, bases_of, exact, line, state
from .samplers import Queue


@st.composite
def observables(draw, letters):
    label = st.text(letters, min_size=3, max_size=3) | st.just("III")
    terms = draw(st.dictionaries(label, st.sampled_from([1, -0.5, 2, 0.1]), min_size=1, max_size=4))
    forms = [terms, SparseObservable.from_list(list(terms.items())), next(iter(terms))]
    if set("".join(terms)) <= set("IXYZ"):
        forms += [SparsePauliOp.from_list(terms.items()), -Pauli(next(iter(terms)))]
    return draw(st.sampled_from(forms))


@st.composite
def pubs(draw, letters):
    shapes = draw(mutually_broadcastable_shapes(num_shapes=2, max_dims=3, min_side=1, max_side=2))
    array = np.empty(shapes.input_shapes[0], dtype=object)
    for index in np.ndindex(array.shape):
        array[index] = draw(observables(letters))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    circuit, array = ansatz(), ObservablesArray(array)
    if layout := draw(st.none() | st.permutations(range(5))):
        circuit = transpile(
            circuit,
            basis_gates=["rz", "sx", "cx"],
            coupling_map=CouplingMap.from_line(5),
            initial_layout=layout[:3],
            optimization_level=1,
            seed_transpiler=0,
        )
        array = array.apply_layout(circuit.layout)
    return circuit, array, rng.uniform(-3, 3, (*shapes.input_shapes[1], 2))


@given(pubs("IIXYZ01+-rl"))
def test_any_observables_layout_and_broadcast_give_the_ideal_values_under_readout_noise(pub):
    data = MitigatedEstimator(line()).run([pub], precision=0.02).result()[0].data
    assert_agrees(data, exact(*pub))
    assert data.raw_evs.shape == data.raw_stds.shape == data.shape


@settings(max_examples=8)
@given(pubs("IXYZ"))
def test_results_have_the_form_of_the_backend_estimators(pub):
    theirs = BackendEstimatorV2(backend=BasicSimulator(), options={"seed_simulator": 1})
    ours = MitigatedEstimator(line(readout=0))
    expected, found = (each.run([pub], precision=0.05).result() for each in (theirs, ours))
    assert isinstance(found[0], type(expected[0]))
    assert found.metadata == expected.metadata
    assert expected[0].metadata.items() <= found[0].metadata.items()
    for name, array in expected[0].data.items():
        own = found[0].data[name]
        assert (type(own), own.shape, own.dtype) == (np.ndarray, array.shape, array.dtype)
    error = np.hypot(found[0].data.stds, expected[0].data.stds)
    assert (np.abs(found[0].data.evs - expected[0].data.evs) <= 4.5 * error + 2e-3).all()
    assert found[0].data.raw_evs == pytest.approx(found[0].data.evs)


@pytest.mark.parametrize(
    "inner",
    [
        StatevectorSampler(seed=np.random.default_rng(1)),
        AerSampler(seed=1),
        BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    ],
    ids=["statevector", "aer", "backend"],
)
def test_it_runs_on_any_sampler(inner):
    given = [
        (ansatz(), [[HEISENBERG], ["r0+"]], [[0.1, 0.2], [1.3, 0.4]]),
        (state(), "ZIZ"),
        (state(), "ZIZ", np.zeros((2, 0))),
        (ansatz(), "IYI", {("θ[1]", "θ[0]"): [0.3, 0.8]}),
    ]
    estimator = MitigatedEstimator(inner, calibration_shots=16)
    assert isinstance(estimator, BaseEstimatorV2)
    for pub, result in zip(given, estimator.run(iter(given), precision=0.08).result(), strict=True):
        assert_agrees(result.data, exact(*pub))
        json.dumps(result.metadata)


def test_a_wide_clifford_circuit_stays_within_reach_of_aers_stabilizer_method():
    ghz = QuantumCircuit(40)
    ghz.h(0)
    ghz.cx(range(39), range(1, 40))
    pub = ghz, ["X" * 40, "YY" + "X" * 38, "ZZ" + "I" * 38]
    estimator = MitigatedEstimator(AerSampler(seed=1), calibration_shots=8)
    assert estimator.run([pub], precision=0.2).result()[0].data.evs == pytest.approx([1, -1, 1])


def test_constants_and_empty_arrays_take_no_shot():
    inner = Queue(line())
    estimator = MitigatedEstimator(inner, twins=4)
    given = [
        (ansatz(), {"III": -2.5}, np.ones((2, 2))),
        (state(), []),
        (ansatz(), "XYZ", np.zeros((0, 2))),
    ]
    assert estimator.cost(given).jobs == 0
    job = estimator.run(given)
    constant, no_observable, no_point = job.result()
    assert constant.data.evs.tolist() == constant.data.raw_evs.tolist() == [-2.5, -2.5]
    assert constant.data.stds.tolist() == [0, 0]
    assert constant.metadata["circuit_metadata"] == {"tag": 7}
    assert no_observable.data.evs.shape == no_point.data.evs.shape == (0,)
    assert job.done()
    assert len(estimator.run([]).result()) == 0
    assert not inner.jobs


@pytest.mark.parametrize("observable", [{}, "ABC", {"ABC": 1}, 3])
def test_what_qiskit_refuses_is_refused_alike(observable):
    with pytest.raises((TypeError, ValueError)) as expected:
        StatevectorEstimator().run([(state(), observable)])
    with pytest.raises(expected.type) as found:
        MitigatedEstimator(line()).run([(state(), observable)])
    assert str(found.value) == str(expected.value)


def test_a_pubs_precision_wins_over_the_calls_and_that_over_the_default():
    estimator, pub = MitigatedEstimator(line(), default_precision=0.1), (state(), "ZZZ")
    results = [*estimator.run([(*pub, None, 0.03), pub], precision=0.05).result()]
    results += estimator.run([pub]).result()
    estimator.default_precision = 0.5
    results += copy.deepcopy(estimator).run([pub]).result()
    results += MitigatedEstimator(line()).run([pub]).result()
    assert [each.metadata["target_precision"] for each in results] == [0.03, 0.05, 0.1, 0.5, 1 / 64]
    assert [bases_of(each)["ZZZ"] for each in results] == [1112, 400, 100, 4, 4096]


def test_bases_share_the_shots_by_weight_and_no_observable_gets_fewer_for_its_company():
    estimator, uneven = MitigatedEstimator(line()), {"XXI": 3, "IXX": 4, "ZZZ": 1, "III": 50}
    arrays = HEISENBERG, uneven, [uneven, "ZII"], [{"XII": 99}, "ZII"]
    given = [(state(), each) for each in arrays]
    assert list(map(bases_of, estimator.run(given, precision=1 / 32).result())) == [
        {"XXX": 1024, "YYY": 1024, "ZZZ": 1024},
        {"XXX": 1664, "ZZZ": 384},
        {"XXX": 1664, "ZZZ": 1024},
        {"X": 1024, "Z": 1024},
    ]


@given(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=9))
def test_no_step_of_shots_would_be_better_spent_on_another_basis(weights):
    weights = np.array(weights)
    steps = _observables._apportion(weights, 8 * len(weights))
    assert steps.sum() == 8 * len(weights)
    gains = weights**2 / steps - weights**2 / (steps + 1)
    losses = [w**2 / (n - 1) - w**2 / n for w, n in zip(weights, steps, strict=True) if n > 1]
    assert gains.max() <= min(losses) * (1 + 1e-9)


@pytest.mark.parametrize("coloured", [2048, 10])
def test_every_term_lies_in_one_group_whose_basis_measures_it(coloured):
    paulis = random_pauli_list(4, 60, seed=1, phase=False).unique()
    table = _observables.Observables.of(ObservablesArray(SparsePauliOp(paulis)))
    with mock.patch.object(_observables, "_MOST_COLOURED", coloured):
        groups = _observables.group_terms(table, np.array([0]))
    assert sum(len(group.letters) for group in groups) == len(table.letters)
    assert all(((g.paulis == 0) | (g.paulis == g.basis)).all() for g in groups)
    assert len(groups) <= len(paulis.group_qubit_wise_commuting()) * (1 if coloured > 60 else 1.2)


def test_only_the_wanted_qubits_bases_and_points_are_measured_on_one_circuit():
    inner = Queue(line())
    pub = ansatz(5), ["IXIIZ", "IYIIZ", "IXIIZ"], np.arange(6.0).reshape(3, 2)
    result = MitigatedEstimator(inner).run([pub], precision=0.1).result()[0]
    assert_agrees(result.data, exact(*pub))
    assert result.metadata["mitigation"]["probed_qubits"] == [0, 3]
    assert result.metadata["mitigation"]["method"] == "inverse"
    assert sum(each.size * each.shots for each in inner.batches[0]) == 300
    assert len({id(each.circuit) for each in inner.batches[0]}) == 1
    assert inner.batches[0][0].circuit.count_ops()["measure"] == 2


@pytest.mark.parametrize("twins", [0, 4])
@pytest.mark.parametrize(
    "gates",
    [["cz", "rz", "sx", "x"], ["ecr", "rz", "sx", "x"], ["cx", "rz", "sx", "x"], ["cz", "r"]],
    ids="-".join,
)
def test_circuits_stay_in_the_devices_own_gates(gates, twins):
    one_way = [[0, 1], [2, 1], [2, 3]]
    backend = GenericBackendV2(4, gates, coupling_map=one_way, seed=1, noise_info=False)
    circuit = transpile(state(), backend, seed_transpiler=0)
    inner = Queue(line())
    inner.backend = backend
    observables = [each.apply_layout(circuit.layout) for each in (HEISENBERG, Pauli("YXZ"))]
    job = MitigatedEstimator(inner, twins=twins).run([(circuit, observables)], precision=0.04)
    for pub in (pub for batch in inner.batches for pub in batch):
        for item in pub.circuit.data:
            on = tuple(pub.circuit.find_bit(qubit).index for qubit in item.qubits)
            assert item.name == "barrier" or backend.target.instruction_supported(item.name, on)
    assert_agrees(job.result()[0].data, exact(state(), [HEISENBERG, "YXZ"]))


def test_a_basis_with_more_shots_than_the_provider_allows_is_measured_in_parts():
    class Capped(BackendV2):
        max_shots, max_circuits, target, run = 1000, None, BasicSimulator().target, None
        _default_options = classmethod(lambda _: BasicSimulator().options)

    inner = Queue(line())
    inner.backend = Capped(name="capped")
    result = MitigatedEstimator(inner).run([(state(), HEISENBERG)]).result()[0]
    assert max(pub.shots for batch in inner.batches for pub in batch) <= 1000
    whole = MitigatedEstimator(line()).run([(state(), HEISENBERG)]).result()[0]
    assert_agrees(result.data, exact(state(), HEISENBERG))
    assert result.data.raw_stds == pytest.approx(whole.data.raw_stds, rel=0.05)


def test_the_circuits_own_names_and_measurements_of_other_qubits_are_kept():
    circuit = QuantumCircuit(3)
    circuit.add_register(ClassicalRegister(2, "observed"))
    circuit.ry(Parameter("basis[0]"), 0)
    circuit.x([1, 2])
    circuit.measure([1, 2], [0, 1])
    circuit.reset(2)
    before = circuit.copy()
    result = MitigatedEstimator(line()).run([(circuit, ["IIX", "IIZ", "ZII"], [0.4])]).result()[0]
    assert_agrees(result.data, [np.sin(0.4), np.cos(0.4), 1])
    assert circuit == before


def test_an_executor_changes_no_value():
    pub = ansatz(), [[HEISENBERG], ["XZ1"]], np.linspace(0, 3, 10).reshape(5, 2)
    serial = MitigatedEstimator(line()).run([pub]).result()[0].data
    with (
        ThreadPoolExecutor(2) as pool,
        mock.patch("qiskit_de_mitigation.execution.finishing._estimates._MOST_CELLS", 30_000),
    ):
        shared = MitigatedEstimator(line(), executor=pool).run([pub]).result()[0].data
    for name, array in serial.items():
        assert shared[name] == pytest.approx(array, abs=1e-12)


def measured(wrap=False):
    circuit = state().measure_all(inplace=False)
    if wrap:
        inside, circuit = circuit.to_instruction(), QuantumCircuit(3, 3)
        circuit.append(inside, circuit.qubits, circuit.clbits)
    circuit.barrier()
    return circuit


@pytest.mark.parametrize(
    ("pub", "keywords", "message"),
    [
        (
            (state(), "ZZ"),
            {},
            "Pub 1 has .* 2 qubits, but a circuit on 3.*apply_layout",
        ),
        ((measured(), "IXI"), {}, "pub 1 already measures qubit 1,.*remove_final_measurements"),
        ((measured(wrap=True), "ZIZ"), {}, "already measures qubit 0, 2"),
        ((state(), "ZZZ", None, 0), {}, "precision of pub 1 must be positive"),
        ((state(), "ZZZ", None, -1), {}, "precision"),
        ((state(), "ZZZ"), {"precision": 0.0}, "must be positive"),
        ((state(), "ZZZ"), {"precision": np.nan}, "must be positive"),
        ((state(), "ZZZ"), {"precision": "0.1"}, "must be a number"),
        ((state(), "ZZZ", None, 1e-200), {}, "limit of 10,000,000 shots"),
        ((ansatz(), HEISENBERG, np.ones((40, 2)), 0.001), {}, "may take 100,000,000"),
        ((state(), {"XYZ": 1j}), {}, "Non-Hermitian"),
        ((state(), {"XYZ": 1e-20 + 1e-21j}), {}, "Non-Hermitian"),
        ((state(), {"ZZZ": np.inf}), {}, "not finite"),
        ((ansatz(), "ZZZ", [0, np.nan]), {}, "not finite"),
        ((ansatz(), "ZZZ"), {}, "number of values"),
        ((ansatz(), ["ZZZ"] * 3, np.ones((2, 2))), {}, "not broadcastable"),
        ((state(), "ZZZ"), {"shots": 100}, "takes no shots"),
        (state(), {}, "wrap it with"),
    ],
)
def test_bad_input_is_refused_before_any_shot(pub, keywords, message):
    inner = Queue(line())
    estimator = MitigatedEstimator(inner)
    for method in estimator.run, estimator.cost:
        with pytest.raises((TypeError, ValueError), match=message):
            method([(state(), "III"), pub], **keywords)
    assert not inner.jobs


def test_what_it_wraps_must_be_a_sampler_of_raw_shots():
    with pytest.raises(TypeError, match="must be a SamplerV2"):
        MitigatedEstimator(StatevectorEstimator())
    with pytest.warns(UserWarning, match="settings are not used"):
        estimator = MitigatedEstimator(MitigatedSampler(line(), twins=4))
    assert_agrees(estimator.run([(state(), "ZZZ")]).result()[0].data, exact(state(), "ZZZ"))


def test_mitigate_result_says_that_it_is_for_samplers():
    given = [(state(), "ZZZ")]
    with pytest.raises(TypeError, match="This is an Estimator's result"):
        mitigate_result(MitigatedEstimator(line()).run(given).raw_result(), given)
