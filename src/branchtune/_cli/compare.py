"""Time some rules or settings against the first of them, on a folder of models or a family.

For example: branchtune compare models default branching=scip:pscost branching=mine.py:degree
mine.set. It searches nothing. A second folder compares another formulation of the same models.
"""

import argparse
import math
import sys
from pathlib import Path

from branchtune._cli.timing import (
    add_timing_arguments,
    name_after,
    run_for_page,
)
from branchtune._compare.plan import is_formulation
from branchtune._store.files import read_versioned


def _factor(text: str) -> float:
    if not 0 <= (factor := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"should be a number such as 1.5, not {text!r}")
    return factor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    add = parser.add_argument
    about = "default, a settings file, a rule such as branching=scip:pscost, or a folder"
    add("contenders", nargs="+", metavar="SETTING", help=about)
    add(
        "--require",
        type=_factor,
        metavar="FACTOR",
        help="fail unless the last is surely so much faster, and all answers agree",
    )


def main(options: argparse.Namespace) -> int:
    name = options.name or comparison_name(options.folder)
    settings = options.contenders
    if len(settings) == 1 or all(map(is_formulation, settings)):
        settings = ["default", *settings]  # the models themselves are the first formulation
    page = Path("results", name, "report.html")
    if (status := run_for_page(options, page, compare=settings)) or options.dry_run:
        return status
    found = read_versioned(page.with_name("tuned.json"))
    last, failure = found["settings"][-1], ""
    if options.require and (last["speedup_low"] or 0) < options.require:
        failure = f"{last['setting']} is not confirmed to be {options.require:g} times better"
    elif options.require is not None and found["other_answers"]:
        failure = f"the answers of {' and '.join(found['other_answers'])} differ from the first's"
    if failure:
        print(f"error: --require: {failure}", file=sys.stderr)
    return int(bool(failure))


def comparison_name(folder: str) -> str:
    return f"{name_after(folder)}_compared"
