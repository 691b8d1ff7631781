"""Child processes: running a function in one, ending them with their parent, and their CPU time."""

import ctypes
import json
import os
import random
import select
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import psutil

from branchtune._common.errors import BranchtuneError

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


IDLE_SECONDS = 120
"""A process that uses no CPU for this long is taken to hang."""
_POLL_SECONDS = 1.0
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)

Tell = Callable[[Any], None]


class MishapError(BranchtuneError):
    """A solve failed for a cause that is not its setting's: the machine, a file, or code."""


class Ending(NamedTuple):
    news: list[Any]
    """What the process told, in order."""
    cpu_seconds: float
    crashed: bool


def isolated(work: Callable[[Tell], NoReturn]) -> Ending:
    """`work` ends its process with `finish`, or has it ended by SIGPROF."""
    parent, state, (source, sink) = os.getpid(), random.getstate(), os.pipe()
    if (child := os.fork()) == 0:
        end_with(parent)
        random.setstate(state)  # a fork draws a new seed, and the user's code may have set one
        _work_and_exit(work, sink)
    os.close(sink)
    with os.fdopen(source, "rb", buffering=0) as pipe:
        *lines, _ = _listen(pipe, child).split(b"\n")
    _, status, usage = os.wait4(child, 0)
    news, code = [*map(json.loads, lines)], os.waitstatus_to_exitcode(status)
    for each in news:
        if isinstance(each, dict) and "error" in each:
            raise MishapError(each["error"])
    if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        raise KeyboardInterrupt  # someone is stopping the run
    if code == -signal.SIGKILL or (code == -signal.SIGABRT and _has_memory_limit()):
        raise MishapError("it was killed, perhaps for lack of memory")
    if code not in (0, -signal.SIGPROF) and -code not in _CRASHES:
        cause = signal.strsignal(-code) if code < 0 else f"status {code}"
        raise MishapError(f"its process ended with: {cause}")
    return Ending(news, usage.ru_utime + usage.ru_stime, -code in _CRASHES)


def finish() -> NoReturn:
    """Ends the work's process and those that it started, without freeing anything."""
    signal_descendants(signal.SIGKILL)
    os._exit(0)


def _work_and_exit(work: Callable[[Tell], NoReturn], sink: int) -> NoReturn:
    def tell(news: Any) -> None:
        os.write(sink, json.dumps(news).encode() + b"\n")

    try:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        work(tell)
    except BaseException as error:
        is_plain = isinstance(error, BranchtuneError)
        tell({"error": str(error) if is_plain else repr(error)})
        if not is_plain:
            traceback.print_exc()
    finally:
        finish()


def _listen(pipe: Any, child: int) -> bytes:
    """Until the child has ended. Processes that it started may hold the pipe for longer."""
    process, heard, used, idle = psutil.Process(child), b"", 0.0, 0.0
    while True:
        if select.select([pipe], [], [], _POLL_SECONDS)[0]:
            if not (more := pipe.read(2**16)):
                return heard
            heard += more
        elif (status := process.status()) == psutil.STATUS_ZOMBIE:
            return heard
        elif status in (psutil.STATUS_SLEEPING, psutil.STATUS_DISK_SLEEP):
            before, used = used, sum(process.cpu_times()[:4]) + descendants_cpu_seconds(child)
            # The thread that keeps the solve's time uses a little.
            idle = idle + _POLL_SECONDS if abs(used - before) < 0.05 * _POLL_SECONDS else 0
            if idle >= IDLE_SECONDS:
                signal_descendants(signal.SIGKILL, child)
                process.kill()
                os.waitpid(child, 0)
                raise MishapError(f"it used no CPU for {IDLE_SECONDS} s, so it seems to hang")


def _has_memory_limit() -> bool:
    import resource  # which Windows lacks

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
