"""What a config may say, and how it is read, with one short message for each mistake."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationError, model_validator

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Section
from branchtune._compare.config import COMMON_RULES, TimedOptions, require_one_first_contender
from branchtune._compare.progress import COMPARISON
from branchtune._experiment.config import Experiment, FolderName, off_is_none, refuse_repeats
from branchtune._experiment.folder import Resolved
from branchtune._experiment.kind import Kind
from branchtune._experiment.plan import Plan
from branchtune._learn.progress import LEARNING
from branchtune._race.progress import RACE
from branchtune._rules.cuts import READINGS
from branchtune._store.kinds import kind_of_config
from branchtune._study.yaml_file import read_yaml
from branchtune._sweep import progress as sweep
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.jobs import job_count
from branchtune._sweep.on_cplex import named_for_cplex
from branchtune._sweep.options import SweepOptions
from branchtune._sweep.plan import SweepPlan

SWEEP = Kind(SweepPlan, job_count, sweep.announce, sweep.SweepWatcher, sweep.conclude)
KINDS = {"sweep": SWEEP, "race": RACE, "comparison": COMPARISON, "learning": LEARNING}
WRITTEN_BY_TUNE = (
    "# Written by `branchtune tune`, which replaces this file only while it is unedited"
)
LIMITS = ("node_limit", "time_limit", "give_up_after")


def kind_of(experiment: Experiment | Mapping[str, Any]) -> Kind:
    """Whether an experiment or its config is a sweep, a race, a comparison or a learning run."""
    return KINDS[kind_of_config(dict(experiment))]


def keys_taken_by(kind: Kind) -> set[str]:
    """The config keys that one kind of experiment takes."""
    keys = set(kind.plan.keys.model_fields)
    if kind is not SWEEP:
        keys.add("settings")
    return keys | set(COMMON_RULES) if kind is COMPARISON else keys


def parse_experiment(given: Any) -> Any:
    """Validates an experiment's config as the kind of experiment that its keys imply.

    It refuses a key that belongs to another kind.
    """
    if not isinstance(given, dict):
        return given
    kind = kind_of(given)
    keys = {key: value for key, value in given.items() if (key, value) != ("budget", None)}
    for key in keys:
        takers = [other.plan.keys.noun for other in KINDS.values() if key in keys_taken_by(other)]
        if takers and key not in keys_taken_by(kind):
            raise ValueError(f"{kind.plan.keys.noun} takes no `{key}`; {takers[0]} does")
    return kind.plan.keys.model_validate(keys)


def make_plan(
    experiment: Experiment,
    results: Path,
    resolved: Resolved | None = None,
    cores: int | None = None,
) -> Plan:
    """The plan of an experiment of any kind."""
    return kind_of(experiment).plan(experiment, results, resolved, cores)


class SideBySide(Section):
    """Some sweeps to draw in one figure, or some comparisons to join in one table."""

    name: FolderName
    experiments: list[str] = Field(min_length=1)

    def require_alike(self, known: Mapping[str, Experiment]) -> None:
        """Raises unless the named experiments exist, and fit in one figure or table."""
        for name in self.experiments:
            if name not in known:
                raise unknown(f"experiment in comparison {self.name!r}:", name, known)
            if kind_of(known[name]) is RACE:
                raise ValueError(f"comparison {self.name!r}: {name!r} tunes, and compares nothing")
        if len({kind_of(known[name]) is SWEEP for name in self.experiments}) > 1:
            raise ValueError(f"comparison {self.name!r}: takes sweeps or comparisons, but not both")
        first, *others = (known[name] for name in self.experiments)
        if kind_of(first) is SWEEP:
            return
        for other in others:
            pair = f"comparison {self.name!r}: {first.name} and {other.name}"
            require_one_first_contender(pair, first.as_config(), other.as_config())


class Config(SweepOptions, TimedOptions):
    """Options at the top hold for each experiment that has them, and does not set its own."""

    experiments: list[Annotated[SerializeAsAny[Experiment], BeforeValidator(parse_experiment)]] = (
        Field(min_length=1, max_length=1000)
    )
    comparisons: list[SideBySide] = Field([], max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _hand_down_options(cls, given: Any) -> Any:
        """Copies the top-level options into each experiment, and on CPLEX renames `comparisons`."""
        if not isinstance(given, dict) or not isinstance(given.get("experiments"), list):
            return given
        filled = {**given, "experiments": [_with_options(e, given) for e in given["experiments"]]}
        if given.get("solver") == "cplex" and isinstance(given.get("comparisons"), list):
            filled["comparisons"] = [*map(_on_cplex, given["comparisons"])]
        return filled

    @model_validator(mode="after")
    def _names_fit(self) -> "Config":
        """Refuses repeated names, invalid `comparisons`, and anything but sweeps on CPLEX."""
        names = [experiment.name for experiment in self.experiments]
        refuse_repeats("experiments", names)
        for experiment in self.experiments if self.solver == "cplex" else ():
            if not isinstance(experiment, SweepExperiment):
                raise ValueError(
                    f"solver: cplex takes only sweeps, and {experiment.name!r} is {experiment.noun}"
                )
        refuse_repeats("figures", [*names, *(comparison.name for comparison in self.comparisons)])
        for comparison in self.comparisons:
            comparison.require_alike(dict(zip(names, self.experiments, strict=True)))
        return self

    @model_validator(mode="after")
    def _giving_up_has_a_limit(self) -> "Config":
        """Refuses `give_up_after` if none of the sweeps that set it has a node limit."""
        sweeps = [each for each in self.experiments if isinstance(each, SweepExperiment)]
        giving_up = [sweep for sweep in sweeps if sweep.give_up_after]
        if giving_up and all(sweep.node_limit is None for sweep in giving_up):
            raise ValueError("give_up_after does nothing without a `node_limit`; set it to `off`")
        return self


def _on_cplex(comparison: Any) -> Any:
    """An entry of `comparisons`, with `_cplex` added to its own name and its experiments'."""
    with suppress(ValidationError):  # which the config's own validation reports
        figure = SideBySide.model_validate(comparison)
        experiments = [*map(named_for_cplex, figure.experiments)]
        return {"name": named_for_cplex(figure.name), "experiments": experiments}
    return comparison


