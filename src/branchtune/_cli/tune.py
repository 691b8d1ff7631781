"""Find the SCIP parameters that serve a folder of models best, and say what they gain.

For example: branchtune tune models --budget 10m. It searches on half of the models, and checks the
result on the other half. Without a budget it sweeps the four weights of SCIP's cut selector for the
fewest nodes instead. Either way it saves its options as a config that you can edit.
"""

import argparse
import hashlib
import os
import re
import signal
from pathlib import Path
from typing import Any

import yaml

from branchtune._cli.run import Snakemake, add_shared_arguments
from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import end_with
from branchtune._experiment.plan import Plan, last_plan
from branchtune._scip.parameters import HYBRID_WEIGHTS
from branchtune._store.atomic import write_text
from branchtune._study.load import parse_config
from branchtune._study.study import Study, require_locks
from branchtune._sweep.wording.units import UNITS

_OF_BOTH: dict[str, tuple[Any, str]] = {
    "time_limit": (None, "stop each solve after this long, such as 30 or 5m"),
    "seed": (0, "decides which models are held out, and SCIP's seeds"),
}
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
CALLER = "BRANCHTUNE_CALLER"
"""The variable that holds the process which called `tune` from Python."""
_FOR_SNAKEMAKE = {
    "default_resources": "for every job, such as slurm_account=mine slurm_partition=short",
    "set_resources": "for one rule, such as race:mem_mb=16000",
    "slurm_status_command": "squeue, on a cluster without accounting",
    "jobs": "how many jobs may be in the cluster's queue",
}
_HEADER = "# Written by `branchtune tune`, which replaces this file only while it is unedited"


class _Once(argparse.Action):
    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        if getattr(options, self.dest) is not None:
            parser.error(f"{flag} is given twice; put both files' lines into one")
        setattr(options, self.dest, value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", help="a folder of models, one model, or a quoted glob")
    add("--budget", metavar="TIME", help="CPU time for all solves, such as 90s, 10m or 2h, or auto")
    add("--goal", help="to improve: time (default), gap=1%%, first-solution, objective, bound")
    add("--settings", metavar="FILE", action=_Once, help="your own parameters, which stay fixed")
    add("--build", metavar="FILE.py:FUNCTION", help="your function that builds a model from a file")
    add("--name", help="the folder under results/ (default: named after FOLDER)")
    add("--skip-bad", action="store_true", help="go on without files that cannot be read")
    add("--cores", help="how many solves run at once (default: all cores)")
    add("--dry-run", action="store_true", help="write the config, and say what would be solved")
    add_shared_arguments(parser)
    cluster = parser.add_argument_group("on a cluster").add_argument
    for key, meaning in _FOR_SNAKEMAKE.items():
        cluster(_flag(key), nargs="+" if key.endswith("resources") else 1, help=meaning)
    sweep = parser.add_argument_group("without --budget").add_argument
    sweep("--scores", nargs="+", metavar="SCORE", help="the cut scores to mix (default: all four)")
    sweep("--preset", help="SCIP as shipped (default), or bare: only branching and cuts")
    for key, (default, meaning) in (_OF_BOTH | _OF_SWEEPS).items():
        (add if key in _OF_BOTH else sweep)(
            _flag(key), help=meaning + f" (default: {default})" * (default is not None)
        )


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def main(options: argparse.Namespace) -> int:
    require_locks()
    if caller := os.environ.get(CALLER):
        end_with(int(caller), by=signal.SIGTERM)
    content = _content(options)
    config = parse_config(content, dict.fromkeys(content, "options"))
    arguments = ["--dry-run"] if options.dry_run else []
    arguments += ["--cores", options.cores] if options.cores else []
    for key in _FOR_SNAKEMAKE:
        arguments += [_flag(key), *values] if (values := getattr(options, key)) else []
    snakemake = Snakemake(arguments, options)
    study = Study(config, terminal := snakemake.terminal)
    study.check(int(options.cores) if str(options.cores).isdigit() else None)
    [plan] = study.plans.values()
    if not options.name:
        _keep_other_answers(plan, options.folder)
    if not options.dry_run:
        study.lock()
    content |= {key: getattr(config, key) for key in content if key in _OF_BOTH | _OF_SWEEPS}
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
    instances = {"family": "files", "path": options.folder}
    instances |= {"skip_bad": True} if options.skip_bad else {}
    instances |= {"build": options.build} if options.build else {}
    experiment = {"name": options.name or name_after(options.folder), "instances": instances}
    budget = options.budget or ("auto" if options.goal or options.build else None)
    if budget is None:
        if options.settings:
            raise BranchtuneError("--settings are the baseline of a race; add --budget 10m")
        experiment["scip"] = {"preset": options.preset or "default"}
        experiment["sweeps"] = [
            {"name": "cut_weights", "cuts": options.scores or [*HYBRID_WEIGHTS]}
        ]
        content, keys = {}, _OF_SWEEPS | _OF_BOTH
    else:
        for key in ("scores", "preset", *_OF_SWEEPS):
            if getattr(options, key) is not None:
                raise BranchtuneError(f"{_flag(key)} belongs to the sweep, which --budget replaces")
        experiment |= {"settings": options.settings} if options.settings else {}
        content, keys = {"budget": budget, "goal": options.goal or "time"}, _OF_BOTH
    for key, (default, _) in keys.items():
        content[key] = default if getattr(options, key) is None else getattr(options, key)
    return {**content, "experiments": [experiment]}


def _keep_other_answers(plan: Plan, new: str) -> None:
    """Folders in different places often have one name."""
    if not (instances := plan.manifest().get("config", {}).get("instances")):
        return
    old = instances.get("path", instances["family"])
    if Path(old).expanduser().resolve() == Path(new).expanduser().resolve():
        return
    if last_plan(plan.folder).get("survey", {}).get("identities") == plan.identities:
        return  # the same models, moved
    raise BranchtuneError(
        f"{plan.folder} holds the answer for {old!r}; give {new!r} a name of its own with --name"
    )


def name_after(folder: str) -> str:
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
