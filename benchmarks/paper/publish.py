"""Checks a run of the paper's experiments, copies its tables to docs/results, and analyses them."""

import argparse
import shutil
import sys
from collections import Counter
from pathlib import Path

import highspy
import numpy as np
import pandas as pd

from benchmarks.paper import steps
from benchmarks.paper.figures import draw_bounds, draw_cplex, print_cplex
from branchtune import Results, load_results
from branchtune._models import Knapsacks
from branchtune._rules.solve import solve
from branchtune._sharing import Chooser
from branchtune._sweep.analysis.tuning import write_claims
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.paper_figures import draw_overlay

PUBLISHED = Path(__file__).parents[2] / "docs" / "results"


def optimum(problem: Knapsacks) -> int:
    """By HiGHS, on another model: how many items of each kind, and in all, a knapsack takes."""
    kinds = Counter(zip(problem.weights, problem.profits, strict=True))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.setOptionValue("presolve", "off")  # it would take the totals out again
    takes = [
        {kind: highs.addIntegral(0, kinds[kind]) for kind in kinds} for _ in problem.capacities
    ]
    for take, capacity in zip(takes, problem.capacities, strict=True):
        highs.addConstr(sum(weight * x for (weight, _), x in take.items()) <= capacity)
        highs.addConstr(sum(take.values()) == highs.addIntegral(0, len(problem.weights)))
    for kind, available in kinds.items():
        highs.addConstr(sum(take[kind] for take in takes) <= available)
    highs.maximize(sum(profit * x for take in takes for (_, profit), x in take.items()))
    return round(highs.getObjectiveValue())


def mismatches(results: Results, points: int) -> int:
    """Random rows against plain solves, and every instance that was solved against its optimum."""
    experiment, runs = SweepExperiment.model_validate(results.manifest["config"]), results.runs
    problems = {
        row.instance: Knapsacks(row.weights.tolist(), row.profits.tolist(), row.capacities.tolist())
        for row in results.instances.itertuples()
    }
    rows = 0
    for row in runs.query("status != 'given_up'").sample(points, random_state=0).itertuples():
        _, setting = experiment.grid[row.Index % len(experiment.grid)]
        plain = solve(problems[row.instance], experiment.setup, Chooser(setting), experiment.limits)
        rows += plain[:4] != (row.nodes, row.lp_iterations, row.status, row.objective)
    solved = runs[runs["status"] == "optimal"].groupby("instance")["objective"]
    optima = sum(not np.allclose(found, optimum(problems[n]), rtol=1e-7) for n, found in solved)
    print(f"{experiment.name}: {rows} of {points} rows and {optima} of {len(solved)} optima differ")
    return rows + optima


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results", type=Path, nargs="?", help="leave it out to analyse and draw only"
    )
    folder = parser.parse_args().results
    if folder:
        study = load_results(folder)
        if sum(mismatches(results, 200 // len(study)) for results in study.values()):
            sys.exit("Nothing was published.")
        for name, results in study.items():
            (PUBLISHED / name).mkdir(parents=True, exist_ok=True)
            for file in ("manifest.json", "instances.parquet", "runs.parquet", "baseline.parquet"):
                shutil.copy(results.folder / file, PUBLISHED / name)
    experiments = [*map(steps.analyse, sorted(PUBLISHED.glob("figure*/")))]
    for unread in ("summary.csv", "summary.tex", "instance_best.parquet"):
        for results in experiments:
            (results.folder / unread).unlink()
    write_claims(experiments, PUBLISHED / "claims.json")
    draw_overlay(experiments, [PUBLISHED / "overlay.png"])
    draw_overlay(experiments[2:], [PUBLISHED / "figures_3_and_4.png"])
    draw_bounds([results.folder for results in experiments], [PUBLISHED / "bounds.png"])
    draw_cplex(runs := pd.read_parquet(PUBLISHED / "cplex.parquet"), [PUBLISHED / "cplex.png"])
    print_cplex(runs)
