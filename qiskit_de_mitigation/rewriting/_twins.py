"""Choose a circuit's twins, so that they see the parities that matter.

A parity's value is a sum over Pauli paths, and noise damps each path by its own factor. A twin
keeps one path of each parity, and sees the parity if that path reaches the start without an X or
Y. Rounding each angle at random, more often to the nearer Clifford value, draws paths roughly by
their share of the sum. But on a wide circuit few of them reach the start. So the rounding is drawn
many times, and each path that arrives pins the angles that it depends on, for the draws to come.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..counts._parities import ParityChecks, as_integers, from_integers
from ._ideal import ideal_checks
from ._merging import merge_rotations
from ._original import Original
from ._paulis import Paulis
from ._skeleton import NoTwinsError, Skeleton

# A power on the odds of rounding up, for each round of draws. The last rounds lean on the nearest
# values, which deep circuits of small angles need for any path to arrive.
_SHARPNESS = (1, 1, 1, 1, 2, 8)
_MOST_DRAWS = 256
_PATH_BYTES = 2**25
_COMPLETIONS = 4
# In radians. It moves a parity by about a millionth, and Qiskit's synthesis keeps a tenth of it.
_NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Twins:
    """Clifford angles (twin, angle) for a circuit's gates, and their :func:`ideal_checks`."""

    angles: np.ndarray
    ideals: tuple[ParityChecks, ...]
    starts: np.ndarray


def choose_twins(
    original: Original, count: int, rng: np.random.Generator, parities: np.ndarray | None = None
) -> Twins:
    """Draw twins that see as many of the parities as they can.

    Args:
        original: The circuit. The twins follow points from all over its sweep.
        count: How many.
        rng: The source of randomness.
        parities: (..., parity, bit), not 0 on each parity's bits. Leading axes broadcast to the
            sweep's shape, and rows of zeros are padding. The default is each bit and each pair of
            neighbours.

    Raises:
        NoTwinsError: If the twins' ideal results are uniform.
    """
    skeleton = original.skeleton
    written = list(skeleton.unitary.wire_of_bit)
    points = original.some_points(count)
    positions = merge_rotations(skeleton, original.positions[points])
    below, chance = positions.astype(np.int64), positions % 1
    for masks, wanted in _wanted_parities(original, points, parities):
        wanted &= masks[:, written].any(axis=1, keepdims=True)
        free = chance.max(axis=0) > 0
        if free.any() and wanted.any():
            chance[:, free] = _pin_paths(
                skeleton, masks, ~wanted, below, free, chance[:, free], rng
            )

    # Of a few ways to round the angles that are left, keep the one with the most checks.
    notches = below + (rng.random((_COMPLETIONS, *chance.shape)) < chance)
    notches = notches.reshape(_COMPLETIONS * count, -1)
    ideals, starts = ideal_checks(skeleton, notches)
    checks = np.array([ideal.masks[:, written].any(axis=1).sum() for ideal in ideals])
    best = checks.reshape(_COMPLETIONS, count).argmax(axis=0) * count + np.arange(count)
    if np.count_nonzero(checks[best]) < 2:
        raise NoTwinsError("its twins' ideal results are uniform, and so would show no noise")
    chosen = np.resize(best[checks[best] > 0], count)
    angles = notches[chosen] * skeleton.notches
    return Twins(angles, tuple(ideals[at] for at in chosen), starts[chosen])


def nudge_twins(twins: Twins, original: Original) -> Twins:
    """The twins with each rounded angle just off its Clifford value, for a sampler that optimises.

    At Clifford angles most gates cancel. Just off them, an exact optimiser must keep the gates that
    it keeps of the circuit itself. Angles that cancel there get opposite nudges, and cancel here.
    """
    positions = original.positions[original.some_points(len(twins.angles))]
    return replace(twins, angles=twins.angles + _NUDGE * np.sign(positions - positions.round()))


