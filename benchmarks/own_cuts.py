"""The CPU time of examples/covers.py beside `extended_cover`, whose trees it builds."""

import argparse
from functools import cache, partial
from pathlib import Path

from branchtune._rules.in_child import timed_solve
from branchtune._rules.reference import find_reference
from branchtune._rules.solve import Limits
from branchtune._study.config import parse_experiment

KINDS = ("extended_cover", f"{Path(__file__).parents[1] / 'examples' / 'covers.py'}:covers")
FAMILIES = (("chvatal", 35, 2), ("chvatal", 35, 3), ("reverse_chvatal", 100, 10))


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--nodes", type=int, default=10_000, help="of each solve, at most")
    options = parser.parse_args()
    for family, items, knapsacks in FAMILIES:
        instances = {"family": family, "items": items, "knapsacks": knapsacks}
        built_in, users = (
            parse_experiment({"name": "cuts", "instances": instances, "cuts": {"candidates": kind}})
            for kind in KINDS
        )
        seconds = [0.0, 0.0]
        for index in range(options.samples):
            problem = users.instances.problem(index, users.instances.record(users.seed, index))
            optimum = cache(partial(find_reference, str(index), problem, users.setup, seconds=10))
            optimum()  # outside the times
            limits, trees = Limits(options.nodes), set()
            for position, experiment in enumerate((built_in, users)):
                outcome = timed_solve(problem, experiment.setup, 0, limits, reference=optimum)
                seconds[position] += outcome.seconds
                trees.add((outcome.nodes, outcome.lp_iterations))
            assert len(trees) == 1, "the two built other trees"
        ratio = seconds[1] / seconds[0]
        print(f"{family} {items} x {knapsacks}: {ratio:.2f} times the built-in {seconds[0]:.1f} s")
