"""One solve, from a problem to its outcome."""

from collections.abc import Callable
from typing import NamedTuple

from pyscipopt import Model

from branchtune._models import ModelText, Problem
from branchtune._rules.plugins import configure
from branchtune._rules.setup import Setup
from branchtune._scip.model import build
from branchtune._scip.run import (
    has_tree,
    is_verified,
    lp_iterations,
    optimize,
    reseed,
    root_bound,
    status_of,
)
from branchtune._sharing import Chooser


class Limits(NamedTuple):
    nodes: int
    seconds: float | None = None


class Outcome(NamedTuple):
    nodes: int
    lp_iterations: int
    status: str
    objective: float | None
    verified: bool = True
    """False if the best solution is not feasible in the model as it was read."""
    bound: float | None = None
    gap: float | None = None
    root_bound: float | None = None
    cuts: int | None = None
    """Those that entered the LP. None in a stored solve that lacks these four measures."""


def solve(
    problem: Problem,
    setup: Setup | None,
    chooser: Chooser | None,
    limits: Limits,
    seed: int = 0,
    prepare: Callable[[Model], None] | None = None,
) -> Outcome:
    """Solves with the chooser's weights, or with untouched SCIP where there is no set-up.

    Seed 0 is SCIP's own. Any other also permutes the variables and constraints. `prepare` gets the
    model just before, with all of SCIP's plugins.
    """
    with build(problem, lean=setup is not None and setup.is_lean() and not prepare) as (
        model,
        layout,
    ):
        depth_limit = (
            configure(model, lambda: layout, setup, chooser) if setup and chooser else None
        )
        _restrict(model, limits, seed)
        if prepare:
            prepare(model)
        optimize(model)
        measures = _measures(model)
        nodes, status = model.getNTotalNodes(), status_of(model)
        iterations = lp_iterations(model)
        has_value = model.getNSols() > 0 and status not in ("unbounded", "inforunbd")
        objective = model.getPrimalbound() if has_value else None
        verified = not (has_value and isinstance(problem, ModelText)) or is_verified(model)
        if depth_limit and depth_limit.reached and status in ("optimal", "infeasible"):
            status = "depth_limit"
    if status == "inforunbd":
        status = _infeasible_or_unbounded(problem, limits)
    return Outcome(nodes, iterations, status, objective, verified, *measures)


def _measures(model: Model) -> tuple[float | None, float | None, float | None, int]:
    """The bound, the gap, the root's bound and the cuts. What is infinite is None."""
    values = (model.getDualbound(), model.getGap(), root_bound(model))
    finite = [None if model.isInfinity(abs(value)) else value for value in values]
    return finite[0], finite[1], finite[2], model.getNCutsApplied() if has_tree(model) else 0


def _restrict(model: Model, limits: Limits, seed: int) -> None:
    model.setParam("misc/catchctrlc", False)  # SCIP would return a short tree as if all were well
    model.setParam("limits/totalnodes", limits.nodes)
    if limits.seconds is not None:
        model.setParam("limits/time", limits.seconds)
    reseed(model, seed, permute=seed > 0)


def _infeasible_or_unbounded(problem: Problem, limits: Limits) -> str:
    """Presolve can prove that one of the two holds without saying which. Any solution decides."""
    with build(problem) as (model, _):
        model.setObjective(0.0)
        _restrict(model, limits, 0)
        optimize(model)
        return "unbounded" if model.getNSols() else status_of(model)
