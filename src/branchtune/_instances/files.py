"""A user's own MPS and LP files."""

import glob
import hashlib
import os
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from branchtune._errors import BranchtuneError
from branchtune._instances.family import Family, Name, Record
from branchtune._instances.modelfile import MAX_MODEL_BYTES, format_of, read_model
from branchtune._instances.problem import ModelText


class Files(Family):
    path: str = Field(min_length=1, description="a folder, a file or a glob")

    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        "cuts": {"candidates": "scip"},
        "branching": {"candidates": "variables"},
        "nodes": {"score": "scip"},
        "scip": {"preset": "default"},
    }

    @cached_property
    def _found(self) -> list[Path]:
        # A path that exists is taken literally, as folders may have `[` or `*` in their names.
        path = Path(os.path.expanduser(self.path))
        if path.is_dir():
            return sorted(path.iterdir())
        if path.exists():
            return [path]
        return sorted(map(Path, glob.glob(str(path), recursive=True)))

    @cached_property
    def models(self) -> dict[Name, Path]:
        """Each model file by its name, or by its path where a glob finds one name twice."""
        paths = [path for path in self._found if format_of(path) and not path.is_dir()]
        if not paths:
            raise BranchtuneError(f"instances.path: {self.path!r} matches no MPS or LP file")
        names = [path.name for path in paths]
        if len(set(names)) < len(names):
            names = [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
        return dict(zip(map(_printable, names), paths, strict=True))

    def skipped(self) -> list[str]:
        used = set(self.models.values())
        return [_printable(path.name) for path in self._found if path not in used]

    def identities(self, seed: int, samples: int | None) -> dict[Name, str]:
        def lot(name: Name) -> bytes:
            return hashlib.sha256(f"{seed} {name}".encode()).digest()

        drawn = sorted(self.models, key=lot)[:samples]
        return {name: self.record(seed, name)["sha256"] for name in drawn}

    def record(self, seed: int, name: Name) -> Record:
        path = self.models[name]
        if not path.is_file():
            raise BranchtuneError(f"{path}: is a broken link or no regular file")
        if path.stat().st_size > MAX_MODEL_BYTES:
            read_model(path)  # which refuses it at once, whereas hashing would take long
        with path.open("rb") as file:
            return {"sha256": hashlib.file_digest(file, "sha256").hexdigest()}

    def problem(self, name: Name, record: Record) -> ModelText:
        return read_model(self.models[name])

    def load(self, seed: int, name: Name, identity: str) -> ModelText:
        model = read_model(self.models[name])
        if self.record(seed, name)["sha256"] != identity:
            raise BranchtuneError(f"{model.name}: changed during the run; run again")
        return model

    def title(self) -> str:
        return f"Models in {self.path}"


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")
