"""A rule that branchtune learnt. Call `attach(model)` before `model.optimize()`."""

# branching: "1 branchings"

import pyscipopt
import ctypes
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from pyscipopt import Model, Variable, scip

FEATURES = (
    *("fraction_down", "fraction_up", "pseudo_cost_down", "pseudo_cost_up"),
    *("inferences_down", "inferences_up", "cutoffs_down", "cutoffs_up"),
    *("objective", "locks", "column_length", "cliques", "branchings"),
)
SMALLEST_SHARE = 0.01


@cache
def _c_function(name: str, result: Any, *arguments: Any) -> Any:
    library = ctypes.PyDLL(scip.__file__) if name.startswith("SCIP") else ctypes.pythonapi
    return ctypes.PYFUNCTYPE(result, *arguments)((name, library))


def _unscaled(name: str, model: Model, variables: Sequence[Variable], values: Any) -> Any:
    kind, _, direction = name.rpartition("_")
    up, pointer = int(direction == "up"), ctypes.c_void_p
    if kind == "fraction":
        return np.ceil(values) - values if up else values - np.floor(values)
    if kind == "pseudo_cost":
        return map(model.getVarPseudocost, variables, repeat(up))
    if kind in ("inferences", "cutoffs"):
        address = _c_function("PyCapsule_GetPointer", pointer, ctypes.py_object, ctypes.c_char_p)
        own = address(model.to_ptr(False), b"scip")
        mean = _c_function(
            f"SCIPgetVarAvg{kind.title()}", ctypes.c_double, pointer, pointer, ctypes.c_int
        )
        return map(mean, repeat(own), map(Variable.ptr, variables), repeat(up))
    if name == "objective":
        return map(abs, map(Variable.getObj, variables))
    if name == "locks":
        return (v.getNLocksDown() + v.getNLocksUp() for v in variables)
    if name == "branchings":
        return (v.getNBranchings(0) + v.getNBranchings(1) for v in variables)
    if name == "cliques":
        cliques = _c_function("SCIPvarGetNCliques", ctypes.c_int, pointer, ctypes.c_uint)
        return (cliques(each, 0) + cliques(each, 1) for each in map(Variable.ptr, variables))
    column = _c_function("SCIPvarGetCol", pointer, pointer)
    length = _c_function("SCIPcolGetNLPNonz", ctypes.c_int, pointer)
    return (length(column(v.ptr())) if v.isInLP() else 0 for v in variables)


def feature_table(
    model: Model, variables: Sequence[Variable], values: Sequence[float], names: Iterable[str]
) -> Any:
    """A row for each name and a column for each variable. `-locks` is 1 minus `locks`."""
    names, point = list(names), np.array(values)
    table = np.empty((len(names), len(variables)))
    for row, name in zip(table, names, strict=True):
        row[:] = list(_unscaled(name.removeprefix("-"), model, variables, point))
    shares = table.clip(0) / table.max(axis=1, keepdims=True).clip(1e-12)
    table = np.log1p(shares / SMALLEST_SHARE) / np.log1p(1 / SMALLEST_SHARE)
    return np.where([[name[0] == "-"] for name in names], 1 - table, table)


WEIGHTS = {"branchings": 1}


class Branching(pyscipopt.Branchrule):
    def branchexeclp(self, allowaddcons):
        model = self.model
        variables, values, _, _, top, _ = model.getLPBranchCands()
        pairs = sorted(zip(variables[:top], values), key=lambda pair: pair[0].getIndex())
        variables, values = zip(*pairs)
        best = 0
        if len(pairs) > 1:
            cheap = [name for name in WEIGHTS if name.removeprefix("-") in FEATURES]
            scores = dict(zip(cheap, feature_table(model, variables, values, cheap))) if cheap else {}
            # In whole billionths, so that ties are exact and go to the first variable.
            best = sum(w * np.rint(1e9 * np.array(scores[name])) for name, w in WEIGHTS.items()).argmax()
        model.branchVarVal(variables[best], values[best])
        return {"result": pyscipopt.SCIP_RESULT.BRANCHED}

    def branchexecps(self, allowaddcons):
        return {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN}

    branchexecext = branchexecps


def attach(model):
    model.includeBranchrule(Branching(), "learnt", "a weighted sum of scores", 10**8, -1, 1.0)
