"""What a race is about, where it starts, and what its first solves say about its budget."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import NamedTuple

from branchtune._race.search.goals import PENALTY, SECONDS, Costs, Goal
from branchtune._race.search.history import CAPPED, TIMED_OUT, History, Model, Trial
from branchtune._race.search.space import Changes, Space


class Effect(NamedTuple):
    """Of a change on the logarithm of the cost: its mean and its spread over families."""

    mean: float = 0.0
    spread: float = 0.3


class Portfolio(NamedTuple):
    settings: Sequence[Changes] = ()
    """Whole settings that complement each other."""
    effects: Mapping[str, Effect] = {}

    def effects_in(self, space: Space) -> dict[str, Effect]:
        return {name: self.effects.get(name, Effect()) for name in space.changes}


def portfolio_name(costs: Costs) -> str:
    """There is one for each goal, and one for solves that do not finish."""
    if costs.measure == SECONDS or costs.goal.takes_the_time_limit:
        return costs.goal.name
    return "unfinished"


MIN_HELD_OUT = 5
"""With fewer, all models train, and the check solves them again with fresh seeds."""
DECIDED_BY = 1 / 3
"""The share of a budget within which it is found to be too small."""

# Budgets, in solves of the baseline. They double where every solve runs into the time limit.
LEAST_BUDGET = 10
"""Two to time the baseline, three to search, and a check of the smallest size."""
ADVISED_BUDGET = 30
"""Enough to try the whole portfolio, and to confirm a twofold gain."""
AUTO_BUDGET = 50
"""Leaves room for steps beyond the portfolio, and for an estimate of solve times that is low."""
LEAST_BUDGET_PER_WORKER = 6.5
"""With less, a worker would not get to learn from its own solves."""
_AUTO_LEAST_SECONDS = 30
"""Less would be spent mostly on starting the jobs."""
AUTO_CAP = 300
"""Seconds for each of the first solves, where neither a budget nor a time limit bounds them."""


@dataclass(frozen=True)
class Race:
    space: Space
    training: Sequence[Model]
    held_out: Sequence[Model]
    budget: float | None
    """None lets the first solves decide."""
    workers: int = 1
    seed: int = 0
    time_limit: float | None = None
    goal: Goal = field(default_factory=Goal)
    confidence: float = 0.95
    portfolios: Mapping[str, Portfolio] = field(default_factory=dict)
    earlier_winner: Changes = ()
    failed_elsewhere: int = 0
    """The looks in which other races have met these held-out models, and confirmed nothing."""

    def workers_in(self, stage: str) -> int:
        return workers_in(stage, self.workers)


def workers_in(stage: str, workers: int) -> int:
    return min(workers, 2) if stage == "probe" else workers


def most_seconds(budget: float | None, time_limit: float | None, workers: int) -> float:
    """After which one of so many workers ends its stage: twice an equal share of the largest
    possible budget, as the others may be waiting in a queue."""
    return (budget or 2 * AUTO_BUDGET * (time_limit or AUTO_CAP)) * min(2 / workers, 1)


class Terms:
    """What follows from the baseline's first solves."""

    def __init__(self, race: Race, history: History) -> None:
        self.race = race
        every = [trial for trial in history.training if trial.stage == "probe"]
        searched = len(every) < len(history.training)
        # A solve that a smaller budget cut short is made again, unless the race went on from it.
        self.probes = [
            t
            for t in every
            if searched or t.result.status != CAPPED or t.budget >= (race.budget or 0)
        ]
        if race.budget is None and not searched:
            self.probes = [t for t in self.probes if t.result.status != CAPPED or not t.budget]
        self.wasted = sum(t.result.cpu_seconds for t in every if t.result.status == CAPPED)
        self.costs = Costs(race.goal, race.goal.measure(self.probes), history)
        self.by_seconds = self.costs.measure == SECONDS
        self.seconds = [self.seconds_of(trial) for trial in self.probes]
        """Of a solve of the baseline, for each model that it was timed on."""
        self.budget = race.budget or self._automatic()

    def seconds_of(self, trial: Trial) -> float:
        """What it took, or would have taken without its cap."""
        limit, result = self.race.time_limit or math.inf, trial.result
        if result.status != CAPPED:
            return max(result.cpu_seconds, 1e-3)
        return min(PENALTY * result.cpu_seconds, limit) if self.by_seconds else limit

    def solves(self, count: float, seconds: Sequence[float]) -> float:
        """The seconds of a budget of `count` solves of the baseline."""
        return count * fmean(seconds or [0]) * (1 if self.by_seconds else 2)

    def _automatic(self) -> float:
        wanted = max(self.solves(AUTO_BUDGET, self.seconds), _AUTO_LEAST_SECONDS)
        unit = 60 if wanted > 120 else 10
        return math.ceil(wanted / unit) * unit

    @property
    def is_measurable(self) -> bool:
        """Whether any solve of the baseline has a cost, or at least ran for the whole limit."""
        stopped = self.costs.is_stopped
        return any(not stopped(t) or t.result.status == TIMED_OUT for t in self.probes)

    def budget_ratio(self, seconds: Sequence[float]) -> float:
        """The budget divided by the least one that can give a verdict. That goes by the median
        solve, as a few hard models get capped."""
        return self.budget / self.solves(LEAST_BUDGET, [median(seconds)]) if seconds else 0

    def advised(self, seconds: Sequence[float]) -> float:
        """The budget to name to a user whose own was too small."""
        return self.wasted + self.solves(ADVISED_BUDGET, seconds)

    @property
    def workers(self) -> int:
        """How many workers to use: fewer than there are, where the budget is small."""
        solves = LEAST_BUDGET * self.budget_ratio(self.seconds)
        return max(1, min(self.race.workers, int(solves / LEAST_BUDGET_PER_WORKER)))
