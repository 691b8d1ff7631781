"""The user's terminal, which shows the progress while Snakemake's output goes to its log."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import fmean
from typing import TextIO

from tqdm import tqdm

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.kind import Kind, Status
from branchtune._experiment.plan import Plan, is_current
from branchtune._study.config import kind_of


class Terminal:
    """Where a run's progress and answers are printed, while Snakemake's output is held back."""

    def __init__(self) -> None:
        self.out: TextIO = sys.stdout
        self.err: TextIO = sys.stderr
        self.hidden: list[str] = []
        """The lines that this process and its children printed while they were diverted."""
        self.log: Path | None = None
        """The file that gets them too, once a run begins, as a dry run writes nothing."""

    def say(self, *lines: str) -> None:
        """Prints lines of progress to standard error."""
        print(*lines, sep="\n", file=self.err, flush=True)

    def answer(self, *lines: str) -> None:
        """Prints a result to standard output, with all lines after the first indented."""
        print(*lines, sep="\n  ", file=self.out, flush=True)

    def last_hidden(self) -> str:
        """The last lines of Snakemake's output that were held back."""
        return "".join(self.hidden[-12:]).strip()

    @contextmanager
    def exit_on_user_error(self) -> Iterator[None]:
        """Prints a user's error or an OS error raised in the block, and exits with status 2.

        It uses `os._exit`, as Snakemake wraps even SystemExit in a traceback.
        """
        try:
            yield
        except (BranchtuneError, OSError) as error:
            self.say(f"error: {error}")
            os._exit(2)

    @contextmanager
    def diverted(self) -> Iterator[None]:
        """Captures this process's standard output and error in `hidden` and the log, during the
        block.

        They go through a pipe, so that a job can still say that the disk is full.
        """
        source, sink = os.pipe()
        reader = threading.Thread(target=self._drain, args=(source,), daemon=True)
        reader.start()
        self.out, self.err = _divert(sys.stdout, 1, sink), _divert(sys.stderr, 2, sink)
        os.close(sink)
        try:
            yield
        finally:
            for number, own, kept in ((1, sys.stdout, self.out), (2, sys.stderr, self.err)):
                own.flush()
                os.dup2(kept.fileno(), number)
            reader.join(2)  # a job that outlives the run still holds the pipe

    def _drain(self, source: int) -> None:
        """Collects Snakemake's output from a pipe, and appends it to the log."""
        logged = 0
        with os.fdopen(source, errors="backslashreplace") as pipe:
            for line in pipe:
                self.hidden.append(line)
                if self.log:
                    mode = "a" if logged else "w"
                    with suppress(OSError), self.log.open(mode, encoding="utf-8") as file:
                        file.writelines(self.hidden[logged:])
                    logged = len(self.hidden)


def _divert(stream: TextIO, number: int, sink: int) -> TextIO:
    """Redirects the file descriptor `number` to `sink`, and returns a stream to its old target."""
    stream.flush()
    kept = os.fdopen(os.dup(number), "w", errors="backslashreplace")
    os.dup2(sink, number)
    return kept


FIRST_LINE, LONGEST_SILENCE = 20, 600
"""The first and the longest pause between lines of progress without a terminal, in seconds."""


class Progress:
    """Shows how far the experiments are, and each of their notices and the cluster's once."""

    def __init__(
        self, plans: Iterable[Plan], cluster_notices: Callable[[], list[str]] = list
    ) -> None:
        self._cluster_notices = cluster_notices
        by_kind: dict[Kind, list[Plan]] = {}
        for plan in plans:
            if not is_current(plan):
                by_kind.setdefault(kind_of(plan.experiment), []).append(plan)
        self._watchers = [kind.watch(own) for kind, own in by_kind.items()]
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def follow(self, stream: TextIO) -> None:
        """Starts a thread that prints the progress to a stream."""
        self._thread = threading.Thread(target=self._report, args=(stream,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Ends the thread that prints the progress."""
        self._stop.set()
        if self._thread:
            self._thread.join()

    def status(self, elapsed: float) -> Status | None:
        """How far all experiments have come together, or None if none has work left."""
        if not (parts := [s for watcher in self._watchers if (s := watcher.status(elapsed))]):
            return None
        shares, texts, notices = zip(*parts, strict=True)
        return Status(fmean(shares), "; ".join(texts), [line for own in notices for line in own])

    def _report(self, stream: TextIO) -> None:
        """Prints the progress, less and less often, until it is stopped."""
        has_solves = self.status(0) is not None
        start, due, said, told = time.monotonic(), float(FIRST_LINE), "", set[str]()
        form, shown = "{percentage:3.0f}% |{bar:20}| {desc}", has_solves and stream.isatty()
        with tqdm(total=1, bar_format=form, file=stream, leave=False, disable=not shown) as bar:
            while not self._stop.wait(1 if shown else 3):
                elapsed = time.monotonic() - start
                status = self.status(elapsed) if has_solves else None
                bar.n, text, notices = status or Status(1, "")
                for notice in sorted({*notices, *self._cluster_notices()} - told):
                    bar.write(notice, stream)
                    told.add(notice)
                bar.set_description_str(text)
                if not shown and elapsed >= due and text != said:
                    print(f"Progress: {text}", file=stream, flush=True)
                    due, said = elapsed + min(0.7 * elapsed + 10, LONGEST_SILENCE), text
