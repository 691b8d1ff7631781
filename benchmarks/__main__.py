"""Runs one benchmark by name. Each takes --help."""

import argparse
import sys
from importlib import import_module

BENCHMARKS = {
    "tuning": ("tuning.compare", "our tuner against SMAC3 and successive halving"),
    "record": ("tuning.record", "adds solves to the record"),
    "learn": ("tuning.learn", "rebuilds the shipped portfolios from the record"),
    "replay": ("tuning.replay", "races on the record, with and without each mechanism"),
    "speed": ("paper.speed", "sweeps against the paper's method on CPLEX"),
    "publish": ("paper.publish", "checks, analyses and draws the paper's published tables"),
    "costs": ("paper.costs", "notes what the paper's experiments cost, for dry runs"),
    "departures": ("paper.departures", "what each departure from the paper's text is worth"),
    "efficacy": ("paper.efficacy", "Figure 4's three pure scores on SCIP and on CPLEX"),
    "node-selection": ("paper.node_selection", "our node selector in Figures 1 and 2"),
    "scores": ("paper.own_scores", "what a user's own score costs"),
    "learning": ("learning", "learnt branching rules against SCIP's, and against CMA-ES"),
    "evaluating": ("evaluating", "`evaluate` against a plain script, and the cheap scores' cost"),
    "rule-cost": ("rule_cost", "the share of a lean solve that each named rule takes"),
    "own-cuts": ("own_cuts", "the paper's covers as a user's function, against the built-in"),
    "graph": ("graph", "one call of `scores.graph` beside a node's LP"),
    "scale": ("scale", "large models and many samples"),
    "start-up": ("start_up", "what a small study costs beside its solves"),
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in BENCHMARKS:
        listed = "".join(f"\n  {name:16}{about}" for name, (_, about) in BENCHMARKS.items())
        sys.exit(f"usage: python -m benchmarks NAME [options]\n{listed}")
    name = sys.argv.pop(1)
    # On demand, as some need CPLEX or SMAC3.
    module = import_module(f"benchmarks.{BENCHMARKS[name][0]}")
    module.main(argparse.ArgumentParser(f"python -m benchmarks {name}", description=module.__doc__))
