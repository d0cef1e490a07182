"""What a backend reports: its name, its times and its readout error rates."""

from datetime import UTC, datetime

import numpy as np
from qiskit.providers import BackendV2


def parse_time(text: str | None) -> datetime | None:
    """Read an ISO 8601 time, as UTC if it names no zone."""
    if text is None:
        return None
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def device_name(name: str | None) -> str | None:
    """A backend's name if it identifies a device. Aer's names say nothing of the noise."""
    return None if not isinstance(name, str) or name.startswith("aer_simulator") else name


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
