"""Find the parities of three and four bits that no smaller set of bits explains."""

import numpy as np

from .._long_parities import Checks
from .._points import largest_of_each

# The search sees this many shots at most. What it finds is then tested on more.
_SEARCH_SHOTS = 1024
_TEST_SHOTS = 16_384
# In standard errors: a million triples of random bits pass the test about once.
_SEARCH_LEVEL = 3.3
_TEST_LEVEL = 4.8
_HASH_ROUNDS = 48
_SEARCHES = 4
_CANDIDATES_PER_BIT = 24
_WORDS_AT_ONCE = 2**15


def significant_parities(columns: np.ndarray, view: np.ndarray, points: np.ndarray) -> list[Checks]:
    """Sets of bits whose parity is biased at some points: the triples, and then the quadruples.

    ``columns`` is (bit, point, shot). Graph states and codes have such checks where no two bits are
    correlated at all. Below, a set holds point · bits + bit, in the numbering of these points.
    """
    num_bits, shots = len(view), columns.shape[2]
    if shots < 64 or num_bits < 3 or not len(points):
        return []
    picked = np.random.default_rng(0).choice(shots, min(shots // 64 * 64, _TEST_SHOTS), False)
    packed = np.packbits([columns[bit].take(picked, axis=1)[points] for bit in view], axis=2)
    words = np.ascontiguousarray(np.ascontiguousarray(packed).view(np.uint64).T)
    few = words[: _SEARCH_SHOTS // 64]
    triples, triple_strengths = _confirm(words, _triples(few))
    quadruples, strengths = _confirm(words, _quadruples(few))
    # The search for four bits is a matter of luck, so where checks exist it gets more tries.
    pieces = np.array_split(words, -(-len(words) // len(few)))[1:_SEARCHES]
    if pieces and len(hopeful := np.union1d(triples // num_bits, quadruples // num_bits)):
        more = np.vstack([_quadruples(piece.take(hopeful, axis=1)) for piece in pieces])
        more = hopeful[more // num_bits] * num_bits + more % num_bits
        quadruples, strengths = _confirm(words, np.unique(np.vstack([quadruples, more]), axis=0))
    # The product of two triples is no new check, and counts as a weak one.
    if len(triples) and len(quadruples):
        leading = largest_of_each(triples[:, 0] // num_bits, triple_strengths, 4 * num_bits)
        strengths[_is_product(quadruples, triples[leading], *words.shape[1:])] = 0
    last = np.argsort(2 * (quadruples[:, 0] // num_bits) + (strengths == 0), kind="stable")
    return [
        Checks(points[sets[:, 0] // num_bits], view[sets % num_bits], own)
        for sets, own in ((triples, triple_strengths), (quadruples[last], strengths[last]))
    ]


def _confirm(words: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sets that pass the test, each point's strongest first, and their strengths."""
    if not len(sets):
        return sets, np.zeros(0)
    excess = _excess(words.reshape(len(words), -1), sets)
    passed = np.flatnonzero(excess > _TEST_LEVEL / np.sqrt(64 * len(words)))
    best = passed[np.lexsort((-excess[passed], sets[passed, 0] // words.shape[2]))]
    return sets[best], excess[best]


def _is_product(
    quadruples: np.ndarray, triples: np.ndarray, count: int, num_bits: int
) -> np.ndarray:
    """Whether some bit makes a triple with each of two halves. The sets' members are ascending."""
    thirds = np.zeros((count * num_bits, num_bits, -(-num_bits // 64)), dtype=np.uint64)
    for first, second, third in triples.T[[[0, 1, 2], [0, 2, 1], [1, 2, 0]]]:
        word, place = np.divmod(third % num_bits, 64)
        np.bitwise_or.at(thirds, (first, second % num_bits, word), 1 << place.astype(np.uint64))
    a, b, c, d = quadruples.T[[[0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2]]].swapaxes(0, 1)
    return (thirds[a, b % num_bits] & thirds[c, d % num_bits]).any(axis=(0, 2))


def _means(words: np.ndarray) -> np.ndarray:
    """The mean sign of packed columns (word, ...)."""
    ones = np.bitwise_count(words).sum(axis=0, dtype=np.uint16)
    return 1 - ones * np.float32(2 / (64 * len(words)))


def _strongest(sets: np.ndarray, strengths: np.ndarray, num_bits: int) -> np.ndarray:
    most = _CANDIDATES_PER_BIT * num_bits
    if np.bincount(points := sets[:, 0] // num_bits).max(initial=0) <= most:
        return sets
    return sets[largest_of_each(points, strengths, most)]


def _triples(words: np.ndarray) -> np.ndarray:
    """Try every triple for a third cumulant. ``words`` is (word, point, bit)."""
    num_bits = words.shape[2]
    high, low = np.tri(num_bits, k=-1, dtype=bool).nonzero()
    pairs = words.take(high, axis=2) ^ words.take(low, axis=2)
    z, pair_zz = _means(words), _means(pairs)
    z_high, z_low = z[:, high], z[:, low]
    covariance = pair_zz - z_high * z_low
    sets, strengths, step = [], [], max(_WORDS_AT_ONCE // pairs.size, 1)
    for start in range(2, num_bits, step):
        bits = np.arange(start, min(start + step, num_bits))
        sizes = bits * (bits - 1) // 2
        size = sizes[-1]
        own = covariance.take(sizes[:, None] + np.arange(bits[-1]), axis=1)
        cumulant = _means(pairs[..., None, :size] ^ words[..., bits, None])
        cumulant -= z[:, bits, None] * pair_zz[:, None, :size]
        cumulant -= z_high[:, None, :size] * own.take(low[:size], axis=2)
        cumulant -= z_low[:, None, :size] * own.take(high[:size], axis=2)
        kept = (np.abs(cumulant) > _SEARCH_LEVEL / np.sqrt(64 * len(words))) & (
            high[:size] < bits[:, None]
        )
        point, third, pair = np.unravel_index(np.flatnonzero(kept), kept.shape)
        sets.append((np.array([low[pair], high[pair], bits[third]]) + point * num_bits).T)
        strengths.append(np.abs(cumulant[point, third, pair]))
    return _strongest(np.concatenate(sets), np.concatenate(strengths), num_bits)


def _quadruples(words: np.ndarray) -> np.ndarray:
    """Meet in the middle: two pairs that form a check often agree on a few shots in a row.

    Each round sorts the pairs by their parities in other shots, and tries those that tie.
    """
    num_bits = words.shape[2]
    high, low = np.tri(num_bits, k=-1, dtype=bool).nonzero()
    pairs = words.take(high, axis=2) ^ words.take(low, axis=2)
    # A check may be even or odd, so a key leaves out its overall sign.
    width = min(len(high).bit_length(), 15)
    keys = np.moveaxis(pairs[: _HASH_ROUNDS // 4, ..., None].view(np.uint16), 3, 1)
    keys = ((keys ^ keys >> 1) & (2**width - 1)).astype(np.uint32, order="C")
    # Each key carries its pair, since sorting values is far faster than sorting places.
    ordered = np.sort(keys << 16 | np.arange(len(high), dtype=np.uint32)).ravel()
    tied = (ordered[1:] ^ ordered[:-1]) < 2**16
    tied[len(high) - 1 :: len(high)] = False
    places = np.flatnonzero(tied)
    starts = (np.arange(len(ordered) // len(high)) % words.shape[1] * len(high)).repeat(len(high))
    first, second = (starts[places] + (ordered[at] & 0xFFFF) for at in (places, places + 1))
    last = pairs[-4:].reshape(len(pairs[-4:]), -1)
    own = _means(last)
    strengths = np.abs(_means(last.take(first, axis=1) ^ last.take(second, axis=1)))
    strengths -= np.abs(own[first] * own[second])
    kept = np.flatnonzero(strengths > _SEARCH_LEVEL / np.sqrt(64 * len(last)))
    # Two pairs that share a bit are no set of four, and the same two may tie in many rounds.
    point, first = np.divmod(first[kept], len(high))
    second = second[kept] - point * len(high)
    a, b, c, d = low[first], high[first], low[second], high[second]
    apart = np.flatnonzero((a != c) & (a != d) & (b != c) & (b != d))
    sets = np.sort(np.column_stack([a, b, c, d])[apart]) + num_bits * point[apart, None]
    names = sets[:, 0] + words[0].size * (sets[:, 1:] % num_bits @ num_bits ** np.arange(3))
    _, once = np.unique(names, return_index=True)
    return _strongest(sets[once], strengths[kept[apart[once]]], num_bits)


def _excess(words: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """How far each set's mean parity is from what its parts imply. ``words`` is (word, bit).

    For three bits that is the third cumulant. For four it is the excess over the best product of
    two parts, which unlike the fourth cumulant vanishes on a GHZ state.
    """
    members = [words.take(column, axis=1) for column in sets.T]

    def mean(*places: int) -> np.ndarray:
        parity = members[places[0]]
        for place in places[1:]:
            parity = parity ^ members[place]
        return _means(parity)

    if len(members) == 3:
        a, b, c = mean(0), mean(1), mean(2)
        implied = a * mean(1, 2) + b * mean(0, 2) + c * mean(0, 1) - 2 * a * b * c
        return np.abs(mean(0, 1, 2) - implied)
    splits = [(0,), (1,), (2,), (3,), (0, 1), (0, 2), (0, 3)]
    products = [mean(*part) * mean(*{0, 1, 2, 3}.difference(part)) for part in splits]
    return np.abs(mean(0, 1, 2, 3)) - np.abs(products).max(axis=0)
