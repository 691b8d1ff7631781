"""Learn the weights of a branching, cut or node rule, and check it on instances that it never saw.

For example: branchtune learn models --budget 15m --settings common.set. It searches on half of the
instances, and then compares the rule with SCIP's default and pseudo-cost rules on the other half.
"""

import argparse
from pathlib import Path

from branchtune._cli.timing import add_timing_arguments, name_after, run_for_page
from branchtune._experiment.config import instances_of
from branchtune._rules.setup import DECISIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    add = parser.add_argument_group("what to learn").add_argument
    for decision in DECISIONS:
        about = " (default: the cheap built-in ones)" if decision == "branching" else ""
        add(f"--{decision}", nargs="+", metavar="SCORE", help=f"the scores to weigh{about}")
    add("--check-on", metavar="FOLDER", help="other instances for the check, such as larger ones")
    add("--solves", help="end the search after so many, which gives one answer on any machine")


def main(options: argparse.Namespace) -> int:
    scores = {decision: names for decision in DECISIONS if (names := getattr(options, decision))}
    keys = {
        "solves": options.solves,
        "check_on": options.check_on and instances_of(options.check_on),
    }
    page = Path("results", options.name or learnt_name(options.folder), "report.html")
    return run_for_page(options, page, learn=scores, **keys)


def learnt_name(folder: str) -> str:
    return f"{name_after(folder)}_learnt"
