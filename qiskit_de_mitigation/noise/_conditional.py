"""Expectation values among the outcomes that pass a test, with the noise undone before the test.

With K(x) = 1 on the outcomes that are kept, the value of O is v = ⟨K·O⟩ / ⟨K⟩. Both are means of
the noiseless distribution, and to first order the error of v is that of ⟨K·(O - v)⟩ / ⟨K⟩.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..counts._outcomes import all_states, distinct, state_index
from ..counts._parities import walsh_transform
from ._expectation import Expectations, expectations, weight_loadings
from ._extrapolation import Extrapolation
from ._gates import GateNoise
from ._model import NoiseModel
from ._shots import Shots
from ._terms import term_values, terms_of_masks
from ._uncertainty import add_loadings, calibration_loadings

# Up to this many bits, a function is written as a sum of all their parities.
_MOST_EXPANDED_BITS = 12
# Beyond, the inverse of the noise is sampled so often, or until the draws fill so many bytes.
_DRAWS, _MOST_CELLS = 2**18, 2**25


class Share(NamedTuple):
    """⟨K⟩, its standard error, and the part of that which comes from the shots."""

    value: float
    stderr: float
    shot_noise: float


@dataclass(frozen=True, eq=False)
class Conditional:
    """The shots of one point, and a test.

    Attributes:
        noise: What to undo.
        shots: The raw shots.
        bits: Whole clusters, ascending, that hold all the bits of the test and of any observable.
        keep: From outcomes on those bits (outcome, bit) to whether each is kept.
        seed: Seeds the sampling of the inverse, on many bits.
    """

    noise: NoiseModel
    shots: Shots
    bits: Sequence[int]
    keep: Callable[[np.ndarray], np.ndarray]
    seed: int

    @cached_property
    def share(self) -> Share:
        found = self._inverse.mean(self._kept.astype(float))
        shot_noise = np.sqrt(found.sampling_variance.item())
        return Share(found.values.item(), found.stderrs.item(), shot_noise)

    def expectation(self, terms: np.ndarray, coefficients: np.ndarray) -> tuple[float, float]:
        """The value of an observable's terms (term, bit, 2), and its standard error."""
        values, share = np.zeros(len(self._kept)), self.share.value
        kept = self._inverse.outcomes[self._kept]
        values[self._kept] = term_values(terms[:, self.bits], coefficients, kept)
        value = self._inverse.mean(values).values.item() / share
        return value, self._inverse.mean(values - value * self._kept).stderrs.item() / share

    @cached_property
    def _inverse(self) -> "_Expanded | _Sampled":
        if len(self.bits) <= _MOST_EXPANDED_BITS:
            return _Expanded(self.noise, self.shots, self.bits)
        return _Sampled(self.noise.for_estimates, self.shots, self.bits, self.seed)

    @cached_property
    def _kept(self) -> np.ndarray:
        return self.keep(self._inverse.outcomes)


class _Expanded:
    """The mean of a function of few bits, as that of a sum of parities."""

    def __init__(self, noise: NoiseModel, shots: Shots, bits: Sequence[int]) -> None:
        self._noise, self._shots, self._bits = noise, shots, list(bits)
        self.outcomes = all_states(len(bits))

    def mean(self, values: np.ndarray) -> Expectations:
        """From the function's ``values`` on the outcomes."""
        coefficients = walsh_transform(values) / len(values)
        used = np.abs(coefficients) >= 1e-12 * np.abs(coefficients).max()
        masks = np.zeros((used.sum(), self._noise.num_bits), dtype=np.uint8)
        masks[:, self._bits] = self.outcomes[used]
        terms = terms_of_masks(masks)
        return expectations(self._noise, terms, coefficients[None, used], self._shots)


