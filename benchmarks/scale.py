"""Reading and planning large models, and gathering many samples from made-up solves."""

import argparse
import random
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from pyscipopt import Model

from benchmarks.measure import paper_config, run_workflow
from branchtune import read_model
from branchtune._experiment.folder import LAST_PLAN, Jobs
from branchtune._rules.solve import Outcome
from branchtune._study.config import parse_config
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import Shard, write_shard


def seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def write(path: Path, megabytes: int) -> None:
    """Ten entries a column and twenty a row, with coefficients that hardly repeat."""
    lot, is_lp = random.Random(0), path.suffix == ".lp"
    rows = megabytes * (2380 if is_lp else 1550)
    columns = range(2 * rows)
    with path.open("w") as file:
        if is_lp:
            file.writelines(["Maximize\n", *(f" + {n % 97} item_{n}\n" for n in columns), "st\n"])
            for row in range(rows):
                terms = (f" + {9 * lot.random():.4f} item_{n}" for n in lot.sample(columns, 20))
                file.write(f" limit_{row}:{''.join(terms)} <= 9\n")
            file.writelines(["Binaries\n", *(f" item_{n}\n" for n in columns), "End\n"])
            return
        file.writelines(
            ["NAME\nROWS\n N gain\n", *(f" L limit_{r}\n" for r in range(rows)), "COLUMNS\n"]
        )
        for n in columns:
            entered = lot.sample(range(rows), 10)
            file.writelines(f" item_{n} limit_{r} {9 * lot.random():.4f}\n" for r in entered)
        file.writelines(["RHS\n", *(f" rhs limit_{r} 9\n" for r in range(rows)), "BOUNDS\n"])
        file.writelines([*(f" UP bnd item_{n} 1\n" for n in columns), "ENDATA\n"])


def reading(folder: Path, megabytes: int) -> None:
    for path in (folder / "large.lp", folder / "large.mps"):
        write(path, megabytes)
        (model := Model()).hideOutput()
        scips, kept = seconds(lambda m=model, p=path: m.readProblem(str(p))), []
        model.free()
        ours = seconds(lambda p=path, k=kept: k.append(read_model(p)))
        size = path.stat().st_size / 1e6
        print(f"{path.name}, {size:.0f} MB: {ours:.1f} s / {scips:.1f} s = {ours / scips:.1f}")
        path.unlink()


def planning(folder: Path, count: int) -> None:
    write(first := folder / "0.mps", 10)
    text = first.read_bytes()
    for index in range(1, count):
        (folder / f"{index}.mps").write_bytes(text.replace(b" 9\n", b" %d\n" % (9 + index), 1))
    experiment = SweepExperiment(
        name="large", instances={"family": "files", "path": str(folder)}, samples=None
    )
    plan = SweepPlan(experiment, folder / "results")
    walls = []
    for cores in (1, None, None):
        if len(walls) < 2:
            shutil.rmtree(plan.folder, ignore_errors=True)
        plan, start = SweepPlan(experiment, folder / "results", cores=cores), time.monotonic()
        plan.validate()
        plan.resolve(Jobs()).write(plan.folder / LAST_PLAN)
        walls.append(time.monotonic() - start)
    print(f"{count} models on one core, on all, and again:", *(f"{s:.1f} s" for s in walls))


def invent_shards(plan: SweepPlan) -> None:
    draw = random.Random(0)
    with patch("os.fsync"):
        for task in plan.tasks:
            sizes = [draw.randint(1, 9999) for _ in range(15)]
            outcomes = [
                Outcome("optimal", 0.1, nodes=size, lp_iterations=2 * size, objective=800.0)
                for size in sizes
            ]
            answers = sorted(draw.choices(range(len(outcomes)), k=plan.points))
            write_shard(plan.folder, task, Shard(outcomes, answers, [], len(outcomes), 1.0))


def many_samples() -> None:
    print("| samples | rows | jobs | dry run, s | tables and summaries, s | largest process, MB |")
    print("|---" * 6 + "|")
    for samples in (1000, 10_000):
        config = paper_config(samples)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            planning = run_workflow(folder, config, "--dry-run", "--show-snakemake")
            [jobs, *_] = re.findall(r"total +(\d+)", (folder / "output.log").read_text())
            plans = [
                SweepPlan(each, folder / "results") for each in parse_config(config).experiments
            ]
            for plan in plans:
                invent_shards(plan)
            targets = [f"results/{plan.folder.name}/summary.parquet" for plan in plans]
            usage = run_workflow(folder, config, *targets)
        rows = sum(plan.points * samples for plan in plans)
        print(f"| {samples:,} | {rows:,} | {jobs} | {planning.wall:.1f} | ", end="")
        print(f"{usage.wall:.0f} | {usage.megabytes:.0f} |", flush=True)


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--megabytes", type=int, default=100)
    parser.add_argument("--models", type=int, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        reading(Path(name), options.megabytes)
        if options.models:
            planning(Path(name), options.models)
    many_samples()
