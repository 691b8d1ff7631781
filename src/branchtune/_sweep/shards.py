"""Tasks, in which a sweep is solved, and the shards that store them.

A shard holds all the solves of one task, under a hash of everything that determines them.
So finished work is found again whatever else changes, and is never used once it is out of date.
Shards are no declared outputs of a job, as Snakemake deletes those when the job fails.
"""

import gzip
import json
import zlib
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from branchtune._models import Name
from branchtune._rules.solve import Outcome
from branchtune._sharing import Piece
from branchtune._store.files import atomic


class Task(NamedTuple):
    """One repeat of one instance: its whole grid, or untouched SCIP."""

    instance: Name
    repeat: int
    table: str
    seed: int
    keys: tuple[str, ...]
    """The key of its whole result, and then that of one that was given up, if it may be."""

    @property
    def baseline(self) -> bool:
        return self.table != "runs"

    def __str__(self) -> str:
        repeat = f", repeat {self.repeat}" if self.repeat else ""
        return f"instance {self.instance}{repeat}" + (
            " with SCIP's defaults" if self.baseline else ""
        )


GIVEN_UP = "given_up"


@dataclass(frozen=True)
class Shard:
    outcomes: list[Outcome]
    answers: list[int]
    """The position of each grid point's outcome."""
    pieces: list[list[Piece[Outcome]]]
    """The pieces of each exact sweep."""
    solves: int
    cpu_seconds: float
    seconds: list[float]
    """The CPU time of each outcome's solve."""
    second_opinion: float | None = None
    """The best solution of plain branch-and-bound, where the outcomes' optima differ."""
    seen: list[str] | None = None
    """What its solves saw of the scores, if that is known."""
    revision: int = 2


@dataclass
class Draft:
    """The solves of a task that is not finished."""

    timed: list[tuple[Outcome, float]] = field(default_factory=list)
    runs: list[tuple[Outcome, list[int]]] = field(default_factory=list)
    pieces: list[list[Piece[Outcome]]] = field(default_factory=list)
    cpu_seconds: float = 0.0
    seen: list[str] = field(default_factory=list)


def shard_path(folder: Path, key: str) -> Path:
    return folder / "shards" / f"{key}.json.gz"


def _draft_path(folder: Path, key: str) -> Path:
    return folder / "shards" / f".{key}.json.gz"


def write_shard(folder: Path, task: Task, shard: Shard) -> None:
    has_gaps = any(outcome.status == GIVEN_UP for outcome in shard.outcomes)
    key = task.keys[-1 if has_gaps else 0]
    _write(shard_path(folder, key), key, shard)
    _draft_path(folder, task.keys[-1]).unlink(missing_ok=True)


def write_draft(folder: Path, key: str, draft: Draft) -> None:
    _write(_draft_path(folder, key), key, draft)


def read_shard(folder: Path, task: Task) -> Shard | None:
    found = (_read(shard_path(folder, key), key) for key in task.keys)
    if (content := next(filter(None, found), None)) is None:
        return None
    outcomes = [Outcome(*each) for each in content["outcomes"]]
    return Shard(**{"revision": 1, **content, "outcomes": outcomes})


def read_draft(folder: Path, task: Task) -> Draft:
    content = _read(_draft_path(folder, task.keys[-1]), task.keys[-1]) or {}
    for name in ("timed", "runs"):
        content[name] = [(Outcome(*outcome), more) for outcome, more in content.get(name, [])]
    return Draft(**content) if "seen" in content else Draft()


def _write(path: Path, key: str, content: Shard | Draft) -> None:
    pieces = [[list(vars(piece).values()) for piece in sweep] for sweep in content.pieces]
    text = json.dumps({**vars(content), "pieces": pieces, "key": key}, default=str)
    with atomic(path) as unfinished:
        unfinished.write_bytes(gzip.compress(text.encode()))


def _read(path: Path, key: str) -> dict[str, Any] | None:
    """A file's content, or None if it is missing or gzip's checksum shows damage."""
    try:
        content = json.loads(gzip.decompress(path.read_bytes()))
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValueError):
        return None
    if content.pop("key") != key:
        return None
    pieces = [
        [
            Piece(Fraction(low), Fraction(high), with_low, with_high, Outcome(*outcome))
            for low, high, with_low, with_high, outcome in sweep
        ]
        for sweep in content["pieces"]
    ]
    return {**content, "pieces": pieces}
