"""The options that `tune`, `compare` and `learn` share."""

import argparse
from typing import Any

from branchtune._cli.run import add_shared_arguments
from branchtune._commands.requests import flag

_FOR_SNAKEMAKE = {
    "default_resources": "for every job, such as slurm_account=mine slurm_partition=short",
    "set_resources": "for one rule, such as race:mem_mb=16000",
    "slurm_status_command": "squeue, on a cluster without accounting",
    "jobs": "how many jobs may be in the cluster's queue",
}


class _Once(argparse.Action):
    """Refuses an option that is given twice."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        if getattr(options, self.dest) is not None:
            parser.error(f"{flag} is given twice; put both files' lines into one")
        setattr(options, self.dest, value)


def add_timing_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of every command that times solves."""
    add = parser.add_argument
    add("folder", metavar="FOLDER", help="a folder of models, one, a quoted glob, or a family")
    add("--budget", metavar="TIME", help="CPU time for all solves, such as 90s, 10m or 2h, or auto")
    add(
        "--goal",
        help="what to improve: time (default), gap=1%%, first-solution, objective, "
        "bound or primal-integral",
    )
    add("--time-limit", help="stop each solve after this long, such as 30 or 5m")
    add("--seed", help="decides SCIP's seeds, and which models are held out (default: 0)")
    add("--build", metavar="FILE.py:FUNCTION", help="your function that builds a model from a file")
    add("--optima", metavar="FILE", help="a .solu file with known optima")
    add("--starts", metavar="FOLDER", help="a .sol file for each model, with a start solution")
    add(
        "--samples",
        help="how many instances to use (default: all files, or 20 of a family, and "
        "60 to learn on)",
    )
    add("--settings", metavar="FILE", action=_Once, help="your own SCIP parameters, for all solves")
    add(
        "--depends-on",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="files that your code reads through a library in C",
    )
    add("--name", help="the folder under results/ (default: named after FOLDER)")
    add("--skip-bad", action="store_true", help="go on without files that cannot be read")
    add("--cores", help="how many solves run at once (default: all cores)")
    add("--dry-run", action="store_true", help="say what would be solved")
    add_shared_arguments(parser)
    cluster = parser.add_argument_group("on a cluster").add_argument
    for key, meaning in _FOR_SNAKEMAKE.items():
        cluster(flag(key), nargs="+" if key.endswith("resources") else None, help=meaning)


def keys_of(options: argparse.Namespace, *left_out: str) -> dict[str, Any]:
    """The options by name, as the Python functions take them."""
    internal = ("command", "main", "others", "folder", *left_out)
    return {key: value for key, value in vars(options).items() if key not in internal}
