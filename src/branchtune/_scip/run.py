"""Runs SCIP, and reads what it found."""

import re
import sys
from functools import cache
from typing import Any

import pyscipopt
from pyscipopt import Model

from branchtune._scip.library import count, lp_solver


class ScipError(RuntimeError):
    """SCIP itself failed, and not for lack of memory or in a callback."""


@cache
def scip_version() -> str:
    """The solver's build. Each release of SCIP comes with one SoPlex, so that goes unsaid."""
    model = Model(defaultPlugins=False)
    scip = f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
    other = "" if (lp := lp_solver()).startswith("SoPlex") else f" with {lp}"
    return f"SCIP {scip}{other}, PySCIPOpt {pyscipopt.__version__}"


def status_of(model: Model) -> str:
    status = str(model.getStatus())
    if status == "unknown" and model.getNSols() and model.getGap() == 0:
        return "optimal"  # now and then, SCIP closes the gap and does not say so
    return re.sub(r"^(?:total)?(\w+)limit$", r"\1_limit", status)


def incumbent(model: Model) -> float | None:
    """The best solution's value. SCIP also keeps solutions that do not beat an objective limit."""
    if (best := model.getBestSol()) is None:
        return None
    value, limit = float(model.getSolObjVal(best)), model.getObjlimit()
    beats = model.isLT if model.getObjectiveSense() == "minimize" else model.isGT
    return value if model.isInfinity(abs(limit)) or beats(value, limit) else None


def is_verified(model: Model) -> bool:
    """Whether the best solution is feasible in the model as given, or as a pricer grew it."""
    best, original = model.getBestSol(), not count("ActivePricers", model)
    return best is not None and bool(model.checkSol(best, printreason=False, original=original))


def lp_iterations(model: Model) -> int:
    """All LP iterations, with those of strong branching, which SCIP counts apart."""
    if not model.getNTotalNodes() and model.getNRuns() <= 1:
        return 0  # presolve ended it, and SCIP has no LP to ask about
    if model.getStage() == pyscipopt.SCIP_STAGE.PRESOLVING:
        return int(model.getNLPIterations())  # stopped in a restart, where SCIP tells no more
    return int(model.getNLPIterations() + model.getNStrongbranchLPIterations())


def has_tree(model: Model) -> bool:
    """Whether a solve has nodes, which it lacks if presolving ended or stopped it."""
    return model.getNTotalNodes() > 0 and model.getStage() != pyscipopt.SCIP_STAGE.PRESOLVING


def root_bound(model: Model) -> float:
    """Of the last run's root. SCIP calls it infinite where the root ended the solve."""
    if has_tree(model) and not model.isInfinity(abs(bound := model.getDualboundRoot())):
        return float(bound)
    return float(model.getDualbound())


def reseed(model: Model, seed: int, permute: bool) -> None:
    model.setParam("randomization/randomseedshift", seed)
    if permute:
        model.setParam("randomization/permutationseed", seed)
        model.setParam("randomization/permutevars", True)


def optimize(model: Model, interruptible: bool = False) -> None:
    """Raises what any callback raised. PySCIPOpt hands that to the hook for lost exceptions.

    `interruptible` lets another thread run meanwhile, and stop the solve.
    """
    failures: list[BaseException] = []

    def record(lost: Any) -> None:
        failures.append(lost.exc_value)
        model.interruptSolve()

    previous, sys.unraisablehook = sys.unraisablehook, record
    try:
        (model.optimizeNogil if interruptible else model.optimize)()
    except Exception as error:
        if type(error) is Exception:  # PySCIPOpt has other kinds for memory and files
            raise ScipError(error) from None
        raise
    finally:
        sys.unraisablehook = previous
        if failures:
            raise failures[0] from None
    if status_of(model) in ("unknown", "" if interruptible else "userinterrupt"):
        raise ScipError(f"SCIP stopped with status {model.getStatus()!r}")
