"""Learn a circuit's own noise from examples, and judge it on held-out ones."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..calibration._arrange import uncorrected_bits
from ..calibration._calibration import Calibration
from ..evolution._engine import Callback, Settings, evolve
from ..noise._gates import GateNoise, Verdict
from ..noise._tensor_product import TensorProduct
from ._groups import candidate_groups, neighbouring_pairs
from ._parity_checks import Checks, checks_of
from ._plugins import Example
from ._regressions import regress
from ._twin_example import TwinExample
from ._verdict import TOO_FEW, UNTWIRLED, judge_predictions, judge_strength

# Folds times groups. Few groups can afford to hold out each of 16 examples by itself.
_FOLD_BUDGET = 1600
# The shares of the examples' scatter by which the real circuit, a sum over many Pauli paths, strays
# from their mean: in each parity by itself, and in all together. From the tuning workloads.
_SHARE_ALONE, _SHARE_TOGETHER = 1 / 3, 1 / 2
# Paths that cross many gates tend to cancel in that sum, but a twin feels its one path in full. So
# twins overstate the rates, on the tuning workloads by this share of their scatter.
_SHARE_OVERSTATED = 0.4
# Twice the widest scatter of those workloads.
_MOST_SCATTER = 0.5


@dataclass(frozen=True)
class Learned:
    """The noise, if held-out examples confirm it, with the verdict and the evolution's history."""

    noise: GateNoise | None
    verdict: Verdict
    history: tuple[float, ...] = ()


def learn_circuit_noise(
    examples: Iterable[Example],
    inverse: TensorProduct,
    calibration: Calibration,
    settings: Settings,
    rng: np.random.Generator,
    callback: Callback | None,
) -> Learned:
    """Evolve a blend of regressions that differ in their groups and in their shrinkage.

    The fitness is Σ weight · (seen - ideal · damping)² over the checks, each predicted by
    regressions that never saw its example. Shot noise and the spread between twirls add the same
    to every candidate's fitness, so they do not count against undoing the noise.
    """
    examples, uncorrected = list(examples), uncorrected_bits(calibration)
    twin = next((each for each in examples if isinstance(each, TwinExample)), None)
    pairs = neighbouring_pairs(inverse.num_bits, twin.neighbours if twin else None)
    checks = checks_of(examples, inverse, uncorrected, pairs, rng)
    if checks is None or checks.num_examples < 2:
        return Learned(None, TOO_FEW)

    groups, family = candidate_groups(pairs, uncorrected)
    fold = checks.example % np.clip(_FOLD_BUDGET // len(groups), 4, 16)
    fits = regress(checks, groups, family, fold, rng)

    def misfit(genes: np.ndarray) -> np.ndarray:
        expected = checks.ideal * np.exp(-_blend(genes) @ fits.held_out)
        return np.square(checks.seen - expected) @ fits.weights / checks.share.sum()

    each_alone = np.column_stack([np.eye(len(fits.rates)), np.ones(len(fits.rates))])
    lowest = np.zeros(each_alone.shape[1])
    evolved = evolve(misfit, lowest, 1, settings, guess=each_alone, seed=rng, callback=callback)
    blend, history = _blend(evolved.genes[0]), tuple(evolved.history[:, 0].tolist())
    exponents = blend @ fits.held_out
    verdict = judge_predictions(checks, fits.weights, exponents)
    if verdict.reason:
        return Learned(None, verdict, history)
    scatter, sure_scatter = _scatter(checks, fits.weights, exponents)
    rates = np.tensordot(blend, fits.rates, 1)
    if twin:
        rates *= 1 - _SHARE_OVERSTATED * min(sure_scatter, _MOST_SCATTER)
    if twin is None or not twin.is_twirled:
        verdict = replace(verdict, caveat=UNTWIRLED)
    noise = _with_errors(groups, rates, fits.unseen, scatter)
    return Learned(noise, judge_strength(verdict, noise), history)


def _blend(genes: np.ndarray) -> np.ndarray:
    """Each regression's weight. The last gene is their sum: the share of the noise undone."""
    shares = genes[..., :-1] + 1e-12
    return genes[..., -1:] * shares / shares.sum(axis=-1, keepdims=True)


def _scatter(checks: Checks, weights: np.ndarray, exponents: np.ndarray) -> tuple[float, float]:
    """The relative spread of held-out exponents, beyond what shots and twirls explain.

    Returns it as estimated, and with one standard error taken off.
    """
    expected = checks.ideal * np.exp(-exponents)
    excess = weights * (np.square(checks.seen - expected) - checks.variance)
    totals = np.bincount(checks.example, excess) / (weights @ np.square(exponents * expected))
    variance, error = totals.sum(), totals.std(ddof=1) * np.sqrt(len(totals))
    return np.sqrt(max(variance, 0)).item(), np.sqrt(max(variance - error, 0)).item()


def _with_errors(
    groups: np.ndarray, rates: np.ndarray, unseen: np.ndarray, scatter: float
) -> GateNoise:
    """From rates (fold, group). Their errors: the jackknife's, the prior's and the model's."""
    *left_out, whole = rates
    jackknife = (left_out - np.mean(left_out, axis=0)) * np.sqrt(1 - 1 / len(left_out))
    errors = np.column_stack([*jackknife, unseen, _SHARE_TOGETHER * scatter * whole])
    return GateNoise(groups, whole, errors, _SHARE_ALONE * scatter)
