"""Runs a solve in a process of its own, and tells SCIP's crashes from the machine's failures."""

import json
import os
import random
import select
import signal
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import psutil

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import descendants_cpu_seconds, end_with, signal_descendants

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
