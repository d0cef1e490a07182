"""What a device reports of its errors and durations."""

from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Delay
from qiskit.transpiler import Target

# Without a device, each two-qubit gate, measurement and reset has this error. Matching depends on
# ratios of logarithms, so its value hardly matters.
_EQUAL_ERROR = 1e-3
# No fault may be impossible, or a shot that shows it could not be matched.
_LEAST_ERROR = 1e-7
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@dataclass(frozen=True)
class ErrorRates:
    """The errors of a target, or equal ones if there is none."""

    target: Target | None

    def of_instruction(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        """The reported error, and the duration in seconds."""
        if self.target is None:
            is_noisy = len(qubits) == 2 or name.startswith(("measure", "reset"))
            return _EQUAL_ERROR * is_noisy, 0.0
        if not self.target.instruction_supported(name, qubits):
            raise ValueError(
                f"The backend has no {name!r} on qubits {list(qubits)}. Pass the circuit as it "
                "was transpiled for this backend, or leave the backend out."
            )
        properties = self.target[name].get(qubits) or self.target[name].get(None)
        error, duration = (getattr(properties, key, None) or 0.0 for key in ("error", "duration"))
        return (max(error, _LEAST_ERROR) if name != "rz" else error), duration

    def seconds(self, delay: Delay) -> float:
        """A delay's length. A stretch counts as 0: it fills a wait that is counted anyway."""
        unit = getattr(self.target, "dt", None) if delay.unit == "dt" else _SECONDS.get(delay.unit)
        return float(delay.duration) * unit if unit else 0.0

    def of_waiting(self, qubit: int, seconds: float) -> np.ndarray:
        """The chances of X, Y and Z: the Pauli twirl of relaxation and dephasing.

        p_X = p_Y = (1 − exp(−t/T₁))/4, and p_Z = (1 − exp(−t/T₂))/2 − p_X.
        """
        properties = getattr(self.target, "qubit_properties", None)
        t1, t2 = (
            getattr(properties and properties[qubit], t, None) or np.inf for t in ("t1", "t2")
        )
        flip = -np.expm1(-seconds / t1) / 4
        return np.array([flip, flip, max(-np.expm1(-seconds / t2) / 2 - flip, 0)])
