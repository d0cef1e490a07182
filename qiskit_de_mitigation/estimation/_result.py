"""What the estimators return."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, repr=False, kw_only=True)
class PhaseResult:
    """An estimate of φ, where exp(2πiφ) is an eigenvalue of the unitary.

    Attributes:
        phase: φ in turns, from 0 up to but not including 1.
        uncertainty: The root-mean-square error in turns that the outcomes leave, with the noise
            and the weight on other eigenstates fitted to them. Distant phases that hold under 1% of
            the posterior are left out. So is an error that grows in step with the power, such as a
            miscalibrated U, which looks like another phase.
        queries: The uses of the unitary over all shots. A power m counts m times.
        energy: The eigenvalue E of H, for a continuous oracle exp(−iHt); otherwise None.
        energy_uncertainty: Its uncertainty, or None.
        visibility: The fitted contrast of the interference, before any decay with the power. It is
            near 1 for an eigenstate on a device without noise. Few shots leave it near 0.75,
            the mean of its prior.
    """

    phase: float
    uncertainty: float
    queries: float
    energy: float | None = None
    energy_uncertainty: float | None = None
    visibility: float | None = None

    def __repr__(self) -> str:
        text = f"phase {self.phase:.8g} ± {self.uncertainty:.2g}"
        if self.energy is not None:
            text += f", energy {self.energy:.8g} ± {self.energy_uncertainty:.2g}"
        return f"<{type(self).__name__}: {text}, {self.queries:,.0f} queries>"


@dataclass(frozen=True, repr=False, kw_only=True)
class BayesianPhaseResult(PhaseResult):
    """A :class:`PhaseResult` with the posterior whose circular mean it is.

    Attributes:
        grid: Evenly spaced phases in turns, from 0 up to but not including 1.
        posterior: The probability of each. They sum to 1.
    """

    grid: np.ndarray = field(compare=False)
    posterior: np.ndarray = field(compare=False)
