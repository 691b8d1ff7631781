"""A user's own model files."""

import glob
import hashlib
import os
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from operator import not_
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, field_validator

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._models.family import SCIP_AS_SHIPPED, Family, Name, Record
from branchtune._models.file_watch import file_hash
from branchtune._models.reading import ModelText, is_model, read_text, unpack, why_skipped
from branchtune._models.solutions import Optima, key_for, read_optima
from branchtune._models.starts import read_start, start_files
from branchtune._models.user_code import Built, UserFunction


class Files(Family):
    """The user's own model files, as a family of instances."""

    path: str | list[str] = Field(description="a folder, a file or a glob, or a list of those")
    skip_bad: bool = Field(False, description="go on without the files that cannot be read")
    build: str | None = Field(None, description="a function that makes a model of each file")

    optima: str | None = Field(None, description="a .solu file", exclude_if=not_)
    starts: str | None = Field(None, description="a folder of .sol files", exclude_if=not_)

    defaults: ClassVar[dict[str, dict[str, Any]]] = SCIP_AS_SHIPPED

    @field_validator("path", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        """One path as a string, or several as a list of strings."""
        listed = given if isinstance(given, list | tuple) else [given]
        paths = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in listed]
        if not paths or not all(isinstance(path, str | int) and path != "" for path in paths):
            raise ValueError("should be a folder, a file or a glob, or a list of those")
        return str(paths[0]) if len(paths) == 1 else list(map(str, paths))

    @field_validator("build")
    @classmethod
    def _names_a_function(cls, text: str | None) -> str | None:
        return text and str(UserFunction.parse(text))

    @property
    def builder(self) -> UserFunction | None:
        """The user's function that builds a model from each file, if there is one."""
        return UserFunction.parse(self.build) if self.build else None

    def _is_model(self, path: Path) -> bool:
        if not self.builder:
            return is_model(path)
        return path.is_file() and not path.name.startswith(".") and path.suffix != ".py"

    @property
    def patterns(self) -> list[str]:
        """The folders, files and globs of the config's `path`, as a list."""
        return [self.path] if isinstance(self.path, str) else self.path

    @cached_property
    def _paths(self) -> list[Path]:
        return list(dict.fromkeys(path for pattern in self.patterns for path in _matches(pattern)))

    @property
    def source(self) -> Path:
        """The folder or file of the models, or for a glob or a list the folder that holds them
        all."""
        starts = [_root_of(pattern) for pattern in self.patterns]
        if len(starts) == 1:
            return starts[0]
        return Path(os.path.commonpath([start.absolute() for start in starts]))

    @property
    def is_made_by_a_rule(self) -> bool:
        """Whether the models seem to be a Snakemake rule's output: their path does not exist yet,
        or holds Snakemake's timestamp file."""
        return not self.source.exists() or (self.source / ".snakemake_timestamp").exists()

    def listing(self) -> list[tuple[str, int, str]]:
        """The name, modification time and hash of each input file, to detect changes without
        parsing."""
        if self.is_made_by_a_rule:
            return []  # Snakemake follows those itself
        paths = [path for path in self._paths if self._is_model(path)]
        paths += [part for path in paths for part in unpack.parts_of(path)]
        paths += self._starts.values()
        if self.optima:
            paths.append(Path(self.optima).expanduser())
        listing = []
        for path in filter(Path.is_file, paths):
            status = path.stat()
            if status.st_size <= unpack.MAX_MODEL_BYTES:
                listing.append((_printable(path.name), status.st_mtime_ns, file_hash(path)))
        return listing

    @cached_property
    def models(self) -> dict[Name, Path]:
        """Each model file by its name, or by its path where a glob finds one name twice."""
        paths = [path for path in self._paths if self._is_model(path)]
        for pattern in self.patterns:
            self._require_a_model(pattern)
        names = [path.name for path in paths]
        if len(set(names)) < len(names):
            common = os.path.commonpath([path.absolute() for path in paths])
            names = [os.path.relpath(path, common) for path in paths]
        return dict(zip(map(_printable, names), paths, strict=True))

    def _require_a_model(self, pattern: str) -> None:
        matches = _matches(pattern)
        if any(map(self._is_model, matches)):
            return
        skipped = {_printable(path.name): why_skipped(path) for path in matches}
        reasons = [f"\n  {name}: {why}" for name, why in skipped.items() if why]
        cause = f"instances.path: {pattern!r} matches no model file"
        raise BranchtuneError("".join([cause, *reasons[:5]]))

    def skipped(self) -> dict[str, str | None]:
        """The files under `path` that are not used as models, each with the reason if it looks like
        one."""
        used = set(self.models.values())
        return {_printable(p.name): why_skipped(p) for p in self._paths if p not in used}

    def drawn(self, seed: int) -> list[Name]:
        """The names of the models, shuffled by a seed."""
        return sorted(self.models, key=lambda n: hashlib.sha256(f"{seed} {n}".encode()).digest())

    def sha256(self, name: Name) -> str:
        """The hash of a model's file, and of any other files or code that go into the model."""
        path = self.models[name]
        is_readable = path.is_file() and path.stat().st_size <= unpack.MAX_MODEL_BYTES
        if not self.build and not is_readable:
            read_text(path)  # which refuses it at once, whereas hashing would take long
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
            if not self.build:
                for part in unpack.parts_of(path):
                    digest.update(part.read_bytes())
            if start := self._start_of(name):
                digest.update(start.read_bytes())
        except OSError as error:
            raise BranchtuneError(f"{error.filename or path}: {error.strerror}") from None
        digest.update(self.code.encode())
        return digest.hexdigest()

    @cached_property
    def _optima(self) -> Optima:
        return read_optima(Path(self.optima)) if self.optima else Optima({})

    @cached_property
    def _starts(self) -> dict[str, Path]:
        if self.starts and self.build:
            raise BranchtuneError("starts: a model that your code builds has to add its own")
        return start_files(Path(self.starts)) if self.starts else {}

    def _start_of(self, name: Name) -> Path | None:
        key = key_for(name, self._starts)
        return self._starts[key] if key else None

    def lacking(self) -> list[str]:
        """Warnings on the models that the .solu file or the folder of start solutions lacks, and on
        contradictory lines in the .solu file."""
        sentences = []
        if self.optima:
            without = [name for name in self.models if not self._optima.says_something_of(name)]
            sentences += self._has_nothing(self.optima, without)
            conflicts = [line for name in self.models for line in self._optima.conflicts(name)]
            sentences += at_most(5, conflicts, "There are {} more such conflicts.")
        if self.starts:
            without = [name for name in self.models if not self._start_of(name)]
            sentences += self._has_nothing(self.starts, without)
        return sentences

    def _has_nothing(self, source: str, names: list[Name]) -> list[str]:
        """A warning that `source`, a .solu file or a folder of start solutions, lacks the models
        `names`.

        Raises if it lacks every model.
        """
        if len(names) == len(self.models):
            raise BranchtuneError(f"{source}: has nothing for any model, such as {names[0]}")
        if not names:
            return []
        listed = ", ".join(at_most(5, [str(name) for name in names]))
        return [f"{source} has nothing for {listed}."]

    def record(self, seed: int, name: Name) -> Record:
        """What the .solu file says of one model."""
        return self._optima.record(name) if self.optima else {}

    def problem(self, name: Name, record: Record) -> ModelText | Built:
        """Reads one model's file with its start solution, or wraps the user's function that builds
        it."""
        if self.builder:
            self.builder.load()  # once, and not in the process of each solve
            return Built(self.models[name], self.builder)
        start = self._start_of(name)
        text = read_text(self.models[name])
        return replace(text, start=read_start(start)) if start else text

    def load(self, name: Name, record: Record) -> ModelText | Built:
        """Reads one model, and raises if its file has changed since the run was planned."""
        model = self.problem(name, {})
        if self.sha256(name) != record["sha256"]:
            code = f" or {self.build}" if self.build else ""
            raise BranchtuneError(f"{self.models[name]}{code}: changed during the run; run again")
        return model

    def title(self) -> str:
        """A figure's title, which names the paths of the model files."""
        return f"Instances from {', '.join(at_most(3, self.patterns))}"


def _matches(pattern: str) -> list[Path]:
    """The files of a folder, a file or a glob."""
    # A path that exists is taken literally, as folders may have `[` or `*` in their names.
    path = Path(os.path.expanduser(pattern))
    if path.is_dir():
        return sorted(path.iterdir())
    if path.exists():
        return [path]
    return sorted(map(Path, glob.glob(str(path), recursive=True)))


def _root_of(pattern: str) -> Path:
    """The folder or file itself, or the folder in which a glob starts."""
    path = Path(os.path.expanduser(pattern))
    if path.exists():
        return path
    return Path(*takewhile(lambda part: not glob.has_magic(part), path.parts))


def _printable(name: str) -> str:
    """A file name with any bytes that are not UTF-8 escaped."""
    return os.fsencode(name).decode(errors="backslashreplace")
