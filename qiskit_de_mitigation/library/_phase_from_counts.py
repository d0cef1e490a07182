"""From the counts of a phase estimation circuit to one phase."""

from collections.abc import Mapping
from math import isfinite
from numbers import Real

import numpy as np
from qiskit.primitives import BitArray

_METHODS = ("most_likely", "weighted_mean", "maximum_likelihood")


def phase_from_counts(
    counts: Mapping[str, float] | BitArray, method: str = "maximum_likelihood"
) -> float:
    """Estimate one phase from the register ``estimate``.

    Args:
        counts: Counts or probabilities by bitstring, or the register's ``BitArray``.
        method: One of these, all of which treat the last value and 0 as neighbours.

            - ``"most_likely"``: the most frequent value.
            - ``"weighted_mean"``: the mean of that value and its more frequent neighbour,
              weighted by their counts.
            - ``"maximum_likelihood"``: the phase whose ideal distribution fits best. A share of
              uniform noise is fitted too, or stray counts would push the phase off a grid point.

    Returns:
        The phase in turns, from 0 up to but not including 1. One bit cannot tell φ from −φ.
    """
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(_METHODS)}, but is {method!r}.")
    weights, size = _parse(counts)
    ranked = sorted(weights, key=lambda value: (-weights[value], value))
    peak = ranked[0]
    if method == "most_likely" or len(ranked) == 1:
        return turns(peak / size)
    if method == "weighted_mean":
        side = max(1, -1, key=lambda step: weights.get((peak + step) % size, 0))
        neighbour = weights.get((peak + side) % size, 0)
        return turns((peak + side * neighbour / (neighbour + weights[peak])) / size)
    # The likelihood has a maximum between each pair of values, so each gap is searched alone.
    gaps = dict.fromkeys((value - side) % size for value in ranked[:4] for side in (0, 1))
    fits = [_fit_gap(weights, size, start) for start in ([0] if size == 2 else gaps)]
    return turns(max(fits, key=lambda fit: fit[0])[1])


def turns(phase: float) -> float:
    """Wrap into [0, 1). One modulo would round a tiny negative phase up to 1."""
    return float(phase) % 1 % 1


def _parse(counts: Mapping[str, float] | BitArray) -> tuple[dict[int, float], int]:
    """The frequency of each value that occurred, and the number of possible values."""
    if isinstance(counts, BitArray):
        if counts.size > 1:
            raise ValueError(
                f"counts holds {counts.size} parameter sets. Pick one, as in counts[0]."
            )
        counts = counts.get_counts()
    if not isinstance(counts, Mapping):
        raise TypeError(f"counts must be a dict or a BitArray, but is a {type(counts).__name__}.")
    for key, weight in counts.items():
        if not isinstance(key, str) or not key or set(key) - {"0", "1"}:
            raise ValueError(
                f"counts has the key {key!r}. Keys must be bitstrings of the register estimate "
                "alone, as from data.estimate.get_counts()."
            )
        if not isinstance(weight, Real) or not isfinite(weight) or weight < 0:
            raise ValueError(f"counts[{key!r}] must be a number, 0 or more, but is {weight!r}.")
    if not (total := sum(counts.values())):
        raise ValueError("counts is empty. Give at least one shot.")
    if len(widths := sorted({len(key) for key in counts})) > 1:
        raise ValueError(f"counts has keys of {widths[0]} and {widths[-1]} bits. Use one width.")
    return {int(key, 2): weight / total for key, weight in counts.items() if weight}, 2 ** widths[0]


def _fit_gap(weights: Mapping[int, float], size: int, start: int) -> tuple[float, float]:
    """The best log-likelihood between the values ``start`` and ``start + 1``, and its phase."""
    half = size // 2
    distances = np.array([(value - start + half) % size - half for value in weights], dtype=float)
    frequencies = np.array(list(weights.values()))
    low, high = 0.0, 1.0
    for _ in range(9):
        offsets = np.linspace(low, high, 17)
        apart = offsets[:, None] - distances
        ideal = np.square(np.sinc(apart) / np.sinc(apart / size))
        # With one bit, noise and phase cannot be told apart.
        noise = _noise_share(ideal, frequencies, 1 / size) if size > 2 else 0.0
        scores = np.log(np.maximum(ideal + noise * (1 / size - ideal), 1e-300)) @ frequencies
        best = int(scores.argmax())
        low, high = offsets[max(best - 1, 0)], offsets[min(best + 1, 16)]
    return scores[best], (start + offsets[best]) / size


def _noise_share(ideal: np.ndarray, frequencies: np.ndarray, uniform: float) -> np.ndarray:
    """The likeliest share for each row, by bisection: the log-likelihood is concave in it."""
    share, gain = np.full((len(ideal), 1), 0.5), uniform - ideal
    for step in 0.5 ** np.arange(2, 48):
        share += step * np.sign(gain / (ideal + share * gain) @ frequencies)[:, None]
    return share
