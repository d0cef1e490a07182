"""Best-of-N layout: try many layouts and routings, and keep the best circuit."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from .._lazy import lazy_exports as _lazy_exports

if _TYPE_CHECKING:
    from ._pass import BestOfNLayout, generate_best_of_n_pass_manager
    from ._search import LayoutTrial

__all__ = ["BestOfNLayout", "LayoutTrial", "generate_best_of_n_pass_manager"]

_HOMES = {
    "BestOfNLayout": "._pass",
    "LayoutTrial": "._search",
    "generate_best_of_n_pass_manager": "._pass",
}
__getattr__, __dir__ = _lazy_exports(__name__, _HOMES)
