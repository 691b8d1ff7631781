"""Figures 1 and 2 on CPLEX, with the same exact reuse, stored and analysed like any other.

Stop it at any time; it goes on where it was.
"""

import argparse
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cplex

from benchmarks.measure import paper_config
from benchmarks.paper import cplex_method, steps
from branchtune._sharing import Chooser, sweep_grid
from branchtune._study.config import parse_config
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import Shard, Task, write_shard


def solve_task(plan: SweepPlan, task: Task) -> None:
    experiment, problem, start = plan.experiment, plan.problem(task.instance), time.process_time()

    def run(chooser: Chooser) -> cplex_method.Outcome:
        return cplex_method.solve(problem, chooser, experiment.node_limit, experiment)

    settings = [setting for _, setting in experiment.grid]
    outcomes, answers = sweep_grid(run, settings)
    spent = time.process_time() - start
    if task.instance % 10 == 0:  # reuse is exact only if CPLEX is deterministic
        point = (7 * task.instance + 50) % len(settings)
        assert run(Chooser(settings[point])) == outcomes[answers[point]], (task, point)
    shard = Shard(outcomes, answers, [], len(outcomes), spent, [0.0] * len(outcomes))
    write_shard(plan.folder, task, shard)


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=Path("results/cplex"))
    parser.add_argument("--samples", type=int, default=120)
    parser.add_argument("--node-limit", type=int, default=1000)
    parser.add_argument("--reading", default="published")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--publish", type=Path, help="copy the tables and the overlay there")
    options = parser.parse_args()
    config = paper_config(options.samples, node_limit=options.node_limit, reading=options.reading)
    plans = [SweepPlan(each, options.folder) for each in parse_config(config).experiments[:2]]
    for plan in plans:
        plan.solver = f"CPLEX {cplex.__version__}"
    pending = sorted(((p, task) for p in plans for task in p.pending), key=lambda pair: pair[1])
    with ProcessPoolExecutor(options.cores) as pool:
        for future in [pool.submit(solve_task, *pair) for pair in pending]:
            future.result()
    for plan in plans:
        steps.gather(plan)
    experiments = [steps.analyse(plan.folder) for plan in plans]
    steps.judge(experiments, options.folder)
    steps.draw(experiments, options.folder / "figures")
    print(f"The figures are in {options.folder / 'figures'}.")
    if options.publish:
        private = shutil.ignore_patterns("shards", "solves", "survey.json", "*.csv", "*.tex")
        shutil.copytree(options.folder, options.publish, ignore=private, dirs_exist_ok=True)
