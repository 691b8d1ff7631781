"""Time some settings against the first of them, on a folder of models.

For example: branchtune compare models default mine.set results/models/tuned.set. It searches
nothing. In place of a setting, a second folder compares another formulation of the same models.
"""

import argparse
import math
from pathlib import Path
from typing import Any

from branchtune._cli.timing import add_timing_arguments, experiment_keys, name_after, snakemake_for
from branchtune._compare.plan import is_formulation
from branchtune._store.files import read_versioned
from branchtune._study.config import parse_config
from branchtune._study.study import Study


def _factor(text: str) -> float:
    if not 0 <= (factor := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"should be a number such as 1.5, not {text!r}")
    return factor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    add = parser.add_argument
    add("settings", nargs="+", metavar="SETTING", help="default, a settings file, or a folder")
    add(
        "--require",
        type=_factor,
        metavar="FACTOR",
        help="fail unless the last is surely so much faster, and all answers agree",
    )


def main(options: argparse.Namespace) -> int:
    name = options.name or comparison_name(options.folder)
    settings = options.settings
    if len(settings) == 1 or all(map(is_formulation, settings)):
        settings = ["default", *settings]  # the models themselves are the first formulation
    content: dict[str, Any] = {key: getattr(options, key) for key in ("goal", "time_limit", "seed")}
    content = {key: value for key, value in content.items() if value is not None}
    content["budget"] = options.budget or "auto"
    content["experiments"] = [{**experiment_keys(options, name), "compare": settings}]
    config = parse_config(content, dict.fromkeys(content, "options"))
    page = Path("results", name, "report.html")
    snakemake = snakemake_for(options, str(page))
    if (status := snakemake.run(Study(config, snakemake.terminal))) or options.dry_run:
        return status
    snakemake.terminal.answer(f"Report: {page}")
    found = read_versioned(page.with_name("tuned.json"))
    last, failure = found["settings"][-1], ""
    if options.require and (last["speedup_low"] or 0) < options.require:
        failure = f"{last['setting']} is not confirmed to be {options.require:g} times better"
    elif options.require is not None and found["other_answers"]:
        failure = f"the answers of {' and '.join(found['other_answers'])} differ from the first's"
    if failure:
        snakemake.terminal.say(f"error: --require: {failure}")
    return int(bool(failure))


def comparison_name(folder: str) -> str:
    return f"{name_after(folder)}_compared"
