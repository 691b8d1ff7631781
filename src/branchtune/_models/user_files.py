"""The modules that a user's code loads and the files that it reads, by Python's audit hook.

What a library opens in C without asking Python about it goes unseen, and needs `depends_on`.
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
from types import FrameType, ModuleType
from typing import Any, ClassVar, NamedTuple

OUR_FILES = (
    str(Path(__file__).parents[1]) + os.sep,
    "<frozen",
    "src/pyscipopt",
    contextmanager.__code__.co_filename,
)
_LIBRARY_FOLDERS = {"site-packages", "dist-packages", ".snakemake"}
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/")
_CODE = (".py", ".pyc", ".so", ".whl")
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
"""A file that is opened with none of these is an input, even in the mode `r+`."""
_QUICK_TO_HASH = 2**20
_STARTED = time.time()


class Read(NamedTuple):
    """A file that the user's code has read, or a folder that it has listed."""

    path: str
    sha256: str
    builds_a_model: bool
    is_a_look: bool = False
    """Whether the code only asked about it, as a library does before it opens a file in C."""


def file_hash(path: str | Path) -> str:
    """The SHA-256 of a file or of a folder's listing, or nothing if it cannot be read."""
    with suppress(OSError), Workspace.unwatched():
        if Path(path).is_dir():
            names = sorted(entry.name for entry in Path(path).glob("[!._]*"))
            return hashlib.sha256(os.fsencode("/".join(names))).hexdigest()
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


class Workspace:
    """What the code in one folder has loaded and read, as if Python had been started there."""

    listener: ClassVar[Callable[[Read], None] | None] = None
    written: ClassVar[set[str]] = set()
    """The files that the user's code has written in this process, which are no input of it."""
    on_write: ClassVar[Callable[[str], None] | None] = None
    _every: ClassVar[dict[tuple[Path, Path], "Workspace"]] = {}
    _active: ClassVar["Workspace | None"] = None
    _is_watched: ClassVar[bool] = True
    _model_file: ClassVar[str | None] = None

    def __init__(self, folder: Path, working_directory: Path) -> None:
        self._key = folder, working_directory
        self.working_directory = working_directory
        self.scripts: dict[Path, ModuleType] = {}
        self.hashes: dict[str, str] = {}
        self._large_files: dict[str, int] = {}
        """The time of the last change to each file that is too large to hash for every solve."""
        self._looked_at: dict[str, int] = {}
        """The same for each file that the code has asked about, with 0 for a missing one."""
        self._search_path = [str(folder)]
        self._modules: dict[str, ModuleType] = {}
        self._files_sorted_out = 0

    @classmethod
    def at(cls, folder: Path, working_directory: Path) -> "Workspace":
        _listen()
        if (folder, working_directory) not in cls._every:
            cls._every[folder, working_directory] = cls(folder, working_directory)
        return cls._every[folder, working_directory]

    def forget_if_edited(self) -> None:
        inputs = self._looked_at.keys() - self.written
        has_changed = any(self._looked_at[file] != _changed_at(file) for file in inputs)
        if has_changed or any(map(self._is_edited, [*self.hashes])):
            del self._every[self._key]

    def _is_edited(self, file: str) -> bool:
        if file in self._large_files:
            return self._large_files[file] != _changed_at(file)
        return file_hash(file) != self.hashes[file]

    @contextmanager
    def entered(self) -> Iterator[None]:
        outer = Workspace._active
        self._switch_to(self)
        try:
            yield
        finally:
            self._switch_to(outer)

    @classmethod
    @contextmanager
    def building(cls, model_file: Path | None = None) -> Iterator[None]:
        """Marks what the block reads as part of a model. Its own file is followed elsewhere."""
        cls._model_file = os.path.abspath(model_file) if model_file else ""
        try:
            yield
        finally:
            cls._model_file = None

    @classmethod
    @contextmanager
    def unwatched(cls) -> Iterator[None]:
        before, cls._is_watched = cls._is_watched, False
        try:
            yield
        finally:
            cls._is_watched = before

    @classmethod
    def _switch_to(cls, workspace: "Workspace | None") -> None:
        if cls._active is workspace:
            return
        if cls._active:
            cls._active._leave()
        if workspace:
            workspace._enter()
        cls._active = workspace
        os.stat = _audited_stat if workspace else _stat

    def _enter(self) -> None:
        self._outer_path = [*sys.path]
        self._hidden = {name: sys.modules[name] for name in self._modules.keys() & sys.modules}
        sys.path[:0] = self._search_path
        sys.modules.update(self._modules)

    def _leave(self) -> None:
        if self._files_sorted_out != len(self.hashes):
            self._files_sorted_out = len(self.hashes)
            self._modules = self._loaded_modules()
        for name in self._modules:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)
        others = set(self._outer_path) - set(self._search_path)
        self._search_path = [entry for entry in sys.path if entry not in others]
        sys.path[:] = self._outer_path

    def _loaded_modules(self) -> dict[str, ModuleType]:
        """The modules that came from its files, with all of their packages."""
        modules = {name: m for name, m in sys.modules.copy().items() if isinstance(m, ModuleType)}
        packages = set()
        for name, module in modules.items():
            file = vars(module).get("__file__")
            if file and os.path.abspath(file) in self.hashes:
                packages.add(name.partition(".")[0])
        return {name: m for name, m in modules.items() if name.partition(".")[0] in packages}

    def _hear(self, event: str, path: str, flags: int) -> None:
        if path in self.hashes and not flags & _WRITING:
            return
        if not _is_users(path) or path == self._model_file:
            return
        if event == "os.stat":
            self._note_look(path)
        elif "__pycache__" in Path(path).parts:
            if path.endswith(".pyc") and not flags & _WRITING:
                raise FileNotFoundError(path)  # as Python would miss an edit within the same second
        elif flags & _WRITING:
            self._note_written(path)
        elif _is_code(path) or (_is_data(path, event) and _is_users_doing()):
            self._note_read(path)

    def _note_look(self, path: str) -> None:
        if path in self._looked_at or not (_is_data(path, "os.stat") and _is_users_doing()):
            return
        self._looked_at[path] = _changed_at(path)
        if Workspace.listener:
            Workspace.listener(Read(path, file_hash(path), self._model_file is not None, True))

    def _note_written(self, path: str) -> None:
        if path not in self.written and _is_users_doing():
            self.written.add(path)
            if Workspace.on_write and not _is_scratch(path):
                Workspace.on_write(path)

    def _note_read(self, path: str) -> None:
        self.hashes[path] = file_hash(path)
        if Path(path).is_file() and Path(path).stat().st_size > _QUICK_TO_HASH:
            self._large_files[path] = _changed_at(path)
        if Workspace.listener:
            builds_a_model = self._model_file is not None and not path.endswith(_CODE)
            Workspace.listener(Read(path, self.hashes[path], builds_a_model))


