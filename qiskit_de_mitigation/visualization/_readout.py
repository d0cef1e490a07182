"""Calibrations, matrices and the evolution."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._checks import chosen_indices, listed
from ..calibration._calibration import Calibration
from ..calibration._matrices import marginal
from ..correction._correction import Correction
from ..noise._tensor_product import TensorProduct
from ._canvas import BLUE, ORANGE, PURPLE, axes, figure_of, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MATRIX_BITS = 6
_MOST_TICKS = 25


def plot_calibration(calibration: Calibration, *, ax: Axes | None = None) -> Figure:
    """Draw each qubit's two error rates, and under them an arc for each cluster's crosstalk.

    Args:
        calibration: The calibration.
        ax: The axes to draw on.
    """
    require(calibration, Calibration, "calibration")
    rates, places = 100 * calibration.error_rates, np.arange(calibration.num_bits)
    ax = axes(ax, width=float(np.clip(len(places) / 9, 7, 14)))
    ax.bar(places - 0.2, rates[:, 0], 0.4, color=BLUE, label="0 read as 1")
    ax.bar(places + 0.2, rates[:, 1], 0.4, color=ORANGE, label="1 read as 0")
    top = max(rates.max(), 0.1)
    clusters = [sorted(bits) for bits in calibration.clusters if len(bits) > 1]
    angles = np.linspace(0, np.pi, 40)
    for index, (bits, strength) in enumerate(
        zip(clusters, calibration.crosstalk.values(), strict=False)
    ):
        depth = top * (0.08 + 0.08 * (index % 4))
        for first, second in pairwise(bits):
            across = first + (second - first) * (1 - np.cos(angles)) / 2
            label = "Crosstalk" if index == 0 and first == bits[0] else None
            ax.plot(across, -depth * np.sin(angles), color=PURPLE, linewidth=1, label=label)
        middle = (bits[0] + bits[1]) / 2, -1.05 * depth
        ax.text(*middle, f"{strength:.1%}", color=PURPLE, ha="center", va="top", size="small")
    ax.set_yticks([tick for tick in ax.get_yticks() if tick >= 0])
    ax.set_ylim(-top * (0.1 + 0.08 * min(len(clusters), 4)) if clusters else 0, 1.2 * top)
    shown = places[:: -(-len(places) // _MOST_TICKS)]
    ax.set_xticks(shown, [str(calibration.qubits[bit]) for bit in shown])
    ax.set(xlabel="Qubit", ylabel="Readout error (%)", xlim=(-1, len(places)))
    ax.set_title(calibration.backend_name or "", parse_math=False, usetex=False)
    ax.legend(ncols=3, loc="upper center", frameon=False)
    return figure_of(ax)


def plot_matrix(
    source: Calibration | Correction, bits: Iterable[int] | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw a calibration's assignment matrix, or a correction's mitigation matrix.

    Args:
        source: A calibration or a correction.
        bits: Up to six bits, lowest first. The default is all of a narrow register, and the
            noisiest cluster of a wide one.
        ax: The axes to draw on.
    """
    if not isinstance(source, Correction):
        require(source, Calibration, "source")
    tensored = TensorProduct(source.clusters, source.matrices)
    if bits is None:
        noisiest, _ = max(tensored, key=lambda part: np.abs(part[1].diagonal() - 1).max())
        bits = range(source.num_bits) if source.num_bits <= _MOST_MATRIX_BITS else noisiest
    chosen = tuple(dict.fromkeys(chosen_indices(bits, "bits")))
    if len(chosen) > _MOST_MATRIX_BITS or max(chosen) >= source.num_bits:
        raise ValueError(
            f"bits must be at most {_MOST_MATRIX_BITS} of the bits 0 to {source.num_bits - 1}, "
            f"but is [{listed(chosen)}]."
        )
    matrix = _matrix_on(tensored, chosen)

    ax = axes(ax, width=6, height=5)
    size, reach = len(matrix), np.abs(matrix).max()
    from matplotlib.colors import SymLogNorm

    image = ax.imshow(matrix, cmap="RdBu", norm=SymLogNorm(0.01, vmin=-reach, vmax=reach))
    figure_of(ax).colorbar(image, ax=ax)
    for (row, column), value in np.ndenumerate(matrix) if size <= 8 else ():
        colour = "white" if abs(value) > 0.15 * reach else "black"
        ax.text(
            column, row, f"{value:z.3f}", ha="center", va="center", color=colour, size="x-small"
        )
    ticks = range(0, size, max(size // 16, 1))
    labels = [format(tick, f"0{len(chosen)}b") for tick in ticks]
    ax.set_xticks(ticks, labels, rotation=90 * (size > 8), family="monospace")
    ax.set_yticks(ticks, labels, family="monospace")
    if isinstance(source, Calibration):
        title = f"Assignment matrix of qubits {listed(source.qubits[bit] for bit in chosen)}"
        ax.set(title=title, xlabel="Prepared", ylabel="Seen")
    else:
        ax.set(
            title=f"Mitigation matrix of bits {listed(chosen)}", xlabel="Seen", ylabel="Corrected"
        )
    return figure_of(ax)


def _matrix_on(tensored: TensorProduct, chosen: tuple[int, ...]) -> np.ndarray:
    clusters, matrices = [], []
    for bits, matrix in tensored:
        if kept := [place for place, bit in enumerate(bits) if bit in chosen]:
            clusters.append(tuple(chosen.index(bits[place]) for place in kept))
            matrices.append(marginal(matrix, None, kept)[0])
    return TensorProduct(tuple(clusters), tuple(matrices)).apply_dense(np.eye(2 ** len(chosen)))


def plot_convergence(correction: Correction, *, ax: Axes | None = None) -> Figure:
    """Draw the best cost after each generation of the evolution, or a note if there was none.

    Args:
        correction: From ``DEMitigator.fit``, or ``result[0].correction``.
        ax: The axes to draw on.
    """
    require(correction, Correction, "correction")
    ax = axes(ax)
    ax.plot(correction.history, color=BLUE, drawstyle="steps-post")
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="Generation", ylabel="Best cost")
    if not correction.history:
        note = "Nothing was evolved for this correction"
        ax.text(0.5, 0.5, note, ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    return figure_of(ax)
