"""Ideal, raw and mitigated counts."""

from __future__ import annotations

import heapq
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from .._checks import whole_number
from ..correction._mitigated import Mitigated
from ..counts._parse import CountsLike, parse_distribution
from ..execution.finishing._result import MitigatedPubResult
from ._canvas import BLUE, GREY, ORANGE, axes, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_LABEL = 16


def plot_counts(
    mitigated: Mitigated | MitigatedPubResult,
    ideal: CountsLike | None = None,
    *,
    number_to_keep: int = 12,
    ax: Axes | None = None,
) -> Figure:
    """Draw the raw and mitigated probabilities of the likeliest outcomes, side by side.

    Args:
        mitigated: A pub result of ``MitigatedSampler``, whose registers are joined and whose sweep
            is pooled; or what ``mitigate`` or ``result[0].mitigated(...)`` returns.
        ideal: Ideal counts or probabilities to draw beside them.
        number_to_keep: How many outcomes get bars. The others are summed as "rest".
        ax: The axes to draw on.
    """
    if isinstance(mitigated, MitigatedPubResult):
        mitigated = mitigated.mitigated()
    if not isinstance(mitigated, Mitigated):
        raise TypeError(
            f"mitigated is a {type(mitigated).__name__}. Give one pub result of MitigatedSampler "
            "or mitigate_result, such as result[0], or what mitigate returns."
        )
    forms = {
        "Ideal": (GREY, ideal),
        "Raw": (ORANGE, mitigated.raw_counts),
        "Mitigated": (BLUE, mitigated.probabilities),
    }
    series = {
        name: (colour, parse_distribution(values, mitigated.num_bits).to_dict())
        for name, (colour, values) in forms.items()
        if values is not None
    }
    weight: Counter[str] = Counter()
    for _, values in series.values():
        weight.update(values)
    most = whole_number(number_to_keep, "number_to_keep")
    keys = sorted(heapq.nlargest(most, weight, key=weight.__getitem__))
    labels = _labels(keys) + ["rest"] * (len(weight) > len(keys))

    ax = axes(ax, height=4.5)
    step = 0.8 / len(series)
    for index, (name, (colour, values)) in enumerate(series.items()):
        heights = [values.get(key, 0) for key in keys]
        heights = [*heights, max(1 - sum(heights), 0)][: len(labels)]
        places = np.arange(len(labels)) - 0.4 + (index + 0.5) * step
        ax.bar(places, heights, step, label=name, color=colour)
    upright = mitigated.num_bits * len(labels) <= 60
    ax.set_xticks(range(len(labels)), labels, rotation=0 if upright else 90, family="monospace")
    ax.set(xlabel="Outcome", ylabel="Probability")
    ax.margins(y=0.15)
    ax.legend(ncols=3, loc="upper center", frameon=False)
    return figure_of(ax)


def _labels(keys: list[str]) -> list[str]:
    """A long key shows the few bits that differ from the others, or else its two ends."""

    def short(key: str) -> str:
        rare = min("10", key=key.count)
        bits = [str(bit) for bit, value in enumerate(reversed(key)) if value == rare]
        if len(bits) > 3:
            return f"{key[:6]}…{key[-6:]}"
        return f"{rare} at {','.join(bits)}" if bits else f"all {key[0]}"

    return [key if len(key) <= _LONGEST_LABEL else short(key) for key in keys]
