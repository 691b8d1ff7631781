"""Notes the files that a user's code reads, so that a stored result can depend on them.

Python has no plain way to learn that. So a job installs an audit hook, which cannot be removed, and
replaces `os.stat` while the user's code runs. Both are idle at all other times, and a caller's own
process gets neither. What a library opens in C goes unseen, and needs `depends_on`.
"""

import hashlib
import os
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, ClassVar, NamedTuple

OUR_FILES = (
    str(Path(__file__).parents[1]) + os.sep,
    "<frozen",
    "src/pyscipopt",
    contextmanager.__code__.co_filename,
)
_LIBRARY_FOLDERS = {"site-packages", "dist-packages", ".snakemake"}
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/usr/lib/python")
_SHARED_MEMORY = "/dev/shm/"
_CODE = (".py", ".pyc", ".so", ".whl")
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
"""A file that is opened with none of these is an input, even in the mode `r+`."""
_EVENTS = {
    *("open", "import", "sqlite3.connect"),
    *("os.listdir", "os.scandir", "os.stat", "os.mkdir", "os.rename"),
}
_STARTED = time.time()
_stat = os.stat


class Read(NamedTuple):
    """A file that the user's code has read, or a folder that it has listed."""

    path: str
    sha256: str
    builds_a_model: bool
    is_stat: bool = False
    """Whether the code only asked about it, as a library does before it opens a file in C."""


def file_hash(path: str | Path) -> str:
    """The SHA-256 of a file or of a folder's listing, or nothing if it cannot be read."""
    with suppress(OSError), _unwatched():
        if Path(path).is_dir():
            names = sorted(entry.name for entry in Path(path).glob("[!._]*"))
            return hashlib.sha256(os.fsencode("/".join(names))).hexdigest()
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


class FileWatch:
    """Reports each file that the user's code reads or writes in this process, the first time."""

    current: ClassVar["FileWatch | None"] = None
    is_on: ClassVar[bool] = False
    """Whether the user's code is running."""
    model_file: ClassVar[str | None] = None
    """The file of the model that is being built, which is empty for one that is drawn."""

    def __init__(self, on_read: Callable[[Read], None], on_write: Callable[[str], None]) -> None:
        self._on_read, self._on_write = on_read, on_write
        self._read: dict[str, tuple[int, str]] = {}
        """The time of the last change and the hash of each file, when it was read."""
        self._asked_about: set[str] = set()
        self._written: set[str] = set()

    def start(self) -> None:
        """Installs the audit hook, and has it report the files that the user's code uses to this
        object."""
        _install_hook()
        FileWatch.current = self

    def edited(self) -> list[str]:
        """The files that others have changed since the user's code read them."""
        return [
            path
            for path, (changed_at, sha256) in self._read.items()
            if _changed_at(path) != changed_at and path not in self._written
            if not Path(path).is_dir() and file_hash(path) != sha256
        ]

    def note(self, event: str, path: str, flags: int) -> None:
        """Reports an audit event's file, if that is an input or an output of the user's code."""
        is_writing = bool(flags & _WRITING)
        if (path in self._read and not is_writing) or path == self.model_file:
            return
        if not is_users(path):
            return
        if event == "os.stat":
            self._note_stat(path)
        elif "__pycache__" in Path(path).parts:
            if path.endswith(".pyc") and not is_writing:
                raise FileNotFoundError(path)  # as Python would miss an edit within the same second
        elif is_writing:
            self._note_written(path)
        elif _is_code(path) or (self._is_data(path, event) and _is_users_doing()):
            self._note_read(path)

    def _note_stat(self, path: str) -> None:
        """Reports a data file that the user's code has only asked about with `os.stat`, the first
        time."""
        if path not in self._asked_about and self._is_data(path, "os.stat") and _is_users_doing():
            self._asked_about.add(path)
            self._on_read(Read(path, file_hash(path), self.model_file is not None, is_stat=True))

    def _note_written(self, path: str) -> None:
        if path not in self._written and _is_users_doing():
            self._written.add(path)
            if not _is_scratch(path):
                self._on_write(path)

    def _note_read(self, path: str) -> None:
        changed_at, sha256 = _changed_at(path), file_hash(path)
        self._read[path] = changed_at, sha256
        builds_a_model = self.model_file is not None and not path.endswith(_CODE)
        self._on_read(Read(path, sha256, builds_a_model))

    def _is_data(self, path: str, event: str) -> bool:
        """Whether a path that the user's code accessed is input data, and no module, output or
        temporary file.

        One that is missing counts, as the code may go on without it.
        """
        if event == "import" or path in self._written or _is_scratch(path):
            return False
        if event in ("os.listdir", "os.scandir"):
            return Path(path) != Path.cwd()  # which every run and every log changes
        return Path(path).is_file() or not Path(path).exists()


