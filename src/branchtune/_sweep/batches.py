"""A solve job's output: a Parquet file with a row for each of its tasks."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from branchtune._experiment.tables import read_rows, write_table
from branchtune._models import Name
from branchtune._rules.solve import Outcome
from branchtune._sharing import Piece
from branchtune._sweep.shards import Shard


class Solved(NamedTuple):
    instance: Name
    repeat: int
    baseline: bool
    shard: Shard


def write_batch(path: Path, batch: Iterable[Solved]) -> None:
    write_table(path, pa.Table.from_pylist([_as_row(solved) for solved in batch]))


def read_batches(paths: Iterable[Path]) -> Iterator[Solved]:
    """One file at a time, so that memory does not grow with the number of instances."""
    for path in paths:
        for row in read_rows(path):
            task = [row.pop(key) for key in ("instance", "repeat", "baseline")]
            row["outcomes"] = [Outcome(**outcome) for outcome in row["outcomes"]]
            row["pieces"] = [[*map(_as_piece, sweep)] for sweep in row["pieces"]]
            yield Solved._make([*task, Shard(**row)])


def _as_row(solved: Solved) -> dict[str, Any]:
    return {
        "instance": solved.instance,
        "repeat": solved.repeat,
        "baseline": solved.baseline,
        **vars(solved.shard),
        "outcomes": [outcome._asdict() for outcome in solved.shard.outcomes],
        "pieces": [[*map(_piece_fields, sweep)] for sweep in solved.shard.pieces],
    }


def _piece_fields(piece: Piece[Outcome]) -> dict[str, Any]:
    ends = {"low": str(piece.low), "high": str(piece.high)}  # as fractions, which are exact
    return {**vars(piece), **ends, "result": piece.result._asdict()}


def _as_piece(fields: dict[str, Any]) -> Piece[Outcome]:
    low, high, with_low, with_high, result = fields.values()
    return Piece(Fraction(low), Fraction(high), with_low, with_high, Outcome(**result))
