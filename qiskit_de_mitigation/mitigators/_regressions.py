"""Regressions of the groups' rates on parity checks, for evolution to choose among."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dposv
from scipy.optimize import nnls
from scipy.sparse import csr_array

from ._parity_checks import Checks

_NEWTON_STEPS = 4
_MOST_PIVOTS = 25
_PRIOR_DRAWS = 12
_LEAST_DENSITY = 0.1
# Sets the weights only: twins' exponents differ by about this share on the test device.
_USUAL_SPREAD = 0.25
# How far a rate may stray from the mean of its family, as shares of a bit's whole exponent.
_LOOSE, _TIGHT = 0.5, 0.05
# The last family that each regression takes: bits and whole parts; pairs too; every group.
_REACHES = 2, 3, np.inf


@dataclass(frozen=True)
class Regressions:
    """Several regressions. The first takes every group, and holds their rates loosely.

    Attributes:
        rates: (regression, fold, group). Each fold leaves out its checks, and the last one none.
        held_out: (regression, check): each check's exponent, by the rates that left it out.
        weights: Each check's inverse variance.
        unseen: (group, source). What the checks leave to the prior, as errors of the rates.
    """

    rates: np.ndarray
    held_out: np.ndarray
    weights: np.ndarray
    unseen: np.ndarray


def regress(
    checks: Checks,
    groups: np.ndarray,
    family: np.ndarray,
    fold: np.ndarray,
    rng: np.random.Generator,
) -> Regressions:
    """Fit seen ≈ ideal · exp(-factor · Σ rates of the groups touched), by Gauss-Newton steps.

    The fit is to the values and not to their logarithms, so it gives the mean damping, which is
    what a sum over many Pauli paths feels. Rates are at least 0, and a Gaussian prior draws
    each to the mean of its family.

    Args:
        checks: What was measured.
        groups: (group, bit).
        family: Each group's family, counted from the smallest groups up.
        fold: Each check's fold.
        rng: Draws from the prior.
    """
    touched = csr_array(csr_array(checks.masks, dtype=float) @ csr_array(groups.T) > 0, dtype=float)
    touched = csr_array(touched * checks.factor[:, None])
    short = checks.masks.sum(axis=1) <= np.median(checks.masks.sum(axis=1))
    kept = checks.seen[short] @ checks.ideal[short] / np.square(checks.ideal[short]).sum()
    scale = -np.log(np.clip(kept, 0.05, 0.99)) / checks.factor.mean()
    same = family[:, None] == family
    mean = same / same.sum(axis=1)
    # A bit lies in about as many groups of a family as each has bits, and they share its straying.
    straying = (np.eye(len(family)) - mean) * np.square(mean @ groups.sum(axis=1))

    def prior(share: float) -> np.ndarray:
        return (straying / share**2 + np.eye(len(family))) / scale**2

    exponents, start = scale * checks.factor, np.ones(len(family))
    for step in range(_NEWTON_STEPS + 1):
        expected = checks.ideal * np.exp(-exponents)
        shot_noise = (checks.square - expected**2 + 1 / checks.shots) / checks.shots
        spread = _USUAL_SPREAD * np.maximum(exponents, scale / 4) * expected
        weights = checks.share / (np.maximum(shot_noise, 0) + spread**2)
        design = csr_array(touched * (np.sqrt(weights) * expected)[:, None])
        target = np.sqrt(weights) * (expected * (exponents + 1) - checks.seen)
        gram, pull = _normal_equations(design, target)
        if step < _NEWTON_STEPS:
            start = nonnegative_minimum(gram + prior(_LOOSE), pull, start > 0)
            exponents = touched @ start

    choices = [(family <= reach, share) for reach in _REACHES[::-1] for share in (_LOOSE, _TIGHT)]
    priors = {share: prior(share) for share in (_LOOSE, _TIGHT)}
    rates = np.zeros((len(choices), fold.max() + 2, len(family)))
    # The last fold leaves nothing out. It goes first, to show the others which rates are 0.
    for left_out in reversed(range(rates.shape[1])):
        rows = np.flatnonzero(fold == left_out)
        lost_gram, lost_pull = _normal_equations(design[rows], target[rows])
        own_gram, own_pull = gram - lost_gram, pull - lost_pull
        for by_fold, (taken, share) in zip(rates, choices, strict=True):
            own = slice(np.count_nonzero(taken))
            guess = by_fold[-1] if by_fold[-1].any() else start + (share == _TIGHT)
            by_fold[left_out, own] = nonnegative_minimum(
                own_gram[own, own] + priors[share][own, own], own_pull[own], guess[own] > 0
            )
    held_out = np.array([(touched @ by_fold.T)[np.arange(len(fold)), fold] for by_fold in rates])
    return Regressions(rates, held_out, weights, _unseen(gram, priors[_LOOSE], rng))


def _normal_equations(design: csr_array, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """DᵀD and Dᵀ·target, for the design D (check, group)."""
    # A dense product is the faster one, but for wide circuits, whose checks touch few groups.
    rows = design.toarray() if design.nnz > _LEAST_DENSITY * np.prod(design.shape) else design
    gram = rows.T @ rows
    return gram if isinstance(gram, np.ndarray) else gram.toarray(), rows.T @ target


def _unseen(gram: np.ndarray, prior: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random columns whose covariance is that of the prior's bias, C⁻¹·prior·C⁻¹.

    C is gram + prior. Leaving out examples cannot show the error in a rate that none of them sees.
    """
    signs = rng.choice([-1, 1], (len(prior), _PRIOR_DRAWS)) / np.sqrt(_PRIOR_DRAWS)
    return cho_solve(cho_factor(gram + prior), cholesky(prior, lower=True) @ signs)


def nonnegative_minimum(curvature: np.ndarray, pull: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The x ≥ 0 that minimises xᵀ·curvature·x / 2 - pull·x, from a guess at where x > 0.

    Block pivoting changes all the wrong guesses at once, so it is many times faster than SciPy's
    ``nnls``, which starts from 0 and frees one at a time. That takes over if the pivots cycle.
    """
    for _ in range(_MOST_PIVOTS):
        x = np.zeros(len(pull))
        if free.any():
            # LAPACK's own Cholesky solver: on few groups SciPy's checks take longer than it does.
            _, x[free], failed = dposv(curvature[free][:, free], pull[free])
            if failed:
                break
        wrong = np.where(free, x, curvature @ x - pull) < 0
        if not wrong.any():
            return x
        free = free ^ wrong
    root = cholesky(curvature)
    return nnls(root, solve_triangular(root, pull, trans="T"), maxiter=50 * len(pull))[0]
