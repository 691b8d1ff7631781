"""CPU time of branchtune against `reuse: false` and the paper's method, on the same instances."""

import argparse
import math
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.measure import outside_the_solves, paper_config, run_workflow
from benchmarks.paper import cplex_method
from branchtune import load_results
from branchtune._models import Knapsacks
from branchtune._rules import cuts, nodes
from branchtune._rules import solve as tree
from branchtune._rules.solve import solve
from branchtune._sharing import Chooser, Setting
from branchtune._study.config import parse_config
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import solve_task

CALLBACKS = [
    (cuts.Separator, "sepaexeclp"),
    (cuts.BestCuts, "cutselselect"),
    (nodes.NodeSelector, "nodeselect"),
    (nodes.NodeSelector, "nodecomp"),
]


class Estimate(NamedTuple):
    seconds: float
    variance: float

    def over(self, ours: float) -> str:
        return f"{self.seconds / ours:,.1f} ± {1.96 * math.sqrt(self.variance) / ours:,.1f}"


def plain(experiment: SweepExperiment, problem: Knapsacks, setting: Setting) -> None:
    solve(problem, experiment.setup, Chooser(setting), experiment.limits)


def papers_method(experiment: SweepExperiment, problem: Knapsacks, setting: Setting) -> None:
    cplex_method.solve(problem, Chooser(setting), experiment.node_limit, experiment)


def estimate(method: Callable[..., None], plan: SweepPlan, draws: int) -> Estimate:
    """The CPU time of one solve for each grid point, from random points of every instance."""
    experiment, choose = plan.experiment, random.Random(0)
    seconds = variance = 0.0
    for name in plan.identities:
        problem, times = plan.problem(name), []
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


def profile(plan: SweepPlan) -> str:
    """Of sweeps that give up, on the first two instances: without forks, and then with them."""
    quick = SweepPlan(plan.experiment.model_copy(update={"give_up_after": 3}), Path("unused"))

    def seconds() -> float:
        return sum(solve_task(quick, task).cpu_seconds for task in quick.tasks[:2])

    without_forks = patch.object(SweepExperiment, "can_fork", False)
    with without_forks, stopwatch([(tree, "optimize")]) as optimizing, stopwatch(CALLBACKS) as ours:
        whole = seconds()
    return (
        f"{(optimizing[0] - ours[0]) / whole:.0%} in SCIP, {ours[0] / whole:.0%} in our callbacks; "
        f"forks save {1 - seconds() / whole:.0%}"
    )


def total(estimates: list[Estimate]) -> Estimate:
    return Estimate(*map(sum, zip(*estimates, strict=True)))


def workflow(config: dict[str, Any]) -> list[float]:
    """Each experiment's CPU seconds, with an equal share of those outside the solves."""
    with tempfile.TemporaryDirectory() as folder:
        usage, results = run_workflow(Path(folder), config), Path(folder, "results")
        manifests = {name: each.manifest for name, each in load_results(results).items()}
        solving = [manifest["solve_cpu_seconds"] for manifest in manifests.values()]
        print(
            f"give_up_after {config.get('give_up_after')}: {usage.wall:.0f} s, "
            f"{usage.cpu:.0f} CPU s on {usage.cpu / usage.wall:.1f} cores, {usage.megabytes:.0f} MB"
        )
        for name, manifest in manifests.items():
            print(f"  {name}: {manifest['solves']} solves in {manifest['solve_cpu_seconds']:.0f} s")
        print(f"  {outside_the_solves(results / 'logs', usage.cpu, sum(solving))}", flush=True)
    return [seconds + (usage.cpu - sum(solving)) / len(solving) for seconds in solving]


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--draws", type=int, default=3, help="grid points an instance, at least 2")
    parser.add_argument("--profile", action="store_true", help="also where the solving time goes")
    parser.add_argument("--figures", type=int, nargs="+", default=[1, 2, 3], help="CPLEX takes 1-3")
    options = parser.parse_args()
    config = paper_config(options.samples)
    config["experiments"] = [config["experiments"][figure - 1] for figure in options.figures]
    exact = workflow(config)
    is_hard = any(each["instances"]["family"] == "chvatal" for each in config["experiments"])
    quick = workflow({**config, "give_up_after": 3}) if is_hard else exact
    plans = [SweepPlan(each, Path("unused")) for each in parse_config(config).experiments]
    fit = [
        n
        for n, family in enumerate(plan.experiment.instances for plan in plans)
        if family.items * family.knapsacks <= cplex_method.MAX_VARIABLES
    ]
    with ProcessPoolExecutor(2) as pool:
        theirs = {n: pool.submit(estimate, papers_method, plans[n], options.draws) for n in fit}
        slow = list(pool.map(partial(estimate, plain, draws=options.draws), plans))
    print("\n| | exact, s | giving up, s | no reuse / exact | CPLEX, s | / exact | / giving up |")
    print("|---" * 7 + "|")
    rows = {plan.experiment.name: [n] for n, plan in enumerate(plans)}
    for name, among in (rows | {"together": list(range(len(plans)))}).items():
        ours = [sum(seconds[n] for n in among) for seconds in (exact, quick)]
        cells = [name, *(f"{s:.0f}" for s in ours), total([slow[n] for n in among]).over(ours[0])]
        if set(among) <= set(fit):
            cplex = total([theirs[n].result() for n in among])
            cells += [cplex.over(1), *map(cplex.over, ours)]
        print(f"| {' | '.join(cells)} |", flush=True)
    for plan in plans * options.profile:
        print(f"{plan.experiment.name}: {profile(plan)}")
