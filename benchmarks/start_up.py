"""What a small study costs beside its solves, in starts of Python with pandas and PySCIPOpt."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import outside_the_solves, run_workflow
from branchtune import Results
from branchtune._models.textbook import Auction

MODELS = 20


def one_start() -> float:
    process = subprocess.Popen([sys.executable, "-c", "import pandas, pyscipopt"])
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cores", default="2")
    cores = parser.parse_args().cores
    family = Auction(family="auction", items=15, bids=40)
    sweep = {"name": "cuts", "cuts": ["efficacy", "parallelism"], "step": 0.5}
    small = {"name": "small", "instances": {"family": "files", "path": "models"}, "sweeps": [sweep]}
    with tempfile.TemporaryDirectory() as name:
        (models := Path(name, "models")).mkdir()
        for index in range(MODELS):
            problem = family.problem(index, family.record(0, index))
            (models / f"{index}.lp").write_bytes(problem.text)
        starts = [one_start() for _ in range(3)]
        usage = run_workflow(Path(name), {"repeats": 2, "experiments": [small]}, "--cores", cores)
        start = statistics.median(starts + [one_start() for _ in range(3)])
        manifest = Results(Path(name, "results/small")).manifest
        solving = manifest["solve_cpu_seconds"] + manifest["baseline_cpu_seconds"]
        print(outside_the_solves(Path(name, "results/logs"), usage.cpu, solving))
    print(f"That is {(usage.cpu - solving) / start:.1f} starts of {start:.2f} s each.")
