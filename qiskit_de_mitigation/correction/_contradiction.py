"""Whether counts have too little noise for what their examples taught."""

import numpy as np

from ..noise._model import NoiseModel
from ..noise._shots import Shots
from ..noise._unbiased import UnbiasedParities

# Standard errors, beyond the √(2 ln k) that the largest of k normal draws reaches.
_MARGIN = 1.5


def contradicts(noise: NoiseModel, raw: Shots) -> np.ndarray:
    """For each point, whether undoing the gate noise clearly gives what no state can have.

    That is a ⟨Z⟩ or ⟨ZZ⟩ beyond ±1, or a negative (1 ± ⟨Z_i⟩ ± ⟨Z_j⟩ ± ⟨Z_i Z_j⟩) / 4. A solver
    would turn it into counts that are cleaner than the circuit's ideal ones.
    """
    gates = noise.gates
    if gates is None:
        return np.zeros(len(raw), dtype=bool)
    signs = UnbiasedParities(noise.for_checks.inverse)
    z_gains, zz_gains = gates.pair_gains()
    first, second = np.triu_indices(noise.num_bits, 1)
    gains, sizes = np.r_[z_gains, zz_gains[first, second]], signs.sizes[1:]
    one_shot = gains * np.r_[sizes, sizes[first] * sizes[second]]
    # Without the bias that the rates share, since that is what this looks for.
    fit = np.linalg.norm(gates.loadings(np.eye(noise.num_bits))[:, :-1], axis=1)
    fit, model = np.r_[fit, fit[first] + fit[second]], gates.scatter * np.log(gains)
    limit = _MARGIN + np.sqrt(2 * np.log(4 * len(gains) * len(raw)))
    three = np.array([first, second, noise.num_bits + np.arange(len(first))])
    patterns = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])

    found = []
    for frequencies, shots in zip(raw.frequencies[:, None], raw.effective_shots, strict=True):
        own = np.flatnonzero(frequencies)
        (moments,) = signs.pair_moments(raw.outcomes.bits[own], frequencies[:, own])
        values = gains * np.r_[moments[0, 1:], moments[first + 1, second + 1]]
        variances = one_shot**2 / shots + np.square(fit * np.clip(values, -1, 1)) + model**2
        too_large = np.abs(values) - 1 > limit * np.sqrt(variances)
        negative = 1 + patterns @ values[three] < -limit * np.sqrt(variances[three].sum(axis=0))
        found.append(too_large.any() or negative.any())
    return np.array(found)
