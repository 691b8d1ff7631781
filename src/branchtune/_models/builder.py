"""A function in a user's own file: one that builds their models, or scores cuts."""

import hashlib
import importlib.util
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any, NamedTuple

from branchtune._common.errors import BranchtuneError

_OURS = (
    str(Path(__file__).parents[1]),
    "<frozen",
    "src/pyscipopt",
    contextmanager.__code__.co_filename,
)


class Builder(NamedTuple):
    file: Path
    function: str

    @classmethod
    def parse(cls, text: str) -> "Builder":
        """From `my_model.py:build`. The function's name may be left out if it is `build`."""
        file, _, function = (text + ":build" * text.endswith(".py")).rpartition(":")
        if not (file.endswith(".py") and function.isidentifier()):
            raise ValueError(f"should be like my_model.py:build, not {text!r:.80}")
        return cls(Path(file).expanduser(), function)

    def __str__(self) -> str:
        return f"{self.file}:{self.function}"

    def sources(self) -> list[Path]:
        """Its file, and the neighbours that this imports, even inside a function."""
        finder = ModuleFinder([str(self.file.parent)])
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
def load(builder: Builder) -> Callable[..., Any]:
    file = builder.file.absolute()
    spec = importlib.util.spec_from_file_location(file.stem, file)
    assert spec and spec.loader
    sys.path.insert(0, str(file.parent))
    sys.dont_write_bytecode = True  # an edit within the same second would go unnoticed
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(file.stem, module)
    with builder.running():
        spec.loader.exec_module(module)
    if not callable(function := getattr(module, builder.function, None)):
        raise BranchtuneError(f"{builder.file} has no function {builder.function!r}")
    return function  # type: ignore[no-any-return]


class Built(NamedTuple):
    """The model that a builder makes of a file."""

    path: Path
    builder: Builder
