"""One solve, from a problem to its outcome."""

import re
import sys
from functools import cache
from typing import Any, NamedTuple

import pyscipopt
from pyscipopt import Model

from branchtune._models import ModelText, Problem
from branchtune._scip.library import lp_solver
from branchtune._scip.model import build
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


@cache
def scip_version() -> str:
    """The solver's build. Each release of SCIP comes with one SoPlex, so that goes unsaid."""
    model = Model(defaultPlugins=False)
    scip = f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
    other = "" if (lp := lp_solver()).startswith("SoPlex") else f" with {lp}"
    return f"SCIP {scip}{other}, PySCIPOpt {pyscipopt.__version__}"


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


def status_of(model: Model) -> str:
    return re.sub(r"^(?:total)?(\w+)limit$", r"\1_limit", str(model.getStatus()))


def is_verified(model: Model) -> bool:
    best = model.getBestSol()
    return best is not None and bool(model.checkSol(best, printreason=False, original=True))


def lp_iterations(model: Model) -> int:
    """SCIP counts its own strong branching apart, and ours, which dives, among the rest."""
    if not model.getNTotalNodes() and model.getNRuns() <= 1:
        return 0  # presolve ended it, and SCIP has no LP to ask about
    return int(model.getNLPIterations() + model.getNStrongbranchLPIterations())


def _restrict(model: Model, limits: Limits, seed: int) -> None:
    model.setParam("misc/catchctrlc", False)  # SCIP would return a short tree as if all were well
    model.setParam("limits/totalnodes", limits.nodes)
    if limits.seconds is not None:
        model.setParam("limits/time", limits.seconds)
    reseed(model, seed, permute=seed > 0)


def reseed(model: Model, seed: int, permute: bool) -> None:
    model.setParam("randomization/randomseedshift", seed)
    if permute:
        model.setParam("randomization/permutationseed", seed)
        model.setParam("randomization/permutevars", True)


def optimize(model: Model) -> None:
    """Raises what any callback raised. PySCIPOpt hands that to the hook for lost exceptions."""
    failures: list[BaseException] = []

    def record(lost: Any) -> None:
        failures.append(lost.exc_value)
        model.interruptSolve()

    previous, sys.unraisablehook = sys.unraisablehook, record
    try:
        model.optimize()
    finally:
        sys.unraisablehook = previous
        if failures:
            raise failures[0] from None
    if model.getStatus() in ("userinterrupt", "unknown"):
        raise RuntimeError(f"SCIP stopped with status {model.getStatus()!r}")


def _infeasible_or_unbounded(problem: Problem, limits: Limits) -> str:
    """Presolve can prove that one of the two holds without saying which. Any solution decides."""
    with build(problem) as (model, _):
        model.setObjective(0.0)
        _restrict(model, limits, 0)
        optimize(model)
        return "unbounded" if model.getNSols() else status_of(model)
