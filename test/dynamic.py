"""Dynamic circuits, and their exact distributions by following every branch."""

import operator
from collections import defaultdict
from functools import reduce

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr, types
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from scipy.linalg import hadamard

from qiskit_de_mitigation import MitigatedSampler

from .primitives.samplers import noisy_sampler

_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
}


def evaluate(value, ones):
    """A condition or expression as an integer, where the bits in ``ones`` are set."""
    if isinstance(value, tuple):
        return int(evaluate(value[0], ones) == value[1])
    if isinstance(value, Clbit):
        return int(value in ones)
    if isinstance(value, ClassicalRegister):
        return sum(1 << place for place, bit in enumerate(value) if bit in ones)
    if isinstance(value, expr.Var):
        return evaluate(value.var, ones)
    if isinstance(value, expr.Value):
        return int(value.value)
    if isinstance(value, expr.Index):
        return evaluate(value.target, ones) >> evaluate(value.index, ones) & 1
    mask = 2 ** getattr(value.type, "width", 1) - 1
    if isinstance(value, expr.Cast):
        number = evaluate(value.operand, ones)
        return int(number != 0) if value.type == types.Bool() else number & mask
    if isinstance(value, expr.Unary):
        return ~evaluate(value.operand, ones) & mask
    return _BINARY[value.op.name](evaluate(value.left, ones), evaluate(value.right, ones)) & mask


def exact(circuit, rates=None):
    """The probability of each value of the joined registers, the first register lowest.

    ``rates[qubit]`` is P(1|0) and P(0|1). The default is perfect readout.
    """
    start = [(Statevector.from_int(0, 2**circuit.num_qubits), frozenset(), 1.0)]
    bits = [bit for register in circuit.cregs for bit in register]
    probabilities = defaultdict(float)
    for _, ones, chance in _follow(circuit, range(circuit.num_qubits), start, rates):
        probabilities[sum(1 << place for place, bit in enumerate(bits) if bit in ones)] += chance
    return np.array([probabilities[value] for value in range(2 ** len(bits))])


def _follow(circuit, wires, branches, rates):
    for item in circuit.data:
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.name != "barrier":
            branches = [new for old in branches for new in _step(item, qubits, *old, rates)]
    return branches


def _step(item, qubits, state, ones, chance, rates):
    operation = item.operation
    if item.name == "if_else":
        block = operation.params[0 if evaluate(operation.condition, ones) else 1]
        here = [(state, ones, chance)]
        yield from here if block is None else _follow(block, qubits, here, rates)
    elif item.name == "store":
        yield state, _set(ones, operation.lvalue.var, evaluate(operation.rvalue, ones)), chance
    elif item.name.startswith(("measure", "reset")):
        for value, share in enumerate(state.probabilities(qubits)):
            if share < 1e-12:
                continue
            left = 0 if item.name.endswith("reset") else value
            after = state.evolve(np.outer(np.eye(2)[left], np.eye(2)[value]) / share**0.5, qubits)
            error = rates[qubits[0]][value] if rates and item.clbits else 0
            for seen, odds in [(value, 1 - error), (1 - value, error)][: 2 if error else 1]:
                written = _set(ones, item.clbits[0], seen) if item.clbits else ones
                yield after, written, chance * share * odds
    else:
        yield state.evolve(operation, qubits), ones, chance


def _set(ones, bit, value):
    return ones | {bit} if value else ones - {bit}


def random_dynamic_circuit(rng, rounds=3):
    """Three qubits, and three bits that are overwritten, steer in every way, and are results."""
    pair, single = ClassicalRegister(2, "pair"), ClassicalRegister(1, "single")
    circuit = QuantumCircuit(QuantumRegister(3), pair, single)
    for index in range(rounds):
        measured, other, third = rng.permutation(3).tolist()
        circuit.ry(rng.uniform(0.5, 2.5), measured)
        circuit.cx(measured, other)
        # Noisy Aer fails on a condition that reads past the last bit that is measured.
        written = circuit.clbits[rng.integers(3) if index else 2]
        circuit.measure(measured, written)
        if rng.random() < 0.3:
            circuit.reset(measured)
        conditions = [
            (written, int(rng.integers(2))),
            (pair, int(rng.integers(4))),
            expr.bit_xor(written, circuit.clbits[rng.integers(3)]),
            expr.logic_or(expr.greater(pair, 1), single[0]),
            expr.equal(expr.bit_and(pair, int(rng.integers(1, 4))), 0),
        ]
        with circuit.if_test(conditions[rng.integers(5)]) as otherwise:
            circuit.ry(rng.uniform(1.5, 3), third)
        if rng.random() < 0.5:
            with otherwise:
                circuit.x(measured)
    for bit in rng.permutation(3)[: rng.integers(1, 4)].tolist():
        circuit.measure(bit, bit)
    return circuit


