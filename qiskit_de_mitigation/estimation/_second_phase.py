"""Look for a second eigenstate in single shots, which cannot show a scatter."""

from statistics import NormalDist

import numpy as np

from ._experiments import Outcomes

# About how often a state with one phase may be said to have two.
_FALSE_ALARMS = 0.01
# This bounds the work. Higher powers would only part phases that are closer than 1/256 of a turn.
_MAX_POWER = 256


def has_second_phase(outcomes: Outcomes, centre: float) -> bool:
    """Whether a second phase, within a turn of the centre, stands out of single shots.

    A phase φ adds a wave cos(2π(mφ − s)) to the mean of y = (−1)^outcome. The strongest wave is
    removed by least squares, with all that noise can make of it: a contrast that changes with the
    power, a stray phase, and lopsided readout. For what is left of each other wave, c, and of y, r,
    the score Σcr / √Σ(cr)² is about standard normal if there is one phase. The threshold allows for
    the number of phases that the powers tell apart.
    """
    rows = [(power, shift, 1 - 2 * one) for (power, shift, _), one in outcomes]
    if not (rows := [row for row in rows if row[0] <= _MAX_POWER]):
        return False
    powers, shifts, signs = np.transpose(rows)
    highest = powers.max(initial=1)
    phases = centre + np.arange(-1, 1, 1 / (8 * highest))
    angles = 2 * np.pi * (np.outer(powers, phases) - shifts[:, None])
    waves = np.cos(angles)
    best = angles[:, np.argmax(signs @ waves / np.linalg.norm(waves, axis=0)), None]
    # A cubic is the least that follows a Gaussian decay to nothing.
    cubic = np.vander(powers / highest, 4)
    noise = np.column_stack([np.cos(best) * cubic, np.sin(best) * cubic, np.ones(len(rows))])
    series = np.column_stack([signs, waves])
    left = series - noise @ np.linalg.lstsq(noise, series, rcond=None)[0]
    products = left[:, :1] * left[:, 1:]
    # Where the fit is exact, what is left is rounding, which must not score.
    scores = products.sum(axis=0) / (np.linalg.norm(products, axis=0) + 1e-6)
    return bool(scores.max() > -NormalDist().inv_cdf(_FALSE_ALARMS / (4 * highest)))
