"""The default mitigator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Seed, seed_number, warn, whole_number
from ..calibration._calibration import Calibration
from ..correction._correction import Correction
from ..correction._report import fit_report, twins_report
from ..correction._threads import one_blas_thread
from ..evolution._engine import Callback, Settings
from ..noise._model import NoiseModel
from ._circuit_noise import learn_circuit_noise
from ._plugins import Example
from ._readout import evolve_readout
from ._twin_example import OwnExample


@dataclass(frozen=True, kw_only=True)
class DEMitigator:
    """Evolve the mitigation matrix by differential evolution. This is the plugin ``de``.

    For each cluster of bits it evolves how much of the measured crosstalk to trust. The fitness is
    the Bhattacharyya distance between the matrix built from half of the calibration's shots and the
    other half. What was evolved is kept only if it beats the plain inverse on those held-out shots.
    Single bits, and matrices with no shots behind them, leave nothing to evolve.

    Args:
        strategy: ``rand/1``, ``rand/2``, ``best/1``, ``best/2`` or ``rand-to-best/1``, then
            ``/bin`` or ``/exp``.
        mutation: A fixed F. The default adapts itself.
        crossover: A fixed CR. The default adapts itself.
        population_size: Individuals in each generation.
        max_generations: The most generations to run.
        tolerance: Stop once the population's costs spread by less than this share of their mean.
        seed: Seeds the halves and the search. Without one, equal input gives equal output.
        callback: Called with each generation's number and an array of the best costs, one for each
            problem evolving. Return ``True`` to stop.
    """

    strategy: str = "rand-to-best/1/bin"
    mutation: float | None = None
    crossover: float | None = None
    population_size: int = 16
    max_generations: int = 60
    tolerance: float = 0.003
    seed: Seed = None
    callback: Callback | None = None

    def __post_init__(self) -> None:
        self._settings()

    def _settings(self) -> Settings:
        return Settings(
            self.strategy,
            self.mutation,
            self.crossover,
            self.population_size,
            self.max_generations,
            self.tolerance,
        )

    def fit(
        self,
        calibration: Calibration,
        *,
        examples: Iterable[Example] = (),
        shots: int | None = None,
    ) -> Correction:
        """Evolve a correction for the calibration's bits.

        Args:
            calibration: What readout does to each bit.
            examples: Pairs of noisy counts and their ideal distribution, from circuits like the
                one to be corrected. From them it also learns the noise beyond readout. Twirl all
                of these circuits, idle qubits included: coherent errors do not show in examples,
                and undoing them as random noise can do harm.
            shots: How many shots the counts to be corrected will have. The best matrix does not
                depend on it.
        """
        if shots is not None:
            whole_number(shots, "shots")
        search = self._settings(), np.random.default_rng(seed_number(self.seed)), self.callback
        measured = NoiseModel.of(calibration)
        usable = measured.calibration or calibration
        with one_blas_thread():
            readout = evolve_readout(measured, usable, *search)
            noise, history = readout.noise, readout.history
            report = fit_report("de", noise.roles) | readout.report
            if examples := list(examples):
                learned = learn_circuit_noise(examples, measured.inverse, usable, *search)
                if learned.verdict.warning:
                    warn(learned.verdict.warning)
                noise = replace(noise, verdict=learned.verdict)
                is_own = isinstance(examples[0], OwnExample)
                report["noise_factors" if is_own else "twins"] = twins_report(learned.verdict)
                if learned.noise is not None:
                    noise, history = replace(noise, gates=learned.noise), learned.history
                    report["method"] = "de"
        return Correction(noise, report=report, history=history)
