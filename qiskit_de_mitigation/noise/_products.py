"""Terms with readout undone, as products of one factor for each cluster of bits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..counts._outcomes import all_states, cluster_states
from ._shots import Shots
from ._tensor_product import LARGEST_LOG, TensorProduct

# Points share their outcomes up to this width, where most are common to all.
SHARED_BITS = 8
BLOCK_CELLS = 2**21
# Stands in for a factor of 0, so that it has a logarithm and can be divided out again.
_TINY = 1e-100


def panels(inverse: TensorProduct, terms: np.ndarray) -> list[np.ndarray]:
    """The terms in sets that each lie on ``SHARED_BITS`` at most, or as one set if any is wider."""
    cluster_of = {bit: cluster for cluster in inverse.clusters for bit in cluster}
    found: list[tuple[set[int], list[int]]] = []
    for index, touched in enumerate((terms != 1).any(axis=2)):
        own = {bit for each in np.flatnonzero(touched).tolist() for bit in cluster_of[each]}
        if len(own) > SHARED_BITS:
            return [np.arange(len(terms))]
        panel = next((each for each in found if len(each[0] | own) <= SHARED_BITS), None)
        if panel is None:
            found.append(panel := (set(), []))
        panel[0].update(own)
        panel[1].append(index)
    return [np.array(members) for _, members in found]


@dataclass(frozen=True)
class Products:
    """Terms on the clusters that they touch. A reading is one state of one of those clusters.

    Attributes:
        bits: Those clusters' bits, ascending.
        indices: Their indices among all the clusters.
        inverse: Their matrices, on ``bits``.
        tables: Each term's factor t_c S_c for each reading, (term, reading).
    """

    bits: list[int]
    indices: list[int]
    inverse: TensorProduct
    tables: np.ndarray

    @classmethod
    def of(cls, inverse: TensorProduct, terms: np.ndarray) -> Products:
        touched = {*np.flatnonzero((terms != 1).any(axis=(0, 2))).tolist()} or {0}
        indices = [i for i, bits in enumerate(inverse.clusters) if not touched.isdisjoint(bits)]
        bits = inverse.closure(list(touched))
        inverse, terms = inverse.on(bits), terms[:, bits]
        parts = []
        for _, clusters, matrices in inverse.stacks:
            states = all_states(clusters.shape[1])
            values = terms[:, clusters[:, None], states].prod(axis=-1, dtype=float)
            parts.append((values.swapaxes(0, 1) @ matrices).swapaxes(0, 1).reshape(len(terms), -1))
        tables = np.hstack(parts)
        return cls(bits, indices, inverse, np.where(np.abs(tables) < _TINY, _TINY, tables))

    def totals(
        self, shots: Shots, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sum over outcomes, a block at a time. Logarithms make each product a matrix product.

        Returns:
            The observables on each outcome (point or 1, observable, outcome), the terms' means
            (point, term), and each reading's part in those means (point, term, reading).
        """
        outcomes, frequencies = shots.outcomes.bits, shots.frequencies
        logs, negative = np.log(np.abs(self.tables)), (self.tables < 0).astype(np.float32)
        by_outcome = np.empty((*coefficients.shape[:2], len(outcomes)))
        means = np.zeros((len(frequencies), len(logs)))
        by_reading = np.zeros((len(frequencies), *logs.shape))
        step = max(BLOCK_CELLS // max(means.size, logs.shape[1]), 1)
        for start in range(0, len(outcomes), step):
            block = slice(start, start + step)
            readings = self._readings(outcomes[block])
            odd = (negative @ readings.astype(np.float32)).astype(np.int32) & 1
            products = np.exp(np.minimum(logs @ readings, LARGEST_LOG)) * (1 - 2 * odd)
            by_outcome[..., block] = coefficients @ products
            weighted = frequencies[:, None, block] * products
            means += weighted.sum(axis=-1)
            by_reading += (weighted.reshape(means.size, -1) @ readings.T).reshape(by_reading.shape)
        return by_outcome, np.where(np.abs(means) < 1e10 * _TINY, 0, means), by_reading

    def gradients(
        self, coefficients: np.ndarray, by_reading: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each cluster's derivatives by its assignment matrix A, from dS = -S dA S."""
        start = 0
        for group, _, matrices in self.inverse.stacks:
            for index, matrix in zip(group, matrices, strict=True):
                own = slice(start, start := start + len(matrix))
                table = self.tables[:, own]
                others = (by_reading[..., own] / table) @ matrix.T
                pairs = (table[:, :, None] * others[:, :, None]).reshape(*others.shape[:2], -1)
                gradient = -(coefficients @ pairs)
                yield self.indices[index], gradient.reshape(*gradient.shape[:2], *matrix.shape)

    def _readings(self, bits: np.ndarray) -> np.ndarray:
        """Which readings each outcome holds, (reading, outcome)."""
        parts = []
        for _, clusters, matrices in self.inverse.stacks:
            states = cluster_states(bits, clusters)
            held = states[:, None] == np.arange(matrices.shape[-1], dtype=np.int16)[:, None]
            parts.append(held.reshape(-1, len(bits)))
        return np.vstack(parts, dtype=float)
