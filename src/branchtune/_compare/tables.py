"""Stores a comparison: its trials, its table, and its verdict."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from branchtune._compare import wording
from branchtune._compare.judge import Judge
from branchtune._compare.latex import latex_table
from branchtune._compare.parts import TablePart, parts_of
from branchtune._compare.plan import TimedPlan
from branchtune._compare.trials import Trial, Trials
from branchtune._experiment.tables import (
    as_text_cell,
    measure_columns,
    write_manifest,
    write_table,
)
from branchtune._rules.outcome import measures
from branchtune._store.files import write_json, write_text

_POINT = pa.struct(dict.fromkeys(("seconds", "primal", "dual"), pa.float64()))
_TRIAL_COLUMNS = {
    **dict.fromkeys(("stage", "changes", "status", "fault", "machine"), pa.string()),
    **dict.fromkeys(("seed", "nodes", "lp_iterations", "worker"), pa.int64()),
    **dict.fromkeys(("seconds", "cpu_seconds", "cap", "objective", "bound"), pa.float64()),
    **dict.fromkeys(("gap", "primal_dual_integral", "started"), pa.float64()),
    "held_out": pa.bool_(),
    "build_seconds": pa.float64(),
    "course": pa.list_(_POINT),
    **measure_columns(),
    **dict.fromkeys(("wall_seconds", "waiting_seconds", "primal_integral"), pa.float64()),
}
_STANDING_COLUMNS = {
    "setting": pa.string(),
    **dict.fromkeys(("speedup", "speedup_low", "speedup_high"), pa.float64()),
    "shifted_geometric_mean": pa.float64(),
    **dict.fromkeys(("models", "solves", "finished", "wins", "losses"), pa.int64()),
    **dict.fromkeys(("seconds", "nodes", "fair_nodes"), pa.float64()),
    **dict.fromkeys(("speedup_at_least", "speedup_at_most", "primal_integral"), pa.float64()),
    "affected": pa.int64(),
}


def write_trials(
    plan: TimedPlan, trials: Trials, held_out: list[Any], table: Path, manifest: Path
) -> None:
    """Writes trials.parquet and the manifest."""
    optima = plan.optima

    def row(trial: Trial) -> dict[str, Any]:
        return {
            **trial._asdict(),
            **trial.result._asdict(),
            **measures(trial.result),
            "instance": trial.model,
            "held_out": trial.model in held_out,
            "changes": "; ".join(trial.setting),
            "primal_dual_integral": trial.result.integral,
            "primal_integral": trials.primal_integral(trial, optima.get(trial.model)),
            "course": [point._asdict() for point in trial.result.course],
            "fault": trials.fault(trial),
        }

    rows = [row(trial) for trial in sorted(trials.trials, key=lambda trial: trial.started)]
    name = rows[0]["instance"] if rows else next(iter(plan.identities))
    schema = pa.schema({"instance": pa.scalar(name).type, **_TRIAL_COLUMNS})
    write_table(table, pa.Table.from_pylist(rows, schema))
    write_manifest(plan, manifest, {"solves": len(rows), "solve_cpu_seconds": trials.spent})


def write_comparison(
    plan: TimedPlan, judge: Judge, paths: Mapping[str, Path], more: Mapping[str, Any] | None = None
) -> None:
    """Writes a comparison's trials, its table as Parquet, CSV and LaTeX, and tuned.json.

    `more` has further keys for tuned.json, and under `answer` the lines to print first.
    """
    verdict = judge.verdict(plan.fingerprint)
    named = (t._replace(setting=(judge.names[int(t.setting[0])],)) for t in judge.trials.trials)
    held_out = judge.comparison.plan.held_out
    folders = {contender.name: contender.folder for contender in judge.comparison.contenders}
    write_trials(plan, Trials(named, folders), held_out, paths["trials"], paths["manifest"])
    shown = dict(plan.experiment)
    with_integral = shown.get("primal_integral", False)
    labels = [contender.latex for contender in judge.comparison.contenders]
    parts = parts_of("", verdict, labels, shown.get("subsets", False))
    write_table(paths["compared"], as_arrow(parts[:1], []))
    write_csv(paths["csv"], as_arrow(parts, ["subset"] if len(parts) > 1 else []))
    write_text(paths["latex"], latex_table(parts, with_integral))
    keys = {"verdict": "compared", "setting": None, **(more or {})}
    keys["table"] = wording.table(verdict, with_integral)
    keys["answer"] = [*(more or {}).get("answer", []), *wording.answer(parts, with_integral)]
    write_json(paths["tuned"], {**verdict, **keys})


def as_arrow(parts: Sequence[TablePart], leading: Sequence[str]) -> pa.Table:
    """A comparison's results as an Arrow table, starting with the `leading` columns, which may be
    `set` and `subset`."""
    rows = [
        {"set": part.set, "subset": part.subset, **row}
        for part in parts
        for row in part.verdict["settings"]
    ]
    schema = pa.schema(dict.fromkeys(leading, pa.string()) | _STANDING_COLUMNS)
    return pa.Table.from_pylist(rows, schema)


def write_csv(path: Path, table: pa.Table) -> None:
    """Writes a table as CSV, with text escaped so that a spreadsheet takes none for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.column_names)
    for row in table.to_pylist():
        writer.writerow(as_text_cell(c) if isinstance(c, str) else c for c in row.values())
    write_text(path, text.getvalue())
