"""The user's terminal, which stays ours while Snakemake's output goes to its log."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from branchtune._common.errors import BranchtuneError


class Terminal:
    def __init__(self) -> None:
        self.out: TextIO = sys.stdout
        self.err: TextIO = sys.stderr
        self.hidden: list[str] = []
        """What this process and its children printed while they were diverted."""
        self.log: Path | None = None
        """Where that goes too. Set once a run begins: a dry run writes nothing."""

    def say(self, *lines: str) -> None:
        print(*lines, sep="\n", file=self.err, flush=True)

    def answer(self, *lines: str) -> None:
        """A result, with its details indented."""
        print(*lines, sep="\n  ", file=self.out, flush=True)

    def last_hidden(self) -> str:
        return "".join(self.hidden[-12:]).strip()

    @contextmanager
    def briefly(self) -> Iterator[None]:
        """For a Snakefile, where Snakemake wraps any exception, even SystemExit, in a traceback."""
        try:
            yield
        except (BranchtuneError, OSError) as error:
            self.say(f"error: {error}")
            os._exit(2)

    @contextmanager
    def diverted(self) -> Iterator[None]:
        """Through a pipe, so that a job can still say that the disk is full."""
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
    """Returns a stream to where this one went."""
    stream.flush()
    kept = os.fdopen(os.dup(number), "w", errors="backslashreplace")
    os.dup2(sink, number)
    return kept