class _Sampled:
    """The mean of a function of many bits, by sampling the inverse S of the noise.

    A reading y is worth Σ_x f(x)·S[x, y]. Each factor of S in turn moves it to a state drawn in
    proportion to |S[x, y]|, and multiplies its weight by the sign and by Σ_x |S[x, y]|. That has
    no bias for any f, and its own variance is part of the error.
    """

    def __init__(self, noise: NoiseModel, shots: Shots, bits: Sequence[int], seed: int) -> None:
        rng, self._shots = np.random.default_rng(seed), shots.on(bits)
        self._inverse = noise.inverse.on(bits)
        # A plugin's matrices may be on other clusters than those that were measured.
        is_measured = noise.calibration and noise.calibration.clusters == noise.inverse.clusters
        self._calibration = noise.calibration if is_measured else None
        self._indices = [i for i, own in enumerate(noise.inverse.clusters) if own[0] in bits]
        shares = np.abs(self._shots.frequencies[0])
        wanted = min(_DRAWS, _MOST_CELLS // len(bits)) * shares / shares.sum()
        self._draws = np.maximum(np.ceil(wanted), 2).astype(np.intp)
        self._reading = np.repeat(np.arange(len(shares)), self._draws)
        drawn = self._shots.outcomes.bits.T.take(self._reading, axis=1).T
        self._weights, self._steps = 1.0 / self._draws[self._reading], []
        for cluster, matrix in self._inverse:
            seen, sizes = state_index(drawn, cluster), np.abs(matrix).sum(axis=0)
            chances, state = rng.random(len(seen)) * sizes[seen], np.zeros_like(seen)
            for edge in np.abs(matrix).cumsum(axis=0)[:-1]:
                state += chances >= edge[seen]
            drawn[:, cluster] = all_states(len(cluster))[state]
            self._steps.append((state * len(matrix) + seen).astype(np.min_scalar_type(matrix.size)))
            self._weights *= (np.sign(matrix) * sizes).take(self._steps[-1])
        self._gates = _gate_noise(noise, shots, bits)
        if self._gates is not None:
            drawn = self._undo_gates(self._gates, drawn, rng)
        self.outcomes, self._outcome = distinct(drawn)

    def _undo_gates(
        self, gates: GateNoise, drawn: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """With R for random bits, a group's inverse is e^rate - (e^rate - 1)·R.

        Its derivative by the rate is 1 - R times itself. So the draws are followed by a copy in
        which each has R on one more group.
        """
        for group, rate in zip(map(np.flatnonzero, gates.groups), gates.rates, strict=True):
            size = 1 + 2 * np.expm1(rate)
            struck = np.flatnonzero(rng.random(len(drawn)) < np.expm1(rate) / size)
            drawn[np.ix_(struck, group)] = rng.integers(2, size=(len(struck), len(group)))
            self._weights *= size
            self._weights[struck] *= -1
        self._probed = rng.integers(len(gates.rates), size=len(drawn))
        flips = rng.integers(2, size=drawn.shape, dtype=np.uint8) & gates.groups[self._probed]
        return np.vstack([drawn, drawn ^ flips])

    def mean(self, values: np.ndarray) -> Expectations:
        """From the function's ``values`` on the outcomes."""
        shots, (frequencies,) = self._shots, self._shots.frequencies
        worths, *probed = self._weights * values[self._outcome].reshape(-1, len(self._weights))
        by_reading = np.bincount(self._reading, worths)
        value = frequencies @ by_reading
        deviations = (by_reading - value)[None, None]
        # The spread between shots holds the noise of the draws only where they share none.
        spread = np.bincount(self._reading, worths**2) * self._draws - by_reading**2
        shared = frequencies**2 * (1 - 1 / shots.outcomes.weights[0])
        variance = shots.variance(deviations) + shared @ (spread.clip(0) / (self._draws - 1))

        parts = worths * frequencies[self._reading]
        loadings: list[tuple[Hashable, np.ndarray]] = list(weight_loadings(shots, deviations))
        if self._calibration is not None:
            for index, matrix, steps in zip(
                self._indices, self._inverse.matrices, self._steps, strict=True
            ):
                by_entry = np.bincount(steps, parts, matrix.size).reshape(matrix.shape)
                # An entry's share of the mean is proportional to it, and dS = -S dA S.
                gradient = -matrix.T @ (by_entry / np.where(matrix == 0, 1, matrix)) @ matrix.T
                loadings += calibration_loadings(self._calibration, index, gradient[None, None])
        model = np.zeros((1, 1))
        if (gates := self._gates) is not None:
            changes = parts - probed[0] * frequencies[self._reading]
            slopes = len(gates.rates) * np.bincount(self._probed, changes, len(gates.rates))
            loadings.append((gates, (slopes @ gates.rate_errors)[None, None]))
            model += (gates.scatter * slopes @ gates.rates) ** 2
        return Expectations(np.full((1, 1), value), variance, model, add_loadings(loadings))


def _gate_noise(noise: NoiseModel, shots: Shots, bits: Sequence[int]) -> GateNoise | None:
    """With noise factors: the model less the bias that they show, which is known that well."""
    gates = noise.gates
    if gates is not None and shots.has_trends:
        joined = Extrapolation(noise, shots)
        errors = joined.gates.rate_errors.copy()
        errors[:, -1] = joined.fitted.trend.bias_error * gates.rates
        gates = replace(joined.gates, rate_errors=errors)
    return gates.on(bits) if gates is not None and gates.groups[:, bits].any() else None
