"""What a rule is learnt on, and the verdict on it."""

import itertools
import json
import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.numbers import count, duration
from branchtune._common.section import Integer
from branchtune._compare.plan import (
    AUTO_TURNS,
    ComparedExperiment,
    ComparisonPlan,
    ComparisonWatcher,
    Contender,
)
from branchtune._experiment.config import Samples, family_of
from branchtune._experiment.plan import Kind, held_out
from branchtune._models import Family, Name
from branchtune._models.user_code import UserFunction
from branchtune._race.journal import Journal
from branchtune._race.search.race import AUTO_CAP
from branchtune._race.wording import in_words
from branchtune._rules.features import FEATURES
from branchtune._rules.scorekeeper import own_scores
from branchtune._rules.setup import DECISIONS, setup_of
from branchtune._scip.parameters import SET_BY_US, as_settings
from branchtune._store.files import Log
from branchtune._store.keys import digest

MAX_SCORES = 20
CHECK_SHARE = 0.3
"""The share of the budget that is left for the comparison on held-out instances."""
DEFAULT_BUDGET = 900.0
BASELINES = ["default", "branching=scip:pscost"]
DEFAULT, PSCOST, LEARNT = range(3)
"""The rows of the check's table."""


class LearningExperiment(ComparedExperiment):
    learn: dict[str, list[str]] = Field(description="the scores of each decision to learn")
    check_on: SerializeAsAny[Family] | None = Field(None, description="other instances to check on")
    solves: Integer | None = Field(None, ge=20, description="ends the search after so many")
    samples: Samples | None = 60

    @model_validator(mode="before")
    @classmethod
    def _with_baselines(cls, given: Any) -> Any:
        learn = {} if given["learn"] in (True, None) else given["learn"]
        return {**given, "learn": learn or {"branching": [*FEATURES]}, "compare": BASELINES}

    @field_validator("check_on", mode="before")
    @classmethod
    def _a_family(cls, given: Any) -> Family | None:
        return given and family_of(given)

    @field_validator("learn")
    @classmethod
    def _known_scores(cls, given: dict[str, list[str]]) -> dict[str, list[str]]:
        for decision, names in given.items():
            if decision not in DECISIONS:
                raise unknown("decision", decision, DECISIONS)
            DECISIONS[decision].check_scores(names)
            if not 2 <= len({name.removeprefix("-") for name in names}) == len(names):
                raise ValueError(f"{decision}: should list two or more different scores")
        if sum(map(len, given.values())) > MAX_SCORES or "lightest_item" in str(given):
            raise ValueError(f"takes up to {MAX_SCORES} scores, and none that needs knapsacks")
        return given

    @property
    def has_own_rules(self) -> bool:
        return True

    def scores(self) -> list[UserFunction]:
        return [*map(UserFunction.parse, own_scores(itertools.chain(*self.learn.values())))]

    def functions(self) -> list[UserFunction]:
        builder = self.check_on.builder if self.check_on else None
        return [*super().functions(), *filter(None, [builder])]


