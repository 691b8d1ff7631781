"""CPU time of branchtune against `reuse: false` and the paper's method, on the same instances."""

import argparse
import compileall
import math
import os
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

from benchmarks.measure import ROOT, outside_the_solves, paper_config, run_workflow
from branchtune import load_results
from branchtune._rules import cuts, nodes
from branchtune._rules import solve as tree
from branchtune._sharing import Chooser
from branchtune._study.config import parse_config
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import ShardSolver, TaskSolver, solver_for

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


def estimate(experiment: SweepExperiment, draws: int) -> Estimate:
    """The CPU time of one solve for each grid point, from random points of every instance."""
    plan, solve = SweepPlan(experiment, Path("unused")), solver_for(experiment)
    choose = random.Random(0)
    seconds = variance = 0.0
    for name in plan.identities:
        problem, times = plan.problem(name), []
        for _, setting in choose.choices(experiment.grid, k=draws):
            start = time.process_time()
            solve(problem, experiment.setup, 0, experiment.limits, chooser=Chooser(setting))
            times.append((time.process_time() - start) * plan.points)
        seconds += statistics.fmean(times)
        variance += statistics.variance(times) / draws
    return Estimate(seconds, variance)


@contextmanager
def stopwatch(functions: list[tuple[Any, str]]) -> Iterator[list[float]]:
    total, clock = [0.0], time.perf_counter

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            start = clock()
            result = function(*arguments, **keywords)
            total[0] += clock() - start
            return result

        return call

    with ExitStack() as patches:
        for owner, name in functions:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        yield total


def profile(experiment: SweepExperiment) -> str:
    """Where the time of the first two instances goes, in a sweep that gives up."""
    plan = SweepPlan(experiment.model_copy(update={"give_up_after": 3}), Path("unused"))
    with stopwatch([(tree, "optimize")]) as optimizing, stopwatch(CALLBACKS) as ours:
        whole = sum(
            TaskSolver(ShardSolver(plan), task).solve().cpu_seconds for task in plan.tasks[:2]
        )
    return (
        f"{(optimizing[0] - ours[0]) / whole:.0%} in SCIP, {ours[0] / whole:.0%} in our callbacks"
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


def against_checkout(other: Path, config: dict[str, Any], rounds: int) -> None:
    """Runs the workflow of this checkout and of another in turns, as a machine's speed drifts."""
    experiments = []
    for keys in config["experiments"]:
        flat = keys["on_scip"] | keys  # which the other may not know
        del flat["on_scip"]
        experiments.append(flat)
    compileall.compile_dir(other / "src", quiet=1)
    seconds: dict[Path, list[float]] = {ROOT: [], other.absolute(): []}
    for turn in range(rounds):
        for checkout in list(seconds)[:: -1 if turn % 2 else 1]:
            print(f"{checkout}:")
            with patch.dict(os.environ, PYTHONPATH=str(checkout / "src")):
                seconds[checkout].append(sum(workflow({**config, "experiments": experiments})))
    ratios = [ours / theirs for ours, theirs in zip(*seconds.values(), strict=True)]
    listed = ", ".join(f"{ratio:.3f}" for ratio in ratios)
    print(f"CPU time over that of {other}: {statistics.geometric_mean(ratios):.3f} ({listed})")


def against_plain_solves(config: dict[str, Any], draws: int) -> None:
    """Prints a table of the workflow against one solve for each grid point, on either solver."""
    on_scip = parse_config(config).experiments
    with_equal_limit = {**config, "solver": "cplex", "node_limit": on_scip[0].node_limit}
    on_cplex = parse_config(with_equal_limit).experiments
    exact = workflow(config)
    is_hard = any(experiment.instances.family == "chvatal" for experiment in on_scip)
    quick = workflow({**config, "give_up_after": 3}) if is_hard else exact
    licensed = [n for n, experiment in enumerate(on_cplex) if not experiment.obstacle()]
    with ProcessPoolExecutor(2) as pool:
        theirs = {n: pool.submit(estimate, on_cplex[n], draws) for n in licensed}
        slow = list(pool.map(partial(estimate, draws=draws), on_scip))
    print("\n| | exact, s | giving up, s | no reuse / exact | CPLEX, s | / exact | / giving up |")
    print("|---" * 7 + "|")
    rows = {experiment.name: [n] for n, experiment in enumerate(on_scip)}
    for name, among in (rows | {"together": list(range(len(on_scip)))}).items():
        ours = [sum(seconds[n] for n in among) for seconds in (exact, quick)]
        cells = [name, *(f"{s:.0f}" for s in ours), total([slow[n] for n in among]).over(ours[0])]
        if set(among) <= set(licensed):
            cplex = total([theirs[n].result() for n in among])
            cells += [cplex.over(1), *map(cplex.over, ours)]
        print(f"| {' | '.join(cells)} |", flush=True)


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--draws", type=int, default=3, help="grid points an instance, at least 2")
    parser.add_argument("--profile", action="store_true", help="also where the solving time goes")
    parser.add_argument("--figures", type=int, nargs="+", default=[1, 2, 3], help="CPLEX takes 1-3")
    parser.add_argument(
        "--against", type=Path, help="time only the workflow, beside this checkout's"
    )
    parser.add_argument("--rounds", type=int, default=2, help="the turns of each checkout")
    options = parser.parse_args()
    config = paper_config(options.samples)
    config["experiments"] = [config["experiments"][figure - 1] for figure in options.figures]
    if options.against:
        against_checkout(options.against, config, options.rounds)
    else:
        against_plain_solves(config, options.draws)
    for experiment in parse_config(config).experiments if options.profile else ():
        print(f"{experiment.name}: {profile(experiment)}")
