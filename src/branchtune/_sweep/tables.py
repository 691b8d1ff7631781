"""A sweep's tables: a solve job writes their rows, and `aggregate` joins the jobs' files."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from branchtune._experiment.tables import measure_columns, write_manifest
from branchtune._models import Name
from branchtune._rules.notices import tally
from branchtune._rules.outcome import Outcome, measures
from branchtune._store.files import atomic
from branchtune._store.keys import digest
from branchtune._sweep.parts import Part
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import GIVEN_UP, Shard, Task
from branchtune._sweep.values.columns import column_of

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
    values = {
        column: pa.int64() if kind is int else pa.float64()
        for column, kind in plan.experiment.value_columns.items()
    }
    seconds = dict.fromkeys(("seconds", "wall_seconds"), pa.float64())
    return {
        "runs": owner | point | weights | values | _OUTCOME,
        "baseline": owner | _OUTCOME,
        "scips_rule": owner | _OUTCOME,
        "pieces": owner | {"sweep": pa.string()} | values | _ENDS | _OUTCOME,
        "timings": owner | point | values | seconds,
    }


def write_solves(plan: SweepPlan, solved: Iterable[tuple[Task, Shard]], path: Path) -> None:
    """Writes one job's rows of all tables to one Parquet file, with its totals as metadata."""
    columns = {name: kind for table in _columns(plan).values() for name, kind in table.items()}
    schema = pa.schema({"table": pa.string(), "identity": pa.string(), **columns})
    rows: list[dict[str, Any]] = []
    totals = _Totals(plan)
    with atomic(path) as draft, pq.ParquetWriter(draft, schema) as writer:
        for (instance, repeat, table), group in groupby(solved, key=_owner_and_table):
            shards = dict(group)
            identity = digest(plan.identities[instance])
            owner = {"instance": instance, "repeat": repeat, "identity": identity}
            rows += [owner | row for row in _rows(plan, table, shards)]
            if len(rows) >= ROWS_AT_ONCE:
                writer.write_table(pa.Table.from_pylist(rows, schema))
                rows = []
            totals.add(table, shards)
        writer.write_table(pa.Table.from_pylist(rows, schema))
        writer.add_key_value_metadata({"branchtune": totals.as_json()})


def _owner_and_table(solved: tuple[Task, Shard]) -> tuple[Name, int, str]:
    """The instance, repeat and table of a solved task, by which tasks are grouped."""
    task, _ = solved
    return task.instance, task.repeat, task.table


class _Totals:
    """What the manifest says of one job's solves."""

    def __init__(self, plan: SweepPlan) -> None:
        self._plan = plan
        self._counts, self._seen, self._decisions = Counter[str](), Counter[str](), Counter[str]()
        self._opinions: list[tuple[Name, float]] = []

    def add(self, table: str, shards: dict[Task, Shard]) -> None:
        """Adds to the totals the results that one repeat of one instance has for a table."""
        for task, shard in shards.items():
            if shard.second_opinion is not None:
                self._opinions.append((task.instance, shard.second_opinion))
        if table == "runs":
            self._add_grid(shards)
        elif table == "baseline" or self._plan.experiment.scips_setup:  # or it is the baseline
            [shard] = shards.values()
            work: dict[str, Any] = {"baseline_solves": 1, "baseline_cpu_seconds": shard.cpu_seconds}
            self._counts.update(work)

    def _add_grid(self, shards: dict[Task, Shard]) -> None:
        """Adds the counts of one instance's grid points."""
        self._counts["grid_points"] += sum(len(shard.answers) for shard in shards.values())
        # Two sweeps may come to the same set-up, which is solved once.
        distinct = {task.keys: shard for task, shard in shards.items()}.values()
        for shard in distinct:
            work: dict[str, Any] = {"solves": shard.solves, "solve_cpu_seconds": shard.cpu_seconds}
            self._counts.update(work)
            solves = (outcome for outcome in shard.outcomes if outcome.status != GIVEN_UP)
            self._decisions.update(tally(solves))
        if all(shard.seen is not None for shard in distinct):
            facts = {fact for shard in distinct for fact in shard.seen or ()}
            self._seen.update(["tasks", *sorted(facts)])

    def as_json(self) -> str:
        """The totals as text, to be stored with a job's table."""
        return json.dumps([self._counts, self._seen, self._decisions, self._opinions])


def _rows(plan: SweepPlan, table: str, shards: dict[Task, Shard]) -> Iterator[dict[str, Any]]:
    """The rows that one repeat of one instance has for a table, in the order of the grid."""
    if table != "runs":
        [shard] = shards.values()
        yield {"table": table, **_measured(shard.outcomes[shard.answers[0]])}
        return
    by_point = {}
    for task, shard in sorted(shards.items(), key=lambda solved: solved[0].part):
        part, measured = plan.parts[task.part], list(map(_measured, shard.outcomes))
        for point, answer in zip(part.points, shard.answers, strict=True):
            by_point[point] = measured[answer]
        yield from _piece_rows(part, shard)
    for point, row in sorted(by_point.items()):
        yield {"table": table, **plan.experiment.grid_rows[point], **row}


def _measured(outcome: Outcome) -> dict[str, Any]:
    """A solve's result columns, with its CPU and wall-clock seconds."""
    return {**measures(outcome), "seconds": outcome.seconds, "wall_seconds": outcome.wall_seconds}


def _piece_rows(part: Part, shard: Shard) -> Iterator[dict[str, Any]]:
    """Yields a row of pieces.parquet for each piece of a task."""
    values = {column_of(name): number for name, number in part.values.items()}
    for sweep, pieces in zip(part.exact_sweeps, shard.pieces, strict=True):
        for piece in pieces:
            ends = {"low": float(piece.low), "high": float(piece.high)}
            includes = {"includes_low": piece.includes_low, "includes_high": piece.includes_high}
            fractions = {"low_exact": str(piece.low), "high_exact": str(piece.high)}
            row = {
                "table": "pieces",
                "sweep": sweep.name,
                **values,
                **ends,
                **includes,
                **fractions,
            }
            yield row | measures(piece.result)


def join(plan: SweepPlan, solves: Sequence[Path], table: str, path: Path) -> None:
    """Gathers one table's rows from the jobs' files `solves` into a Parquet file.

    It works in batches, so that memory does not grow with the instances.
    """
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
    """Pairs of an instance and an objective value that another sweep has verified for it.

    `peers` are the other sweeps' files of solves.
    """
    names, found = {digest(text): name for name, text in plan.identities.items()}, set()
    for file in map(pq.ParquetFile, peers):
        for batch in file.iter_batches(ROWS_AT_ONCE, columns=["identity", "objective", "verified"]):
            rows = batch.drop_null().to_pylist()
            found |= {(row["identity"], row["objective"]) for row in rows if row["verified"]}
    return [[names[identity], value] for identity, value in sorted(found) if identity in names]