class LearningPlan(ComparisonPlan):
    """A comparison of three contenders, of which a search has to find the third."""

    experiment: LearningExperiment
    keys = LearningExperiment
    outputs = (["trials", "compared"], [*ComparisonPlan.outputs[1], "learnt.json", "rule.py"])
    models_to_reach = 6

    @property
    def held_out(self) -> list[Name]:
        return held_out(list(self.identities))

    @property
    def training(self) -> list[Name]:
        return list(self.identities)[::2]

    def other_families(self) -> dict[str, Family]:
        return {"check_on": family} if (family := self.experiment.check_on) else {}

    @property
    def timed(self) -> ComparisonPlan:
        return self.formulations.get("check_on", self)

    @cached_property
    def models(self) -> list[Name]:
        """The instances of the check. One that the search has seen is never among them."""
        seen = {self._content(self, name) for name in self.training}
        return [name for name in self.timed.held_out if self._content(self.timed, name) not in seen]

    @staticmethod
    def _content(plan: ComparisonPlan, name: Name) -> str:
        checked = plan.survey.checked.get(identity := plan.identities[name])
        return checked.digest if checked else identity

    @property
    def whole_budget(self) -> float:
        if isinstance(self.experiment.budget, float):
            return self.experiment.budget
        return math.inf if self.experiment.solves else DEFAULT_BUDGET

    @property
    def budget(self) -> float:
        return CHECK_SHARE * self.whole_budget

    @cached_property
    def learnt(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "learnt.json").read_bytes()))

    @cached_property
    def contenders(self) -> list[Contender]:
        setup = setup_of(self.learnt["weights"])
        return [
            *self.experiment.compare,
            Contender.model_validate({"name": "learnt", "setup": setup}),
        ]

    def journal(self) -> Journal:
        return Journal(self.folder / "journals" / f"{self._key}-{digest(self.learnt['weights'])}")

    def search_log(self) -> Log:
        return Log(self.folder / "journals" / f"{self._key}-search")

    def progress(self) -> tuple[float, int]:
        costs = [cost for entry in self.search_log().news() for _, cost in entry.get("costs", [])]
        spent, solves = super().progress() if (self.folder / "learnt.json").exists() else (0, 0)
        return spent + sum(seconds for _, seconds, _ in costs), solves + len(costs)

    def check(self, cores: int | None = None) -> None:
        super().check(cores)
        if not (self.held_out and self.models):
            raise BranchtuneError("needs two instances or more, to check on one that it never saw")

    def most_seconds(self, stage: str, worker: int, journals: list[Path]) -> float:
        if not self.experiment.solves or self.whole_budget < math.inf:
            return self.whole_budget
        return (self.experiment.solves + 3 * AUTO_TURNS) * (self.experiment.time_limit or AUTO_CAP)

    def verdict(self, found: Any, paired: Callable[[int, int], Any]) -> dict[str, Any]:
        """Recommends the learnt rule only if it surely beats whichever of SCIP's is confirmed."""

        def beats(own: int, other: int) -> bool:
            return bool((paired(own, other)["speedup_low"] or 0) > 1)

        winner = PSCOST if beats(PSCOST, DEFAULT) else DEFAULT
        is_right = "learnt" not in found["other_answers"]
        if is_right and beats(LEARNT, DEFAULT) and beats(LEARNT, winner):
            winner = LEARNT
        common = {k: v for k, v in self.experiment.scip.parameters.items() if k not in SET_BY_US}
        settings: list[Any] = [c.setup and c.setup.model_dump(mode="json") for c in self.contenders]
        for setting in filter(None, settings):
            setting["scip"]["parameters"] = common | setting["scip"]["parameters"]
        plain = settings[PSCOST]["scip"]["parameters"] if winner == PSCOST else common
        lead = paired(LEARNT, PSCOST)
        return {
            "verdict": "no_gain" if winner == DEFAULT else "gain",
            "recommendation": ("default", "pscost", "learnt")[winner],
            "setting": settings[winner],
            "settings_file": None if winner == LEARNT else as_settings(plain),
            "best_on_training": {"weights": self.learnt["weights"], "setting": settings[LEARNT]},
            "knapsacks": False,
            "learnt": self.learnt,
            "against_pscost": {key: lead[key] for key in lead if key.startswith("speedup")},
            "answer": _answer(winner, self.learnt, lead, found["cost"]),
        }


def _answer(winner: int, learnt: dict[str, Any], lead: Any, measure: str) -> list[str]:
    """The advice, the formulas, and the learnt rule's `lead` over pseudo-costs, in sentences."""
    unconfirmed = "the held-out instances confirm no gain of the learnt rule over it"
    advice = {
        DEFAULT: f"Keep SCIP's default rule: {unconfirmed}.",
        PSCOST: f"Use SCIP's pseudo-cost rule: {unconfirmed}.",
        LEARNT: "Use the learnt rule.",
    }
    lines = [advice[winner], *(f"{d}: {text}" for d, text in learnt["formulas"].items())]
    if lead["speedup_low"]:
        factor, low, high, word = in_words(lead, measure)
        lines.append(
            f"The learnt rule is {factor} times {word} than pseudo-costs ({low} to {high})."
        )
    solves, instances = (
        count(learnt["solves"], "solve"),
        count(learnt["instances"], "training instance"),
    )
    lines.append(f"The search made {solves} of {instances} in {duration(learnt['seconds'])}.")
    if not learnt["progress"]:
        lines.append("That was too few to improve on the starting weights. Raise --budget.")
    return lines


def announce(plan: LearningPlan) -> list[str]:
    scores, budget = sum(map(len, plan.experiment.learn.values())), plan.whole_budget
    within = f", in about {duration(budget)} of CPU time" if budget < math.inf else ""
    return [
        f"Learning the weights of {scores} scores on {count(len(plan.training), 'instance')}, "
        f"with {len(plan.models):,} others for the check{within}."
    ]


LEARNING = Kind(LearningPlan, announce, ComparisonWatcher, lambda _, tuned: tuned["answer"])
