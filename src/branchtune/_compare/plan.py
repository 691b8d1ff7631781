"""What a comparison is run on."""

import math
import os
import re
from collections.abc import Callable, Collection
from functools import cached_property
from operator import not_
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, model_validator

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import count, duration
from branchtune._common.section import as_user_error
from branchtune._experiment.config import Budget, Experiment, in_yaml
from branchtune._experiment.plan import Jobs, Kind, Resolved, Status, last_plan
from branchtune._models import Files, Name
from branchtune._models.family import Family
from branchtune._models.paper import Chvatal
from branchtune._models.user_code import UserFunction
from branchtune._race.config import OwnParameters, RaceExperiment
from branchtune._race.journal import Journal
from branchtune._race.plan import TimedPlan
from branchtune._race.search.history import History
from branchtune._race.search.race import AUTO_CAP, most_seconds
from branchtune._rules.branching import GAIN_SCORES
from branchtune._rules.setup import DECISIONS, Setup, best_setting, is_result, setup_of
from branchtune._scip.parameters import SET_BY_US, read_settings
from branchtune._store.files import read_versioned
from branchtune._store.keys import code_digest, digest
from branchtune._store.released import were_ignored

AUTO_TURNS = 12
"""The number of turns that whole rounds have to reach where there is no budget."""


_RULES = re.compile(rf"(?:^|,)({'|'.join(DECISIONS)})=")


def is_formulation(word: str) -> bool:
    """Whether it names a folder of models, and not a setting or a result."""
    return word != "default" and Path(word).expanduser().is_dir() and not is_result(word)


class Contender(OwnParameters):
    """One of the compared: `default`, a settings file, rules, a result, or another formulation."""

    name: str
    folder: str | None = None
    setup: Setup | None = Field(None, exclude_if=not_)
    allowed: ClassVar[Collection[str]] = SET_BY_US

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, given: Any) -> Any:
        keys = dict(given) if isinstance(given, dict) else _meaning(str(given))
        if rules := {decision: keys.pop(decision) for decision in DECISIONS if decision in keys}:
            keys.setdefault("name", ",".join(f"{key}={rule}" for key, rule in rules.items()))
            with as_user_error(keys["name"]):
                keys["setup"] = setup_of(rules)
        return {"preset": "default", **keys}

    @property
    def strong_branches(self) -> bool:
        return bool(self.setup and GAIN_SCORES.keys() & self.setup.branching.score)


def _meaning(word: str) -> dict[str, Any]:
    """A contender's keys. Of a sweep's or a learner's result it takes the rules alone."""
    if is_formulation(word):
        return {"name": word, "folder": word}
    if word != "default" and is_result(word):
        is_race = "changes" in read_versioned(Path(word, "tuned.json").expanduser())
        own = {"parameters": best_setting(word)["scip"]["parameters"]}
        return {"name": word, **(own if is_race else dict.fromkeys(DECISIONS, word))}
    if _RULES.match(word) and not os.path.lexists(word):
        _, *parts = _RULES.split(word)
        return {"name": word, **dict(zip(parts[::2], map(in_yaml, parts[1::2]), strict=True))}
    return {"name": word, "parameters": {} if word == "default" else read_settings(Path(word))}


class ComparedExperiment(RaceExperiment):
    compare: list[Contender] = Field(min_length=2, max_length=20, description="what to time")

    budget: Budget | None = "auto"

    @model_validator(mode="after")
    def _rules_fit(self) -> "ComparedExperiment":
        for setup in self.setups if not isinstance(self.instances, Chvatal) else ():
            if rule := setup.needs_knapsacks():
                raise ValueError(f"{rule} needs knapsacks, and {self.instances.family} has none")
        return self

    @property
    def setups(self) -> list[Setup]:
        return [contender.setup for contender in self.compare if contender.setup]

    @property
    def has_own_rules(self) -> bool:
        return any(setup.has_own_rules() for setup in self.setups)

    def scores(self) -> list[UserFunction]:
        return [function for setup in self.setups for function in setup.own_functions()]