def load_afresh() -> None:
    """Forgets the user's modules, so that the next call loads them again."""
    Workspace._every.clear()


@cache
def _listen() -> None:
    sys.addaudithook(_audit)
    sys.dont_write_bytecode = True


_EVENTS = {
    *("open", "import", "sqlite3.connect"),
    *("os.listdir", "os.scandir", "os.stat", "os.mkdir", "os.rename"),
}
_stat = os.stat


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not (Workspace._active and Workspace._is_watched):
        return
    path = arguments[1] if event in ("import", "os.rename") else arguments[0]
    flags = arguments[2] if event == "open" else 0
    if event in ("os.mkdir", "os.rename"):
        flags = os.O_CREAT
    if isinstance(path, str | bytes | os.PathLike):
        with Workspace.unwatched():
            Workspace._active._hear(event, os.path.abspath(os.fsdecode(path)), flags)


def _audited_stat(path: Any, **options: Any) -> os.stat_result:
    """`os.stat` with the audit event that Python lacks. `Path.exists` and its like call it."""
    if options.get("dir_fd") is None:
        _audit("os.stat", (path,))
    return _stat(path, **options)


def _is_users(path: str) -> bool:
    """Whether a path belongs neither to the system, Python, a library nor branchtune."""
    if path.startswith((OUR_FILES[0], sysconfig.get_path("stdlib"), *_SYSTEM_FOLDERS)):
        return False
    return _LIBRARY_FOLDERS.isdisjoint(Path(path).parts)


def _is_code(path: str) -> bool:
    return path.endswith((*_CODE, ".zip")) and Path(path).is_file()


def _is_data(path: str, event: str) -> bool:
    """Whether it is an input. One that is missing counts, as the code may go on without it."""
    if event == "import" or path in Workspace.written or _is_scratch(path):
        return False
    if event in ("os.listdir", "os.scandir"):
        return Path(path) != Path.cwd()  # which every run and every log changes
    return Path(path).is_file() or not Path(path).exists()


def _is_scratch(path: str) -> bool:
    """Whether it is a temporary file, which this process or a program that it ran has made."""
    if not Path(path).is_relative_to(tempfile.gettempdir()) or Path(path).is_relative_to(
        Path.cwd()
    ):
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
        if not file.startswith("<") and _is_users(os.path.abspath(file)):
            return True
        frame = frame.f_back
    return True  # a thread that the code started


def _changed_at(path: str) -> int:
    with suppress(OSError):
        return _stat(path).st_ctime_ns
    return 0
