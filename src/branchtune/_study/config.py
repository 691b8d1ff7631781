"""What a config may say, and how it is read, with one short message for each mistake."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationError, model_validator

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Section
from branchtune._compare.plan import COMPARISON
from branchtune._experiment.config import Experiment, FolderName, refuse_repeats
from branchtune._experiment.plan import Kind, Plan, Resolved
from branchtune._learn.plan import LEARNING
from branchtune._models.reading.unpack import as_plain_bytes
from branchtune._race import wording as race
from branchtune._race.config import RaceExperiment, RaceOptions
from branchtune._race.plan import RacePlan
from branchtune._rules.cuts import READINGS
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

MAX_BYTES = 2**20
MAX_NESTING = 20
MAX_VALUES = 100_000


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


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        """Refuses a key that appears twice, where YAML parsers let the last one win."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# A name such as 2026-01-31 is text.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise ValueError(f"is larger than the limit of {MAX_BYTES >> 20} MiB")
        text = _decoded(as_plain_bytes(raw))
        _check_size(text)
        content = yaml.load(text, _Loader)
    except OSError as error:
        raise BranchtuneError(f"{path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise BranchtuneError(f"{path}: {line}broken YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise BranchtuneError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict | None):
        raise BranchtuneError(f"{path}: should be a mapping of keys to values")
    return content or {}


def _decoded(raw: bytes) -> str:
    """A legacy code page is harmless in comments. Anywhere else it would be a guess."""
    lines = raw.decode(errors="replace").split("\n")
    for number, line in enumerate(lines, 1):
        if "\N{REPLACEMENT CHARACTER}" in line.partition("#")[0]:
            raise ValueError(f"line {number} is not UTF-8; save the file as UTF-8")
    return "\n".join(lines)


def _check_size(text: str) -> None:
    """Counts the values with aliases expanded, without building any of them."""
    total, anchored = 0, dict[str | None, int]()
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            anchored[event.anchor] = MAX_VALUES  # until it ends, an alias to it is endless
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchored[anchor] = total - before
        total += anchored.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_NESTING:
            raise ValueError(f"is nested deeper than the limit of {MAX_NESTING} levels")
        if total > MAX_VALUES:
            raise ValueError(f"holds more than the limit of {MAX_VALUES:,} values")
