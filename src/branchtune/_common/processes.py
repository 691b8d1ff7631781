"""Runs functions in copies of this process, and ends those copies with it.

A fork is what gives a solve the caller's lambdas and loaded models as they are, and lets a label
be computed from the middle of a solve.
"""

import ctypes
import gc
import io
import mmap
import os
import pickle
import random
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache, partial
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, BinaryIO, NamedTuple, NoReturn, TypeVar, cast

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
Send = Callable[[Any], None]
Work = Callable[[Send], object]


class ChildError(BranchtuneError):
    """A child process failed through no fault of SCIP's: the machine, a file, or code."""


class Ending(NamedTuple):
    """What a child process told its parent, and how it ended."""

    messages: list[Any]
    cpu_seconds: float
    crashed: bool
    failure: str | None


def all_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def end_with(parent: int, by: int | None = None) -> None:
    """Makes Linux kill this process, or send it the signal `by`, however its parent ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by or signal.SIGKILL)
    if os.getppid() != parent:  # it has ended already
        os._exit(1)


def signal_descendants(number: int, of: int | None = None) -> None:
    """Sends a signal to every descendant of a process. The default is this process."""
    for process in descendants(of):
        with suppress(psutil.Error):
            process.send_signal(number)


def run_in_child(work: Work) -> Ending:
    """Runs `work(send)` in a copy of this process, and raises if that process fails."""
    [(_, ending)] = run_in_children([work], 1)
    if ending.failure:
        raise ChildError(ending.failure)
    return ending


def run_in_children(works: Iterable[Work], cores: int) -> Generator[tuple[int, Ending], None, None]:
    """Runs each function of `works` in a forked process, `cores` at a time, and yields its index
    and how its process ended as soon as it does."""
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
                ended = [child for child in speaking if not child.receive()]
            else:
                ended = [child for child in running if child.has_ended_silently()]
            for child in ended:
                yield running.pop(child), child.ending()
    finally:
        for child in running:
            child.kill()
            os.waitpid(child.process.pid, 0)


def call_in_children(functions: Iterable[Callable[[], T]], cores: int) -> list[T]:
    """Calls each function in a forked process, `cores` at a time, and returns the results in order,
    or raises the exception that one of them raised."""
    works = (partial(_send_the_result, function) for function in functions)
    results: dict[int, T] = {}
    with closing(run_in_children(works, cores)) as endings:
        for position, ending in endings:
            if ending.failure or not ending.messages:
                raise BranchtuneError(f"a solve failed: {ending.failure or 'it crashed'}")
            [result] = ending.messages
            if isinstance(result, Exception):
                raise result
            results[position] = result
    return [results[position] for position in sorted(results)]


def _send_the_result(function: Callable[[], Any], send: Send) -> None:
    """Calls a function, and sends its result or its exception to the parent process."""
    try:
        send(function())
    except Exception as error:
        send(as_picklable(error))


def as_picklable(error: Exception) -> Exception:
    """An exception as a child can send it, with its traceback in a note."""
    frames = "".join(traceback.format_exception(error))
    try:
        if not isinstance(error, BranchtuneError):  # whose message says it all
            error.add_note(frames)  # as pickling drops the traceback
        return cast(Exception, pickle.loads(pickle.dumps(error)))
    except Exception:  # a class that pickle cannot find
        return RuntimeError(frames)


@contextmanager
def deadline(seconds: float | None, failure: str) -> Iterator[None]:
    """Kills this child process if the `with` block takes longer than `seconds`, even inside C code,
    and has the parent report the message `failure`."""
    if not seconds:
        yield
        return
    _overdue()[:] = failure.encode()[-mmap.PAGESIZE :].ljust(mmap.PAGESIZE)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class _Overdue(BaseException):
    """Passes through any `except Exception` of the code that hangs."""


@contextmanager
def interruption(seconds: float, cause: str) -> Iterator[None]:
    """Raises a `BranchtuneError` with the message `cause` if the `with` block takes longer than
    `seconds`.

    It works only in the main thread.
    """
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        yield
        return

    def interrupt(*_: Any) -> NoReturn:
        raise _Overdue

    callers_handler = signal.signal(signal.SIGALRM, interrupt)
    callers_timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _Overdue:
        raise BranchtuneError(cause) from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, *callers_timer)
        signal.signal(signal.SIGALRM, callers_handler)


@cache
def _overdue() -> mmap.mmap:
    """The shared memory in which a child leaves the message to report if it misses a deadline."""
    return mmap.mmap(-1, mmap.PAGESIZE)


def finish() -> NoReturn:
    """Kills the descendants of this child process, and exits at once without any clean-up."""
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
        gc.freeze()  # or a collection would touch, and so copy, all of the parent's memory
        random.setstate(random_state)
        openmp.limit(limits=1)  # each solve has one core
    return child


class _Child:
    """A forked process that does one piece of work, and the pipe to it."""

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

    def receive(self) -> bool:
        """Reads what the child has sent, and returns False once it has closed its pipe."""
        return self._heard.write(self.pipe.read(2**16)) > 0

    def has_ended_silently(self) -> bool:
        """Whether the child has died although its pipe is still open, held by its own children.

        A child that has used no CPU for `IDLE_SECONDS` is killed.
        """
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
        """Kills the child and all that it has started."""
        signal_descendants(signal.SIGKILL, self.process.pid)
        self.process.kill()

    def ending(self) -> Ending:
        """Waits for the child, and returns its messages and how it ended."""
        _, status, usage = os.wait4(self.process.pid, 0)
        self.pipe.close()
        code = os.waitstatus_to_exitcode(status)
        if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            raise KeyboardInterrupt  # someone is stopping the run
        messages = self._messages()
        told = next((str(item) for item in messages if isinstance(item, ChildError)), None)
        spent = usage.ru_utime + usage.ru_stime
        return Ending(messages, spent, -code in _CRASHES, told or self._failure(code))

    def _messages(self) -> list[Any]:
        messages = []
        self._heard.seek(0)
        with self._heard, suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.append(pickle.load(self._heard))
        return messages

    def _failure(self, code: int) -> str | None:
        """Why the child failed, going by its exit code, or None if it ended normally, at its CPU
        limit or in a crash."""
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
    """Runs `work` in the child process, sends its messages and any error to `sink`, and exits."""

    def send(message: Any) -> None:
        sink.write(pickle.dumps(message))
        sink.flush()

    try:
        for number in (signal.SIGPROF, signal.SIGALRM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        work(send)
    except BranchtuneError as error:
        send(ChildError(str(error)))
    except BaseException as error:
        send(ChildError(repr(error)))
        traceback.print_exc()
    finally:
        finish()
