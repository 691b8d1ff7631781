"""The frame around every job's script. A script imports what it uses inside the frame."""

import faulthandler
import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from branchtune._common.clock import cpu_seconds
from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import end_with

STARTING, DONE, FAILED = "solving ", "  done: ", "error: "
"""How lines of a job's log start. Where the last one is `STARTING`, the job died there."""
SPENT = "CPU seconds of this job, with its start-up: "


class _Log(io.TextIOBase):
    """A log that cannot be written must not hide why the job fails."""

    def write(self, text: str) -> int:
        """Writes to the job's log, and ignores a full disk."""
        with suppress(OSError):
            os.write(1, text.encode(errors="backslashreplace"))
        return len(text)


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Wraps a Snakemake job's script: sends all output to the job's log, prints the cause of a
    failure on the terminal too, and exits the process at the end."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # at once, even while SCIP has control
    end_with(os.getppid())
    gc.set_threshold(200_000)  # or the collector takes a fifth of the time of imports
    terminal = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    with suppress(OSError), Path(snakemake.log[0]).open("w") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    faulthandler.enable(2)
    sys.stdout = sys.stderr = _Log()
    try:
        yield
    except Exception as error:
        traceback.print_exc()
        cause = str(error) if isinstance(error, BranchtuneError) else repr(error)
        for output in (sys.stdout, terminal):
            print(f"{FAILED}{cause}", file=output, flush=True)
        sys.exit(1)
    print(f"{SPENT}{cpu_seconds():.2f}")
    os._exit(0)  # everything is on disk, and taking the libraries apart again takes a while


def paths(files: Any) -> dict[str, Path]:
    """A Snakemake rule's named inputs or outputs, as paths by name."""
    return {name: Path(path) for name, path in files.items()}
