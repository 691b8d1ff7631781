"""Figures 1 and 2 on CPLEX, in the natural order of the variables and in a shuffled one.

Stop it at any time; it goes on where it was.
"""

import argparse
import itertools
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cplex
import pandas as pd

from benchmarks.measure import paper_config
from benchmarks.paper import cplex_method
from benchmarks.paper.figures import draw_cplex, print_cplex
from benchmarks.paper.steps import both_formats
from branchtune._sharing import Chooser, sweep_grid
from branchtune._store.files import write_text
from branchtune._study.config import parse_config

NODE_LIMIT = 100_000
"""Our guess, as the paper states none."""
STEP = 0.25
ORDERS = ("natural", "shuffled")


def solve_grid(folder: Path, instance: int, figure: int, order: str) -> Path:
    """The file with one instance's tree at each grid point, which is solved unless it is there."""
    if (path := folder / "solves" / f"{figure}-{order}-{instance}.csv").exists():
        return path
    experiment = parse_config(paper_config(1, step=STEP)).experiments[figure - 1]
    family, start = experiment.instances, time.process_time()
    problem = family.problem(instance, family.record(experiment.seed, instance))

    def run(chooser: Chooser) -> cplex_method.Outcome:
        return cplex_method.solve(problem, chooser, NODE_LIMIT, experiment, order == "shuffled")

    settings = [setting for _, setting in experiment.grid]
    outcomes, answers = sweep_grid(run, settings)
    if instance % 10 == 0:  # sharing is exact only if CPLEX is deterministic
        point = (instance // 10 + 2) % len(settings)
        assert run(Chooser(settings[point])) == outcomes[answers[point]], (path, point)
    rows = [
        {
            "figure": figure,
            "order": order,
            "instance": instance,
            "sweep": sweep.name,
            "mu": float(setting["cuts"][sweep.cuts[0]]),
            "nodes": outcomes[answer].nodes,
            "status": outcomes[answer].status,
            "objective": outcomes[answer].objective,
            "cpu_seconds": (time.process_time() - start) / len(answers),
            "solver": f"CPLEX {cplex.__version__}",
        }
        for (sweep, setting), answer in zip(experiment.grid, answers, strict=True)
    ]
    write_text(path, pd.DataFrame(rows).to_csv(index=False))
    return path


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=Path("results/cplex"))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    tasks = itertools.product([options.folder], range(options.samples), (1, 2), ORDERS)
    with ProcessPoolExecutor(options.cores) as pool:
        runs = pd.concat(map(pd.read_csv, pool.map(solve_grid, *zip(*tasks, strict=True))))
    runs.to_parquet(options.folder / "runs.parquet", index=False)
    draw_cplex(runs, both_formats(options.folder / "cplex"))
    print_cplex(runs)
