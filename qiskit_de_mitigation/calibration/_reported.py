"""The readout error rates that a backend reports."""

from datetime import datetime

import numpy as np
from qiskit.providers import BackendV2


def reported_matrices(backend: BackendV2) -> tuple[dict[int, np.ndarray], datetime | None]:
    """The matrix of each qubit with a reported rate, and when the backend was calibrated."""
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a BackendV2, but is a {type(backend).__name__}.")
    # The target holds only the mean of the two rates; IBM's properties keep them apart.
    properties = backend.properties() if hasattr(backend, "properties") else None
    measurements = backend.target.get("measure", {})
    matrices = {}
    for qubit in range(backend.num_qubits):
        mean = getattr(measurements.get((qubit,)), "error", None)
        reported = properties.qubit_property(qubit) if properties else {}
        up, down = (
            reported.get(name, [mean])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1")
        )
        if up is not None and down is not None:
            matrices[qubit] = np.array([[1 - up, down], [up, 1 - down]])
    if not matrices:
        raise ValueError(
            f"The backend {backend.name} reports no readout error rates. "
            "Measure them with calibrate(sampler, qubits)."
        )
    updated = getattr(properties, "last_update_date", None)
    return matrices, updated.astimezone() if isinstance(updated, datetime) else None