def _with_options(experiment: Any, top: dict[str, Any]) -> Any:
    """An experiment's config, with the top-level options that apply to it as defaults."""
    if not isinstance(experiment, dict):
        return experiment
    keys = keys_taken_by(kind_of(top | experiment))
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


def load_config(
    files: Sequence[Path],
    overrides: Mapping[str, Any],
    command_line: Mapping[str, Any] | None = None,
) -> Config:
    """Merges config files and `overrides`, and validates the result. Later top-level keys win.

    `command_line` has those of the overrides that were typed, where others come from a file.
    """
    for path in files:  # a later file makes the working directory's own irrelevant
        if path != Path("config.yaml") or path == files[-1]:
            require_keys(path)
    merged: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for origin, layer in _layers(files, overrides):
        if "experiments" in layer:
            merged.pop("comparisons", None)  # they name the experiments that are being replaced
            for key in ("reading", *READINGS["text"]):
                if _is_shipped(origins.get(key)):
                    merged.pop(key, None)
        merged |= layer
        origins |= dict.fromkeys(layer, origin)
    if _is_shipped(origins.get("experiments")) and _needs_every_solve(merged):
        merged.setdefault("give_up_after", None)  # in place of that of Figures 3 and 4
    typed = overrides if command_line is None else command_line
    if "experiments" not in typed:
        merged = _with_limits_in_every_sweep(merged, typed)
    return parse_config(merged, origins)


