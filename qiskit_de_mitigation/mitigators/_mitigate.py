"""Fit and apply in one call."""

from dataclasses import replace

from .._checks import Qubits, Seed, listed, qubit_order, seed_number
from ..calibration._arrange import under_flips
from ..calibration._calibration import Calibration, require_calibration
from ..correction._given import GivenCounts
from ..correction._mitigated import Mitigated
from ..counts._parse import CountsLike, SavedCounts
from ._de import DEMitigator
from ._plugins import Mitigator, checked_fit, load_mitigator


def mitigate(
    counts: CountsLike,
    calibration: Calibration,
    qubits: Qubits | None = None,
    *,
    mitigator: str | Mitigator = "de",
    seed: Seed = None,
) -> Mitigated:
    """Correct one set of counts.

    Args:
        counts: A dict, ``Counts`` or ``BitArray``. Keys may be spaced, hex, ``0b`` or integers,
            or tuples of bits, bit 0 first. Or an item of the result of Runtime's ``Executor``,
            whose shots are pooled, with the flips undone and the first register rightmost.
        calibration: What readout does. For an item with twirled measurements, it is symmetrized.
        qubits: The physical qubit behind each bit, bit 0 (the rightmost) first, or mthree's
            map from bit to qubit. The default is the qubits that :func:`read_counts` found in
            the file, or else the calibration's own order.
        mitigator: A mitigator, or a plugin's name.
        seed: Seeds the evolution and the rounding to whole shots.

    Raises:
        ValueError: If the counts are empty, negative or of another width, or a qubit was not
            calibrated.
    """
    require_calibration(calibration)
    if qubits is None and isinstance(counts, SavedCounts):
        qubits = counts.qubits_among(calibration.qubits)
    if qubits is not None:
        calibration = calibration.select(qubit_order(qubits))
    covers = f" (qubits {listed(calibration.qubits)})"
    given, number = GivenCounts.read(counts, calibration.num_bits, covers), seed_number(seed)
    if given.flips is not None:
        calibration = under_flips(calibration, given.flips)
    correction = checked_fit(seeded_mitigator(mitigator, number), calibration, (), given.raw.shots)
    return given.corrected_by(correction, number)


def seeded_mitigator(mitigator: str | Mitigator, seed: int) -> Mitigator:
    """Load a mitigator, and give the seed to a ``DEMitigator`` that has none of its own."""
    loaded = load_mitigator(mitigator)
    if type(loaded) is DEMitigator and loaded.seed is None:
        return replace(loaded, seed=seed)
    return loaded
