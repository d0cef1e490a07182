"""What a solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..counts._outcomes import Outcomes, distinct, find
from ..noise._shots import Shots
from ._long_parities import Checks


@dataclass(frozen=True)
class Solution:
    """Distributions (point, outcome) over the distinct outcomes ``bits``, which may be new ones.

    ``strength`` (point,) is the share of each that the projection set, and not the repair.
    ``long`` holds the long parities of the raw shots, if the solver has searched for them.
    """

    bits: np.ndarray
    probabilities: np.ndarray
    strength: np.ndarray
    long: Checks | None = None

    @classmethod
    def of(cls, points: Sequence[Outcomes], strength: np.ndarray) -> "Solution":
        """Bring each point's distribution onto one list of outcomes."""
        if len(points) == 1:
            return cls(points[0].bits, points[0].weights[None], strength)
        union, index = distinct(np.concatenate([point.bits for point in points]))
        owners = np.repeat(np.arange(len(points)), [len(point.bits) for point in points])
        probabilities = np.zeros((len(points), len(union)))
        probabilities[owners, index] = np.concatenate([point.weights for point in points])
        return cls(union, probabilities, strength)

    def where(self, kept: np.ndarray, other: "Solution") -> "Solution":
        """These distributions at the ``kept`` points, and the other's at the rest."""
        points = []
        for point, own in enumerate(self if keep else other for keep in kept):
            weights = own.probabilities[point]
            points.append(Outcomes(own.bits[weights > 0], weights[weights > 0]))
        return Solution.of(points, np.where(kept, self.strength, other.strength))

    def raw_counts(self, raw: Shots) -> np.ndarray:
        """The raw shots (point, outcome) on these outcomes."""
        places = find(self.bits, raw.outcomes.bits)
        counts = raw.unflipped.take(places, axis=1)
        counts[:, places < 0] = 0
        return counts

    def num_dropped(self, raw: Shots) -> np.ndarray:
        """How many of each point's observed outcomes got probability 0."""
        point, seen = np.divmod(np.flatnonzero(raw.unflipped != 0), len(raw.outcomes.bits))
        places = find(raw.outcomes.bits, self.bits)[seen]
        dropped = (places < 0) | (self.probabilities[point, places] == 0)
        return np.bincount(point[dropped], minlength=len(raw))
