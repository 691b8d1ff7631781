"""One timed solve, in a process of its own: a cap always ends it, and a crash ends only it."""

import math
import signal
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, NoReturn

from pyscipopt import Model

from branchtune._common.processes import Tell, cpu_seconds, finish, isolated
from branchtune._models import Problem
from branchtune._race.profile import profile_of
from branchtune._race.search.course import Point, integral
from branchtune._race.search.history import CAPPED, CRASHED, TIMED_OUT, Result
from branchtune._race.watch import Watch, with_grace
from branchtune._scip.model import build
from branchtune._scip.parameters import Value
from branchtune._scip.run import (
    ScipError,
    incumbent,
    is_verified,
    lp_iterations,
    optimize,
    reseed,
    root_bound,
    status_of,
)
from branchtune._scip.settings import TIME_LIMIT


class Solve(NamedTuple):
    parameters: Mapping[str, Value]
    seed: int
    cap: float
    permute: bool = False
    time_limit: float | None = None
    integral_cap: float = math.inf


def solve_timed(problem: Problem, solve: Solve) -> Result:
    """Raises `MishapError` where the solve failed through no fault of SCIP's."""
    news, spent, crashed = isolated(partial(_solve_and_exit, problem, solve))
    course = [Point(*each) for each in news if isinstance(each, list)]
    found = {k: v for each in news if isinstance(each, dict) for k, v in each.items()}
    if crashed or found.get("status") == CRASHED:
        return Result(CRASHED, spent, spent)
    found = {"status": CAPPED, "seconds": solve.cap, **found}
    # Processes that the user's code left running are not in `spent`.
    result = Result(**found, cpu_seconds=max(spent, found["seconds"] + found["build_seconds"]))
    if result.status != CAPPED:
        course.append(Point(round(result.seconds, 4), result.objective, _finite(result.bound)))
        # A limit of the user's own leaves its gap open for the rest of the time.
        is_open = result.status.endswith("_limit") and result.status != "gap_limit"
        until = (is_open and solve.time_limit) or result.seconds
        return result._replace(course=course, integral=integral(course, until))
    last = course[-1] if course else Point()
    return result._replace(
        status=TIMED_OUT if result.seconds == solve.time_limit else CAPPED,
        objective=last.primal,
        bound=last.dual,
        verified=result.verified and result.objective == last.primal,
        gap=_scips_gap(last),
        integral=integral(course, result.seconds),
        course=course,
    )


def _finite(value: float | None) -> float | None:
    return None if value is None or abs(value) >= 1e20 else value


def _scips_gap(point: Point) -> float | None:
    if point.primal is None or point.dual is None or point.primal * point.dual <= 0:
        return 0.0 if point.gap == 0 else None
    return abs(point.primal - point.dual) / min(abs(point.primal), abs(point.dual))


def _solve_and_exit(problem: Problem, solve: Solve, tell: Tell) -> NoReturn:
    began = cpu_seconds()
    with build(problem) as (model, _):
        sense = 1 if model.getObjectiveSense() == "minimize" else -1
        tell({"build_seconds": cpu_seconds() - began, "sense": sense})
        model.setProbName("model")  # SCIP would put any characters into its statistics unescaped
        model.setParams({**solve.parameters, "misc/catchctrlc": False, TIME_LIMIT: 1e20})
        reseed(model, solve.seed, solve.permute)
        watch = Watch(solve.cap, solve.integral_cap, tell)
        signal.setitimer(signal.ITIMER_PROF, with_grace(solve.cap))
        watch.start(model)
        try:
            optimize(model, interruptible=True)
        except ScipError:
            tell({"status": CRASHED})
            finish()
        signal.setitimer(signal.ITIMER_PROF, 0)
        seconds = watch.end()
        tell(watch.latest)
        found = {"seconds": seconds, "profile": profile_of(model), **_findings(model)}
        if watch.stopped_at is not None or seconds > solve.cap:
            found |= {"status": CAPPED, "seconds": watch.stopped_at or solve.cap}
        tell(found)
        finish()


def _findings(model: Model) -> dict[str, object]:
    status = status_of(model)
    bounded = status not in ("unbounded", "inforunbd")
    objective = incumbent(model) if bounded and status != "infeasible" else None
    solved = objective is not None
    return {
        "status": status,
        "nodes": model.getNTotalNodes(),
        "lp_iterations": lp_iterations(model),
        "objective": objective,
        "bound": model.getDualbound() if bounded else None,
        "gap": gap if solved and not model.isInfinity(gap := model.getGap()) else None,
        "root_gap": Point(0, objective, _finite(root_bound(model))).gap,
        "verified": solved and is_verified(model),
    }
