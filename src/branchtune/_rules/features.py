"""Cheap scores of a variable to branch on, from the literature on learned branching.

Each is the logarithm of a value's share of the largest among the candidates, scaled to run from 0
to 1. So a weighted sum is a product of powers, and means the same on every model. This file imports
nothing of branchtune, as each learnt plugin has a copy of it.
"""

import ctypes
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from ctypes import c_double, c_int, c_void_p
from functools import cache
from itertools import repeat
from operator import add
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
_LARGEST_LOGARITHM = np.log1p(1 / SMALLEST_SHARE)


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
    """Counts how often each variable has been branched on."""

    def eventinit(self) -> None:
        """Starts the count of branchings for this model."""
        self._key = hash(self.model)
        _BRANCHINGS.pop(self._key, None)
        self.model.catchEvent(SCIP_EVENTTYPE.NODEBRANCHED, self)

    def eventexec(self, event: Any) -> None:
        """Counts one branching."""
        _BRANCHINGS[self._key].note(self.model, self.model.getChildren()[0])

    def eventexit(self) -> None:
        """Forgets this model's count."""
        _BRANCHINGS.pop(self._key, None)


def count_branchings(model: Model) -> None:
    """Includes an event handler that counts every branching, for the score `branchings`.

    Without it, the score sees only the branchings above the nodes at which it is computed.
    """
    model.includeEventhdlr(_BranchingCounter(), "branchtune_branchings", "counts branchings")


@cache
def _c_function(name: str, result: Any, *arguments: Any) -> Any:
    """A function of SCIP's or Python's C library, with the given result and argument types."""
    library = ctypes.PyDLL(scip.__file__) if name.startswith("SCIP") else ctypes.pythonapi
    return ctypes.PYFUNCTYPE(result, *arguments)((name, library))


def _scip_of(model: Model) -> int:
    """The address of the model's `SCIP` struct."""
    address = _c_function("PyCapsule_GetPointer", c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(address(model.to_ptr(False), b"scip"))


def _unscaled(name: str, model: Model, variables: Sequence[Variable], values: Any) -> Any:
    """The raw values of the feature `name` for variables whose LP values are `values`.

    The loops are `map`s, as a node may have hundreds of candidates.
    """

    def array(numbers: Iterable[float]) -> Any:
        return np.fromiter(numbers, float, len(variables))

    kind, _, direction = name.rpartition("_")
    up = int(direction == "up")
    if kind == "fraction":
        return np.ceil(values) - values if up else values - np.floor(values)
    if kind == "pseudo_cost":
        return array(map(model.getVarPseudocost, variables, repeat(up)))
    if kind in ("inferences", "cutoffs"):
        mean = _c_function(f"SCIPgetVarAvg{kind.title()}", c_double, c_void_p, c_void_p, c_int)
        return array(map(mean, repeat(_scip_of(model)), map(Variable.ptr, variables), repeat(up)))
    if name == "objective":
        return np.abs(array(map(Variable.getObj, variables)))
    if name == "locks":
        downwards = map(Variable.getNLocksDown, variables)
        return array(map(add, downwards, map(Variable.getNLocksUp, variables)))
    if name == "branchings":
        branchings = _BRANCHINGS[hash(model)]
        branchings.note(model, model.getCurrentNode())
        return array(map(branchings.counts.get, map(Variable.getIndex, variables), repeat(0)))
    if name == "branchings_and_dives":
        return array(v.getNBranchings(0) + v.getNBranchings(1) for v in variables)
    if name == "cliques":
        cliques = _c_function("SCIPvarGetNCliques", c_int, c_void_p, ctypes.c_uint)
        return array(cliques(each, 0) + cliques(each, 1) for each in map(Variable.ptr, variables))
    column = _c_function("SCIPvarGetCol", c_void_p, c_void_p)
    length = _c_function("SCIPcolGetNLPNonz", c_int, c_void_p)
    return array(length(column(v.ptr())) if v.isInLP() else 0 for v in variables)


def _scaled(table: Any, names: Sequence[str]) -> Any:
    """Scales each row of raw feature values logarithmically to [0, 1], in place.

    A row whose name starts with `-` becomes 1 minus that.
    """
    np.maximum(table, 0, out=table)
    table /= np.maximum.reduce(table, axis=1, keepdims=True, initial=1e-12)
    table /= SMALLEST_SHARE
    np.log1p(table, out=table)
    table /= _LARGEST_LOGARITHM
    for row, name in enumerate(names):
        if name.startswith("-"):
            table[row] = 1 - table[row]
    return table


def feature_table(
    model: Model, variables: Sequence[Variable], values: Sequence[float], names: Iterable[str]
) -> Any:
    """The scaled features of variables with the LP values `values`, as a 2-D array.

    It has a row for each name and a column for each variable. `-locks` is 1 minus `locks`.
    """
    names, point = list(names), np.array(values)
    table = np.empty((len(names), len(variables)))
    for row, name in enumerate(names):
        table[row] = _unscaled(name.removeprefix("-"), model, variables, point)
    return _scaled(table, names)


class WeightedSum:
    """Finds the best variable by whole weights of cheap scores, for one run of SCIP.

    It keeps the values that are the same from node to node, for as long as they are.
    """

    def __init__(self, model: Model, weights: Mapping[str, int]) -> None:
        self._model, self._scip = model, _scip_of(model)
        self._names = list(weights)
        self._weights = np.array(list(weights.values()), np.int64)
        self._kept: dict[str, tuple[Any, dict[int, float]]] = {}

    def best(
        self, variables: Sequence[Variable], values: Sequence[float], tie_order: Any = None
    ) -> int:
        """The best variable's position. A tie goes to the first index, or first by `tie_order`."""
        point = np.fromiter(values, float, len(values))
        indices = list(map(Variable.getIndex, variables))
        table = np.empty((len(self._names), len(variables)))
        for row, name in enumerate(self._names):
            table[row] = self._values(name.removeprefix("-"), variables, indices, point)
        billionths = np.rint(_scaled(table, self._names) * 1e9).astype(np.int64)
        totals = self._weights @ billionths  # in whole numbers, so that ties are exact
        tied = (totals == totals[totals.argmax()]).nonzero()[0].tolist()
        return indices.index(min(map(indices.__getitem__, tied), key=tie_order))

    def _values(
        self, name: str, variables: Sequence[Variable], indices: list[int], point: Any
    ) -> Any:
        """One score's unscaled values for some variables, from a cache where it can."""
        if name not in ("objective", "cliques", "column_length"):
            return _unscaled(name, self._model, variables, point)
        state = self._state_behind(name)
        if name not in self._kept or self._kept[name][0] != state:
            self._kept[name] = state, {}
        known = self._kept[name][1]
        try:
            return np.fromiter(map(known.__getitem__, indices), float, len(indices))
        except KeyError:
            values = _unscaled(name, self._model, variables, point)
            known.update(zip(indices, values.tolist(), strict=True))
            return values

    def _state_behind(self, name: str) -> Any:
        """A cache key that changes whenever the feature `name` may have changed for a variable."""

        def ask(function: str, result: Any = c_int) -> Any:
            return _c_function(function, result, c_void_p)(self._scip)

        if name == "cliques":
            return ask("SCIPgetNCliques"), ask("SCIPgetNCliquesCreated")
        if name == "column_length":
            size = self._model.getNLPRows() * ctypes.sizeof(c_void_p)
            rows = ctypes.string_at(ask("SCIPgetLPRows", c_void_p), size)
            return rows, self._model.getNCutsApplied()  # as a new cut may get an old one's address
        return None
