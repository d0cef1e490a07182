"""Layout trials, phase posteriors and codes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..estimation import BayesianPhaseResult
from ..library import ErrorCorrectingCode, logical_failure_rate
from ..transpiler import LayoutTrial
from ._canvas import BLUE, GREY, ORANGE, PURPLE, axes, figure_of, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_layout_trials(trials: Iterable[LayoutTrial], *, ax: Axes | None = None) -> Figure:
    """Draw a best-of-N search: every trial's quick estimate, and the finalists' exact scores.

    With the default objective these are depths.

    Args:
        trials: A pass manager's ``property_set["best_of_n_trials"]`` after a run.
        ax: The axes to draw on.
    """
    trials = list(trials)
    if not trials:
        raise ValueError("trials is empty. Run a best-of-N pass manager on a circuit first.")
    for trial in trials:
        require(trial, LayoutTrial, "Each of trials")
    ax = axes(ax)
    estimated = [(index, t.estimate) for index, t in enumerate(trials) if t.estimate is not None]
    scored = [(index, t.score) for index, t in enumerate(trials) if t.score is not None]
    for points, label, style in (
        (estimated, "Estimate", {"color": GREY, "markersize": 2, "marker": "o"}),
        (
            [p for p in scored if trials[p[0]].estimate is not None],
            "Finalist",
            {"color": BLUE, "marker": "o"},
        ),
        (
            [p for p in scored if trials[p[0]].chosen],
            "Chosen",
            {"color": PURPLE, "markersize": 14, "marker": "*"},
        ),
    ):
        if points:
            ax.plot(*np.transpose(points), linestyle="", label=label, **style)
    for index, score in scored:
        if trials[index].estimate is None:
            ax.axhline(score, color=ORANGE, linestyle="--", label="Qiskit's default")
    ax.set(xlabel="Trial", ylabel="Score (lower is better)")
    ax.margins(y=0.15)
    ax.legend(ncols=4, loc="upper center", frameon=False)
    return figure_of(ax)


def plot_phase_posterior(result: BayesianPhaseResult, *, ax: Axes | None = None) -> Figure:
    """Draw the posterior density around the estimate.

    Args:
        result: From ``BayesianPhaseEstimator.estimate``.
        ax: The axes to draw on.
    """
    require(result, BayesianPhaseResult, "result")
    # Centred on the estimate, so that a peak at 0 stays in one piece.
    offsets = (result.grid - result.phase + 0.5) % 1 - 0.5
    visible = result.posterior > 1e-4 * result.posterior.max()
    reach = 1.3 * np.abs(offsets[visible]).max() + 2 / len(offsets)
    order = [index for index in np.argsort(offsets) if abs(offsets[index]) <= reach]
    phases, density = result.phase + offsets[order], result.posterior[order] * len(offsets)
    ax = axes(ax)
    ax.fill_between(phases, density, color=BLUE, alpha=0.6, label="Posterior")
    label = f"Estimate {result.phase:.6g} ± {result.uncertainty:.2g}"
    ax.axvline(result.phase, color=ORANGE, label=label)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel="Phase (turns)", ylabel="Density", ylim=(0, 1.2 * density.max()))
    ax.legend(loc="upper right", frameon=False)
    return figure_of(ax)


def plot_logical_error_rate(
    codes: ErrorCorrectingCode | Iterable[ErrorCorrectingCode],
    rates: ArrayLike | None = None,
    *,
    noise: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the exact logical failure rate of codes against the physical error rate.

    Args:
        codes: One code, or several.
        rates: The physical error rates. The default runs from 0.001 to 0.5.
        noise: As in ``logical_failure_rate``. The default is what each code is made for.
        ax: The axes to draw on.
    """
    physical = np.geomspace(1e-3, 0.5, 100) if rates is None else np.sort(np.ravel(rates))
    curves = [
        (repr(code).removesuffix("()"), logical_failure_rate(code, physical, noise=noise))
        for code in (codes if isinstance(codes, Iterable) else [codes])
    ]
    ax = axes(ax)
    ax.loglog(physical, physical, color=GREY, linestyle="--", label="No code")
    for name, logical in curves:
        ax.loglog(physical, logical, label=name)
    ax.set(xlabel="Physical error rate", ylabel="Logical failure rate")
    ax.legend(frameon=False)
    return figure_of(ax)
