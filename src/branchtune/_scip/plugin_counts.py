"""The counters of SCIP's plugins, which PySCIPOpt does not offer. They survive a restart."""

import ctypes
from functools import cache
from typing import Any

from pyscipopt import Model

from branchtune._scip.library import _library, _pointer, count, is_reachable


@cache
def _function(name: str, result: Any) -> Any:
    return ctypes.CFUNCTYPE(result, ctypes.c_void_p)((name, _library))


def counts_of(model: Model, kind: str, *counters: str) -> dict[str, list[int]]:
    """Some counters, such as `Children`, of each plugin of a kind, such as `Branchrule`."""
    if not is_reachable():
        return {}
    array = _function(f"SCIPget{kind}s", ctypes.POINTER(ctypes.c_void_p))(_pointer(model))
    name_of = _function(f"SCIP{kind.lower()}GetName", ctypes.c_char_p)
    getters = [_function(f"SCIP{kind.lower()}GetN{name}", ctypes.c_longlong) for name in counters]
    return {
        name_of(plugin).decode(errors="replace"): [get(plugin) for get in getters]
        for plugin in array[: count(f"{kind}s", model)]
    }
