"""Running tasks in order, here or on an executor, against a deadline and with progress."""

import math
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_MOST_IN_FLIGHT = 256
_PROGRESS_DELAY_SECONDS = 2.0


def results(
    calls: Iterable[Callable[[], _Result]], executor: Executor | None, deadline: float
) -> Iterator[_Result]:
    """Yield each call's result in order. After ``deadline``, no more is begun or waited for."""
    if executor is None:
        for call in calls:
            if time.monotonic() >= deadline:
                return
            yield call()
        return

    waiting = iter(calls)
    futures: deque[Future[_Result]] = deque()
    try:
        while (left := deadline - time.monotonic()) > 0:
            for call in islice(waiting, _MOST_IN_FLIGHT - len(futures)):
                futures.append(executor.submit(partial(_run, call, uuid.uuid4().hex)))
            if not futures or wait([futures[0]], left if left < math.inf else None).not_done:
                break
            yield futures.popleft().result()
        yield from [future.result() for future in futures if future.done()]
    finally:
        for future in futures:
            future.cancel()


def _run(call: Callable[[], _Result], _unique: str) -> _Result:
    # Dask merges equal calls, so that one search could otherwise cancel another's task.
    return call()


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], Any]]:
    """Give a function that counts work done. A long run shows it in a terminal or notebook."""
    notebook = "ipykernel" in sys.modules
    if not notebook and not (sys.stderr and sys.stderr.isatty()):
        yield lambda count: None
        return
    from tqdm.auto import tqdm  # Warns on import in a notebook without widgets.

    with tqdm(
        desc=description, total=total, unit="trial", delay=_PROGRESS_DELAY_SECONDS, leave=False
    ) as bar:
        yield bar.update
