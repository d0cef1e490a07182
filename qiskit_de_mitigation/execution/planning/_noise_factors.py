"""Which noise factors to run, and which noise they leave as it is."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from numbers import Real

import numpy as np
from qiskit.transpiler import Target

from ...rewriting._layers import is_pair
from ...rewriting._skeleton import BRANCH, MEASURE, OPAQUE, RESET
from ...rewriting._twirls import Twirling

_MOST_FACTORS, _LARGEST_FACTOR = 6, 15
# Of a two-qubit gate, where the target lists none.
_USUAL_ERROR = 0.007
# The first of these is taken at whose largest factor this share of a bit's signal is left.
_CHOICES, _LEAST_SIGNAL = ((1, 3, 5), (1, 2, 3), (1, 1.5, 2), (1, 1.25, 1.5)), 0.1
# With more two-qubit gates, the longer circuits of the factor 5 would leave a job too few twirls.
_MOST_FIVEFOLD_GATES = 500


def checked_factors(factors: Iterable[float]) -> tuple[float, ...]:
    """The user's noise factors in ascending order."""
    if isinstance(factors, str | bytes) or not isinstance(factors, Iterable):
        raise TypeError(f"noise_factors must be numbers, such as (1, 2, 3), but is {factors!r}.")
    given = list(islice(factors, _MOST_FACTORS + 1))
    if any(isinstance(each, bool) or not isinstance(each, Real) for each in given):
        raise TypeError(f"noise_factors must be numbers, such as (1, 2, 3), but holds {given!r}.")
    numbers = tuple(map(float, given))
    if len(numbers) > _MOST_FACTORS or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"noise_factors must be at most {_MOST_FACTORS} different numbers, but holds {numbers}."
        )
    if 1 not in numbers or not all(1 <= each <= _LARGEST_FACTOR for each in numbers):
        raise ValueError(
            f"noise_factors must hold 1, which is your own circuit, and lie from 1 to "
            f"{_LARGEST_FACTOR}, but is {numbers}. Try (1, 2, 3)."
        )
    return tuple(sorted(numbers))


def choose_factors(twirling: Twirling, target: Target | None) -> tuple[float, ...]:
    """By the exponent of a bit's decay: twice the errors of its qubit's gates, as errors spread."""
    sums: dict[int, float] = defaultdict(float)
    gates = list(filter(is_pair, twirling.original.skeleton.steps))
    for step in gates:
        listed = target[step.name].get(step.qubits) if target and step.name in target else None
        for qubit in step.qubits:
            sums[qubit] += getattr(listed, "error", None) or _USUAL_ERROR
    exponent = 2 * np.median([*sums.values()] or 0)
    choices = _CHOICES[len(gates) > _MOST_FIVEFOLD_GATES :]
    factors = next((f for f in choices if np.exp(-exponent * f[-1]) > _LEAST_SIGNAL), choices[-1])
    # The over-rotation of such gates is gone from the factor 2 on, so the result rests on that one.
    return (1, 2, max(factors[-1], 3)) if twirling.has_one_way_gates else factors


def noise_that_stays(twirling: Twirling) -> tuple[str, ...]:
    """The kinds of noise that no fold enlarges, as the schema of a job names them."""
    steps, found = twirling.original.skeleton.steps, set()
    if any(step.kind in (BRANCH, OPAQUE) and step.qubits and step.turned is None for step in steps):
        found.add("in_branches")
    if twirling.has_one_way_gates:
        found.add("bounded")
    for layer, again in twirling.layers:
        if layer.is_round:
            found.update(["waits"] * bool(layer.idle and not again))
        else:
            left = {place for _, place in layer.core} - {place for _, place in again}
            found.update("gates" if is_pair(steps[at or 0]) else "waits" for at in left)
    if twirling.keeps_timing and all(step.name != "delay" for step in steps):
        slow = [place for place, step in enumerate(steps) if step.kind in (MEASURE, RESET)]
        if any(is_pair(step) or step.kind == BRANCH for step in steps[min(slow, default=0) :]):
            found.update(["waits"] * bool(slow))
    return tuple(sorted(found if twirling.qubits_wait else found - {"waits"}))
