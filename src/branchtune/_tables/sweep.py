"""A sweep's tables, from its shards."""

import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from branchtune import __version__
from branchtune._config import Experiment
from branchtune._errors import BranchtuneError
from branchtune._planning.plan import Plan
from branchtune._planning.tasks import Task, held_out
from branchtune._scip import DECISIONS, Outcome, scip_version, size_of
from branchtune._store.atomic import atomic, write_json
from branchtune._store.digests import SOLVING_CODE, code_digest
from branchtune._store.format import FORMAT_VERSION
from branchtune._store.shards import Shard, read_shard

ROWS_AT_ONCE = 250_000

_OUTCOME = pa.schema(
    {
        "nodes": pa.int64(),
        "lp_iterations": pa.int64(),
        "status": pa.string(),
        "objective": pa.float64(),
        "reproducible": pa.bool_(),
    }
)


def write_instances(plan: Plan) -> None:
    family, rows = plan.experiment.instances, []
    held = set(held_out(list(plan.identities)))
    for name in sorted(plan.identities):
        record = family.record(plan.experiment.seed, name)
        size = size_of(family.problem(name, record))
        rows.append({"instance": name, **record, **size._asdict(), "held_out": name in held})
    with atomic(plan.folder / "instances.parquet") as draft:
        pq.write_table(pa.Table.from_pylist(rows), draft)


def write_tables(plan: Plan) -> None:
    """Streams the shards, so that memory does not grow with the number of instances."""
    tasks = sorted(plan.tasks)
    on_grid = [task for task in tasks if not task.baseline]
    grid = grid_table(plan.experiment)
    totals = {"solves": 0, "solve_cpu_seconds": 0.0}
    pieces: list[pa.Table] = []

    def runs() -> Iterator[pa.Table]:
        at_once = max(ROWS_AT_ONCE // len(grid), 1)
        for start in range(0, len(on_grid), at_once):
            chunk = on_grid[start : start + at_once]
            shards = [_shard(plan, task) for task in chunk]
            totals["solves"] += sum(shard.solves for shard in shards)
            totals["solve_cpu_seconds"] += sum(shard.cpu_seconds for shard in shards)
            if shards[0].pieces:
                pieces.append(_pieces(plan, chunk, shards))
            yield _runs(plan, grid, chunk, shards)

    with atomic(plan.folder / "runs.parquet") as draft:
        chunks = runs()
        with pq.ParquetWriter(draft, (first := next(chunks)).schema) as writer:
            writer.write_table(first)
            for chunk in chunks:
                writer.write_table(chunk)
    (plan.folder / "pieces.parquet").unlink(missing_ok=True)
    if pieces:
        with atomic(plan.folder / "pieces.parquet") as draft:
            pq.write_table(pa.concat_tables(pieces), draft)
    untouched = [task for task in tasks if task.baseline]
    shards = [_shard(plan, task) for task in untouched]
    with atomic(plan.folder / "baseline.parquet") as draft:
        outcomes = _outcomes([shard.outcomes[0] for shard in shards])
        pq.write_table(_beside(_owners(plan, untouched), outcomes), draft)
    counts = {
        "instances": len(plan.identities),
        "grid_points": len(on_grid) * len(grid),
        **totals,
        "baseline_solves": len(untouched),
        "baseline_cpu_seconds": sum(shard.cpu_seconds for shard in shards),
    }
    write_json(plan.folder / "manifest.json", _manifest(plan, counts))


def grid_table(experiment: Experiment) -> pa.Table:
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


def _shard(plan: Plan, task: Task) -> Shard:
    if (shard := read_shard(plan.folder, task.key)) is None:
        raise BranchtuneError(
            f"{plan.experiment.name}: the result of {task} was lost during the run; run again"
        )
    return shard


def _owners(plan: Plan, tasks: Sequence[Task]) -> pa.Table:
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


def _runs(plan: Plan, grid: pa.Table, tasks: list[Task], shards: list[Shard]) -> pa.Table:
    starts = np.cumsum([0, *(len(shard.outcomes) for shard in shards[:-1])])
    answers = np.array([shard.answers for shard in shards]) + starts[:, None]
    owner, point = np.divmod(np.arange(answers.size), len(grid))
    outcomes = _outcomes([outcome for shard in shards for outcome in shard.outcomes])
    return _beside(
        _owners(plan, tasks).take(owner), grid.take(point), outcomes.take(answers.ravel())
    )


def _pieces(plan: Plan, tasks: list[Task], shards: list[Shard]) -> pa.Table:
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


def _manifest(plan: Plan, counts: dict[str, Any]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        **counts,
        "skipped_files": plan.skipped_files,
        "config": plan.experiment.model_dump(mode="json"),
        "versions": {
            "branchtune": __version__,
            "solver": scip_version(),
            "solving_code": code_digest(*SOLVING_CODE),
            "python": platform.python_version(),
            **{package: version(package) for package in ("pyscipopt", "numpy", "pyarrow")},
        },
        "fingerprint": plan.fingerprint,
    }
