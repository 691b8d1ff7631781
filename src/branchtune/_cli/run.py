"""Run the study of ./config.yaml, or else the paper's, and write ./results.

Every other option goes to Snakemake, such as --cores 4 or --dry-run. Run it again to go on after
an interruption.
"""

import argparse
import io
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stderr
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._study.session import HANDOVER, WORKFLOW, Handover
from branchtune._study.study import require_locks

_NOT_A_RUN = re.compile(
    r"^(list|delete|cleanup_[ms]|conda_cleanup_envs|container_cleanup|generate|export|print_comp)"
    r"|(summary|graph|dag|lint|archive|unlock|containerize|envs_only)$|^report(er)?$"
)
_ASKS_FOR_OUTPUT = ("verbose", "printshellcmds", "debug_dag", "debug", "edit_notebook")
"""With one of these, what Snakemake prints during a run is wanted."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--configfile", "--configfiles", metavar="FILE", help="config files to add", **several
    )
    parser.add_argument(
        "--config", "-C", metavar="KEY=VALUE", help="top-level keys to override", **several
    )
    add_shared_arguments(parser)


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--profile", help="`slurm` to run on a cluster, or any Snakemake profile")
    parser.add_argument(
        "--show-snakemake", action="store_true", help="print Snakemake's output, and do not log it"
    )


def main(options: argparse.Namespace) -> int:
    require_locks()
    handover = Handover(files=[Path(file).absolute() for file in options.configfile])
    keys = ["--config", *options.config] if options.config else []
    return launch([*options.others, *keys], options, handover)


def launch(arguments: Sequence[str], options: argparse.Namespace, handover: Handover) -> int:
    """Runs Snakemake in this process, so that signals reach it and nothing can outlive it."""
    from snakemake import cli  # which is slow, and not every command needs it

    # The study's own lock, unlike Snakemake's, ends with the process.
    command = ["--snakefile", str(WORKFLOW / "Snakefile"), "--nolock", "--rerun-incomplete"]
    if (profile := options.profile) in ("slurm", "profiles/slurm") and not Path(profile).exists():
        profile = str(WORKFLOW / "profiles" / "slurm")
    if profile:
        command += ["--profile", profile]
    elif not any(word.startswith(("-c", "--cores", "-j", "--jobs")) for word in arguments):
        command += ["--cores=all"]
    sys.argv = ["snakemake", *command, *arguments]
    try:
        with redirect_stderr(io.StringIO()) as said:  # it announces each profile
            parser, parsed = cli.parse_args(sys.argv[1:])
    except SystemExit:
        raise BranchtuneError(said.getvalue().rpartition("error: ")[2].strip()) from None
    shown = options.show_snakemake or _only_looks(parsed)
    shown = shown or any(getattr(parsed, name, None) for name in _ASKS_FOR_OUTPUT)
    HANDOVER.set(handover)
    terminal = handover.terminal
    with nullcontext() if shown else terminal.diverted():
        try:
            succeeded = cli.args_to_api(parsed, parser)
        except Exception as error:
            cli.print_exception(error)
            succeeded = False
    session = handover.session
    if session and session.is_running:
        session.failed = not succeeded
        session.end()
    elif not succeeded and not shown:
        terminal.say(terminal.last_hidden())
    elif parsed.dryrun and not shown:
        terminal.say("That was a dry run. --show-snakemake lists its jobs.")
    return 130 if session and session.interrupted else int(not succeeded)


def _only_looks(parsed: argparse.Namespace) -> bool:
    """Whether Snakemake was asked for something other than a run, such as --summary or --dag."""
    return any(value and _NOT_A_RUN.search(name) for name, value in vars(parsed).items())
