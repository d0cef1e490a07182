"""What the sampler submits and returns when it twirls."""

import warnings

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_de_mitigation import Calibration, MitigatedSampler, mitigate_result

from ..benchmarks.workloads import estimation, trotter
from ..device import Faults, LineDevice, on_line
from ..reference import infidelity, matrices_of
from ..rewriting.circuits import distribution
from .samplers import Queue

PERFECT = Calibration.from_matrices([np.eye(2)] * 5)
ISING = trotter(3, 2)


def measured(circuit):
    return circuit.measure_all(inplace=False)


def with_twins(inner, **options):
    return MitigatedSampler(
        inner, **{"calibration": PERFECT, "twins": 4, "noise_factors": [1], **options}
    )


def shares(bits):
    return np.bincount(bits.array.ravel(), minlength=2**bits.num_bits) / bits.num_shots


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
def test_twirls_let_twins_undo_coherent_errors(gate):
    circuit, faults = trotter(4, 4), Faults.drawn(4)
    isa, ideal = on_line(measured(circuit), gate), Statevector(circuit).probabilities_dict()
    calibration = Calibration.from_matrices(matrices_of(faults.readout))

    def error(**options):
        sampler = MitigatedSampler(LineDevice(faults), calibration=calibration, **options)
        return infidelity(ideal, sampler.run([isa], shots=8192).result()[0].data.meas.get_counts())

    with warnings.catch_warnings(action="ignore"):
        untwirled = error(twins=16, twirl=False)
    assert error(twins=16) < min(error(), untwirled) / 2


def test_results_keep_their_shapes_registers_shots_and_metadata():
    angle, first, last = Parameter("a"), ClassicalRegister(1, "mid"), ClassicalRegister(2, "end")
    swept = QuantumCircuit(QuantumRegister(2), first, last, metadata={"mine": 1})
    swept.ry(angle, 0)
    swept.cx(0, 1)
    swept.measure(0, first)
    swept.reset(0)
    swept.ry(0.7, 0)
    swept.cz(0, 1)
    swept.measure([0, 1], last)
    angles = np.linspace(0.3, 2.8, 6).reshape(2, 3, 1)
    pubs = [(swept, angles, 1009), (measured(on_line(ISING)), None, 5)]
    job = with_twins(LineDevice(Faults.drawn(3).scaled(coherent=0, stochastic=0, readout=0)))
    job = job.run(pubs)
    for result in job.result(), job.raw_result():
        data = result[0].data
        assert (list(data), data.shape, data.end.num_shots) == (["mid", "end"], (2, 3), 1009)
        assert result[0].metadata["circuit_metadata"] == {"mine": 1}
        assert result[1].data.meas.num_shots == 5
        for point in np.ndindex(2, 3):
            expected = distribution(swept.assign_parameters(angles[point]))
            assert shares(result[0].join_data()[point]) == pytest.approx(expected, abs=0.06)


def test_the_fetched_job_gives_the_users_shapes():
    inner, circuit = Queue(), measured(on_line(ISING))
    job = with_twins(inner).run([circuit], shots=300)
    fetched = inner.jobs[0].result()
    assert job.job_id() == inner.jobs[0].job_id()
    assert fetched[0].data.shape == (100,)
    assert mitigate_result(fetched, [circuit], PERFECT)[0].data.meas.num_shots == 300


@pytest.mark.parametrize("options", [{"twirl": False}, {"twins": 0}])
def test_the_users_circuit_can_be_left_as_it_is(options):
    inner, circuit = Queue(), measured(on_line(ISING))
    with_twins(inner, **options).run([circuit], shots=100)
    assert [(pub.circuit, pub.shots) for pub in inner.batches[0]] == [(circuit, 100)]
    assert all(pub.circuit.count_ops() == circuit.count_ops() for pub in inner.batches[-1])


def test_twirl_is_a_switch():
    with pytest.raises(TypeError, match="twirl must be True or False"):
        with_twins(AerSampler(), twirl=64)


@pytest.mark.parametrize("scheduling", [None, "alap"])
@pytest.mark.parametrize("basis", [["cz", "rz", "sx", "x"], ["ecr", "rz", "sx"], ["cx", "u"]])
def test_all_that_is_submitted_fits_the_device(basis, scheduling):
    backend = GenericBackendV2(5, basis, coupling_map=[[0, 1], [2, 1], [2, 3], [4, 3]], seed=1)
    circuit = transpile(measured(estimation(3, 0.3)), backend, scheduling_method=scheduling)
    inner = Queue(BackendSamplerV2(backend=backend))
    with_twins(inner).run([circuit], shots=8)
    (own,), (twins,) = inner.batches
    assert own.size == 8
    assert own.circuit == twins.circuit
    for item in own.circuit.data:
        qubits = tuple(own.circuit.find_bit(qubit).index for qubit in item.qubits)
        assert item.name == "barrier" or backend.target.instruction_supported(item.name, qubits)


