"""A matrix on all the bits that is a tensor product over clusters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .._checks import indices, listed
from ..calibration._matrices import Cluster, by_size, check_partition, cluster_matrix
from ..counts._outcomes import all_states, cluster_states, state_index

# Keeps products over thousands of bits, and their sums over outcomes, finite.
LARGEST_LOG = 300.0


@dataclass(frozen=True, eq=False)
class TensorProduct:
    """S[x, y] = Π_c matrices[c][x_c, y_c], where y was read and x is corrected."""

    clusters: tuple[Cluster, ...]
    matrices: tuple[np.ndarray, ...]

    @classmethod
    def checked(
        cls, matrices: Iterable[ArrayLike], clusters: Iterable[Iterable[int]] | None
    ) -> TensorProduct:
        """Mitigation matrices from a user or a file. The default clusters are single bits."""
        given = list(matrices)
        singles = ([bit] for bit in range(len(given)))
        groups = tuple(
            indices(c, "a cluster's bits") for c in (singles if clusters is None else clusters)
        )
        check_partition(groups, len(given))
        checked = tuple(
            cluster_matrix(matrix, len(bits), f"The mitigation matrix of bit {listed(bits)}")
            for bits, matrix in zip(groups, given, strict=True)
        )
        product = cls(groups, checked)
        for bits, matrix in product.aligned(np.zeros((0, product.num_bits), dtype=np.uint8))[0]:
            if matrix.diagonal().min() <= 0:
                raise ValueError(
                    f"The mitigation matrix of bit {listed(bits)} must have a positive diagonal."
                )
        return product

    @classmethod
    def identity(cls, num_bits: int) -> TensorProduct:
        return cls(tuple((bit,) for bit in range(num_bits)), (np.eye(2),) * num_bits)

    def __iter__(self) -> Iterator[tuple[Cluster, np.ndarray]]:
        return zip(self.clusters, self.matrices, strict=True)

    @cached_property
    def num_bits(self) -> int:
        return sum(map(len, self.clusters))

    @cached_property
    def untouched(self) -> list[int]:
        """The bits that it leaves as they were read."""
        found = []
        for _, bits, matrices in self.stacks:
            change = np.abs(matrices - np.eye(matrices.shape[-1])).max(axis=(1, 2))
            found += bits[change < 1e-12].ravel().tolist()
        return sorted(found)

    @cached_property
    def stacks(self) -> list[tuple[list[int], np.ndarray, np.ndarray]]:
        """For each size of cluster: the clusters' indices, bits (cluster, place) and matrices."""
        return [
            (
                group,
                np.array([self.clusters[index] for index in group]),
                np.array([self.matrices[index] for index in group]),
            )
            for group in by_size(self.clusters)
        ]

    def inverted(self) -> TensorProduct:
        """The inverse matrix."""
        inverses: dict[int, np.ndarray] = {}
        for group, _, matrices in self.stacks:
            stack = np.linalg.inv(matrices)
            stack.setflags(write=False)
            inverses.update(zip(group, stack, strict=True))
        return TensorProduct(self.clusters, tuple(inverses[index] for index in sorted(inverses)))

    def diagonal(self, bits: np.ndarray) -> np.ndarray:
        """S[x, x] for each row x of ``bits``."""
        logs = np.zeros(len(bits))
        for _, clusters, matrices in self.stacks:
            table = np.log(matrices.diagonal(axis1=1, axis2=2))
            starts = table.shape[1] * np.arange(len(table))[:, None]
            logs += table.take(starts + cluster_states(bits, clusters)).sum(axis=0)
        return np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))

    def closure(self, positions: Sequence[int]) -> list[int]:
        """The given bits and the others of their clusters, in ascending order."""
        wanted = set(positions)
        return sorted(bit for bits in self.clusters if not wanted.isdisjoint(bits) for bit in bits)

    def on(self, positions: Sequence[int]) -> TensorProduct:
        """The factors on a closed set of bits, renumbered from 0."""
        place = {bit: index for index, bit in enumerate(positions)}
        kept = [(bits, matrix) for bits, matrix in self if bits[0] in place]
        return TensorProduct(
            tuple(tuple(place[bit] for bit in bits) for bits, _ in kept),
            tuple(matrix for _, matrix in kept),
        )

    def aligned(self, bits: np.ndarray) -> tuple[TensorProduct, np.ndarray]:
        """Rename the readings so that each maps mostly to itself, as the kernels assume.

        This changes something only where a qubit's readout is inverted.
        """
        if all((m.argmax(axis=1) == np.arange(m.shape[1])).all() for _, _, m in self.stacks):
            return self, bits
        matrices, renamed = [], bits
        for cluster, matrix in self:
            if (matrix.argmax(axis=0) != np.arange(len(matrix))).any():
                _, reading = linear_sum_assignment(matrix, maximize=True)
                renamed = renamed.copy()
                new_states = np.argsort(reading)[state_index(bits, cluster)]
                renamed[:, cluster] = all_states(len(cluster))[new_states]
                matrix = matrix[:, reading]
            matrices.append(matrix)
        return replace(self, matrices=tuple(matrices)), renamed

    def apply_dense(self, columns: np.ndarray) -> np.ndarray:
        """S times full vectors (2^n, column), one cluster's axes at a time."""
        values, order = columns.reshape((2,) * self.num_bits + (-1,)), [*range(self.num_bits + 1)]
        for cluster, matrix in self:
            axes = [self.num_bits - 1 - bit for bit in reversed(cluster)]
            axes += [axis for axis in order if axis not in axes]
            front, order = values.transpose([order.index(axis) for axis in axes]), axes
            values = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
        return values.transpose(np.argsort(order)).reshape(columns.shape)

    @cached_property
    def variance_growth(self) -> float:
        """‖S‖₁², the most by which the variance of an expectation value can grow."""
        norms = (np.abs(matrices).sum(axis=1).max(axis=1) for _, _, matrices in self.stacks)
        logs = 2 * sum(np.log(each).sum() for each in norms)
        return float(np.exp(min(logs, LARGEST_LOG)))
