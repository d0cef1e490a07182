"""Checks of arguments that every part of the package shares."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, KeysView, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import TypeVar

import numpy as np

Seed = int | np.random.Generator | None

_held_warnings: ContextVar[dict[object, list[str]] | None] = ContextVar("held", default=None)
Item = TypeVar("Item")
Qubits = Iterable[int] | Mapping[int, int]


def whole_number(value: object, name: str, minimum: int = 1) -> int:
    """Return ``value`` as an int, or raise an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise TypeError(f"{name} must be a whole number, but is {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {value}.")
    return int(value)


def at_most(value: int, most: int, name: str) -> int:
    """Refuse a number so large that it must be a slip, before any work starts on it."""
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, but is {value:,}.")
    return value


def indices(values: Iterable[int], name: str) -> tuple[int, ...]:
    """Return a non-empty tuple of indices of qubits or bits."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list of whole numbers, but is {values!r}.")
    checked = tuple(whole_number(value, f"Each of {name}", 0) for value in ordered(values, name))
    if not checked:
        raise ValueError(f"{name} is empty. Give at least one.")
    return checked


def chosen_indices(values: Iterable[int], name: str) -> tuple[int, ...]:
    """As :func:`indices`, where any order would be right, so a set is sorted and not refused."""
    if _is_unordered(values) and not isinstance(values, Mapping):
        values = sorted(indices(list(values), name))
        warn(f"{name} is a set, which has no order. It is taken as [{listed(values)}].")
    return indices(values, name)


def qubit_order(qubits: Qubits, *, sort_a_set: bool = False) -> tuple[int, ...]:
    """Return each bit's qubit, from a list or from mthree's map of bit to qubit.

    ``sort_a_set`` is for callers that choose qubits, and whose result records their order.
    """
    if isinstance(qubits, Mapping):
        if set(qubits) != set(range(len(qubits))):
            raise ValueError(
                f"As a mapping, qubits must take each of the bits 0 to {len(qubits) - 1} to its "
                f"qubit, but its keys are {listed(map(repr, qubits))}. Give a list, bit 0 first."
            )
        qubits = [qubits[bit] for bit in range(len(qubits))]
    return (chosen_indices if sort_a_set else indices)(qubits, "qubits")


def ordered(values: Iterable[Item], name: str) -> Iterable[Item]:
    """Refuse a set, whose order is chance, and a mapping, which would give its keys."""
    if _is_unordered(values):
        raise TypeError(f"{name} must be in order, but is a {type(values).__name__}. Give a list.")
    return values


def _is_unordered(values: object) -> bool:
    # A dict's keys() count as a Set, but they have an order, and the caller asked for them.
    is_set = isinstance(values, Set) and not isinstance(values, KeysView) and len(values) > 1
    return is_set or isinstance(values, Mapping)


def seed_number(seed: Seed) -> int:
    """Fix a seed as one number. No seed counts as 0, so equal input gives equal output."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return 0 if seed is None else whole_number(seed, "seed", 0)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    if (held := _held_warnings.get()) is not None and frame and frame.f_back:
        held.setdefault((frame.f_back.f_code, frame.f_back.f_lineno), []).append(message)
        return
    inner = __package__, "functools", "contextlib"
    while frame and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def one_warning_each() -> Iterator[None]:
    """Give each line's warning once, at the end, however many pubs it applies to."""
    held: dict[object, list[str]] = {}
    token = _held_warnings.set(held)
    try:
        yield
    finally:
        _held_warnings.reset(token)
    for first, *others in held.values():
        alike = " The pubs' reports show more of this kind." if set(others) - {first} else ""
        warn(first + alike)


def listed(values: Iterable[object], most: int = 12) -> str:
    """Join values for a message, cutting a long list short."""
    words = [str(value) for value in values]
    return ", ".join(words if len(words) <= most else [*words[: most - 1], "...", words[-1]])
