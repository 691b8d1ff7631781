"""Writes the manual's tables of options and keys from the parser and the config's models.

A page marks a table by a comment such as `<!-- options of tune -->`. `make docs-tables` runs this.
"""

import argparse
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from branchtune._cli import parser
from branchtune._compare.config import ComparedExperiment, TimedExperiment, TimedOptions
from branchtune._experiment.config import Experiment, Options
from branchtune._learn.config import LearningExperiment
from branchtune._race.config import SpaceKeys
from branchtune._rules.setup import DECISIONS
from branchtune._scip.parameters import Scip
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.options import SweepOptions

PAGES = [Path(__file__).parent / "reference" / name for name in ("commands.md", "config.md")]
_MARKED_TABLE = re.compile(r"<!-- ((?:options|keys) of .+?) -->\n(?:\n(?:\|.*\n)+)?")
_TIMING_COMMANDS = ("tune", "compare", "learn")


def options_of_commands() -> dict[str, dict[str, argparse.Action]]:
    """The options of each command, by their first flag."""
    [commands] = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {a.option_strings[0]: a for a in command._actions[1:] if a.option_strings}
        for name, command in commands.choices.items()
    }


def option_tables() -> Iterator[tuple[str, str]]:
    """A table for each command, and one of the options that the timing commands share."""
    commands = options_of_commands()
    shared = {
        flag: action
        for flag, action in commands["compare"].items()
        if all(flag in commands[name] for name in _TIMING_COMMANDS)
    }
    for name in _TIMING_COMMANDS:
        commands[name] = {f: action for f, action in commands[name].items() if f not in shared}
    for name, options in (commands | {"all three": shared}).items():
        rows = [(f"`{flag}`", _with_code(action.help or "")) for flag, action in options.items()]
        yield f"options of {name}", _table(("option", "meaning"), rows)


def _with_code(text: str) -> str:
    """A line of `--help`, with its flags as code."""
    return re.sub(r"--[a-z-]+", r"`\g<0>`", text.replace("%%", "%"))


def key_tables() -> Iterator[tuple[str, str]]:
    """A table for each group of keys that the manual shows together."""
    groups = {
        "all experiments": _rows(Options),
        "sweeps": _rows(SweepOptions, without=[Options]),
        "one sweep experiment": _rows(SweepExperiment, without=[SweepOptions, Experiment]),
        "rules": [
            row
            for name, section in (DECISIONS | {"scip": Scip}).items()
            for row in _rows(section, prefix=f"{name}.")
        ],
        "timed experiments": [
            *_rows(TimedOptions, without=[Options]),
            *_rows(ComparedExperiment, without=[TimedExperiment]),
            *_rows(LearningExperiment, without=[TimedExperiment]),
            *_rows(SpaceKeys, prefix="space."),
        ],
    }
    for name, rows in groups.items():
        yield f"keys of {name}", _table(("key", "default", "meaning"), rows)


def _rows(
    model: type[BaseModel], without: Iterable[type[BaseModel]] = (), prefix: str = ""
) -> list[tuple[str, ...]]:
    inherited = {key for base in without for key in base.model_fields}
    return [
        (f"`{prefix}{key}`", _default(field), field.description)
        for key, field in model.model_fields.items()
        if field.description and key not in inherited
    ]


def _default(field: FieldInfo) -> str:
    """A field's default as YAML has it, or nothing where it has no plain one."""
    is_plain = isinstance(field.default, str | int | float)
    return f"`{str(field.default).lower()}`" if is_plain else ""


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [f"| {' | '.join(cells)} |\n" for cells in (header, *rows)]
    return lines[0] + "|---" * len(header) + "|\n" + "".join(lines[1:])


def with_current_tables(page: str) -> str:
    """A page's text, with each marked table made anew."""
    tables = dict([*option_tables(), *key_tables()])
    return _MARKED_TABLE.sub(lambda mark: f"<!-- {mark[1]} -->\n\n{tables[mark[1]]}", page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_current_tables(path.read_text()))
