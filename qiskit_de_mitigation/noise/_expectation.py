"""Unbiased expectation values of diagonal observables, in time linear in the shots."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ._extrapolation import Extrapolation
from ._gates import GateNoise
from ._model import NoiseModel, Origin
from ._products import BLOCK_CELLS, SHARED_BITS, Products, panels
from ._shots import Shots
from ._terms import restoring
from ._trend import Trend
from ._uncertainty import Loadings, add_loadings, calibration_loadings

# From this many points on, panels save more time than it takes to set them up.
_POINTS_FOR_PANELS = 8


@dataclass(frozen=True)
class Expectations:
    """Estimates (point, observable). Add those of separate shots with ``+``.

    Attributes:
        values: The estimates.
        sampling_variance: Their variance from the shots.
        model_variance: Their variance from gate noise that is not of the learned form.
        loadings: For the calibration's clusters and for each fit of gate noise, how the values
            move with each independent error of variance 1, (point, observable, error). Estimates
            that share these errors add their loadings, not their variances.
    """

    values: np.ndarray
    sampling_variance: np.ndarray
    model_variance: np.ndarray
    loadings: Mapping[Hashable, np.ndarray]

    def __add__(self, other: Expectations) -> Expectations:
        return Expectations(
            self.values + other.values,
            self.sampling_variance + other.sampling_variance,
            self.model_variance + other.model_variance,
            add_loadings([*self.loadings.items(), *other.loadings.items()]),
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Expectations]) -> Expectations:
        """The points of all the parts, which have the same sources of error."""
        arrays = zip(
            *((p.values, p.sampling_variance, p.model_variance) for p in parts), strict=True
        )
        values, sampling, model = map(np.concatenate, arrays)
        loadings = {
            key: np.concatenate([p.loadings[key] for p in parts]) for key in parts[0].loadings
        }
        return cls(values, sampling, model, loadings)

    def among(self, places: np.ndarray, count: int) -> Expectations:
        """These estimates at some places among ``count`` observables, with 0 for the others."""

        def spread(array: np.ndarray) -> np.ndarray:
            wide = np.zeros((len(array), count, *array.shape[2:]))
            wide[:, places] = array
            return wide

        return Expectations(
            spread(self.values),
            spread(self.sampling_variance),
            spread(self.model_variance),
            {key: spread(each) for key, each in self.loadings.items()},
        )

    @property
    def stderrs(self) -> np.ndarray:
        shared = sum(np.square(each).sum(axis=-1) for each in self.loadings.values())
        return np.sqrt(self.sampling_variance + self.model_variance + shared)


def expectations(
    noise: NoiseModel, terms: np.ndarray, coefficients: np.ndarray, shots: Shots
) -> Expectations:
    """Estimate what observables would have been without the noise.

    A term's estimate is the mean over the shots y of Π_c (t_c S_c)[y_c], where t_c holds its values
    on the states of cluster c, and S_c is that cluster's mitigation matrix.

    Args:
        noise: What to undo.
        terms: (term, bit, 2), as from ``terms_of``.
        coefficients: (observable, term), or (point, observable, term).
        shots: The raw shots.
    """
    coefficients = coefficients.reshape(-1, *coefficients.shape[-2:]).astype(float)
    noise = noise.for_estimates
    if noise.gates is None:
        return _undo_readout(noise, terms, coefficients, shots)[0]
    if shots.has_trends:
        by_point = np.broadcast_to(coefficients, (len(shots), *coefficients.shape[1:]))
        return Expectations.concatenate(
            [
                _extrapolate(noise, noise.gates, terms, own, shots[at : at + 1])
                for at, own in enumerate(by_point)
            ]
        )
    parts = restoring(noise.gates, terms)
    shares = coefficients.reshape(-1, len(terms)) @ parts.shares.tocsr()
    shares = shares.reshape(*coefficients.shape[:2], -1)
    found, means = _undo_readout(noise, parts.terms, shares * parts.gains, shots)
    fit = (shares * parts.gains * means[:, None]) @ parts.loadings
    model_variance = found.model_variance + np.square(shares) @ np.square(parts.model_errors)
    loadings = {**found.loadings, noise.gates: fit}
    return replace(found, model_variance=model_variance, loadings=loadings)


def _extrapolate(
    noise: NoiseModel, gates: GateNoise, terms: np.ndarray, coefficients: np.ndarray, shots: Shots
) -> Expectations:
    """The observables (observable, term) at one point, from all its noise factors.

    To first order the estimate is linear in each parity at each factor, directly and through the
    trend's shared terms. Those coefficients carry every error into the observables.
    """
    joining, (factors, by_factor) = Extrapolation(noise, shots), shots.to_join
    trend, pooled, _ = joining.fitted
    both = np.concatenate(
        [terms, np.stack([np.ones_like(pooled, np.int8), 1 - 2 * pooled.astype(np.int8)], -1)]
    )
    parts, multiples = restoring(gates, both), gates.multiples(factors) + trend.bias * factors
    given, of_pooled = (parts.shares.tocsr()[at] for at in np.s_[: len(terms), len(terms) :])
    shares, is_parity = coefficients @ given, np.arange(len(parts.gains)) < parts.num_parities
    # A projector that is too wide to expand is restored bit by bit, and then damped as a whole.
    measured = []
    for multiple, each in zip(multiples, by_factor, strict=True):
        own = parts if is_parity.all() else restoring(gates.scaled(multiple), both)
        scale = np.where(is_parity, 1, own.gains * np.exp(-own.exponents))
        (means,) = _undo_readout(noise, own.terms, shares[None, :1], each)[1]
        measured.append((own.terms, scale, scale * means))
    values = np.column_stack([means for *_, means in measured])
    units = np.where(is_parity, 1, np.abs(values[:, 0]) + 1 / joining.fitted.shots[0])[:, None]
    masks = (parts.terms[..., 1] < 0) & is_parity[:, None]
    surpluses = gates.surpluses(masks)
    decays = joining.decays(masks.astype(np.uint8), values / units, parts.exponents, surpluses)
    variances = np.where(is_parity[:, None], decays.variances, 1 / (joining.fitted.shots * units))
    weights = trend.weights(decays._replace(variances=variances))

    shares = shares * surpluses.gains
    slopes = shares @ (weights.slopes * units)
    response = np.array([of_pooled.T @ each for each in trend.response])
    direct = shares[..., None] * weights.factors
    total = direct + np.tensordot(slopes, response, 1)
    found = reduce(
        Expectations.__add__,
        (
            _undo_readout(noise, own, (total[..., at] * scale)[None], by_factor[at])[0]
            for at, (own, scale, _) in enumerate(measured)
        ),
    )
    model = weights.remainder_variance(total * units, decays.lengths[:, 0])
    by_exponent = total * values
    if gates.is_self_taught:
        # The rates' error comes from these very shots, so at worst the two errors add.
        fit = np.linalg.norm(by_exponent @ multiples @ parts.loadings[:, :-1], axis=1)
        model += fit * (fit + 2 * np.sqrt(found.sampling_variance[0]))
    by_part = (direct * values).sum(axis=2)
    damped = by_part[:, parts.exponents > 0]
    model += np.square(gates.unfolded.scatter * damped).sum(axis=1)
    by_rate = by_part @ surpluses.means
    by_rate += shares @ (weights.surplus * surpluses.errors * masks.any(axis=1))
    moved = np.column_stack([by_exponent @ (1 - factors) @ parts.exponents, by_rate])
    loadings = {
        gates: (moved @ gates.unfolded.errors)[None],
        Trend: (slopes @ trend.unmeasured)[None],
    }
    estimates = by_part.sum(axis=1)
    return Expectations(
        estimates[None], found.sampling_variance, model[None], {**found.loadings, **loadings}
    )


def _undo_readout(
    noise: NoiseModel, terms: np.ndarray, coefficients: np.ndarray, shots: Shots
) -> tuple[Expectations, np.ndarray]:
    """The estimates, and each term's mean (point, term)."""
    many = len(shots) >= _POINTS_FOR_PANELS
    chosen = panels(noise.inverse, terms) if many else [np.arange(len(terms))]
    products = [Products.of(noise.inverse, terms[own]) for own in chosen]
    entries = shots.num_entries * (coefficients.shape[1] if len(chosen) > 1 else 1)
    size = sum(each.tables.size for each in products) + coefficients[0].size
    step = max(BLOCK_CELLS // max(size, len(terms) << SHARED_BITS, entries), 1)
    if any(len(each.bits) > SHARED_BITS for each in products):
        step = 1

    values, variances = np.zeros((2, len(shots), coefficients.shape[1]))
    means = np.zeros((len(shots), len(terms)))
    by_block = []
    for start in range(0, len(shots), step):
        at = slice(start, start + step)
        part, spreads = shots[at], []
        found: list[tuple[Hashable, np.ndarray]] = []
        for own, panel in zip(chosen, products, strict=True):
            seen = part.on(panel.bits)
            shares = (coefficients[at] if len(coefficients) > 1 else coefficients)[..., own]
            by_outcome, means[at, own], by_reading = panel.totals(seen, shares)
            value = (shares @ means[at, own, None])[..., 0]
            values[at] += value
            spreads.append((seen, by_outcome - value[..., None]))
            found += weight_loadings(*spreads[-1])
            if noise.calibration is not None and noise.origin is not Origin.PLUGIN:
                for index, gradient in panel.gradients(shares, by_reading):
                    found += calibration_loadings(noise.calibration, index, gradient)
        variances[at] = _sampling_variance(part, spreads)
        by_block.append(add_loadings(found))

    loadings = {key: np.concatenate([each[key] for each in by_block]) for key in by_block[0]}
    if noise.origin is Origin.PLUGIN:
        # How a plugin's matrices move with the calibration is unknown: take the inverse's errors.
        loadings = dict(_undo_readout(noise.as_calibrated, terms, coefficients, shots)[0].loadings)
    return Expectations(values, variances, np.zeros_like(values), loadings), means


def _sampling_variance(shots: Shots, spreads: list[tuple[Shots, np.ndarray]]) -> np.ndarray:
    """Add up the panels' deviations entry by entry, which keeps the covariance between them."""
    if len(spreads) == 1:
        return spreads[0][0].variance(spreads[0][1])
    total = np.zeros((len(shots), spreads[0][1].shape[1], shots.num_entries))
    for panel, deviations in spreads:
        for own, index, by_outcome in zip(total, panel.index, deviations, strict=True):
            own += by_outcome.take(index, axis=1)
    return shots.variance(total, by_entry=True)


def weight_loadings(shots: Shots, deviations: np.ndarray) -> Loadings:
    """A weighted mean moves by Σ dw (x - mean) / Σ w."""
    if shots.flips is None:
        return
    by_entry = np.take_along_axis(deviations, shots.index[:, None], axis=2)
    slopes = np.einsum("poe,pebr->bpor", by_entry * shots.shares()[:, None], shots.flips.slopes())
    for index, (bit,) in enumerate(shots.flips.calibration.clusters):
        gradient = np.zeros((*deviations.shape[:2], 2, 2))
        gradient[..., [1, 0], [0, 1]] = slopes[bit]
        yield from calibration_loadings(shots.flips.calibration, index, gradient)
