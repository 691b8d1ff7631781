"""What a comparison is run on."""

import math
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, model_validator

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import count, duration
from branchtune._experiment.plan import Jobs, Kind, Resolved, Status, last_plan
from branchtune._models import Files, Name
from branchtune._race.config import OwnParameters, RaceExperiment
from branchtune._race.journal import Journal
from branchtune._race.plan import TimedPlan
from branchtune._race.search.history import History
from branchtune._race.search.race import AUTO_CAP, most_seconds
from branchtune._scip.parameters import SET_BY_US, read_settings
from branchtune._store.keys import code_digest, digest
from branchtune._store.released import were_ignored

AUTO_TURNS = 12
"""The number of turns that whole rounds have to reach where there is no budget."""


def is_formulation(word: str) -> bool:
    """Whether it names a folder of models, and not a setting."""
    return word != "default" and Path(word).expanduser().is_dir()


class Contender(OwnParameters):
    """One of the compared settings: `default`, a settings file, or another formulation."""

    name: str
    folder: str | None = None
    allowed: ClassVar[Collection[str]] = SET_BY_US

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {"preset": "default", **given}
        if is_formulation(name := str(given)):
            return {"preset": "default", "name": name, "folder": name}
        parameters = {} if name == "default" else read_settings(Path(name).expanduser())
        return {"preset": "default", "name": name, "parameters": parameters}


class ComparedExperiment(RaceExperiment):
    compare: list[Contender] = Field(min_length=2, max_length=20, description="what to time")


class ComparisonPlan(TimedPlan):
    experiment: ComparedExperiment
    keys = ComparedExperiment
    outputs = (["trials", "compared"], ["report.html"])
    determined_by: ClassVar = ("instances", "seed", "scip", "compare", "time_limit", "goal")

    @property
    def held_out(self) -> list[Name]:
        return list(self.identities)

    @cached_property
    def formulations(self) -> dict[str, "ComparisonPlan"]:
        """A plan for the models of each other folder."""
        plans = {}
        for folder in filter(None, (contender.folder for contender in self.experiment.compare)):
            build = getattr(self.experiment.instances, "build", None)
            files = Files(family="files", path=folder, skip_bad=False, build=build)
            other = self.experiment.model_copy(update={"instances": files, "samples": None})
            known = self.resolved
            known = known and known.model_copy(update={"survey": known.formulations[folder]})
            plans[folder] = ComparisonPlan(other, self.folder.parent, known)
        return plans

    @cached_property
    def solving_key(self) -> str:
        if self.resolved:
            return self.resolved.solving_key
        others = [plan.experiment.instances for plan in self.formulations.values()]
        listings = [files.listing() for files in others if isinstance(files, Files)]
        return digest(super().solving_key, listings)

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
        models = [list(plan.identities.items()) for plan in plans]
        return digest(self.solver, models, keys, self.dependencies)

    def journal(self) -> Journal:
        return Journal(self.folder / "journals" / self._key)

    @cached_property
    def fingerprint(self) -> str:
        return digest(self._key, self.experiment.as_config(), code_digest())

    def check(self, cores: int | None = None) -> None:
        super().check(cores)
        if self.manifest() and "compare" not in self.manifest()["config"]:
            raise BranchtuneError(f"{self.folder} holds another result; choose another --name")
        for folder, plan in self.formulations.items():
            if missing := self.identities.keys() - plan.identities.keys():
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
        histories = [History(plan.journal().news()) for plan in self._plans]
        spent, solves = sum(h.spent for h in histories), sum(len(h.trials) for h in histories)
        budget = sum(b for plan in self._plans if isinstance(b := plan.experiment.budget, float))
        share = min(spent / budget, 1) if budget else 0
        return Status(share, f"{count(solves, 'solve')} in {duration(round(spent))}")


COMPARISON = Kind(ComparisonPlan, announce, ComparisonWatcher, lambda _, t: t["answer"])
