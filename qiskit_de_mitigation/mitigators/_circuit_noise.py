"""Learn a circuit's own noise from examples, and judge it on held-out ones."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..calibration._arrange import uncorrected_bits
from ..calibration._calibration import Calibration
from ..counts._outcomes import distinct
from ..evolution._engine import Callback, Settings, evolve
from ..noise._gates import GateNoise, Unfolded, Verdict
from ..noise._tensor_product import TensorProduct
from ..noise._trend import BIAS_PRIOR
from ._groups import candidate_groups, neighbouring_pairs
from ._parity_checks import Checks, checks_between_factors, checks_of
from ._plugins import Example
from ._regressions import regress
from ._twin_example import OwnExample, TwinExample
from ._unfolded import with_unfolded
from ._verdict import (
    NO_SIGNAL,
    TOO_FEW,
    UNTWIRLED,
    distance,
    judge_growth,
    judge_predictions,
    judge_strength,
)

# Folds times groups. Few groups can afford to hold out each of 16 examples by itself.
_FOLD_BUDGET = 1600


@dataclass(frozen=True)
class Learned:
    """The noise, if held-out examples confirm it, with the verdict and the evolution's history."""

    noise: GateNoise | None
    verdict: Verdict
    history: tuple[float, ...] = ()


def learn_circuit_noise(
    examples: Iterable[Example | OwnExample],
    inverse: TensorProduct,
    calibration: Calibration,
    settings: Settings,
    rng: np.random.Generator,
    callback: Callback | None,
) -> Learned:
    """Evolve a blend of regressions that differ in their groups and in their shrinkage.

    The fitness is Σ weight · (seen - ideal · damping)² over the checks, each predicted by
    regressions that never saw its example. Shot noise and the spread between twirls add the same
    to every candidate's fitness, so they do not count against undoing the noise. A circuit that is
    its own example has the Bhattacharyya distance instead, between its held-out rows at a higher
    factor and what the noise makes of its counts at factor 1.
    """
    examples, uncorrected = list(examples), uncorrected_bits(calibration)
    twin = next((each for each in examples if isinstance(each, TwinExample)), None)
    own = next((each for each in examples if isinstance(each, OwnExample)), None)
    pairs = neighbouring_pairs(inverse.num_bits, twin.neighbours if twin else None)
    if own is None:
        plain = [each for each in examples if not isinstance(each, OwnExample)]
        checks = checks_of(plain, inverse, uncorrected, pairs, rng)
    else:
        checks, uncorrected = checks_between_factors(own.shots, inverse), list(own.excluded)
    if checks is None or checks.num_examples < 2:
        return Learned(None, TOO_FEW if own is None else NO_SIGNAL)

    groups, family = candidate_groups(pairs, uncorrected)
    fold = checks.example % np.clip(_FOLD_BUDGET // len(groups), 4, 16)
    fits = regress(checks, groups, family, fold, rng)

    def misfit(genes: np.ndarray) -> np.ndarray:
        expected = checks.ideal * np.exp(-_blend(genes) @ fits.held_out)
        if own is not None:
            return distance(checks, expected)
        return np.square(checks.seen - expected) @ fits.weights / checks.share.sum()

    each_alone = np.column_stack([np.eye(len(fits.rates)), np.ones(len(fits.rates))])
    lowest = np.zeros(each_alone.shape[1])
    evolved = evolve(misfit, lowest, 1, settings, guess=each_alone, seed=rng, callback=callback)
    blend, history = _blend(evolved.genes[0]), tuple(evolved.history[:, 0].tolist())
    exponents = blend @ fits.held_out
    verdict = (judge_predictions if own is None else judge_growth)(checks, fits.weights, exponents)
    if verdict.reason:
        return Learned(None, verdict, history)
    scatter = _scatter(checks, fits.weights, exponents)
    # Twins are other circuits than the user's, and only noise factors can measure by how much.
    bias = max(scatter, BIAS_PRIOR) if twin else scatter
    noise = _with_errors(groups, np.tensordot(blend, fits.rates, 1), fits.unseen, scatter, bias)
    if own is not None:
        # Without twins nothing shows the preparation errors, but they are part of P(1|0).
        unknown = Unfolded(errors=np.diag([0.0, own.misread]), surplus_per_bit=-1)
        noise = replace(noise, is_self_taught=True, unfolded=unknown)
    elif checks.factor.max() > 1:
        misread = np.delete(calibration.error_rates[:, 0], uncorrected).mean()
        noise = replace(noise, spread=_spread(checks, fits.weights, noise))
        noise = with_unfolded(noise, checks, fits.weights, exponents, misread)
    if own is None and (twin is None or not twin.is_twirled):
        verdict = replace(verdict, caveat=UNTWIRLED)
    return Learned(noise, judge_strength(verdict, noise), history)


def _blend(genes: np.ndarray) -> np.ndarray:
    """Each regression's weight. The last gene is their sum: the share of the noise undone."""
    shares = genes[..., :-1] + 1e-12
    return genes[..., -1:] * shares / shares.sum(axis=-1, keepdims=True)


def _scatter(checks: Checks, weights: np.ndarray, exponents: np.ndarray) -> float:
    """The relative spread of held-out exponents, beyond what shots and twirls explain."""
    expected = checks.ideal * np.exp(-exponents)
    excess = weights @ (np.square(checks.seen - expected) - checks.variance)
    return float(np.sqrt(max(excess, 0) / (weights @ np.square(exponents * expected))))


def _spread(checks: Checks, weights: np.ndarray, noise: GateNoise) -> float:
    """The relative spread of one parity's exponents between twins, beyond shots and twirls.

    Unlike the scatter, it leaves out by how much the rates miss that parity's mean.
    """
    factors, factor = np.unique(checks.factor, return_inverse=True)
    labels = distinct(checks.masks)[1] * len(factors) + factor
    _, alike, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    kept, freedom = checks.seen * checks.ideal, 1 - 1 / sizes[alike]
    deviations = kept - (np.bincount(alike, kept) / sizes)[alike]
    excess = weights @ (np.square(deviations) - freedom * checks.variance)
    exponents = checks.factor * noise.exponents(checks.masks)
    scale = weights @ (freedom * np.square(exponents * np.exp(-exponents)))
    return float(np.sqrt(excess / scale)) if min(excess, scale) > 0 else 0.0


def _with_errors(
    groups: np.ndarray, rates: np.ndarray, unseen: np.ndarray, scatter: float, bias: float
) -> GateNoise:
    """From rates (fold, group). Their errors: the jackknife's, the prior's and a shared bias."""
    *left_out, whole = rates
    jackknife = (left_out - np.mean(left_out, axis=0)) * np.sqrt(1 - 1 / len(left_out))
    return GateNoise(groups, whole, np.column_stack([*jackknife, unseen, bias * whole]), scatter)
