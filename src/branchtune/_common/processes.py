"""Runs functions in copies of this process, and ends those copies with it.

A fork is what gives a solve the caller's lambdas and loaded models as they are, and lets a label
be computed from the middle of a solve.
"""

import ctypes
import io
import mmap
import os
import pickle
import random
import signal
import sys
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache, partial
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, BinaryIO, NamedTuple, NoReturn, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from branchtune._common.clock import descendants, descendants_cpu_seconds
from branchtune._common.errors import BranchtuneError

IDLE_SECONDS = 120
"""A process that uses no CPU for this long is taken to hang."""
_POLL_SECONDS = 1.0
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)
_PR_SET_PDEATHSIG = 1
_OMP_PAUSE_HARD = 2

T = TypeVar("T")
Tell = Callable[[Any], None]
Work = Callable[[Tell], object]


class MishapError(BranchtuneError):
    """A child process failed through no fault of SCIP's: the machine, a file, or code."""


class Ending(NamedTuple):
    """What a child process told its parent, and how it ended."""

    news: list[Any]
    cpu_seconds: float
    crashed: bool
    mishap: str | None


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def end_with(parent: int, by: int | None = None) -> None:
    """Makes Linux kill this process, or send it the signal `by`, however its parent ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by or signal.SIGKILL)
    if os.getppid() != parent:  # it has ended already
        os._exit(1)


def signal_descendants(number: int, of: int | None = None) -> None:
    for process in descendants(of):
        with suppress(psutil.Error):
            process.send_signal(number)


def run_in_child(work: Work) -> Ending:
    """Runs `work(tell)` in a copy of this process, and raises its mishap if it has one."""
    [(_, ending)] = run_in_children([work], 1)
    if ending.mishap:
        raise MishapError(ending.mishap)
    return ending


def run_in_children(works: Iterable[Work], cores: int) -> Generator[tuple[int, Ending], None, None]:
    """Runs each work in a process of its own, and yields its position and ending as it ends."""
    waiting = enumerate(works)
    running: dict[_Child, int] = {}
    try:
        while True:
            for position, work in islice(waiting, cores - len(running)):
                running[_Child(work)] = position
            if not running:
                return
            readable = wait([child.pipe.fileno() for child in running], _POLL_SECONDS)
            if readable:
                speaking = [child for child in running if child.pipe.fileno() in readable]
                ended = [child for child in speaking if not child.listen()]
            else:
                ended = [child for child in running if child.has_ended_silently()]
            for child in ended:
                yield running.pop(child), child.ending()
    finally:
        for child in running:
            child.kill()
            os.waitpid(child.process.pid, 0)


def call_in_children(functions: Iterable[Callable[[], T]], cores: int) -> list[T]:
    """What each function returns in a copy of this process. An exception comes back as it is."""
    works = (partial(_tell_the_result, function) for function in functions)
    results: dict[int, T] = {}
    with closing(run_in_children(works, cores)) as endings:
        for position, ending in endings:
            if ending.mishap or not ending.news:
                raise BranchtuneError(f"a solve failed: {ending.mishap or 'it crashed'}")
            [result] = ending.news
            if isinstance(result, Exception):
                raise result
            results[position] = result
    return [results[position] for position in sorted(results)]


def _tell_the_result(function: Callable[[], Any], tell: Tell) -> None:
    try:
        tell(function())
    except Exception as error:
        frames = traceback.format_exc()
        try:
            error.add_note(frames)  # as pickling drops the traceback
            tell(pickle.loads(pickle.dumps(error)))
        except Exception:  # a class that pickle cannot find
            tell(RuntimeError(frames))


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


@lru_cache(maxsize=1)
def _openmp(modules_loaded: int) -> ThreadpoolController:
    """The OpenMP runtimes. Finding them is slow, so that is repeated only after an import."""
    return ThreadpoolController().select(user_api="openmp")


def _fork() -> int:
    """Forks so that the child has its parent's random numbers, and can go on using OpenMP.

    A child gets none of OpenMP's threads, and would wait for them forever.
    """
    random_state = random.getstate()
    openmp = _openmp(len(sys.modules))
    for runtime in openmp.lib_controllers:
        if hasattr(runtime.dynlib, "omp_pause_resource_all"):  # which OpenMP 5 brought
            runtime.dynlib.omp_pause_resource_all(_OMP_PAUSE_HARD)
    child = os.fork()
    if child == 0:
        random.setstate(random_state)
        openmp.limit(limits=1)  # each solve has one core
    return child


class _Child:
    def __init__(self, work: Work) -> None:
        parent = os.getpid()
        source, sink = os.pipe()
        self._overdue = _overdue()
        child = _fork()
        if child == 0:
            end_with(parent)
            _work_and_exit(work, os.fdopen(sink, "wb"))
        os.close(sink)
        self.process = psutil.Process(child)
        self.pipe = io.FileIO(source)
        self._heard = io.BytesIO()
        self._cpu_seconds = self._idle_seconds = 0.0

    def listen(self) -> bool:
        """Reads what the child has sent, and returns False once it has closed its pipe."""
        return self._heard.write(self.pipe.read(2**16)) > 0

    def has_ended_silently(self) -> bool:
        """Whether it is dead while its own children hold the pipe. One that hangs is killed."""
        status = self.process.status()
        if status in (psutil.STATUS_SLEEPING, psutil.STATUS_DISK_SLEEP):
            used = sum(self.process.cpu_times()[:4]) + descendants_cpu_seconds(self.process.pid)
            # The thread that keeps a solve's time uses a little.
            is_idle = abs(used - self._cpu_seconds) < 0.05 * _POLL_SECONDS
            self._cpu_seconds = used
            self._idle_seconds = self._idle_seconds + _POLL_SECONDS if is_idle else 0
        if self._idle_seconds >= IDLE_SECONDS:
            self.kill()
        return bool(status == psutil.STATUS_ZOMBIE)

    def kill(self) -> None:
        signal_descendants(signal.SIGKILL, self.process.pid)
        self.process.kill()

    def ending(self) -> Ending:
        _, status, usage = os.wait4(self.process.pid, 0)
        self.pipe.close()
        code = os.waitstatus_to_exitcode(status)
        if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            raise KeyboardInterrupt  # someone is stopping the run
        news = self._news()
        told = next((str(item) for item in news if isinstance(item, MishapError)), None)
        spent = usage.ru_utime + usage.ru_stime
        return Ending(news, spent, -code in _CRASHES, told or self._mishap(code))

    def _news(self) -> list[Any]:
        news = []
        self._heard.seek(0)
        with self._heard, suppress(EOFError, pickle.UnpicklingError):
            while True:
                news.append(pickle.load(self._heard))
        return news

    def _mishap(self, code: int) -> str | None:
        import resource  # which Windows lacks

        has_memory_limit = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
        if self._idle_seconds >= IDLE_SECONDS:
            return f"it used no CPU for {IDLE_SECONDS} s, so it seems to hang"
        if code == -signal.SIGALRM:
            return self._overdue[:].decode(errors="replace").strip()
        if code == -signal.SIGKILL or (code == -signal.SIGABRT and has_memory_limit):
            return "it was killed, perhaps for lack of memory"
        if code in (0, -signal.SIGPROF) or -code in _CRASHES:
            return None
        cause = signal.strsignal(-code) if code < 0 else f"status {code}"
        return f"its process ended with: {cause}"


def _work_and_exit(work: Work, sink: BinaryIO) -> NoReturn:
    def tell(news: Any) -> None:
        sink.write(pickle.dumps(news))
        sink.flush()

    try:
        for number in (signal.SIGPROF, signal.SIGALRM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        work(tell)
    except BranchtuneError as error:
        tell(MishapError(str(error)))
    except BaseException as error:
        tell(MishapError(repr(error)))
        traceback.print_exc()
    finally:
        finish()
