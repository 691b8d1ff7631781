"""A shard holds all the solves of one task, under a hash of everything that determines them.

So finished work is found again whatever else changes, and is never used once it is out of date.
Shards are no declared outputs of a job, as Snakemake deletes those when the job fails.
"""

import gzip
import json
import zlib
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from branchtune._scip import Outcome
from branchtune._store.atomic import atomic
from branchtune._sweep import Piece


@dataclass(frozen=True)
class Shard:
    outcomes: list[Outcome]
    answers: list[int]
    """For each grid point, the position of its outcome."""
    pieces: list[list[Piece[Outcome]]]
    """For each exact sweep."""
    solves: int
    cpu_seconds: float


def shard_path(folder: Path, key: str) -> Path:
    return folder / "shards" / f"{key}.json.gz"


def write_shard(folder: Path, key: str, shard: Shard) -> None:
    pieces = [[list(vars(piece).values()) for piece in sweep] for sweep in shard.pieces]
    text = json.dumps({**vars(shard), "pieces": pieces, "key": key}, default=str)
    with atomic(shard_path(folder, key)) as draft:
        draft.write_bytes(gzip.compress(text.encode()))


def read_shard(folder: Path, key: str) -> Shard | None:
    """None if it is missing or damaged. The checksum in gzip notices any changed byte."""
    try:
        content = json.loads(gzip.decompress(shard_path(folder, key).read_bytes()))
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValueError):
        return None
    if content.pop("key") != key:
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
