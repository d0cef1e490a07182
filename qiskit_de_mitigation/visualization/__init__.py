"""Pictures. Each function takes an optional ``ax`` and returns its figure.

They need Matplotlib, which the extra ``visualization`` installs.
"""

from ._circuits import plot_layout_trials, plot_logical_error_rate, plot_phase_posterior
from ._counts import plot_counts
from ._extrapolation import plot_extrapolation
from ._memory import plot_memory
from ._readout import plot_calibration, plot_convergence, plot_matrix
from ._twins import plot_gate_noise

__all__ = [
    "plot_calibration",
    "plot_convergence",
    "plot_counts",
    "plot_extrapolation",
    "plot_gate_noise",
    "plot_layout_trials",
    "plot_logical_error_rate",
    "plot_matrix",
    "plot_memory",
    "plot_phase_posterior",
]
