"""Round distributions to whole shots."""

import numpy as np

from ..counts._outcomes import distinct, hashed, scrambled, state_index
from ._solution import Solution


def whole_counts(
    solution: Solution, shots: int, raw: np.ndarray, uncorrected: list[int], seed: int
) -> np.ndarray:
    """Round each point's expected counts up or down, without bias and with the exact total.

    This is pivotal sampling. Two fractions meet; one is settled at 0 or 1, and the other goes on
    with what is left. Similar outcomes meet first, which keeps the moments. Who meets whom, and
    the draws, depend on the outcomes themselves, so a small change in the input changes few counts.
    Equal patterns of the ``uncorrected`` bits meet first, which
    keeps their totals too. The draws also depend on the ``raw`` counts (point, outcome), so that
    different experiments round independently under one seed.
    """
    bits, probabilities = solution.bits, solution.probabilities
    point, outcome = np.divmod(np.flatnonzero(probabilities != 0), len(bits))
    expected = probabilities[point, outcome] * (shots / probabilities.sum(axis=1))[point]
    whole = np.zeros(probabilities.shape, dtype=np.int64)
    whole[point, outcome] = floors = np.floor(expected + 1e-7)
    is_open = expected - floors > 1e-7
    point, outcome, fractions = point[is_open], outcome[is_open], (expected - floors)[is_open]
    hashes = hashed(bits)[outcome]
    salt = np.random.default_rng(seed).integers(2**64, dtype=np.uint64)
    draws = scrambled((hashes ^ salt) + raw[point, outcome].astype(np.uint64))
    groups = point << len(bits).bit_length() | distinct(bits[:, uncorrected])[1][outcome]
    spread = np.linspace(0, bits.shape[1] - 1, min(bits.shape[1], 16)).astype(int)
    likeness = groups << 16 | state_index(bits, spread.tolist())[outcome]
    keys = likeness.astype(np.uint64) << 16 | hashes >> 48

    alive = np.argsort(keys, kind="stable")
    while True:
        # In the binary tree of the keys, two neighbours are siblings if their gap is the smallest.
        gaps = (keys[alive[1:]] ^ keys[alive[:-1]]).astype(float)
        gaps[point[alive[1:]] != point[alive[:-1]]] = np.inf
        around = np.concatenate([[np.inf], gaps, [np.inf]])
        meeting = np.flatnonzero((gaps < around[:-2]) & (gaps <= around[2:]))
        if not meeting.size:
            break
        first, second = alive[meeting], alive[meeting + 1]
        draws[first] = draws[second] = scrambled(draws[first] + draws[second])
        total = fractions[first] + fractions[second]
        full = total >= 1
        odds = np.where(full, (1 - fractions[first]) / (2 - total), fractions[first] / total)
        # Low draws favour the first on both sides of a total of 1, where rounding errors decide.
        first_stays = np.where(full, ~draws[first], draws[first]) / 2.0**64 < odds
        fractions[np.where(first_stays, first, second)] = (total - full).clip(1e-12, 1 - 1e-12)
        fractions[np.where(first_stays, second, first)] = full
        alive = np.delete(alive, meeting + first_stays)
    whole[point, outcome] += np.rint(fractions).astype(np.int64)
    # Near 10^15 shots, floating point loses a few.
    whole[np.arange(len(whole)), whole.argmax(axis=1)] += shots - whole.sum(axis=1)
    return whole
