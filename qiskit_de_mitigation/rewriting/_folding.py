"""More noise from the same circuit: a layer L becomes L L† L, with fresh frames in between.

Without those frames a coherent error would triple in amplitude, which is nine times the noise. A
branch is repeated with a body that does nothing, and a measurement by the wait that it causes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import gcd

import numpy as np

from ._dressing import FRAME, IDLE_FRAME, Toolkit, blocks_frames
from ._layers import Entry, Layer, is_pair, qubits_of
from ._skeleton import BRANCH, WAIT, Step

# It spreads the folded layers evenly, and in step with no period of the circuit.
_GOLDEN = (5**0.5 - 1) / 2
_NO_NATIVE_INVERSE = frozenset({"iswap", "dcx"})


@dataclass(frozen=True)
class Fold:
    """One of the circuits that run for a pub.

    Attributes:
        factor: The mean noise factor of the folds that are pooled with it.
        repeats: How often each layer runs.
        weight: Its shots, in proportion to those of the other folds.
    """

    factor: float
    repeats: tuple[int, ...]
    weight: int


def choose_folds(sizes: Sequence[int], factors: Sequence[float]) -> list[Fold]:
    """The folds for some noise factors, in the order in which to run them.

    A factor that is no odd number repeats some layers only, and its folds take turns at which. Half
    of the folds run before the user's circuit and half after it, so a steady drift cancels. The
    user's circuit gets half of the weight.

    Args:
        sizes: How many instructions of each layer can be repeated.
        factors: Ascending, from 1. Those that the layers are too few to tell apart are left out.
    """
    weights = np.array(sizes)
    places, reached = np.cumsum(weights > 0) * _GOLDEN, 1.0
    halves: tuple[list[Fold], list[Fold]] = [], []
    for factor in factors[1:] if weights.any() else ():
        whole, share = divmod((factor - 1) / 2, 1)
        count = 2 if share in (0, 0.5) else 4
        chosen = (places + np.arange(count)[:, None] / count) % 1 < share
        repeats = 1 + 2 * (int(whole) + chosen) * (weights > 0)
        if (mean := round(float((repeats @ weights).mean() / weights.sum()), 4)) > reached:
            reached = mean
            for index, own in enumerate(repeats.tolist()):
                halves[index % 2].append(Fold(mean, tuple(own), 4 // count))
    unit = gcd(*(each.weight for each in halves[0]))
    early, late = ([Fold(f.factor, f.repeats, f.weight // unit) for f in half] for half in halves)
    own_weight = max(sum(each.weight for each in early + late), 1)
    return [*early[::-1], Fold(1.0, (1,) * len(sizes), own_weight), *late]


def repeatable(layer: Layer, bounded: frozenset[str], toolkit: Toolkit | None) -> list[Entry]:
    """What runs again in a layer of gates, of branches or of one delay."""
    entries: list[Entry] = []
    for step, place in layer.core:
        if step.kind == BRANCH and toolkit:
            # Its body is the toolkit's Z, by the angle 0.
            idle = Step(BRANCH, "idle", step.qubits, detail=toolkit.phase, turned=())
            entries.append((idle, place))
        elif step.name == "delay" or (
            is_pair(step) and step.name not in _NO_NATIVE_INVERSE | (set() if toolkit else bounded)
        ):
            entries.append((step, place))
    return entries


def unroll(
    layer: Layer,
    again: Sequence[Entry],
    echo: Sequence[Entry],
    repeats: int,
    bounded: frozenset[str],
) -> Iterator[Entry]:
    """A layer's entries, with the places where frames are to be drawn.

    Args:
        layer: The layer.
        again: What is repeated: a timed echo, or what is :func:`repeatable`.
        echo: A stretched echo, which runs beside the core each time.
        repeats: How often it runs in all.
        bounded: The rotations whose angles are bounded. They always need a frame of their own.
    """
    yield from layer.before
    span = layer.span or tuple(sorted(qubits_of(layer.core)))
    barrier = Step(WAIT, "barrier", span), None
    for repeat in range(repeats if layer.core else 0):
        core = [(step._replace(inverse=bool(repeat % 2)), place) for step, place in again]
        if not repeat:
            core = [*layer.core, *core] if layer.is_round else list(layer.core)
        if layer.span or repeat or core[0][0].name in bounded:
            gates = qubits_of(e for e in core if is_pair(e[0]) and not blocks_frames(e[0]))
            others = qubits_of(e for e in core if e[0].kind == BRANCH and not blocks_frames(e[0]))
            yield Step(FRAME, "frame", tuple(sorted(gates))), None
            yield Step(IDLE_FRAME, "frame", tuple(sorted({*layer.idle, *others}))), None
        yield from [barrier] * bool(layer.span or repeat)
        yield from (*echo, *core)
        yield from [barrier] * bool(layer.span or repeat < repeats - 1)
