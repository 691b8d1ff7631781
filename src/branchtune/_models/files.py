"""A user's own model files."""

import glob
import hashlib
import os
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from branchtune._common.errors import BranchtuneError
from branchtune._models.family import SCIP_AS_SHIPPED, Family, Name, Record
from branchtune._models.reading import ModelText, is_model, read_text, unpack, why_skipped


class Files(Family):
    path: str = Field(min_length=1, description="a folder, a file or a glob")
    skip_bad: bool = Field(False, description="go on without the files that cannot be read")

    defaults: ClassVar[dict[str, dict[str, Any]]] = SCIP_AS_SHIPPED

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
        paths = [path for path in self._found if is_model(path)]
        if not paths:
            reasons = [f"\n  {name}: {why}" for name, why in self._others(set()).items() if why]
            cause = f"instances.path: {self.path!r} matches no MPS or LP file"
            raise BranchtuneError("".join([cause, *reasons[:5]]))
        names = [path.name for path in paths]
        if len(set(names)) < len(names):
            names = [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
        return dict(zip(map(_printable, names), paths, strict=True))

    def skipped(self) -> dict[str, str | None]:
        """What else the path holds, with the reason where it looks like a model."""
        return self._others(set(self.models.values()))

    def _others(self, used: set[Path]) -> dict[str, str | None]:
        return {_printable(p.name): why_skipped(p) for p in self._found if p not in used}

    def drawn(self, seed: int) -> list[Name]:
        """The models in a seeded random order."""
        return sorted(self.models, key=lambda n: hashlib.sha256(f"{seed} {n}".encode()).digest())

    def sha256(self, name: Name) -> str:
        path = self.models[name]
        if not path.is_file() or path.stat().st_size > unpack.MAX_MODEL_BYTES:
            read_text(path)  # which refuses it at once, whereas hashing would take long
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise BranchtuneError(f"{path}: {error.strerror}") from None

    def record(self, seed: int, name: Name) -> Record:
        return {}

    def problem(self, name: Name, record: Record) -> ModelText:
        return read_text(self.models[name])

    def load(self, seed: int, name: Name, identity: str) -> ModelText:
        model = self.problem(name, {})
        if self.sha256(name) != identity:
            raise BranchtuneError(f"{model.name}: changed during the run; run again")
        return model

    def title(self) -> str:
        return f"Models in {self.path}"


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")
