"""What the benchmarks share."""

import compileall
import os
import subprocess
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from branchtune._common.job import SPENT
from branchtune._study.config import read_yaml

ROOT = Path(__file__).parents[1]


class Usage(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    """Of the largest process."""


def paper_config(samples: int, **keys: Any) -> dict[str, Any]:
    """Without untouched SCIP's solves, which the paper's method does not make either, and exact."""
    config = read_yaml(ROOT / "config.yaml")
    experiments = [{**each, "baseline_samples": 0} for each in config["experiments"]]
    return {**config, "give_up_after": None, "samples": samples, "experiments": experiments, **keys}


def run_workflow(folder: Path, config: dict[str, Any], *arguments: str) -> Usage:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return run_command(folder, "run", *arguments)


def run_command(folder: Path, *arguments: str) -> Usage:
    # As after an install. Where Python may not cache, each job would compile the package anew.
    compileall.compile_dir(ROOT / "src", quiet=1)
    start = time.monotonic()
    with (folder / "output.log").open("w") as log:
        command = [sys.executable, "-m", "branchtune", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((folder / "output.log").read_text())
    return Usage(time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def outside_the_solves(logs: Path, cpu: float, solving: float) -> str:
    """By rule, from the jobs' logs. What no job accounts for is Snakemake's."""
    jobs, seconds = Counter[str](), defaultdict[str, float](float, solve=-solving)
    for log in logs.rglob("*.log"):
        if found := log.read_text().partition(SPENT)[2]:
            rule = log.stem.partition("-")[0]
            jobs[rule] += 1
            seconds[rule] += float(found)
    rules = [f"{rule} {seconds[rule]:.1f} in {count}" for rule, count in sorted(jobs.items())]
    rest = cpu - solving - sum(seconds.values())
    return f"{cpu - solving:.0f} CPU s outside the solves: {', '.join(rules)}, Snakemake {rest:.1f}"
