"""CPU time of branchtune against `reuse: false` and the paper's method, on the same instances."""

import argparse
import math
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import cplex_method
from measure import paper_config, run_workflow

from branchtune import Results
from branchtune._config import Experiment, parse_config
from branchtune._instances import Knapsacks
from branchtune._planning.plan import Plan
from branchtune._scip import cuts, nodes, run, solve
from branchtune._solving.sweep import solve_task
from branchtune._sweep import Chooser, Setting

CALLBACKS = [
    (cuts.Separator, "sepaexeclp"),
    (cuts.Selector, "cutselselect"),
    (nodes.NodeSelector, "nodeselect"),
    (nodes.NodeSelector, "nodecomp"),
]


class Estimate(NamedTuple):
    seconds: float
    variance: float

    def against(self, ours: float) -> str:
        half = 1.96 * math.sqrt(self.variance)
        return f"{self.seconds:,.0f} ± {half:,.0f} | {self.seconds / ours:.1f} ± {half / ours:.1f}"


def plain(experiment: Experiment, problem: Knapsacks, setting: Setting) -> None:
    solve(problem, experiment.setup, Chooser(setting), experiment.limits)


def papers_method(experiment: Experiment, problem: Knapsacks, setting: Setting) -> None:
    cplex_method.solve(problem, setting["cuts"], experiment.node_limit)


def estimate(method: Callable[..., None], plan: Plan, draws: int) -> Estimate:
    """The CPU time of one solve for each grid point, from random points of every instance."""
    experiment, choose = plan.experiment, random.Random(0)
    seconds = variance = 0.0
    for name, identity in plan.identities.items():
        problem, times = experiment.instances.load(experiment.seed, name, identity), []
        for _, setting in choose.choices(experiment.grid, k=draws):
            start = time.process_time()
            method(experiment, problem, setting)
            times.append((time.process_time() - start) * plan.points)
        seconds += statistics.fmean(times)
        variance += statistics.variance(times) / draws
    return Estimate(seconds, variance)


@contextmanager
def stopwatch(functions: list[tuple[Any, str]]) -> Iterator[list[float]]:
    total, clock = [0.0], time.perf_counter

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = clock()
            result = function(*arguments)
            total[0] += clock() - start
            return result

        return call

    with ExitStack() as patches:
        for owner, name in functions:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        yield total


def share_in_scip(plan: Plan) -> float:
    """Of whole sweeps: the time in `optimize`, less that in our callbacks."""
    with stopwatch([(run, "optimize")]) as optimizing, stopwatch(CALLBACKS) as ours:
        start = time.perf_counter()
        for task in plan.tasks:
            solve_task(plan.experiment, task)
        return (optimizing[0] - ours[0]) / (time.perf_counter() - start)


def total(estimates: list[Estimate]) -> Estimate:
    return Estimate(*map(sum, zip(*estimates, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--draws", type=int, default=3, help="grid points an instance, at least 2")
    options = parser.parse_args()
    config = paper_config(options.samples)
    with tempfile.TemporaryDirectory() as folder:
        usage = run_workflow(Path(folder), config)
        plans = [Plan(each, Path(folder, "results")) for each in parse_config(config).experiments]
        manifests = [Results(plan.folder).manifest for plan in plans]
    solving = [manifest["solve_cpu_seconds"] for manifest in manifests]
    overhead = usage.cpu - sum(solving)
    print(
        f"Workflow: {usage.wall:.0f} s, {usage.cpu:.0f} CPU s, of which {overhead:.0f} are ", end=""
    )
    print(f"not solving; at most {usage.megabytes:.0f} MB a process.\n")
    print("| | solves | ours, s | in SCIP | `reuse: false`, s | ratio | CPLEX, s | ratio |")
    print("|---" * 8 + "|")

    ours, slow, cplex, in_scip = [], [], {}, 0.0
    for plan, manifest, seconds in zip(plans, manifests, solving, strict=True):
        ours.append(own := seconds + overhead / len(plans))
        slow.append(estimate(plain, plan, options.draws))
        share, family = share_in_scip(plan), plan.experiment.instances
        in_scip += share * seconds / sum(solving)
        theirs = "too large | "
        if family.items * family.knapsacks <= cplex_method.MAX_VARIABLES:
            cplex[own] = estimate(papers_method, plan, options.draws)
            theirs = cplex[own].against(own)
        row(plan.experiment.name, manifest["solves"], own, share, slow[-1], theirs)
    solves = sum(manifest["solves"] for manifest in manifests)
    theirs = total([*cplex.values()]).against(sum(cplex))
    row("together", solves, sum(ours), in_scip, total(slow), theirs)


def row(name: str, solves: int, ours: float, share: float, slow: Estimate, theirs: str) -> None:
    cells = (name, f"{solves:,}", f"{ours:.0f}", f"{share:.0%}", slow.against(ours), theirs)
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
