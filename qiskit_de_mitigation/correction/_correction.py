"""The ``Correction`` value."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Seed, listed, seed_number
from ..calibration._calibration import Calibration
from ..counts._files import PathLike
from ..counts._parse import CountsLike, SavedCounts
from ..noise._model import NoiseModel
from ..noise._tensor_product import TensorProduct
from ..storage import _documents
from ..storage._calibration import CorrectionFile
from . import _file
from ._default import default_solver
from ._given import GivenCounts
from ._mitigated import Mitigated
from ._plugin_solver import PluginSolver, Solve
from ._report import fit_report, what_is_undone
from ._solve import Solver


@dataclass(frozen=True, eq=False, repr=False)
class Correction:
    """A noise model and a solver that undoes it. A mitigator's ``fit`` returns one.

    Build one with :meth:`from_matrices`, :meth:`from_solver` or :meth:`load`.

    Attributes:
        report: What the mitigator says of it. ``report["method"]`` names the method.
        history: The best cost after each generation of the evolution, if there was one.
    """

    noise: NoiseModel
    solver: Solver = field(default=default_solver, kw_only=True)
    report: dict[str, Any] = field(default_factory=dict, kw_only=True)
    history: tuple[float, ...] = field(default=(), kw_only=True)

    @staticmethod
    def from_matrices(
        matrices: Iterable[ArrayLike], clusters: Iterable[Iterable[int]] | None = None
    ) -> Correction:
        """Build a correction from one mitigation matrix per cluster.

        Args:
            matrices: Indexed ``[corrected, seen]``, with columns that sum to 1. A cluster's first
                bit is the lowest bit of an index.
            clusters: Each matrix's bits. The default is one bit each, in order.

        Raises:
            ValueError: If the clusters do not hold each bit once, or a matrix does not fit.
        """
        inverse = TensorProduct.checked(matrices, clusters)
        return Correction(NoiseModel.exact(inverse), report={"method": "custom"})

    @staticmethod
    def from_solver(solve: Solve, calibration: Calibration) -> Correction:
        """Build a correction whose counts come from a function of your own.

        Expectation values and their standard errors still come from the calibration.

        Args:
            solve: Called as ``solve(bits, counts)`` for each set of counts. ``bits`` holds the
                distinct outcomes as an array (outcome, bit) of 0 and 1, whose column ``i`` is bit
                ``i``, and ``counts`` their shots. It returns outcomes in the same form, which may
                include new ones, and their probabilities.
            calibration: What readout does to each bit.

        Raises:
            TypeError: If ``solve`` is not callable, or ``calibration`` is not a calibration.
        """
        if not callable(solve):
            raise TypeError(
                "solve must be a function of (bits, counts) that returns (bits, probabilities), "
                f"but is a {type(solve).__name__}."
            )
        noise = NoiseModel.of(calibration)
        report = fit_report("custom", noise.roles)
        return Correction(noise, solver=PluginSolver(solve), report=report)

    @staticmethod
    def load(path: PathLike) -> Correction:
        """Read a file written by :meth:`save`.

        Raises:
            ValueError: If the file is cut short, of another kind, or from a newer format.
        """
        try:
            file = _documents.read(CorrectionFile, path)
            noise, solver = _file.from_file(file)
        except (OverflowError, TypeError, ValueError) as error:
            raise ValueError(f"Cannot load the correction {path}. {error}") from None
        return Correction(noise, solver=solver, report=file.report, history=tuple(file.history))

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, with the calibration and with what twins taught.

        The file is replaced whole or not at all.

        Raises:
            ValueError: If it came from :meth:`from_solver`, since a file holds no code.
        """
        _documents.write(_file.to_file(self, self.history), path)

    @property
    def clusters(self) -> tuple[tuple[int, ...], ...]:
        """The bits that each matrix acts on."""
        return self.noise.inverse.clusters

    @property
    def matrices(self) -> tuple[np.ndarray, ...]:
        """Each cluster's mitigation matrix, ``[corrected, seen]``: the evolved one if DE won.

        They undo readout. What was learned from examples comes on top of them.
        """
        return self.noise.inverse.matrices

    @property
    def num_bits(self) -> int:
        """The width of the counts that it corrects."""
        return self.noise.num_bits

    def apply(self, counts: CountsLike, *, seed: Seed = None) -> Mitigated:
        """Correct counts. The result computes each of its parts when it is first asked for.

        Args:
            counts: A dict, ``Counts`` or ``BitArray``. Keys may be spaced, hex, ``0b`` or integers.
                It may also be an item of an ``Executor``'s result, as for :func:`mitigate`.
            seed: Seeds the rounding to whole shots.

        Raises:
            ValueError: If the counts are empty, negative or of another width, or their file
                names other qubits.
        """
        calibration = self.noise.calibration
        named = None
        if calibration and isinstance(counts, SavedCounts):
            named = counts.qubits_among(calibration.qubits)
        if named and calibration and named != calibration.qubits:
            raise ValueError(
                f"The counts are of the qubits {listed(named)}, but the correction was fitted to "
                f"{listed(calibration.qubits)}. Correct them with a calibration of their qubits."
            )
        covers = f" (qubits {listed(calibration.qubits)})" if calibration else ""
        given = GivenCounts.read(counts, self.num_bits, covers)
        if given.flips is not None and calibration and not calibration.twirled:
            raise ValueError(
                "These measurements were twirled, but the correction was fitted to a calibration "
                "that was not. Fit it to calibration.symmetrized(), or pass the item to mitigate."
            )
        return given.corrected_by(self, seed_number(seed))

    def __repr__(self) -> str:
        return (
            f"<Correction by {self.report.get('method')}: {self.num_bits} bits "
            f"in {len(self.clusters)} clusters; undoes {what_is_undone(self.noise)}>"
        )
