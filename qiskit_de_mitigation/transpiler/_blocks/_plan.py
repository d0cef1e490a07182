"""A routing as a list of steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._device import Pair
from ._split import Blocks


@dataclass(frozen=True)
class Plan:
    """A routing.

    Attributes:
        layout: The physical qubit on which each of the circuit's qubits starts.
        steps: Each is a block's index, or a :func:`swap_step`.
        width: The device's number of qubits.
        late_fences: Whether a fence follows the swaps that lie between two stages.
        parity: Which of the two sets of alternate qubits controls the fused swaps.
    """

    layout: tuple[int, ...]
    steps: np.ndarray
    width: int
    late_fences: bool = False
    parity: bool = True


class Positions:
    """Where the circuit's qubits lie, followed by the spare ones."""

    def __init__(self, layout: Sequence[int], width: int) -> None:
        self.places = [*layout, *sorted(set(range(width)) - set(layout))]
        self.holders = {place: qubit for qubit, place in enumerate(self.places)}

    def swap(self, here: int, there: int) -> None:
        """Exchange what lies on two physical qubits."""
        first, second = self.holders[here], self.holders[there]
        self.places[first], self.places[second] = there, here
        self.holders[here], self.holders[there] = second, first


def swap_step(here: int, there: int, width: int) -> int:
    """Encode a swap of two physical qubits as a negative number."""
    return -1 - (here * width + there)


def moves(plan: Plan, circuit: Blocks) -> Iterator[tuple[int, Pair, Sequence[int]]]:
    """Yield each block's index or −1 for a swap, its physical qubits, and the layout after it."""
    positions = Positions(plan.layout, plan.width)
    places = positions.places
    for step in plan.steps.tolist():
        if step < 0:
            positions.swap(*(pair := divmod(-1 - step, plan.width)))
            yield -1, pair, places
        else:
            first, second = circuit.blocks[step].qubits
            yield step, (places[first], places[second]), places
