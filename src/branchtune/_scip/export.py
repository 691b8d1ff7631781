"""Writes a model to a text that gives the same trees, or refuses it if no text can."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from pyscipopt import SCIP_STAGE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._models import ModelText, Problem
from branchtune._scip.library import (
    branching_priority,
    captured_output,
    count,
    has_partial_solutions,
)
from branchtune._scip.model import build, read_into
from branchtune._scip.mps import Linear, as_linear, mps_text
from branchtune._scip.parameters import Value, changed, own_plugins
from branchtune._scip.run import LINEAR_KINDS, constraint_kinds
from branchtune._scip.writing import cip_text, written_by_scip

_KINDS_IN_MPS = {*LINEAR_KINDS, "SOS1", "SOS2", "indicator"}
_FLAGS = ("Initial", "Separated", "Enforced", "Checked", "Propagated", "Modifiable", "Removable")
_WITHOUT_EFFECT_ON_TREES = ("display/", "timing/", "table/", "write/", "limits/time")
_USE_BUILD = (
    "Pass the function that makes the models instead: as a family, or as `build` beside a folder "
    "of data files"
)


def export_all(
    models: Sequence[Model], keep_names: bool = False
) -> tuple[list[str], dict[str, Value]]:
    """Each model's text in CIP, and their non-default parameters, which have to be the same."""
    exported = [export(model, f"models[{n}]", keep_names) for n, model in enumerate(models)]
    _, shared = exported[0]
    if any(parameters != shared for _, parameters in exported):
        raise BranchtuneError("models: their parameters differ; set them alike, or use `build`")
    return [text for text, _ in exported], shared


def export(model: Model, name: str, keep_names: bool = False) -> tuple[str, dict[str, Value]]:
    """The model's text in CIP and its non-default parameters. Raises if CIP would lose a part."""
    if _has_plugins(model):
        raise BranchtuneError(f"{name}: a file cannot hold its plugins. {_USE_BUILD}")
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(f"{name}: has been solved; call freeTransform() on it first")
    text = cip_text(model, generic_names=not (keep_names and _has_names_for_cip(model)))
    lost = _beside_the_problem(model) + _lost_in(ModelText(name, "cip", text.encode()), model)
    if lost:
        raise BranchtuneError(f"{name}: a file cannot hold its {' or '.join(lost)}. {_USE_BUILD}")
    return text, changed(model)


class Exported(NamedTuple):
    """An instance as a file that reproduces its trees, and also as MPS if that file is not MPS."""

    exact: ModelText
    """The text that gives the problem's own trees. It is MPS wherever that does."""
    for_other_solvers: bytes | None = None
    """The problem in MPS, where that holds the problem but would give other trees."""


def export_problem(problem: Problem, name: str) -> Exported:
    """An instance as a text from which plain `readProblem` builds the same trees."""
    with build(problem) as (model, _):
        _require_nothing_beside(model, name)
        exact = _as_exact_mps(model, name)
        if exact:
            return Exported(exact)
        if isinstance(problem, ModelText) and problem.statement is None and not problem.parts:
            exact = problem
        else:
            text = cip_text(model, generic_names=not _has_names_for_cip(model))
            exact = ModelText(name, "cip", text.encode())
            if lost := _lost_in(exact, model) + _retyped_by_cip(model):
                raise BranchtuneError(f"{name}: a file cannot hold its {' or '.join(lost)}")
        if exact.format == "mps" or not constraint_kinds(model) <= _KINDS_IN_MPS:
            return Exported(exact)
        return Exported(exact, written_by_scip(model, "mps", generic_names=True))


def _retyped_by_cip(model: Model) -> list[str]:
    """Describes, for an error, a general integer within [0, 1], if the model has one.

    SCIP reads such a variable from CIP as a binary, which changes the order of the variables.
    """
    for variable in model.getVars():
        is_narrow = variable.getLbOriginal() >= 0 and variable.getUbOriginal() <= 1
        if variable.vtype() == "INTEGER" and is_narrow:
            return [f"general integers between 0 and 1, such as {variable.name}; make them binary"]
    return []


