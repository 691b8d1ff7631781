"""The user's terminal, which stays ours while Snakemake's output goes to its log."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

_streams: dict[int, TextIO] = {}


def stream(number: int = 2) -> TextIO:
    return _streams.get(number) or (sys.stdout if number == 1 else sys.stderr)


def say(*lines: str, to: int = 2) -> None:
    print(*lines, sep="\n", file=stream(to), flush=True)


class Diverted:
    """What this process and its children print."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.log: Path | None = None
        """Set once a run begins: a dry run writes nothing."""
        self._logged = 0

    def drain(self, source: int) -> None:
        with os.fdopen(source, errors="backslashreplace") as pipe:
            for line in pipe:
                self.lines.append(line)
                if self.log:
                    mode = "a" if self._logged else "w"
                    with suppress(OSError), self.log.open(mode, encoding="utf-8") as file:
                        file.writelines(self.lines[self._logged :])
                    self._logged = len(self.lines)


DIVERTED = Diverted()


@contextmanager
def diverted() -> Iterator[None]:
    """Through a pipe, so that a job can still say that the disk is full."""
    source, sink = os.pipe()
    reader = threading.Thread(target=DIVERTED.drain, args=(source,), daemon=True)
    reader.start()
    for number, own in ((1, sys.stdout), (2, sys.stderr)):
        own.flush()
        _streams[number] = os.fdopen(os.dup(number), "w", errors="backslashreplace")
        os.dup2(sink, number)
    os.close(sink)
    try:
        yield
    finally:
        for number, own in ((1, sys.stdout), (2, sys.stderr)):
            own.flush()
            os.dup2(_streams[number].fileno(), number)
        reader.join(2)  # a job that outlives the run still holds the pipe
