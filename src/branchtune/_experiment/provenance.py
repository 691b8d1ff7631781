"""Makes stored solves depend on all that the user's code has read.

A job leaves a note with the hash of each file that the code reads. Those that differ from their
notes at the next run are *edits*, and become part of every key.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.config import Experiment
from branchtune._models.file_watch import FileWatch, Read, file_hash
from branchtune._models.workspace import load_afresh
from branchtune._store.files import write_json
from branchtune._store.keys import digest

CHANGED = "changed during the run; run again"
_BY_RULES, _BY_MODELS, _WRITTEN = "loaded", "loaded/models", "loaded/written"
"""The folders of notes on code and what rules read, on what models read, and on what is written."""
_LOOKED_AT = "looked_at"
"""The folder below the first two for files that the code has only asked about."""


def _notes(folder: Path) -> dict[str, str]:
    """The file hashes that jobs have recorded in a folder, by the file's path."""
    paths = [path for path in folder.glob("[!.]*") if path.is_file()]
    return dict(sorted(json.loads(path.read_bytes()) for path in paths))


def _inputs(folder: Path, kind: str) -> dict[str, str]:
    """The first recorded hash of each file that the user's code depends on.

    That is each file that it read, or that it called `stat` on and never wrote. `kind` is the
    folder of notes, for rules or for models.
    """
    looks, written = _notes(folder / kind / _LOOKED_AT), _notes(folder / _WRITTEN)
    return {file: looks[file] for file in looks if file not in written} | _notes(folder / kind)


@dataclass(frozen=True)
class UserCode:
    """The state of the code that an experiment's solves run, and of what that reads."""

    experiment: Experiment
    folder: Path
    edits: Mapping[str, str]
    """The hash of each file that has changed since it was first read here."""

    @classmethod
    def as_it_is_now(cls, experiment: Experiment, folder: Path) -> "UserCode":
        """Hashes the files that earlier solves have read, and notes those that changed."""
        notes = _inputs(folder, _BY_RULES) | _inputs(folder, _BY_MODELS)
        hashes = {file: file_hash(file) for file in notes} if experiment.functions() else {}
        return cls(experiment, folder, {f: now for f, now in hashes.items() if now != notes[f]})

    @property
    def _edits_digest(self) -> str:
        return digest(self.edits) if self.edits else ""

    @property
    def dependencies(self) -> str:
        """A hash of what the code reads and loads, beyond the imports in its text."""
        return self.experiment.dependencies + self._edits_digest

    @property
    def digest(self) -> str:
        """A hash of the user's code and of what it reads."""
        return self.experiment.code + self._edits_digest

    def for_attach(self) -> dict[str, Any]:
        """What `attach` needs to find and verify the user's rules: the working directory relative
        to the results folder, and the hash of each file that the rules depend on."""
        sources = [path for rule in self.experiment.scores() for path in rule.sources()]
        builders = set(self.experiment.functions()) - set(self.experiment.scores())
        named = [*sources, *(path for builder in builders for path in builder.sources())]
        left_out = {*map(os.path.relpath, named), *_notes(self.folder / _WRITTEN)}
        files = {
            file: self.edits.get(file, first)
            for file, first in _inputs(self.folder, _BY_RULES).items()
            if file not in left_out and not Path(file).is_dir()
        }
        for path in [*sources, *(Path(file).expanduser() for file in self.experiment.depends_on)]:
            files[str(path)] = file_hash(path)
        directory = os.path.relpath(Path.cwd(), self.folder.resolve())
        return {"directory": directory, "files": files if sources else {}}


class CodeWatch:
    """Makes this job note what the user's code reads, and fail if any of that changes."""

    def __init__(self, code: UserCode) -> None:
        self._code, self._root = code, Path.cwd()
        self._stamps = self._stamp_dependencies()
        self._files = FileWatch(self._note_read, self._note_written)
        self._files.start()
        load_afresh()

    def _note(self, kind: str, file: str) -> Path:
        """The path of the record that the user's code has used `file`, in the subfolder `kind`."""
        return self._root / self._code.folder / kind / digest(file)

    def _note_read(self, read: Read) -> None:
        """Stores the hash of a file that was read, and raises if it has changed."""
        file = os.path.relpath(read.path, self._root)
        kind = _BY_MODELS if read.builds_a_model else _BY_RULES
        note = self._note(f"{kind}/{_LOOKED_AT}" if read.is_stat else kind, file)
        if not note.exists():
            write_json(note, [file, read.sha256])
        _, first = json.loads(note.read_bytes())
        may_change = Path(read.path).is_dir() or self._note(_WRITTEN, file).exists()
        if read.sha256 != self._code.edits.get(file, first) and not may_change:
            raise BranchtuneError(f"{file}: {CHANGED}")

    def _note_written(self, path: str) -> None:
        """Records that the user's code writes a file, so that changes to it are no error."""
        file = os.path.relpath(path, self._root)
        if not self._note(_WRITTEN, file).exists():
            write_json(self._note(_WRITTEN, file), [file, ""])

    def require_unchanged(self) -> None:
        """Raises if a file that the code has read, or one in `depends_on`, has since changed."""
        for path in self._files.edited():
            file = os.path.relpath(path, self._root)
            if not self._note(_WRITTEN, file).exists():
                raise BranchtuneError(f"{file}: {CHANGED}")
        if touched := self._stamps - self._stamp_dependencies():
            raise BranchtuneError(f"depends_on: {min(touched)[0]}: {CHANGED}")

    def _stamp_dependencies(self) -> set[tuple[Path, int]]:
        """Each existing file in `depends_on`, with the time of its last change."""
        files = (Path(file).expanduser() for file in self._code.experiment.depends_on)
        return {(file, file.stat().st_ctime_ns) for file in files if file.exists()}
