"""Copies of a running solve, so that settings which part late share the way there."""

import gc
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO, Generic, TypeVar

from branchtune._common.processes import end_with

T = TypeVar("T")


class Forks(Generic[T]):
    """Runs one copy at a time, to its end, so a job still takes one core.

    A copy that fails reports nothing. Its settings are then solved again, in the end by the
    original, which is the only process that raises an error or writes a file.
    """

    def __init__(self, collect: Callable[[T], None]) -> None:
        self._collect = collect
        self._to_parent: BinaryIO | None = None

    def fork(self) -> bool:
        """True in the copy. The original returns when it has collected the copy's results."""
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
