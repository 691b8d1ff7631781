"""A race's table, from its journal."""

from pathlib import Path

import pyarrow as pa

from branchtune._experiment.tables import write_manifest, write_table
from branchtune._race.plan import TimedPlan
from branchtune._race.search.history import History

_SWEEPS_FILES = ("runs.*", "baseline.*", "pieces.*", "timings.*", "summary.*", "generalization.*")
_TYPES = {
    **dict.fromkeys(("stage", "changes", "status", "fault", "machine"), pa.string()),
    **dict.fromkeys(("seed", "nodes", "lp_iterations", "worker"), pa.int64()),
    **dict.fromkeys(("seconds", "cpu_seconds", "cap", "objective", "bound"), pa.float64()),
    **dict.fromkeys(("gap", "primal_dual_integral", "started"), pa.float64()),
    "held_out": pa.bool_(),
    "build_seconds": pa.float64(),
    "course": pa.list_(pa.struct(dict.fromkeys(("seconds", "primal", "dual"), pa.float64()))),
}


def write_trials(plan: TimedPlan, history: History, trials: Path, manifest: Path) -> None:
    for pattern in _SWEEPS_FILES:  # of an earlier sweep under this name, whose shards stay
        for path in plan.folder.glob(pattern):
            path.unlink()
    held = set(plan.held_out)
    rows = [
        {
            **trial._asdict(),
            **trial.result._asdict(),
            "instance": trial.model,
            "held_out": trial.model in held,
            "changes": "; ".join(trial.setting),
            "primal_dual_integral": trial.result.integral,
            "course": [point._asdict() for point in trial.result.course],
            "fault": history.fault(trial, with_check=True),
        }
        for trial in sorted(history.trials, key=lambda trial: trial.started)
    ]
    schema = pa.schema({"instance": pa.scalar(next(iter(plan.identities))).type, **_TYPES})
    write_table(trials, pa.Table.from_pylist(rows, schema))
    write_manifest(plan, manifest, {"solves": len(rows), "solve_cpu_seconds": history.spent})
