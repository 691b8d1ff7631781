"""The keys of experiments whose solves are timed, and those of a comparison."""

from collections.abc import Collection, Mapping
from operator import not_
from typing import Any, ClassVar

from pydantic import Field, model_validator

from branchtune._common.errors import BranchtuneError
from branchtune._common.section import Integer
from branchtune._compare.contender import Contender, contender_keys
from branchtune._compare.goals import Goal
from branchtune._experiment.config import Budget, Experiment, GoalName, Options, with_defaults
from branchtune._models import FAMILIES, Chvatal, Family, Files
from branchtune._models.family import OwnFamily
from branchtune._models.user_code import UserFunction
from branchtune._rules.cuts import READINGS
from branchtune._rules.setup import DECISIONS, Setup
from branchtune._rules.spelling import parameters_of, parse_setup, setup_warnings
from branchtune._scip.parameters import SET_BY_US, TIME_LIMIT, Scip
from branchtune._scip.run import INFINITY

COMMON_RULES = (*DECISIONS, "reading", *READINGS["text"])
"""The keys of a set-up that a comparison hands down to its contenders."""


COMPARISON_FILES = (
    *("compared.csv", "compared.tex", "report.html"),
    *("profile.pdf", "profile.png", "cactus.pdf", "cactus.png"),
)


class CommonParameters(Scip):
    """The SCIP parameters that every timed solve of an experiment has."""

    allowed: ClassVar[Collection[str]] = SET_BY_US.keys() - {TIME_LIMIT}


class TimedOptions(Options):
    """The keys of timed experiments that may also stand at the top of a config."""

    budget: Budget | None = Field(
        None, description="the CPU time of all solves, such as `10m`, or `auto`"
    )
    goal: GoalName = Field("time", description="[what to improve](../how-to/goals.md)")
    workers: Integer | None = Field(
        None,
        ge=1,
        le=250,
        description="how many solves run at once. Without it, that is the cores or SLURM "
        "jobs, up to 16",
    )


class TimedExperiment(Experiment, TimedOptions):
    """An experiment whose solves are timed: a tuning run, a comparison or a learner."""

    scip: CommonParameters

    @model_validator(mode="before")
    @classmethod
    def _take_settings(cls, given: Any) -> Any:
        """Replaces the config key `settings` by the SCIP parameters and time limit that it gives,
        so that no job needs the settings file."""
        filled = {**given, "scip": with_defaults({"preset": "default"}, given.get("scip", {}))}
        if "settings" not in filled:
            return filled
        parameters = parameters_of(filled.pop("settings"))
        limit = parameters.pop(TIME_LIMIT, INFINITY)
        if limit != INFINITY and not filled.get("time_limit"):
            filled["time_limit"] = limit
        if isinstance(filled["scip"], dict):
            named = filled["scip"].get("parameters", {})
            filled["scip"]["parameters"] = with_defaults(parameters, named)
        return filled

    @model_validator(mode="after")
    def _goal_has_its_limit(self) -> "TimedExperiment":
        """Refuses a goal that is measured at the time limit if there is no time limit."""
        if Goal.parse(self.goal).takes_the_time_limit and not self.time_limit:
            raise ValueError(f"the goal {self.goal} needs a time limit, such as --time-limit 60")
        return self

    def with_common_parameters(self, setup: Setup) -> Setup:
        """The set-up with the experiment's SCIP parameters added, where it does not set them
        itself."""
        return setup.with_parameters(self.scip.parameters | setup.scip.parameters)

    def alike(self, other: Family) -> Family:
        """The family `other` with the file options of `instances`, such as `starts` and `optima`,
        as its defaults, if both are model files."""
        if not (isinstance(other, Files) and isinstance(self.instances, Files)):
            return other
        shared = self.instances.model_dump(exclude={"path"}, exclude_defaults=True)
        return Files.model_validate(shared | other.model_dump(exclude_defaults=True))


