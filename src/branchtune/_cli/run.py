"""Run the study of ./config.yaml, or else the paper's, and write ./results.

`branchtune run NAME` runs only that experiment, and `--dry-run` estimates the CPU time.
Every other option goes to Snakemake, such as --cores 4. Run it again to go on after an
interruption.
"""

import argparse
import os
from pathlib import Path
from typing import Any

from branchtune._commands.launch import Snakemake
from branchtune._study.config import config_files, load_config
from branchtune._study.invocation import Invocation
from branchtune._study.study import Study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `run` to its parser."""
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--configfile", "--configfiles", metavar="FILE", help="config files to add", **several
    )
    parser.add_argument(
        "--config", "-C", metavar="KEY=VALUE", help="top-level keys to override", **several
    )
    add_shared_arguments(parser)


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of every command that starts Snakemake."""
    parser.add_argument("--profile", help="`slurm` to run on a cluster, or any Snakemake profile")
    parser.add_argument(
        "--show-snakemake", action="store_true", help="print Snakemake's output, and do not log it"
    )


def main(options: argparse.Namespace) -> int:
    """Runs `run`, and returns its exit status."""
    snakemake = Snakemake(options.others, options.profile, options.show_snakemake)
    given = [*(snakemake.options.configfile or []), *options.configfile]
    files = [Path(file).absolute() for file in given]
    if directory := snakemake.options.directory:
        Path(directory).mkdir(parents=True, exist_ok=True)
        os.chdir(directory)
        snakemake.options.directory = None
    # Snakemake itself would fail on UTF-16, and give a traceback for broken YAML.
    config = load_config([*config_files(), *files], snakemake.overrides(options.config))
    study = Study(config, snakemake.terminal)
    others = ["--directory", str(directory)] if directory else []
    others += ["--profile", options.profile] if options.profile else []
    study.invocation = Invocation([*map(str, given)], options.config, others)
    return snakemake.run(study)
