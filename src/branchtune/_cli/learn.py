"""Learn the weights of a branching, cut or node rule, and check it on instances that it never saw.

For example: branchtune learn models --budget 15m --settings common.set. It searches on half of the
instances, and then compares the rule with SCIP's default and pseudo-cost rules on the other half.
"""

import argparse

from branchtune._cli.timing import add_timing_arguments, keys_of
from branchtune._commands.carry_out import carry_out
from branchtune._commands.requests import learning
from branchtune._rules.setup import DECISIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `learn` to its parser."""
    add_timing_arguments(parser)
    add = parser.add_argument_group("what to learn").add_argument
    for decision in DECISIONS:
        about = " (default: the cheap built-in ones)" if decision == "branching" else ""
        add(f"--{decision}", nargs="+", metavar="SCORE", help=f"the scores to weigh{about}")
    add("--check-on", metavar="FOLDER", help="other instances for the check, such as larger ones")
    add("--solves", help="end the search after so many, which gives one answer on any machine")


def main(options: argparse.Namespace) -> int:
    """Runs `learn`, and returns its exit status."""
    return carry_out(learning(options.folder, **keys_of(options)))
