"""What a rule is learnt on, and the comparison in which its search ends."""

import json
import math
from functools import cached_property
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._compare.contender import Contender
from branchtune._compare.plan import (
    AUTO_BLOCKS,
    Comparison,
    TimedPlan,
    require_the_same_kind,
    share_of,
)
from branchtune._compare.training import aliases
from branchtune._compare.trials import AUTO_CAP
from branchtune._experiment.plan import held_out
from branchtune._learn.config import LearningExperiment, setup_of
from branchtune._models import Name
from branchtune._rules.spelling import parse_setup
from branchtune._store.files import Log

CHECK_SHARE = 0.3
"""The share of the budget that is left for the comparison on held-out instances."""
DEFAULT_BUDGET = 900.0
LIMIT_SHARE = 1 / 20
"""Without a time limit, only a solve that would use up this much of the budget is stopped."""
USEFUL_WORKERS = 8
"""More workers than this mostly wait for each other, as every round ends together."""
DEFAULT, PSCOST, LEARNT = range(3)
"""The rows of the check's table."""


class LearningPlan(TimedPlan):
    """The plan of a learner."""

    experiment: LearningExperiment
    keys = LearningExperiment

    @property
    def held_out(self) -> list[Name]:
        """The instances that the search never learns from."""
        return held_out(list(self.identities))

    @property
    def training(self) -> list[Name]:
        """The instances that the search learns from."""
        return list(self.identities)[::2]

    @property
    def checked_plan(self) -> TimedPlan:
        """The plan whose instances the learnt rule is tested on: that of `check_on`, or this
        one."""
        return self.others.get("check_on", self)

    @cached_property
    def checked_on(self) -> list[Name]:
        """The instances that the learnt rule is tested on, without any that the search has seen."""
        seen = {alias for n in self.training for alias in aliases(self.records[n], self.survey)}
        plan = self.checked_plan
        return [n for n in plan.held_out if seen.isdisjoint(aliases(plan.records[n], plan.survey))]

    @property
    def budget(self) -> float:
        """The CPU seconds for the search and the check together."""
        if isinstance(self.experiment.budget, float):
            return self.experiment.budget
        return math.inf if self.experiment.solves else DEFAULT_BUDGET

    @property
    def search_budget(self) -> float:
        """The CPU seconds for the search."""
        return (1 - CHECK_SHARE) * self.budget

    @property
    def search_limit(self) -> float | None:
        """The time limit of one solve of the search, in seconds."""
        if self.time_limit or self.experiment.solves:
            return self.time_limit
        return LIMIT_SHARE * self.budget

    def search_log(self) -> Log:
        """The stored costs of the search's solves, which its workers share."""
        return Log(self.folder / "journals" / f"{self.key_of()}-search")

    @cached_property
    def learnt(self) -> dict[str, Any]:
        """The content of learnt.json, which is read once."""
        return self.read_learnt()

    def read_learnt(self) -> dict[str, Any]:
        """The content of learnt.json as it is now."""
        return dict(json.loads((self.folder / "learnt.json").read_bytes()))

    @cached_property
    def comparison(self) -> Comparison:
        """The comparison that tests the learnt weights against SCIP's default and pseudo-cost
        rules."""
        return self.comparison_for(self.learnt["weights"])

    def comparison_for(self, weights: dict[str, dict[str, float]]) -> Comparison:
        """The comparison that tests some weights against SCIP's default and pseudo-cost rules."""
        setups = {
            "default": parse_setup({}),
            "branching=scip:pscost": parse_setup({"branching": "scip:pscost"}),
            "learnt": setup_of(weights),
        }
        seen = len(self.checked_plan.held_out) - len(self.checked_on)
        return Comparison(
            plan=self.checked_plan,
            contenders=[
                Contender.model_validate({"name": n, "setup": s}) for n, s in setups.items()
            ],
            models=self.checked_on,
            budget=CHECK_SHARE * self.budget,
            journal_folder=self.folder / "journals" / self.key_of(weights),
            formulations={},
            warnings=[f"Left out {seen:,} of the models, which the search saw."] if seen else [],
        )

    def validate(self) -> None:
        """Raises if the folder holds another kind of result, or nothing is left to check on."""
        super().validate()
        require_the_same_kind(self)
        if not (self.held_out and self.checked_on):
            raise BranchtuneError("needs two instances or more, to check on one that it never saw")

    def most_seconds(self, stage: str, worker: int, workers: int, journals: list[Path]) -> float:
        """The CPU time that a worker of the search or of the check can use."""
        experiment, limit = self.experiment, self.experiment.time_limit or AUTO_CAP
        if stage == "check":
            blocks = (experiment.samples or 60) + AUTO_BLOCKS
            seconds = CHECK_SHARE * self.budget if self.budget < math.inf else 3 * blocks * limit
            return share_of(seconds, workers, math.inf if self.budget < math.inf else 3 * limit)
        if self.budget == math.inf:
            return share_of((experiment.solves or 0) * limit, workers, limit)
        longest = experiment.time_limit or LIMIT_SHARE * self.budget
        return share_of(self.search_budget, min(workers, USEFUL_WORKERS), longest)
