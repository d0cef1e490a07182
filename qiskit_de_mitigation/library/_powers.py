"""Circuits for the controlled powers of one unitary."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.quantum_info import Operator

from ._factors import MAX_DENSE_QUBITS, Factor, factorise
from ._spectrum import TOLERANCE, Spectrum, add_phase

# Repetition beyond this many gates would exhaust the memory before it failed.
_MAX_GATES = 10_000_000


class Powers:
    """Analyses a unitary once, for all its powers. Qubit 0 of each circuit is the control."""

    def __init__(self, circuit: QuantumCircuit, name: str) -> None:
        factors, self._phase = factorise(circuit, name)
        self._num_qubits = circuit.num_qubits
        self._parts = [_Part(group) for group in _independent(factors)]

    def cheapest(self, power: int) -> QuantumCircuit:
        """Each independent part by whichever way takes the fewest CX gates."""
        return self._joined([part.cheapest(power) for part in self._parts], power)

    def direct(self, power: int) -> QuantumCircuit | None:
        """A circuit whose size does not grow with the power, if there is one."""
        circuits = [part.direct(power) for part in self._parts]
        return None if any(c is None for c in circuits) else self._joined(circuits, power)

    def repeated(self, power: int) -> QuantumCircuit:
        """The controlled unitary, ``power`` times over."""
        return _repeat(self.cheapest(1), power)

    def _joined(self, circuits: Sequence[QuantumCircuit], power: int) -> QuantumCircuit:
        joined = QuantumCircuit(self._num_qubits + 1)
        add_phase(joined, power, self._phase)
        for part, circuit in zip(self._parts, circuits, strict=True):
            joined.compose(circuit, [0, *(qubit + 1 for qubit in part.qubits)], inplace=True)
        return joined


class _Part:
    """Factors that share no qubit with the rest of the unitary."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.qubits = sorted({qubit for factor in factors for qubit in factor.qubits})
        self._factors = [
            Factor(f.spectrum, f.time, tuple(map(self.qubits.index, f.qubits))) for f in factors
        ]

    def direct(self, power: int) -> QuantumCircuit | None:
        if self._commutes:
            return self.cheapest(power)
        return self._dense.controlled(power) if self._dense else None

    def cheapest(self, power: int) -> QuantumCircuit:
        if self._commutes:
            return self._or_dense(self._by_factor(power), 1, power)
        return self._or_dense(self._by_factor(1), power, power)

    def _or_dense(self, circuit: QuantumCircuit, repeats: int, power: int) -> QuantumCircuit:
        """The circuit repeated, unless diagonalising the whole part is cheaper."""
        cost = _cx_count(circuit) * repeats
        if len(self._factors) > 1 and cost > 2 and self._dense:
            # Synthesising a wide eigenbasis is slow, so it waits until it could pay.
            width = len(self.qubits)
            if self._dense.axes or width <= 3 or cost > 4**width / 8:
                dense = self._dense.controlled(power)
                if _cx_count(dense) < cost:
                    return dense
        return _repeat(circuit, repeats)

    def _by_factor(self, power: int) -> QuantumCircuit:
        circuit = QuantumCircuit(len(self.qubits) + 1)
        for factor in self._factors:
            controlled = factor.spectrum.controlled(factor.time * float(power))
            circuit.compose(controlled, [0, *(qubit + 1 for qubit in factor.qubits)], inplace=True)
        return circuit

    @cached_property
    def _commutes(self) -> bool:
        return all(_commute(*pair) for pair in combinations(self._factors, 2))

    @cached_property
    def _dense(self) -> Spectrum | None:
        unbound = any(isinstance(factor.time, ParameterExpression) for factor in self._factors)
        if unbound or len(self.qubits) > MAX_DENSE_QUBITS:
            return None
        product = Operator(np.eye(2 ** len(self.qubits)))
        for factor in self._factors:
            product = product.compose(factor.spectrum.matrix(factor.time), list(factor.qubits))
        return Spectrum.of_unitary(product.data)


def _independent(factors: Sequence[Factor]) -> list[list[Factor]]:
    """Group the factors that are linked through shared qubits, keeping their order."""
    groups: list[set[int]] = []
    for qubits in dict.fromkeys(factor.qubits for factor in factors):
        linked = set(qubits).union(*(group for group in groups if not group.isdisjoint(qubits)))
        groups = [*(group for group in groups if group.isdisjoint(qubits)), linked]
    return [[factor for factor in factors if factor.qubits[0] in group] for group in groups]


def _commute(first: Factor, second: Factor) -> bool:
    """Whether they commute at all times."""
    shared = set(first.qubits) & set(second.qubits)
    axes, other_axes = first.spectrum.axes, second.spectrum.axes
    if not shared or (
        axes
        and other_axes
        and all(axes[first.qubits.index(q)] == other_axes[second.qubits.index(q)] for q in shared)
    ):
        return True
    qubits = sorted({*first.qubits, *second.qubits})
    if len(qubits) > MAX_DENSE_QUBITS:
        return False
    identity = Operator(np.eye(2 ** len(qubits)))
    a, b = (
        identity.compose(f.spectrum.generator, [qubits.index(q) for q in f.qubits]).data
        for f in (first, second)
    )
    return bool(np.abs(a @ b - b @ a).max() < TOLERANCE)


def _cx_count(circuit: QuantumCircuit) -> int:
    return circuit.num_nonlocal_gates() + circuit.count_ops().get("cp", 0)


def _repeat(circuit: QuantumCircuit, times: int) -> QuantumCircuit:
    if times == 1 or not circuit.data:
        return circuit
    if len(circuit) * times > _MAX_GATES:
        raise ValueError(
            f"Repeating the unitary {times:,} times takes {len(circuit) * times:,} gates. Use "
            "fewer bits, or take the power directly, which needs gates that commute or a bound "
            f"unitary on at most {MAX_DENSE_QUBITS} qubits."
        )
    repeated = circuit.copy_empty_like()
    repeated.global_phase = 0
    for _ in range(times):
        repeated.compose(circuit, inplace=True)
    return repeated
