"""From parities at several noise factors to their values without noise.

A parity is a sum over Pauli paths. A model of gate noise, such as twins teach, gives its exponent
E_f at each factor f. Were that right for every path, restoring each factor by exp(E_f) would give
the same value t. What it misses is split in two:

    y_f = exp(-E_f - (α + κ (m - 1/2)) f E_1 + β m E_f² / 2) (t + u_f) + shot noise
    Cov(u_f, u_g) = (a² + t²) (exp(τ² E_f E_g) - 1)

All parities share the model's bias α and the curvature β. A parity near ±1 mostly has one path,
which twins keep. So with m = 1 - t², by the model alone, it curves less, and its bias differs by
the shared κ. Each parity has its own remainder u, as its paths, whose weights are about a, stray
from the model by the share τ. The parities together tell the shared terms, by Gauss-Newton steps.
Those of each length tell its a and τ, by their likelihood on a grid. The estimate of t is then the
generalised least squares one, which is linear in the y_f. Where the parities clearly decay over
twice as fast as the model says, as at some points of a sweep, its exponents are scaled up first.

Where the share s_f of a coherent error is left at each factor, Cov(u_f, u_g) gains c² s_f s_g. The
likelihood tells c, the size of the shift that it gives a parity, as it tells a and τ. Only its
first order cancels, so the covariance also gains c⁴ at every factor. The shifts may all go the way
of t, and then pass for α. So the exponent gains γ s_f, with a shared γ.

Preparation errors act in the same way. If a parity's paths starting on more qubits than expected
would add p_f to its exponent, Cov(u_f, u_g) gains (a² + t²) p_f p_g and the exponent δ p_f. That is
the same at every factor, and only shots with flipped starts, whose p is far larger, can measure it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

# The prior standard deviations of α, β, γ, δ and κ. IBM's 127-qubit experiment needs α from 0.1 to
# 0.55. β is the relative variance of the paths' exponents, and twins' differ by about a quarter.
# A coherent error that is worth cancelling changes a parity by a tenth to a half. κ is empirical.
BIAS_PRIOR = 0.4
_PRIOR = np.array([BIAS_PRIOR, 0.06, 0.3, 1, 0.2])
_LOWEST, _HIGHEST = np.array([-1, -0.3, -1, -4, -1]), np.array([3, 0.3, 1, 6, 1])
# The grid of τ² and a², with equal prior weights. τ spans the spreads that twins show.
_GRID = np.square(np.meshgrid([0.1, 0.25, 0.6], [0.1, 0.3, 1])).reshape(2, -1)
# That of c, from below any shot noise to the size of a parity.
_SHIFTS = np.array([0.003, 0.02, 0.06, 0.2])
# Each parity has a τ and an a of its own. So however many others there are, they say no more of
# those than this many would if all were alike.
_PARITIES_WORTH = 2
# A coherent error turns the whole state, so their c are more alike.
_PARITIES_WORTH_FOR_SHIFTS = 8
# Beyond these exponents, at factor 1 and at any, the expansions in τ and β say nothing.
_MOST_STRAYED, _MOST_CURVED = 1.5, 3.0
_LARGEST_EXPONENT = 30.0
# Below this, the sign of a parity says little of the way in which it will miss.
_SMALL_VALUE = 0.1
_STEPS = 6
# The strongest parities tell all that there is to pool.
_MOST_POOLED = 128
# The scales that are tried, and the largest that α stands in for.
_SCALES, _LARGEST_UNSCALED = 2 ** np.arange(-2, 12, 0.25), 2.0
# In standard errors.
_CLEAR = 4.0


class Decays(NamedTuple):
    """Some parities. Every array has the shape (parity, factor), with the factor 1 first.

    Attributes:
        values: Their means, with readout undone.
        variances: Those of the means.
        exponents: E, by the model of gate noise.
        enlarged: f E_1, which α multiplies. The factors say nothing of noise that they leave alone.
        exposures: The E in the covariance of u: the exponent that a single path is likely to have.
        lengths: The number of bits of each, (parity, 1).
        coherent: The s_f, (factor,), or 0 if there is no coherent error.
        starts: The p_f, or 0 if preparation is taken to be perfect.
    """

    values: np.ndarray
    variances: np.ndarray
    exponents: np.ndarray
    enlarged: np.ndarray
    exposures: np.ndarray
    lengths: np.ndarray
    coherent: np.ndarray = np.zeros(1)
    starts: np.ndarray = np.zeros(1)

    def take(self, parities: np.ndarray) -> Decays:
        return Decays._make(each[parities] if each.ndim == 2 else each for each in self)

    def scaled(self, scale: float) -> Decays:
        """With so many times the noise that the factors enlarge."""
        exponents = self.exponents + (scale - 1) * self.enlarged
        enlarged, exposures = scale * self.enlarged, scale * self.exposures
        return self._replace(exponents=exponents, enlarged=enlarged, exposures=exposures)


class Weights(NamedTuple):
    """How some parities are taken to no noise.

    Attributes:
        factors: (parity, factor). The estimate is the sum of these times the values.
        slopes: (parity, 5): the estimate's derivatives by α, β, γ, δ and κ.
        remainders: (parity, factor, factor): the covariance that u adds to the values.
        surplus: (parity,): t times the parity's own δ, as far as flipped starts show it.
        estimates: (parity,): t.
    """

    factors: np.ndarray
    slopes: np.ndarray
    remainders: np.ndarray
    surplus: np.ndarray
    estimates: np.ndarray

    def remainder_variance(self, coefficients: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """What u adds to the variance of sums of the values, given as (sum, parity, factor).

        Parities of one length are often images of each other under a symmetry of the circuit, and
        then all fall short together. So their u may be independent, or have the correlation r·r',
        with r = sign(t) √(1 - t²), fading to 0 for small t. Each sum gets the larger variance.
        """
        sizes, axes = np.linalg.eigh(self.remainders)
        roots = axes * np.sqrt(sizes.clip(0))[:, None] @ axes.mT
        loadings, t = np.einsum("spf,pfg->spg", coefficients, roots), self.estimates.clip(-1, 1)
        shares = t / np.hypot(t, _SMALL_VALUE) * np.sqrt(1 - t**2)
        together = (np.unique(lengths)[:, None] == lengths) * shares @ loadings
        alone = np.square(loadings).sum(axis=2)
        crossed = np.square(together).sum(axis=(1, 2)) - alone @ np.square(shares)
        return alone.sum(axis=1) + crossed.clip(0)


@dataclass(frozen=True, eq=False)
class Trend:
    """What the parities of one circuit show together.

    Attributes:
        scale: The multiple of the model's noise from which α counts, mostly 1.
        shared: α, β, γ, δ and κ.
        covariance: Theirs, (5, 5).
        paths: τ² and a², (2, length). The last length stands for all longer ones.
        shift: The posterior's root mean square of c.
        pooled: The indices of the parities that were used.
        response: Their derivatives by those parities' values, (5, parity, factor).
    """

    scale: float
    shared: np.ndarray
    covariance: np.ndarray
    paths: np.ndarray
    shift: float
    pooled: np.ndarray
    response: np.ndarray

    @classmethod
    def fit(cls, decays: Decays) -> Trend:
        # The strength of the mean over the factors is independent of their trend, so it may choose.
        precision = np.exp(-decays.exponents.clip(0, _LARGEST_EXPONENT)) / decays.variances
        strength = np.square((precision * decays.values).sum(1))
        strength /= (np.square(precision) * decays.variances).sum(1)
        pooled = np.argsort(-strength, kind="stable")[:_MOST_POOLED]
        decays, is_coherent = decays.take(pooled), decays.coherent.any()
        # A coherent error would pass for any scale.
        decays = decays.scaled(scale := 1.0 if is_coherent else _scale(decays))

        sizes = _SHIFTS if is_coherent else np.zeros(1)
        grid, shifts = np.tile(_GRID, len(sizes))[..., None], np.repeat(sizes, _GRID.shape[1])
        shared = np.zeros((len(shifts), len(_PRIOR)))
        for _ in range(_STEPS):
            fit = _Linearised.at(decays, shared, grid, shifts)
            step = np.linalg.inv(fit.information) @ (fit.score - shared / _PRIOR**2)[..., None]
            shared = np.clip(shared + step[..., 0].clip(-_PRIOR, _PRIOR), _LOWEST, _HIGHEST)
        fit = _Linearised.at(decays, shared, grid, shifts)
        cost = np.square(shared / _PRIOR).sum(1) + np.linalg.slogdet(fit.information)[1]
        chances = _posterior((cost + fit.cost.sum(1)).reshape(len(sizes), -1), len(pooled))
        costs = np.tensordot(chances.sum(1), fit.cost.reshape(*chances.shape, -1), 1)
        paths, shift = _paths_by_length(costs, decays.lengths), np.sqrt(chances.sum(1) @ sizes**2)
        shared = chances.ravel() @ shared
        fit = _Linearised.at(decays, shared[None], paths[:, decays.lengths.T], shift[None])
        covariance = np.linalg.inv(fit.information[0])
        response = np.tensordot(covariance, fit.pull[0], 1)
        return cls(scale, shared, covariance, paths, float(shift), pooled, response)

    @property
    def bias(self) -> float:
        """The share by which the circuit's exponents at factor 1 exceed the model's."""
        return float(self.scale * (1 + self.shared[0]) - 1)

    @property
    def bias_error(self) -> float:
        return float(self.scale * np.sqrt(self.covariance[0, 0]))

    @property
    def unmeasured(self) -> np.ndarray:
        """The errors that the prior leaves in ``shared``, (5, source)."""
        return self.covariance / _PRIOR

    def weights(self, decays: Decays) -> Weights:
        """For any parities, pooled or not. Where α is unsure, each leans more on its own trend."""
        decays = decays.scaled(self.scale)
        paths = self.paths.take(decays.lengths.T, axis=1, mode="clip")
        decay, slopes, value, remainders = (
            each[0] for each in _model(decays, self.shared[None], paths, np.array([self.shift]))
        )
        moved = value[:, None, None] * decay[..., None] * slopes
        covariance = remainders + moved @ self.covariance @ moved.mT + _diagonal(decays.variances)
        inverse = np.linalg.inv(covariance)
        factors = np.vecdot(inverse, decay[:, None])
        factors /= np.vecdot(factors, decay)[:, None]
        # Gains that act on noise alone would say nothing of how the estimate moves.
        estimate = np.vecdot(factors, decays.values)
        misfit = np.vecdot(inverse, (decays.values - decay * estimate[:, None])[:, None])
        size = paths[1, 0] + np.square(value) * (1 + self.covariance[3, 3])
        surplus = self.shared[3] * value - size * np.vecdot(decay * decays.starts, misfit)
        slopes = estimate.clip(-1, 1)[:, None] * ((factors * decay)[:, None] @ slopes)[:, 0]
        return Weights(factors, slopes, remainders, surplus, estimate)


def _paths_by_length(costs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """τ² and a² (2, length), which keep the posterior means of τ² and of τ² a².

    Args:
        costs: -2 log of each parity's likelihood at each point of the grid, (point, parity).
        lengths: (parity, 1). A length that no parity has is told by them all.
    """
    tells = lengths == np.arange(lengths.max() + 2)
    tells |= ~tells.any(axis=0)
    chances = softmax(-costs @ tells * np.minimum(_PARITIES_WORTH / tells.sum(0), 1) / 2, axis=0)
    straying = _GRID[0] @ chances
    return np.array([straying, _GRID.prod(axis=0) @ chances / straying])


def _posterior(cost: np.ndarray, num_parities: int) -> np.ndarray:
    """The weight of each (c, τ and a), from -2 log of its likelihood by so many parities."""
    worth, for_shifts = np.minimum([_PARITIES_WORTH, _PARITIES_WORTH_FOR_SHIFTS], num_parities)
    logs = -cost / 2 * worth / num_parities
    return softmax(logsumexp(logs, axis=1) * for_shifts / worth)[:, None] * softmax(logs, axis=1)


def _scale(decays: Decays) -> float:
    """The scale of least χ² with each parity's t eliminated, or 1 if α can do nearly as well.

    Pure noise is fitted by any fast decay, so the second factor must keep a trace of the first. And
    the gain in χ² must pass that of chance, which grows as the root of the number of parities.
    No scale takes the mean exponent past 1, where values that do not decay would pass for it.
    """
    first, second = (decays.values / np.sqrt(decays.variances)).T[:2]
    if first @ second < _CLEAR * np.linalg.norm(first):
        return 1.0
    scales = _SCALES[(_SCALES <= _LARGEST_UNSCALED) | (_SCALES * decays.enlarged[:, 0].mean() < 1)]
    logs = decays.exponents + np.multiply.outer(scales - 1, decays.enlarged)
    decay = np.exp(-logs.clip(0, _LARGEST_EXPONENT))
    precision = decay / decays.variances
    by_parity = np.square((precision * decays.values).sum(-1)) / (precision * decay).sum(-1)
    explained = by_parity.sum(axis=1)
    gain = explained.max() - explained[scales <= _LARGEST_UNSCALED].max()
    return float(scales[explained.argmax()]) if gain > _CLEAR * np.sqrt(len(first)) else 1.0


def _model(
    decays: Decays, shared: np.ndarray, paths: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For candidate ``shared`` (candidate, 5), τ² and a² (2, candidate, parity) and c (candidate,):

    Returns:
        The decay (candidate, parity, factor); its log's negative derivatives by ``shared``, on one
        more axis; a first estimate of t (candidate, parity); and the covariance that u adds.
    """
    exponents = decays.exponents.clip(0, _LARGEST_EXPONENT)
    mixed = 1 - np.square(_restore(decays, np.exp(-exponents)))[:, None]
    curved = -mixed * np.square(np.minimum(exponents, _MOST_CURVED)) / 2
    enlarged = decays.enlarged.clip(0, _LARGEST_EXPONENT)
    along = enlarged, curved, decays.coherent, decays.starts, (mixed - 0.5) * enlarged
    slopes = np.stack(np.broadcast_arrays(*along), axis=-1)
    logs = exponents + np.tensordot(shared, slopes, (1, 2))
    decay = np.exp(-logs.clip(slopes[..., 2:4].clip(0) @ _LOWEST[2:4], _LARGEST_EXPONENT))
    value = _restore(decays, decay)
    strayed = decays.exposures * _MOST_STRAYED / np.maximum(decays.exposures[:, :1], _MOST_STRAYED)
    products = strayed[:, :, None] * strayed[:, None, :]
    kernels = np.expm1(np.minimum(paths[0, ..., None, None] * products, _LARGEST_EXPONENT))
    kernels += slopes[:, :, None, 3] * slopes[:, None, :, 3]
    remainders = (paths[1] + np.square(value))[..., None, None] * kernels
    squares = np.square(shifts)[:, None, None, None]
    remainders += squares * (np.outer(decays.coherent, decays.coherent) + squares)
    remainders *= decay[..., :, None] * decay[..., None, :]
    return decay, np.broadcast_to(slopes, (*decay.shape, len(_PRIOR))), value, remainders


