"""The families that tuners are tried on: a folder of folders of models, or our generated ones."""

import argparse
from pathlib import Path

from branchtune._models import FAMILIES, Files

GENERATED = ("set_cover", "auction", "facility_location", "lot_sizing")
_MODELS = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "has a folder of models for each family (default: our four generated families)"
    parser.add_argument("families", type=Path, nargs="?", help=about)
    parser.add_argument("--only", nargs="+", metavar="FAMILY")


def families(options: argparse.Namespace, work: Path) -> dict[str, list[Path]]:
    """Each one's models, in a random order that is always the same."""
    root = options.families or _generate(work / "generated")
    names = options.only or sorted(path.name for path in root.iterdir() if path.is_dir())
    found = {name: Files(family="files", path=str((root / name).absolute())) for name in names}
    return {name: [files.models[n] for n in files.drawn(1)] for name, files in found.items()}


def _generate(root: Path) -> Path:
    for name in GENERATED:
        family = FAMILIES[name](family=name)
        (root / name).mkdir(parents=True, exist_ok=True)
        for index in range(_MODELS):
            if not (path := root / name / f"{index}.lp").exists():
                path.write_bytes(family.problem(index, family.record(1, index)).text)
    return root
