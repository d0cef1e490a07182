"""A block and the swap after it as a few CX gates, as the textbook's networks have them.

The later stages would find as few, but with twice as many one-qubit gates between them.
"""

import cmath
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import (
    CPhaseGate,
    CXGate,
    CZGate,
    DCXGate,
    GlobalPhaseGate,
    HGate,
    PhaseGate,
    RZGate,
    RZZGate,
)

from .._stages import Stages
from ._commutation import ROUNDING, Op, exact_matrix
from ._split import Block


def can_fuse(stages: Stages) -> bool:
    """Tell whether the later stages would rewrite a block and its swap in any case."""
    return stages.rewrites_gates and stages.target is not None and "swap" not in stages.target


def fused_with_swap(block: Block, control: int) -> list[Op] | None:
    """Return gates that equal the block and then a swap, or None if no short form is known.

    Args:
        block: The block.
        control: Which of its qubits controls the first and the last CX, where there is a choice.
    """
    (target,) = set(block.qubits) - {control}
    *earlier, last = block.ops
    if not earlier and _is(last, CZGate, "cz"):
        return [Op(HGate(), (target,)), Op(DCXGate(), (target, control)), Op(HGate(), (control,))]
    if terms := _terms(block, (control, target)):
        return _diagonal_and_swap(terms, control, target)
    return [*earlier, Op(DCXGate(), last.qubits[::-1])] if _is(last, CXGate, "cx") else None


def _is(op: Op, kind: type, name: str) -> bool:
    # An open control changes the name, and a user's own gate may have any name.
    return op.operation.name == name and getattr(op.operation, "base_class", None) is kind


def _diagonal_and_swap(terms: Sequence[Gate | None], control: int, target: int) -> list[Op]:
    """A diagonal gate gives |x, y⟩ the phase φ + αx + βy + γ(x ⊕ y).

    Between a swap's three CX gates each of x, y and x ⊕ y lies on some qubit, where a rotation
    about Z adds its term.
    """
    phase, on_x, on_y, on_parity = terms
    listed = [
        (phase, ()),
        (CXGate(), (control, target)),
        (on_x, (control,)),
        (on_parity, (target,)),
        (CXGate(), (target, control)),
        (on_y, (control,)),
        (CXGate(), (control, target)),
    ]
    return [Op(gate, qubits) for gate, qubits in listed if gate is not None]


def _terms(block: Block, qubits: tuple[int, int]) -> tuple[Gate | None, ...] | None:
    """Return the gates for φ, α, β and γ."""
    first, *others = block.ops
    # By formula, which serves for an unbound angle too.
    if not others and _is(first, RZZGate, "rzz"):
        return None, None, None, RZGate(first.operation.params[0])
    if not others and _is(first, CPhaseGate, "cp"):
        half = first.operation.params[0] / 2
        return None, PhaseGate(half), PhaseGate(half), PhaseGate(-half)
    matrix = exact_matrix(block.ops, qubits)
    if matrix is None or abs(matrix - np.diag(matrix.diagonal())).max() > ROUNDING:
        return None
    phase, *phases = map(cmath.phase, matrix.diagonal().tolist())
    x, y, both = (each - phase for each in phases)
    parity = (x + y - both) / 2
    return GlobalPhaseGate(phase), PhaseGate(x - parity), PhaseGate(y - parity), PhaseGate(parity)
