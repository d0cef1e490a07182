"""What the benchmarks share: the peer, timing and tables."""

import time
import warnings

import mthree
import numpy as np


def mthree_corrector(matrices):
    """A function from counts to probabilities, the way mthree's users get them."""
    mitigation = mthree.M3Mitigation()
    mitigation.cals_from_matrices([np.asarray(matrix, dtype=np.float32) for matrix in matrices])

    def correct(counts):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            quasi = mitigation.apply_correction(counts, list(range(len(matrices))))
        nearest = quasi.nearest_probability_distribution()
        return {key: max(float(value), 0) for key, value in nearest.items()}

    return correct


def seconds(work, repeats=3):
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def print_table(title, header, rows):
    """Print Markdown, which the benchmarks page takes in as it is."""

    def line(cells):
        return (
            "| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    print(f"### {title}\n", line(header), line(["---"] * len(header)), sep="\n")
    print(*map(line, rows), sep="\n", end="\n\n", flush=True)
