"""Echoes by stretch, on a device that resolves them."""

import io
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.circuit.classical import expr
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_de_mitigation import MitigatedEstimator, MitigatedSampler
from qiskit_de_mitigation.rewriting._original import Original
from qiskit_de_mitigation.rewriting._twirls import Twirling

from ..benchmarks.dynamic_factors import measured_ghz
from ..benchmarks.patch_workloads import on_patch
from ..dynamic import exact, random_dynamic_circuit, shares
from ..patch_device import GATE, LATENCY, MEASURE, RESET, Patch, distributions
from ..primitives.test_dynamic_factors import NONE, waiting
from ..service import Server
from ..stretches import resolve_stretches

OPTIONS = {"noise_factors": (1, 3), "feed_forward": True, "max_circuits": 48}


def new_engine(**options):
    return Server(supported_features=["qasm3", "dynamic_circuits"], **options)


def sent_circuits(server):
    return [item.circuit for item in server.jobs[0].decoded()[1].items]


def chances(isa, faults, stretch, factor=1, backend=None):
    """Each outcome's chance in 64 twirls, (row, outcome), on the test device."""
    backend, original = backend or Patch(), Original.of(SamplerPub.coerce(isa))
    backend.branches_hold_all = False
    twirling = replace(Twirling.of(original, backend.target), takes_stretch=stretch)
    template = twirling.circuit(twirling.folds(sorted({1, factor}))[0])
    lengths = {"measure": MEASURE, "reset": RESET, "if_else": LATENCY, "cz": GATE}
    circuit = resolve_stretches(template.circuit, lambda item, _: lengths.get(item.name, 0))
    values = template.rows(original.angles, 64, np.random.default_rng(0))
    records, found = distributions(circuit, values, faults, backend)
    bits = [bit for register in isa.cregs for bit in register]
    outcomes = [sum(1 << bits.index(bit) for bit in ones) for ones in records]
    return np.array([np.bincount(outcomes, row, 2 ** len(bits)) for row in found])


@pytest.mark.parametrize("factor", [1, 3])
def test_a_stretch_echoes_the_wait_for_each_branch(factor):
    faults = replace(NONE, detuning=np.full(6, 0.1))
    without, echoed = (chances(waiting(), faults, on, factor)[:, 2:].sum(1) for on in (False, True))
    assert without.mean() > 0.008 * factor
    assert echoed.max() < 1e-4


def test_a_stretch_echoes_a_measurement_whose_length_is_not_listed():
    backend, faults = Patch(), replace(NONE, detuning=np.full(6, 0.1))
    for properties in backend.target["measure"].values():
        properties.duration = None
    assert chances(waiting(), faults, False, backend=backend)[:, 2:].sum(1).mean() > 0.04
    assert chances(waiting(), faults, True, backend=backend)[:, 2:].max() < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_stretches_leave_every_row_exact(seed):
    isa = on_patch(random_dynamic_circuit(np.random.default_rng(seed)), Patch())
    assert np.abs(chances(isa, NONE, True, 3) - exact(isa)).max() < 1e-4


def test_what_is_sent_passes_runtime_qpy_and_openqasm_and_gives_the_answer():
    backend = (server := new_engine()).backend()
    isa = transpile(measured_ghz(), backend, seed_transpiler=0)
    sampler = MitigatedSampler(SamplerV2(backend), **OPTIONS)
    assert sampler.cost([isa]).qpu_seconds > 0
    (result,) = sampler.run([isa], shots=1024).result()
    assert shares(result.data.out)[0] > 0.93
    circuits = sent_circuits(server)
    assert 0 < 3 * circuits[1].num_stretches == circuits[0].num_stretches
    for circuit in circuits:
        assert is_isa_circuit(circuit, backend.target) == ""
        qpy.dump(circuit, file := io.BytesIO())
        assert qpy.load(io.BytesIO(file.getvalue())) == [circuit]
        assert qasm3.dumps(circuit).count("stretch echo") == circuit.num_stretches


def test_no_stretch_is_negative_where_a_branch_takes_no_time():
    circuit = QuantumCircuit(5, 2)
    circuit.x([0, 1])
    circuit.barrier(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.rz(1, 0)
    circuit.barrier(0, 1)
    circuit.measure(1, 1)
    sampler = MitigatedSampler(SamplerV2((server := new_engine()).backend()), **OPTIONS)
    assert shares(sampler.run([circuit], shots=512).result()[0].data.c)[0b11] > 0.9
    assert [each.num_stretches for each in sent_circuits(server)] == [3, 1, 3]


def test_only_a_device_that_resolves_stretches_gets_them():
    backend = (server := Server()).backend()
    isa = transpile(measured_ghz(), backend, seed_transpiler=0)
    MitigatedSampler(SamplerV2(backend), **OPTIONS).run([isa])
    assert not any(each.num_stretches for each in sent_circuits(server))
    fake = FakeKingston()
    assert "dynamic_circuits" in fake.configuration().supported_features
    assert not MitigatedSampler(SamplerV2(fake))._planner.inspect({}).limits.takes_stretch


def test_a_users_own_stretch_stays_in_one_region_at_every_factor():
    circuit = QuantumCircuit(5, 1)
    circuit.sx([0, 1])
    circuit.cx(0, 1)
    circuit.barrier(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    stretch = circuit.add_stretch("echo0")
    for length in stretch, expr.mul(stretch, 2):
        circuit.delay(length, 1)
        circuit.x(1)
    circuit.delay(stretch, 1)
    circuit.barrier(0, 1)
    server = new_engine()
    estimator = MitigatedEstimator(SamplerV2(server.backend()), **OPTIONS)
    (result,) = estimator.run([(circuit, "IIIIZ")], precision=0.04).result()
    assert result.data.evs == pytest.approx(1, abs=0.15)
    assert [each.count_ops()["delay"] for each in sent_circuits(server)] == [3, 3, 3]
    (stays,) = result.metadata["mitigation"]["noise_factors"]["noise_that_stays"]
    assert "wait for a measurement" in stays
