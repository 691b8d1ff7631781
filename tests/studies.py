"""Runs studies for tests: through the real command, or quickly in this process."""

import contextlib
import io
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import yaml
from programs import experiment, knapsacks, packing_lp

from branchtune import Results
from branchtune._experiment.folder import Jobs
from branchtune._experiment.tables import write_instances
from branchtune._study.config import make_plan
from branchtune._sweep.analysis.cost_column import add_costs
from branchtune._sweep.analysis.tuning import write_analysis
from branchtune._sweep.solve import solve_share
from branchtune._sweep.tables import write_tables

ROOT = Path(__file__).parents[1]
BRANCHTUNE = [sys.executable, "-m", "branchtune"]
E_P = {"name": "E_P", "cuts": ["efficacy", "parallelism"]}
SMALL = {
    "name": "small",
    "instances": knapsacks(20, 3, "reverse_chvatal"),
    "sweeps": [E_P],
    "step": 0.1,
    "node_limit": 50,
    "baseline_samples": 1,
}
TABLE = "results/small/runs.parquet"


def write_config(folder, *experiments, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump({**keys, "experiments": list(experiments)}))
    return folder


def write_models(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(count):
        (folder / f"m{index}.lp").write_text(packing_lp(index, 12, 3))
    return {"family": "files", "path": str(folder)}


def command(folder, *arguments, program=BRANCHTUNE, succeeds=True, **options):
    """Runs it, and returns all that it printed."""
    done = subprocess.run(
        [*program, *map(str, arguments)],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        check=False,
        **options,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def plan_of(folder, **keys):
    return make_plan(experiment(**{**SMALL, **keys}), folder)


def solved(folder, **keys):
    """The workflow's steps up to the analysis."""
    return analysed(plan_of(folder, **keys))


def files(plan, **names):
    return {key: plan.folder / name for key, name in names.items()}


def generate(plan, jobs=1):
    given = files(plan, instances="instances.parquet", survey="survey.json")
    write_instances(plan, Jobs(jobs), **given)
    return given


def solve_tasks(plan, tasks):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        patch.object(type(plan), "tasks_of_job") as share,
    ):
        share.return_value = tasks
        solve_share(plan, 0, Jobs(1), rows := plan.folder / "solves" / "0-of-1.parquet")
    return [rows]


def analysed(plan):
    if not plan.resolved:
        generate(plan)
    solves = solve_tasks(plan, plan.tasks_of_job(0, 1))
    tables = {name: plan.folder / f"{name}.parquet" for name in plan.experiment.outputs[0]}
    write_tables(plan, solves, plan.folder / "manifest.json", **tables)
    add_costs(plan.folder)
    outputs = files(plan, summary="summary.parquet", csv="summary.csv", latex="summary.tex")
    outputs |= files(plan, generalization="generalization.parquet", tuned="tuned.json")
    outputs |= files(plan, instance_best="instance_best.parquet")
    write_analysis(Results(plan.folder), **outputs)
    if (settings := (results := Results(plan.folder)).tuned["settings_file"]) is not None:
        (plan.folder / "tuned.set").write_text(settings)
    return results


def assert_same_tables(first, second):
    for table in ("instances", "runs", "baseline"):
        pd.testing.assert_frame_equal(*(getattr(Results(f), table) for f in (first, second)))


def shards(folder):
    """Each shard, and what would change if it were written again."""
    found = (folder / "results").glob("*/shards/[!.]*")
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in found}


def clean_environment(folder, *requirements):
    command(ROOT, "-m", "venv", folder, program=[sys.executable])
    pip = [folder / "bin" / "pip", "install", "--quiet"]
    command(folder, "--constraint", ROOT / "requirements.lock", *requirements, program=pip)
    return folder / "bin"
