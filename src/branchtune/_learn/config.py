"""The keys of an experiment that learns the weights of a rule."""

import itertools
from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Integer
from branchtune._compare.config import COMPARISON_FILES, TimedExperiment
from branchtune._compare.goals import Goal
from branchtune._experiment.config import Budget, Samples, family_of
from branchtune._models import Family
from branchtune._models.user_code import UserFunction
from branchtune._rules.features import FEATURES
from branchtune._rules.scorer import own_scores
from branchtune._rules.setup import DECISIONS, Setup
from branchtune._rules.spelling import parse_setup

MAX_SCORES = 20


class LearningExperiment(TimedExperiment):
    """The keys of a learner."""

    learn: dict[str, list[str]] = Field(
        description="the scores to weigh for each decision. `{}` takes the cheap branching scores"
    )
    check_on: SerializeAsAny[Family] | None = Field(
        None, description="other instances to check a learnt rule on"
    )
    solves: Integer | None = Field(
        None, ge=20, le=10**9, description="ends a learner's search after so many solves"
    )
    samples: Samples | None = 60
    budget: Budget | None = "auto"

    determined_by: ClassVar = ("instances", "seed", "scip", "learn", "time_limit", "goal")
    noun: ClassVar = "a learner"

    @field_validator("learn", mode="before")
    @classmethod
    def _cheap_scores_by_default(cls, given: Any) -> Any:
        return {"branching": list(FEATURES)} if given in (True, None, {}) else given

    @field_validator("check_on", mode="before")
    @classmethod
    def _a_family(cls, given: Any) -> Family | None:
        """Reads `check_on` as `instances` is read."""
        return family_of(given) if given else None

    @field_validator("learn")
    @classmethod
    def _known_scores(cls, given: dict[str, list[str]]) -> dict[str, list[str]]:
        """Refuses unknown decisions and scores, and lists that are too short or long."""
        for decision, names in given.items():
            if decision not in DECISIONS:
                raise unknown("decision", decision, DECISIONS)
            DECISIONS[decision].check_scores(names)
            distinct = {name.removeprefix("-") for name in names}
            if len(names) < 2 or len(distinct) < len(names):
                raise ValueError(f"{decision}: should list two or more different scores")
        names = list(itertools.chain(*given.values()))
        if len(names) > MAX_SCORES or "lightest_item" in names:
            raise ValueError(f"takes up to {MAX_SCORES} scores, and none that needs knapsacks")
        return given

    @model_validator(mode="after")
    def _can_be_searched(self) -> "LearningExperiment":
        """Refuses a preset, and a goal that the search's cost cannot measure."""
        if self.scip.preset != "default":
            raise ValueError("a learner takes no `preset`; switch things off under `settings`")
        if Goal.parse(self.goal).takes_the_time_limit:
            raise ValueError(
                f"goal: the search counts the work that it takes to reach a goal, so it cannot "
                f"improve the {self.goal} within a time limit; use a gap, such as gap=1%"
            )
        return self

    @property
    def outputs(self) -> tuple[list[str], list[str]]:
        """The names of the tables that a learner writes, and of its other output files."""
        return ["trials", "compared"], [*COMPARISON_FILES, "learnt.json", "rule.py"]

    @property
    def has_own_rules(self) -> bool:
        """Always true, as a learnt rule runs in Python."""
        return True

    def scores(self) -> list[UserFunction]:
        """The user's functions among the scores to weigh."""
        return [*map(UserFunction.parse, own_scores(itertools.chain(*self.learn.values())))]

    def other_families(self) -> dict[str, Family]:
        """The instances of `check_on`, if it is given."""
        return {"check_on": self.alike(self.check_on)} if self.check_on else {}


def setup_of(weights: Mapping[str, Mapping[str, float]]) -> Setup:
    """The set-up whose rules use the given weights of scores, by decision.

    A learnt node selector chooses every node, with no diving.
    """
    rules: dict[str, Any] = {decision: {"score": mix} for decision, mix in weights.items()}
    if "nodes" in rules:
        rules["nodes"]["dive"] = False
    return parse_setup(rules)
