"""The `branchtune` command."""

import argparse
import gc
import os
from collections.abc import Sequence

from branchtune import __version__
from branchtune._common.errors import exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command that the arguments name, and returns its exit status."""
    gc.set_threshold(200_000)  # or the collector takes a fifth of the time of imports
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin when NumPy is loaded
    command_line = parser()
    options, others = command_line.parse_known_args(arguments)
    if others and options.command != "run":
        command_line.error(f"unrecognized arguments: {' '.join(others)}")
    options.others = others
    return exit_status(lambda: options.main(options))


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    from branchtune._cli import bound, compare, learn, replay, run, table, tune

    parser = argparse.ArgumentParser(
        "branchtune",
        description="Study how SCIP's rules shape its tree, and make it faster on your models.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"branchtune {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for module in (run, replay, bound, compare, table, learn, tune):
        name = module.__name__.rpartition(".")[2]
        summary = str(module.__doc__).splitlines()[0]
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(main=module.main)
    return parser
