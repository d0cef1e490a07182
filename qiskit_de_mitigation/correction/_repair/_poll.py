"""What the shots that agree with a shot on all its other bits say about one bit."""

import numpy as np

from ._predictors import Round
from ._state import RepairState

# An answer counts only if few shots defy it, and a third of those can be misreadings. Flipping
# those that defy a weaker one would pile shots onto outcomes that merely happened to be drawn.
_MOST_DEFIERS = 0.12
_DEFIERS_PER_MISREADING = 3.0
# About how many cells are cleared in a row in the time that one takes alone.
_FILL_SPEED = 16


def poll(shots: RepairState, turn: Round, rates: np.ndarray) -> np.ndarray | None:
    """2·(n₀ - n₁) / (n₀ + n₁ + 1) for each (row, shot), rounded, or ``None`` if it says nothing.

    n₀ and n₁ count the point's other shots that agree on the rest of the bits, and have 0 and 1 in
    the row's bit. They are counted by a linear hash, whose collisions only blunt the poll.
    ``rates`` holds each bit's mean error rate.
    """
    active, counts = shots.active(turn), shots.tally.ravel()
    keys = shots.hashes[active] + shots.tally.shape[1] * turn.active[:, None]
    weights = shots.weights[active].astype(np.float32)
    np.add.at(counts, keys.ravel(), weights.ravel())
    own = np.maximum(counts.take(keys) - weights, 0)
    support = np.empty((len(turn.bits), keys.shape[1]), dtype=np.int8)
    for block in shots.blocks(turn):
        same = turn.spread(own[:, block])
        other = counts.take(turn.spread(keys[:, block]) ^ shots.steps[turn.bits, None])
        support[:, block] = np.rint((same - other) / (same + other + 1) * 2)
    if keys.size * _FILL_SPEED < counts.size:
        counts[keys] = 0
    else:
        counts.fill(0)

    allowed = np.minimum(_DEFIERS_PER_MISREADING * rates[turn.bits], _MOST_DEFIERS)
    for level in (1, 2):
        defiers = _count(support == -level)
        excess = defiers - allowed * (defiers + _count(support == level))
        if (doubted := turn.rows.totals(excess) > 0).any():
            support *= (np.abs(support) != level) | ~turn.spread(doubted[:, None])
        if not support.any():
            return None
    return support * (1 - 2 * shots.columns[turn.bits, turn.points].view(np.int8))


def _count(flags: np.ndarray) -> np.ndarray:
    """Many times faster than ``count_nonzero`` along an axis."""
    return np.bitwise_count(np.packbits(flags, axis=1)).sum(axis=1)