def set_watching(is_on: bool) -> None:
    """Turns the tracking of file accesses on as the user's code begins, and off as it ends."""
    FileWatch.is_on = is_on
    if FileWatch.current:
        os.stat = _audited_stat if is_on else _stat


@contextmanager
def building(model_file: Path | None = None) -> Iterator[None]:
    """Marks the files that are read in the `with` block as inputs of a model.

    `model_file`, the model's own file, is left out, as it is tracked elsewhere.
    """
    FileWatch.model_file = os.path.abspath(model_file) if model_file else ""
    try:
        yield
    finally:
        FileWatch.model_file = None


@contextmanager
def _unwatched() -> Iterator[None]:
    """Turns the tracking of file accesses off for a block in which branchtune reads files
    itself."""
    before, FileWatch.is_on = FileWatch.is_on, False
    try:
        yield
    finally:
        FileWatch.is_on = before


@cache
def _install_hook() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """The audit hook, which hands each event on a file to the current watch."""
    if event not in _EVENTS or not (FileWatch.is_on and FileWatch.current):
        return
    path = arguments[1] if event in ("import", "os.rename") else arguments[0]
    flags = arguments[2] if event == "open" else 0
    if event in ("os.mkdir", "os.rename"):
        flags = os.O_CREAT
    if isinstance(path, str | bytes | os.PathLike):
        with _unwatched():
            FileWatch.current.note(event, os.path.abspath(os.fsdecode(path)), flags)


def _audited_stat(path: Any, **options: Any) -> os.stat_result:
    """`os.stat` with the audit event that Python lacks. `Path.exists` and its like call it."""
    if options.get("dir_fd") is None:
        _audit("os.stat", (path,))
    return _stat(path, **options)


def is_users(path: str) -> bool:
    """Whether a path belongs neither to the kernel, Python, a library nor branchtune."""
    others = (OUR_FILES[0], sysconfig.get_path("stdlib"), *_SYSTEM_FOLDERS)
    if path.startswith(others) and not path.startswith(_SHARED_MEMORY):
        return False
    return _LIBRARY_FOLDERS.isdisjoint(Path(path).parts)


def _is_code(path: str) -> bool:
    return path.endswith((*_CODE, ".zip")) and Path(path).is_file()


def _is_scratch(path: str) -> bool:
    """Whether a path is a temporary file that was made after this process started."""
    is_temporary = any(map(Path(path).is_relative_to, (tempfile.gettempdir(), _SHARED_MEMORY)))
    if not is_temporary or Path(path).is_relative_to(Path.cwd()):
        return False
    changed_at = _changed_at(path)
    return not changed_at or changed_at > 1e9 * _STARTED


def _is_users_doing() -> bool:
    """Whether the user's code asked for the file, and neither branchtune nor an import did."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_filename in (__file__, OUR_FILES[-1]):
        frame = frame.f_back
    while frame:
        file = frame.f_code.co_filename
        if file.startswith((OUR_FILES[0], "<frozen importlib")):
            return False
        if not file.startswith("<") and is_users(os.path.abspath(file)):
            return True
        frame = frame.f_back
    return True  # a thread that the code started


def _changed_at(path: str) -> int:
    with suppress(OSError):
        return _stat(path).st_ctime_ns
    return 0
