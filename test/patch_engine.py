"""Density matrices in the Pauli basis, for many rows at once and for each classical record."""

import numpy as np
from qiskit.quantum_info import Pauli

PAULIS = np.array([Pauli(letter).to_matrix() for letter in "IXYZ"])
# The higher qubit is the first factor, as in Qiskit.
PAIRS = np.array([np.kron(high, low) for high in PAULIS for low in PAULIS])
_IDENTITY = np.eye(4, dtype=np.float32)
# The states 0 and 1.
_POLES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]], np.float32)


def transfer(unitary):
    """The Pauli transfer matrix of a gate on one or two qubits."""
    basis = PAULIS if len(unitary) == 2 else PAIRS
    images = unitary @ basis @ unitary.conj().T
    return (np.einsum("aij,bji->ab", basis, images).real / len(unitary)).astype(np.float32)


class States:
    """Unnormalised states (record, row, *qubits). A record is the set of bits that are 1."""

    def __init__(self, qubits, num_rows, preparation):
        self.qubits, self.records, self._order = qubits, [frozenset()], list(qubits)
        self._waiting, self._final = {}, {}
        state = np.ones((1, num_rows), np.float32)
        for qubit in qubits:
            state = state[..., None] * np.float32([1, 0, 0, 1 - 2 * preparation[qubit]])
        self._state = state

    def wait_to_apply(self, qubit, matrix):
        """One-qubit channels are multiplied up until the qubit meets another."""
        self._waiting[qubit] = matrix @ self._waiting.get(qubit, _IDENTITY)

    def apply(self, pair, matrix):
        low, high = (self._waiting.pop(qubit, _IDENTITY) for qubit in pair)
        both = high[..., :, None, :, None] * low[..., None, :, None, :]
        matrix = matrix @ both.reshape(*both.shape[:-4], 16, 16)
        self._state = (matrix @ self._in_front(pair[::-1])).reshape(self._state.shape)

    def apply_where(self, records, qubit, matrix):
        state = self._flushed(qubit)
        state[records] = matrix @ state[records]
        self._state = state.reshape(self._state.shape)

    def reset(self, qubit, error):
        self.wait_to_apply(qubit, np.outer(np.float32([1, 0, 0, 1 - 2 * error]), _IDENTITY[0]))

    def measure(self, qubit, clbit, rates, is_final):
        confusion = np.float32([[1 - rates[0], rates[1]], [rates[0], 1 - rates[1]]])
        if is_final:
            self._final[qubit] = clbit, confusion @ _POLES / 2
            return
        state, merged = self._flushed(qubit), {}
        for seen in 0, 1:
            kept = (_POLES.T * confusion[seen]) @ _POLES / 2
            for ones, part in zip(self.records, kept @ state, strict=True):
                record = ones | {clbit} if seen else ones - {clbit}
                merged[record] = merged.get(record, 0) + part
        self.records = list(merged)
        self._state = np.array(list(merged.values())).reshape(-1, *self._state.shape[1:])

    def distributions(self):
        """The records after the final measurements, and their chances (row, record)."""
        state, records = self._state, self.records
        for qubit in self._order:
            clbit, effects = self._final.get(qubit, (None, _IDENTITY[:1]))
            effects = effects @ self._waiting.get(qubit, _IDENTITY)
            state = effects @ state.reshape(*state.shape[:2], 4, -1)
            state = np.concatenate(state.swapaxes(0, 2).swapaxes(1, 2))
            if clbit is not None:
                records = [r - {clbit} for r in records] + [r | {clbit} for r in records]
        return records, state[..., 0].T

    def _flushed(self, qubit):
        return self._waiting.pop(qubit, _IDENTITY) @ self._in_front([qubit])

    def _in_front(self, qubits):
        places = [2 + self._order.index(qubit) for qubit in qubits]
        self._order = [*qubits, *(each for each in self._order if each not in qubits)]
        moved = np.moveaxis(self._state, places, range(2, 2 + len(qubits)))
        return moved.reshape(*moved.shape[:2], 4 ** len(qubits), -1)
