"""Ends a solve at its limit on CPU time, and notes how its bounds move until then.

SCIP's own time limit and integral run on the wall clock, so a busy machine would change them. Its
CPU clock is no way out, as reading that about doubles a solve's time. So we keep the time.
"""

import math
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model

from branchtune._common.clock import Clock, descendants, queued_seconds
from branchtune._common.processes import Send, signal_descendants
from branchtune._rules.outcome import CAPPED, TIMED_OUT, Outcome, Point, integral
from branchtune._scip.run import finite, incumbent, interrupt, interrupt_lp

_THINNING = 1.08
"""Points of the course are at least this factor apart in time."""


class Limits(NamedTuple):
    """The user's limits on one solve, and the caps with which a search saves its budget."""

    nodes: int | None = None
    seconds: float | None = None
    cap: float = math.inf
    integral_cap: float = math.inf

    @property
    def most_seconds(self) -> float:
        """The CPU time after which a solve stops, by its time limit or its cap."""
        return min(self.cap, math.inf if self.seconds is None else self.seconds)


def with_grace(cap: float) -> float:
    """The CPU time at which a solve with the limit `cap` is killed, a little after that limit.

    SCIP cannot be interrupted in a sub-MIP.
    """
    return 1.03 * cap + 0.05


class Stopwatch(Eventhdlr):
    """An event handler that records a solve's bounds over time, and stops it at its CPU limit.

    With `send`, the solve has its own process, which reports each point and may be killed.
    """

    def __init__(self, clock: Clock, limits: Limits, send: Send | None) -> None:
        self._clock, self._limits, self._send = clock, limits, send
        self._state = Point(), 0.0
        """The latest point, and the integral up to it. One value, as two threads use it."""
        self._ended = threading.Event()
        self._can_kill = send is not None and limits.most_seconds < math.inf
        self._new_solutions = deque[Point]()
        """The points at which the incumbent changed, none of which is thinned out."""
        self.course: list[Point] = []
        self.queued_seconds = 0.0
        """The time for which its own thread queued for a core, and may have held the solve up."""
        self.stopped_at: float | None = None

    @contextmanager
    def running(self, model: Model) -> Iterator[None]:
        """Follows a model's bounds while the block solves it, and stops it at its limit."""
        model.includeEventhdlr(self, "branchtune_watch", "notes the bounds")
        thread = threading.Thread(target=self._follow, args=(model,), daemon=True)
        if self._can_kill:
            left = max(self._limits.most_seconds - self._clock.seconds(), 0)
            signal.setitimer(signal.ITIMER_PROF, with_grace(left))
        thread.start()
        try:
            yield
        finally:
            if self._can_kill:
                signal.setitimer(signal.ITIMER_PROF, 0)
            self._ended.set()
            thread.join()
            self._extend_course()

    def eventinit(self) -> None:
        """Subscribes to changes of either bound."""
        bounds = SCIP_EVENTTYPE.BESTSOLFOUND | SCIP_EVENTTYPE.DUALBOUNDIMPROVED
        self.model.catchEvent(bounds | SCIP_EVENTTYPE.PRESOLVEROUND, self)

    def eventinitsol(self) -> None:
        """Notes the bounds with which the tree search begins."""
        self.eventexec(None)  # no event announces a start solution

    def eventexec(self, event: Any) -> None:
        """Notes both bounds at this moment."""
        now = self._clock.seconds()
        if now > self._limits.most_seconds:  # SCIP is slow to stop, and that must not count
            return
        point = Point(round(now, 4), incumbent(self.model), finite(self.model.getDualbound()))
        if point.primal != self._state[0].primal:
            self._new_solutions.append(point)
        self._state = point, self._integral(now)

    def _integral(self, until: float) -> float:
        """The primal-dual integral up to the time `until`."""
        point, before = self._state
        return before + 100 * point.gap * max(until - point.seconds, 0)

    def _extend_course(self) -> None:
        """Appends the new incumbents and the latest bounds to `course`, and sends them to any
        parent."""
        latest, _ = self._state
        points = [self._new_solutions.popleft() for _ in range(len(self._new_solutions))]
        for point in [*points, latest]:
            last = self.course[-1] if self.course else Point()
            if point != last and point.seconds >= last.seconds:
                self.course.append(point)
                if self._send:
                    self._send(point)

    def _seconds_left(self, now: float) -> float:
        """The CPU time until the time limit, or the cap on the integral at the current gap."""
        point, _ = self._state
        integral_left = self._limits.integral_cap - self._integral(now)
        return min(self._limits.most_seconds - now, integral_left / (100 * max(point.gap, 1e-9)))

    def _follow(self, model: Model) -> None:
        """Samples the bounds in a background thread until the solve ends, or stops it at its limit.

        One core's time passes no faster than the wall clock, so no sleep here overshoots.
        """
        while True:
            now = self._clock.measure()
            self._extend_course()
            left = self._seconds_left(now)
            if left <= 0:
                break
            next_point = (_THINNING - 1) * now + 0.003
            if self._ended.wait(max(min(left, next_point), 0.001)):
                self.queued_seconds = queued_seconds()
                return
        self.stopped_at = min(now, self._limits.most_seconds)
        self._stop(model)

    def _stop(self, model: Model) -> None:
        """Interrupts the solve until it ends, or kills its process if it has its own."""
        while True:
            interrupt(model)  # again and again, as SCIP forgets it when it begins
            if self._ended.wait(0.05):
                return
            if not self._send:
                interrupt_lp(model)
            elif descendants() and self._clock.measure() > with_grace(self._limits.most_seconds):
                signal_descendants(signal.SIGKILL)  # this process's own timer does not see them
                os.kill(os.getpid(), signal.SIGPROF)


def ended(outcome: Outcome, course: list[Point], limits: Limits) -> Outcome:
    """Adds the history of the bounds and the primal-dual integral to a solve that ended in time."""
    last = Point(round(outcome.seconds, 4), outcome.objective, outcome.bound)
    # A limit on nodes or solutions leaves the gap open for the rest of the time.
    is_open = outcome.status.endswith("_limit") and outcome.status != "gap_limit"
    until = limits.seconds if is_open and limits.seconds else outcome.seconds
    return outcome._replace(course=[*course, last], integral=integral([*course, last], until))


def stopped(outcome: Outcome, course: list[Point], limits: Limits, seconds: float) -> Outcome:
    """The outcome of a solve as it stood when its time was up."""
    last = course[-1] if course else Point()
    is_checked = outcome.verified and outcome.objective == last.primal
    return outcome._replace(
        status=TIMED_OUT if seconds == limits.seconds else CAPPED,
        seconds=seconds,
        objective=last.primal,
        bound=last.dual,
        verified=is_checked or last.primal is None,
        gap=last.scips_gap,
        integral=integral(course, seconds),
        course=course,
    )
