"""A sweep's tables, from its shards."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.tables import write_manifest, write_table
from branchtune._models import Files
from branchtune._store.atomic import atomic
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.rules.setup import DECISIONS
from branchtune._sweep.rules.tree import Outcome
from branchtune._sweep.shards import Shard, read_shard
from branchtune._sweep.tasks import Task

ROWS_AT_ONCE = 250_000

_OUTCOME = pa.schema(
    {
        "nodes": pa.int64(),
        "lp_iterations": pa.int64(),
        "status": pa.string(),
        "objective": pa.float64(),
        "reproducible": pa.bool_(),
        "verified": pa.bool_(),
    }
)


def write_tables(plan: SweepPlan) -> None:
    """Streams the shards, so that memory does not grow with the number of instances."""
    tasks = sorted(plan.tasks)
    on_grid = [task for task in tasks if not task.baseline]
    grid = grid_table(plan.experiment)
    totals = {"solves": 0, "solve_cpu_seconds": 0.0}
    pieces: list[pa.Table] = []
    opinions: list[list[Any]] = []
    untouched = [task for task in tasks if task.baseline]
    baselines = [_shard(plan, task) for task in untouched]
    # Seconds differ from run to run, so they stay out of the other tables.
    is_timed = isinstance(plan.experiment.instances, Files)
    timings: list[pa.Table] = []

    def runs() -> Iterator[pa.Table]:
        at_once = max(ROWS_AT_ONCE // len(grid), 1)
        for start in range(0, len(on_grid), at_once):
            chunk = on_grid[start : start + at_once]
            shards = [_shard(plan, task) for task in chunk]
            totals["solves"] += sum(shard.solves for shard in shards)
            totals["solve_cpu_seconds"] += sum(shard.cpu_seconds for shard in shards)
            opinions.extend(
                [task.instance, shard.second_opinion]
                for task, shard in zip(chunk, shards, strict=True)
                if shard.second_opinion is not None
            )
            if shards[0].pieces:
                pieces.append(_pieces(plan, chunk, shards))
            if is_timed:
                timings.append(
                    _rows(plan, grid.select(["sweep", "point"]), chunk, shards, _seconds)
                )
            yield _rows(plan, grid, chunk, shards, _results)
        if is_timed and untouched:
            timings.append(_beside(_owners(plan, untouched), _seconds(baselines)))

    with atomic(plan.folder / "runs.parquet") as draft:
        chunks = runs()
        with pq.ParquetWriter(draft, (first := next(chunks)).schema) as writer:
            writer.write_table(first)
            for chunk in chunks:
                writer.write_table(chunk)
    for name, parts in {"pieces": pieces, "timings": timings, "trials": []}.items():
        (plan.folder / f"{name}.parquet").unlink(missing_ok=True)
        if parts:
            write_table(plan, name, pa.concat_tables(parts, promote_options="default"))
    outcomes = _outcomes([shard.outcomes[0] for shard in baselines])
    write_table(plan, "baseline", _beside(_owners(plan, untouched), outcomes))
    counts = {
        "grid_points": len(on_grid) * len(grid),
        **totals,
        "baseline_solves": len(untouched),
        "baseline_cpu_seconds": sum(shard.cpu_seconds for shard in baselines),
        "second_opinions": opinions,
    }
    write_manifest(plan, counts)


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


def _shard(plan: SweepPlan, task: Task) -> Shard:
    if (shard := read_shard(plan.folder, task)) is None:
        raise BranchtuneError(
            f"{plan.experiment.name}: the result of {task} was lost during the run; run again"
        )
    return shard


def _owners(plan: SweepPlan, tasks: Sequence[Task]) -> pa.Table:
    name_type = pa.scalar(plan.tasks[0].instance).type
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


def _results(shards: list[Shard]) -> pa.Table:
    return _outcomes([outcome for shard in shards for outcome in shard.outcomes])


def _seconds(shards: list[Shard]) -> pa.Table:
    seconds = [seconds for shard in shards for seconds in shard.seconds]
    return pa.table({"seconds": pa.array(seconds, pa.float64())})


def _rows(
    plan: SweepPlan,
    grid: pa.Table,
    tasks: list[Task],
    shards: list[Shard],
    columns: Callable[[list[Shard]], pa.Table],
) -> pa.Table:
    """A row for each task and grid point, with the `columns` of the outcome that answers it."""
    starts = np.cumsum([0, *(len(shard.outcomes) for shard in shards[:-1])])
    answers = np.array([shard.answers for shard in shards]) + starts[:, None]
    owner, point = np.divmod(np.arange(answers.size), len(grid))
    return _beside(
        _owners(plan, tasks).take(owner), grid.take(point), columns(shards).take(answers.ravel())
    )


def _pieces(plan: SweepPlan, tasks: list[Task], shards: list[Shard]) -> pa.Table:
    names = [sweep.name for sweep in plan.experiment.sweeps if sweep.step == "exact"]
    owners, ends, outcomes = [], [], []
    for task, shard in zip(tasks, shards, strict=True):
        for name, pieces in zip(names, shard.pieces, strict=True):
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
