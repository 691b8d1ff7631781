"""Turns the models and options of `tune`, `compare` and `learn` into the config that each runs."""

import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Section, as_user_error
from branchtune._compare.contender import is_formulation
from branchtune._experiment.config import family_of, instances_of
from branchtune._experiment.folder import manifest_in
from branchtune._models import Files
from branchtune._rules.setup import DECISIONS
from branchtune._scip.parameters import HYBRID_WEIGHTS
from branchtune._store.files import write_text
from branchtune._store.keys import digest

CALLER = "BRANCHTUNE_CALLER"
"""The variable that holds the process which made the request from Python."""
SWEEP_DEFAULTS: dict[str, Any] = {
    "step": 0.25,
    "repeats": 1,
    "node_limit": 100_000,
    "cost": "nodes",
    "average": "shifted_geometric_mean",
}
_OF_SWEEPS = ("scores", "preset", *SWEEP_DEFAULTS)
_OF_TUNING = ("budget", "goal", "build", "settings", "without")
_OF_COMPARISONS = ("seeds", "subsets", "primal_integral")
_AT_THE_TOP = ("budget", "goal", "time_limit", "seed")
_OF_THE_MODELS = ("skip_bad", "build", "optima", "starts")
_OF_THE_EXPERIMENT = ("samples", "settings", "depends_on")


class Launch(Section):
    """Where and how a request is run."""

    cores: str | None = None
    dry_run: bool = False
    profile: str | None = None
    show_snakemake: bool = False
    default_resources: list[str] | str = []  # noqa: RUF012, as pydantic copies it
    set_resources: list[str] | str = []  # noqa: RUF012
    slurm_status_command: str | None = None
    jobs: str | None = None

    def arguments(self) -> list[str]:
        """The launch options as command-line arguments for Snakemake."""
        arguments = ["--dry-run"] if self.dry_run else []
        for key in ("cores", "default_resources", "set_resources", "slurm_status_command", "jobs"):
            if value := getattr(self, key):
                arguments += [flag(key), *_as_list(value)]
        return arguments


class Request(BaseModel, frozen=True, defer_build=True):
    """What a user has asked of `tune`, `compare` or `learn`."""

    command: Literal["tune", "compare", "learn"]
    config: dict[str, Any]
    """A config with one experiment."""
    launch: Launch
    is_named: bool
    require: float | None = None

    @property
    def folder(self) -> Path:
        """The folder that the requested experiment writes its results to."""
        return Path("results", self.config["experiments"][0]["name"])

    def saved(self) -> Path:
        """Writes the request to a JSON file for another process to run, and returns the file's
        path."""
        text = self.model_dump_json()
        path = Path(".snakemake", "branchtune", f"request-{digest(text)}.json")
        write_text(path, text)
        return path


def flag(key: str) -> str:
    """A key as an option of a command, such as `--time-limit`."""
    return "--" + key.replace("_", "-")


def tuning(models: Any, **options: Any) -> Request:
    """Builds the config and launch options of `tune` from its models and options.

    An option of the sweep, such as `step`, makes it a sweep of SCIP's cut selection weights.
    """
    given = _given("tune", options, (*_OF_SWEEPS, "without"))
    experiment = _experiment(models, given, suffix="")
    top: dict[str, Any] = {"time_limit": given.get("time_limit"), "seed": given.get("seed", 0)}
    of_sweeps = [key for key in _OF_SWEEPS if key in given]
    of_tuning = [key for key in _OF_TUNING if key in given]
    if of_sweeps and of_tuning:
        raise BranchtuneError(
            f"{flag(of_sweeps[0])} belongs to the sweep of cut weights, and {flag(of_tuning[0])} "
            "to tuning for time; leave one out"
        )
    if of_sweeps:
        scores = _as_list(given.get("scores", list(HYBRID_WEIGHTS)))
        experiment["scip"] = {"preset": given.get("preset", "default")}
        experiment["sweeps"] = [{"name": "cut_weights", "cuts": scores}]
        top = {key: given.get(key, default) for key, default in SWEEP_DEFAULTS.items()} | top
    else:
        top = {"budget": given.get("budget", "auto"), "goal": given.get("goal", "time"), **top}
    if "without" in given:
        experiment["space"] = {"without": _as_list(given["without"])}
    return _request("tune", top, experiment, given)


def comparing(models: Any, contenders: list[Any], **options: Any) -> Request:
    """Builds the config and launch options of `compare` from its models, contenders and options."""
    given = _given("compare", options, ("require", "preset", *_OF_COMPARISONS))
    if len(contenders) == 1 or all(map(is_formulation, contenders)):
        contenders = ["default", *contenders]  # the models themselves are the first formulation
    experiment = _experiment(models, given, suffix="_compared") | {"compare": contenders}
    experiment |= {key: given[key] for key in _OF_COMPARISONS if key in given}
    if "name" not in given:
        experiment["name"] = _name_that_keeps_other_tables(experiment)
    if "preset" in given:
        experiment["scip"] = {"preset": given["preset"]}
    return _request("compare", _top(given), experiment, given)


