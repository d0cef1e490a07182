"""Mutation and crossover, on populations shaped (problem, individual, gene)."""

import numpy as np

# How many other individuals each mutation draws.
PARTNERS = {"rand/1": 3, "rand/2": 5, "best/1": 2, "best/2": 4, "rand-to-best/1": 3}
STRATEGIES = tuple(f"{base}/{kind}" for base in PARTNERS for kind in ("bin", "exp"))


def mutate(
    rule: str, population: np.ndarray, best: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a donor for each individual, built from distinct others."""
    num_problems, size, _ = population.shape
    lots = rng.random((num_problems, size, size)) + np.eye(size)
    chosen = np.argsort(lots, axis=-1)[..., : PARTNERS[rule]]
    problem = np.arange(num_problems)[:, None]
    partners = [population[problem, column] for column in np.moveaxis(chosen, -1, 0)]
    base = best if rule.startswith("best") else partners.pop()
    if rule.startswith("rand-to-best"):
        base = base + scale * (best - base)
    return base + scale * (sum(partners[::2]) - sum(partners[1::2]))


def crossover_mask(
    kind: str, rate: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Mark the genes that a trial takes from its donor: always at least one."""
    num_genes = shape[-1]
    start = rng.integers(num_genes, size=(*shape[:-1], 1))
    offset = (np.arange(num_genes) - start) % num_genes
    taken = rng.random(shape) < rate
    if kind == "bin":
        return taken | (offset == 0)
    run_length = 1 + np.cumprod(taken[..., 1:], axis=-1).sum(axis=-1, keepdims=True)
    return offset < run_length
