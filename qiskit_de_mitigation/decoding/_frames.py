"""Follow a transpiled Clifford circuit whose gates need not be Clifford gates.

The transpiler leaves rotations that cancel only later. So the circuit so far is kept as a Clifford
circuit, which stim gets, followed by any one-qubit unitary on each qubit: its frame. One-qubit
gates change only the frame. Signs are ignored, since they do not change what an error flips.
"""

from functools import cache
from itertools import product

import numpy as np

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# Well above what the transpiler's approximations leave, and far below any gate that is meant.
TOLERANCE = 1e-3


def rotation_weights(frame: np.ndarray) -> np.ndarray:
    """Entry [i, j] is the share of the device's Pauli i that is stim's Pauli j. Rows sum to 1."""
    moved = frame @ PAULIS @ frame.conj().T
    return np.square(np.einsum("iab,jba->ij", PAULIS, moved).real / 2)


def split_clifford(unitary: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray] | None:
    """Write a two-qubit unitary as stim gates and then a frame on each qubit, if it is such."""
    names, inverses = _clifford_classes()
    # A tensor product has rank 1 once its indices are grouped by qubit.
    rest = (unitary @ inverses).reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    overlaps = np.linalg.norm(rest @ rest.conj().swapaxes(1, 2), axis=(1, 2)) / 4
    best = int(overlaps.argmax())
    if overlaps[best] < 1 - TOLERANCE:
        return None
    second, _, first = np.linalg.svd(rest[best])
    return names[best], np.sqrt(2) * first[0].reshape(2, 2), np.sqrt(2) * second[:, 0].reshape(2, 2)


@cache
def _clifford_classes() -> tuple[list[list[str]], np.ndarray]:
    """The 20 two-qubit Cliffords that differ by more than one-qubit gates after them.

    Each is one of nine controlled Paulis or nothing, and then a swap or nothing.
    """
    identity, swap = np.eye(2), np.eye(4)[[0, 2, 1, 3]]
    gates: dict[str, np.ndarray] = {"II": np.eye(4)}
    for (a, first), (b, second) in product(zip("XYZ", PAULIS, strict=True), repeat=2):
        gates[f"{a}C{b}"] = np.eye(4) - np.kron(identity - second, identity - first) / 2
    names = [[name, *after] for after in ([], ["SWAP"]) for name in gates]
    matrices = np.array([after @ gate for after in (np.eye(4), swap) for gate in gates.values()])
    return names, matrices.conj().swapaxes(1, 2)
