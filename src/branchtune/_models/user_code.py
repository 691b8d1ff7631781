"""A function in a user's own file: one that makes their models, or a rule."""

import hashlib
import importlib.util
import inspect
import os
import sys
import textwrap
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from modulefinder import ModuleFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from branchtune._common.errors import BranchtuneError
from branchtune._models.file_watch import OUR_FILES, building
from branchtune._models.workspace import Workspace

_PACKAGE = 5
"""The number by which `modulefinder` knows a package."""


class _Finder(ModuleFinder):
    """Knows namespace packages too, which are folders without an `__init__.py`."""

    def find_module(self, name: str, path: Any, parent: Any = None) -> Any:
        """Finds a module, or a package that has no __init__.py."""
        try:
            return super().find_module(name, path, parent)
        except AttributeError:  # it found one, and that has no loader
            folders = (Path(each, name) for each in path or self.path)
            return None, str(next(filter(Path.is_dir, folders))), ("", "", _PACKAGE)

    def load_package(self, fqname: str, pathname: str) -> Any:
        """Loads a package, also one that has no __init__.py."""
        if Path(pathname, "__init__.py").exists():
            return super().load_package(fqname, pathname)
        vars(package := self.add_module(fqname))["__path__"] = [pathname]
        return package


@dataclass(frozen=True)
class UserFunction:
    """A function of the user's, by its address `file.py:function`."""

    file: Path
    function: str
    directory: str | None = None
    """The working directory that it was written for, where that is not ours."""

    @classmethod
    def parse(cls, text: str, directory: str | None = None) -> "UserFunction":
        """Reads an address such as `my_model.py:build`, in which `:build` may be left out."""
        address = f"{text}:build" if text.endswith(".py") else text
        file, _, function = address.rpartition(":")
        if not (file.endswith(".py") and function.isidentifier()):
            raise ValueError(f"should be like my_model.py:build, not {text!r:.80}")
        return cls(Path(directory or "", Path(file).expanduser()), function, directory)

    @classmethod
    def find(cls, function: Callable[..., Any]) -> "UserFunction | None":
        """The address of a function, if it stands at the top level of a file."""
        if not (inspect.isfunction(function) and function.__qualname__.isidentifier()):
            return None
        file = Path(inspect.getfile(function))
        if not (file.is_file() and file.suffix == ".py"):
            return None
        if file.is_relative_to(Path.cwd()):
            file = file.relative_to(Path.cwd())
        return cls(file, function.__name__)

    def __str__(self) -> str:
        return f"{self.file}:{self.function}"

    def sources(self) -> list[Path]:
        """The function's file, and the modules in the same folder that it imports, even inside a
        function."""
        finder = _Finder([str(self.file.parent)])
        with suppress(SyntaxError, ImportError):  # loading it will show that
            finder.run_script(str(self.file))
        files = (vars(module).get("__file__") for module in finder.modules.values())
        return sorted({self.file, *map(Path, filter(None, files))})

    def digest(self) -> str:
        """A hash of the function's name, its file, and the user's modules that this imports."""
        try:
            texts = [path.read_bytes() for path in self.sources()]
        except OSError as error:
            raise BranchtuneError(f"{error.filename}: {error.strerror}") from None
        return hashlib.sha256(b"\0".join([self.function.encode(), *texts])).hexdigest()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Runs the `with` block as the user's code, with its modules and working directory, and
        turns an exception into an error that shows only the user's part of the traceback."""
        workspace = self._workspace
        try:
            with workspace.entered(), chdir(workspace.working_directory):
                yield
        except BranchtuneError:
            raise
        except (Exception, SystemExit) as error:
            raise BranchtuneError(f"{self} failed.\n{_users_traceback(error)}") from None

    @contextmanager
    def staying(self) -> Iterator[bool]:
        """Keeps the user's modules importable for a `with` block with many calls of the function,
        and yields False if that is impossible because it needs another working directory."""
        workspace = self._workspace
        if workspace.working_directory != Path():  # which other code must not run in
            yield False
            return
        with workspace.entered(), chdir(Path()):
            yield True

    @cached_property
    def _path(self) -> Path:
        return Path(os.path.abspath(self.file))

    @cached_property
    def _place(self) -> tuple[Path, Path]:
        """The folder of the function's file, and the working directory that it was written for."""
        return self._path.parent, Path(os.path.abspath(self.directory) if self.directory else "")

    @property
    def _workspace(self) -> Workspace:
        return Workspace.at(*self._place)

    def load(self) -> Callable[..., Any]:
        """Imports the user's file and returns the function.

        The file is run once, and again only after `load_afresh`.
        """
        workspace = self._workspace
        if self._path not in workspace.scripts:
            threads = threading.active_count()
            with self.running():
                before = Path.cwd()
                workspace.scripts[self._path] = _imported(self._path, workspace)
                if Path.cwd() != before:
                    workspace.working_directory = Path.cwd()
            if threading.active_count() > threads:
                workspace.has_threads_in = os.getpid()
        function: Callable[..., Any] | None = getattr(
            workspace.scripts[self._path], self.function, None
        )
        if not callable(function):
            raise BranchtuneError(f"{self.file} has no function {self.function!r}")
        return function

    def reach(self, path: Path) -> Path:
        """Makes a path absolute if the user's function runs in another working directory."""
        return path if self._workspace.working_directory == Path() else path.absolute()


