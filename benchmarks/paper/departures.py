"""What each departure from the paper's text is worth, on Figure 3."""

import argparse
from pathlib import Path

from benchmarks.measure import paper_config
from benchmarks.paper import steps
from branchtune._rules.cuts import READINGS
from branchtune._study.config import parse_config
from branchtune._sweep.analysis.agreement import agreement
from branchtune._sweep.plan import SweepPlan


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=Path("results/departures"))
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1, help="not the one that chose the reading")
    options = parser.parse_args()
    undone = [{}, *({key: value} for key, value in READINGS["text"].items()), {"reading": "text"}]
    rows = []
    for keys in undone:
        config = parse_config(paper_config(options.samples, seed=options.seed, quick=False, **keys))
        steps.gather(plan := SweepPlan(config.experiments[2], options.folder))
        found = agreement(steps.analyse(plan.folder))
        rows.append(f"| {keys or 'all three'} | {found.correlation:.2f} | {found.factor:.2f} |")
    print("| | r | factor |", "|---|---|---|", *rows, sep="\n")
