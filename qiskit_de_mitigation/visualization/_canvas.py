"""What the pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit.exceptions import MissingOptionalLibraryError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Told apart by readers with any common form of colour blindness.
BLUE, ORANGE, GREY, PURPLE = "#0072b2", "#e69f00", "#8c8c8c", "#882255"


def axes(ax: Axes | None, width: float = 7.0, height: float = 4.0) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingOptionalLibraryError(
            "Matplotlib", "plots", "pip install matplotlib"
        ) from error
    figure, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    # A notebook would show an open figure twice: once as open, once as the cell's value.
    if any(name in pyplot.get_backend().lower() for name in ("inline", "nbagg")):
        pyplot.close(figure)
    return ax


def figure_of(ax: Axes) -> Figure:
    figure: Any = ax.figure
    return figure.figure


def require(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, but is a {type(value).__name__}.")
