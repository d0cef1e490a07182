"""Checks of arguments that every part of the package shares."""

import inspect
import warnings
from collections.abc import Iterable
from numbers import Integral

import numpy as np

Seed = int | np.random.Generator | None


def whole_number(value: object, name: str, minimum: int = 1) -> int:
    """Return ``value`` as an int, or raise an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, but is {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {value}.")
    return int(value)


def indices(values: Iterable[int], name: str) -> tuple[int, ...]:
    """Return a non-empty tuple of indices of qubits or bits."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list of whole numbers, but is {values!r}.")
    checked = tuple(whole_number(value, f"Each of {name}", 0) for value in values)
    if not checked:
        raise ValueError(f"{name} is empty. Give at least one.")
    return checked


def seed_number(seed: Seed) -> int:
    """Fix a seed as one number. No seed counts as 0, so equal input gives equal output."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return 0 if seed is None else whole_number(seed, "seed", 0)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith((__package__, "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listed(values: Iterable[object], most: int = 12) -> str:
    """Join values for a message, cutting a long list short."""
    words = [str(value) for value in values]
    return ", ".join(words if len(words) <= most else [*words[: most - 1], "...", words[-1]])
