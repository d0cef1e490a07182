"""A condition that reads some of its bits from other places.

A register cannot swap one of its bits, and IBM's devices do not compute with numbers. So whatever
a condition does with registers is written out in logic on single bits.
"""

from collections.abc import Mapping
from functools import reduce
from typing import TypeAlias

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from ._wiring import clbits_in

Condition: TypeAlias = tuple[Clbit | ClassicalRegister, int] | expr.Expr
# One bit of a value: known already, or an expression of type Bool.
_Truth: TypeAlias = bool | expr.Expr
_Op = expr.Binary.Op


class NotBitwiseError(Exception):
    """The condition holds arithmetic, a variable, or a shift or index that is not constant."""


def redirect_condition(condition: Condition, moved: Mapping[Clbit, Clbit]) -> Condition:
    """The condition with ``moved[bit]`` in place of each such bit."""
    if moved.keys().isdisjoint(clbits_in(condition)):
        return condition
    if isinstance(condition, tuple):
        target, value = condition
        if isinstance(target, Clbit):
            return moved[target], value
        condition = expr.equal(target, value) if value < 2 ** len(target) else expr.lift(False)
    return expr.lift(_bits(condition, moved)[0])


def _bits(value: expr.Expr, moved: Mapping[Clbit, Clbit]) -> list[_Truth]:
    """The bits of a value, the lowest first."""
    if value.type.kind not in (types.Bool, types.Uint):
        raise NotBitwiseError
    width = getattr(value.type, "width", 1)
    if isinstance(value, expr.Value):
        return [bool(int(value.value) >> place & 1) for place in range(width)]
    if isinstance(value, expr.Var) and not value.standalone:
        clbits = [value.var] if isinstance(value.var, Clbit) else value.var
        return [expr.lift(moved.get(clbit, clbit)) for clbit in clbits]
    if isinstance(value, expr.Cast):
        bits = _bits(value.operand, moved)
        if value.type.kind is types.Bool:
            return [reduce(_or, bits)]
        return [*bits, *[False] * width][:width]
    if isinstance(value, expr.Unary) and value.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return [_not(bit) for bit in _bits(value.operand, moved)]
    if isinstance(value, expr.Index) and isinstance(value.index, expr.Value):
        return [_bits(value.target, moved)[value.index.value]]
    if isinstance(value, expr.Binary):
        return _binary(value, _bits(value.left, moved), _bits(value.right, moved))
    raise NotBitwiseError


def _binary(value: expr.Binary, left: list[_Truth], right: list[_Truth]) -> list[_Truth]:
    match value.op:
        case _Op.BIT_AND | _Op.LOGIC_AND:
            return list(map(_and, left, right))
        case _Op.BIT_OR | _Op.LOGIC_OR:
            return list(map(_or, left, right))
        case _Op.BIT_XOR:
            return list(map(_xor, left, right))
        case _Op.EQUAL:
            return [reduce(_and, (_xor(a, _not(b)) for a, b in zip(left, right, strict=True)))]
        case _Op.NOT_EQUAL:
            return [reduce(_or, map(_xor, left, right))]
        case _Op.LESS | _Op.LESS_EQUAL:
            return [_less(left, right, or_equal=value.op == _Op.LESS_EQUAL)]
        case _Op.GREATER | _Op.GREATER_EQUAL:
            return [_less(right, left, or_equal=value.op == _Op.GREATER_EQUAL)]
        case _Op.SHIFT_LEFT | _Op.SHIFT_RIGHT if isinstance(value.right, expr.Value):
            zeros: list[_Truth] = [False] * min(value.right.value, len(left))
            if value.op == _Op.SHIFT_LEFT:
                return (zeros + left)[: len(left)]
            return (left + zeros)[len(zeros) :]
    raise NotBitwiseError


def _less(left: list[_Truth], right: list[_Truth], or_equal: bool) -> _Truth:
    """Each higher bit overrules the lower ones, unless it is the same on both sides."""
    less: _Truth = or_equal
    for a, b in zip(left, right, strict=True):
        less = _or(_and(_not(a), b), _and(_or(_not(a), b), less))
    return less


def _not(a: _Truth) -> _Truth:
    return not a if isinstance(a, bool) else expr.logic_not(a)


def _and(a: _Truth, b: _Truth) -> _Truth:
    if isinstance(a, bool):
        return b if a else False
    return _and(b, a) if isinstance(b, bool) else expr.logic_and(a, b)


def _or(a: _Truth, b: _Truth) -> _Truth:
    if isinstance(a, bool):
        return True if a else b
    return _or(b, a) if isinstance(b, bool) else expr.logic_or(a, b)


def _xor(a: _Truth, b: _Truth) -> _Truth:
    if isinstance(a, bool):
        return _not(b) if a else b
    return _xor(b, a) if isinstance(b, bool) else expr.bit_xor(a, b)
