"""A sweep's tables: the rows that a solve job writes, and the files that they are joined into."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from branchtune._experiment.tables import read_rows, write_manifest, write_table
from branchtune._models import Name
from branchtune._rules.setup import DECISIONS
from branchtune._rules.solve import Outcome
from branchtune._sharing import Piece
from branchtune._store.files import atomic
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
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


ROWS_AT_ONCE = 250_000

_OUTCOME = pa.schema(
    {
        "nodes": pa.int64(),
        "lp_iterations": pa.int64(),
        "status": pa.string(),
        "objective": pa.float64(),
        "reproducible": pa.bool_(),
        "verified": pa.bool_(),
        **dict.fromkeys(("bound", "gap", "root_bound"), pa.float64()),
        "cuts": pa.int64(),
    }
)


def write_tables(
    plan: SweepPlan, solves: Sequence[Path], runs: Path, baseline: Path, manifest: Path
) -> None:
    grid, untouched = grid_table(plan.experiment), _untouched(solves)
    counts: dict[str, Any] = {
        "grid_points": 0,
        "solves": 0,
        "solve_cpu_seconds": 0.0,
        "baseline_solves": len(untouched),
        "baseline_cpu_seconds": sum(each.shard.cpu_seconds for each in untouched),
        "second_opinions": [],
    }
    with atomic(runs) as draft, ExitStack() as stack:
        writer = None
        for chunk in _on_grid(solves, len(grid)):
            rows = _rows(plan, grid, chunk, _results)
            writer = writer or stack.enter_context(pq.ParquetWriter(draft, rows.schema))
            writer.write_table(rows)
            counts["grid_points"] += len(rows)
            for instance, *_, shard in chunk:
                counts["solves"] += shard.solves
                counts["solve_cpu_seconds"] += shard.cpu_seconds
                if shard.second_opinion is not None:
                    counts["second_opinions"].append([instance, shard.second_opinion])
    write_table(baseline, _beside(_owners(plan, untouched), _results(untouched)))
    write_manifest(plan, manifest, counts)
    # An earlier config may have left these, and they would be read as this one's.
    for path in set(solves[0].parent.iterdir()) - set(solves):
        path.unlink()
    for name in {*OPTIONAL_TABLES, "trials"} - {*plan.experiment.optional_tables}:
        runs.with_name(f"{name}.parquet").unlink(missing_ok=True)


def timings_table(plan: SweepPlan, solves: Sequence[Path]) -> pa.Table:
    """Seconds differ from run to run, so they stay out of the other tables."""
    grid, untouched = grid_table(plan.experiment).select(["sweep", "point"]), _untouched(solves)
    parts = [_rows(plan, grid, chunk, _seconds) for chunk in _on_grid(solves, len(grid))]
    parts.append(_beside(_owners(plan, untouched), _seconds(untouched)))
    return pa.concat_tables(parts, promote_options="default")


def pieces_table(plan: SweepPlan, solves: Sequence[Path]) -> pa.Table:
    return pa.concat_tables(_pieces(plan, chunk) for chunk in _on_grid(solves, plan.points))


OPTIONAL_TABLES = {"timings": timings_table, "pieces": pieces_table}


def _untouched(solves: Sequence[Path]) -> list[Solved]:
    return [solved for solved in read_batches(solves) if solved.baseline]


def _on_grid(solves: Sequence[Path], points: int) -> Iterator[list[Solved]]:
    """In chunks, so that memory does not grow with the number of instances."""
    every = (solved for solved in read_batches(solves) if not solved.baseline)
    while chunk := list(islice(every, max(ROWS_AT_ONCE // points, 1))):
        yield chunk


def grid_table(experiment: SweepExperiment) -> pa.Table:
    """A row for each grid point: its sweep, its number there, and its weights."""
    mixes = [mix for sweep in experiment.sweeps for mix in sweep.mixes.values()]
    weights = [f"mu_{decision}" for decision in DECISIONS]
    weights += dict.fromkeys(f"weight_{name}" for mix in mixes for name in mix)
    points = (point for sweep in experiment.sweeps_or_fixed for point in range(sweep.size))
    rows = []
    for (sweep, setting), point in zip(experiment.grid, points, strict=True):
        row: dict[str, Any] = {"sweep": sweep.name, "point": point}
        for decision, names in sweep.mixes.items():
            row[f"mu_{decision}"] = float(setting[decision][names[0]])
            row |= {f"weight_{name}": float(setting[decision][name]) for name in names}
        rows.append(row)
    types = {"sweep": pa.string(), "point": pa.int64(), **dict.fromkeys(weights, pa.float64())}
    return pa.Table.from_pylist(rows, pa.schema(types))


def _owners(plan: SweepPlan, tasks: Sequence[Solved]) -> pa.Table:
    name_type = pa.scalar(next(iter(plan.identities))).type
    return pa.table(
        {
            "instance": pa.array([task.instance for task in tasks], name_type),
            "repeat": pa.array([task.repeat for task in tasks], pa.int64()),
        }
    )


def _outcomes(outcomes: Sequence[Outcome]) -> pa.Table:
    rows = [{**o._asdict(), "reproducible": o.status != "time_limit"} for o in outcomes]
    return pa.Table.from_pylist(rows, _OUTCOME)


def _beside(*tables: pa.Table) -> pa.Table:
    return pa.table({name: table[name] for table in tables for name in table.column_names})


def _results(tasks: list[Solved]) -> pa.Table:
    return _outcomes([outcome for task in tasks for outcome in task.shard.outcomes])


def _seconds(tasks: list[Solved]) -> pa.Table:
    seconds = [seconds for task in tasks for seconds in task.shard.seconds]
    return pa.table({"seconds": pa.array(seconds, pa.float64())})


def _rows(
    plan: SweepPlan,
    grid: pa.Table,
    tasks: list[Solved],
    columns: Callable[[list[Solved]], pa.Table],
) -> pa.Table:
    """A row for each task and grid point, with the `columns` of the outcome that answers it."""
    starts = np.cumsum([0, *(len(task.shard.outcomes) for task in tasks[:-1])])
    answers = np.array([task.shard.answers for task in tasks]) + starts[:, None]
    owner, point = np.divmod(np.arange(answers.size), len(grid))
    return _beside(
        _owners(plan, tasks).take(owner), grid.take(point), columns(tasks).take(answers.ravel())
    )


def _pieces(plan: SweepPlan, tasks: list[Solved]) -> pa.Table:
    names = [sweep.name for sweep in plan.experiment.sweeps if sweep.step == "exact"]
    owners, ends, outcomes = [], [], []
    for task in tasks:
        for name, pieces in zip(names, task.shard.pieces, strict=True):
            owners += [task] * len(pieces)
            outcomes += [piece.result for piece in pieces]
            ends += [
                {
                    "sweep": name,
                    "low": float(piece.low),
                    "high": float(piece.high),
                    "includes_low": piece.includes_low,
                    "includes_high": piece.includes_high,
                    "low_exact": str(piece.low),
                    "high_exact": str(piece.high),
                }
                for piece in pieces
            ]
    return _beside(_owners(plan, owners), pa.Table.from_pylist(ends), _outcomes(outcomes))
