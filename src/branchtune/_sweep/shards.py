"""Tasks, in which a sweep is solved, and the shards that store them.

A shard holds all the solves of one task, under a hash of everything that determines them.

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
from typing import Any, NamedTuple

from branchtune._experiment.plan import held_out
from branchtune._models import Name
from branchtune._rules.solve import Outcome
from branchtune._sharing import Piece
from branchtune._store.files import atomic
from branchtune._store.keys import digest, solving_version
from branchtune._sweep.config import SweepExperiment


class Task(NamedTuple):
    """One repeat of one instance: its whole grid, or untouched SCIP."""

    instance: Name
    identity: str
    repeat: int
    baseline: bool
    seed: int
    key: str
    given_up_key: str | None = None
    """The key of a result that was given up. A whole one is the same with or without that."""
    needs_bounds: bool = False
    """Whether a stored result without them has to be solved again."""

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.key, self.given_up_key) if key]

    def __str__(self) -> str:
        repeat = f", repeat {self.repeat}" if self.repeat else ""
        return f"instance {self.instance}{repeat}" + (
            " with SCIP's defaults" if self.baseline else ""
        )


def tasks_of(experiment: SweepExperiment, identities: dict[Name, str], scip: str) -> list[Task]:
    solver = (
        solving_version("sweep"),
        scip,
        experiment.limits,
        *filter(None, [experiment.dependencies]),
    )
    sweeps = [(sweep.mixes, sweep.step) for sweep in experiment.sweeps]
    own = (
        experiment.setup.model_dump(),
        sweeps,
        experiment.reuse,
        *filter(None, [experiment.code]),
    )
    recipe, giving_up = digest(*own, None), digest(*own, experiment.give_up_after)
    names, limit = list(identities), experiment.baseline_samples
    with_baseline = set(names if limit is None else held_out(names)[:limit])
    seeds = [0] + [
        1 + int(digest(experiment.seed, repeat), 16) % 10**9
        for repeat in range(1, experiment.repeats)
    ]
    return [
        Task(
            name,
            identity,
            repeat,
            baseline,
            seed,
            digest(solver, identity, seed, baseline or recipe),
            None if baseline or giving_up == recipe else digest(solver, identity, seed, giving_up),
            experiment.is_about_gaps,
        )
        for name, identity in identities.items()
        for repeat, seed in enumerate(seeds)
        for baseline in (False, True)
        if not baseline or name in with_baseline
    ]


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
