"""Our node selector against SCIP's own, in the set-up of Figures 1 and 2."""

import argparse
from statistics import fmean, geometric_mean

from branchtune._experiment.config import family_of
from branchtune._rules.solve import Limits, solve
from branchtune._rules.spelling import parse_setup

COVERS = {"candidates": "extended_cover", "score": {"efficacy": 1, "directed_cutoff": 1}}
SELECTORS = ("scip", "best_bound")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=8)
    parser.add_argument("--seed", type=int, default=4711, help="not that of the figures")
    parser.add_argument("--node-limit", type=int, default=500_000)
    options = parser.parse_args()
    print("| knapsacks | selector | mean nodes | geometric mean | stopped |\n" + "|---" * 5 + "|")
    for knapsacks in (2, 3):
        family = family_of({"family": "chvatal", "items": 35, "knapsacks": knapsacks})
        problems = [
            family.problem(index, family.record(options.seed, index))
            for index in range(options.samples)
        ]
        for selector in SELECTORS:
            setup = parse_setup({"cuts": COVERS, "nodes": selector, "reading": "published"})
            rows = [solve(each, setup, limits=Limits(options.node_limit)) for each in problems]
            nodes = [row.nodes for row in rows]
            stopped = sum(row.status != "optimal" for row in rows)
            means = f"{fmean(nodes):,.0f} | {geometric_mean(nodes):,.0f}"
            print(f"| {knapsacks} | {selector} | {means} | {stopped} |", flush=True)
