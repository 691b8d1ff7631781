"""The families that tuners are tried on: a folder of folders of models, or generated ones."""

import argparse
import sys
from pathlib import Path
from random import Random

from pyscipopt import Model

from benchmarks.tuning.textbook import TEXTBOOK
from branchtune._models import FAMILIES, Files
from branchtune._rules.named_rules import NAMED_RULES

GENERATED = ("set_cover", "auction", "facility_location", "independent_set", "lot_sizing")
LARGER = {
    "set_cover": {"elements": 400, "sets": 700},
    "auction": {"items": 100, "bids": 400},
    "facility_location": {"customers": 50, "facilities": 35},
    "independent_set": {"vertices": 400},
}
"""The four usual families, at the sizes on which tuners are measured."""
_GUESSED_ON = ("set_cover", "auction", "independent_set", "stable_set")
_SAME_PROBLEM = ("independent_set", "stable_set")
_MODELS = 32


def kin(family: str) -> tuple[str, ...]:
    """The recorded families that must not shape what this one is measured with."""
    return _SAME_PROBLEM if family in _SAME_PROBLEM else (family,)


def shaped_by(family: str) -> list[str]:
    """The changes whose weights were learnt or guessed on a family."""
    rules = [rule for name in kin(family) if (rule := f"for_{name}") in NAMED_RULES]
    return [f"branching: {rule}" for rule in rules + ["guessed"] * (family in _GUESSED_ON)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "has a folder of models for each family that is not to be generated"
    parser.add_argument("families", type=Path, nargs="?", help=about)
    about = f"default: the whole folder, or {', '.join(GENERATED)}. Also: {', '.join(TEXTBOOK)}"
    parser.add_argument("--only", nargs="+", metavar="FAMILY", help=about)
    parser.add_argument("--usual", action="store_true", help="the four usual families, larger")


def families(options: argparse.Namespace, work: Path) -> dict[str, list[Path]]:
    """Each one's models, in a random order that is always the same."""
    given = options.families.iterdir() if options.families else []
    folders = {path.name: path for path in sorted(given) if path.is_dir()}
    sizes = LARGER if options.usual else {}
    generated = work / ("usual" if options.usual else "generated")
    found = {}
    for name in options.only or folders or sizes or GENERATED:
        if name not in folders:
            folders[name] = generated / name
            _generate(folders[name], **sizes.get(name, {}))
        files = Files(family="files", path=str(folders[name].absolute()))
        found[name] = [files.models[number] for number in files.drawn(1)]
    return found


def _generate(folder: Path, **size: int) -> None:
    if folder.name not in TEXTBOOK and folder.name not in FAMILIES:
        sys.exit(f"There is no folder of models and no generator for the family {folder.name}.")
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(_MODELS):
        if (path := folder / f"{index}.lp").exists():
            continue
        if folder.name in TEXTBOOK:
            TEXTBOOK[folder.name](model := Model(), Random(index))
            model.writeProblem(str(path), verbose=False)
        else:
            family = FAMILIES[folder.name](family=folder.name, **size)
            path.write_bytes(family.problem(index, family.record(1, index)).text)