def _require_nothing_beside(model: Model, name: str) -> None:
    """Raises if the model has what no file holds, such as plugins, priorities or parameters."""
    lost = _beside_the_problem(model)
    if _has_plugins(model):
        lost.append("plugins")
    if lost:
        raise BranchtuneError(f"{name}: a file cannot hold its {' or '.join(lost)}")
    parameters = [key for key in changed(model) if not key.startswith(_WITHOUT_EFFECT_ON_TREES)]
    if parameters:
        raise BranchtuneError(
            f"{name}: a file cannot hold the parameters that your code sets, "
            f"{', '.join(at_most(3, parameters))}; set them under `scip: {{parameters: ...}}`"
        )


def _as_exact_mps(model: Model, name: str) -> ModelText | None:
    """The model in MPS, if SCIP reads back the same numbers in the same order."""
    linear = as_linear(model)
    if linear is None or any(variable.isImpliedIntegral() for variable in model.getVars()):
        return None
    column_names = [variable.name for variable in model.getVars()]
    row_names = [constraint.name for constraint in model.getConss()]
    source = ModelText(name, "mps", mps_text(linear, column_names, row_names).encode())
    with _read_back(source) as copy:
        if as_linear(copy) != linear or _differences(model, copy):
            return None
        if not _has_whole_rows(linear) and _first_presolved(copy) != _first_presolved(model):
            return None
    return source


def _has_whole_rows(linear: Linear) -> bool:
    """Whether all rows and bounds are whole numbers, whose sums do not depend on their order."""
    numbers = [bound for column in linear.columns for bound in (column.low, column.high)]
    for row in linear.rows:
        numbers += [row.low, row.high, *row.entries.values()]
    return all(number.is_integer() for number in numbers)


def _first_presolved(model: Model) -> list[tuple[float, float, list[float]]]:
    """The linear rows once presolving has sorted them.

    MPS cannot keep the order of a row's terms. That shows where presolving fixes variables before
    it sorts, as it then subtracts them from the sides in that order, and rounds differently.
    """
    copy = Model(sourceModel=model, origcopy=True)
    try:
        copy.hideOutput()
        copy.setParams({"presolving/maxrounds": 2, "misc/usesymmetry": 0})
        copy.presolve()
        if copy.getStatus() == "userinterrupt":
            raise KeyboardInterrupt
        rows = [row for row in copy.getConss() if row.isLinear()]
        return [(copy.getLhs(row), copy.getRhs(row), copy.getConsVals(row) or []) for row in rows]
    finally:
        copy.free()


@contextmanager
def _read_back(source: ModelText) -> Iterator[Model]:
    copy = Model()
    try:
        with captured_output():
            read_into(copy, source)
        yield copy
    finally:
        copy.free()


def _lost_in(source: ModelText, model: Model) -> list[str]:
    """Names the parts of `model` that are lost when it is read back from the text `source`."""
    with _read_back(source) as copy:
        return _differences(model, copy)


def _differences(model: Model, copy: Model) -> list[str]:
    """What a model has that its copy from a file has lost, in words."""
    lost = []
    if model.isObjIntegral() and not copy.isObjIntegral():
        lost.append("promise of an integral objective")
    if _flags(model) != _flags(copy) or model.getNVars() != copy.getNVars():
        lost.append("lazy, modifiable or otherwise special constraints")
    return lost


def _flags(model: Model) -> list[list[bool]]:
    """How SCIP treats each constraint, in no particular order."""
    constraints = model.getConss()
    return sorted([getattr(row, f"is{flag}")() for flag in _FLAGS] for row in constraints)


def _beside_the_problem(model: Model) -> list[str]:
    """Names what the model has that no file holds: priorities, solutions or an objective limit."""
    parts = {
        "branching priorities": any(map(branching_priority, model.getVars())),
        "start solutions": model.getNSols() or has_partial_solutions(model),
        "objective limit": not model.isInfinity(abs(model.getObjlimit())),
    }
    return [part for part, is_there in parts.items() if is_there]


def _has_plugins(model: Model) -> bool:
    """Whether the user has added plugins or event handlers to the model."""
    return bool(own_plugins(model)) or count("Eventhdlrs", model) > count("Eventhdlrs", Model())


def _has_names_for_cip(model: Model) -> bool:
    """Whether CIP can tell the model's variables apart by their names."""
    names = [variable.name for variable in model.getVars()]
    are_unique = len(set(names)) == len(names)
    return are_unique and all(re.fullmatch(r"\w[^<>]*", name) for name in names)
