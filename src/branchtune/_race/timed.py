"""One timed solve, in a process of its own: a cap always ends it, and a crash ends only it.

SCIP's own time limit and integral run on the wall clock, so a busy machine would change them. Its
CPU clock is no way out, as reading that about doubles a solve's time. So we keep the time.
"""

import math
import os
import signal
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, NoReturn

from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model

from branchtune._common.processes import (
    Tell,
    cpu_seconds,
    descendants_cpu_seconds,
    finish,
    run_in_child,
    signal_descendants,
)
from branchtune._models import Problem
from branchtune._race.profile import profile_of
from branchtune._race.search.history import CAPPED, CRASHED, TIMED_OUT, Point, Result, integral
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import Setup
from branchtune._rules.solve import configure
from branchtune._scip.model import build
from branchtune._scip.parameters import TIME_LIMIT, Value
from branchtune._scip.run import (
    FirstRoot,
    ScipError,
    has_tree,
    incumbent,
    is_verified,
    lp_iterations,
    optimize,
    reseed,
    status_of,
)
from branchtune._sharing.chooser import Chooser


class Solve(NamedTuple):
    parameters: Mapping[str, Value]
    seed: int
    cap: float
    permute: bool = False
    time_limit: float | None = None
    integral_cap: float = math.inf
    setup: Setup | None = None


def solve_timed(problem: Problem, solve: Solve) -> Result:
    """Raises `MishapError` where the solve failed through no fault of SCIP's."""
    news, spent, crashed, _ = run_in_child(partial(_solve_and_exit, problem, solve))
    course = [each for each in news if isinstance(each, Point)]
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
    with build(problem, parameters=solve.parameters) as (model, layout):
        sense = 1 if model.getObjectiveSense() == "minimize" else -1
        tell({"build_seconds": cpu_seconds() - began, "sense": sense})
        model.setProbName("model")  # SCIP would put any characters into its statistics unescaped
        if setup := solve.setup:
            keeper = Scorekeeper(solve.time_limit)
            configure(model, lambda: layout, setup, Chooser(setup.setting()), keeper)
        model.setParams({TIME_LIMIT: 1e20, **solve.parameters, "misc/catchctrlc": False})
        reseed(model, solve.seed, solve.permute)
        watch, root = Watch(solve.cap, solve.integral_cap, tell), FirstRoot(model)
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
        found = {"seconds": seconds, "profile": profile_of(model), **_findings(model, root)}
        if watch.stopped_at is not None or seconds > solve.cap:
            found |= {"status": CAPPED, "seconds": watch.stopped_at or solve.cap}
        tell(found)
        finish()


def _findings(model: Model, root: FirstRoot) -> dict[str, object]:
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
        "root_gap": Point(0, objective, _finite(root.bound(model))).gap,
        "strong_branches": has_tree(model) and model.getNStrongbranchLPIterations() > 0,
        "verified": solved and is_verified(model),
    }


_THINNING = 1.08
"""Points of the course are at least this factor apart in time."""


def with_grace(cap: float) -> float:
    """The time at which a solve is killed, as SCIP cannot be interrupted in an LP or sub-MIP."""
    return 1.03 * cap + 0.05


class Watch(Eventhdlr):
    def __init__(self, cap: float, integral_cap: float, tell: Callable[[Point], None]) -> None:
        self._cap, self._integral_cap, self._tell = cap, integral_cap, tell
        self._state = Point(), 0.0
        """The latest point, and the integral up to it. One value, as two threads use it."""
        self._elsewhere = 0.0
        """The CPU time of processes that a user's code has running, when it was last read."""
        self._ended = threading.Event()
        self.stopped_at: float | None = None

    def start(self, model: Model) -> None:
        model.includeEventhdlr(self, "branchtune_watch", "notes the bounds")
        self._elsewhere = descendants_cpu_seconds()
        self._start = cpu_seconds() + self._elsewhere
        self._thread = threading.Thread(target=self._follow, args=(model,), daemon=True)
        self._thread.start()

    def end(self) -> float:
        """Returns the solve's CPU seconds."""
        seconds = self._measure()
        self._ended.set()
        self._thread.join()
        return seconds

    def seconds(self) -> float:
        return cpu_seconds() + self._elsewhere - self._start

    def _measure(self) -> float:
        self._elsewhere = descendants_cpu_seconds()
        return self.seconds()

    @property
    def latest(self) -> Point:
        return self._state[0]

    def integral(self, until: float) -> float:
        point, before = self._state
        return before + 100 * point.gap * max(until - point.seconds, 0)

    def eventinit(self) -> None:
        bounds = SCIP_EVENTTYPE.BESTSOLFOUND | SCIP_EVENTTYPE.DUALBOUNDIMPROVED
        self.model.catchEvent(bounds | SCIP_EVENTTYPE.PRESOLVEROUND, self)

    def eventinitsol(self) -> None:
        self.eventexec(None)  # no event announces a start solution

    def eventexec(self, event: Any) -> None:
        if (now := self.seconds()) > self._cap:  # SCIP is slow to stop, and that must not count
            return
        model, bound = self.model, self.model.getDualbound()
        point = Point(
            round(now, 4), incumbent(model), None if model.isInfinity(abs(bound)) else bound
        )
        self._state = point, self.integral(now)

    def _follow(self, model: Model) -> None:
        """One core's time passes no faster than the wall clock, so no sleep here overshoots."""
        told = Point()
        while True:
            now, point = self._measure(), self.latest
            if point != told:
                self._tell(told := point)
            room = (self._integral_cap - self.integral(now)) / (100 * max(point.gap, 1e-9))
            if (left := min(self._cap - now, room)) <= 0:
                break
            if self._ended.wait(max(min(left, (_THINNING - 1) * now + 0.003), 0.001)):
                return
        self.stopped_at = min(now, self._cap)
        model.interruptSolve()
        while not self._ended.wait(0.05):  # this process's own timer does not see the others
            if self._measure() > with_grace(self._cap) and self._elsewhere:
                signal_descendants(signal.SIGKILL)
                os.kill(os.getpid(), signal.SIGPROF)
