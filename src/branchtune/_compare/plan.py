"""What timed solves are run on, and what a comparison consists of."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import count
from branchtune._compare.config import ComparedExperiment, TimedExperiment
from branchtune._compare.contender import Contender
from branchtune._compare.journal import Journal
from branchtune._compare.training import aliases
from branchtune._compare.trials import AUTO_CAP, Trial
from branchtune._experiment.folder import Jobs, Resolved, last_plan, manifest_in
from branchtune._experiment.plan import Plan
from branchtune._models import Files, Name
from branchtune._models.solutions import contradictions
from branchtune._rules.outcome import CRASHED
from branchtune._scip.parameters import TIME_LIMIT
from branchtune._store.keys import code_digest, digest, solving_version
from branchtune._store.kinds import kind_of_config

MAX_WORKERS = 16
"""The default limit on workers, as those of a search cannot learn from each other's solves."""
AUTO_BLOCKS = 12
"""The number of blocks that whole rounds have to reach where there is no budget."""
SHARE_SLACK = 1.5
"""A worker ends after this many times its share of the time, as the others may be in a queue."""


class TimedPlan(Plan):
    """The plan of an experiment whose solves are timed."""

    experiment: TimedExperiment

    @property
    def held_out(self) -> list[Name]:
        """The models that no search or training has used, which by default are all of them."""
        return list(self.identities)

    @property
    def time_limit(self) -> float | None:
        """The time limit of one solve: the experiment's, or else the largest that the user's code
        sets on a model."""
        limits = (model.parameters.get(TIME_LIMIT, 0) for model in self.survey.checked.values())
        return self.experiment.time_limit or max(map(float, limits), default=0) or None

    @property
    def optima(self) -> dict[Name, float]:
        """The known optimum of each model that has one."""
        return {
            name: record["known_objective"]
            for name, record in self.records.items()
            if record.get("known_status") == "optimal"
        }

    def contradictions(self, trials: Iterable[Trial]) -> list[str]:
        """A sentence for each solve that contradicts a known optimum."""
        results = [(t.model, t.result) for t in trials if t.result.status != CRASHED]
        records = {
            name: {**self.records[name], "maximize": r.sense < 0, "objective_constant": r.constant}
            for name, r in results
        }
        answers = ((name, r.status, r.objective, r.bound) for name, r in results)
        return contradictions(records, answers)

    @property
    def workers(self) -> int:
        """The number of jobs that share the solves."""
        return (
            self.resolved.jobs.number if self.resolved else job_count(self, self.cores or 1, True)
        )

    @cached_property
    def others(self) -> dict[str, "TimedPlan"]:
        """A plan for each further set of models, such as another formulation or `check_on`."""
        plans: dict[str, TimedPlan] = {}
        for name, family in self.experiment.other_families().items():
            samples = None if isinstance(family, Files) else self.experiment.samples or 20
            keys: dict[str, Any] = dict(self.experiment) | {"instances": family, "samples": samples}
            experiment = type(self.experiment).model_construct(**keys)
            resolved = self.resolved
            if resolved:
                resolved = resolved.model_copy(update={"survey": resolved.formulations[name]})
            plans[name] = TimedPlan(experiment, self.results, resolved, self.cores)
        return plans

    def resolve(self, jobs: Jobs) -> Resolved:
        """The plan in the form that is stored for the jobs, including the further sets of
        models."""
        surveys = {name: plan.survey for name, plan in self.others.items()}
        return super().resolve(jobs).model_copy(update={"formulations": surveys})

    def key_of(self, *keys: Any) -> str:
        """A key for stored solves: a hash of the solver, the models, the user's code, the config
        keys that all solves share, and the given `keys`."""
        common = self.experiment.model_dump(include={"scip", "seed", "time_limit", "goal"})
        models = [list(plan.identities.items()) for plan in (self, *self.others.values())]
        return digest(solving_version("race"), self.solver, models, common, self.code.digest, keys)

    @property
    def fingerprint(self) -> str:
        """A hash of the models, config and code that the experiment's result depends on."""
        return digest(self.key_of(), self.experiment.as_config(), code_digest())


def job_count(plan: TimedPlan, slots: int, are_local: bool) -> int:
    """The number of workers: the config's, or else one for each of `slots` cores or cluster jobs,
    up to `MAX_WORKERS`."""
    return plan.experiment.workers or min(slots, MAX_WORKERS)