def _wanted_parities(
    original: Original, points: np.ndarray, parities: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks (parity, bit), and which twins should see them (parity, twin), the main ones first."""
    local = _local_parities(original.skeleton)
    if parities is None:
        yield local, np.ones((len(local), len(points)), dtype=bool)
        return
    shape = (*original.angles.shape[:-1], 1)
    spread = np.broadcast_to(parities[..., None, :, :] > 0, (*shape, *parities.shape[-2:]))
    by_twin = spread[np.unravel_index(points, shape)]
    masks, index = np.unique(by_twin.reshape(-1, by_twin.shape[-1]), axis=0, return_inverse=True)
    wanted = np.zeros((len(masks), len(points)), dtype=bool)
    wanted[index.reshape(len(points), -1), np.arange(len(points))[:, None]] = True
    yield masks, wanted
    # A long parity's path rarely arrives whole, but it can be put together from short ones.
    yield local, ~((local > 0) @ ~by_twin.any(axis=1).T)


def _local_parities(skeleton: Skeleton) -> np.ndarray:
    """Each bit, each two in a row, and each two whose qubits share a gate."""
    singles = np.eye(skeleton.num_bits, dtype=np.uint8)
    pairs = singles[skeleton.neighbours].sum(axis=1, dtype=np.uint8)
    if len(pairs) > 2 * len(singles):
        pairs = pairs[:: len(pairs) // len(singles)]
    return np.unique(np.vstack([singles, singles[1:] | singles[:-1], pairs]), axis=0)


def _pin_paths(
    skeleton: Skeleton,
    masks: np.ndarray,
    seen: np.ndarray,
    below: np.ndarray,
    free: np.ndarray,
    chance: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The chances (twin, free angle) of rounding up, set to 0 or 1 along the paths found.

    ``seen`` marks each (parity, twin) that needs no path, and is updated.
    """
    count, width = chance.shape
    draws = 8 * int(np.clip(_PATH_BYTES // (count * width * len(masks)), 1, _MOST_DRAWS // 8))
    for sharpness in _SHARPNESS:
        wanted = np.flatnonzero(~seen.all(axis=1))
        if not len(wanted):
            break
        sharp = chance**sharpness / (chance**sharpness + (1 - chance) ** sharpness)
        up = rng.random((width, count, draws), dtype=np.float32) < sharp.T[..., None]
        arrived, depends = _follow(skeleton, masks[wanted], below, free, up)
        index, twin = np.nonzero(arrived.any(axis=-1) & ~seen[wanted])
        draw = arrived[index, twin].argmax(axis=-1)
        paths = depends[:, index, twin, draw // 8] >> (draw % 8).astype(np.uint8) & 1
        needs, values = as_integers(paths.T), as_integers(up[:, twin, draw].T)
        # The parities that are the hardest to see choose first.
        ease = (arrived.mean(axis=(1, 2)) + seen[wanted].mean(axis=1))[index]
        pinned, pinned_up = [0] * count, [0] * count
        for path in np.argsort(ease * rng.random(len(index))).tolist():
            own, need = twin[path], needs[path]
            if not need & pinned[own] & (values[path] ^ pinned_up[own]):
                pinned[own] |= need
                pinned_up[own] |= need & values[path]
                seen[wanted[index[path]], own] = True
        chance = np.where(from_integers(pinned, width), from_integers(pinned_up, width), chance)
    return chance


def _follow(
    skeleton: Skeleton, masks: np.ndarray, below: np.ndarray, free: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Carry each parity back through each draw of each twin, without its sign.

    Args:
        skeleton: The circuit.
        masks: The parities (parity, bit).
        below: The notch below each angle (twin, angle).
        free: Which angles have a choice.
        up: Whether those are rounded up (free angle, twin, draw).

    Returns:
        Whether each path arrives (parity, twin, draw), and whether it depends on each free angle
        (free angle, parity, twin, draw), with the draws packed into bytes.
    """
    moves, wire_of_bit, num_wires = skeleton.unitary
    odd = np.repeat(255 * (below.T & 1).astype(np.uint8)[..., None], up.shape[-1] // 8, axis=-1)
    odd[free] ^= np.packbits(up, axis=-1, bitorder="little")
    highest = odd.max(axis=(1, 2)).tolist()
    shape = len(masks), *odd.shape[1:]
    parts = np.zeros((2, num_wires, *shape), dtype=np.uint8)
    for bit, wire in wire_of_bit.items():
        parts[1, wire, masks[:, bit] > 0] = 255
    depends = np.zeros((len(up), *shape), dtype=np.uint8)
    record = dict(zip(np.flatnonzero(free).tolist(), depends, strict=True))
    paulis = Paulis(list(parts[0]), list(parts[1]))
    for _, wire, _, _, angle, _ in paulis.through(reversed(moves)):
        if highest[angle]:
            paulis.turn(wire, odd[angle])
        if angle in record:
            record[angle] |= paulis.x[wire]
    lost = np.bitwise_or.reduce(parts[0], axis=0)
    return np.unpackbits(~lost, axis=-1, bitorder="little").astype(bool), depends
