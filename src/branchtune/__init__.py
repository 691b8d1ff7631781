"""Make SCIP faster on your models, and study how the rules of branch-and-cut shape its tree.

The public API is what `__all__` lists here, and the modules `scores` and `search`. Every name that
starts with an underscore is private and may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from branchtune._common.errors import BranchtuneError
    from branchtune._evaluate import evaluate
    from branchtune._own_model import attach, read_model
    from branchtune._store.results import Results, load_results
    from branchtune._sweep.replay import Replay, replay
    from branchtune._tune import compare, learn, tune

__version__ = "0.1.0"
__all__ = [
    "BranchtuneError",
    "Replay",
    "Results",
    "attach",
    "compare",
    "evaluate",
    "learn",
    "load_results",
    "read_model",
    "replay",
    "tune",
]

_HOMES = {
    "BranchtuneError": "_common.errors",
    "Results": "_store.results",
    "attach": "_own_model",
    "load_results": "_store.results",
    "read_model": "_own_model",
    "Replay": "_sweep.replay",
    "replay": "_sweep.replay",
    "compare": "_tune",
    "tune": "_tune",
    "learn": "_tune",
    "evaluate": "_evaluate",
}


def __getattr__(name: str) -> Any:
    # On demand, so that a solve job never pays for importing pandas.
    if name not in _HOMES:
        raise AttributeError(f"module 'branchtune' has no attribute {name!r}")
    return getattr(_import_module(f"branchtune.{_HOMES[name]}"), name)
