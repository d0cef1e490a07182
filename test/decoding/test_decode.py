import json
import sys

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.exceptions import MissingOptionalLibraryError
from qiskit.primitives import DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import QubitProperties
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from scipy.stats import binom

from qiskit_de_mitigation import MitigatedSampler
from qiskit_de_mitigation.decoding import MemoryResult, decode_memory
from qiskit_de_mitigation.decoding._decode import _matching_graph, error_model
from qiskit_de_mitigation.decoding._error_rates import ErrorRates
from qiskit_de_mitigation.decoding._experiment import recognize_experiment
from qiskit_de_mitigation.library import BitFlipCode, PhaseFlipCode, ShorCode

from ..library.tools import through_qpy
from .stim_device import (
    aer_sampler,
    device_noise,
    sample,
    single_faults,
    to_stim,
    uniform,
    uniform_target,
)

PROTECTED = [(BitFlipCode(), "Z"), (PhaseFlipCode(), "Z"), (ShorCode(), "Z"), (ShorCode(), "X")]
protected = pytest.mark.parametrize(("code", "basis"), PROTECTED, ids=repr)
resets = pytest.mark.parametrize("reset", [True, False])


def model_of(circuit, target=None):
    return error_model(circuit, recognize_experiment(circuit), ErrorRates(target))


def run(circuit, shots=20):
    return SamplerV2(seed=1).run([circuit], shots=shots).result()[0]


@protected
@resets
@pytest.mark.parametrize(("rounds", "state"), [(1, 0), (3, 1)])
def test_every_single_fault_is_corrected(code, basis, reset, rounds, state):
    circuit = code.memory(rounds, basis, state=state, reset=reset)
    result = decode_memory(circuit, single_faults(circuit))
    assert result.failures == 0
    assert np.nanmin(result.detector_rates) > 0


