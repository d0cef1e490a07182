"""A value at each noise factor, and where it was taken."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from qiskit.primitives import PubResult

from ..correction._mitigated import Estimate, ExtrapolatedEstimate
from ..storage._metadata import REPORT_KEY
from ._canvas import BLUE, GREY, PURPLE, axes, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_extrapolation(
    result: Estimate | PubResult,
    loc: int | tuple[int, ...] = (),
    *,
    ideal: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one value at each noise factor, with readout undone, and the mitigated value at 0.

    Error bars span one standard error. No curve joins them, as the mitigated value also rests on
    the twins and on the circuit's other parities.

    Args:
        result: What ``expectation_value`` returned, or an Estimator's pub result.
        loc: Which of an Estimator's values, if it has several.
        ideal: The true value, if it is known.
        ax: The axes to draw on.

    Raises:
        ValueError: If no noise factors were run, or ``loc`` does not pick one value.
    """
    estimate = _of_estimator(result, loc) if isinstance(result, PubResult) else result
    if not isinstance(estimate, ExtrapolatedEstimate):
        raise ValueError(
            "There are no values at noise factors here. Run with twins=16 or noise_factors=(1, 3), "
            "and pass an Estimator's pub result or result.mitigated().expectation_value(...)."
        )
    ax = axes(ax, width=5.5)
    values, errors = zip(*((each.value, each.stderr) for each in estimate.at_factors), strict=True)
    ax.errorbar(estimate.noise_factors, values, errors, fmt="o", color=BLUE, label="Readout undone")
    ax.errorbar([0], [estimate.value], [estimate.stderr], fmt="D", color=PURPLE, label="Mitigated")
    if ideal is not None:
        ax.axhline(ideal, color=GREY, linestyle="--", linewidth=1, label="Ideal")
    ax.set(xlabel="Noise factor", ylabel="Expectation value", xticks=[0, *estimate.noise_factors])
    ax.legend(frameon=False)
    return figure_of(ax)


def _of_estimator(result: PubResult, loc: int | tuple[int, ...]) -> Estimate | None:
    data = result.data
    if "evs_noise_factors" not in data:
        return None
    place = np.arange(data.size).reshape(data.shape)[loc]
    if np.size(place) != 1:
        raise ValueError(f"The result has the shape {data.shape}. Pick one value with loc=.")
    evs, stds, each, errors = (
        np.reshape(data[name], (data.size, -1))[place.item()].tolist()
        for name in ("evs", "stds", "evs_noise_factors", "stds_noise_factors")
    )
    factors = tuple(result.metadata[REPORT_KEY]["noise_factors"]["factors"])
    return ExtrapolatedEstimate(evs[0], stds[0], factors, tuple(map(Estimate, each, errors)))
