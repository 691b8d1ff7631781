"""Follows a running solve: notes how its bounds move, and stops it at its cap.

SCIP's own time limit and integral run on the wall clock, so a busy machine would change them. Its
CPU clock is no way out, as reading that about doubles a solve's time. So we keep the time.
"""

import os
import signal
import threading
from collections.abc import Callable
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model

from branchtune._common.processes import cpu_seconds, descendants_cpu_seconds, signal_descendants
from branchtune._race.search.course import Point
from branchtune._scip.run import incumbent

_THINNING = 1.08
"""Points of the course are at least this factor apart in time."""


def with_grace(cap: float) -> float:
    """When a solve is killed, as SCIP cannot be interrupted in an LP or a sub-MIP."""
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
