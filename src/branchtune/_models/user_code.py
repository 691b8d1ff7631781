"""A function in a user's own file: one that makes their models, or a score."""

import hashlib
import importlib.util
import os
import sys
import sysconfig
import textwrap
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, cached_property
from modulefinder import ModuleFinder
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from branchtune._common.errors import BranchtuneError

_OURS = (
    str(Path(__file__).parents[1]),
    "<frozen",
    "src/pyscipopt",
    contextmanager.__code__.co_filename,
)


_PACKAGE = 5
"""The number by which `modulefinder` knows a package."""
_LIBRARIES = {"site-packages", "dist-packages", ".snakemake"}
_CODE = (".py", ".pyc", ".so", ".zip", ".whl")


def file_hash(path: str | Path) -> str:
    """The SHA-256 of a file, or nothing if it cannot be read."""
    with suppress(OSError), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _is_users(file: object) -> bool:
    """Whether it is the path of code that belongs neither to Python, a library nor branchtune."""
    if not (isinstance(file, str) and file.endswith(_CODE)):
        return False
    is_ours = file.startswith((_OURS[0], sysconfig.get_path("stdlib")))
    return not is_ours and _LIBRARIES.isdisjoint(Path(file).parts)


class _Folder:
    """The modules that the code in one folder has loaded, as if Python had been started there."""

    every: ClassVar[dict[Path, "_Folder"]] = {}
    active: ClassVar["_Folder | None"] = None
    on_load: ClassVar[list[Callable[[str, str], None]]] = []

    def __init__(self, path: Path) -> None:
        self.search_path, self.working_directory = [str(path)], Path()
        self.modules: dict[str, ModuleType] = {}
        self.scripts: dict[Path, ModuleType] = {}
        self.hashes: dict[str, str] = {}
        self._counted = 0

    def enter(self) -> None:
        self._outer_path = [*sys.path]
        self._hidden = {name: sys.modules[name] for name in self.modules.keys() & sys.modules}
        sys.path[:0] = self.search_path
        sys.modules.update(self.modules)

    def leave(self) -> None:
        if self._counted != len(self.hashes):
            self._counted = len(self.hashes)
            files = ((name, vars(module).get("__file__")) for name, module in _modules())
            loaded = [name for name, file in files if file and os.path.abspath(file) in self.hashes]
            tops = {name.partition(".")[0] for name in loaded}
            self.modules = {n: module for n, module in _modules() if n.partition(".")[0] in tops}
        for name in self.modules:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)
        kept = {*self.search_path}
        self.search_path = [p for p in sys.path if p in kept or p not in self._outer_path]
        sys.path[:] = self._outer_path

    @classmethod
    def switch_to(cls, folder: "_Folder | None") -> None:
        if cls.active and cls.active is not folder:
            cls.active.leave()
        if folder and cls.active is not folder:
            folder.enter()
        cls.active = folder


def _modules() -> list[tuple[str, ModuleType]]:
    return [pair for pair in [*sys.modules.items()] if isinstance(pair[1], ModuleType)]


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """Notes each file of code that Python opens while the user's code runs."""
    if (folder := _Folder.active) and event in ("open", "import"):
        file = arguments[event == "import"]
        if (
            not _is_users(file)
            or not Path(file).is_file()
            or os.path.abspath(file) in folder.hashes
        ):
            return
        if "__pycache__" in Path(file).parts:  # which misses an edit within the same second
            raise FileNotFoundError(file)
        folder.hashes[file := os.path.abspath(file)] = ""  # as hashing opens it again
        folder.hashes[file] = file_hash(file)
        for note in _Folder.on_load:
            note(file, folder.hashes[file])


@cache
def _listen() -> None:
    sys.addaudithook(_audit)
    sys.dont_write_bytecode = True


def load_afresh(*on_load: Callable[[str, str], None]) -> None:
    """Forgets the user's modules. `on_load` then hears the path and hash of each that is loaded."""
    _Folder.every.clear()
    _Folder.on_load = [*on_load] or _Folder.on_load


class _Finder(ModuleFinder):
    """Knows namespace packages too, which are folders without an `__init__.py`."""

    def find_module(self, name: str, path: Any, parent: Any = None) -> Any:
        try:
            return super().find_module(name, path, parent)
        except AttributeError:  # it found one, and that has no loader
            folders = (Path(each, name) for each in path or self.path)
            return None, str(next(filter(Path.is_dir, folders))), ("", "", _PACKAGE)

    def load_package(self, fqname: str, pathname: str) -> Any:
        if Path(pathname, "__init__.py").exists():
            return super().load_package(fqname, pathname)
        vars(package := self.add_module(fqname))["__path__"] = [pathname]
        return package


