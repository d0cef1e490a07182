"""The warning for an estimate that no state can have."""

import numpy as np

from .._checks import warn

# In standard errors. Chance passes it once in three million values.
_LIMIT = 5.0


def possible_range(terms: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Bounds (2, observable) on sums (observable, term) of terms (term, bit, 2) of 0 and ±1."""
    # A term takes both signs if a bit does. Else it has one sign, and may or may not reach 0.
    swings = (terms.prod(axis=2) < 0).any(axis=1) & np.all(terms.any(axis=2), axis=1)
    sign = np.sign(terms.sum(axis=2)).prod(axis=1)
    ends = coefficients * (sign + swings), coefficients * (sign * terms.all(axis=(1, 2)) - swings)
    return np.array([np.minimum(*ends).sum(axis=-1), np.maximum(*ends).sum(axis=-1)])


def warn_if_impossible(
    values: np.ndarray, stderrs: np.ndarray, bounds: np.ndarray, name: str = "expectation value"
) -> None:
    """Warn once, of the value that lies furthest outside its ``bounds`` (2, value)."""
    outside = np.maximum(bounds[0] - values, values - bounds[1]) - 1e-9 * np.abs(bounds).max(axis=0)
    if not (impossible := outside > _LIMIT * stderrs).any():
        return
    worst = np.argmax(impossible * outside / (stderrs + 1e-9 * np.abs(outside) + 1e-300))
    others = f", and so are {impossible.sum() - 1} more" if impossible.sum() > 1 else ""
    warn(
        f"The {name} {values[worst]:.4g} ± {stderrs[worst]:.2g} is impossible{others}: it must lie "
        f"between {bounds[0, worst]:.4g} and {bounds[1, worst]:.4g}. So these shots have less "
        "noise than was undone. The likely causes are drift since the calibration or the twins, "
        "preparation errors that the calibration took for misreadings, and crosstalk. Calibrate "
        "again, beside the job. If shots were discarded first, correct them all and then call "
        "postselect on the result."
    )
