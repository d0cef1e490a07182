"""Our own threads in place of BLAS's, which are many times slower on small blocks."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_MOST_THREADS = 16
_PROGRESS_DELAY_SECONDS = 1.0

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last holder lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_blas().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()


def threaded_map(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], description: str
) -> Iterator[_Result]:
    """Run tasks on all cores. A long run shows its progress in a terminal or notebook."""
    if len(tasks) <= 2:
        yield from map(work, tasks)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, _MOST_THREADS))
    try:
        yield from with_progress(pool.map(work, tasks), len(tasks), description, "block")
    finally:
        pool.shutdown(cancel_futures=True)


def with_progress(
    steps: Iterable[_Result], total: int, description: str, unit: str
) -> Iterable[_Result]:
    """The same steps. If they are slow, a terminal or a notebook shows their progress."""
    from tqdm.auto import tqdm  # Warns on import in a notebook without widgets.

    return tqdm(
        steps,
        desc=description,
        total=total,
        unit=unit,
        delay=_PROGRESS_DELAY_SECONDS,
        leave=False,
        disable=False if "ipykernel" in sys.modules else None,
    )
