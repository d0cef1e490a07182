"""Best-of-N layout: try many layouts and routings, and keep the best circuit."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from ._pass import BestOfNLayout, generate_best_of_n_pass_manager
    from ._search import LayoutTrial

__all__ = ["BestOfNLayout", "LayoutTrial", "generate_best_of_n_pass_manager"]

# Qiskit imports this package for its plugins whenever anyone transpiles, so names load on use.
_HOMES = {
    "BestOfNLayout": "._pass",
    "LayoutTrial": "._search",
    "generate_best_of_n_pass_manager": "._pass",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
