"""Planning and aggregation at the paper's scale and at ten times that, on synthetic shards."""

import random
import re
import tempfile
from pathlib import Path
from unittest.mock import patch

from measure import paper_config, run_workflow

from branchtune._study.load import parse_config
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.rules.tree import Outcome
from branchtune._sweep.shards import Shard, write_shard


def invent_shards(plan: SweepPlan) -> None:
    draw = random.Random(0)
    with patch("os.fsync"):
        for task in plan.tasks:
            sizes = [draw.randint(1, 9999) for _ in range(15)]
            outcomes = [Outcome(size, 2 * size, "optimal", 800.0) for size in sizes]
            answers = sorted(draw.choices(range(len(outcomes)), k=plan.points))
            write_shard(
                plan.folder, task.key, Shard(outcomes, answers, [], len(outcomes), 1.0, [0.1] * 15)
            )


if __name__ == "__main__":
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
