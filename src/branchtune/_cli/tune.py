"""Find the SCIP parameters and the branching rule that solve some models fastest.

For example: branchtune tune models --budget 10m. It searches on half of the models, and checks the
result on the other half. Without a budget, its first solves decide one. With any of the sweep's
options it sweeps the four weights of SCIP's cut selector for the fewest nodes instead. Either way
it saves its options as a config that you can edit.
"""

import argparse

from branchtune._cli.timing import add_timing_arguments, keys_of
from branchtune._commands.carry_out import carry_out
from branchtune._commands.requests import SWEEP_DEFAULTS, flag, tuning

_OF_SWEEPS = {
    "step": "the step of the grid over the weights",
    "repeats": "solves of each setting, with different SCIP seeds",
    "node_limit": "stop each solve after this many nodes",
    "cost": "what to minimise: nodes, lp_iterations, gap or root_gap",
    "average": "how to average over models: shifted_geometric_mean or mean",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `tune` to its parser."""
    add_timing_arguments(parser)
    about = (
        "changes not to try: rules, a group such as presolving, or one such as 'heuristics: off'"
    )
    parser.add_argument("--without", nargs="+", action="extend", metavar="CHANGE", help=about)
    sweep = parser.add_argument_group("to sweep cut weights instead").add_argument
    sweep("--scores", nargs="+", metavar="SCORE", help="the cut scores to mix (default: all four)")
    sweep("--preset", help="SCIP as shipped (default), or bare: only branching and cuts")
    for key, meaning in _OF_SWEEPS.items():
        sweep(flag(key), help=f"{meaning} (default: {SWEEP_DEFAULTS[key]})")


def main(options: argparse.Namespace) -> int:
    """Runs `tune`, and returns its exit status."""
    return carry_out(tuning(options.folder, **keys_of(options)))
