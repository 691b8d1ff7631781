"""Builds or reads a SCIP model."""

import ctypes
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyscipopt import SCIP_STAGE, Expr, Model, Variable, quicksum
from pyscipopt.scip import ExprCons

from branchtune._common.errors import BranchtuneError
from branchtune._models import Knapsacks, ModelText, Problem, Program
from branchtune._models.reading import Constraint, Statement
from branchtune._models.user_code import Built, Drawn
from branchtune._scip.library import call, is_reachable, lean_model
from branchtune._scip.parameters import Value, defaults
from branchtune._scip.start import add_start
from branchtune._store.files import scratch_folder


class Layout(NamedTuple):
    """A model's knapsacks, with its variables in the order that `Knapsacks` numbers them."""

    knapsacks: Knapsacks
    variables: list[Variable]


@contextmanager
def build(
    problem: Problem, lean: bool = False, parameters: Mapping[str, Value] | None = None
) -> Iterator[tuple[Model, Layout | None]]:
    """Yields a problem's SCIP model and its knapsack layout, if any, and frees the model after.

    Of `parameters`, only the `reading/` ones are set. `lean` leaves out most of SCIP's plugins for
    a generated problem.
    """
    reading = {
        name: value
        for name, value in (parameters or {}).items()
        if name.startswith("reading/") and value != defaults()[name]
    }
    if reading and not (isinstance(problem, ModelText) and problem.statement is None):
        raise BranchtuneError(f"{min(reading)} has no effect, as SCIP does not read this model")
    if isinstance(problem, Built | Drawn):
        with problem.built() as returned:
            yield _as_model(returned, problem), None
            returned.free()
        return
    model = lean_model() if lean and not isinstance(problem, ModelText) else Model()
    model.hideOutput()
    try:
        layout = None
        if isinstance(problem, ModelText):
            model.setParams(reading)
            read_into(model, problem)
            add_start(model, problem)
        elif isinstance(problem, Knapsacks):
            layout = Layout(problem, _add(model, problem.program()))
        else:
            _add(model, problem)
        yield model, layout
    finally:
        model.free()  # it forms a cycle with its plugins, which would wait for the collector


def _as_model(model: object, problem: Built | Drawn) -> Model:
    """What the user's function returned, if that is a model that is still to be solved."""
    if not isinstance(model, Model):
        kind = type(model).__name__
        raise BranchtuneError(f"{problem.builder} should return a pyscipopt.Model, not {kind}")
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(f"{problem.builder} should return its model without solving it")
    model.hideOutput()
    return model


def _add(model: Model, program: Program) -> list[Variable]:
    """Adds a generated program to an empty model, and returns its variables."""
    variables = [model.addVar(vtype="B", obj=profit) for profit in program.objective]
    model.setMaximize()
    for row in program.rows:
        # An empty row that is then filled in is much faster than an expression.
        constraint = model.addCons(ExprCons(Expr(), _side(row.low), _side(row.high)))
        for column, coefficient in zip(row.columns, row.coefficients, strict=True):
            model.addCoefLinear(constraint, variables[column], coefficient)
    return variables


def read_into(model: Model, source: ModelText) -> None:
    """Fills an empty model from a model file's content."""
    if source.statement is not None:
        state(model, source.statement, source.format)
        return
    with scratch_folder() as folder:
        path = folder / f"model.{source.format}"
        for name, text in ((path.name, source.text), *source.parts):
            (folder / name).write_bytes(text)
        model.readProblem(str(path), "lp" if source.format == "rlp" else source.format)
    model.setProbName("model")  # and not the temporary path


_FLAGS: dict[str, dict[str, Any]] = {
    "plain": {"dynamic": True},
    "lazy": {"dynamic": True, "initial": False},
    "cut": {"dynamic": True, "initial": False, "enforce": False, "check": False, "removable": True},
}


def state(model: Model, statement: Statement, file_format: str) -> None:
    """Fills an empty model from a file as our own reader parsed it.

    It follows the steps of SCIP's reader, which fix the order of the columns.
    """
    variables = _add_columns(model, statement)
    if statement.maximize:
        model.setMaximize()
    model.addObjoffset(statement.offset)
    if statement.objective.products:
        _add_quadratic_objective(model, variables, statement, file_format)
    for row in statement.constraints:
        _add_row(model, variables, row)
    for name in statement.semicontinuous:
        low, _ = statement.bounds_of(name)
        if low > 0:
            _zero_or_at_least(model, variables[name], low)
    for sos in statement.sets:
        add = model.addConsSOS1 if sos.type == 1 else model.addConsSOS2
        add([variables[name] for name in sos.weights], list(sos.weights.values()), name=sos.name)


