"""What each block has to wait for, as arrays, in one direction of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._costs import Costs
from ._split import Blocks


@dataclass(frozen=True)
class Dependencies:
    """The blocks, sorted so that each follows all that it has to wait for.

    Attributes:
        backwards: Whether time runs from the end of the circuit to its start.
        order: Each block's index in the circuit.
        qubits: Its two qubits, one in each row.
        needs: For each of those, how many blocks must have run on it first.
        stage_start: How many blocks must have run in all. None if all are of one stage.
        fences: Once a given number of blocks has run: the qubits that wait for each other, and the
            depth that then passes on them.
        costs: What the blocks cost.
        tails: By qubit and number of its blocks that have run, the depth to come without swaps.
        readouts: How often each qubit is measured.
    """

    backwards: bool
    order: np.ndarray
    qubits: np.ndarray
    needs: np.ndarray
    stage_start: np.ndarray | None
    fences: dict[int, tuple[list[int], float]]
    costs: Costs
    tails: np.ndarray
    readouts: np.ndarray


def dependencies(
    circuit: Blocks, costs: Costs, chosen: Sequence[int], reach: int, backwards: bool
) -> Dependencies:
    """Arrange the chosen blocks. Each may overtake up to ``reach`` that commute with it."""
    direction = -1 if backwards else 1
    indices = chosen[::direction]
    levels, keys = [0] * circuit.width, {}
    for index in indices:
        block = circuit.blocks[index]
        first, second = block.qubits
        levels[first] = levels[second] = max(levels[first], levels[second]) + 1
        keys[index] = direction * block.stage, levels[first]
    order = np.array(sorted(indices, key=keys.__getitem__))
    blocks = [circuit.blocks[index] for index in order]
    costs = (replace(costs, before=costs.after, after=costs.before) if backwards else costs).take(
        order
    )

    counts = [0] * circuit.width
    group_starts: dict[tuple[int, int], int] = {}
    group_ends: dict[tuple[int, int], int] = {}
    # For each block and qubit: the depth from the qubit's last two-qubit gate to the block's last.
    needs, depths, trails = [], [], [0.0] * circuit.width
    shapes = np.stack([[costs.core] * 2, costs.before, costs.after]).T.tolist()
    for block, sides in zip(blocks, shapes, strict=False):
        for qubit, group, (core, lead, trail) in zip(block.qubits, block.group, sides, strict=True):
            start = group_starts.setdefault((qubit, group), counts[qubit])
            needs.append(max(start, counts[qubit] - reach))
            group_ends[qubit, group] = counts[qubit] = counts[qubit] + 1
            depths.append(max(trails[qubit], lead) + core)
            trails[qubit] = trail

    tails = [[0.0] * (max(counts) + 1) for _ in counts]
    for block in blocks[::-1]:
        # What has to follow this block on each of its qubits.
        later = max(
            tails[qubit][min(group_ends[qubit, group], counts[qubit] + reach)]
            for qubit, group in zip(block.qubits, block.group, strict=True)
        )
        for qubit in block.qubits[::-1]:
            counts[qubit] -= 1
            tails[qubit][counts[qubit]] = depths.pop() + max(tails[qubit][counts[qubit] + 1], later)

    stages = np.array([direction * block.stage for block in blocks])
    fenced: dict[int, set[int]] = {}
    pauses: dict[int, dict[int, float]] = {}
    for fence, pause in zip(circuit.fences, costs.fences, strict=True):
        done = int(np.searchsorted(stages, direction * (fence.stage - 0.5)))
        if 0 < done < len(blocks):
            fenced.setdefault(done, set()).update(fence.op.qubits)
            by_stage = pauses.setdefault(done, {})
            by_stage[fence.stage] = max(pause, by_stage.get(fence.stage, 0))
    return Dependencies(
        backwards,
        order,
        np.array([block.qubits for block in blocks]).T,
        np.array(needs, np.int32).reshape(-1, 2).T,
        np.searchsorted(stages, stages) if stages[0] != stages[-1] else None,
        {done: (sorted(qubits), sum(pauses[done].values())) for done, qubits in fenced.items()},
        costs,
        np.array(tails, np.float32),
        np.array(circuit.readouts, np.float32),
    )
