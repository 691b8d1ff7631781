"""What a config may say, and how it is read, with one short message for each mistake."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationError, model_validator

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Section
from branchtune._compare.plan import COMPARISON
from branchtune._experiment.config import Experiment, FolderName, refuse_repeats
from branchtune._experiment.plan import Kind, Plan, Resolved
from branchtune._learn.plan import LEARNING
from branchtune._race import wording as race
from branchtune._race.config import RaceExperiment, RaceOptions
from branchtune._race.plan import RacePlan
from branchtune._rules.cuts import READINGS
from branchtune._study.yaml_file import read_yaml
from branchtune._sweep import plan as sweep
from branchtune._sweep.config import SweepOptions
from branchtune._sweep.plan import SweepPlan

SWEEP = Kind(SweepPlan, sweep.announce, sweep.SweepWatcher, sweep.conclude)
RACE = Kind(RacePlan, race.announce, race.RaceWatcher, race.conclude)


def kind_of(experiment: Experiment | Mapping[str, Any]) -> Kind:
    if "learn" in (keys := dict(experiment)):
        return LEARNING
    if keys.get("budget") is None and "compare" not in keys:
        return SWEEP
    return COMPARISON if "compare" in keys else RACE


def parse_experiment(given: Any) -> Any:
    return kind_of(given).plan.keys.model_validate(given) if isinstance(given, dict) else given


def make_plan(experiment: Experiment, results: Path, resolved: Resolved | None = None) -> Plan:
    return kind_of(experiment).plan(experiment, results, resolved)


class SideBySide(Section):
    name: FolderName = Field(description="the figure's file name")
    experiments: list[str] = Field(min_length=1, description="experiments to draw together")


class Config(SweepOptions, RaceOptions):
    """Options at the top hold for each experiment that has them, and does not set its own."""

    experiments: list[Annotated[SerializeAsAny[Experiment], BeforeValidator(parse_experiment)]] = (
        Field(min_length=1, max_length=1000)
    )
    comparisons: list[SideBySide] = Field([], max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _hand_down_options(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("experiments"), list):
            return given
        return {**given, "experiments": [_with_options(e, given) for e in given["experiments"]]}

    @model_validator(mode="after")
    def _names_fit(self) -> "Config":
        names = [experiment.name for experiment in self.experiments]
        refuse_repeats("experiments", names)
        refuse_repeats("figures", [*names, *(comparison.name for comparison in self.comparisons)])
        for comparison in self.comparisons:
            for name in comparison.experiments:
                if any(e.name == name and isinstance(e, RaceExperiment) for e in self.experiments):
                    raise ValueError(f"comparison {comparison.name!r}: {name!r} is a race")
                if name not in names:
                    raise unknown(f"experiment in comparison {comparison.name!r}:", name, names)
        return self


def _with_options(experiment: Any, top: dict[str, Any]) -> Any:
    if not isinstance(experiment, dict):
        return experiment
    keys = {*kind_of(top | experiment).plan.keys.model_fields, "depth_limit"}
    shared = {key: value for key, value in top.items() if key in keys}
    instances = experiment.get("instances")
    if isinstance(instances, dict) and instances.get("family") == "files":
        shared["samples"] = None
    figures = [section.get("figure") for section in (top, experiment)]
    if all(isinstance(figure, dict) for figure in figures):
        return shared | experiment | {"figure": top["figure"] | experiment["figure"]}
    return shared | experiment


_PACKAGE = Path(__file__).parents[1]
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
"""The Snakefile's folder, which is in the wheel or else the checkout."""
SHIPPED_CONFIG = WORKFLOW / "config.yaml"


def load_config(files: Sequence[Path], overrides: Mapping[str, Any]) -> Config:
    """Each file's top-level keys replace those before it, and the overrides replace all."""
    for path in files:  # a later file makes the working directory's own irrelevant
        if path != Path("config.yaml") or path == files[-1]:
            require_keys(path)
    merged: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for origin, layer in [*((str(path), read_yaml(path)) for path in files), ("config", overrides)]:
        if "experiments" in layer:
            merged.pop("comparisons", None)  # they name the experiments that are being replaced
        for key in _only_for_the_paper(layer):
            if key in origins and Path(origins[key]).resolve() == SHIPPED_CONFIG.resolve():
                merged.pop(key, None)
        merged |= layer
        origins |= dict.fromkeys(layer, origin)
    return parse_config(merged, origins)


def _only_for_the_paper(layer: Mapping[str, Any]) -> list[str]:
    """The shipped config's keys that do not carry over to what this layer asks for."""
    if "experiments" in layer:
        return ["give_up_after", "reading", *READINGS["text"]]
    needs_every_solve = layer.get("step") == "exact" or layer.get("cost") in ("gap", "root_gap")
    return ["give_up_after"] if needs_every_solve else []


def require_keys(path: Path) -> None:
    if not read_yaml(path):
        raise BranchtuneError(f"{path}: is empty; a config needs at least one key")


def config_files(own: bool = True) -> list[Path]:
    """The paper's config, and the working directory's if it is wanted and there is one."""
    local = Path("config.yaml")
    return [SHIPPED_CONFIG, local] if own and local.exists() else [SHIPPED_CONFIG]


def parse_config(given: dict[str, Any], origins: Mapping[str, str] | None = None) -> Config:
    origins = origins or {}
    for key in given:
        if key not in Config.model_fields:
            cause = unknown("key", key, Config.model_fields)
            raise BranchtuneError(f"{origins.get(key, 'config')}: {cause}")
    try:
        return Config.model_validate(given)
    except ValidationError as errors:
        error = errors.errors()[0]  # later ones mostly follow from it
    where = error["loc"]
    cause_text = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "missing":
        cause_text = "is required"
    elif error["type"] == "model_type":
        cause_text = "should be a mapping of keys to values"
    elif error["type"] != "value_error":
        cause_text += f", not {error['input']!r:.60}"
    origin = origins.get(str(where[0]) if where else "experiments", "config")
    raise BranchtuneError(": ".join(filter(None, (origin, _key_path(given, where), cause_text))))


def _key_path(given: Any, where: Sequence[int | str]) -> str:
    """The place of a mistake, such as `experiments[mine].cuts.score`."""
    path = ""
    for key in where:
        try:
            given = given[key]
        except (LookupError, TypeError):
            given = None
        name = given.get("name", key) if isinstance(given, dict) else key
        path += f"[{name!s:.60}]" if isinstance(key, int) else f".{key}"
    return path.lstrip(".")
