"""Find the best cut weights for a folder of MPS or LP files, and say what they save.

Writes a config that you can keep and edit, runs it, and prints the answer.
"""

import argparse
import hashlib
import re
from pathlib import Path
from typing import Any, NoReturn

import yaml

from branchtune._cli.run import launch
from branchtune._config import parse_config
from branchtune._errors import BranchtuneError
from branchtune._run.study import Study, say
from branchtune._scip.parameters import HYBRID_WEIGHTS
from branchtune._store.atomic import write_text

_OPTIONS: dict[str, tuple[Any, str]] = {
    "step": (0.25, "of the grid over the weights"),
    "repeats": (1, "solves of each setting, with different SCIP seeds"),
    "node_limit": (100_000, "for a solve"),
    "time_limit": (None, "seconds for a solve"),
    "cost": ("nodes", "or lp_iterations"),
    "average": ("shifted_geometric_mean", "or mean"),
    "seed": (0, "draws the held-out models and the repeats"),
}
_HEADER = "# Written by `branchtune tune`, which replaces this file only while it is unedited"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="a folder of models, or a quoted glob")
    parser.add_argument("--name", help="of the experiment (default: after the folder)")
    parser.add_argument(
        "--scores",
        nargs="+",
        default=list(HYBRID_WEIGHTS),
        metavar="SCORE",
        help="the cut scores to mix (default: all four)",
    )
    for key, (default, meaning) in _OPTIONS.items():
        flag = "--" + key.replace("_", "-")
        parser.add_argument(flag, default=default, help=f"{meaning} (default: {default})")
    parser.add_argument("--preset", default="default", help="or bare (default: default)")
    parser.add_argument("--cores", help="to use (default: all)")
    parser.add_argument("--profile", help="`slurm`, or any Snakemake profile")
    parser.add_argument("--dry-run", action="store_true", help="write the config and plan only")


def main(options: argparse.Namespace) -> NoReturn:
    given = {key: getattr(options, key) for key in _OPTIONS}
    experiment = {
        "name": options.name or _name_after(options.folder),
        "instances": {"family": "files", "path": options.folder},
        "scip": {"preset": options.preset},
        "sweeps": [{"name": "cut_weights", "cuts": options.scores}],
    }
    content = {**given, "experiments": [experiment]}
    config = parse_config(content, dict.fromkeys(content, "options"))
    study = Study(config)
    study.check()
    study.lock()  # a live run on a cluster still reads the config
    content |= {key: getattr(config, key) for key in _OPTIONS}
    path = _save(yaml.safe_dump(content, sort_keys=False, allow_unicode=True))
    files = [] if path.name == "config.yaml" else [path.name]
    say(f"Wrote {path}. To run it again: {' --configfile '.join(['branchtune run', *files])}")
    arguments = ["--quiet", "all"] + ["--dry-run"] * options.dry_run
    launch(arguments + ["--cores", options.cores] * bool(options.cores), options.profile, files)


def _name_after(folder: str) -> str:
    path = Path(folder)
    name = re.sub(r"\W+", "_", path.resolve().name)[:35].strip("_") if path.is_dir() else ""
    return "models" if name.lower() in ("", "figures", "logs") else name


def _stamped(body: str) -> str:
    return f"{_HEADER} ({hashlib.sha256(body.encode()).hexdigest()[:8]}).\n{body}"


def _save(body: str) -> Path:
    """Never replaces a file that a person wrote or edited."""
    for path in (Path("config.yaml"), Path("tune.yaml")):
        old = path.read_bytes().decode(errors="replace") if path.exists() else None
        if old is None or old == _stamped(old.partition("\n")[2]):
            write_text(path, _stamped(body))
            return path
    raise BranchtuneError(
        "config.yaml and tune.yaml hold your own edits; run one with `branchtune run`, or move it"
    )
