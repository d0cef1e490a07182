"""Noise beyond readout, as learned from examples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


def touches(masks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Whether each parity (row) includes a bit of each group (column)."""
    return (masks.astype(np.float32) @ groups.T.astype(np.float32) > 0).astype(float)


@dataclass(frozen=True, eq=False)
class GateNoise:
    """Groups of bits, each of which is replaced by random bits with probability 1 - exp(-rate).

    The groups act independently, so a Z parity m is damped by exp(-Σ_g rate_g [m touches g]). A
    group of one bit is an extra flip rate, and the group of all bits is a share of uniform noise.
    Masks are arrays (parity, bit) of 0 and 1.

    Attributes:
        groups: (group, bit), of 0 and 1. Groups may overlap.
        rates: (group,), none negative.
        rate_errors: (group, source). The rates' covariance is this times its transpose.
        scatter: How far one restored parity may stray from the truth because the circuit's noise is
            not of this form, as a standard deviation for each unit of its log gain.
    """

    groups: np.ndarray
    rates: np.ndarray
    rate_errors: np.ndarray
    scatter: float = 0.0

    @classmethod
    def exact(cls, groups: np.ndarray, rates: np.ndarray) -> Self:
        """Noise that is known without error."""
        return cls(np.asarray(groups, np.uint8), np.asarray(rates), np.zeros((len(rates), 0)))

    @property
    def num_bits(self) -> int:
        return self.groups.shape[1]

    def gains(self, masks: np.ndarray) -> np.ndarray:
        """The factor that restores each parity."""
        return np.exp(touches(masks, self.groups) @ self.rates)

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
        return self.scatter * (touches(masks, self.groups) @ self.rates)

    def on(self, positions: Sequence[int]) -> Self:
        """The noise on some bits. The sources of error stay the same."""
        groups = self.groups[:, list(positions)]
        kept = groups.any(axis=1)
        return replace(
            self, groups=groups[kept], rates=self.rates[kept], rate_errors=self.rate_errors[kept]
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