def require_the_same_kind(plan: Plan, or_one_of: Collection[str] = ()) -> None:
    """Refuses to replace the result of another kind of experiment, except of those named."""
    config = plan.experiment.as_config()
    stored = kind_of_config(manifest_in(plan.folder).get("config", config))
    if stored not in (kind_of_config(config), *or_one_of):
        raise BranchtuneError(f"{plan.folder} holds another result; choose another --name")


@dataclass(frozen=True)
class Comparison:
    """Some contenders, to be timed against the first on some of a plan's models."""

    plan: TimedPlan
    contenders: list[Contender]
    models: list[Name]
    budget: float
    """The CPU seconds for all solves, which may be infinite."""
    journal_folder: Path
    formulations: Mapping[str, TimedPlan]
    warnings: list[str]
    seeds: int | None = None
    """The number of seeds for each model, if the user has set it."""

    def journal(self) -> Journal:
        """The log on disk in which the comparison's workers store their solves."""
        return Journal(self.journal_folder)

    def plan_of(self, contender: Contender) -> TimedPlan:
        """The plan whose models a contender solves."""
        return self.formulations[contender.folder] if contender.folder else self.plan


class ComparisonPlan(TimedPlan):
    """The plan of an experiment that compares given contenders."""

    experiment: ComparedExperiment
    keys = ComparedExperiment

    @cached_property
    def trained_on(self) -> dict[str, list[Name]]:
        """For each contender that was trained on some of this comparison's models, those models."""
        models = {name: aliases(record, self.survey) for name, record in self.records.items()}
        seen = {
            contender.name: [n for n in models if not models[n].isdisjoint(contender.trained_on)]
            for contender in self.experiment.compare
        }
        return {name: trained for name, trained in seen.items() if trained}

    @cached_property
    def unseen(self) -> list[Name]:
        """The models that no contender was trained on."""
        seen = {name for trained in self.trained_on.values() for name in trained}
        return [name for name in self.identities if name not in seen]

    @property
    def held_out(self) -> list[Name]:
        """The models that no contender was trained on."""
        return self.unseen

    @cached_property
    def comparison(self) -> Comparison:
        """The contenders, models and budget that the config asks for."""
        experiment = self.experiment
        setups = [
            contender.model_dump(include={"setup", "folder"}) for contender in experiment.compare
        ]
        return Comparison(
            plan=self,
            contenders=experiment.compare,
            models=self.unseen or list(self.identities),
            budget=experiment.budget if isinstance(experiment.budget, float) else math.inf,
            journal_folder=self.folder / "journals" / self.key_of(setups),
            formulations=self.others,
            warnings=[*self._on_training(), *experiment.notices()],
            seeds=experiment.seeds,
        )

    def _on_training(self) -> list[str]:
        """The warning on models that a contender was trained on, if there are any."""
        if not self.trained_on:
            return []
        contenders = " or ".join(self.trained_on)
        seen = count(len(self.identities) - len(self.unseen), "model")
        if self.unseen:
            return [f"Left out {seen} that {contenders} was trained on."]
        return [f"{contenders} was trained on all {seen}, so this says nothing of new ones."]

    def validate(self) -> None:
        """Raises if the folder holds another kind of result, or a formulation lacks a model."""
        super().validate()
        require_the_same_kind(self)
        for folder, plan in self.others.items():
            if missing := self.identities.keys() - plan.identities.keys():
                raise BranchtuneError(f"{folder}: has no model named {min(map(str, missing))}")

    def most_seconds(self, stage: str, worker: int, workers: int, journals: list[Path]) -> float:
        """An upper bound on the CPU time that one worker uses, worked out without reading a
        model."""
        experiment = self.experiment
        block = len(experiment.compare) * (experiment.time_limit or AUTO_CAP)
        if isinstance(experiment.budget, float):
            return share_of(experiment.budget, workers, _longest_block(experiment, block))
        models = len(last_plan(self.folder).survey.identities) or experiment.samples or 0
        if isinstance(experiment.instances, Files):
            models = max(models, experiment.samples or len(experiment.instances.listing()))
        return share_of((models * (experiment.seeds or 1) + AUTO_BLOCKS) * block, workers, block)


def _longest_block(experiment: ComparedExperiment, block_at_the_limit: float) -> float:
    """The most seconds for all contenders' solves of one model: infinite without a time limit."""
    return block_at_the_limit if experiment.time_limit else math.inf


def share_of(seconds: float, workers: int, last_piece: float) -> float:
    """The most CPU time that one of `workers` workers may use of a total of `seconds`, if its last
    piece of work may take `last_piece` seconds."""
    share = SHARE_SLACK * seconds / workers
    return min(share + min(last_piece, max(share, seconds / 4)), seconds)