def _restore(decays: Decays, decay: np.ndarray) -> np.ndarray:
    """The t (..., parity) of least squares, were ``decay`` (..., parity, factor) exact."""
    precision = decay / decays.variances
    return ((precision * decays.values).sum(-1) / (precision * decay).sum(-1)).clip(-1, 1)


def _diagonal(variances: np.ndarray) -> np.ndarray:
    return variances[..., None] * np.eye(variances.shape[-1])


class _Linearised(NamedTuple):
    """The fit near some candidates for the shared terms, with each parity's t eliminated.

    Attributes:
        score: Half the descent of χ² along them, (candidate, 5).
        information: Its curvature, with the prior's, (candidate, 5, 5).
        pull: The score's derivatives by the values, (candidate, 5, parity, factor).
        cost: -2 log of the likelihood of what no t can explain, (candidate, parity).
    """

    score: np.ndarray
    information: np.ndarray
    pull: np.ndarray
    cost: np.ndarray

    @classmethod
    def at(
        cls, decays: Decays, shared: np.ndarray, paths: np.ndarray, shifts: np.ndarray
    ) -> _Linearised:
        decay, slopes, _, remainders = _model(decays, shared, paths, shifts)
        covariance = remainders + _diagonal(decays.variances)
        inverse = np.linalg.inv(covariance)
        along = (inverse @ decay[..., None])[..., 0]
        precision = (along * decay).sum(-1)
        value = (along * decays.values).sum(-1) / precision
        across = inverse - along[..., :, None] * along[..., None, :] / precision[..., None, None]
        moved = -decay[..., None] * slopes
        projected = across @ moved
        pull = np.moveaxis(value[..., None, None] * projected, -1, 1)
        # The square of an estimate is too large by its variance.
        square = np.maximum(np.square(value) - 1 / precision, 0)
        information = (square[..., None, None] * (moved.mT @ projected)).sum(axis=1)
        misfit = np.einsum("pf,cpfg,pg->cp", decays.values, across, decays.values)
        sizes = np.log(precision / (np.square(decay) / decays.variances).sum(-1))
        return cls(
            (pull * decays.values).sum(axis=(2, 3)),
            information + np.diag(_PRIOR**-2),
            pull,
            misfit + sizes + np.linalg.slogdet(covariance)[1],
        )
