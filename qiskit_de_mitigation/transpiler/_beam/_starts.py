"""Layouts to start from: embeddings of the graph of a circuit's blocks."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, shortest_path

from .._blocks._problem import Problem
from .._placement import least

# Compact embeddings, the iterations of each, and the share of its costs that an iteration inherits.
_COMPACT_STARTS, _EMBEDDING_STEPS, _INERTIA = 3, 40, 0.8
# Embeddings of heavy edges under way at a time, for each qubit and at most; and those returned.
_PARTIAL_PER_QUBIT, _MOST_PARTIAL, _HEAVY_STARTS = 25, 400, 2
# Errors choose among equal shapes, but can crowd out the paths that close a loop, so one has none.
# A careful start gives up some shape for better qubits. Each search has its own root.
_ERROR_WEIGHTS, _CAREFUL_WEIGHTS = (0.03, 0.0), (0.3, 1.0, 1.0, 1.0)


def fresh_layouts(problem: Problem, careful: bool, rng: np.random.Generator) -> list[list[int]]:
    """Return embeddings of heavy edges, which suit chains, and compact ones for the rest."""
    weights, compact = (_CAREFUL_WEIGHTS, 0) if careful else (_ERROR_WEIGHTS, _COMPACT_STARTS)
    heavy = [each for weight in weights for each in _embed_heavy_edges(problem, weight, rng)]
    return [*heavy, *(_embed_compactly(problem, rng) for _ in range(compact))]


def _embed_heavy_edges(problem: Problem, error_weight: float, rng: np.random.Generator) -> list:
    """Put heavy edges on couplers, and light ones at most a qubit apart, as far as can be.

    An edge's weight w is its number of gates. It is heavy if, on one of its qubits, it has at least
    half the largest weight. A beam search places a qubit at a time, to make least::

        Σ heavy w · gap + Σ light w · max(gap − 1, 0) + error_weight · errors

    A gap is the number of qubits between an edge's ends. The errors are those of the qubits, and of
    the couplers under heavy edges.
    """
    width, table, blocks = problem.circuit.width, problem.distances, problem.in_order
    weights = np.zeros((width, width), np.float32)
    np.add.at(weights, tuple(blocks.qubits), blocks.costs.gates[:-1])
    weights += weights.T
    heavy = weights >= weights.max(axis=1, keepdims=True) / 2
    heavy |= heavy.T
    steps = shortest_path(table.gaps.reshape(table.width, -1) == 0, "D", unweighted=True)
    gaps = np.minimum(steps - 1, table.width).astype(np.float32)
    heavy_costs = gaps + error_weight * table.extra_error.reshape(gaps.shape)
    light_costs = np.maximum(gaps - 1, 0)
    resting = error_weight * (np.outer(blocks.readouts, table.readout_error) + table.idle_error)

    # Breadth first, so that chains which are joined are laid side by side.
    graph, order = csr_array(weights), list[int]()
    for root in rng.permutation(width).tolist():
        if root not in order:
            order += breadth_first_order(graph, root, return_predecessors=False).tolist()

    # The more that errors weigh, the more paths they crowd out.
    kept = min(_PARTIAL_PER_QUBIT * width, _MOST_PARTIAL) * round(1 + 3 * error_weight)
    places, costs = np.zeros((1, 0), int), np.zeros(1, np.float32)
    for count, qubit in enumerate(order):
        totals = costs[:, None] + resting[qubit].astype(np.float32)
        for column in np.flatnonzero(weights[qubit, order[:count]]):
            edge = qubit, order[column]
            pair_costs = heavy_costs if heavy[edge] else light_costs
            totals += weights[edge] * pair_costs[places[:, column]]
        np.put_along_axis(totals, places, np.inf, axis=1)
        best = least(totals, kept)
        rows, columns = np.divmod(best, table.width)
        places, costs = np.column_stack([places[rows], columns]), totals.take(best)
    return places[:_HEAVY_STARTS, np.argsort(order)].tolist()


def _embed_compactly(problem: Problem, rng: np.random.Generator) -> list[int]:
    """Make Σ weight · distance² over all blocks small, which Sabre does only for the first few.

    Each iteration assigns all qubits at once, given where their partners lay in the earlier ones.
    """
    width, table = problem.circuit.width, problem.distances
    # Whole numbers, whose sums are exact in whatever order a processor adds them.
    weights = np.zeros((width, width))
    np.add.at(weights, tuple(problem.in_order.qubits), 16)
    weights += weights.T
    lengths = np.minimum(table.gaps.reshape(table.width, -1), table.width).astype(float) + 1
    squares = np.rint(4 * lengths * lengths)

    layout = rng.permutation(np.argsort(squares[rng.choice(problem.layout)], kind="stable")[:width])
    costs, tried = np.zeros((width, table.width)), []
    for _ in range(_EMBEDDING_STEPS):
        own = weights @ squares[layout]
        tried.append((own[np.arange(width), layout].sum(), layout.tolist()))
        costs = np.floor(_INERTIA * costs) + own
        layout = linear_sum_assignment(costs)[1]
    return min(tried)[1]
