"""Values that later calls reuse."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")

MOST_ENTRIES = 128


class Memo(Generic[_Value]):
    """Values computed once for each key, of which the least recently used are forgotten."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: OrderedDict[Hashable, _Value] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        with self._lock:
            if key not in self._values:
                self._values[key] = compute()
                if len(self._values) > MOST_ENTRIES:
                    self._values.popitem(last=False)
            self._values.move_to_end(key)
            return self._values[key]
