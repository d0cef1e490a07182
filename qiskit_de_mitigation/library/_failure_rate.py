"""The exact logical failure rate of a code."""

import numpy as np
from numpy.typing import ArrayLike

from ._codes import BitFlipCode, ErrorCorrectingCode, PhaseFlipCode

_NOISE = {"bit_flip": "X", "phase_flip": "Z", "depolarizing": "XYZ"}


def logical_failure_rate(
    code: ErrorCorrectingCode, p: ArrayLike, *, noise: str | None = None, basis: str | None = None
) -> float | np.ndarray:
    """The exact chance that one round trip changes the logical qubit.

    Each data qubit has an error with probability ``p``, independently. The gates and
    measurements of the code itself are perfect.

    Args:
        code: The code.
        p: A probability, or an array of them.
        noise: ``"bit_flip"``, ``"phase_flip"`` or ``"depolarizing"`` (X, Y and Z at p/3 each).
            The default is what the code is made for: depolarizing noise for Shor's.
        basis: ``"X"``, ``"Y"`` or ``"Z"``, to count only the failures that show when the logical
            qubit is prepared and measured in that basis. By default all count.

    Returns:
        A float, or an array of the shape of ``p``.
    """
    if not isinstance(code, ErrorCorrectingCode):
        raise TypeError(f"code must be a code such as ShorCode(), but is {code!r}.")
    if noise not in (None, *_NOISE):
        raise ValueError(f"noise must be one of {', '.join(_NOISE)}, but is {noise!r}.")
    if basis not in (None, "X", "Y", "Z"):
        raise ValueError(f"basis must be 'X', 'Y', 'Z' or None, but is {basis!r}.")
    rates = np.asarray(p)
    if rates.dtype.kind not in "iuf" or not ((rates >= 0) & (rates <= 1)).all():
        raise ValueError(f"p must be a probability from 0 to 1, or an array of them, but is {p!r}.")
    letters = _NOISE[noise or _made_for(code)]
    x, y, z = (rates / len(letters) * (letter in letters) for letter in "XYZ")
    channel = np.array([[1.0 - rates, z], [x, y]])
    if not isinstance(code, PhaseFlipCode):
        channel = _after_vote(channel, code.distance)
    if not isinstance(code, BitFlipCode):
        # The phase-flip code is the bit-flip code with X and Z exchanged on its qubits.
        channel = _after_vote(channel.swapaxes(0, 1), code.distance)
    (_, z), (x, y) = channel
    total = {None: x + y + z, "X": y + z, "Y": x + z, "Z": x + y}[basis]
    return total if rates.ndim else float(total)


def _made_for(code: ErrorCorrectingCode) -> str:
    if isinstance(code, BitFlipCode):
        return "bit_flip"
    return "phase_flip" if isinstance(code, PhaseFlipCode) else "depolarizing"


def _after_vote(channel: np.ndarray, distance: int) -> np.ndarray:
    """The logical channel of a bit-flip code whose qubits each go through ``channel``.

    ``channel[a, b]`` is the probability of the error X^a Z^b. The logical error has an X if most
    qubits have one, and a Z if an odd number have one.
    """
    # By the number of X errors so far, and by the parity of the Z errors.
    chances = np.zeros((distance + 1, *channel.shape[1:]))
    chances[0, 0] = 1
    for _ in range(distance):
        kept, flipped = (chances * row[0] + chances[:, ::-1] * row[1] for row in channel)
        chances = kept + np.roll(flipped, 1, axis=0)
    return np.array([half.sum(axis=0) for half in np.split(chances, 2)])
