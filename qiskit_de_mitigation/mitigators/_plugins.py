"""The ``Mitigator`` protocol, and loading mitigators by name."""

import copy
from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

from stevedore import ExtensionManager

from ..calibration._calibration import Calibration
from ..correction._correction import Correction
from ..counts._parse import CountsLike

ENTRY_POINT_GROUP = "qiskit_de_mitigation.mitigators"

# Noisy counts, and the distribution that they should have had.
Example = tuple[CountsLike, CountsLike]


@runtime_checkable
class Mitigator(Protocol):
    """Chooses a correction.

    To make one a plugin, register its class, which must need no arguments, in the entry-point
    group ``qiskit_de_mitigation.mitigators``.
    """

    def fit(
        self,
        calibration: Calibration,
        *,
        examples: Iterable[Example] = (),
        shots: int | None = None,
    ) -> Correction:
        """Return a correction for the calibration's bits.

        Args:
            calibration: What readout does to each bit.
            examples: Pairs of noisy counts and their ideal distribution, to learn from.
            shots: How many shots the counts to be corrected will have, if that is known.
        """


def load_mitigator(mitigator: str | Mitigator) -> Mitigator:
    """Return the mitigator itself, or a new one from the plugin of that name."""
    if isinstance(mitigator, str):
        failures = {}
        plugins: ExtensionManager = ExtensionManager(
            ENTRY_POINT_GROUP,
            on_load_failure_callback=lambda _, entry, error: failures.update({entry.name: error}),
        )
        if mitigator in failures:
            raise ImportError(
                f"The mitigator plugin {mitigator!r} failed to load: {failures[mitigator]}"
            ) from failures[mitigator]
        if mitigator not in plugins.names():
            raise ValueError(
                f"Unknown mitigator {mitigator!r}. "
                f"The installed ones are: {', '.join(sorted(plugins.names()))}."
            )
        mitigator = plugins[mitigator].plugin()
    if isinstance(mitigator, type) or not isinstance(mitigator, Mitigator):
        raise TypeError(
            "mitigator must be a plugin's name or an object with a fit method, such as "
            f"DEMitigator(), but is {mitigator!r}."
        )
    return mitigator


def checked_fit(
    mitigator: Mitigator, calibration: Calibration, examples: Iterable[Example], shots: int
) -> Correction:
    """Fit, and check what a plugin returned."""
    correction = mitigator.fit(calibration, examples=examples, shots=shots)
    if not isinstance(correction, Correction) or correction.num_bits != calibration.num_bits:
        raise TypeError(
            f"{type(mitigator).__name__}.fit must return a Correction of {calibration.num_bits} "
            f"bits, but returned {correction!r}. Build one with Correction.from_matrices or "
            "Correction.from_solver."
        )
    own = correction.noise.calibration
    if own and (own is calibration or any(shots is not None for shots in own.shots)):
        return correction
    # Matrices with no shots of their own rest on the calibration's, and share their uncertainty.
    return amend(correction, noise=correction.noise.resting_on(calibration))


def amend(correction: Correction, **changes: Any) -> Correction:
    """As ``dataclasses.replace``, but a plugin's subclass may have a constructor of its own."""
    correction = copy.copy(correction)
    vars(correction).update(changes)
    return correction
