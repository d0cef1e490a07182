"""The noise model: what readout and gates did to each bit, and how well that is known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto
from functools import cached_property

import numpy as np

from .._checks import listed, warn
from ..calibration._arrange import arrange, on_clusters, sources_of, uncorrected_bits
from ..calibration._calibration import Calibration, require_calibration
from ..calibration._matrices import bit_matrices
from ._gates import GateNoise, Verdict
from ._tensor_product import LARGEST_LOG, TensorProduct

# Below this |1 - P(1|0) - P(0|1)|, inverting would multiply a bit's variance by over 40.
_LEAST_CONTRAST = 0.15


class Role(StrEnum):
    """Whether a bit's readout is undone by its matrix, and if not, why."""

    CORRECTED = "corrected"
    UNWRITTEN = "unwritten"
    # Control flow read it, so a misreading has already changed the rest of the shot.
    STEERING = "steering"
    # Its readout is too near a coin toss to invert.
    DEAD = "dead"
    # No one calibrated measurement stands behind it.
    UNCALIBRATED = "uncalibrated"


class Origin(Enum):
    """Where a mitigation matrix came from."""

    MEASURED = auto()
    # It trades a little bias for less noise. Each measured cluster lies within one of its own.
    EVOLVED = auto()
    PLUGIN = auto()


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Gate noise followed by readout, on a row of bits.

    Attributes:
        inverse: The mitigation matrix of readout. It is the identity on uncorrected bits.
        roles: Each bit's role.
        calibration: The measurements behind the matrix, which give its uncertainty.
        gates: The noise before readout, if any was learned.
        origin: Whether ``inverse`` is the calibration's own.
        verdict: What the examples showed, if there were any.
    """

    inverse: TensorProduct
    roles: tuple[Role, ...]
    calibration: Calibration | None = None
    gates: GateNoise | None = None
    origin: Origin = Origin.MEASURED
    verdict: Verdict | None = None

    @classmethod
    def exact(cls, inverse: TensorProduct) -> NoiseModel:
        """Readout that is known without error, on bits that all get corrected."""
        return cls(inverse, (Role.CORRECTED,) * inverse.num_bits)

    @classmethod
    def of(cls, calibration: Calibration) -> NoiseModel:
        """Readout as it was measured. Dead bits are set aside, with a warning."""
        usable, dead = invertible(calibration)
        roles = dict.fromkeys(uncorrected_bits(usable), Role.UNCALIBRATED) | dict.fromkeys(
            dead, Role.DEAD
        )
        return cls(
            TensorProduct(usable.clusters, usable.matrices).inverted(),
            tuple(roles.get(bit, Role.CORRECTED) for bit in range(usable.num_bits)),
            usable,
        )

    @property
    def num_bits(self) -> int:
        return len(self.roles)

    @cached_property
    def as_calibrated(self) -> NoiseModel:
        """The same noise, with the plain inverse of the calibration's matrices."""
        if self.origin is Origin.MEASURED or self.calibration is None:
            return self
        inverse = TensorProduct(self.calibration.clusters, self.calibration.matrices).inverted()
        return replace(self, inverse=inverse, origin=Origin.MEASURED)

    @property
    def for_estimates(self) -> NoiseModel:
        """Estimates take no evolved matrix, for its bias. They do take a plugin's."""
        return self.as_calibrated if self.origin is Origin.EVOLVED else self

    @property
    def for_checks(self) -> NoiseModel:
        """A plugin's matrix cannot be its own judge."""
        return self.as_calibrated if self.origin is Origin.PLUGIN else self

    def resting_on(self, calibration: Calibration) -> NoiseModel:
        """A plugin's bare matrices, with the calibration that they came from and its errors."""
        usable, _ = _without_dead_bits(calibration)
        left = set(uncorrected_bits(usable)) & set(self.inverse.untouched)
        roles = (Role.UNCALIBRATED if b in left else Role.CORRECTED for b in range(self.num_bits))
        return replace(self, roles=tuple(roles), calibration=usable, origin=Origin.PLUGIN)

    @property
    def is_noiseless(self) -> bool:
        matrices = self.inverse, self.for_checks.inverse
        return self.gates is None and all(len(m.untouched) == self.num_bits for m in matrices)

    @property
    def variance_growth(self) -> float:
        """A bound on ‖S‖₁², the most by which undoing all the noise multiplies a variance."""
        readout = self.for_estimates.inverse.variance_growth
        if self.gates is None:
            return readout
        # Undoing a group of k bits has the norm 1 + 2 (exp(rate) - 1) (1 - 2^-k).
        changed = 1 - 0.5 ** self.gates.groups.sum(axis=1)
        logs = 2 * np.log1p(2 * np.expm1(self.gates.rates) * changed).sum()
        return readout * float(np.exp(min(logs, LARGEST_LOG)))

    def on(self, positions: Sequence[int]) -> NoiseModel:
        """The noise on whole clusters of bits, given in ascending order."""
        if len(positions) == self.num_bits:
            return self
        gates = self.gates and self.gates.on(positions)
        inverse, roles = self.inverse.on(positions), tuple(self.roles[bit] for bit in positions)
        part = NoiseModel(inverse, roles, gates=gates if gates and len(gates.rates) else None)
        if self.origin is not Origin.EVOLVED or self.calibration is None:
            return part
        calibration = on_clusters(self.calibration, positions)
        return replace(part, calibration=calibration, origin=Origin.EVOLVED)


def invertible(calibration: Calibration) -> tuple[Calibration, list[int]]:
    """Set aside, with a warning, the bits that cannot be corrected. Returns them too."""
    require_calibration(calibration)
    usable, dead = _without_dead_bits(calibration)
    if dead:
        warn(
            f"The readout of qubit {listed(sorted({calibration.qubits[bit] for bit in dead}))} is "
            "too near a coin toss to invert, so it stays as read. Use another qubit if you can."
        )
    return usable, dead


def _without_dead_bits(calibration: Calibration) -> tuple[Calibration, list[int]]:
    contrast = np.abs(1 - calibration.error_rates.sum(axis=1))
    dead = np.flatnonzero(contrast < _LEAST_CONTRAST).tolist()
    singular = [
        bit
        for bits, matrix in zip(calibration.clusters, calibration.matrices, strict=True)
        if len(bits) > 1 and set(bits).isdisjoint(dead) and is_near_singular(matrix)
        for bit in bits
    ]
    if not dead and not singular:
        return calibration, []
    perfect = {*dead, *uncorrected_bits(calibration)}
    rest = arrange(calibration, sources_of(calibration), perfect=perfect, alone=singular)
    # What a dead bit leaves of its cluster may be singular in its turn.
    return _without_dead_bits(rest)[0], dead


def is_near_singular(matrix: np.ndarray) -> bool:
    """Whether a cluster is far harder to invert than its bits are one by one."""
    by_bit = np.linalg.norm(bit_matrices(matrix), -2, axis=(1, 2)).prod()
    return bool(np.linalg.norm(matrix, -2) < 0.05 * by_bit)
