"""Tune the cut, branching and node scoring rules of branch-and-cut.

The public API is what `__all__` lists here, and the module `branchtune.search`. Every name that
starts with an underscore is private and may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from branchtune._attach import attach
    from branchtune._common.errors import BranchtuneError
    from branchtune._read_model import read_model
    from branchtune._store.results import Results, load_results

__version__ = "0.1.0"
__all__ = ["BranchtuneError", "Results", "attach", "load_results", "read_model"]

_HOMES = {
    "BranchtuneError": "_common.errors",
    "Results": "_store.results",
    "attach": "_attach",
    "load_results": "_store.results",
    "read_model": "_read_model",
}


def __getattr__(name: str) -> Any:
    # On demand, so that a solve job never pays for importing pandas.
    if name not in _HOMES:
        raise AttributeError(f"module 'branchtune' has no attribute {name!r}")
    return getattr(_import_module(f"branchtune.{_HOMES[name]}"), name)
