"""Checks a run of the paper's experiments, copies its summaries to docs/results, and draws them."""

import argparse
import random
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, milp

from branchtune import Results, load_results
from branchtune._config import Experiment
from branchtune._figures import draw_experiment
from branchtune._instances import Knapsacks
from branchtune._scip import solve
from branchtune._sweep import Chooser

PUBLISHED = Path(__file__).parents[1] / "docs" / "results"


def optimum(problem: Knapsacks) -> int:
    """By HiGHS, on another model: how many items of each kind, and in all, a knapsack takes."""
    kinds = Counter(zip(problem.weights, problem.profits, strict=True))
    weights, profits = np.array([*kinds, (0, 0)]).T
    total = np.append(np.ones(len(kinds)), -1)
    each, count = np.eye(len(problem.capacities)), len(problem.capacities)
    found = milp(
        -np.tile(profits, count),
        integrality=1,
        constraints=[
            LinearConstraint(np.kron(each, weights), ub=problem.capacities),
            LinearConstraint(np.kron(each, total), 0, 0),
            LinearConstraint(np.tile(np.eye(len(weights))[:-1], count), ub=[*kinds.values()]),
        ],
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return round(-found.fun)


def mismatches(results: Results, points: int) -> int:
    """Random rows against plain solves, and every instance that was solved against its optimum."""
    experiment, runs = Experiment.model_validate(results.manifest["config"]), results.runs
    problems = {
        row.instance: Knapsacks(row.weights.tolist(), row.profits.tolist(), row.capacities.tolist())
        for row in results.instances.itertuples()
    }
    rows = 0
    for row in runs.iloc[random.Random(0).sample(range(len(runs)), points)].itertuples():
        _, setting = experiment.grid[row.Index % len(experiment.grid)]
        plain = solve(problems[row.instance], experiment.setup, Chooser(setting), experiment.limits)
        rows += plain != (row.nodes, row.lp_iterations, row.status, row.objective)
    solved = runs[runs["status"] == "optimal"].groupby("instance")["objective"]
    optima = sum(not np.allclose(found, optimum(problems[n]), rtol=1e-7) for n, found in solved)
    print(f"{experiment.name}: {rows} of {points} rows and {optima} of {len(solved)} optima differ")
    return rows + optima


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="?", help="leave it out to redraw only")
    folder = parser.parse_args().results
    if folder:
        study = load_results(folder)
        if sum(mismatches(results, 200 // len(study)) for results in study.values()):
            sys.exit("Nothing was published.")
        for name, results in study.items():
            (PUBLISHED / name).mkdir(parents=True, exist_ok=True)
            for file in ("summary.parquet", "manifest.json", "tuned.json"):
                shutil.copy(results.folder / file, PUBLISHED / name)
        shutil.copy(folder / "claims.json", PUBLISHED)
    for name, results in load_results(PUBLISHED).items():
        draw_experiment(results, PUBLISHED / name)
