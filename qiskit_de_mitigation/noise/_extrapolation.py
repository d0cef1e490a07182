"""Join the shots of one circuit at several noise factors."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..counts._outcomes import all_states, distinct, state_index
from ..counts._parities import walsh_transform
from ._gates import START_GROUPS, GateNoise, Surpluses
from ._model import NoiseModel
from ._shots import FittedTrend, Shots
from ._trend import Decays, Trend
from ._unbiased import UnbiasedParities

# Up to this many bits every parity is looked at, and beyond it each bit and each pair.
_MOST_ENUMERATED = 10
_MOST_CANDIDATES = 256
# Paths that cancel in a parity may decay so many times as fast as it does. Those of phase
# estimation on two qubits need about this much.
_HIDDEN_DECAY = 3.0
# A path that starts on more qubits may well have two in one group, whose flips cancel.
_MOST_STARTS = 5


def telling_parities(parities: UnbiasedParities, shots: Shots) -> np.ndarray:
    """Masks (parity, bit) of those that stand out at one point, and of those that will be read."""
    num_bits, bits = shots.num_bits, shots.outcomes.bits
    if num_bits <= _MOST_ENUMERATED:
        masks = all_states(num_bits)[1:]
        strengths = np.abs(walsh_transform(_dense(shots))[1:])
    else:
        (moments,) = parities.pair_moments(bits, shots.frequencies)
        pairs = np.transpose(np.triu_indices(num_bits + 1, 1))
        # A pair that is only the product of its bits would count their shots again.
        products = np.outer(*[np.append(0, moments[0, 1:])] * 2)
        strengths = np.abs(moments - products)[*pairs.T]
        strongest = np.argsort(-strengths, kind="stable")[:_MOST_CANDIDATES]
        masks = np.eye(num_bits + 1, dtype=np.uint8)[pairs[strongest]].max(axis=1)[:, 1:]
        strengths = strengths[strongest]
    masks = masks[np.argsort(-strengths, kind="stable")[:_MOST_CANDIDATES]]
    wanted = shots.amplified.wanted if shots.amplified else None
    return masks if wanted is None else distinct(np.vstack([masks, wanted[:_MOST_CANDIDATES]]))[0]


def measure_parities(
    shots: Shots, parities: UnbiasedParities, masks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At one point: each parity's unbiased mean, its mean square in one shot, and its variance."""
    values, (frequencies,) = parities.values(shots.outcomes.bits, masks), shots.frequencies
    seen, square = values @ frequencies, np.square(values) @ frequencies
    return seen, square, shots.variance((values - seen[:, None])[None])[0]


def with_trends(noise: NoiseModel, shots: Shots) -> Shots:
    """The same shots, ready to be joined: with each point's trend against the noise model."""
    if shots.amplified is None or noise.gates is None:
        return shots
    parities, trends = UnbiasedParities(noise.for_estimates.inverse), []
    for point in (shots[at : at + 1] for at in range(len(shots))):
        masks, by_factor = telling_parities(parities, point), point.to_join[1]
        measured = [measure_parities(each, parities, masks) for each in by_factor]
        values, _, variances = np.transpose(measured, (1, 2, 0))
        counts = np.array([each.effective_shots[0] for each in by_factor])
        plain = _variances(parities, masks, values, counts)
        # Twirls and weights add to shot noise. Its share of each parity is too noisy to take alone.
        counts /= np.maximum(variances.sum(axis=0) / plain.sum(axis=0), 1)
        variances = _variances(parities, masks, values, counts)
        at_one, surpluses = noise.gates.exponents(masks), noise.gates.surpluses(masks)
        expected = _expected(noise.gates, point, masks, at_one, surpluses)
        trend = Trend.fit(Decays(values, variances, *expected))
        trends.append(FittedTrend(trend, masks[trend.pooled], counts))
    return replace(shots, amplified=replace(shots.amplified, trends=tuple(trends)))


def _expected(
    gates: GateNoise, shots: Shots, masks: np.ndarray, at_one: np.ndarray, surpluses: Surpluses
) -> tuple[np.ndarray, ...]:
    """What the model says of some parities: the fields of ``Decays`` from ``exponents`` on.

    Flipped starts keep 1 - 2 q / groups of a path that starts on q qubits.
    """
    assert shots.amplified is not None
    factors, unfolded = shots.to_join[0], gates.unfolded
    exponents, enlarged, exposures = _exponents(gates, at_one, factors)
    bits = masks.sum(axis=1, dtype=int)
    qubits = bits + surpluses.means
    unsure = np.hypot(unfolded.preparation, unfolded.preparation_error) * (not gates.is_self_taught)
    rates = np.full(exponents.shape, unsure)
    if shots.amplified.flipped is not None:
        is_told = (bits > 0) & (qubits <= _MOST_STARTS) & (not gates.is_self_taught)
        kept = 1 - 2 / START_GROUPS * qubits[is_told]
        exponents[is_told, -1] -= np.log(kept)
        exponents[~is_told, -1] = np.inf
        rates[is_told] = unfolded.preparation
        rates[is_told, -1] += 2 / START_GROUPS / kept
    starts = rates * (surpluses.errors * (at_one > 0))[:, None]
    coherent = np.maximum(2 - factors, 0) * shots.amplified.is_coherent
    return exponents, enlarged, exposures, bits[:, None], coherent, starts


