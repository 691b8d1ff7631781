"""Tasks, in which a sweep is solved, and the shards that store them.

A shard holds all the solves of one task, under a hash of everything that determines them.
So finished work is found again whatever else changes, and is never used once it is out of date.
Shards are no declared outputs of a job, as Snakemake deletes those when the job fails.
"""

import gzip
import json
import zlib
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from branchtune._models import Name
from branchtune._rules.outcome import Outcome
from branchtune._sharing import Piece
from branchtune._store.files import FORMAT_VERSION, atomic


class Task(NamedTuple):
    """A unit of a sweep's work: one instance and seed, on part of the grid or as a
    reference solve."""

    instance: Name
    repeat: int
    table: str
    seed: int
    keys: tuple[str, ...]
    """The key of its whole result, and then that of one that was given up, if it may be."""
    part: int = 0
    """The position of its part among the plan's."""
    label: str = ""
    """The values of that part, in words."""

    @property
    def baseline(self) -> bool:
        """Whether it is a solve by SCIP's own rules, and not a group of grid points."""
        return self.table != "runs"

    def __str__(self) -> str:
        repeat = f", repeat {self.repeat}" if self.repeat else ""
        setup = {"baseline": " with SCIP's defaults", "scips_rule": " with SCIP's rule"}.get(
            self.table, ""
        )
        values = f" at {self.label}" if self.label else ""
        return f"instance {self.instance}{repeat}{setup}{values}"


GIVEN_UP = "given_up"


@dataclass(frozen=True)
class Shard:
    """The stored result of one task."""

    outcomes: list[Outcome]
    answers: list[int]
    """The position of each grid point's outcome."""
    pieces: list[list[Piece[Outcome]]]
    """The pieces of each exact sweep."""
    solves: int
    cpu_seconds: float
    second_opinion: float | None = None
    """The best solution of plain branch-and-bound, where the outcomes' optima differ."""
    seen: list[str] | None = None
    """What its solves saw of the scores, if that is known."""


@dataclass
class Draft:
    """The solves of a task that is not finished."""

    pieces: list[list[Piece[Outcome]]] = field(default_factory=list)
    """The solves of each exact sweep."""
    runs: list[tuple[Outcome, list[int]]] = field(default_factory=list)
    """The other solves, each with the positions of the settings that it has answered."""
    cpu_seconds: float = 0.0
    seen: list[str] = field(default_factory=list)

    @property
    def outcomes(self) -> list[Outcome]:
        """The outcomes of its solves so far."""
        exact = [piece.result for sweep in self.pieces for piece in sweep]
        return exact + [outcome for outcome, _ in self.runs]


def shard_path(folder: Path, key: str) -> Path:
    """The file in which the task with this key is stored."""
    return folder / "shards" / f"{key}.json.gz"


def _draft_path(folder: Path, key: str) -> Path:
    return folder / "shards" / f".{key}.json.gz"


def write_shard(folder: Path, task: Task, shard: Shard) -> None:
    """Stores a finished task, and deletes its draft."""
    has_gaps = any(outcome.status == GIVEN_UP for outcome in shard.outcomes)
    key = task.keys[-1 if has_gaps else 0]
    _write(shard_path(folder, key), key, vars(shard))
    _draft_path(folder, task.keys[-1]).unlink(missing_ok=True)


def write_draft(folder: Path, task: Task, draft: Draft) -> None:
    """Stores the solves so far of an unfinished task."""
    content = {
        "outcomes": draft.outcomes,
        "answered": [answered for _, answered in draft.runs],
        "pieces": draft.pieces,
        "cpu_seconds": draft.cpu_seconds,
        "seen": draft.seen,
    }
    _write(_draft_path(folder, task.keys[-1]), task.keys[-1], content)


def read_shard(folder: Path, task: Task) -> Shard | None:
    """A task's stored result, or None if it has none that is whole."""
    for key in task.keys:
        if content := _read(shard_path(folder, key), key):
            return Shard(**{each.name: content[each.name] for each in fields(Shard)})
    return None


def read_draft(folder: Path, task: Task) -> Draft:
    """The task's draft, which is empty if none is stored."""
    content = _read(_draft_path(folder, task.keys[-1]), task.keys[-1])
    if not content:
        return Draft()
    outcomes = iter(content["outcomes"])
    pieces = [[replace(p, result=next(outcomes)) for p in sweep] for sweep in content["pieces"]]
    runs = list(zip(outcomes, content["answered"], strict=True))
    return Draft(pieces, runs, content["cpu_seconds"], content["seen"])


def _write(path: Path, key: str, stored: dict[str, Any]) -> None:
    """Stores a task's outcomes and pieces as compressed JSON, under its key."""
    content = {
        **stored,
        "outcomes": [outcome.as_json() for outcome in stored["outcomes"]],
        "pieces": [[_piece_as_json(piece) for piece in sweep] for sweep in stored["pieces"]],
        "key": [FORMAT_VERSION, key],
    }
    with atomic(path) as unfinished:
        unfinished.write_bytes(gzip.compress(json.dumps(content).encode()))


def _read(path: Path, key: str) -> dict[str, Any]:
    """A shard's or draft's fields, or an empty dict if the file is unusable or has another key."""
    content = unpacked(path)
    if content.pop("key", None) != [FORMAT_VERSION, key]:
        return {}
    return {
        **content,
        "outcomes": [Outcome.from_json(outcome) for outcome in content["outcomes"]],
        "pieces": [[piece_from_json(*piece) for piece in sweep] for sweep in content["pieces"]],
    }


def unpacked(path: Path) -> dict[str, Any]:
    """The content of a gzipped JSON file, or an empty dict if it is missing or damaged."""
    try:
        return dict(json.loads(gzip.decompress(path.read_bytes())))
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValueError):
        return {}


def _piece_as_json(piece: Piece[Outcome]) -> list[Any]:
    ends = [str(piece.low), str(piece.high), piece.includes_low, piece.includes_high]
    return [*ends, piece.result.as_json()]


def piece_from_json(
    low: str, high: str, includes_low: bool, includes_high: bool, outcome: dict[str, Any]
) -> Piece[Outcome]:
    """A piece of an exact sweep, from its stored fields."""
    result = Outcome.from_json(outcome)
    return Piece(Fraction(low), Fraction(high), includes_low, includes_high, result)