def _users_traceback(error: BaseException) -> str:
    """An exception's traceback, with only the frames of the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    users_frames = [frame for frame in frames if not frame.filename.startswith(OUR_FILES)]
    lines = ["Traceback (most recent call last):\n", *traceback.format_list(users_frames)]
    lines += traceback.format_exception_only(error)
    return textwrap.indent("".join(lines).rstrip(), "  ")


def _imported(file: Path, workspace: Workspace) -> ModuleType:
    """Runs a user's file as a module, or returns the module if another of their files has imported
    it."""
    known = workspace.modules.get(file.stem)
    if known and vars(known).get("__file__") == str(file):
        return known
    spec = importlib.util.spec_from_file_location(file.stem, file)
    assert spec
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(file.stem, module)
    # From its source, as the check of cached bytecode misses an edit within the same second.
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


class GivenFunction(NamedTuple):
    """A function that a caller in Python handed over, whose exceptions go back to them."""

    function: Callable[..., Any]

    def __str__(self) -> str:
        function = self.function.func if isinstance(self.function, partial) else self.function
        return getattr(function, "__name__", type(function).__name__)

    def load(self) -> Callable[..., Any]:
        """The function itself."""
        return self.function

    def running(self) -> AbstractContextManager[None]:
        """A context that does nothing, as a function passed from Python needs no modules
        switched."""
        return nullcontext()

    def staying(self) -> AbstractContextManager[bool]:
        """A context that only yields True, as a function passed from Python needs no modules
        kept."""
        return nullcontext(True)


class Built(NamedTuple):
    """The model that a builder makes of a file."""

    path: Path
    builder: UserFunction

    @contextmanager
    def built(self) -> Iterator[Any]:
        """Yields the model that the user's function builds from the file.

        The block counts as the user's code, as their callbacks run in it.
        """
        function = self.builder.load()
        path = self.builder.reach(self.path)
        with self.builder.running():
            with building(path):
                model = function(path)
            yield model


class Drawn(NamedTuple):
    """The model that a function draws from a seed."""

    builder: UserFunction | GivenFunction
    seed: int
    keys: dict[str, Any]

    @contextmanager
    def built(self) -> Iterator[Any]:
        """Yields the model that the user's function draws from this instance's seed."""
        function = self.builder.load()
        with self.builder.running():
            with building():
                model = function(np.random.default_rng(self.seed), **deepcopy(self.keys))
            yield model
