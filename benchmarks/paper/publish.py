"""Checks a run of the paper's experiments, copies its tables to docs/results, and analyses them."""

import argparse
import shutil
import sys
from collections import Counter
from pathlib import Path

import highspy
import numpy as np

from benchmarks.paper import steps
from benchmarks.paper.costs import note_costs
from benchmarks.paper.figures import draw_bounds
from benchmarks.paper.tables import cplex_table
from branchtune import Results, load_results
from branchtune._models import Knapsacks
from branchtune._sharing import Chooser
from branchtune._sweep.analysis.claims import agreement
from branchtune._sweep.analysis.tuning import write_claims
from branchtune._sweep.config import experiment_of
from branchtune._sweep.paper_figures import draw_overlay
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import solver_for

PUBLISHED = Path(__file__).parents[2] / "docs" / "results"
COMPARED = ("nodes", "lp_iterations", "status", "objective")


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
        (PUBLISHED / name).mkdir(parents=True, exist_ok=True)
        for file in ("manifest.json", "instances.parquet", "runs.parquet", "baseline.parquet"):
            shutil.copy(results.folder / file, PUBLISHED / name)


def analysed(pattern: str) -> list[Results]:
    experiments = [*map(steps.analyse, sorted(PUBLISHED.glob(pattern)))]
    for results in experiments:
        for unread in ("summary.csv", "summary.tex", "instance_best.parquet"):
            (results.folder / unread).unlink()
    return experiments


def closest(experiments: list[Results]) -> list[Results]:
    """Each figure on the solver whose curves are off by the smallest factor."""
    best: dict[int, Results] = {}
    for results in sorted(experiments, key=lambda results: agreement(results).factor):
        best.setdefault(agreement(results).figure, results)
    return [best[figure] for figure in sorted(best)]


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results", type=Path, nargs="?", help="leave it out to analyse and draw only"
    )
    parser.add_argument("--checks", type=int, default=200, help="grid points to solve again")
    options = parser.parse_args()
    if options.results:
        copy_tables(options.results, options.checks)
    figures = analysed("figure*/")
    on_scip = [results for results in figures if experiment_of(results).solver == "scip"]
    on_cplex = [results for results in figures if results not in on_scip]
    note_costs(figures)
    write_claims(on_scip, PUBLISHED / "claims.json")
    draw_overlay(figures, [PUBLISHED / "overlay.png"])
    draw_overlay(closest(figures), [PUBLISHED / "closest.png"])
    draw_bounds([results.folder for results in on_scip], [PUBLISHED / "bounds.png"])
    print(*cplex_table(on_cplex), sep="\n")
    for results in on_cplex:
        solves, seconds = results.manifest["solves"], results.manifest["solve_cpu_seconds"]
        print(f"{results.folder.name}: {solves:,} solves in {seconds:,.0f} CPU seconds")
