"""Run the study of ./config.yaml, or else the paper's, and write ./results.

Every other option goes to Snakemake, such as --cores 4 or --dry-run. Run it again to go on after
an interruption.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from branchtune._run.study import CONFIG_FILES

_PACKAGE = Path(__file__).parents[1]
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
"""Where the Snakefile is: in the wheel, or else in the checkout."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--configfile", "--configfiles", metavar="FILE", help="config files to add", **several
    )
    parser.add_argument(
        "--config", "-C", metavar="KEY=VALUE", help="top-level keys to override", **several
    )
    parser.add_argument("--profile", help="`slurm`, or any Snakemake profile")


def main(options: argparse.Namespace) -> NoReturn:
    launch(options.others, options.profile, options.configfile, options.config)


def launch(
    arguments: Sequence[str], profile: str | None, files: Sequence[str], keys: Sequence[str] = ()
) -> NoReturn:
    """Becomes Snakemake, so that signals reach it and no second process can outlive it."""
    # The Snakefile's own lock, unlike Snakemake's, ends with the process.
    command = ["--snakefile", str(WORKFLOW / "Snakefile"), "--nolock", "--rerun-incomplete"]
    if profile in ("slurm", "profiles/slurm") and not Path(profile).exists():
        profile = str(WORKFLOW / "profiles" / "slurm")
    if profile:
        command += ["--profile", profile]
    elif not any(word.startswith(("-c", "--cores", "-j", "--jobs")) for word in arguments):
        command += ["--cores=all"]
    if files:
        names = ", ".join(os.fsencode(Path(file).absolute()).hex() for file in files)
        keys = [*keys, f"{CONFIG_FILES}=[{names}]"]
    command += [*arguments, *(["--config", *keys] if keys else [])]
    sys.stdout.flush()
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *command])