def _exponents(
    gates: GateNoise, at_one: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``exponents``, ``enlarged`` and ``exposures`` of some parities' decays.

    Paths whose exponents have the mean E and the relative variance v, in a gamma distribution, add
    up to the exponent log(1 + v E) / v.

    A twin shows the decay of one path. A circuit shows only that of their sum, in which they may
    cancel, so any of them may decay several times as fast as that sum, or as the worst bit.
    """
    exposed, multiples = at_one, gates.multiples(factors)
    if gates.is_self_taught:
        exposed = _HIDDEN_DECAY * np.maximum(at_one, (gates.rates @ gates.groups).max(initial=0))
    exponents, variance = np.outer(at_one, multiples), max(gates.spread**2, 1e-9)
    exponents = np.log1p(variance * exponents.clip(0)) / variance
    return exponents, np.outer(at_one, factors), np.outer(exposed, multiples)


def _variances(
    parities: UnbiasedParities, masks: np.ndarray, values: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Of the means (parity, factor) of so many independent shots (factor,)."""
    squares = np.exp(np.minimum(2 * masks @ np.log(parities.lines[2]), 100))[:, None]
    return (np.maximum(squares - np.square(values), 0.01 * squares) + 1 / counts) / counts


def _dense(shots: Shots) -> np.ndarray:
    return np.bincount(state_index(shots.outcomes.bits), shots.frequencies[0], 2**shots.num_bits)


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The parities of one point, taken to no noise. Its ``shots`` have their trend."""

    noise: NoiseModel
    shots: Shots
    # By view: the repair and the check ask for the same moments.
    _joined: dict[tuple[int, ...], np.ndarray] = field(default_factory=dict)

    @cached_property
    def fitted(self) -> FittedTrend:
        assert self.shots.amplified is not None
        return self.shots.amplified.trends[0]

    @cached_property
    def _gates(self) -> GateNoise:
        assert self.noise.gates is not None
        return self.noise.gates

    @cached_property
    def gates(self) -> GateNoise:
        """The noise at factor 1, with the bias that the factors show taken out."""
        return self._gates.scaled(1 + self.fitted.trend.bias)

    @cached_property
    def _parities(self) -> UnbiasedParities:
        return UnbiasedParities(self.noise.for_estimates.inverse)

    def decays(
        self, masks: np.ndarray, values: np.ndarray, exponents: np.ndarray, surpluses: Surpluses
    ) -> Decays:
        """From masks (parity, bit), their values (parity, factor) and their exponents at 1."""
        variances = _variances(self._parities, masks, values, self.fitted.shots)
        expected = _expected(self._gates, self.shots, masks, exponents, surpluses)
        return Decays(values, variances, *expected)

    def _join(self, masks: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and by how much their shot noise exceeds that at factor 1."""
        surpluses = self._gates.surpluses(masks)
        decays = self.decays(masks, values, self._gates.exponents(masks), surpluses)
        weights = self.fitted.trend.weights(decays).factors * surpluses.gains[:, None]
        growth = np.square(weights) @ (self.fitted.shots[0] / self.fitted.shots)
        return (weights * values).sum(axis=1), np.sqrt(growth)

    def all_parities(self) -> tuple[np.ndarray, np.ndarray]:
        """Each of the 2^n parities, and the growth of its shot noise."""
        seen = np.column_stack([_dense(each) for each in self.shots.to_join[1]])
        values = walsh_transform(self._parities.inverse.apply_dense(seen).T).T
        masks = all_states(self.shots.num_bits)
        blocks = [self._join(masks[at], values[at]) for at in _blocks(len(masks))]
        parities, growth = np.hstack(blocks)
        parities[0] = growth[0] = 1
        return parities, growth

    def parity(self, mask: np.ndarray) -> float:
        by_factor = self.shots.to_join[1]
        values = [
            self._parities.values(s.outcomes.bits, mask[None]) @ s.frequencies[0] for s in by_factor
        ]
        return float(self._join(mask[None], np.transpose(values))[0][0])

    def pair_moments(self, view: np.ndarray) -> np.ndarray:
        """The means of v·vᵀ for v = (1, Z_i for i in ``view``), and their shot noise's growth.

        The view holds whole clusters. The result is (2, 1 + view, 1 + view).
        """
        if (key := tuple(view.tolist())) not in self._joined:
            self._joined[key] = self._join_pairs(view)
        return self._joined[key]

    def _join_pairs(self, view: np.ndarray) -> np.ndarray:
        parities, size = UnbiasedParities(self._parities.inverse.on(view.tolist())), len(view) + 1
        seen = np.concatenate(
            [
                parities.pair_moments(each.outcomes.bits[:, view], each.frequencies)
                for each in self.shots.to_join[1]
            ]
        )
        singles = np.zeros((size, self.shots.num_bits), np.uint8)
        singles[np.arange(1, size), view] = 1
        moments, (firsts, seconds) = np.ones((2, size, size)), np.triu_indices(size, 1)
        for first, second in ((firsts[at], seconds[at]) for at in _blocks(len(firsts))):
            joined = self._join(singles[first] | singles[second], seen[:, first, second].T)
            moments[:, first, second] = moments[:, second, first] = joined
        return moments


def _blocks(length: int) -> list[slice]:
    return [slice(start, start + 4096) for start in range(0, length, 4096)]
