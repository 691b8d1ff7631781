"""Gives a model its start solution, after completing a partial one or repairing an inexact one.

A copy of the model does that, with SCIP's defaults. So every solve begins with the same whole
solution, whatever its heuristics, and none is charged for the search.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pyscipopt import Model
from pyscipopt.scip import Solution

from branchtune._common.errors import BranchtuneError
from branchtune._models import ModelText
from branchtune._models.reading.unpack import Start
from branchtune._models.starts import values_for
from branchtune._scip.violations import reason_by_scip, worst_violation

Values = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]

# Nodes and not seconds, so that the completion is the same on every machine.
_MAX_NODES = 5000
_STALL_NODES = 100

_TOLERANCE = 1e-4
"""Ten times the distance at which CPLEX and Gurobi take a value for an integer."""
_ROUNDING = 1e-5
"""Twice the relative error of a number that is printed with six digits."""


class _Mended(NamedTuple):
    values: Values
    note: str


_MAX_REMEMBERED = 64
_mended_starts: dict[int, _Mended] = {}
"""By a hash of model and start, as a sweep builds a model many times."""


def add_start(model: Model, source: ModelText) -> list[str]:
    """Adds a model file's start solution, completed or repaired if need be.

    Raises if it stays infeasible, where SCIP would drop it in silence.

    Returns a note if the start had to be completed or repaired.
    """
    start = source.start
    if start is None:
        return []
    try:
        values = values_for(start, [variable.name for variable in model.getVars()])
    except ValueError as error:
        raise BranchtuneError(f"{source.name}: {error}") from None
    is_whole = len(values) == model.getNVars()
    # Most writers leave out the zeros, so that reading comes first.
    if (is_whole or not start.is_partial) and _add_if_feasible(model, values):
        return []
    key = hash((source.text, source.parts, start, source.statement is None))
    remembered = [_mended_starts[key]] if key in _mended_starts else []
    for mended in remembered or _candidates(model, source.name, start, values):
        if _add_if_feasible(model, mended.values):
            if len(_mended_starts) >= _MAX_REMEMBERED:
                _mended_starts.clear()
            _mended_starts[key] = mended
            return [mended.note]
    cause = _why_infeasible(model, start, values)
    raise BranchtuneError(f"{source.name}: its start solution is infeasible: {start.path}: {cause}")


def _add_if_feasible(model: Model, values: Values) -> bool:
    solution: Solution = model.createOrigSol()
    variables = {variable.name: variable for variable in model.getVars()}
    for name, value in values.items():
        model.setSolVal(solution, variables[name], value)
    if not model.checkSol(solution, printreason=False, original=True):
        model.freeSol(solution)
        return False
    model.addSol(solution)
    return True


def _candidates(model: Model, name: str, start: Start, values: Values) -> Iterator[_Mended]:
    """Yields completed or repaired versions of a start solution, the closest to it first."""
    if len(values) < model.getNVars():
        fixed = {variable: (value, value) for variable, value in values.items()}
        if completed := _best_within(model, name, fixed):
            counts = f"{len(values):,} of {model.getNVars():,}"
            yield _Mended(completed, f"its start gives {counts} values, and SCIP completed it")
    nearby = {variable: _range_around(value) for variable, value in values.items()}
    if repaired := _best_within(model, name, nearby):
        yield _Mended(repaired, _repair_note(values, repaired))
    # A large coefficient turns a small error in an integer into a large one in a continuous value.
    if _is_nearly_feasible(model, start, values):
        whole = _with_zeros(model, values)
        integers = [each.name for each in model.getVars() if each.vtype() != "CONTINUOUS"]
        rounded = {variable: _range_around(whole[variable]) for variable in integers}
        if repaired := _best_within(model, name, rounded):
            yield _Mended(repaired, _repair_note(whole, repaired))


def _range_around(value: float) -> tuple[float, float]:
    error = max(_TOLERANCE, _ROUNDING * abs(value))
    return value - error, value + error


def _with_zeros(model: Model, values: Values) -> Values:
    return {variable.name: values.get(variable.name, 0.0) for variable in model.getVars()}


def _is_nearly_feasible(model: Model, start: Start, values: Values) -> bool:
    """Whether a linear model's start is off by no more than another solver would allow."""
    if start.is_partial and len(values) < model.getNVars():
        return False
    if not all(constraint.isLinear() for constraint in model.getConss()):
        return False
    worst = worst_violation(model, _with_zeros(model, values))
    return worst is None or worst.relative_size <= _TOLERANCE


def _repair_note(given: Values, repaired: Values) -> str:
    """A sentence on the largest change that repairing a start has made."""
    change, variable = max((abs(repaired[name] - value), name) for name, value in given.items())
    return (
        "its start is slightly infeasible, and SCIP repaired it; "
        f"the largest change is {change:.3g}, in {variable}"
    )


def _why_infeasible(model: Model, start: Start, values: Values) -> str:
    """The constraint or bound that a start misses most, in words."""
    if worst := worst_violation(model, values):
        return worst.text
    if len(values) == model.getNVars():
        return reason_by_scip(model, values)
    cause = "no values of the variables that it leaves out make it feasible"
    if not start.is_partial and (worst := worst_violation(model, _with_zeros(model, values))):
        return f"{cause}; if they are 0, {worst.text}"
    return cause


def _best_within(model: Model, name: str, ranges: Ranges) -> Values | None:
    """The best solution that a short solve finds with the variables restricted to `ranges`.

    Returns None if that is infeasible, and raises if the solve finds nothing within its limit.
    """
    copy = Model(sourceModel=model, origcopy=True)
    try:
        copy.hideOutput()
        variables = {variable.name: variable for variable in copy.getVars()}
        for variable, (low, high) in ranges.items():
            copy.addCons(low <= (variables[variable] <= high))
        _search(copy)
        if copy.getStatus() == "infeasible":
            return None
        if not copy.getNSols():
            raise BranchtuneError(
                f"{name}: SCIP found no way to complete its start solution within "
                f"{_MAX_NODES:,} nodes; give more of the values"
            )
        best = copy.getBestSol()
        return {each: copy.getSolVal(best, variable) for each, variable in variables.items()}
    finally:
        copy.free()


def _search(model: Model) -> None:
    """Runs the short solve that completes or repairs a start."""
    model.setParam("limits/totalnodes", _MAX_NODES)
    model.setParam("limits/stallnodes", _STALL_NODES)
    model.optimize()
    if model.getStatus() == "stallnodelimit" and not model.getNSols():
        model.setParams({"limits/stallnodes": -1, "limits/solutions": 1})
        model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
