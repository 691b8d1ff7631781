"""A function in a user's own file: one that makes their models, or a score."""

import hashlib
import importlib.util
import os
import sys
import textwrap
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from copy import deepcopy
from functools import cache, partial
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any, NamedTuple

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
_FOLDERS: "dict[UserFunction, Path]" = {}
"""Where each function runs, if its module changed the working directory on import."""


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


class UserFunction(NamedTuple):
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
        """Shows an exception in the user's code with their part of the traceback."""
        try:
            with chdir(_FOLDERS.get(self, ".")):  # which also undoes the code's own change
                yield
        except (Exception, SystemExit) as error:
            if isinstance(error, BranchtuneError):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            theirs = traceback.format_list([f for f in frames if not f.filename.startswith(_OURS)])
            lines = ["Traceback (most recent call last):\n", *theirs]
            text = "".join(lines + traceback.format_exception_only(error)).rstrip()
            raise BranchtuneError(f"{self} failed.\n{textwrap.indent(text, '  ')}") from None


@cache
def load(builder: UserFunction) -> Callable[..., Any]:
    file = builder.file.absolute()
    spec = importlib.util.spec_from_file_location(file.stem, file)
    assert spec and spec.loader
    sys.path.insert(0, str(file.parent))
    sys.dont_write_bytecode = True  # an edit within the same second would go unnoticed
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(file.stem, module)
    here, threads, modules = Path.cwd(), threading.active_count(), {*sys.modules} - {file.stem}
    _FOLDERS.pop(builder, None)
    with builder.running():
        spec.loader.exec_module(module)
        if Path.cwd() != here:
            _FOLDERS[builder] = Path.cwd()
    if threading.active_count() > threads:  # which a forked process would wait for in vain
        os.register_at_fork(after_in_child=partial(_forget, {*sys.modules} - modules, file.parent))
    if not callable(function := getattr(module, builder.function, None)):
        raise BranchtuneError(f"{builder.file} has no function {builder.function!r}")
    return function  # type: ignore[no-any-return]


def _forget(modules: set[str], folder: Path) -> None:
    """So that the user's own modules are imported again, with new threads."""
    load.cache_clear()
    for name in modules:
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "/")
        if file.is_relative_to(folder) and "site-packages" not in file.parts:
            del sys.modules[name]


class Built(NamedTuple):
    """The model that a builder makes of a file."""

    path: Path
    builder: UserFunction

    @contextmanager
    def built(self) -> Iterator[Any]:
        """Yields the model. The block counts as the user's code, as their callbacks run in it."""
        function = load(self.builder)
        path = self.path.absolute() if self.builder in _FOLDERS else self.path
        with self.builder.running():
            yield function(path)


class Drawn(NamedTuple):
    """The model that a function draws from a seed."""

    builder: UserFunction
    seed: int
    keys: dict[str, Any]

    @contextmanager
    def built(self) -> Iterator[Any]:
        function = load(self.builder)
        with self.builder.running():
            yield function(np.random.default_rng(self.seed), **deepcopy(self.keys))
