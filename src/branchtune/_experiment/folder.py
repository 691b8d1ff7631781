"""What an experiment's folder holds of its last run."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.survey import Survey
from branchtune._store.files import FORMAT_VERSION, NewerFormatError, read_versioned, write_text
from branchtune._store.migration import read_last_plan

LAST_PLAN = ".plan.json"
"""A copy of survey.json that is no rule's output, so that the next run finds it."""


class Jobs(NamedTuple):
    """How many jobs share an experiment's solves, and whether they run on one machine."""

    number: int = 0
    are_local: bool = False


class Resolved(BaseModel, frozen=True, defer_build=True):
    """An experiment as `generate` resolved it, which later rules read from survey.json."""

    format_version: int = FORMAT_VERSION
    experiment: dict[str, Any] = {}
    solver: str = ""
    code: str = ""
    reader: list[str] = []
    solving_key: str = ""
    jobs: Jobs = Jobs()
    survey: Survey = Survey()
    edits: dict[str, str] = {}
    drawn_as: str = ""
    """The name that seeds the family's draws here, if the folder has fixed it."""
    limits: list[tuple[int | None, float | None]] = []
    """The limits on nodes and seconds under which a sweep has ever run here."""
    formulations: dict[str, Survey] = {}
    races: dict[str, dict[str, Any]] = {}
    """The split of every race that the folder has seen, by key, with the latest last."""

    def write(self, path: Path) -> None:
        """Saves the resolved plan as JSON."""
        write_text(path, json.dumps(self.model_dump()))


def last_plan(folder: Path) -> Resolved:
    """The record of the last run in a folder, or an empty one."""
    with suppress(OSError, ValueError, BranchtuneError):
        return Resolved(**read_last_plan(folder / LAST_PLAN))
    return Resolved()


def manifest_in(folder: Path) -> dict[str, Any]:
    """The content of a folder's manifest.json, or an empty dict if it is missing or damaged."""
    try:
        return read_versioned(folder / "manifest.json")
    except NewerFormatError:
        raise
    except BranchtuneError:
        return {}


def is_damaged(folder: Path) -> bool:
    """Whether any Parquet file in an experiment's folder was cut short."""
    tables = [*folder.glob("*.parquet"), *folder.glob("solves/*.parquet")]
    return not all(map(_ends_like_parquet, tables))


def _ends_like_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            return file.read() == b"PAR1"
    except OSError:
        return False


def where_the_answer_is(folder: Path, is_gain: bool) -> str:
    """A line that names tuned.json, and also the tuned setting's files if tuning gained."""
    if not is_gain:
        return f"Evidence: {folder / 'tuned.json'}"
    files = sorted(folder.glob("tuned.*"), reverse=True)
    return f"Setting and evidence: {', '.join(map(str, files))}"