def _layers(
    files: Sequence[Path], overrides: Mapping[str, Any]
) -> list[tuple[str, Mapping[str, Any]]]:
    """The name and the keys of each config source, from the lowest priority to the highest.

    A file that `tune` wrote is dropped if a later source replaces its experiments.
    """
    layers = [*((str(path), read_yaml(path)) for path in files), ("config", overrides)]
    last = max((n for n, (_, keys) in enumerate(layers) if "experiments" in keys), default=0)
    replaced = {str(path) for path in files[:last] if _is_written_by_tune(path)}
    return [layer for n, layer in enumerate(layers) if n >= last or layer[0] not in replaced]


def _is_written_by_tune(path: Path) -> bool:
    return path.read_bytes().startswith(WRITTEN_BY_TUNE.encode())


def _is_shipped(origin: str | None) -> bool:
    """Whether `origin`, the source of a config key, is the paper's config that we ship."""
    return origin is not None and Path(origin).resolve() == SHIPPED_CONFIG.resolve()


def _needs_every_solve(keys: Mapping[str, Any]) -> bool:
    """Whether a config rules out `give_up_after`: by no node limit, an exact step or a gap cost."""
    has_no_limit = "node_limit" in keys and off_is_none(keys["node_limit"]) is None
    return has_no_limit or keys.get("step") == "exact" or keys.get("cost") in ("gap", "root_gap")


def _with_limits_in_every_sweep(
    keys: dict[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Lets a limit on the command line replace a sweep's own, so that a run can always go on."""
    limits = {key: overrides[key] for key in LIMITS if key in overrides}
    if not limits or not isinstance(keys.get("experiments"), list):
        return keys
    experiments = []
    for experiment in keys["experiments"]:
        is_sweep = isinstance(experiment, dict) and kind_of(keys | experiment) is SWEEP
        experiments.append(experiment | limits if is_sweep else experiment)
    return keys | {"experiments": experiments}


def require_keys(path: Path) -> None:
    """Raises if a config file is empty."""
    if not read_yaml(path):
        raise BranchtuneError(f"{path}: is empty; a config needs at least one key")


def config_files(own: bool = True) -> list[Path]:
    """The paper's config, and the working directory's if it is wanted and there is one."""
    local = Path("config.yaml")
    return [SHIPPED_CONFIG, local] if own and local.exists() else [SHIPPED_CONFIG]


def parse_config(given: dict[str, Any], origins: Mapping[str, str] | None = None) -> Config:
    """Checks a config's keys. `origins` has the file of each, for the message of a mistake."""
    origins = origins or {}
    for key in given:
        if key not in Config.model_fields:
            cause = unknown("key", key, Config.model_fields)
            raise BranchtuneError(f"{origins.get(key, 'config')}: {cause}")
    try:
        config = Config.model_validate(given)
    except ValidationError as errors:
        first = errors.errors()[0]  # later ones mostly follow from it
        raise _mistake(given, origins, first) from None
    _refuse_idle_options(config, given, origins)
    return config


def _refuse_idle_options(config: Config, given: dict[str, Any], origins: Mapping[str, str]) -> None:
    """Refuses a top-level option that no experiment takes, unless the shipped config set it."""
    taken = {"experiments", "comparisons", "budget"}
    taken = taken.union(*(keys_taken_by(kind_of(each)) for each in config.experiments))
    for key in sorted(given.keys() - taken):
        origin = origins.get(key, "config")
        if not _is_shipped(origin):
            raise BranchtuneError(f"{origin}: {config.experiments[0].noun} takes no `{key}`")


def _mistake(given: dict[str, Any], origins: Mapping[str, str], error: Any) -> BranchtuneError:
    """One of pydantic's errors as a message with the file, the key and the cause."""
    where = error["loc"]
    cause_text = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "missing":
        cause_text = "is required"
    elif error["type"] == "model_type":
        cause_text = "should be a mapping of keys to values"
    elif error["type"] != "value_error":
        cause_text += f", not {error['input']!r:.60}"
    origin = origins.get(str(where[0]) if where else "experiments", "config")
    return BranchtuneError(": ".join(filter(None, (origin, _key_path(given, where), cause_text))))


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