def on_runtime(**options):
    backend = FakeManilaV2()
    isa = transpile(measured(estimation(2, 0.3)), backend, seed_transpiler=0)
    return Queue(SamplerV2(backend, options=options)), isa


def test_what_runtime_twirls_is_not_twirled_twice():
    inner, isa = on_runtime(twirling={"enable_gates": True})
    result = with_twins(inner, twins=16).run([isa], shots=1024).result()[0]
    (own,), (twins,) = inner.batches
    assert own.circuit == isa
    assert twins.circuit.count_ops() == isa.count_ops()
    assert result.metadata["mitigation"]["twin_shots"] == 1024
    assert result.metadata["mitigation"]["twins"]["used"]


def test_runtimes_twirling_of_pairs_alone_gets_a_warning():
    inner, isa = on_runtime(twirling={"enable_gates": True, "strategy": "active"})
    with pytest.warns(UserWarning, match="skips idle qubits.*may do harm"):
        with_twins(inner).run([isa])


@pytest.mark.parametrize("counts", [{}, {"num_randomizations": 10, "shots_per_randomization": 30}])
def test_gates_are_twirled_under_runtimes_measurement_twirling(counts):
    inner, isa = on_runtime(twirling={"enable_measure": True, **counts})
    result = with_twins(inner).run([isa], shots=300).result()[0]
    assert inner.batches[0][0].size > 50
    assert result.data.meas.num_shots == 300
    assert result.metadata["mitigation"]["extra_shots"] < 400
    assert (
        infidelity(
            Statevector(estimation(2, 0.3)).probabilities_dict(), result.raw.data.meas.get_counts()
        )
        < 0.25
    )


def test_runtimes_decoupling_finds_the_same_idle_times():
    inner, isa = on_runtime(dynamical_decoupling={"enable": True})
    with_twins(inner).run([isa], shots=64)
    runtime = inner.inner

    def pulses(pubs):
        program, _ = prepare(pubs, runtime.options, backend=runtime.backend())
        return program.items[0].circuit.count_ops()["x"]

    bare = pulses([isa])
    assert bare > isa.count_ops().get("x", 0)
    assert inner.batches[0][0].size == 64
    assert all(pulses(batch) >= bare for batch in inner.batches)
    assert inner.batches[0][0].circuit.count_ops()["barrier"] == 1


def test_a_gate_that_cannot_be_twirled_gets_one_warning():
    controlled = ISING.copy()
    controlled.cp(0.3, 0, 1)
    with pytest.warns(UserWarning, match=r"Pub 0, 1 .*cannot be twirled \(cp\).*harm") as caught:
        with_twins(Queue()).run([measured(controlled)] * 2)
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        with_twins(Queue(), twirl=False).run([measured(controlled)])
        with_twins(Queue()).run([measured(ISING)])


@pytest.mark.parametrize("level", range(4))
def test_a_repetition_code_is_called_clifford(level):
    code = QuantumCircuit(5, 7)
    code.x([0, 2, 4])
    for start in 0, 2:
        code.barrier()
        code.cx([0, 2, 2, 4], [1, 3, 1, 3])
        code.measure([1, 3], [start, start + 1])
        code.reset([1, 3])
    code.measure([0, 2, 4], [4, 5, 6])
    isa = transpile(code, FakeManilaV2(), optimization_level=level)
    with pytest.warns(UserWarning, match="Clifford circuit, so its twins are the circuit itself"):
        with_twins(Queue()).run([isa])


def test_a_seeded_statevector_sampler_never_repeats_its_shots():
    """It starts each row from the same seed, so 128 rows would hold only 32 different shots."""
    circuit, ideal = measured(on_line(ISING)), Statevector(ISING).probabilities()
    bare = with_twins(StatevectorSampler(seed=1)).run([circuit], shots=4096)
    with pytest.warns(UserWarning, match="not twirled.*same shots"):
        wrapped = with_twins(Queue(StatevectorSampler(seed=1))).run([circuit], shots=4096)
    for job in bare, wrapped:
        assert shares(job.result()[0].data.meas) == pytest.approx(ideal, abs=0.02)