def _name_that_keeps_other_tables(experiment: dict[str, Any]) -> str:
    """A comparison's usual name, or a longer one where that folder has a table of other models."""
    usual, instances = experiment["name"], experiment["instances"]
    try:
        models = _which_models(instances)
        stored = manifest_in(Path("results", usual)).get("config", {}).get("instances")
        earlier = _which_models(stored) if stored else models
    except (ValueError, BranchtuneError):  # the config's own check says what is wrong
        return str(usual)
    longer = f"{usual}_{digest(models)[:6]}"
    return usual if earlier == models and not Path("results", longer).exists() else longer


def _which_models(instances: dict[str, Any]) -> dict[str, Any]:
    """What sets some instances apart from others: where their files lie, or their family's keys."""
    family = family_of(instances)
    if isinstance(family, Files):
        return {"path": " ".join(os.path.relpath(Path(p).expanduser()) for p in family.patterns)}
    return dict(sorted(family.model_dump(mode="json").items()))


def learning(models: Any, **options: Any) -> Request:
    """Builds the config and launch options of `learn` from its models and options."""
    given = _given("learn", options, (*DECISIONS, "check_on", "solves"))
    experiment = _experiment(models, given, suffix="_learnt")
    experiment["learn"] = {key: _as_list(given[key]) for key in DECISIONS if key in given}
    experiment["solves"] = given.get("solves")
    if "check_on" in given:
        experiment["check_on"] = _instances(given["check_on"])
    return _request("learn", _top(given), experiment, given)


def _given(command: str, options: dict[str, Any], more: Iterable[str]) -> dict[str, Any]:
    """The options that have a value, after refusing any that is neither common to all commands nor
    among `more`."""
    known = [
        *_AT_THE_TOP,
        *_OF_THE_MODELS,
        *_OF_THE_EXPERIMENT,
        "name",
        *Launch.model_fields,
        *more,
    ]
    if others := [key for key in options if key not in known]:
        raise BranchtuneError(f"{command}: {unknown('option', others[0], known)}")
    return {
        key: value for key, value in options.items() if value is not None and value is not False
    }


def _top(given: dict[str, Any]) -> dict[str, Any]:
    """The options that go at the top level of the config, such as `budget` and `goal`."""
    return {"budget": "auto"} | {key: given[key] for key in _AT_THE_TOP if key in given}


def _instances(models: Any) -> dict[str, Any]:
    """The config's `instances` for a path, a list of paths, a family's name or a mapping."""
    if isinstance(models, list):
        return {"family": "files", "path": models}
    return dict(models) if isinstance(models, dict) else instances_of(str(models))


def _experiment(models: Any, given: dict[str, Any], suffix: str) -> dict[str, Any]:
    """The keys of the config's one experiment. Its default name ends in `suffix`."""
    instances = _instances(models) | {key: given[key] for key in _OF_THE_MODELS if key in given}
    keys = {key: given[key] for key in _OF_THE_EXPERIMENT if key in given}
    if "depends_on" in keys:
        keys["depends_on"] = _as_list(keys["depends_on"])
    return {
        "name": given.get("name") or name_after(instances) + suffix,
        "instances": instances,
        **keys,
    }


def _request(
    command: Any, top: dict[str, Any], experiment: dict[str, Any], given: dict[str, Any]
) -> Request:
    """Puts a config together with the options on where it is run."""
    with as_user_error(command):
        launch = Launch.model_validate(
            {key: given[key] for key in Launch.model_fields if key in given}
        )
    return Request(
        command=command,
        config={**top, "experiments": [experiment]},
        launch=launch,
        is_named="name" in given,
        require=_factor(given["require"]) if "require" in given else None,
    )


def _factor(given: Any) -> float:
    """The number that `--require` was given."""
    try:
        factor = float(given)
    except (TypeError, ValueError):
        factor = math.nan
    if not 0 <= factor < math.inf:
        raise BranchtuneError(f"--require: should be a number such as 1.5, not {given!r:.60}")
    return factor


def _as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def name_after(instances: dict[str, Any]) -> str:
    """A default name for the results folder, from the folder of models or the family's name."""
    family = str(instances.get("family", "files"))
    if family == "files":
        path = Path(str(instances.get("path", ""))).expanduser()
        name = path.resolve().name if path.is_dir() else ""
    else:
        name = Path(family).name
    name = re.sub(r"\W+", "_", name)[:35].strip("_")
    return "models" if name.lower() in ("", "figures", "logs") else name
