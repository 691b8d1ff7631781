"""What a config may say: options for all experiments, the experiments, and figures of several."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Section
from branchtune._experiment.config import Experiment, FolderName, refuse_repeats
from branchtune._experiment.plan import Kind, Plan
from branchtune._race import progress, wording
from branchtune._race.compare.plan import COMPARISON
from branchtune._race.config import RaceExperiment, RaceOptions
from branchtune._race.plan import RacePlan
from branchtune._sweep import progress as terminal
from branchtune._sweep.config import SweepExperiment, SweepOptions
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.progress import SweepWatcher

SWEEP = Kind(SweepExperiment, SweepPlan, terminal.announce, SweepWatcher, terminal.conclude)
RACE = Kind(RaceExperiment, RacePlan, progress.announce, progress.RaceWatcher, wording.conclude)


def kind_of(experiment: Experiment | Mapping[str, Any]) -> Kind:
    if (keys := dict(experiment)).get("budget") is None:
        return SWEEP
    return COMPARISON if "compare" in keys else RACE


def parse_experiment(given: Any) -> Any:
    return kind_of(given).experiment.model_validate(given) if isinstance(given, dict) else given


def make_plan(experiment: Experiment, results: Path, cores: int = 1) -> Plan:
    return kind_of(experiment).plan(experiment, results, cores)


class Comparison(Section):
    name: FolderName = Field(description="the figure's file name")
    experiments: list[str] = Field(min_length=1, description="experiments to draw together")


class Config(SweepOptions, RaceOptions):
    """Options at the top hold for each experiment that has them, and does not set its own."""

    experiments: list[Annotated[SerializeAsAny[Experiment], BeforeValidator(parse_experiment)]] = (
        Field(min_length=1, max_length=1000)
    )
    comparisons: list[Comparison] = Field([], max_length=100)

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
    keys = {*kind_of(top | experiment).experiment.model_fields, "depth_limit"}
    shared = {key: value for key, value in top.items() if key in keys}
    instances = experiment.get("instances")
    if isinstance(instances, dict) and instances.get("family") == "files":
        shared["samples"] = None
    figures = [section.get("figure") for section in (top, experiment)]
    if all(isinstance(figure, dict) for figure in figures):
        return shared | experiment | {"figure": top["figure"] | experiment["figure"]}
    return shared | experiment
