"""One timed solve, in a process of its own: a cap always ends it, and a crash ends only it."""

import json
import math
import os
import signal
import time
import traceback
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._models import Problem
from branchtune._race.profile import profile_of
from branchtune._race.search.course import Point, integral
from branchtune._race.search.history import CAPPED, CRASHED, TIMED_OUT, Result
from branchtune._race.watch import Watch
from branchtune._scip.model import build
from branchtune._scip.parameters import Value
from branchtune._scip.run import is_verified, lp_iterations, optimize, reseed, status_of
from branchtune._scip.settings import TIME_LIMIT

_GRACE = 1.03, 0.05
"""A factor and seconds. SCIP cannot be interrupted in an LP or a sub-MIP, so then it is killed."""


class Solve(NamedTuple):
    parameters: Mapping[str, Value]
    seed: int
    cap: float
    permute: bool = False
    time_limit: float | None = None
    integral_cap: float = math.inf


def solve_timed(problem: Problem, solve: Solve) -> Result:
    source, sink = os.pipe()
    if (child := os.fork()) == 0:
        _solve_and_exit(problem, solve, sink)
    os.close(sink)
    with os.fdopen(source, "rb") as pipe:
        said = [json.loads(line) for line in pipe if line.endswith(b"\n")]
    _, status, usage = os.wait4(child, 0)
    spent, code = usage.ru_utime + usage.ru_stime, os.waitstatus_to_exitcode(status)
    course = [Point(*each) for each in said if isinstance(each, list)]
    found = {k: v for each in said if isinstance(each, dict) for k, v in each.items()}
    if "error" in found:
        raise BranchtuneError(found["error"])
    if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        raise KeyboardInterrupt  # someone is stopping the run, which is no fault of the setting
    if code == -signal.SIGKILL:
        time.sleep(1)  # if that was meant for the whole job, it arrives here before any blame
    if code not in (0, -signal.SIGPROF):
        return Result(CRASHED, spent, spent)
    result = Result(**{"status": CAPPED, "seconds": solve.cap, **found}, cpu_seconds=spent)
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


def _solve_and_exit(problem: Problem, solve: Solve, sink: int) -> NoReturn:
    def tell(news: Any) -> None:
        os.write(sink, json.dumps(news).encode() + b"\n")

    try:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        began = time.process_time()
        with build(problem) as (model, _):
            sense = 1 if model.getObjectiveSense() == "minimize" else -1
            tell({"build_seconds": time.process_time() - began, "sense": sense})
            model.setParams({**solve.parameters, "misc/catchctrlc": False, TIME_LIMIT: 1e20})
            reseed(model, solve.seed, solve.permute)
            watch = Watch(solve.cap, solve.integral_cap, tell)
            signal.setitimer(signal.ITIMER_PROF, _GRACE[0] * solve.cap + _GRACE[1])
            watch.start(model)
            optimize(model, interruptible=True)
            seconds = watch.seconds()
            signal.setitimer(signal.ITIMER_PROF, 0)
            watch.end()
            found = {"seconds": seconds, "profile": profile_of(model), **_findings(model)}
            if watch.stopped_at is not None or seconds > solve.cap:
                tell(watch.latest)
                found |= {"status": CAPPED, "seconds": watch.stopped_at or solve.cap}
            tell(found)
            os._exit(0)  # without freeing the model
    except BranchtuneError as error:
        tell({"error": str(error)})
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _findings(model: Model) -> dict[str, object]:
    status = status_of(model)
    bounded = status not in ("unbounded", "inforunbd")
    solved = bounded and model.getNSols() > 0
    return {
        "status": status,
        "nodes": model.getNTotalNodes(),
        "lp_iterations": lp_iterations(model),
        "objective": model.getSolObjVal(model.getBestSol()) if solved else None,
        "bound": model.getDualbound() if bounded else None,
        "gap": gap if solved and not model.isInfinity(gap := model.getGap()) else None,
        "verified": solved and is_verified(model),
    }
