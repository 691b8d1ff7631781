"""Turns the models and options of `tune`, `compare` and `learn` into the config that each runs."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Section, as_user_error
from branchtune._compare.contender import is_formulation
from branchtune._experiment.config import instances_of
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
_OF_RACES = ("budget", "goal", "build", "settings", "without")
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
        """Those that go to Snakemake."""
        arguments = ["--dry-run"] if self.dry_run else []
        for key in ("cores", "default_resources", "set_resources", "slurm_status_command", "jobs"):
            if value := getattr(self, key):
                arguments += [flag(key), *_as_list(value)]
        return arguments


class Request(BaseModel, frozen=True, defer_build=True):
    command: Literal["tune", "compare", "learn"]
    config: dict[str, Any]
    """A config with one experiment."""
    launch: Launch
    is_named: bool
    require: float | None = None

    @property
    def folder(self) -> Path:
        return Path("results", self.config["experiments"][0]["name"])

    def saved(self) -> Path:
        """A file from which another process can take it over."""
        text = self.model_dump_json()
        path = Path(".snakemake", "branchtune", f"request-{digest(text)}.json")
        write_text(path, text)
        return path


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def tuning(models: Any, **options: Any) -> Request:
    """A race, or a sweep of SCIP's cut weights where one of the sweep's own options is given."""
    given = _given("tune", options, (*_OF_SWEEPS, "without"))
    experiment = _experiment(models, given, suffix="")
    top: dict[str, Any] = {"time_limit": given.get("time_limit"), "seed": given.get("seed", 0)}
    of_sweeps = [key for key in _OF_SWEEPS if key in given]
    of_races = [key for key in _OF_RACES if key in given]
    if of_sweeps and of_races:
        raise BranchtuneError(
            f"{flag(of_sweeps[0])} belongs to the sweep of cut weights, and {flag(of_races[0])} "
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
    given = _given("compare", options, ("require", "preset"))
    if len(contenders) == 1 or all(map(is_formulation, contenders)):
        contenders = ["default", *contenders]  # the models themselves are the first formulation
    experiment = _experiment(models, given, suffix="_compared") | {"compare": contenders}
    if "preset" in given:
        experiment["scip"] = {"preset": given["preset"]}
    return _request("compare", _top(given), experiment, given)


def learning(models: Any, **options: Any) -> Request:
    given = _given("learn", options, (*DECISIONS, "check_on", "solves"))
    experiment = _experiment(models, given, suffix="_learnt")
    experiment["learn"] = {key: _as_list(given[key]) for key in DECISIONS if key in given}
    experiment["solves"] = given.get("solves")
    if "check_on" in given:
        experiment["check_on"] = _instances(given["check_on"])
    return _request("learn", _top(given), experiment, given)


def _given(command: str, options: dict[str, Any], more: Iterable[str]) -> dict[str, Any]:
    """The options that have a value. Each has to be one that the command takes."""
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
    return {"budget": "auto"} | {key: given[key] for key in _AT_THE_TOP if key in given}


def _instances(models: Any) -> dict[str, Any]:
    return dict(models) if isinstance(models, dict) else instances_of(str(models))


def _experiment(models: Any, given: dict[str, Any], suffix: str) -> dict[str, Any]:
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
    """The name of a folder of models or of a family, as a folder of results can have it."""
    family = str(instances.get("family", "files"))
    if family == "files":
        path = Path(str(instances.get("path", ""))).expanduser()
        name = path.resolve().name if path.is_dir() else ""
    else:
        name = Path(family).name
    name = re.sub(r"\W+", "_", name)[:35].strip("_")
    return "models" if name.lower() in ("", "figures", "logs") else name
