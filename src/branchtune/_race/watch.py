"""Follows a running solve: notes how its bounds move, and stops it at its cap.

SCIP's own time limit and integral run on the wall clock, so a busy machine would change them. Its
CPU clock is no way out, as reading that about doubles a solve's time. So we keep the time.
"""

import threading
import time
from collections.abc import Callable
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model

from branchtune._race.search.course import Point

_THINNING = 1.08
"""Points of the course are at least this factor apart in time."""


class Watch(Eventhdlr):
    def __init__(self, cap: float, integral_cap: float, tell: Callable[[Point], None]) -> None:
        self._cap, self._integral_cap, self._tell = cap, integral_cap, tell
        self._state = Point(), 0.0
        """The latest point, and the integral up to it. One value, as two threads use it."""
        self._ended = threading.Event()
        self.stopped_at: float | None = None

    def start(self, model: Model) -> None:
        model.includeEventhdlr(self, "branchtune_watch", "notes the bounds")
        self._start = time.process_time()
        self._thread = threading.Thread(target=self._follow, args=(model,), daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ended.set()
        self._thread.join()

    def seconds(self) -> float:
        return time.process_time() - self._start

    @property
    def latest(self) -> Point:
        return self._state[0]

    def integral(self, until: float) -> float:
        point, before = self._state
        return before + 100 * point.gap * max(until - point.seconds, 0)

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND | SCIP_EVENTTYPE.DUALBOUNDIMPROVED, self)

    def eventexec(self, event: Any) -> None:
        if (now := self.seconds()) > self._cap:  # SCIP is slow to stop, and that must not count
            return
        model, primal = self.model, self.latest.primal
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            primal = model.getSolObjVal(model.getBestSol())
        dual = model.getDualbound()
        point = Point(round(now, 4), primal, None if model.isInfinity(abs(dual)) else dual)
        self._state = point, self.integral(now)

    def _follow(self, model: Model) -> None:
        """CPU time passes no faster than the wall clock, so no sleep here can overshoot."""
        told = Point()
        while True:
            now, point = self.seconds(), self.latest
            if point != told:
                self._tell(told := point)
            room = (self._integral_cap - self.integral(now)) / (100 * max(point.gap, 1e-9))
            if (left := min(self._cap - now, room)) <= 0:
                self.stopped_at = min(now, self._cap)
                model.interruptSolve()
                return
            if self._ended.wait(max(min(left, (_THINNING - 1) * now + 0.003), 0.001)):
                return