def _add_columns(model: Model, statement: Statement) -> dict[str, Variable]:
    """Adds the variables that a file states, and returns them by name."""
    variables = {
        name: model.addVar(name, kind, obj=statement.objective.entries.get(name, 0.0))
        for name, kind in statement.columns.items()
    }
    for name, kind in statement.types.items():
        if kind == "B":
            if statement.columns[name] == "B":
                model.chgVarType(variables[name], "I")  # SCIP's detour, which reorders them
            model.chgVarUb(variables[name], 1)
        model.chgVarType(variables[name], kind)
    for name, variable in variables.items():
        low, high = statement.bounds_of(name)
        if statement.type_of(name) == "I" and statement.columns[name] == "B":
            model.chgVarUb(variable, None)
        model.chgVarLb(variable, 0 if name in statement.semicontinuous else _side(low))
        model.chgVarUb(variable, _side(high))
    return variables


def _add_quadratic_objective(
    model: Model, variables: dict[str, Variable], statement: Statement, file_format: str
) -> None:
    """Adds the objective's quadratic part as an auxiliary variable and a constraint.

    SCIP's objective has to be linear.
    """
    if file_format == "mps":
        variable_name, row_name = "qmatrixvar", "qmatrix"
    else:
        variable_name, row_name = "quadobjvar", "quadobj"
    key = " "  # which no variable of a file has as its name
    variables[key] = model.addVar(variable_name, lb=None, obj=1)
    low, high = (0, math.inf) if statement.maximize else (-math.inf, 0)
    row = Constraint(row_name, {key: -1}, low, high, products=statement.objective.products)
    _add_row(model, variables, row)


def _side(value: float) -> float | None:
    """A bound or side as PySCIPOpt takes it, with None for infinity."""
    return None if math.isinf(value) else value


def _add_row(model: Model, variables: dict[str, Variable], row: Constraint) -> None:
    """Adds one linear, quadratic or indicator constraint that a file states."""
    low, high = max(row.low, -model.infinity()), min(row.high, model.infinity())
    if not (row.products or row.condition):
        added = model.addCons(ExprCons(Expr(), low, high), row.name, **_FLAGS[row.kind])
        for name, value in row.entries.items():
            model.addCoefLinear(added, variables[name], value)
        return
    total = quicksum(value * variables[name] for name, value in row.entries.items())
    if row.condition is None:
        total += quicksum(value * variables[a] * variables[b] for a, b, value in row.products)
        model.addCons(ExprCons(total, low, high), row.name, **_FLAGS[row.kind])
        return
    switch, name = variables[row.condition[0]], row.name or f"indicator{model.getNConss()}"
    if switch.vtype() != "BINARY":
        model.chgVarType(switch, "B")
    for sign, side in ((1, row.high), (-1, row.low)):
        if math.isfinite(side):
            half = ExprCons(sign * total, None, sign * side)
            model.addConsIndicator(half, switch, activeone=row.condition[1], name=name)
            name += "_eqneg"


def _zero_or_at_least(model: Model, variable: Variable, low: float) -> None:
    """Makes a variable semicontinuous: either 0 or at least `low`."""
    name = f"semicont_{variable.name}"
    if not is_reachable():
        model.addConsDisjunction([variable <= 0, variable >= low], name=name)
        return
    made = ctypes.c_void_p()
    variable_twice = (ctypes.c_void_p * 2)(variable.ptr(), variable.ptr())
    upper_then_lower = (ctypes.c_int * 2)(1, 0)
    bounds = (ctypes.c_double * 2)(0, low)
    arguments = (name.encode(), 2, variable_twice, upper_then_lower, bounds)
    call("SCIPcreateConsBasicBounddisjunction", model, ctypes.byref(made), *arguments)
    call("SCIPaddCons", model, made)
    call("SCIPreleaseCons", model, ctypes.byref(made))
