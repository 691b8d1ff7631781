"""What `tune` and `compare` share: their models, their budget, and where they run."""

import argparse
import os
import re
import signal
from pathlib import Path
from typing import Any

from branchtune._cli.run import Snakemake, add_shared_arguments
from branchtune._common.processes import end_with
from branchtune._experiment.config import instances_of
from branchtune._study.config import parse_config
from branchtune._study.study import Study, require_locks

CALLER = "BRANCHTUNE_CALLER"
"""The variable that holds the process which called the command from Python."""
_FOR_SNAKEMAKE = {
    "default_resources": "for every job, such as slurm_account=mine slurm_partition=short",
    "set_resources": "for one rule, such as race:mem_mb=16000",
    "slurm_status_command": "squeue, on a cluster without accounting",
    "jobs": "how many jobs may be in the cluster's queue",
}


class _Once(argparse.Action):
    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        if getattr(options, self.dest) is not None:
            parser.error(f"{flag} is given twice; put both files' lines into one")
        setattr(options, self.dest, value)


def add_timing_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", help="a folder of models, one, a quoted glob, or a family")
    add("--budget", metavar="TIME", help="CPU time for all solves, such as 90s, 10m or 2h, or auto")
    add("--goal", help="to improve: time (default), gap=1%%, first-solution, objective, bound")
    add("--time-limit", help="stop each solve after this long, such as 30 or 5m")
    add("--seed", help="decides SCIP's seeds, and which models are held out (default: 0)")
    add("--build", metavar="FILE.py:FUNCTION", help="your function that builds a model from a file")
    add("--optima", metavar="FILE", help="a .solu file with known optima")
    add("--starts", metavar="FOLDER", help="a .sol file for each model, with a start solution")
    add("--samples", help="how many instances to use (default: all files, or 20 of a family)")
    add("--settings", metavar="FILE", action=_Once, help="your own SCIP parameters, for all solves")
    add("--name", help="the folder under results/ (default: named after FOLDER)")
    add("--skip-bad", action="store_true", help="go on without files that cannot be read")
    add("--cores", help="how many solves run at once (default: all cores)")
    add("--dry-run", action="store_true", help="say what would be solved")
    add_shared_arguments(parser)
    cluster = parser.add_argument_group("on a cluster").add_argument
    for key, meaning in _FOR_SNAKEMAKE.items():
        cluster(flag(key), nargs="+" if key.endswith("resources") else 1, help=meaning)


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def snakemake_for(options: argparse.Namespace, *targets: str) -> Snakemake:
    require_locks()
    if caller := os.environ.get(CALLER):
        end_with(int(caller), by=signal.SIGTERM)
    arguments = [*targets, "--dry-run"] if options.dry_run else [*targets]
    arguments += ["--cores", options.cores] if options.cores else []
    for key in _FOR_SNAKEMAKE:
        arguments += [flag(key), *values] if (values := getattr(options, key)) else []
    return Snakemake(arguments, options)


def experiment_keys(options: argparse.Namespace, name: str) -> dict[str, Any]:
    keys = {key: value for key, value in vars(options).items() if value}
    instances = instances_of(options.folder)
    instances |= {
        key: keys[key] for key in ("skip_bad", "build", "optima", "starts") if key in keys
    }
    own: dict[str, Any] = {key: keys[key] for key in ("samples", "settings") if key in keys}
    return {"name": name, "instances": instances, **own}


def name_after(folder: str) -> str:
    path, family = Path(folder), str(instances_of(folder).get("family", "files"))
    name = path.resolve().name if path.is_dir() else "" if family == "files" else Path(family).name
    name = re.sub(r"\W+", "_", name)[:35].strip("_")
    return "models" if name.lower() in ("", "figures", "logs") else name


def run_for_page(options: argparse.Namespace, page: Path, **keys: Any) -> int:
    """Runs one experiment that has a report of its own, and returns the exit status."""
    content: dict[str, Any] = {key: getattr(options, key) for key in ("goal", "time_limit", "seed")}
    content = {key: value for key, value in content.items() if value is not None}
    content["budget"] = options.budget or "auto"
    content["experiments"] = [experiment_keys(options, page.parent.name) | keys]
    config = parse_config(content, dict.fromkeys(content, "options"))
    snakemake = snakemake_for(options, str(page))
    if not (status := snakemake.run(Study(config, snakemake.terminal))) and not options.dry_run:
        snakemake.terminal.answer(f"Report: {page}")
    return status
