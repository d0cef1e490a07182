import io
import sys

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

from qiskit_de_mitigation.correction import _threads
from qiskit_de_mitigation.correction._kernels import dense_kernel, wide_kernel
from qiskit_de_mitigation.correction._neighbours import near_tiles
from qiskit_de_mitigation.counts._outcomes import Outcomes
from qiskit_de_mitigation.noise._tensor_product import TensorProduct

from ..reference import draw, full_matrix, ghz, matrices_of, misread, random_rates


@given(sizes=st.lists(st.integers(1, 3), min_size=1, max_size=4), seed=st.integers(0, 999))
def test_a_kernel_equals_the_full_matrix_for_any_clusters_and_signs(sizes, seed):
    rng = np.random.default_rng(seed)
    sizes = sizes if sum(sizes) <= 10 else sizes[1:]
    clusters = tuple(map(tuple, np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1])))
    matrices = tuple(
        np.eye(2**k) + rng.normal(0, 0.1, (2**k, 2**k)) * (rng.random((2**k, 2**k)) < 0.8)
        for k in sizes
    )
    seen = Outcomes.merged(rng.integers(2, size=(2000, sum(sizes)), dtype=np.uint8))
    states = seen.bits @ 2 ** np.arange(sum(sizes))
    tensored = TensorProduct(clusters, matrices)
    diagonal = tensored.diagonal(seen.bits)
    expected = (full_matrix(matrices, clusters) @ seen.dense())[states]
    for found in (
        dense_kernel(tensored, None, seen.bits, seen.weights)[states],
        diagonal * wide_kernel(tensored, seen.bits, seen.weights[None], diagonal)[0],
    ):
        np.testing.assert_allclose(found, expected, atol=2e-5 * seen.weights.max())


@pytest.mark.parametrize("extreme", [False, True], ids=["usual", "zero and huge rates"])
@pytest.mark.parametrize("num_bits", [30, 150])
def test_skipping_and_mirroring_tiles_do_not_change_the_sum(num_bits, extreme, rng):
    rates = random_rates(num_bits, rng)
    if extreme:
        rates[:3] = [(0, 0.05), (0, 0), (0.1, 0.6)]
    seen = Outcomes.merged(misread(draw(ghz(num_bits), 60_000 // num_bits * 5, rng), rates, rng))
    matrices = np.linalg.inv(matrices_of(rates))
    tensored = TensorProduct(tuple((bit,) for bit in range(num_bits)), tuple(matrices))
    diagonal = tensored.diagonal(seen.bits)
    found = wide_kernel(tensored, seen.bits, seen.weights[None], diagonal)[0]
    for row in [*rng.choice(len(found), 100), seen.weights.argmax()]:
        terms = (
            matrices[np.arange(num_bits), seen.bits[row], seen.bits].prod(axis=1) / diagonal[row]
        )
        error = abs(found[row] - terms @ seen.weights)
        assert error < 3e-4 * (np.abs(terms) @ seen.weights - seen.weights[row]) + 1e-6
    _, tiles, near = near_tiles(tensored, seen.bits, seen.weights, 384, 25.0)
    assert len(tiles) > 2
    assert not near.all()


def test_blas_gets_its_threads_back_from_overlapping_holders():
    def threads():
        return [
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        ]

    before = threads()
    first, second = _threads.one_blas_thread(), _threads.one_blas_thread()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert 1 in threads()
    second.__exit__(None, None, None)
    assert threads() == before


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_only(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_threads, "_PROGRESS_DELAY_SECONDS", 0)
    assert list(_threads.threaded_map(abs, range(-5, 0), "Correcting")) == [5, 4, 3, 2, 1]
    assert ("Correcting" in screen.getvalue()) == terminal