class ComparisonPlan(TimedPlan):
    experiment: ComparedExperiment
    keys: ClassVar[type[Experiment]] = ComparedExperiment
    outputs: tuple[list[str], list[str]] = (
        ["trials", "compared"],
        ["compared.csv", "compared.tex", "report.html"],
    )
    determined_by: ClassVar = ("instances", "seed", "scip", "compare", "time_limit", "goal")

    models_to_reach: float = math.inf
    """The budget is spread over at most so many models, and may then not reach the others."""

    @property
    def held_out(self) -> list[Name]:
        return list(self.identities)

    @property
    def contenders(self) -> list[Contender]:
        return self.experiment.compare

    @property
    def timed(self) -> "ComparisonPlan":
        """The plan whose models are timed."""
        return self

    @property
    def models(self) -> list[Name]:
        return self.held_out

    @property
    def budget(self) -> float:
        return self.experiment.budget if isinstance(self.experiment.budget, float) else math.inf

    def other_families(self) -> dict[str, Family]:
        build = getattr(self.family, "build", None)
        folders = filter(None, (contender.folder for contender in self.experiment.compare))
        return {
            path: Files(family="files", path=path, skip_bad=False, build=build) for path in folders
        }

    @cached_property
    def formulations(self) -> dict[str, "ComparisonPlan"]:
        """A plan for the models of each other family."""
        plans = {}
        keys: dict[str, Any] = {
            key: getattr(self.experiment, key) for key in ComparedExperiment.model_fields
        }
        for name, family in self.other_families().items():
            samples = None if isinstance(family, Files) else self.experiment.samples or 20
            keys |= {"instances": family, "samples": samples}
            other = ComparedExperiment.model_construct(**keys)
            known = self.resolved
            known = known and known.model_copy(update={"survey": known.formulations[name]})
            plans[name] = ComparisonPlan(other, self.folder.parent, known)
        return plans

    @cached_property
    def solving_key(self) -> str:
        if self.resolved:
            return self.resolved.solving_key
        others = [plan.experiment.instances for plan in self.formulations.values()]
        listings = [files.listing() for files in others if isinstance(files, Files)]
        return digest(super().solving_key, listings, [each.code for each in others])

    @cached_property
    def _key(self) -> str:
        experiment, plans = self.experiment, (self, *self.formulations.values())
        keys = experiment.model_dump(include={"scip", "compare", "seed", "time_limit", "goal"})
        common = experiment.scip.parameters
        if any(
            were_ignored(c.parameters | common) or common.keys() & c.parameters
            for c in experiment.compare
        ):
            keys["obeyed"] = True
        keys |= {"code": experiment.code} if experiment.scores() else {}
        models = [list(plan.identities.items()) for plan in plans]
        return digest(self.solver, models, keys, self.dependencies)

    def journal(self) -> Journal:
        return Journal(self.folder / "journals" / self._key)

    def progress(self) -> tuple[float, int]:
        """The CPU seconds and the solves so far."""
        history = History(self.journal().news())
        return history.spent, len(history.trials)

    def verdict(self, found: Any, paired: Callable[[int, int], Any]) -> dict[str, Any]:
        """The keys of tuned.json beside the table. `paired` measures one row against another."""
        return {"verdict": "compared", "setting": None}

    @cached_property
    def fingerprint(self) -> str:
        return digest(self._key, self.experiment.as_config(), code_digest())

    def check(self, cores: int | None = None) -> None:
        super().check(cores)
        keys = self.manifest().get("config", self.experiment.as_config())
        if "compare" not in keys or ("learn" in keys) != hasattr(self.experiment, "learn"):
            raise BranchtuneError(f"{self.folder} holds another result; choose another --name")
        for folder, plan in self.formulations.items():
            if folder != "check_on" and (
                missing := self.identities.keys() - plan.identities.keys()
            ):
                raise BranchtuneError(f"{folder}: has no model named {min(map(str, missing))}")

    def most_seconds(self, stage: str, worker: int, journals: list[Path]) -> float:
        """The CPU time that a worker can use, which is used only together with all before it."""
        experiment, limit = self.experiment, self.experiment.time_limit or AUTO_CAP
        if isinstance(experiment.budget, float):
            return most_seconds(experiment.budget, limit, workers=1 + worker)
        models = len(last_plan(self.folder).survey.identities) or experiment.samples or 0
        return math.ceil((models + AUTO_TURNS) / (1 + worker)) * len(experiment.compare) * limit

    def resolve(self, jobs: Jobs) -> Resolved:
        others = {folder: plan.survey for folder, plan in self.formulations.items()}
        return super().resolve(jobs).model_copy(update={"formulations": others})


def announce(plan: ComparisonPlan) -> list[str]:
    budget, settings = plan.experiment.budget, len(plan.experiment.compare)
    within = f", in up to {duration(budget)} of CPU time" if isinstance(budget, float) else ""
    return [f"{count(len(plan.identities), 'model')}. Timing {settings} settings on each{within}."]


class ComparisonWatcher:
    def __init__(self, plans: list[ComparisonPlan]) -> None:
        self._plans = plans

    def status(self, elapsed: float) -> Status:
        spent, solves = map(sum, zip(*(plan.progress() for plan in self._plans), strict=True))
        budget = sum(b for plan in self._plans if isinstance(b := plan.experiment.budget, float))
        share = min(spent / budget, 1) if budget else 0
        return Status(share, f"{count(solves, 'solve')} in {duration(round(spent))}")


COMPARISON = Kind(ComparisonPlan, announce, ComparisonWatcher, lambda _, t: t["answer"])
