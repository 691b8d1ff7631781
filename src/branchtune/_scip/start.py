"""Gives a model its start solution, and completes one that is partial.

A copy of the model completes it, with SCIP's defaults. So every solve begins with the same whole
solution, whatever its heuristics, and none is charged for the completion.
"""

from collections.abc import Mapping

from pyscipopt import Model
from pyscipopt.scip import Solution

from branchtune._common.errors import BranchtuneError
from branchtune._models import ModelText

# Nodes and not seconds, so that the completion is the same on every machine.
_MAX_NODES = 5000
_STALL_NODES = 100

_MAX_REMEMBERED = 64
_completions: dict[int, dict[str, float]] = {}
"""The completed starts, by a hash of model and start, as a sweep builds a model many times."""


def add_start(model: Model, source: ModelText) -> list[str]:
    """Adds the start, which SCIP would drop in silence if it were infeasible.

    Returns a note if the start had to be completed.
    """
    start = source.start
    if start is None:
        return []
    names = {variable.name for variable in model.getVars()}
    values = dict(start.values)
    for name in values:
        if name not in names:
            raise BranchtuneError(
                f"{source.name}: lacks the start solution's variable {name!r}, of {start.path}"
            )
    is_whole = len(values) == len(names)
    # Most writers leave out the zeros, so that reading comes first.
    if (is_whole or not start.is_partial) and _add_if_feasible(model, values):
        return []
    if is_whole or not _add_if_feasible(model, _completed(model, source, values)):
        raise _infeasible(source)
    return [f"its start gives {len(values):,} of {len(names):,} values, and SCIP completed it"]


def _add_if_feasible(model: Model, values: Mapping[str, float]) -> bool:
    solution: Solution = model.createOrigSol()
    variables = {variable.name: variable for variable in model.getVars()}
    for name, value in values.items():
        model.setSolVal(solution, variables[name], value)
    if not model.checkSol(solution, printreason=False, original=True):
        model.freeSol(solution)
        return False
    model.addSol(solution)
    return True


def _completed(model: Model, source: ModelText, values: Mapping[str, float]) -> dict[str, float]:
    key = hash((source.text, source.parts, source.start, source.statement is None))
    if key not in _completions:
        if len(_completions) >= _MAX_REMEMBERED:
            _completions.clear()
        copy = Model(sourceModel=model, origcopy=True)
        try:
            _completions[key] = _best_with(copy, source, values)
        finally:
            copy.free()
    return _completions[key]


def _best_with(model: Model, source: ModelText, values: Mapping[str, float]) -> dict[str, float]:
    """The best solution that a short search finds among those with the given values."""
    model.hideOutput()
    variables = {variable.name: variable for variable in model.getVars()}
    for name, value in values.items():
        model.addCons(variables[name] == value)
    model.setParam("limits/totalnodes", _MAX_NODES)
    model.setParam("limits/stallnodes", _STALL_NODES)
    model.optimize()
    if model.getStatus() == "stallnodelimit" and not model.getNSols():
        model.setParams({"limits/stallnodes": -1, "limits/solutions": 1})
        model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    if model.getStatus() == "infeasible":
        raise _infeasible(source)
    if not model.getNSols():
        raise BranchtuneError(
            f"{source.name}: SCIP found no way to complete its start solution within "
            f"{_MAX_NODES:,} nodes; give more of the values"
        )
    best = model.getBestSol()
    return {name: model.getSolVal(best, variable) for name, variable in variables.items()}


def _infeasible(source: ModelText) -> BranchtuneError:
    path = source.start.path if source.start else ""
    return BranchtuneError(f"{source.name}: its start solution is infeasible: {path}")
