"""Runs SCIP, and reads what it found."""

import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_STAGE, Eventhdlr, Model

from branchtune._scip.library import call, count, cuts_of_all_plugins, is_reachable, lp_solver

LINEAR_KINDS = {"linear", "setppc", "logicor", "knapsack", "varbound"}
INFINITY = 1e20


class ScipError(RuntimeError):
    """SCIP itself failed, and not for lack of memory or in a callback."""


@cache
def scip_version() -> str:
    """The versions of SCIP and PySCIPOpt as text, with the LP solver's unless it is SoPlex.

    Each release of SCIP comes with one SoPlex.
    """
    model = Model(defaultPlugins=False)
    scip = f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
    other = "" if (lp := lp_solver()).startswith("SoPlex") else f" with {lp}"
    return f"SCIP {scip}{other}, PySCIPOpt {pyscipopt.__version__}"


def status_of(model: Model) -> str:
    """A solve's status as our tables spell it, such as `node_limit`."""
    status = str(model.getStatus())
    if status == "unknown" and model.getNSols() and model.getGap() == 0:
        return "optimal"  # now and then, SCIP closes the gap and does not say so
    return re.sub(r"^(?:total)?(\w+)limit$", r"\1_limit", status)


def finite(value: float) -> float | None:
    """A value of SCIP's, or None where that stands for infinity."""
    return None if abs(value) >= INFINITY else float(value)


def objective_constant(model: Model) -> float:
    """The part of an unsolved model's objective that every solution has."""
    fixed = [v for v in model.getVars() if v.getLbOriginal() == v.getUbOriginal()]
    return float(model.getObjoffset() + sum(v.getObj() * v.getLbOriginal() for v in fixed))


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


class FirstRoot(Eventhdlr):
    """Keeps the bound at the first root. SCIP forgets it at a restart, and once it is cut off."""

    _EVENTS = SCIP_EVENTTYPE.DUALBOUNDIMPROVED | SCIP_EVENTTYPE.NODEBRANCHED

    def __init__(self, model: Model) -> None:
        self._bound: float | None = None
        model.includeEventhdlr(self, "branchtune_root", "keeps the first root's bound")

    def eventinit(self) -> None:
        """Subscribes to the events of the root node."""
        self.model.catchEvent(self._EVENTS, self)  # a restart has no event

    def eventexec(self, event: Any) -> None:
        """Notes the dual bound while the solve is still at its first root."""
        model = self.model
        if model.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
            return
        if model.getNTotalNodes() == 1:
            self._bound = model.getDualbound()
        elif model.getNTotalNodes() > 1:
            model.dropEvent(self._EVENTS, self)  # so that no later node needs Python

    def bound(self, model: Model) -> float:
        """The dual bound at the end of the first root node."""
        has_left_the_root = model.getNTotalNodes() > 1 or model.getNRuns() > 1
        if has_left_the_root and self._bound is not None:
            return self._bound
        return float(model.getDualbound()) if model.getNTotalNodes() <= 1 else math.inf


def follow_nodes(model: Model, on_nodes: Callable[[int], None]) -> None:
    """Calls a function with the number of nodes so far, after each branching."""
    model.attachEventHandlerCallback(
        lambda model, _: on_nodes(model.getNTotalNodes()),
        [SCIP_EVENTTYPE.NODEBRANCHED],
        name="branchtune_nodes",
    )


def cuts_applied(model: Model) -> int:
    """The cuts that entered the LP. Only the plugins' own counts survive a restart."""
    last_run = model.getNCutsApplied() if has_tree(model) else 0
    return max(last_run, cuts_of_all_plugins(model)) if model.getNRuns() > 1 else int(last_run)


def constraint_kinds(model: Model) -> set[str]:
    """The names of the handlers of a model's constraints."""
    return {constraint.getConshdlrName() for constraint in model.getConss()}


def reseed(model: Model, seed: int, permute: bool) -> None:
    """Adds `seed` to the model's random seed shift, and with `permute` also permutes the problem.

    Seeds that the user has set are added to, and not replaced.
    """
    for name in ("randomseedshift", "permutationseed") if permute else ("randomseedshift",):
        own = int(model.getParam(f"randomization/{name}"))
        model.setParam(f"randomization/{name}", (own + seed) % 2**31)
    if permute:
        model.setParam("randomization/permutevars", True)


def optimize(model: Model, interruptible: bool = False) -> None:
    """Solves the model, and raises any callback's exception, or `ScipError` if SCIP fails.

    PySCIPOpt hands a callback's exception to `sys.unraisablehook`, from where it is taken.

    `interruptible` lets another thread run meanwhile, and stop the solve.
    """
    failures: list[BaseException] = []

    def record(lost: Any) -> None:
        failures.append(lost.exc_value)
        interrupt(model)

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
    if status_of(model) == "unknown":
        raise ScipError("SCIP stopped with status 'unknown'")


def interrupt(model: Model) -> None:
    """Asks a solve to stop. That has no effect between presolving and the root, so ask again."""
    if model.getStage() == SCIP_STAGE.INITSOLVE:  # where SCIP would print an error
        return
    with suppress(Exception):  # another thread's solve may have got there since
        model.interruptSolve()


def interrupt_lp(model: Model) -> None:
    """Stops a long LP from another thread, which interrupting the solve does not."""
    if is_reachable():
        call("SCIPinterruptLP", model, 1)
