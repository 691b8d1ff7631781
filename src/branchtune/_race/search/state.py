"""What the training solves say so far: the best setting, and what a solve will cost."""

import math
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np

from branchtune._compare.trials import ModelName, Trial
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.history import History
from branchtune._race.search.race import portfolio_name
from branchtune._race.search.space import Changes
from branchtune._race.search.surrogate import Scales, Surrogate, observation

CHANGE_PENALTY = 0.02
"""The gain that a change has to show, in the logarithm of the cost, so that noise adds none."""
CAUTION = 0.7
"""A setting leads by its mean plus this many deviations, so that one lucky solve is not enough."""
MAX_OBSERVATIONS = 300
"""The most solves in the surrogate, whose time grows with the cube of them."""
KEPT_LEADERS = 10
"""The number of past leaders whose solves stay in the surrogate."""
RECENT_SOLVES = 5
"""The number of a model's latest solves that show how long reading it takes now."""
HOPELESS_BUDGET_RATIO = 0.6
"""Estimates of the baseline's times are rarely off by more than this."""


class SearchState:
    """The surrogate of the training solves, and the settings that lead by it."""

    def __init__(
        self, budget: BudgetEstimate, history: History, shape: Scales | None = None
    ) -> None:
        self.budget, self.history = budget, history
        race, costs, trials = budget.race, budget.costs, history.training
        self.solves = Counter(trial.setting for trial in trials)
        self.portfolio = race.portfolios.get(portfolio_name(costs), ())
        seen = [observation(trial, costs) for trial in self._worth_remembering(trials)]
        self.surrogate = Surrogate(list(race.space.changes), seen, shape)
        self.ranking = self._ranked()
        self.leader: Changes = self.ranking[0]
        self.plain_leader: Changes = next(s for s in self.ranking if not race.space.rule_in(s))
        """The best setting of parameters alone."""

    def _ranked(self) -> list[Changes]:
        """The baseline and the settings that have finished a solve without a fault, the best
        first."""
        finished = (t for t in self.history.training if not self.budget.costs.is_stopped(t))
        # A rule that was never asked has not shown anything.
        measured = {t.setting for t in finished if t.result.branching_decisions != 0}
        settings = sorted({(), *(measured - self.history.faults.keys())})
        means, _ = self.surrogate.against((), settings)
        lengths = CHANGE_PENALTY * np.array([len(setting) for setting in settings])
        doubts = self.surrogate.shape.noise / np.sqrt([self.solves[each] or 1 for each in settings])
        scores = means + lengths + CAUTION * doubts
        return [settings[position] for position in np.argsort(scores, kind="stable")]

    def log_gain(self, setting: Changes, reference: Changes = ()) -> float:
        """The logarithm of a setting's expected speed-up over a reference."""
        return -float(self.surrogate.against(reference, [setting])[0][0])

    def leader_for(self, setting: Changes) -> Changes:
        """The best setting so far that `setting` competes with: the overall best if it has a
        branching rule, and otherwise the best without one."""
        return self.leader if self.budget.race.space.rule_in(setting) else self.plain_leader

    def _worth_remembering(self, trials: list[Trial]) -> list[Trial]:
        """The trials to fit the surrogate to: all, or beyond `MAX_OBSERVATIONS` the earliest, the
        latest and those of recent best settings."""
        if len(trials) <= MAX_OBSERVATIONS:
            return trials
        led = {leader.setting for leader in self.history.leaders[-KEPT_LEADERS:]}
        part = MAX_OBSERVATIONS // 4
        ordered = sorted(trials, key=lambda trial: trial.started)
        middle = [t for t in ordered[part : -2 * part] if t.setting in led][-part:]
        return [*ordered[:part], *middle, *ordered[-2 * part :]]

    @cached_property
    def of_model(self) -> dict[ModelName, list[Trial]]:
        """The training solves of each model that has joined the search."""
        grouped = defaultdict(list)
        for trial in self.history.training:
            grouped[trial.model].append(trial)
        return dict(grouped)

    @cached_property
    def usable(self) -> list[ModelName]:
        """The training models on which at least one solve finished."""
        is_stopped = self.budget.costs.is_stopped
        return [model for model, own in self.of_model.items() if not all(map(is_stopped, own))]

    @cached_property
    def parts(self) -> set[str] | None:
        """The SCIP components that ran in solves with the baseline or the best settings, or None if
        that is unknown."""
        leaders = ((), self.leader, self.plain_leader)
        trials = (t for t in self.history.training if t.setting in leaders)
        return {part for trial in trials for part in trial.result.profile or ()} or None

    def seconds(self, setting: Changes, model: ModelName) -> float:
        """The seconds that a solve is expected to charge to the budget."""
        latest = [trial.result for trial in self.of_model[model][-RECENT_SOLVES:]]
        if not self.budget.by_seconds:
            return max(result.cpu_seconds for result in latest)
        solving = min(self.surrogate.cost(setting, model), self.budget.race.time_limit or math.inf)
        return solving + max(min(result.cpu_seconds - result.seconds for result in latest), 0)

    @cached_property
    def baseline_seconds(self) -> list[float]:
        """The baseline's expected seconds on each training model that the search has used."""
        if not self.budget.by_seconds or len(self.solves) == 1:
            return self.budget.probe_seconds
        return [self.seconds((), model) for model in self.of_model]


def is_too_small(state: SearchState) -> bool:
    """Whether the budget is too small to give a verdict.

    Once the search has begun, it has to fall short by a wide margin, as the baseline's times on
    most models are then estimates.
    """
    budget = state.budget
    if len(state.solves) == 1:
        return not budget.is_measurable or budget.times_the_least(budget.probe_seconds) < 1
    extension = budget.extended / budget.total
    return extension * budget.times_the_least(state.baseline_seconds) < HOPELESS_BUDGET_RATIO
