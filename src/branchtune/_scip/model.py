"""Builds or reads a SCIP model."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pyscipopt import SCIP_STAGE, Expr, Model, Variable
from pyscipopt.scip import ExprCons

from branchtune._common.errors import BranchtuneError
from branchtune._models import Knapsacks, ModelText, Problem, Program
from branchtune._models.builder import Built, Drawn
from branchtune._scip.lean import lean_model
from branchtune._scip.stated import state


class Layout(NamedTuple):
    """A model's knapsacks, with its variables in the order that `Knapsacks` numbers them."""

    knapsacks: Knapsacks
    variables: list[Variable]


@contextmanager
def build(problem: Problem, lean: bool = False) -> Iterator[tuple[Model, Layout | None]]:
    if isinstance(problem, Built | Drawn):
        with problem.built() as own:
            yield _users_own(own, problem), None
            own.free()
        return
    model = lean_model() if lean and not isinstance(problem, ModelText) else Model()
    model.hideOutput()
    try:
        layout = None
        if isinstance(problem, ModelText):
            read_into(model, problem)
        elif isinstance(problem, Knapsacks):
            layout = Layout(problem, _add(model, problem.program()))
        else:
            _add(model, problem)
        yield model, layout
    finally:
        model.free()  # it forms a cycle with its plugins, which would wait for the collector


def _users_own(model: object, problem: Built | Drawn) -> Model:
    if not isinstance(model, Model):
        kind = type(model).__name__
        raise BranchtuneError(f"{problem.builder} should return a pyscipopt.Model, not {kind}")
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(f"{problem.builder} should return its model without solving it")
    model.hideOutput()
    return model


def _add(model: Model, program: Program) -> list[Variable]:
    variables = [model.addVar(vtype="B", obj=profit) for profit in program.objective]
    model.setMaximize()
    for row in program.rows:
        low, high = (None if math.isinf(side) else side for side in (row.low, row.high))
        constraint = model.addCons(ExprCons(Expr(), low, high))  # filled in: it is much faster
        for column, coefficient in zip(row.columns, row.coefficients, strict=True):
            model.addCoefLinear(constraint, variables[column], coefficient)
    return variables


def read_into(model: Model, source: ModelText) -> None:
    if source.statement is not None:
        state(model, source.statement, source.format)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{source.format}")
        for name, text in ((path.name, source.text), *source.parts):
            Path(folder, name).write_bytes(text)
        model.readProblem(str(path), "lp" if source.format == "rlp" else source.format)
