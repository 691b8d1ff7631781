"""A sweep's tables: a solve job writes their rows, and `aggregate` joins the jobs' files."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from branchtune._experiment.tables import measure_columns, write_manifest
from branchtune._rules.outcome import measures
from branchtune._rules.remarks import tally
from branchtune._store.files import atomic
from branchtune._store.keys import digest
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import GIVEN_UP, Shard, Task

ROWS_AT_ONCE = 50_000
_OUTCOME = measure_columns()
_ENDS = {
    **dict.fromkeys(("low", "high"), pa.float64()),
    **dict.fromkeys(("includes_low", "includes_high"), pa.bool_()),
    **dict.fromkeys(("low_exact", "high_exact"), pa.string()),
}
_ROWS_OF = {"timings": ("runs", "baseline")}
"""Seconds differ from run to run, so they have a table of their own."""


def _columns(plan: SweepPlan) -> dict[str, dict[str, pa.DataType]]:
    """The columns of each table, with their types."""
    is_named = isinstance(next(iter(plan.identities)), str)
    owner = {"instance": pa.string() if is_named else pa.int64(), "repeat": pa.int64()}
    point = {"sweep": pa.string(), "point": pa.int64()}
    weights = dict.fromkeys(plan.experiment.weight_columns, pa.float64())
    return {
        "runs": owner | point | weights | _OUTCOME,
        "baseline": owner | _OUTCOME,
        "scips_rule": owner | _OUTCOME,
        "pieces": owner | {"sweep": pa.string()} | _ENDS | _OUTCOME,
        "timings": owner | point | dict.fromkeys(("seconds", "wall_seconds"), pa.float64()),
    }


def write_solves(plan: SweepPlan, solved: Iterable[tuple[Task, Shard]], path: Path) -> None:
    """Writes the rows of all tables to one file, with the counts of solves in its metadata."""
    columns = {name: kind for table in _columns(plan).values() for name, kind in table.items()}
    schema = pa.schema({"table": pa.string(), "identity": pa.string(), **columns})
    rows: list[dict[str, Any]] = []
    counts, seen, decisions = Counter[str](), Counter[str](), Counter[str]()
    opinions = []
    with atomic(path) as draft, pq.ParquetWriter(draft, schema) as writer:
        for task, shard in solved:
            identity = digest(plan.identities[task.instance])
            owner = {"instance": task.instance, "repeat": task.repeat, "identity": identity}
            rows += [owner | row for row in _rows(plan, task, shard)]
            if len(rows) >= ROWS_AT_ONCE:
                writer.write_table(pa.Table.from_pylist(rows, schema))
                rows = []
            if task.table != "scips_rule" or plan.experiment.scips_setup:  # or it is the baseline
                counts.update(_counts(task, shard))
            if not task.baseline:
                decisions.update(tally(each for each in shard.outcomes if each.status != GIVEN_UP))
            if shard.seen is not None and not task.baseline:
                seen.update(["tasks", *shard.seen])
            if shard.second_opinion is not None:
                opinions.append([task.instance, shard.second_opinion])
        writer.write_table(pa.Table.from_pylist(rows, schema))
        totals = json.dumps([counts, seen, decisions, opinions])
        writer.add_key_value_metadata({"branchtune": totals})


def _counts(task: Task, shard: Shard) -> dict[str, Any]:
    if task.baseline:
        return {"baseline_solves": 1, "baseline_cpu_seconds": shard.cpu_seconds}
    solves = {"solves": shard.solves, "solve_cpu_seconds": shard.cpu_seconds}
    return {"grid_points": len(shard.answers), **solves}


def _rows(plan: SweepPlan, task: Task, shard: Shard) -> Iterator[dict[str, Any]]:
    table, points = task.table, [{}] if task.baseline else plan.experiment.grid_rows
    rows = [
        {**measures(outcome), "seconds": outcome.seconds, "wall_seconds": outcome.wall_seconds}
        for outcome in shard.outcomes
    ]
    for point, answer in zip(points, shard.answers, strict=True):
        yield {"table": table, **point, **rows[answer]}
    exact = [sweep.name for sweep in plan.experiment.sweeps if sweep.step == "exact"]
    for name, pieces in zip(exact, shard.pieces, strict=not task.baseline):
        for piece in pieces:
            ends = {"low": float(piece.low), "high": float(piece.high)}
            fractions = {"low_exact": str(piece.low), "high_exact": str(piece.high)}
            row = {"table": "pieces", "sweep": name, **vars(piece), **ends, **fractions}
            yield row | measures(piece.result)


def join(plan: SweepPlan, solves: Sequence[Path], table: str, path: Path) -> None:
    """Writes one table, a part at a time, so that memory does not grow with the instances."""
    schema = pa.schema(_columns(plan)[table])
    with atomic(path) as draft, pq.ParquetWriter(draft, schema) as writer:
        for kind, file in product(_ROWS_OF.get(table, [table]), map(pq.ParquetFile, solves)):
            for batch in file.iter_batches(ROWS_AT_ONCE, columns=["table", *schema.names]):
                is_wanted = pc.starts_with(batch["table"], kind)
                writer.write_batch(batch.filter(is_wanted).select(schema.names))


def write_tables(
    plan: SweepPlan,
    solves: Sequence[Path],
    manifest: Path,
    peers: Sequence[Path] = (),
    **tables: Path,
) -> None:
    """Writes the tables and their manifest. `peers` are the solves of the study's other sweeps."""
    for table, path in tables.items():
        join(plan, solves, table, path)
    counts = Counter(baseline_solves=0, baseline_cpu_seconds=0)
    seen, decisions, opinions = Counter[str](), Counter[str](), []
    for path in solves:
        *totals, second_opinions = json.loads(pq.read_metadata(path).metadata[b"branchtune"])
        for counter, more in zip((counts, seen, decisions), totals, strict=True):
            counter.update(more)
        opinions += second_opinions
    findings = {
        "scores_seen": dict(sorted(seen.items())),
        "decisions": dict(sorted(decisions.items())),
        "second_opinions": opinions,
        "best_known": _best_known(plan, peers),
    }
    write_manifest(plan, manifest, {**counts, **findings})


def _best_known(plan: SweepPlan, peers: Sequence[Path]) -> list[list[Any]]:
    """Each instance with the values of the solutions that other experiments found for it."""
    names, found = {digest(text): name for name, text in plan.identities.items()}, set()
    for file in map(pq.ParquetFile, peers):
        for batch in file.iter_batches(ROWS_AT_ONCE, columns=["identity", "objective", "verified"]):
            rows = batch.drop_null().to_pylist()
            found |= {(row["identity"], row["objective"]) for row in rows if row["verified"]}
    return [[names[identity], value] for identity, value in sorted(found) if identity in names]
