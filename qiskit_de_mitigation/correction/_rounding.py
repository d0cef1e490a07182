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
    groups = point << len(bits).bit_length()
    if uncorrected:
        groups |= distinct(bits[:, uncorrected])[1][outcome]
    spread = np.linspace(0, bits.shape[1] - 1, min(bits.shape[1], 16)).astype(int)
    likeness = groups << 16 | state_index(bits, spread.tolist())[outcome]
    keys = likeness.astype(np.uint64) << 16 | hashes >> 48

    # The keys of different points differ by at least this much.
    alive, apart = np.argsort(keys, kind="stable"), np.uint64(1 << len(bits).bit_length() + 32)
    ends = np.full(1, apart)
    while True:
        # In the binary tree of the keys, two neighbours are siblings if their gap is the smallest.
        own = keys[alive]
        inner = np.minimum(own[1:] ^ own[:-1], apart)
        gaps = np.concatenate([ends, inner, ends])
        (meeting,) = ((inner < gaps[:-2]) & (inner <= gaps[2:])).nonzero()
        if not meeting.size:
            break
        first, second = alive[meeting], alive[1:][meeting]
        draw, part = scrambled(draws[first] + draws[second]), fractions[first]
        total = part + fractions[second]
        full = total >= 1
        # Low draws favour the first on both sides of a total of 1, where rounding errors decide.
        first_stays = np.where(
            full, ~draw / 2.0**64 < (1 - part) / (2 - total), draw / 2.0**64 < part / total
        )
        stays, settled = np.where(first_stays, first, second), meeting + first_stays
        draws[stays], fractions[stays] = draw, (total - full).clip(1e-12, 1 - 1e-12)
        fractions[alive[settled]], alive[settled] = full, -1
        alive = alive[alive >= 0]
    whole[point, outcome] += np.rint(fractions).astype(np.int64)
    # Near 10^15 shots, floating point loses a few.
    whole[np.arange(len(whole)), whole.argmax(axis=1)] += shots - whole.sum(axis=1)
    return whole