def teleportation(hops=1, angle=1.1):
    """Send a state along a line, and turn it back: ``out`` is 0."""
    bells = [ClassicalRegister(2, f"bell{hop}") for hop in range(hops)]
    circuit = QuantumCircuit(QuantumRegister(2 * hops + 1), ClassicalRegister(1, "out"), *bells)
    circuit.ry(angle, 0)
    for hop, bell in enumerate(bells):
        source, middle, end = range(2 * hop, 2 * hop + 3)
        circuit.h(middle)
        circuit.cx([middle, source], [end, middle])
        circuit.h(source)
        circuit.measure([source, middle], bell)
        with circuit.if_test((bell[1], 1)):
            circuit.x(end)
        with circuit.if_test((bell[0], 1)):
            circuit.z(end)
    circuit.ry(-angle, 2 * hops)
    circuit.measure(2 * hops, 0)
    return circuit


def long_range_cnot(pairs=2):
    """A CNOT through Bell pairs, with conditions on parities: ``out`` is 00."""
    last = 2 * pairs + 1
    out = ClassicalRegister(2, "out")
    flips, signs = ClassicalRegister(pairs, "flips"), ClassicalRegister(pairs, "signs")
    circuit = QuantumCircuit(QuantumRegister(last + 1), out, flips, signs)
    left, right = range(1, last, 2), range(2, last, 2)
    circuit.h([0, *left])
    circuit.cx(left, right)
    circuit.cx([0, *right], [*left, last])
    circuit.h(right)
    circuit.measure(left, flips)
    circuit.measure(right, signs)
    with circuit.if_test(reduce(expr.bit_xor, map(expr.lift, flips))):
        circuit.x(last)
    with circuit.if_test(reduce(expr.bit_xor, map(expr.lift, signs))):
        circuit.z(0)
    # Undo the Bell state, so that a wrong correction of either kind shows.
    circuit.cx(0, last)
    circuit.h(0)
    circuit.measure([0, last], out)
    return circuit


def code_memory(code, error):
    """Send the state 1 through a code and an error: ``out`` is 1."""
    trip = code.round_trip(error)
    circuit = QuantumCircuit(*trip.qregs, out := ClassicalRegister(1, "out"), *trip.cregs)
    circuit.x(0)
    circuit.compose(trip, trip.qubits, trip.clbits, inplace=True)
    circuit.measure(0, out)
    return circuit


def noisy_memory(code, letters, p):
    """The same for Aer, with one of these Paulis on each data qubit with probability ``p``."""
    channel = pauli_error([("I", 1 - p), *((letter, p / len(letters)) for letter in letters)])
    error = QuantumCircuit(code.num_qubits)
    for qubit in error.qubits:
        error.append(channel, [qubit])
    return transpile(code_memory(code, error), AerSimulator(), optimization_level=0)


class FreshAer(BaseSamplerV2):
    """Aer with readout noise, and a distant seed for each job, so that no two share their luck."""

    def __init__(self, rates, rng, method="statevector"):
        self.rng = rng
        self.settings = noisy_sampler(rates).options.backend_options | {"method": method}

    def run(self, pubs, *, shots=None):
        seed = int(self.rng.integers(2**40))
        sampler = AerSampler(seed=seed, options={"backend_options": self.settings})
        return sampler.run(pubs, shots=shots)


def shares(bits):
    """The share of the shots that each value of a ``BitArray`` has."""
    counts = bits.get_int_counts()
    return np.bincount(list(counts), list(counts.values()), 2**bits.num_bits) / bits.num_shots


def z_scores(rng, feed_forward, shots=1500):
    """A random circuit's error in each Z string over its standard error.

    It is positive in the direction of readout's own bias. Strings that are certain are left out.
    """
    circuit, rates = random_dynamic_circuit(rng), rng.uniform([0.01, 0.04], [0.05, 0.12], (3, 2))
    truth, noisy = (hadamard(8) @ exact(circuit, each) for each in (None, rates.tolist()))
    sampler = MitigatedSampler(
        FreshAer(rates, rng), feed_forward=feed_forward, calibration_shots=500, seed=rng
    )
    mitigated = sampler.run([circuit], shots=shots).result()[0].mitigated()
    scores = []
    for mask in np.flatnonzero(np.abs(truth) < 1 - 1e-9):
        found = mitigated.expectation_value(f"{mask:03b}".replace("0", "I").replace("1", "Z"))
        direction = 1 if noisy[mask] > truth[mask] else -1
        scores.append(direction * (found.value - truth[mask]) / found.stderr)
    return np.array(scores)
