"""Time some rules or settings against the first of them, on a folder of models or a family.

For example: branchtune compare models default branching=scip:pscost branching=mine.py:degree
mine.set. It searches nothing. A second folder compares another formulation of the same models.
"""

import argparse

from branchtune._cli.table import add_table_arguments
from branchtune._cli.timing import add_timing_arguments, keys_of
from branchtune._commands.carry_out import carry_out
from branchtune._commands.requests import comparing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `compare` to its parser."""
    add_timing_arguments(parser)
    add = parser.add_argument
    about = (
        "default, a rule such as branching=scip:pscost, a parameter such as "
        "separating/maxrounds=0, a settings file, or a folder"
    )
    add("contenders", nargs="+", metavar="SETTING", help=about)
    add("--preset", help="SCIP as shipped (default), or bare, for all contenders")
    add("--seeds", metavar="N", help="solve each model with exactly so many seeds")
    add_table_arguments(parser)
    about = "fail unless the last is surely so much faster, and all answers agree"
    add("--require", metavar="FACTOR", help=about)


def main(options: argparse.Namespace) -> int:
    """Runs `compare`, and returns its exit status."""
    keys = keys_of(options, "contenders")
    return carry_out(comparing(options.folder, options.contenders, **keys))
