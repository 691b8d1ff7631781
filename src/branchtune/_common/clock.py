"""CPU time: of this process, of those that it started, and of one solve."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


def cpu_seconds() -> float:
    """The CPU time of this process, and of its children that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def descendants(of: int | None = None) -> list[psutil.Process]:
    """The living child processes, at any depth, of the process with the id `of`.

    The default is this process.
    """
    with suppress(psutil.Error, ChildProcessError):
        if of is None and sys.platform == "linux":  # the usual answer, at no cost
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        return list(psutil.Process(of).children(recursive=True))
    return []


def descendants_cpu_seconds(of: int | None = None) -> float:
    """The CPU time of the descendants that still run. Finding them takes a millisecond or so."""
    total = 0.0
    for process in descendants(of):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def times_blocked() -> int:
    """How often this thread has chosen to wait, as opposed to finding the cores busy."""
    if sys.platform != "linux":
        return int(psutil.Process().num_ctx_switches().voluntary)
    import resource  # which Windows lacks

    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw


def queued_seconds() -> float:
    """The time for which this thread has been ready to run, while the cores were busy."""
    try:
        _, nanoseconds, _ = Path("/proc/thread-self/schedstat").read_bytes().split()
    except OSError:  # only Linux says
        return 0.0
    return int(nanoseconds) / 1e9


class Clock:
    """The CPU time and the wall time of one solve.

    A solve that `is_alone` in its process is charged with every thread and every process below it.
    One that runs in its caller's process is not charged with what the caller has running.
    """

    def __init__(self, is_alone: bool = False) -> None:
        self.is_alone = is_alone
        self._callers_threads: dict[int | None, float] = {}
        self._correction = 0.0
        self._zero = self._wall_zero = self._queued_zero = 0.0
        self._paused_at: float | None = 0.0

    def start(self) -> None:
        """Sets the clock to zero and starts it."""
        others = set(threading.enumerate()) - {threading.current_thread()}
        self._callers_threads = {thread.native_id: 0.0 for thread in others}
        self._wall_zero, self._queued_zero = time.monotonic(), queued_seconds()
        self._resume_at(0.0)

    def seconds(self) -> float:
        """The CPU seconds so far. Other processes and threads count as last measured."""
        paused_at = self._paused_at
        if paused_at is not None:
            return paused_at
        return max(cpu_seconds() + self._correction - self._zero, 0.0)

    def measure(self) -> float:
        """The solve's CPU seconds so far, with child processes and other threads measured anew."""
        self._correct()
        return self.seconds()

    def wall_seconds(self) -> float:
        """The wall time since the clock was started."""
        return time.monotonic() - self._wall_zero

    def waiting_seconds(self) -> float:
        """The wall time in which the solve neither ran nor queued for a core."""
        return self.wall_seconds() - self.seconds() - (queued_seconds() - self._queued_zero)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stops the solve's CPU time and wall time while the `with` block runs."""
        seconds = self._paused_at = self.measure()
        wall_seconds, queued = self.wall_seconds(), queued_seconds()
        # The timer that kills a solve at its limit has to stand still too.
        until_killed = signal.setitimer(signal.ITIMER_PROF, 0)[0] if self.is_alone else 0
        try:
            yield
        finally:
            if until_killed:
                signal.setitimer(signal.ITIMER_PROF, until_killed)
            self._wall_zero = time.monotonic() - wall_seconds
            self._queued_zero += queued_seconds() - queued
            self._resume_at(seconds)

    def _resume_at(self, seconds: float) -> None:
        """Lets the CPU clock run on from a reading of `seconds`."""
        self._correct()
        self._zero = cpu_seconds() + self._correction - seconds
        self._paused_at = None

    def _correct(self) -> None:
        """Adds the CPU time of child processes, or takes off that of the caller's threads."""
        if self.is_alone:
            self._correction = descendants_cpu_seconds()
        elif self._callers_threads:
            for thread in psutil.Process().threads():
                if thread.id in self._callers_threads:
                    self._callers_threads[thread.id] = thread.user_time + thread.system_time
            self._correction = -sum(self._callers_threads.values())
