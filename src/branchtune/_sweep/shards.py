"""A shard holds all the solves of one task, under a hash of everything that determines them.

So finished work is found again whatever else changes, and is never used once it is out of date.
Shards are no declared outputs of a job, as Snakemake deletes those when the job fails.
"""

import gzip
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from branchtune._rules.solve import Outcome
from branchtune._sharing import Piece
from branchtune._store.files import atomic
from branchtune._sweep.tasks import Task

GIVEN_UP = "given_up"


@dataclass(frozen=True)
class Shard:
    outcomes: list[Outcome]
    answers: list[int]
    """For each grid point, the position of its outcome."""
    pieces: list[list[Piece[Outcome]]]
    """For each exact sweep."""
    solves: int
    cpu_seconds: float
    seconds: list[float]
    """For each outcome, the CPU time of a solve that had it."""
    second_opinion: float | None = None
    """Where the outcomes' optima differ: the best solution that plain branch-and-bound finds."""


@dataclass
class Draft:
    """The solves of a task that is not finished."""

    timed: list[tuple[Outcome, float]] = field(default_factory=list)
    runs: list[tuple[Outcome, list[int]]] = field(default_factory=list)
    pieces: list[list[Piece[Outcome]]] = field(default_factory=list)
    cpu_seconds: float = 0.0


def shard_path(folder: Path, key: str) -> Path:
    return folder / "shards" / f"{key}.json.gz"


def _draft_path(folder: Path, key: str) -> Path:
    return folder / "shards" / f".{key}.json.gz"


def write_shard(folder: Path, task: Task, shard: Shard) -> None:
    has_gaps = any(outcome.status == GIVEN_UP for outcome in shard.outcomes)
    key = task.keys[-1] if has_gaps else task.key
    _write(shard_path(folder, key), key, shard)
    _draft_path(folder, task.keys[-1]).unlink(missing_ok=True)


def write_draft(folder: Path, key: str, draft: Draft) -> None:
    _write(_draft_path(folder, key), key, draft)


def read_shard(folder: Path, task: Task) -> Shard | None:
    found = (_read(shard_path(folder, key), key) for key in task.keys)
    if (content := next(filter(None, found), None)) is None:
        return None
    outcomes = [Outcome(*each) for each in content["outcomes"]]
    return None if _lack_bounds(task, outcomes) else Shard(**{**content, "outcomes": outcomes})


def read_draft(folder: Path, task: Task) -> Draft:
    content = _read(_draft_path(folder, task.keys[-1]), task.keys[-1]) or {}
    for name in ("timed", "runs"):
        content[name] = [(Outcome(*outcome), more) for outcome, more in content.get(name, [])]
    return Draft() if _lack_bounds(task, dict(content["timed"])) else Draft(**content)


def _lack_bounds(task: Task, outcomes: Iterable[Outcome]) -> bool:
    return task.needs_bounds and any(outcome.cuts is None for outcome in outcomes)


def _write(path: Path, key: str, content: Shard | Draft) -> None:
    pieces = [[list(vars(piece).values()) for piece in sweep] for sweep in content.pieces]
    text = json.dumps({**vars(content), "pieces": pieces, "key": key}, default=str)
    with atomic(path) as unfinished:
        unfinished.write_bytes(gzip.compress(text.encode()))


def _read(path: Path, key: str) -> dict[str, Any] | None:
    """None if it is missing or damaged. The checksum in gzip notices any changed byte."""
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
