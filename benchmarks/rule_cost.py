"""The share of a lean solve that each named rule takes, on the four usual families."""

import argparse

import branchtune
from benchmarks.usual import FAMILIES
from branchtune._race.config import SpaceKeys
from branchtune._rules.named_rules import NAMED_RULES

LEAN = ("separating: off", "heuristics: off", "restarts: off")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--rules", nargs="+", default=list(NAMED_RULES), choices=NAMED_RULES)
    options = parser.parse_args()
    keys = {"parameters": SpaceKeys().space({}).parameters(LEAN), "samples": options.samples}
    for family, (size, _) in FAMILIES.items():
        for rule in options.rules:
            runs = branchtune.evaluate({"family": family, **size}, branching=rule, **keys)
            total = runs[["rule_seconds", "seconds", "branching_decisions", "lp_iterations"]].sum()
            share = total.rule_seconds / total.seconds
            each = 1e6 * total.rule_seconds / total.branching_decisions
            print(
                f"{family}, {rule}: {share:.1%} of {total.seconds:.1f} s, "
                f"{each:.0f} µs a decision, {total.lp_iterations:.0f} LP iterations"
            )
