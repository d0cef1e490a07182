"""Merge rotations about the same Pauli, so that twins round only the angles that matter.

Synthesis leaves pairs of angles that cancel or add up. Rounded apart, they give twins Pauli paths
that the circuit does not have. Those cross more gates, and so overstate its noise.
"""

from collections import Counter
from itertools import chain

import numpy as np

from ._moves import Move
from ._paulis import Paulis
from ._skeleton import Skeleton

# Positions come rounded to six digits, so sums of them are good to five.
_DIGITS = 5


def merge_rotations(skeleton: Skeleton, positions: np.ndarray) -> np.ndarray:
    """Angles in notches (point, angle) for the same circuits, of which more are whole."""
    points, index = np.unique(positions, axis=0, return_inverse=True)
    found = np.array([_merge_at(skeleton, point.tolist()) for point in points])
    return found[index.ravel()].round(_DIGITS) % 4


def _merge_at(skeleton: Skeleton, positions: list[float]) -> list[float]:
    """Hand each angle's fraction on to the next rotation about its axis, if all between commute.

    Each rotation with a fraction has a binary digit, whose Pauli is its axis, carried forward
    through the whole notches after it.
    """
    moves, _, num_wires = skeleton.unitary
    uses = Counter(move.angle for move in moves)
    # A sum could leave the range that hardware allows a two-qubit rotation.
    uses.update(angle for step in skeleton.steps if len(step.qubits) == 2 for angle in step.angles)
    axes = Paulis([0] * num_wires, [0] * num_wires, negated=0)
    # By digit: the rotation, and the digits of the earlier ones with which it does not commute.
    rotations: list[tuple[Move, int]] = []
    movable = 0

    def fraction(angle: int) -> float:
        rest = positions[angle] - round(positions[angle])
        return rest if round(rest, _DIGITS) else 0.0

    for move in axes.through(moves):
        wire, angle = move.wire, move.angle
        if fraction(angle) and uses[angle] == 1 and (equal := _along_z(axes, wire, movable)):
            digit, movable = equal.bit_length() - 1, movable & ~equal
            if not any(blocked >> digit & 1 for _, blocked in rotations[digit + 1 :]):
                earlier = rotations[digit][0]
                sign = move.sign * earlier.sign * (-1 if axes.negated >> digit & 1 else 1)
                positions[angle] += sign * fraction(earlier.angle)
                positions[earlier.angle] = round(positions[earlier.angle])
                rotations[digit] = earlier, 0
        if fraction(angle):
            axes.z[wire] |= 1 << len(rotations)
            movable |= (uses[angle] == 1) << len(rotations)
            rotations.append((move, axes.x[wire]))
        if turns := move.sign * round(positions[angle]) % 4:
            axes.turn(wire, -(turns & 1), -(turns >> 1))
    return positions


def _along_z(axes: Paulis, wire: int, among: int) -> int:
    """The digits, among some, of the Paulis that are ±Z on this wire alone."""
    among &= axes.z[wire] & ~axes.x[wire]
    for other in chain(range(wire - 1, -1, -1), range(wire + 1, len(axes.x))):
        if not (among := among & ~(axes.x[other] | axes.z[other])):
            break
    return among
