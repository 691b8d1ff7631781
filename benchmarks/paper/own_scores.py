"""What a user's own score costs beside the built-in one that it equals, and how our selector of
SCIP's cuts compares with SCIP's."""

import argparse
import resource
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.measure import ROOT
from branchtune._rules.outcome import Outcome
from branchtune._rules.solve import solve
from branchtune._study.config import parse_experiment
from branchtune._sweep.plan import SweepPlan

MINE = ROOT / "tests" / "data" / "scores.py"
CASES = {
    "cuts": ("efficacy", {"family": "reverse_chvatal", "items": 100, "knapsacks": 10}),
    "branching": ("most_fractional", {"family": "chvatal", "items": 35, "knapsacks": 3}),
    "nodes": ("best_bound", {"family": "chvatal", "items": 35, "knapsacks": 3}),
}
GENERAL = [
    {"family": "auction", "items": 40, "bids": 150},
    {"family": "facility_location", "customers": 20, "facilities": 20},
    {"family": "set_cover", "elements": 150, "sets": 200},
]
ROUNDS = 5


def solves(samples: int, **keys: Any) -> Iterator[tuple[Outcome, float]]:
    """Each instance's outcome, and the CPU seconds that it took."""
    experiment = parse_experiment({"name": "own", "samples": samples, "node_limit": 1000, **keys})
    plan, setup = SweepPlan(experiment, Path("unused")), experiment.setup
    for problem in map(plan.problem, plan.identities):
        start = time.process_time()
        outcome = solve(problem, setup, limits=experiment.limits)
        yield outcome.untimed(), time.process_time() - start


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=15)
    samples = parser.parse_args().samples
    for decision, (score, family) in CASES.items():
        # The two take turns, as the machine's speed drifts by more than they differ.
        pairs = [
            pair
            for _ in range(ROUNDS)
            for pair in zip(
                solves(samples, instances=family, **{decision: {"score": score}}),
                solves(samples, instances=family, **{decision: {"score": f"{MINE}:{score}"}}),
                strict=True,
            )
        ]
        trees = "the same trees" if all(a[0] == b[0] for a, b in pairs) else "OTHER TREES"
        built_in, own = (sum(seconds for _, seconds in side) for side in zip(*pairs, strict=True))
        print(f"{decision}: {trees}, in {own / built_in:.2f} times the CPU time")
    for family in GENERAL:
        keys = {"instances": family, "scip": {"preset": "bare"}}
        sides = [
            [outcome for outcome, _ in solves(samples, cuts={"selector": name}, **keys)]
            for name in ("scip", "branchtune")
        ]
        for measure in ("nodes", "cuts"):
            means = (geometric_mean(getattr(o, measure) + 1 for o in side) - 1 for side in sides)
            print(
                "{}: {:.1f} {} with SCIP's selector, {:.1f} with ours".format(
                    family["family"], next(means), measure, next(means)
                )
            )
    print(f"At most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB.")
