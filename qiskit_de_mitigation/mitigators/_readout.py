"""Evolve how much of each cluster's measured crosstalk is real.

A cluster's full matrix has the crosstalk and much shot noise, and the product of per-qubit matrices
has neither. Between them lie the matrices whose components of crosstalk c, each with standard error
σ, are shrunk by c² / (c² + τ²σ²). The genes are the thresholds τ, one for each kind of component.
Their fitness is the Bhattacharyya distance between the matrix built from half of the calibration's
shots and the other half.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..calibration._calibration import Calibration
from ..calibration._matrices import MAX_JOINT_BITS, by_size
from ..counts._outcomes import MAX_SHOTS
from ..evolution._engine import Callback, Settings, evolve
from ..noise._expansion import Expansion, by_flips, by_readings
from ..noise._model import NoiseModel, Origin, is_near_singular
from ..noise._tensor_product import TensorProduct

_SPLITS = 4
# The least τ for pairs that flip together, for errors that depend on another bit's state, and for
# all that spans more bits. The first two kinds have so few components that held-out shots alone
# would follow their noise: in simulation, bounds of 0 cost a fifth more infidelity on two bits.
_LOWEST_THRESHOLDS = (1.5, 1.5, 0.0)
# Here a component of three standard errors keeps 8%, so this is per-qubit readout in effect.
_HIGHEST_THRESHOLD = 10.0
# Anscombe's constant, in shots. With it the root of a small count has a steady variance, and an
# outcome that neither half saw does not reward a matrix for ruling it out.
_OFFSET = 3 / 8


@dataclass(frozen=True)
class EvolvedReadout:
    """The noise model with the evolved matrix, its part of the report, and the history."""

    noise: NoiseModel
    report: dict[str, Any]
    history: tuple[float, ...] = ()


def evolve_readout(
    noise: NoiseModel,
    calibration: Calibration,
    settings: Settings,
    rng: np.random.Generator,
    callback: Callback | None,
) -> EvolvedReadout:
    """Evolve each cluster of several bits whose shots are known. ``noise`` is as measured."""
    clusters, matrices, tables = _tables(calibration)
    if not tables:
        return EvolvedReadout(noise, _report([], 0.0, 0.0))
    indices = list(tables)
    groups = [[indices[i] for i in group] for group in by_size([clusters[i] for i in indices])]
    stacks = [by_flips(np.array([tables[index] for index in group])) for group in groups]
    halves = [_Halves.of(counts, calibration.twirled, rng) for counts in stacks]
    edges = np.cumsum([len(group) for group in groups])[:-1]

    def fitness(genes: np.ndarray) -> np.ndarray:
        parts = zip(halves, np.split(genes, edges), strict=True)
        return np.concatenate([each.distances(part) for each, part in parts])

    lowest = np.tile(_LOWEST_THRESHOLDS, (len(indices), 1))
    found = evolve(fitness, lowest, _HIGHEST_THRESHOLD, settings, seed=rng, callback=callback)
    as_measured, best = fitness(np.zeros_like(lowest)[:, None])[:, 0], found.history[-1]
    won = best < as_measured
    genes = np.split(found.genes * won[:, None], edges)
    shrunk = [matrix for pair in zip(stacks, genes, strict=True) for matrix in _shrunk(*pair)]
    # A whole register's table is news to the plain inverse even where none of it is shrunk.
    won |= calibration.joint is not None
    order = [index for group in groups for index in group]
    for place, (index, matrix) in enumerate(zip(order, shrunk, strict=True)):
        won[place] &= not is_near_singular(matrix)
        if won[place]:
            matrices[index] = matrix
    evolved = sorted(list(clusters[index]) for index in np.compress(won, order))
    if evolved:
        inverse = TensorProduct(clusters, tuple(matrices)).inverted()
        noise = replace(noise, inverse=inverse, origin=Origin.EVOLVED)
    report = _report(evolved, as_measured.mean(), np.minimum(best, as_measured).mean())
    return EvolvedReadout(noise, report, tuple(found.history.mean(axis=1).tolist()))


def _tables(
    calibration: Calibration,
) -> tuple[tuple[tuple[int, ...], ...], list[np.ndarray], dict[int, np.ndarray]]:
    """The clusters, their matrices, and the shots [seen, prepared] of those worth evolving."""
    clusters, matrices, shots = calibration.clusters, calibration.matrices, calibration.shots
    if (joint := calibration.joint) is not None:
        clusters, shots = (tuple(range(calibration.num_bits)),), (joint.sum(axis=0),)
        matrices = (joint / joint.sum(axis=0),)
    tables = {
        index: matrix * behind
        for index, (bits, matrix, behind) in enumerate(zip(clusters, matrices, shots, strict=True))
        if 1 < len(bits) <= MAX_JOINT_BITS and behind is not None and matrix.diagonal().min() < 1
    }
    return clusters, list(matrices), tables


def _report(evolved: list[list[int]], as_measured: float, best: float) -> dict[str, Any]:
    return {
        "method": "de" if evolved else "inverse",
        "evolved_clusters": evolved,
        "held_out_distance": {"inverse": float(as_measured), "de": float(best)},
    }


@cache
def _kinds(size: int) -> np.ndarray:
    """Each component's gene, (s, m)."""
    s, m = np.indices((size, size))
    return np.where(np.bitwise_count(s | m) > 2, 2, np.where(s == 0, 0, 1))


