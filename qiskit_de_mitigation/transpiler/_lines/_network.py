"""Swap networks on a line.

Neighbours run their block and then cross, so that each pair meets once as the line reverses. If all
blocks commute, that is the odd-even network of QAOA, with n layers. If each qubit must wait for the
one before it, it is the triangle of the line QFT, with 2n − 3 (Fowler, Devitt and Hollenberg,
arXiv:quant-ph/0402196).

No pattern is matched. A block runs only once all that it does not commute with has run, so any
circuit gets a right routing, and one that is far from these shapes merely gets a long one.
"""

from collections import deque
from collections.abc import Sequence
from itertools import count

import numpy as np

from .._blocks._split import Blocks

_NEVER = np.iinfo(np.int32).max

# A block's index, or None for a swap; and the lower of the two neighbouring places on the line.
LineStep = tuple[int | None, int]


def swap_network(
    circuit: Blocks, indices: Sequence[int], order: Sequence[int], most_swaps: float
) -> list[LineStep] | None:
    """Route blocks on a line, or give up with None after ``most_swaps``.

    Args:
        circuit: The circuit.
        indices: The blocks to route, in an order in which they can run.
        order: The circuit's qubits along the line, at the start.
        most_swaps: The number of swaps at which the network is no longer worth finishing.
    """
    line = _Line(circuit, indices, order)
    idle_layers, left_at_restart = 0, len(indices) + 1
    for layer in count():
        before = len(line.steps)
        for place in range(layer % 2, len(order) - 1, 2):
            line.meet(place)
        if not line.left or line.swaps > most_swaps:
            break
        idle_layers = 0 if len(line.steps) > before else idle_layers + 1
        if idle_layers == 2:
            if line.left == left_at_restart:
                line.force_next_block()
            idle_layers, left_at_restart = 0, line.left
            line.met.clear()
    return None if line.left else line.steps


class _Line:
    """A network under way.

    Attributes:
        steps: What has been done.
        left: The number of blocks still to run.
        swaps: The number of swaps so far.
        met: The pairs that have crossed since the network last came to rest.
    """

    def __init__(self, circuit: Blocks, indices: Sequence[int], order: Sequence[int]) -> None:
        self.steps: list[LineStep] = []
        self.left, self.swaps = len(indices), 0
        self.met: set[frozenset[int]] = set()
        self._blocks, self._order = circuit.blocks, np.array(order)
        self._queues: dict[frozenset[int], deque[int]] = {}
        for index in indices:
            self._queues.setdefault(frozenset(self._blocks[index].qubits), deque()).append(index)
        # Entry (a, b) is the commuting group, on a, of the next block between a and b.
        self._due = np.full((circuit.width, circuit.width), _NEVER, np.int32)
        for pair in self._queues:
            self._update(pair)
        self._current = self._due.min(axis=1)
        self._unfinished = deque(sorted(indices, key=lambda index: self._blocks[index].stage))
        self._done: set[int] = set()

    def meet(self, place: int) -> None:
        """Let two neighbours run their block if it is ready, and cross if that leads somewhere."""
        first, second = self._order[place : place + 2].tolist()
        pair = frozenset((first, second))
        if pair in self.met:
            return
        if queue := self._queues.get(pair):
            if not self._is_ready(queue[0]):
                return
            self._run(pair, place)
        # Qubits that wait for the same partners, as a star's leaves do, gain nothing by a race.
        are_alike = queue is None and np.array_equal(self._due[first], self._due[second])
        if not are_alike and self._should_cross(first, second, place):
            self.met.add(pair)
            self._swap(place)

    def force_next_block(self) -> None:
        """Bring the qubits of the earliest block together, when crossing leads nowhere."""
        qubits = self._blocks[self._unfinished[0]].qubits
        low, high = np.flatnonzero(np.isin(self._order, qubits)).tolist()
        middle = (low + high) // 2
        for place in [*range(low, middle), *range(high - 1, middle, -1)]:
            self._swap(place)
        self._run(frozenset(qubits), middle)

    def _is_ready(self, index: int) -> bool:
        block = self._blocks[index]
        (first, second), (first_group, second_group) = block.qubits, block.group
        return (
            self._current[first] == first_group
            and self._current[second] == second_group
            and block.stage == self._blocks[self._unfinished[0]].stage
        )

    def _should_cross(self, first: int, second: int, place: int) -> bool:
        due, wanted = self._due, False
        sides = (first, second, self._order[place + 2 :]), (second, first, self._order[:place])
        for mover, _, ahead in sides:
            if self._current[mover] < _NEVER:
                wanted = wanted or bool((due[mover].take(ahead) == self._current[mover]).any())
        if not wanted:
            return False
        for mover, passed, ahead in sides:
            # The mover would reach the qubits ahead first. None of them may need the other first.
            own = due[:, mover].take(ahead)
            if ((due[:, passed].take(ahead) < own) & (own < _NEVER)).any():
                return False
        return True

    def _run(self, pair: frozenset[int], place: int) -> None:
        index = self._queues[pair].popleft()
        self.steps.append((index, place))
        self.left -= 1
        self._done.add(index)
        while self._unfinished and self._unfinished[0] in self._done:
            self._unfinished.popleft()
        self._update(pair)
        for qubit in pair:
            self._current[qubit] = self._due[qubit].min()

    def _swap(self, place: int) -> None:
        order = self._order
        order[place], order[place + 1] = order[place + 1], order[place]
        self.steps.append((None, place))
        self.swaps += 1

    def _update(self, pair: frozenset[int]) -> None:
        first, second = pair
        self._due[first, second] = self._due[second, first] = _NEVER
        if queue := self._queues[pair]:
            block = self._blocks[queue[0]]
            self._due[block.qubits], self._due[block.qubits[::-1]] = block.group