@resets
@pytest.mark.parametrize("basis", "ZX")
@pytest.mark.parametrize("distance", [3, 5])
def test_shors_circuit_keeps_the_codes_distance(distance, basis, reset):
    model = model_of(ShorCode(distance).memory(3, basis, reset=reset))
    assert len(model.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == distance


def test_block_after_block_a_single_fault_would_get_through(monkeypatch):
    vote = type(ShorCode()._votes[0])
    monkeypatch.setattr(vote, "interleaved_parities", vote.parities)
    circuit = ShorCode().memory(2, "X")
    assert decode_memory(circuit, single_faults(circuit)).failures > 0


@pytest.mark.parametrize(
    ("circuit", "p", "reference"),
    [
        (BitFlipCode(3).memory(3), 0.025, 0.0116),
        (BitFlipCode(5).memory(3), 0.025, 0.0023),
        (BitFlipCode(7).memory(3), 0.025, 0.0004),
        (ShorCode().memory(2, "X"), 0.002, 0.0006),
        (ShorCode().memory(2, "Z"), 0.002, 0.0013),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_rates_are_the_known_ones(circuit, p, reference):
    result = decode_memory(circuit, sample(circuit, uniform(p), 100_000))
    assert result.logical_error_rate == pytest.approx(reference, abs=4 * (reference / 1e5) ** 0.5)


def test_aer_gives_the_known_rate_too():
    circuit = BitFlipCode().memory(3)
    result = decode_memory(circuit, aer_sampler(0.025).run([circuit], shots=10_000).result()[0])
    assert result.logical_error_rate == pytest.approx(0.0116, abs=0.004)


@settings(max_examples=20)
@given(
    st.sampled_from([BitFlipCode(3), BitFlipCode(9), PhaseFlipCode(5), ShorCode(), ShorCode(5)]),
    st.integers(1, 4),
    st.sampled_from("XZ"),
    st.integers(0, 1),
    st.booleans(),
)
def test_without_noise_nothing_fires_and_the_experiment_is_known(code, rounds, basis, state, reset):
    circuit = code.memory(rounds, basis, state=state, reset=reset)
    result = decode_memory(circuit, sample(circuit, uniform(0), 30))
    settings = {"rounds": rounds, "basis": basis, "state": state, "reset": reset}
    assert result == MemoryResult(code=code, **settings, shots=30, failures=0, detector_rates=None)
    assert result.detector_rates.shape == (rounds + 1, len(code.stabilizers))
    assert not np.nansum(result.detector_rates)


@resets
def test_a_planted_error_fires_its_stabilizers_once(reset):
    code = ShorCode()
    circuit = code.memory(3, "X", reset=reset)
    second_round = [i for i, each in enumerate(circuit.data) if each.name == "barrier"][2]
    error = circuit.copy_empty_like()
    error.y(2 * 4)
    circuit.data.insert(second_round, error.data[0])
    result = decode_memory(circuit, run(circuit))
    expected = np.zeros((4, 8))
    expected[1] = code.stabilizers.anticommutes(code._pauli("Y", [4]))
    expected[[0, -1], 6:] = np.nan
    np.testing.assert_array_equal(result.detector_rates, expected)
    assert result.failures == 0


def test_the_figures_follow_their_formulas():
    circuit = BitFlipCode().memory(4)
    result = decode_memory(circuit, sample(circuit, uniform(0.05), 2000))
    low, high = result.interval
    assert binom.sf(result.failures - 1, 2000, low) == pytest.approx(0.025)
    assert binom.cdf(result.failures, 2000, high) == pytest.approx(0.025)
    odd = binom.pmf([1, 3], 4, result.error_per_round).sum()
    assert odd == pytest.approx(result.failures / 2000)
    assert f"{result.failures} of 2,000 shots failed" in repr(result)


BASES = [["rz", "sx", "x", "cz"], ["rz", "sx", "x", "ecr"], ["rz", "rx", "rzz"], ["u", "cx"]]


@pytest.mark.parametrize("gates", BASES, ids=lambda gates: gates[-1])
@pytest.mark.parametrize("level", range(4))
def test_a_routed_circuit_runs_and_decodes_in_any_basis(gates, level):
    circuit = ShorCode().memory(2, "XZ"[level % 2], state=1, reset=level < 2)
    grid = CouplingMap.from_grid(3, 6)
    isa = transpile(
        circuit, basis_gates=gates, coupling_map=grid, optimization_level=level, seed_transpiler=1
    )
    options = {"backend_options": {"method": "matrix_product_state"}}
    shots = SamplerV2(seed=1, options=options).run([isa], shots=2).result()[0]
    result = decode_memory(isa, shots)
    assert (result.failures, np.nansum(result.detector_rates)) == (0, 0)


@pytest.mark.parametrize("code", [BitFlipCode(7), PhaseFlipCode(5)], ids=repr)
@pytest.mark.parametrize(
    "options",
    [*({"optimization_level": level} for level in range(4)), {"layout_method": "best_of_n"}],
    ids=str,
)
def test_a_repetition_code_lies_on_a_line_and_survives_files(code, options):
    circuit, line = code.memory(3, state=1), CouplingMap.from_line(13)
    isa = transpile(circuit, basis_gates=BASES[0], coupling_map=line, seed_transpiler=1, **options)
    assert isa.count_ops()["cz"] == 3 * 2 * (code.distance - 1)
    faults = single_faults(circuit)
    for each in (circuit, isa):
        for stored in (through_qpy(each), qasm3.loads(qasm3.dumps(each))):
            assert decode_memory(stored, faults).failures == 0
    assert decode_memory(stored, run(stored, 2)).failures == 0


def faults_of(model):
    found = {}
    for fault in (each for each in model if each.type == "error"):
        key = frozenset()
        for group in fault.target_groups():
            key ^= frozenset(map(str, group))
        found[key] = found.get(key, 1) * (1 - 2 * fault.args_copy()[0])
    return {key: (1 - bias) / 2 for key, bias in found.items() if key}


def uneven_target(rng):
    target = uniform_target(0.001, CouplingMap.from_grid(3, 6))
    for name in ("cz", "measure", "reset", "sx"):
        for qubits in target[name]:
            properties = InstructionProperties(8e-9 * rng.integers(5, 99), rng.uniform(1e-4, 0.01))
            target.update_instruction_properties(name, qubits, properties)
    target.qubit_properties = [QubitProperties(t, t / 3) for t in rng.uniform(2e-5, 2e-4, 18)]
    return target


@pytest.mark.parametrize("basis", "XZ")
def test_the_weights_are_those_of_a_gate_by_gate_translation(basis, rng):
    target = uneven_target(rng)
    options = {"optimization_level": 1, "seed_transpiler": 1, "scheduling_method": "asap"}
    isa = transpile(ShorCode().memory(2, basis), target=target, **options)
    reference, bits = to_stim(isa, device_noise(target))
    experiment = recognize_experiment(isa)
    detectors, count = experiment.detectors()
    for parity in list(detectors.values())[:count]:
        reference.append("DETECTOR", [stim.target_rec(bits.index(b) - len(bits)) for b in parity])
    logical = [stim.target_rec(bits.index(b) - len(bits)) for b in experiment.registers[-1]]
    reference.append("OBSERVABLE_INCLUDE", logical, 0)
    expected = faults_of(reference.detector_error_model(approximate_disjoint_errors=True))
    assert faults_of(model_of(isa, target)) == pytest.approx(expected, rel=1e-3)
    # The waits are found without the scheduler's delays too.
    isa.data = [each for each in isa.data if each.name != "delay"]
    assert faults_of(model_of(isa, target)) == pytest.approx(expected, rel=1e-3)


def test_rotations_that_cancel_leave_the_weights_alone(rng):
    circuit = PhaseFlipCode().memory(2)
    turned = circuit.copy_empty_like()
    for instruction in circuit.data:
        angle = rng.uniform(0, 6)
        if instruction.name == "cx":
            # Two halves of a CX, neither of them Clifford, between rotations that commute with it.
            control, target = instruction.qubits
            turned.rz(angle, control)
            turned.csx(control, target)
            turned.rx(angle, target)
            turned.csx(control, target)
            turned.rx(-angle, target)
            turned.rz(-angle, control)
        else:
            if instruction.name == "measure":
                turned.rz(angle, instruction.qubits)
            turned.append(instruction)
    plain, found = (faults_of(model_of(each)) for each in (circuit, turned))
    assert plain.keys() == found.keys()
    assert all(plain[key] <= found[key] <= 2.01 * plain[key] for key in plain)


def test_the_devices_weights_beat_equal_ones():
    target = uniform_target(0.003, CouplingMap.from_line(5))
    for qubit in (0, 2):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(1e-6, 0.2))
    isa = transpile(
        BitFlipCode().memory(1), target=target, initial_layout=range(5), optimization_level=1
    )
    shots = sample(isa, device_noise(target), 20_000)
    assert decode_memory(isa, shots, target).failures < 0.5 * decode_memory(isa, shots).failures


def test_of_two_faults_that_look_alike_the_likelier_counts():
    model = "error(0.1) D0 L0\nerror(0.2) D0\nerror(0.25) D0 D2 ^ D1 D2\nerror(0.25) D0 D1"
    assert faults_of(_matching_graph(stim.DetectorErrorModel(model))) == pytest.approx(
        {frozenset(["D0"]): 0.2, frozenset(["D0", "D1"]): 0.375}
    )


def test_a_backend_without_errors_or_with_dead_parts_still_decodes():
    circuit = BitFlipCode().memory(2)
    assert decode_memory(circuit, single_faults(circuit), AerSimulator()).failures == 0
    target = uniform_target(0.001, CouplingMap.from_line(5))
    isa = transpile(circuit, target=target, initial_layout=range(5), optimization_level=1)
    for name, qubits in [("cz", (0, 1)), ("cz", (1, 0)), ("measure", (0,))]:
        target.update_instruction_properties(name, qubits, InstructionProperties(1e-7, 1.0))
    assert decode_memory(isa, sample(isa, device_noise(target), 2000), target).interval[1] < 0.05


def test_of_a_mitigated_result_the_raw_shots_are_decoded():
    circuit = BitFlipCode(5).memory(2)
    sampler = MitigatedSampler(aer_sampler(0.06), calibration_shots=500, seed=1)
    mitigated = sampler.run([circuit], shots=3000).result()[0]
    raw = decode_memory(circuit, mitigated.raw)
    stored = json.loads(json.dumps(mitigated, cls=RuntimeEncoder), cls=RuntimeDecoder)
    assert not hasattr(stored, "raw")
    assert decode_memory(circuit, mitigated) == decode_memory(circuit, stored) == raw
    flattered = decode_memory(circuit, SamplerPubResult(mitigated.data))
    assert np.mean(flattered.detector_rates) < 0.9 * np.mean(raw.detector_rates)
    with pytest.raises(TypeError, match=r"is a DataBin. Pass job.result\(\)\[0\]"):
        decode_memory(circuit, mitigated.data)
    del stored.metadata["mitigation_inputs"]
    with pytest.raises(ValueError, match="raw shots are gone"):
        decode_memory(circuit, stored)


@pytest.mark.parametrize(
    "other",
    [
        BitFlipCode(9).memory(3),
        BitFlipCode(9).memory(1),
        BitFlipCode(7).memory(2),
        PhaseFlipCode(9).memory(2),
        ShorCode().memory(2),
        BitFlipCode(9).memory(2, "X"),
        BitFlipCode(9).memory(2, state=1),
        BitFlipCode(9).memory(2, reset=False),
        BitFlipCode().syndrome_extraction(),
    ],
)
def test_a_result_from_another_circuit_is_refused(other):
    with pytest.raises(ValueError, match="pub_result comes from another circuit"):
        decode_memory(BitFlipCode(9).memory(2), sample(other, uniform(0), 5))


def test_bad_input_is_named():
    circuit = BitFlipCode().memory(2)
    result = sample(circuit, uniform(0), 4)

    def after(add):
        front = circuit.copy_empty_like()
        add(front)
        return front.compose(circuit)

    def changed(change, shape=()):
        data = {name: change(bits) for name, bits in result.data.items()}
        return SamplerPubResult(DataBin(**data, shape=shape))

    line = uniform_target(0.01, CouplingMap.from_line(5))
    for arguments, message in [
        ((result, circuit), "isa_circuit must be a circuit"),
        ((circuit, PrimitiveResult([result])), "pub_result must be one pub's result"),
        ((circuit, result, "ibm_fez"), "backend must be a backend or a Target"),
        ((circuit, result, line), "The backend has no 'cx' on qubits"),
        ((QuantumCircuit(1, 1), result), r"not a memory experiment: .* are \[c\]"),
        ((circuit.copy_empty_like(), result), "does not measure its stabilizers"),
        ((after(lambda c: c.h(0)), result), "does not measure its stabilizers"),
        ((after(lambda c: c.ry(0.3, 0)), result), "not a Clifford circuit"),
        ((after(lambda c: c.rz(Parameter("a"), 0)), result), "unbound parameters"),
        ((after(lambda c: c.ccx(0, 1, 2)), result), "holds 'ccx'"),
        ((circuit, changed(lambda bits: bits.reshape(2, 2), (2,))), "sweep of shape"),
        ((circuit, changed(lambda bits: bits.slice_shots([]))), "holds no shots"),
        ((circuit, changed(lambda bits: bits.array * 1j)), "signals, not bits"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            decode_memory(*arguments)


@pytest.mark.parametrize("module", ["stim", "pymatching"])
def test_a_missing_library_names_the_extra(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingOptionalLibraryError, match=r"\[qec\]"):
        decode_memory(BitFlipCode().memory(1), None)
