"""Functions of SCIP's C API that PySCIPOpt does not wrap."""

import ctypes
from typing import Any

from pyscipopt import Model, Variable, scip

_library = ctypes.CDLL(scip.__file__)
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def is_reachable() -> bool:
    """Not every platform shows SCIP's functions through the extension."""
    return hasattr(_library, "SCIPincludeConshdlrLinear")


def call(function: str, model: Model, *arguments: Any) -> None:
    if getattr(_library, function)(_pointer(model), *arguments) != 1:  # SCIP_OKAY
        raise RuntimeError(f"{function} failed")


def lp_solver() -> str:
    """Its name and version, where SCIP can be asked."""
    if not is_reachable():
        return "SoPlex"
    name: bytes = ctypes.CFUNCTYPE(ctypes.c_char_p)(("SCIPlpiGetSolverName", _library))()
    return name.decode()


def count(what: str, model: Model) -> int:
    """Such as `ActivePricers`. It is 0 where SCIP cannot be asked."""
    return int(getattr(_library, f"SCIPgetN{what}")(_pointer(model))) if is_reachable() else 0


def _pointer(model: Model) -> ctypes.c_void_p:
    return ctypes.c_void_p(_address_in(model.to_ptr(False), b"scip"))


def branching_priority(variable: Variable) -> int:
    pointer = ctypes.c_void_p(variable.ptr())
    return int(_library.SCIPvarGetBranchPriority(pointer)) if is_reachable() else 0
