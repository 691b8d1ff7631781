"""Study how the rules of branch-and-cut shape SCIP's tree, and make it faster on your models.

The public API is what `__all__` lists here, and the modules `scores` and `search`. Every name that
starts with an underscore is private and may change.
"""

from typing import TYPE_CHECKING

import lazy_loader as _lazy_loader

if TYPE_CHECKING:
    from branchtune._common.errors import BranchtuneError
    from branchtune._evaluate import evaluate
    from branchtune._own_model import attach, read_model
    from branchtune._store.results import Results, load_results
    from branchtune._sweep.replay import Replay, replay
    from branchtune._table import table
    from branchtune._tune import compare, learn, tune

__version__ = "0.3.0"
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
    "table",
    "tune",
]

# On demand, so that a solve job never pays for importing pandas.
__getattr__, __dir__, _ = _lazy_loader.attach(
    __name__,
    submodules=["scores", "search"],
    submod_attrs={
        "_common.errors": ["BranchtuneError"],
        "_evaluate": ["evaluate"],
        "_own_model": ["attach", "read_model"],
        "_store.results": ["Results", "load_results"],
        "_sweep.replay": ["Replay", "replay"],
        "_table": ["table"],
        "_tune": ["compare", "learn", "tune"],
    },
)
