"""Memory experiments."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..decoding import MemoryResult
from ._canvas import axes, figure_of, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_memory(
    results: MemoryResult | Iterable[MemoryResult],
    against: str | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw logical error rates against the rounds or the distance, with their 95% intervals.

    Results that agree in everything else share a line. One without failures is drawn as a triangle
    at the upper end of its interval.

    Args:
        results: From ``decode_memory``.
        against: ``"rounds"`` or ``"distance"``. The default is the rounds if some code ran with
            several numbers of them, and otherwise the distance.
        ax: The axes to draw on.
    """
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results:
        raise ValueError("results is empty. Give at least one result of decode_memory.")
    for result in results:
        require(result, MemoryResult, "Each of results")
    if against not in (None, "rounds", "distance"):
        raise ValueError(f"against must be 'rounds' or 'distance', but is {against!r}.")
    rounds_vary = len({(r.code, r.rounds) for r in results}) > len({r.code for r in results})
    by_rounds = against == "rounds" or (against is None and rounds_vary)

    lines = defaultdict(list)
    for result in results:
        distance = result.code.distance
        words = [type(result.code).__name__, f"{result.basis} basis, state {result.state}"]
        if by_rounds:
            words.append(f"distance {distance}")
        elif rounds_vary:
            words.append(f"rounds={result.rounds}")
        label = ", ".join(words + ["no resets"] * (not result.reset))
        place = result.rounds if by_rounds else distance
        lines[label].append((place, result.logical_error_rate, *result.interval))

    ax = axes(ax)
    for label, points in lines.items():
        places, rates, lows, highs = np.transpose(sorted(points))
        seen = rates > 0
        spans = np.array([rates - lows, highs - rates])[:, seen]
        bars = ax.errorbar(places[seen], rates[seen], spans, marker="o", capsize=3, label=label)
        ax.plot(places[~seen], highs[~seen], "v", color=bars[0].get_color(), fillstyle="none")
    if by_rounds:
        ax.locator_params(axis="x", integer=True)
    else:
        ax.set_xticks(sorted({result.code.distance for result in results}))
    ax.set(xlabel="Rounds" if by_rounds else "Distance", ylabel="Logical error rate", yscale="log")
    ax.legend(frameon=False)
    return figure_of(ax)
