"""Whether Figure 4's gap at efficacy alone is the solver's doing.

The free edition of CPLEX cannot take 100 items in 15 knapsacks. So both solvers get the same
instances without the heaviest items, which are worth least, and with the same capacities.
SCIP also gets the whole instances, to show what leaving those items out does.
"""

import argparse
from fractions import Fraction
from statistics import fmean
from typing import Any

from benchmarks.measure import paper_config
from branchtune._models import Knapsacks
from branchtune._sharing import Chooser
from branchtune._study.config import parse_config
from branchtune._sweep.analysis.agreement import published_curves
from branchtune._sweep.solve import solver_for

SCORES = ("parallelism", "efficacy", "directed_cutoff")
LEFT_OUT = 34


def shortened(whole: Knapsacks) -> Knapsacks:
    return Knapsacks(whole.weights[LEFT_OUT:], whole.profits[LEFT_OUT:], whole.capacities)


def _trees(experiment: Any, problem: Knapsacks) -> list[int] | None:
    """The tree's size under each score alone, or None if the node limit stops a solve."""
    solve, setup, sizes = solver_for(experiment), experiment.setup, []
    for score in SCORES:
        chooser = Chooser({**setup.setting(), "cuts": {score: Fraction(1)}})
        outcome = solve(problem, setup, 0, experiment.limits, chooser=chooser)
        if outcome.status != "optimal":
            return None
        sizes.append(outcome.nodes or 0)
    return sizes


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=40)
    options = parser.parse_args()
    on_scip, on_cplex = (
        parse_config(paper_config(options.samples, **keys)).experiments[3]
        for keys in ({"quick": False}, {"solver": "cplex", "node_limit": 10_000})
    )
    family = on_scip.instances
    whole = [family.problem(n, family.record(on_scip.seed, n)) for n in range(options.samples)]
    short = [shortened(problem) for problem in whole]
    cases = {
        "CPLEX, 66 items": (on_cplex, short),
        "SCIP, 66 items": (on_scip, short),
        "SCIP, 100 items": (on_scip, whole),
    }
    print(f"| mean nodes | {' | '.join(SCORES)} | instances left out |\n" + "|---" * 5 + "|")
    for name, (experiment, problems) in cases.items():
        trees = [_trees(experiment, problem) for problem in problems]
        finished = [sizes for sizes in trees if sizes]
        means = [f"{fmean(sizes):.0f}" for sizes in zip(*finished, strict=True)]
        print(f"| {name} | {' | '.join(means)} | {len(trees) - len(finished)} |", flush=True)
    first, second, _ = published_curves(4)
    print(f"| published | {first.nodes[0]:.0f} | {first.nodes[-1]:.0f} | {second.nodes[0]:.0f} | |")
