"""Checks a run of the paper's experiments, copies its tables to docs/results, and analyses them."""

import argparse
import shutil
import sys
from collections import Counter
from pathlib import Path

import highspy
import numpy as np
from scipy import stats

from benchmarks.paper import steps
from benchmarks.paper.costs import note_costs
from branchtune import Results, load_results
from branchtune._models import Knapsacks
from branchtune._sharing import Chooser
from branchtune._store.files import write_json
from branchtune._sweep.analysis.agreement import agreement, published_curves
from branchtune._sweep.analysis.claims import judge_claims
from branchtune._sweep.analysis.costs import CostMatrix
from branchtune._sweep.config import experiment_of
from branchtune._sweep.paper import agreement_text
from branchtune._sweep.paper_figures import draw_overlay
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import solver_for

PUBLISHED = Path(__file__).parents[2] / "docs" / "results"
COMPARED = ("nodes", "lp_iterations", "status", "objective")
SWEEPS = ("E_P", "E_D", "D_P")
EFFECTS = {
    1: (("E_D", 0.5), ("E_D", 1.0)),
    **dict.fromkeys((2, 3, 4), (("E_P", 0.0), ("E_D", 0.5))),
}
"""For each figure, a point at which the published curve is high, and one at which it is low."""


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
    experiment, runs = experiment_of(results), results.runs
    solve = solver_for(experiment)
    seeds = {task.repeat: task.seed for task in SweepPlan(experiment, results.folder.parent).tasks}
    problems = {
        row.instance: Knapsacks(row.weights.tolist(), row.profits.tolist(), row.capacities.tolist())
        for row in results.instances.itertuples()
    }
    rows = 0
    for row in runs.query("status != 'given_up'").sample(points, random_state=0).itertuples():
        _, setting = experiment.grid[row.Index % len(experiment.grid)]
        problem, seed = problems[row.instance], seeds[row.repeat]
        plain = solve(problem, experiment.setup, seed, experiment.limits, chooser=Chooser(setting))
        rows += any(getattr(plain, name) != getattr(row, name) for name in COMPARED)
    solved = runs[runs["status"] == "optimal"].groupby("instance")["objective"]
    optima = sum(not np.allclose(found, optimum(problems[n]), rtol=1e-7) for n, found in solved)
    print(f"{experiment.name}: {rows} of {points} rows and {optima} of {len(solved)} optima differ")
    return rows + optima


def copy_tables(folder: Path, checks: int) -> None:
    study = load_results(folder)
    if sum(mismatches(results, checks // len(study)) for results in study.values()):
        sys.exit("Nothing was published.")
    for name, results in study.items():
        folder = PUBLISHED / ("" if experiment_of(results).departures else "text") / name
        folder.mkdir(parents=True, exist_ok=True)
        for file in ("manifest.json", "instances.parquet", "runs.parquet", "baseline.parquet"):
            shutil.copy(results.folder / file, folder)


def analysed(pattern: str) -> list[Results]:
    experiments = [*map(steps.analyse, sorted(PUBLISHED.glob(pattern)))]
    for results in experiments:
        for unread in ("summary.csv", "summary.tex", "instance_best.parquet"):
            (results.folder / unread).unlink()
    return experiments


def print_effects(results: Results) -> None:
    """Prints a figure's agreement, and its effect with an interval that is paired by instance."""
    found, runs = agreement(results), results.runs
    print(agreement_text(found._asdict()))
    trees = runs.pivot(index="instance", columns=["sweep", "mu_cuts"], values="nodes")
    curves = dict(zip(SWEEPS, published_curves(found.figure), strict=True))
    high, low = EFFECTS[found.figure]
    published = [curves[sweep].nodes[round(100 * mu)] for sweep, mu in (high, low)]
    fall = trees[high] - trees[low]
    interval = stats.ttest_1samp(fall, 0).confidence_interval()
    stopped, manifest = (runs["status"] != "optimal").sum(), results.manifest
    print(
        f"  effect {fall.mean():,.0f} ({interval.low:,.0f} to {interval.high:,.0f}), "
        f"published {published[0] - published[1]:,.0f}; largest tree {trees.max().max():,}; "
        f"{stopped:,} rows stopped; {manifest['solves']:,} solves"
    )


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results", type=Path, nargs="?", help="leave it out to analyse and draw only"
    )
    parser.add_argument("--checks", type=int, default=50, help="grid points to solve again")
    options = parser.parse_args()
    if options.results:
        copy_tables(options.results, options.checks)
    figures = analysed("figure*/")
    on_scip = [results for results in figures if experiment_of(results).solver == "scip"]
    on_cplex = [results for results in figures if results not in on_scip]
    # Figures 1 and 2 on the paper's solver, and 3 and 4 on the one that takes both for free.
    closest = [*on_cplex[:2], *on_scip[2:]]
    note_costs(figures)
    claims = judge_claims([CostMatrix(results) for results in closest])
    write_json(PUBLISHED / "claims.json", claims)
    draw_overlay(closest, [PUBLISHED / "closest.png"])
    draw_overlay(on_scip[:2], [PUBLISHED / "on_scip.png"])
    for results in [*figures, *analysed("text/figure*/")]:
        print(results.folder.relative_to(PUBLISHED), end=": ")
        print_effects(results)
