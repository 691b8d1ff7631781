"""One solve of a sweep, from a problem to its outcome."""

from typing import NamedTuple

from pyscipopt import Model

from branchtune._models import ModelText, Problem
from branchtune._scip.model import build
from branchtune._scip.run import is_verified, lp_iterations, optimize, reseed, status_of
from branchtune._sweep.rules.plugins import configure
from branchtune._sweep.rules.setup import Setup
from branchtune._sweep.search import Chooser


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


def solve(
    problem: Problem, setup: Setup | None, chooser: Chooser | None, limits: Limits, seed: int = 0
) -> Outcome:
    """Solves with the chooser's weights, or with untouched SCIP where there is no set-up.

    Seed 0 is SCIP's own. Any other also permutes the variables and constraints.
    """
    with build(problem, lean=setup is not None and setup.is_lean()) as (model, layout):
        depth_limit = (
            configure(model, lambda: layout, setup, chooser) if setup and chooser else None
        )
        _restrict(model, limits, seed)
        optimize(model)
        nodes, status = model.getNTotalNodes(), status_of(model)
        iterations = lp_iterations(model)
        has_value = model.getNSols() > 0 and status not in ("unbounded", "inforunbd")
        objective = model.getPrimalbound() if has_value else None
        verified = not (has_value and isinstance(problem, ModelText)) or is_verified(model)
        if depth_limit and depth_limit.reached and status in ("optimal", "infeasible"):
            status = "depth_limit"
    if status == "inforunbd":
        status = _infeasible_or_unbounded(problem, limits)
    return Outcome(nodes, iterations, status, objective, verified)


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