class ComparedExperiment(TimedExperiment):
    """The keys of a comparison."""

    compare: list[Contender] = Field(
        min_length=2,
        max_length=20,
        description="[the contenders](../how-to/compare.md), as words of the command or as "
        "mappings, which may have a `name` and a label in `latex`",
    )
    seeds: Integer | None = Field(
        None, ge=1, le=1000, description="a comparison's seeds for each model", exclude_if=not_
    )
    subsets: bool = Field(
        False, description="whether its table has blocks for subsets of the models", exclude_if=not_
    )
    primal_integral: bool = Field(
        False, description="whether its table shows the primal integral", exclude_if=not_
    )
    budget: Budget | None = "auto"

    after_solving: ClassVar = {"figure", "subsets", "primal_integral"}
    determined_by: ClassVar = ("instances", "seed", "scip", "compare", "time_limit", "goal")
    noun: ClassVar = "a comparison"

    @model_validator(mode="before")
    @classmethod
    def _parse_contenders(cls, given: Any) -> Any:
        """Turns each entry of `compare` into a contender with the experiment's rules."""
        filled = dict(given)
        common = {key: filled.pop(key) for key in COMMON_RULES if key in filled}
        if isinstance(given.get("scip"), dict):
            common["preset"] = given["scip"].get("preset")
        instances = given.get("instances")
        family = FAMILIES.get(
            str(isinstance(instances, dict) and instances.get("family")), OwnFamily
        )
        if isinstance(given["compare"], list):
            filled["compare"] = [
                contender_keys(contender, common, family.defaults) for contender in given["compare"]
            ]
        return filled

    @model_validator(mode="after")
    def _rules_fit(self) -> "ComparedExperiment":
        """Refuses a rule for knapsacks where the instances have none."""
        for contender in self.compare:
            rule = contender.setup.needs_knapsacks()
            if rule and (contender.folder or not isinstance(self.instances, Chvatal)):
                raise ValueError(f"{rule} needs knapsacks, and {self.instances.family} has none")
        return self

    @property
    def outputs(self) -> tuple[list[str], list[str]]:
        """The names of the tables that the experiment writes, and of its other output files."""
        return ["trials", "compared"], list(COMPARISON_FILES)

    @property
    def has_own_rules(self) -> bool:
        """Whether any contender has a rule that runs in Python."""
        return any(contender.setup.has_own_rules() for contender in self.compare)

    def scores(self) -> list[UserFunction]:
        """The user's functions in all contenders' rules."""
        return [function for each in self.compare for function in each.setup.own_functions()]

    def other_families(self) -> dict[str, Family]:
        """The model files of the contenders that solve another formulation, by folder."""
        folders = [contender.folder for contender in self.compare if contender.folder]
        return {
            folder: self.alike(Files.model_validate({"family": "files", "path": folder}))
            for folder in folders
        }

    def notices(self) -> list[str]:
        """The warnings on rules that contenders take from the results of other experiments."""
        setups = (self.with_common_parameters(contender.setup) for contender in self.compare)
        return list(dict.fromkeys(line for setup in setups for line in setup_warnings(setup)))


def require_one_first_contender(
    pair: str, first: Mapping[str, Any], other: Mapping[str, Any]
) -> None:
    """Refuses the configs of two comparisons whose first contenders differ."""
    ours, theirs = _first_contender(first), _first_contender(other)
    if keys := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        raise BranchtuneError(f"{pair}: their first contenders differ in {', '.join(keys)}")


def _first_contender(config: Mapping[str, Any]) -> dict[str, Any]:
    """The rules and SCIP parameters of a comparison's first contender, which speed-ups are measured
    against, without limits and seeds."""
    learners = {"setup": parse_setup({}).model_dump(mode="json")}
    setup = config.get("compare", [learners])[0]["setup"]
    parameters = config["scip"]["parameters"] | setup["scip"]["parameters"]
    steering = {name: value for name, value in parameters.items() if name not in SET_BY_US}
    return {**setup, "scip": None, "preset": setup["scip"]["preset"], **steering}
