"""Child processes: running a function in one, ending them with their parent, and their CPU time."""

import ctypes
import gc
import io
import mmap
import os
import pickle
import random
import select
import signal
import sys
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from typing import Any, BinaryIO, Generic, NamedTuple, NoReturn, TypeVar

import psutil

from branchtune._common.errors import BranchtuneError

_PR_SET_PDEATHSIG = 1


def end_with(parent: int, by: int | None = None) -> None:
    """Makes Linux kill this process, or send it the signal `by`, however its parent ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by or signal.SIGKILL)
    if os.getppid() != parent:  # it has ended already
        os._exit(1)


def signal_descendants(number: int, of: int | None = None) -> None:
    for process in _descendants(of):
        with suppress(psutil.Error):
            process.send_signal(number)


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cpu_seconds() -> float:
    """The CPU time of this process, and of its children that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def descendants_cpu_seconds(of: int | None = None) -> float:
    """The CPU time of the descendants that still run. Finding them takes a millisecond or so."""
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
T = TypeVar("T")
Tell = Callable[[Any], None]
Work = Callable[[Tell], object]


class MishapError(BranchtuneError):
    """A child process failed through no fault of SCIP's: the machine, a file, or code."""


class Ending(NamedTuple):
    news: list[Any]
    cpu_seconds: float
    crashed: bool
    mishap: str | None


def run_in_child(work: Work) -> Ending:
    """Runs `work(tell)` in a copy of this process, and raises its mishap if it has one."""
    [(_, ending)] = run_in_children([work], 1)
    if ending.mishap:
        raise MishapError(ending.mishap)
    return ending


def run_in_children(works: Iterable[Work], cores: int) -> Generator[tuple[int, Ending], None, None]:
    """Runs each work in a process of its own, and yields its position and ending as it ends."""
    waiting, running = enumerate(works), dict[_Child, int]()
    try:
        while True:
            for position, work in islice(waiting, cores - len(running)):
                running[_Child(work)] = position
            if not running:
                return
            ready, _, _ = select.select(list(running), [], [], _POLL_SECONDS)
            for child in ready or list(running):
                if child.has_ended(has_news=bool(ready)):
                    yield running.pop(child), child.ending()
    finally:
        for child in running:
            child.kill()
            os.waitpid(child.process.pid, 0)


@contextmanager
def deadline(seconds: float | None, mishap: str) -> Iterator[None]:
    """Ends this child process with that mishap if the block takes longer, even inside C code."""
    if not seconds:
        yield
        return
    _overdue()[:] = mishap.encode()[-mmap.PAGESIZE :].ljust(mmap.PAGESIZE)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


@cache
def _overdue() -> mmap.mmap:
    """Memory that children share with their parent, for the mishap of a deadline."""
    return mmap.mmap(-1, mmap.PAGESIZE)


def finish() -> NoReturn:
    """Ends a child process and those that it started, without freeing anything."""
    signal_descendants(signal.SIGKILL)
    os._exit(0)


class _Child:
    def __init__(self, work: Work) -> None:
        parent, state, (source, sink) = os.getpid(), random.getstate(), os.pipe()
        self._overdue = _overdue()
        if (child := os.fork()) == 0:
            end_with(parent)
            random.setstate(state)  # a fork draws a new seed, and the user's code may have set one
            _work_and_exit(work, os.fdopen(sink, "wb"))
        os.close(sink)
        self.process, self._pipe = psutil.Process(child), io.FileIO(source)
        self.fileno, self._heard = self._pipe.fileno, io.BytesIO()
        self._used = self._idle = 0.0

    def has_ended(self, has_news: bool) -> bool:
        if has_news:
            return not self._heard.write(self._pipe.read(2**16))
        status = self.process.status()
        if status in (psutil.STATUS_SLEEPING, psutil.STATUS_DISK_SLEEP):
            used = sum(self.process.cpu_times()[:4]) + descendants_cpu_seconds(self.process.pid)
            # The thread that keeps a solve's time uses a little.
            is_idle = abs(used - self._used) < 0.05 * _POLL_SECONDS
            self._used, self._idle = used, self._idle + _POLL_SECONDS if is_idle else 0
        if self._idle >= IDLE_SECONDS:
            self.kill()
        return bool(status == psutil.STATUS_ZOMBIE)  # its own children may still hold the pipe

    def kill(self) -> None:
        signal_descendants(signal.SIGKILL, self.process.pid)
        self.process.kill()

    def ending(self) -> Ending:
        _, status, usage = os.wait4(self.process.pid, 0)
        code, news = os.waitstatus_to_exitcode(status), []
        self._pipe.close()
        self._heard.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                news.append(pickle.load(self._heard))
        if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            raise KeyboardInterrupt  # someone is stopping the run
        told = next((str(each) for each in news if isinstance(each, MishapError)), None)
        spent = usage.ru_utime + usage.ru_stime
        return Ending(news, spent, -code in _CRASHES, told or self._mishap(code))

    def _mishap(self, code: int) -> str | None:
        import resource  # which Windows lacks

        has_memory_limit = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
        if self._idle >= IDLE_SECONDS:
            return f"it used no CPU for {IDLE_SECONDS} s, so it seems to hang"
        if code == -signal.SIGALRM:
            return self._overdue[:].decode(errors="replace").strip()
        if code == -signal.SIGKILL or (code == -signal.SIGABRT and has_memory_limit):
            return "it was killed, perhaps for lack of memory"
        if code in (0, -signal.SIGPROF) or -code in _CRASHES:
            return None
        return (
            f"its process ended with: {signal.strsignal(-code) if code < 0 else f'status {code}'}"
        )


def _work_and_exit(work: Work, sink: BinaryIO) -> NoReturn:
    def tell(news: Any) -> None:
        sink.write(pickle.dumps(news))
        sink.flush()

    try:
        for number in (signal.SIGPROF, signal.SIGALRM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        work(tell)
    except BaseException as error:
        is_plain = isinstance(error, BranchtuneError)
        tell(MishapError(str(error) if is_plain else repr(error)))
        if not is_plain:
            traceback.print_exc()
    finally:
        finish()


class Forks(Generic[T]):
    """Copies of a running solve, so that settings which part late share the way there.

    One copy runs at a time, so a job still takes one core. One that fails reports nothing. Its
    settings are then solved again, in the end by the original, which alone raises or writes.
    """

    def __init__(self, collect: Callable[[T], None]) -> None:
        self._collect = collect
        self._to_parent: BinaryIO | None = None

    def fork(self) -> bool:
        """Returns True in a new copy, and False in the original once it has the copy's results."""
        parent, (source, sink) = os.getpid(), os.pipe()
        try:
            child = os.fork()
        except OSError:  # no memory or no processes to spare
            child = None
        if child == 0:
            end_with(parent)
            gc.disable()  # it would touch, and so copy, every page
            os.close(source)
            self._to_parent = os.fdopen(sink, "wb")
            return True
        os.close(sink)
        with os.fdopen(source, "rb") as results, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._report(pickle.load(results))
        if child:
            os.waitpid(child, 0)
        return False

    def end_copy(self, result: T | None) -> None:
        """Ends this process if it is a copy, and hands its result to the original."""
        if self._to_parent:
            try:
                if result is not None:
                    self._report(result)
            finally:
                os._exit(0)

    def _report(self, result: T) -> None:
        if self._to_parent is None:
            self._collect(result)
        else:
            pickle.dump(result, self._to_parent)
            self._to_parent.flush()
