"""Reads SCIP's columns, rows and variables in bulk, through its C API.

PySCIPOpt makes an object for each entry of a row, which takes longer than a node's LP. Here the
matrix is copied in one piece, and variables are known by their addresses. SCIP's state stays as is.
"""

import ctypes
from collections.abc import Callable
from ctypes import c_int, c_void_p
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscipopt import SCIP_LPSOLSTAT, SCIP_STAGE, Model, scip

from branchtune._scip.library import _library, _pointer, call


@cache
def _getter(name: str, result: Any) -> Callable[[Any], Any]:
    """The SCIP C function `name`, which takes one pointer and returns the type `result`."""
    return ctypes.PYFUNCTYPE(result, c_void_p)((name, ctypes.PyDLL(scip.__file__)))


def read(function: str, kind: Any, addresses: NDArray[np.uintp]) -> NDArray[Any]:
    """What a C function such as `SCIPvarGetAvgSol` returns for each address."""
    return np.fromiter(map(_getter(function, kind), addresses.tolist()), kind)


def addresses_of(what: str, model: Model) -> NDArray[np.uintp]:
    """The addresses of a model's `LPCols`, `Vars`, `FixedVars` or `OrigVars`."""
    count = _getter(f"SCIPgetN{what}", c_int)(_pointer(model))
    first = _getter(f"SCIPget{what}", c_void_p)(_pointer(model))
    return np.frombuffer(ctypes.string_at(first, count * ctypes.sizeof(c_void_p)), np.uintp)


def incumbent_values(model: Model, variables: NDArray[np.uintp]) -> NDArray[np.float64]:
    """The values of the variables at these addresses in the best solution, which has to exist."""
    values = np.empty(len(variables))
    best = c_void_p(_getter("SCIPgetBestSol", c_void_p)(_pointer(model)))
    call("SCIPgetSolVals", model, best, len(variables), variables.ctypes, values.ctypes)
    return values


class Entries(NamedTuple):
    """The nonzeros of the LP's matrix, row by row."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.float64]


def require_solved_lp(model: Model) -> None:
    """Raises unless the model is at a node whose LP is solved."""
    is_solving = model.getStage() == SCIP_STAGE.SOLVING
    if not is_solving or model.getLPSolstat() == SCIP_LPSOLSTAT.NOTSOLVED:
        raise ValueError("there is no solved LP here, as there is in a cut or branching rule")


def matrix_entries(model: Model) -> Entries:
    """The matrix as the LP solver has it, which is SCIP's own as long as the LP is solved."""
    require_solved_lp(model)
    solver, count, height = c_void_p(), c_int(), model.getNLPRows()
    call("SCIPgetLPI", model, ctypes.byref(solver))
    _ask_solver("SCIPlpiGetNNonz", solver, ctypes.byref(count))
    starts, columns = np.empty(height, c_int), np.empty(count.value, c_int)
    values = np.empty(count.value)
    if height:
        arrays = (ctypes.byref(count), starts.ctypes, columns.ctypes, values.ctypes)
        _ask_solver("SCIPlpiGetRows", solver, 0, height - 1, None, None, *arrays)
    rows = np.repeat(np.arange(height), np.diff(starts, append=count.value))
    return Entries(rows, columns.astype(np.intp), values)


def _ask_solver(function: str, *arguments: Any) -> None:
    """Calls a function of SCIP's LP interface, and raises if it fails."""
    if getattr(_library, function)(*arguments) != 1:  # SCIP_OKAY
        raise RuntimeError(f"{function} failed")