@dataclass(frozen=True)
class UserFunction:
    file: Path
    function: str

    @classmethod
    def parse(cls, text: str) -> "UserFunction":
        """Reads an address such as `my_model.py:build`, in which `:build` may be left out."""
        file, _, function = (f"{text}:build" if text.endswith(".py") else text).rpartition(":")
        if not (file.endswith(".py") and function.isidentifier()):
            raise ValueError(f"should be like my_model.py:build, not {text!r:.80}")
        return cls(Path(file).expanduser(), function)

    def __str__(self) -> str:
        return f"{self.file}:{self.function}"

    def sources(self) -> list[Path]:
        """Its file, and the neighbours that this imports, even inside a function."""
        finder = _Finder([str(self.file.parent)])
        with suppress(SyntaxError, ImportError):  # loading it will show that
            finder.run_script(str(self.file))
        files = (vars(module).get("__file__") for module in finder.modules.values())
        return sorted({self.file, *map(Path, filter(None, files))})

    def digest(self) -> str:
        try:
            texts = [path.read_bytes() for path in self.sources()]
        except OSError as error:
            raise BranchtuneError(f"{error.filename}: {error.strerror}") from None
        return hashlib.sha256(b"\0".join([self.function.encode(), *texts])).hexdigest()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Runs the block among its folder's modules, and shows the user's part of a traceback."""
        outer, folder = _Folder.active, self._folder
        try:
            _Folder.switch_to(folder)
            with chdir(folder.working_directory):  # which also undoes the code's own change
                yield
        except (Exception, SystemExit) as error:
            if isinstance(error, BranchtuneError):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            theirs = traceback.format_list([f for f in frames if not f.filename.startswith(_OURS)])
            lines = ["Traceback (most recent call last):\n", *theirs]
            text = "".join(lines + traceback.format_exception_only(error)).rstrip()
            raise BranchtuneError(f"{self} failed.\n{textwrap.indent(text, '  ')}") from None
        finally:
            _Folder.switch_to(outer)

    @property
    def _folder(self) -> _Folder:
        return _Folder.every.get(self._path.parent) or _Folder.every.setdefault(
            self._path.parent, _Folder(self._path.parent)
        )

    @cached_property
    def _path(self) -> Path:
        return Path(os.path.abspath(self.file))

    def load(self) -> Callable[..., Any]:
        """The function. Its file is run once, and again only after an edit to what it loaded."""
        _listen()
        if any(file_hash(file) != sha for file, sha in [*self._folder.hashes.items()]):
            del _Folder.every[self._path.parent]
        if self._path not in (folder := self._folder).scripts:
            here, threads = Path.cwd(), threading.active_count()
            with self.running():
                folder.scripts[self._path] = _imported(self._path, folder)
                if Path.cwd() != here:
                    folder.working_directory = Path.cwd()
            if threading.active_count() > threads:  # which a forked process would wait for in vain
                os.register_at_fork(after_in_child=load_afresh)
        if not callable(function := getattr(folder.scripts[self._path], self.function, None)):
            raise BranchtuneError(f"{self.file} has no function {self.function!r}")
        return function  # type: ignore[no-any-return]

    def reach(self, path: Path) -> Path:
        """The path as the function can open it, whose module may have changed the directory."""
        return path if self._folder.working_directory == Path() else path.absolute()


def _imported(file: Path, folder: _Folder) -> ModuleType:
    """The file as a module, which is the same one that its neighbours get by importing it."""
    known = sys.modules.get(file.stem)
    if known and str(file) in folder.hashes and vars(known).get("__file__") == str(file):
        return known
    spec = importlib.util.spec_from_file_location(file.stem, file)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(file.stem, module)
    spec.loader.exec_module(module)
    return module


class GivenFunction(NamedTuple):
    """A function that a caller in Python handed over, whose exceptions go back to them."""

    function: Callable[..., Any]

    def __str__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def load(self) -> Callable[..., Any]:
        return self.function

    def running(self) -> AbstractContextManager[None]:
        return nullcontext()


class Built(NamedTuple):
    """The model that a builder makes of a file."""

    path: Path
    builder: UserFunction

    @contextmanager
    def built(self) -> Iterator[Any]:
        """Yields the model. The block counts as the user's code, as their callbacks run in it."""
        function = self.builder.load()
        path = self.builder.reach(self.path)
        with self.builder.running():
            yield function(path)


class Drawn(NamedTuple):
    """The model that a function draws from a seed."""

    builder: UserFunction | GivenFunction
    seed: int
    keys: dict[str, Any]

    @contextmanager
    def built(self) -> Iterator[Any]:
        function = self.builder.load()
        with self.builder.running():
            yield function(np.random.default_rng(self.seed), **deepcopy(self.keys))
