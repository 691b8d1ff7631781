"""The families that tuners are tried on: a folder of folders of models, or generated ones."""

import argparse
from pathlib import Path
from random import Random

from pyscipopt import Model

from benchmarks.tuning.textbook import TEXTBOOK
from branchtune._models import FAMILIES, Files

GENERATED = ("set_cover", "auction", "facility_location", "lot_sizing")
_MODELS = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "has a folder of models for each family (default: generate them)"
    parser.add_argument("families", type=Path, nargs="?", help=about)
    about = f"default: the whole folder, or {', '.join(GENERATED)}. Also: {', '.join(TEXTBOOK)}"
    parser.add_argument("--only", nargs="+", metavar="FAMILY", help=about)


def families(options: argparse.Namespace, work: Path) -> dict[str, list[Path]]:
    """Each one's models, in a random order that is always the same."""
    if root := options.families:
        names = options.only or sorted(path.name for path in root.iterdir() if path.is_dir())
    else:
        root, names = work / "generated", options.only or GENERATED
        for name in names:
            _generate(root / name)
    found = {name: Files(family="files", path=str((root / name).absolute())) for name in names}
    return {name: [files.models[n] for n in files.drawn(1)] for name, files in found.items()}


def _generate(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(_MODELS):
        if (path := folder / f"{index}.lp").exists():
            continue
        if folder.name in TEXTBOOK:
            TEXTBOOK[folder.name](model := Model(), Random(index))
            model.writeProblem(str(path), verbose=False)
        else:
            family = FAMILIES[folder.name](family=folder.name)
            path.write_bytes(family.problem(index, family.record(1, index)).text)
