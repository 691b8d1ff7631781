"""File locks that end with their process, however it ends."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def lock_file(path: Path, wait: bool) -> BinaryIO:
    """Returns the open file, which holds the lock until it is closed.

    Raises BlockingIOError if another process has the lock and `wait` is false, and another
    OSError on a file system without locks. No marker file stands in for a lock there, as one that
    a killed run left would block every other host.
    """
    import fcntl  # which Windows lacks

    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise
    return file


@contextmanager
def locked_if_possible(path: Path) -> Iterator[None]:
    """Waits for a lock and holds it, or goes on without one where the file system has none."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(lock_file(path, wait=True))
        yield
