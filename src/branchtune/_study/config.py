"""What a config may say: options for all experiments, the experiments, and comparisons."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Section
from branchtune._experiment.config import Experiment, Options, under
from branchtune._experiment.values import FolderName, refuse_repeats
from branchtune._study.kinds import parse_experiment


class Comparison(Section):
    name: FolderName = Field(description="the figure's file name")
    experiments: list[str] = Field(min_length=1, description="experiments to draw together")


class Config(Options):
    experiments: list[Annotated[SerializeAsAny[Experiment], BeforeValidator(parse_experiment)]] = (
        Field(min_length=1, max_length=1000)
    )
    comparisons: list[Comparison] = Field([], max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _hand_down_options(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("experiments"), list):
            return given
        shared = {key: value for key, value in given.items() if key in Options.model_fields}
        experiments = []
        for experiment in given["experiments"]:
            instances = experiment.get("instances") if isinstance(experiment, dict) else None
            of_files = isinstance(instances, dict) and instances.get("family") == "files"
            experiments.append(under(shared | ({"samples": None} if of_files else {}), experiment))
        return {**given, "experiments": experiments}

    @model_validator(mode="after")
    def _names_fit(self) -> "Config":
        names = [experiment.name for experiment in self.experiments]
        refuse_repeats("experiments", names)
        refuse_repeats("figures", [*names, *(comparison.name for comparison in self.comparisons)])
        for comparison in self.comparisons:
            for name in comparison.experiments:
                if any(each.name == name and each.budget for each in self.experiments):
                    raise ValueError(f"comparison {comparison.name!r}: {name!r} is a race")
                if name not in names:
                    raise unknown(f"experiment in comparison {comparison.name!r}:", name, names)
        return self
