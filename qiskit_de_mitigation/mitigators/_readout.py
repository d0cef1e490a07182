"""Evolve the mitigation matrix of readout, and judge it against the inverse."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..calibration._calibration import Calibration
from ..calibration._matrices import tensor
from ..correction._correction import Correction
from ..correction._evolved import EvolvedMatrix, looks_sparse
from ..correction._tensored import Tensored, is_identity
from ..counts._outcomes import all_states, distinct
from ..evolution._engine import Callback, Settings, evolve
from ._examples import NUM_KINDS, dense_examples, wide_example
from ._fitness import bhattacharyya, matrix_fitness

# Up to this width all clusters evolve together; beyond it they evolve in small blocks.
_JOINT_BITS = 6
# Beyond this, hardly a shot is free of errors, and no examples can tell two matrices apart.
_MOST_EVOLVED_BITS = 400
_DENSE_JUDGING_BITS = 10
_WIDE_JUDGING_CELLS = 100_000
# A gene moves its entry of A⁻¹ by at most this many standard errors.
_REACH = 3.0


@dataclass(frozen=True)
class _Factor:
    """One cluster of each problem. Its genes are the off-diagonal entries of its matrix."""

    inverse: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, calibration: Calibration, clusters: Sequence[int], shots: int) -> "_Factor":
        assignment = np.array([calibration.matrices[index] for index in clusters])
        behind = [calibration._shots[index] for index in clusters]
        noise = np.array([1 / shots + (0 if each is None else 1 / each.mean()) for each in behind])
        inverse = np.linalg.inv(assignment)
        steps = -np.sqrt(assignment * (1 - assignment) * noise[:, None, None])
        # With few shots a standard error can exceed the rate itself.
        steps = np.maximum(steps, -assignment / _REACH)
        return cls(inverse[:, None], steps[:, None])

    @property
    def num_genes(self) -> int:
        size = self.inverse.shape[-1]
        return size * (size - 1)

    def matrices(self, genes: np.ndarray) -> np.ndarray:
        """The diagonal takes up the change, so that columns still sum to 1."""
        identity = np.eye(self.inverse.shape[-1], dtype=bool)
        change = np.zeros((*genes.shape[:2], *identity.shape))
        change[..., ~identity] = genes * self.steps[..., ~identity]
        change[..., identity] = -change.sum(axis=-2)
        return self.inverse + change


def evolve_readout(
    inverse: Correction,
    calibration: Calibration,
    shots: int,
    settings: Settings,
    rng: np.random.Generator,
    callback: Callback | None,
) -> Correction:
    """Return the evolved correction if it beats ``inverse`` on fresh examples, else ``inverse``."""
    noisy = [index for index, matrix in enumerate(calibration.matrices) if _can_evolve(matrix)]
    if not noisy or calibration.num_bits > _MOST_EVOLVED_BITS:
        return inverse
    num_bits = sum(len(calibration.clusters[index]) for index in noisy)
    by_shape = defaultdict(list)
    for block in [noisy] if num_bits <= _JOINT_BITS else _blocks(calibration, noisy):
        by_shape[tuple(len(calibration.clusters[index]) for index in block)].append(block)
    # Over-correction adds up over many bits, which a block alone does not see. The power
    # is empirical.
    reach = _REACH * min(_JOINT_BITS / num_bits, 1) ** 0.7

    matrices, histories = list(inverse.matrices), []
    for problems in by_shape.values():
        found, history = _evolve_problems(
            calibration, problems, shots, reach, settings, rng, callback
        )
        histories.append(history)
        for index, matrix in found.items():
            matrices[index] = matrix
    longest = max(map(len, histories))
    padded = [np.pad(each, [(0, longest - len(each)), (0, 0)], "edge") for each in histories]
    best_costs = tuple(np.hstack(padded).mean(axis=1).tolist())

    tensored = Tensored(inverse.clusters, tuple(matrices))
    behind = _typical_shots(calibration, noisy)
    evolved = replace(inverse, _evolved=EvolvedMatrix(tensored, shots, behind))
    before, after = _held_out_distances([inverse, evolved], calibration, shots, rng)
    won = _is_better(before, after)
    report = {
        **inverse.report,
        "method": "de" if won else "inverse",
        "held_out_distance": {"inverse": float(before.mean()), "de": float(after.mean())},
    }
    return replace(evolved if won else inverse, report=report, history=best_costs)


def _blocks(calibration: Calibration, clusters: list[int]) -> list[list[int]]:
    """Single bits in threes, since one bit alone has no sparse superposition to learn from."""
    singles = [index for index in clusters if len(calibration.clusters[index]) == 1]
    larger = [[index] for index in clusters if len(calibration.clusters[index]) > 1]
    return [singles[start : start + 3] for start in range(0, len(singles), 3)] + larger


def _typical_shots(calibration: Calibration, clusters: list[int]) -> float:
    """The shots behind a column of the calibration; infinite where it is taken as exact."""
    known = [each.mean() for index in clusters if (each := calibration._shots[index]) is not None]
    return float(np.median(known)) if known else np.inf


def _can_evolve(matrix: np.ndarray) -> bool:
    """Perfect readout needs nothing, and inverted readout is left to the inverse."""
    upright = (matrix.argmax(axis=1) == np.arange(len(matrix))).all()
    return bool(upright) and not is_identity(matrix)


def _evolve_problems(
    calibration: Calibration,
    problems: list[list[int]],
    shots: int,
    reach: float,
    settings: Settings,
    rng: np.random.Generator,
    callback: Callback | None,
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Evolve problems of one shape, each a list of clusters. Returns matrices by cluster."""
    columns = list(zip(*problems, strict=True))
    factors = [_Factor.of(calibration, clusters, shots) for clusters in columns]
    edges = np.cumsum([factor.num_genes for factor in factors])
    num_outcomes = np.prod([factor.inverse.shape[-1] for factor in factors])
    count = int(np.clip(4096 // (num_outcomes * len(problems)), 16, 256))
    examples = [_training_examples(calibration, block, shots, count, rng) for block in problems]
    noisy, ideal = np.array(examples).transpose(1, 0, 3, 2)[:, :, None].copy()
    noisy /= shots

    def decode(genes: np.ndarray) -> list[np.ndarray]:
        parts = np.split(genes, edges[:-1], axis=-1)
        return [factor.matrices(part) for factor, part in zip(factors, parts, strict=True)]

    # The population starts at A⁻¹ and along the line of more and less correction through it.
    shape = (len(problems), settings.population_size, edges[-1])
    start = reach * rng.uniform(-0.2, 0.7, (*shape[:2], 1)) + 0.2 * rng.standard_normal(shape)
    start[:, 0] = 0
    bound = np.full((len(problems), edges[-1]), reach)
    evolved = evolve(
        lambda genes: matrix_fitness(tensor(decode(genes)), noisy, ideal),
        -bound,
        bound,
        settings,
        guess=start,
        seed=rng,
        callback=callback,
    )
    best = decode(evolved.genes[:, None])
    found = {
        index: matrix[0]
        for clusters, matrices in zip(columns, best, strict=True)
        for index, matrix in zip(clusters, matrices, strict=True)
    }
    return found, evolved.history


def _training_examples(
    calibration: Calibration, block: list[int], shots: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Examples like the counts that the matrix will be used on: those that look sparse.

    Some of them do have faint real outcomes, and there over-correction costs.
    """
    matrices = [calibration.matrices[index] for index in block]
    behind = [calibration._shots[index] for index in block]
    counts, ideal = dense_examples(matrices, behind, shots, NUM_KINDS * count, rng)
    inverse = np.linalg.inv(tensor(matrices))
    left = counts @ inverse.T / inverse.diagonal()
    suited = np.flatnonzero(looks_sparse(counts, left, _typical_shots(calibration, block)))
    chosen = np.resize(suited, count) if len(suited) >= 8 else np.arange(count)
    return counts[chosen], ideal[chosen]


def _held_out_distances(
    corrections: Sequence[Correction],
    calibration: Calibration,
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Distances (correction, example) after the whole pipeline, at the register's full width."""
    num_bits = calibration.num_bits
    # Examples lay the clusters side by side.
    place = np.argsort(np.concatenate(calibration.clusters))
    readout = calibration.matrices, calibration._shots
    if num_bits <= _DENSE_JUDGING_BITS:
        count = NUM_KINDS * int(np.clip(2048 >> num_bits, 8, 256))
        counts, ideal = dense_examples(*readout, shots, count, rng)
        bits = all_states(num_bits)[:, place]
        return np.array([_distances(each, bits, counts, bits, ideal) for each in corrections])
    distances = []
    affordable = min(shots, max(_WIDE_JUDGING_CELLS // num_bits, 200))
    for kind in range(2 * NUM_KINDS):
        seen, true = wide_example(*readout, affordable, kind, rng)
        example = seen.bits[:, place], seen.weights[None], true.bits[:, place]
        ideal = true.weights[None] / true.shots
        distances.append([_distances(each, *example, ideal)[0] for each in corrections])
    return np.transpose(distances)


def _distances(
    correction: Correction,
    bits: np.ndarray,
    counts: np.ndarray,
    ideal_bits: np.ndarray,
    ideal: np.ndarray,
) -> np.ndarray:
    solution = correction._solve(bits, counts)
    union, index = distinct(np.vstack([solution.bits, ideal_bits]))
    found = np.zeros((len(counts), len(union)))
    found[:, index[: len(solution.bits)]] = solution.probabilities
    return bhattacharyya(ideal, found[:, index[len(solution.bits) :]])


def _is_better(before: np.ndarray, after: np.ndarray) -> bool:
    """A gain beyond its standard error, and no clear loss on the least sparse kind."""
    # Relative gains, since the examples' distances differ by orders of magnitude.
    gain = (before - after) / (before + after + before.mean() / 10 + 1e-12)
    broad = slice(NUM_KINDS - 1, None, NUM_KINDS)
    significant = gain.mean() > gain.std(ddof=1) / np.sqrt(len(gain)) + 1e-12
    return bool(
        significant
        and after.sum() < before.sum()
        and after[broad].sum() <= 1.05 * before[broad].sum()
    )
