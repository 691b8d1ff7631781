"""A shard holds all the solves of one task, under a hash of everything that determines them.

So finished work is found again whatever else changes, and is never used once it is out of date.
Shards are no declared outputs of a job, as Snakemake deletes those when the job fails.
"""

import gzip
import hashlib
import json
import zlib
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from branchtune._config import Experiment
from branchtune._instances import Name
from branchtune._scip import Outcome, scip_version
from branchtune._store.atomic import atomic
from branchtune._sweep import Piece

SOLVING_CODE = ("_instances", "_sweep", "_scip", "_text.py", "_config/sweeps.py", "_store/solve.py")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


@cache
def code_digest(*names: str) -> str:
    """A hash of these files and folders of the package."""
    package, code = Path(__file__).parents[1], hashlib.sha256()
    for name in names:
        for path in sorted([*package.glob(f"{name}/*"), package / name]):
            if path.suffix in (".py", ".html"):
                code.update(path.read_bytes())
    return code.hexdigest()[:24]


class Task(NamedTuple):
    """One repeat of one instance: its whole grid, or untouched SCIP."""

    instance: Name
    identity: str
    repeat: int
    baseline: bool
    seed: int
    key: str

    def __str__(self) -> str:
        repeat = f", repeat {self.repeat}" if self.repeat else ""
        return f"instance {self.instance}{repeat}" + (" with untouched SCIP" * self.baseline)


def held_out(names: list[Name]) -> list[Name]:
    """Every second instance, in the family's own order."""
    return names[1::2]


def tasks_of(experiment: Experiment, identities: dict[Name, str]) -> list[Task]:
    solver = (code_digest(*SOLVING_CODE), scip_version(), experiment.limits)
    sweeps = [(sweep.mixes, sweep.step) for sweep in experiment.sweeps]
    recipe = digest(experiment.setup.model_dump(), sweeps, experiment.reuse)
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
        )
        for name, identity in identities.items()
        for repeat, seed in enumerate(seeds)
        for baseline in (False, True)
        if not baseline or name in with_baseline
    ]


@dataclass(frozen=True)
class Shard:
    outcomes: list[Outcome]
    answers: list[int]
    """For each grid point, the position of its outcome."""
    pieces: list[list[Piece[Outcome]]]
    """For each exact sweep."""
    solves: int
    cpu_seconds: float


def shard_path(folder: Path, task: Task) -> Path:
    return folder / "shards" / f"{task.key}.json.gz"


def write_shard(folder: Path, task: Task, shard: Shard) -> None:
    pieces = [[list(vars(piece).values()) for piece in sweep] for sweep in shard.pieces]
    text = json.dumps({**vars(shard), "pieces": pieces, "key": task.key}, default=str)
    with atomic(shard_path(folder, task)) as draft:
        draft.write_bytes(gzip.compress(text.encode()))


def read_shard(folder: Path, task: Task) -> Shard | None:
    """None if it is missing or damaged. The checksum in gzip notices any changed byte."""
    try:
        content = json.loads(gzip.decompress(shard_path(folder, task).read_bytes()))
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValueError):
        return None
    if content.pop("key") != task.key:
        return None
    outcomes = [Outcome(*outcome) for outcome in content["outcomes"]]
    pieces = [
        [
            Piece(Fraction(low), Fraction(high), with_low, with_high, Outcome(*outcome))
            for low, high, with_low, with_high, outcome in sweep
        ]
        for sweep in content["pieces"]
    ]
    return Shard(**{**content, "outcomes": outcomes, "pieces": pieces})
