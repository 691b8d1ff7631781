"""Find the SCIP parameters that serve a folder of models best, and say what they gain.

For example: branchtune tune models --budget 10m. It searches on half of the models, and checks the
result on the other half. Without a budget it sweeps the four weights of SCIP's cut selector for the
fewest nodes instead. Either way it saves its options as a config that you can edit.
"""

import argparse
import hashlib
from pathlib import Path
from typing import Any

import yaml

from branchtune._cli.timing import (
    add_timing_arguments,
    experiment_keys,
    flag,
    name_after,
    snakemake_for,
)
from branchtune._common.errors import BranchtuneError
from branchtune._experiment.config import instances_of
from branchtune._experiment.plan import Plan
from branchtune._scip.parameters import HYBRID_WEIGHTS
from branchtune._store.files import write_text
from branchtune._study.config import parse_config
from branchtune._study.study import Study
from branchtune._sweep.wording import UNITS

_OF_BOTH = {"time_limit": None, "seed": 0}
_OF_SWEEPS: dict[str, tuple[Any, str]] = {
    "step": (0.25, "the step of the grid over the weights"),
    "repeats": (1, "solves of each setting, with different SCIP seeds"),
    "node_limit": (100_000, "stop each solve after this many nodes"),
    "cost": ("nodes", "what to minimise: nodes, lp_iterations, gap or root_gap"),
    "average": (
        "shifted_geometric_mean",
        "how to average over models: shifted_geometric_mean or mean",
    ),
}
_HEADER = "# Written by `branchtune tune`, which replaces this file only while it is unedited"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    sweep = parser.add_argument_group("without --budget").add_argument
    sweep("--scores", nargs="+", metavar="SCORE", help="the cut scores to mix (default: all four)")
    sweep("--preset", help="SCIP as shipped (default), or bare: only branching and cuts")
    for key, (default, meaning) in _OF_SWEEPS.items():
        sweep(flag(key), help=f"{meaning} (default: {default})")


def main(options: argparse.Namespace) -> int:
    content = _content(options)
    config = parse_config(content, dict.fromkeys(content, "options"))
    snakemake = snakemake_for(options)
    study = Study(config, terminal := snakemake.terminal)
    study.check(int(options.cores) if str(options.cores).isdigit() else None)
    [plan] = study.plans.values()
    if not options.name:
        _keep_other_answers(plan, options.folder)
    if not options.dry_run:
        study.lock()
    content |= {key: getattr(config, key) for key in content if key in {*_OF_BOTH, *_OF_SWEEPS}}
    path = _save(yaml.safe_dump(content, sort_keys=False, allow_unicode=True))
    files = [] if path.name == "config.yaml" else [path.name]
    terminal.say(
        f"Wrote {path}. To run it again: {' --configfile '.join(['branchtune run', *files])}"
    )
    if not config.budget:
        counted = UNITS[config.cost]
        terminal.say(f"This counts {counted}, not seconds. To make SCIP faster, add --budget 10m.")
    return snakemake.run(study)


def _content(options: argparse.Namespace) -> dict[str, Any]:
    experiment = experiment_keys(options, options.name or name_after(options.folder))
    budget = options.budget or ("auto" if options.goal or options.build else None)
    if budget is None:
        if options.settings:
            raise BranchtuneError("--settings are the baseline of a race; add --budget 10m")
        experiment["scip"] = {"preset": options.preset or "default"}
        experiment["sweeps"] = [
            {"name": "cut_weights", "cuts": options.scores or [*HYBRID_WEIGHTS]}
        ]
        content, keys = {}, {key: default for key, (default, _) in _OF_SWEEPS.items()} | _OF_BOTH
    else:
        for key in ("scores", "preset", *_OF_SWEEPS):
            if getattr(options, key) is not None:
                raise BranchtuneError(f"{flag(key)} belongs to the sweep, which --budget replaces")
        content, keys = {"budget": budget, "goal": options.goal or "time"}, _OF_BOTH
    for key, default in keys.items():
        content[key] = default if getattr(options, key) is None else getattr(options, key)
    return {**content, "experiments": [experiment]}


def _keep_other_answers(plan: Plan, new: str) -> None:
    """Folders in different places often have one name."""
    if not (instances := plan.manifest().get("config", {}).get("instances")):
        return
    old = instances.get("path", instances["family"])
    if (
        instances_of(new).get("family") == old
        or Path(old).expanduser().resolve() == Path(new).expanduser().resolve()
    ):
        return
    if plan.earlier.survey.identities == plan.identities:
        return  # the same models, moved
    raise BranchtuneError(
        f"{plan.folder} holds the answer for {old!r}; give {new!r} a name of its own with --name"
    )


def _stamped(body: str) -> str:
    return f"{_HEADER} ({hashlib.sha256(body.encode()).hexdigest()[:8]}).\n{body}"


def _save(body: str) -> Path:
    """Writes the config and returns its path, but never over a file that a person edited."""
    for path in (Path("config.yaml"), Path("tune.yaml")):
        old = path.read_bytes().decode(errors="replace") if path.exists() else None
        if old is None or old == _stamped(old.partition("\n")[2]):
            write_text(path, _stamped(body))
            return path
    raise BranchtuneError(
        "config.yaml and tune.yaml hold your own edits; run one with `branchtune run`, or move it"
    )