def _thresholds(genes: np.ndarray, size: int) -> np.ndarray:
    """From genes (cluster, individual, kind) to τ (cluster, s, individual, m)."""
    return genes[..., _kinds(size)].swapaxes(1, 2)


def _shrunk(counts: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """The assignment matrices that genes (cluster, kind) make of all the shots."""
    flips = Expansion.of(counts).shrunk(_thresholds(genes[:, None], counts.shape[-1]))[:, :, 0]
    return by_readings(flips / flips.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class _Halves:
    """Random halves of some clusters' shots, each with the other half to test it on.

    Attributes:
        training: The halves, (cluster, half).
        offset: What is added to each probability, (cluster, 1, prepared, 1, 1).
        root_held_out: The other halves' root frequencies, (cluster, half, prepared, flips, 1).
        weights: Each prepared state's share of the shots, (cluster, 1, prepared).
    """

    training: Expansion
    offset: np.ndarray
    root_held_out: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, twirled: bool, rng: np.random.Generator) -> _Halves:
        """Split the shots (cluster, prepared, flips)."""
        # Twirled columns are copies of one sample, which must not land in both halves.
        sample = counts.sum(axis=1, keepdims=True) if twirled else counts
        whole = np.rint(np.minimum(sample, MAX_SHOTS)).astype(np.int64)[:, None]
        first = rng.binomial(whole, 0.5, (len(whole), _SPLITS, *whole.shape[2:]))
        halves = np.concatenate([first, whole - first], axis=1) * sample.shape[1] / counts.shape[1]
        # A trace of all the shots stands in where a half got none.
        halves = halves + 1e-9 * counts[:, None]
        offset = _OFFSET / (whole.sum(axis=-1, keepdims=True) / 2 + 1)
        held_out = np.roll(halves / halves.sum(axis=-1, keepdims=True), _SPLITS, axis=1) + offset
        roots = np.sqrt(held_out / held_out.sum(axis=-1, keepdims=True))
        weights = counts.sum(axis=2) / counts.sum(axis=(1, 2))[:, None]
        return cls(Expansion.of(halves), offset[..., None], roots[..., None], weights[:, None])

    def distances(self, genes: np.ndarray) -> np.ndarray:
        """The mean of -ln Σ √(model · held out) over halves and states, (cluster, individual)."""
        size = self.weights.shape[-1]
        model = self.training.shrunk(_thresholds(genes, size)[:, None]) + self.offset
        overlap = (np.sqrt(model) @ self.root_held_out)[..., 0] / np.sqrt(model @ np.ones(size))
        return -(self.weights @ np.log(overlap).mean(axis=1))[:, 0]
