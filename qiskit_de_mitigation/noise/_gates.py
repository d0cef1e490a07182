"""Noise beyond readout, as learned from examples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..counts._outcomes import find

# Flipped starts deal the qubits into so many groups, and each row starts one group at 1.
START_GROUPS = 16


def touches(masks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Whether each parity (row) includes a bit of each group (column)."""
    return (masks.astype(np.float32) @ groups.T.astype(np.float32) > 0).astype(float)


class Surpluses(NamedTuple):
    """Arrays (parity,).

    Attributes:
        means: On how many more qubits than it has corrected bits a parity is expected to start.
        errors: How far that may be off: by half of the qubits, and by one at least.
        gains: The factor that undoes the preparation errors of the mean.
    """

    means: np.ndarray
    errors: np.ndarray
    gains: np.ndarray


class SeenSurpluses(NamedTuple):
    """The distinct masks of the parities that twins saw, and each one's surplus beyond a + b·n."""

    masks: np.ndarray
    beyond: np.ndarray


@dataclass(frozen=True, eq=False)
class Unfolded:
    """The noise that is the same at every noise factor.

    Preparation errors damp a path by exp(-η) for each qubit on which it starts. The calibration
    takes them for misreadings, and undoes them once for each bit of the parity. So they add η times
    the surplus of those qubits over those bits to its exponent.

    Attributes:
        share: The share of the rates at factor 1 that no fold enlarges.
        preparation: η.
        errors: Those of both, by independent sources, (2, source).
        surplus: a. The paths of a parity of n bits have a mean surplus of a + b·n.
        surplus_per_bit: b.
        seen: Where twins saw otherwise.
    """

    share: float = 0.0
    preparation: float = 0.0
    errors: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    surplus: float = 0.0
    surplus_per_bit: float = 0.0
    seen: SeenSurpluses | None = None

    @property
    def preparation_error(self) -> float:
        return float(np.linalg.norm(self.errors[1]))

    @property
    def scatter(self) -> float:
        """A parity's own error in the exponent. It has two qubits' η, each off by half the mean."""
        return float(np.hypot(self.preparation / np.sqrt(2), self.preparation_error))

    def on(self, positions: Sequence[int]) -> Self:
        if self.seen is None:
            return self
        masks, beyond = self.seen
        within = ~np.delete(masks, list(positions), axis=1).any(axis=1)
        seen = SeenSurpluses(masks[within][:, list(positions)], beyond[within])
        return replace(self, seen=seen if within.any() else None)


@dataclass(frozen=True, eq=False)
class GateNoise:
    """Groups of bits, each of which is replaced by random bits with probability 1 - exp(-rate).

    The groups act independently, so a Z parity m is damped by exp(-Σ_g rate_g [m touches g]). A
    group of one bit is an extra flip rate, and the group of all bits is a share of uniform noise.
    Masks are arrays (parity, bit) of 0 and 1.

    Attributes:
        groups: (group, bit), of 0 and 1. Groups may overlap.
        rates: (group,), none negative.
        rate_errors: (group, source). The rates' covariance is this times its transpose. The last
            source is a bias that all the rates share.
        scatter: How far one restored parity may stray from the truth because the circuit's noise is
            not of this form, as a standard deviation for each unit of its log gain.
        unfolded: What noise factors do not enlarge.
        is_self_taught: Whether it was learned from the very shots that it is to correct.
        spread: The standard deviation of the exponents of one parity's paths, over their mean.
    """

    groups: np.ndarray
    rates: np.ndarray
    rate_errors: np.ndarray
    scatter: float = 0.0
    unfolded: Unfolded = field(default_factory=Unfolded)
    is_self_taught: bool = False
    spread: float = 0.0

    @classmethod
    def exact(cls, groups: np.ndarray, rates: np.ndarray) -> Self:
        """Noise that is known without error."""
        return cls(np.asarray(groups, np.uint8), np.asarray(rates), np.zeros((len(rates), 0)))

    @property
    def num_bits(self) -> int:
        return self.groups.shape[1]

    def exponents(self, masks: np.ndarray) -> np.ndarray:
        """The log of each parity's gain."""
        return touches(masks, self.groups) @ self.rates

    def gains(self, masks: np.ndarray) -> np.ndarray:
        """The factor that restores each parity."""
        return np.exp(self.exponents(masks))

    def surpluses(self, masks: np.ndarray) -> Surpluses:
        """What preparation errors are expected to leave in some parities."""
        bits = masks[:, self.groups.any(axis=0)].sum(axis=1, dtype=int)
        found = self.unfolded.surplus + self.unfolded.surplus_per_bit * bits
        if (seen := self.unfolded.seen) is not None:
            found = found + np.append(seen.beyond, 0)[find(masks.astype(np.uint8), seen.masks)]
        found = np.maximum(found, -bits) * (bits > 0)
        errors = np.maximum((masks.sum(axis=1) + found) / 2, 1)
        return Surpluses(found, errors, np.exp(self.unfolded.preparation * found))

    def multiples(self, noise_factors: np.ndarray) -> np.ndarray:
        """How many times these rates a circuit has at each noise factor."""
        return noise_factors - self.unfolded.share * (noise_factors - 1)

    def scaled(self, multiple: float) -> Self:
        return replace(self, rates=multiple * self.rates, rate_errors=multiple * self.rate_errors)

    def pair_gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The gains of every ⟨Z_i⟩, (bit,), and of every ⟨Z_i Z_j⟩, (bit, bit)."""
        shared = (self.groups.T * self.rates) @ self.groups
        own = shared.diagonal()
        logs = own[:, None] + own - shared
        np.fill_diagonal(logs, 0)
        return np.exp(own), np.exp(logs)

    def loadings(self, masks: np.ndarray) -> np.ndarray:
        """Each gain's relative error, (parity, source), by independent sources of variance 1.

        Σ_m c_m v_m, over restored parities v, has the variance ‖(c·v) @ loadings‖² from them.
        """
        return touches(masks, self.groups) @ self.rate_errors

    def model_errors(self, masks: np.ndarray) -> np.ndarray:
        """Each restored parity's further error, independent of every other parity's.

        Σ_m c_m v_m, over distinct parities, has the variance Σ_m (c_m error_m)² from it.
        """
        return self.scatter * self.exponents(masks)

    def on(self, positions: Sequence[int]) -> Self:
        """The noise on some bits. The sources of error stay the same."""
        groups = self.groups[:, list(positions)]
        kept, unfolded = groups.any(axis=1), self.unfolded.on(positions)
        rates, errors = self.rates[kept], self.rate_errors[kept]
        return replace(
            self, groups=groups[kept], rates=rates, rate_errors=errors, unfolded=unfolded
        )


@dataclass(frozen=True)
class Verdict:
    """Whether to trust what some examples taught.

    Attributes:
        reason: Why not, or ``None`` if held-out examples confirm it.
        more_may_help: Whether more examples could change that.
        distances: The Bhattacharyya distances of held-out examples from their ideals, and from
            what the learned noise predicts.
        largest_gain: The most by which one bit's ⟨Z⟩ is scaled up.
        warning: What the user was warned of.
        caveat: What examples of this kind cannot show.
    """

    reason: str | None = None
    more_may_help: bool = False
    distances: tuple[float, float] | None = None
    largest_gain: float | None = None
    warning: str | None = None
    caveat: str | None = None
