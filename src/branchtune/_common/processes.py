"""Processes that end with their parent, and the CPU time of a family of them."""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress

import psutil

_PR_SET_PDEATHSIG = 1


def end_with(parent: int, by: int | None = None) -> None:
    """Has this process killed, or sent `by`, however its parent ends. Only Linux can."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by or signal.SIGKILL)
    if os.getppid() != parent:  # it has ended already
        os._exit(1)


def signal_descendants(number: int, of: int | None = None) -> None:
    for process in _descendants(of):
        with suppress(psutil.Error):
            process.send_signal(number)


def cpu_seconds() -> float:
    """The CPU time of this process, and of its children that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def descendants_cpu_seconds(of: int | None = None) -> float:
    """Of those that still run. Finding them takes a millisecond or so."""
    total = 0.0
    for process in _descendants(of):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def _descendants(of: int | None) -> list[psutil.Process]:
    with suppress(psutil.Error, ChildProcessError):
        if of is None and sys.platform == "linux":  # the usual answer, at no cost
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        return list(psutil.Process(of).children(recursive=True))
    return []
