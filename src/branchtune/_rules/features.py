"""Cheap scores of a variable to branch on, from the literature on learned branching.

Each is the logarithm of a value's share of the largest among the candidates, scaled to run from 0
to 1. So a weighted sum is a product of powers, and means the same on every model. This file imports
nothing of branchtune, as each learnt plugin has a copy of it.
"""

import ctypes
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model, Variable, scip

FEATURES = (
    *("fraction_down", "fraction_up", "pseudo_cost_down", "pseudo_cost_up"),
    *("inferences_down", "inferences_up", "cutoffs_down", "cutoffs_up"),
    *("objective", "locks", "column_length", "cliques", "branchings"),
)
CHEAP_SCORES = (*FEATURES, "branchings_and_dives")
SMALLEST_SHARE = 0.01


class _Branchings:
    """How often each variable was branched on. SCIP's own count includes probing and dives."""

    def __init__(self) -> None:
        self.counts = Counter[int]()
        self._parents: set[tuple[int, int]] = set()
        self._nodes = 0

    def note(self, model: Model, node: Any) -> None:
        """Counts the branchings on the way to a node that have not been counted yet."""
        if model.getNTotalNodes() < self._nodes:  # another solve has begun
            self.counts.clear()
            self._parents.clear()
        self._nodes, run = model.getNTotalNodes(), model.getNRuns()
        while node.getDepth() > 0 and (run, node.getParent().getNumber()) not in self._parents:
            variables, *_ = node.getParentBranchings() or [[]]
            self.counts.update(map(Variable.getIndex, variables))
            node = node.getParent()
            self._parents.add((run, node.getNumber()))


_BRANCHINGS = defaultdict[int, _Branchings](_Branchings)


class _BranchingCounter(Eventhdlr):
    def eventinit(self) -> None:
        self._key = hash(self.model)
        _BRANCHINGS.pop(self._key, None)
        self.model.catchEvent(SCIP_EVENTTYPE.NODEBRANCHED, self)

    def eventexec(self, event: Any) -> None:
        _BRANCHINGS[self._key].note(self.model, self.model.getChildren()[0])

    def eventexit(self) -> None:
        _BRANCHINGS.pop(self._key, None)


def count_branchings(model: Model) -> None:
    """Lets the score `branchings` also count those below which it is never asked."""
    model.includeEventhdlr(_BranchingCounter(), "branchtune_branchings", "counts branchings")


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
        branchings = _BRANCHINGS[hash(model)]
        branchings.note(model, model.getCurrentNode())
        return (branchings.counts[variable.getIndex()] for variable in variables)
    if name == "branchings_and_dives":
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
    is_turned = [[name.startswith("-")] for name in names]
    return np.where(is_turned, 1 - table, table)
