"""Carries out a request: checks it, runs it, and gives its exit status."""

import hashlib
import sys
from pathlib import Path
from typing import Any

import yaml

from branchtune._commands.launch import Snakemake
from branchtune._commands.requests import SWEEP_DEFAULTS, Request
from branchtune._common.errors import BranchtuneError
from branchtune._compare.plan import require_the_same_kind
from branchtune._experiment.folder import manifest_in
from branchtune._experiment.plan import Plan
from branchtune._models import Files
from branchtune._store.files import read_versioned, write_text
from branchtune._study.config import WRITTEN_BY_TUNE, Config, parse_config
from branchtune._study.invocation import Invocation
from branchtune._study.study import Study
from branchtune._sweep.wording import UNITS


def config_of(request: Request) -> Config:
    """A request's config, checked."""
    return parse_config(request.config, dict.fromkeys(request.config, "options"))


def carry_out(request: Request) -> int:
    """Runs the experiment that a request asks for, and returns the exit status."""
    config, launch = config_of(request), request.launch
    page = request.folder / "report.html"
    targets = [] if request.command == "tune" else [str(page)]
    snakemake = Snakemake([*targets, *launch.arguments()], launch.profile, launch.show_snakemake)
    study = Study(config, snakemake.terminal)
    snakemake.check(study)
    [plan] = study.plans.values()
    if request.command != "compare" and not request.is_named:
        keep_other_answers(plan)
    if request.command == "tune":
        require_the_same_kind(plan, or_one_of=("sweep", "race"))  # as `tune` makes both
        if not launch.dry_run:
            study.lock()
        saved = _save_config(request.config, config)
        study.invocation = Invocation([] if saved.name == "config.yaml" else [str(saved)])
        snakemake.terminal.say(*_on_the_saved(saved, config))
    status = snakemake.run(study)
    if status or launch.dry_run or request.command == "tune":
        return status
    snakemake.terminal.answer(f"Report: {page}")
    if request.require is not None and (failure := unmet(request.require, request.folder)):
        print(f"error: --require: {failure}", file=sys.stderr)
        return 1
    return 0


def unmet(factor: float, folder: Path) -> str | None:
    """Why a comparison fails `--require`, or None: its last contender is not confirmed to be
    `factor` times better than the first, or some contender's answers differ."""
    verdict = read_versioned(folder / "tuned.json")
    last = verdict["settings"][-1]
    if (last["speedup_low"] or 0) < factor:
        return f"{last['setting']} is not confirmed to be {factor:g} times better"
    if verdict["other_answers"]:
        return f"the answers of {' and '.join(verdict['other_answers'])} differ from the first's"
    return None


def keep_other_answers(plan: Plan) -> None:
    """Raises if the results folder holds a result for other models, which happens when two folders
    of models have the same name."""
    stored = manifest_in(plan.folder).get("config", {}).get("instances")
    if not stored:
        return
    instances = plan.experiment.instances
    old = stored.get("path", stored["family"])
    new = instances.path if isinstance(instances, Files) else instances.family
    is_same_place = _places(old) == _places(new)
    has_moved = plan.earlier.survey.identities == plan.identities
    if not (is_same_place or has_moved):
        raise BranchtuneError(
            f"{plan.folder} holds the answer for {old!r}; "
            f"give {new!r} a name of its own with --name"
        )


def _places(paths: str | list[str]) -> set[Path]:
    listed = [paths] if isinstance(paths, str) else paths
    return {Path(path).expanduser().resolve() for path in listed}


def _save_config(keys: dict[str, Any], config: Config) -> Path:
    """Saves the config of `tune` for the user to edit."""
    numbers = [key for key in keys if key in ("time_limit", "seed", *SWEEP_DEFAULTS)]
    keys = keys | {key: getattr(config, key) for key in numbers}
    return _save(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True))


def _on_the_saved(path: Path, config: Config) -> list[str]:
    """The terminal lines that say where `tune` saved its config, and how to run it again."""
    again = (
        "branchtune run" if path.name == "config.yaml" else f"branchtune run --configfile {path}"
    )
    lines = [f"Wrote {path}. To run it again: {again}"]
    if not config.budget:
        counted = UNITS[config.cost]
        without = "Without --step, --node-limit and the like, `tune` counts seconds."
        lines.append(f"This sweep counts {counted}. {without}")
    return lines


def _stamped(body: str) -> str:
    """A config's text under a header line with its hash, by which a later edit is detected."""
    return f"{WRITTEN_BY_TUNE} ({hashlib.sha256(body.encode()).hexdigest()[:8]}).\n{body}"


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
