"""What a race's first solves say about its budget."""

import math
from collections.abc import Sequence
from statistics import fmean, median

from branchtune._compare.goals import PENALTY, SECONDS, GoalCosts
from branchtune._compare.paired import is_cut_off
from branchtune._compare.trials import Trial
from branchtune._race.search.history import History
from branchtune._race.search.race import Race
from branchtune._rules.outcome import TIMED_OUT

DECIDED_BY = 1 / 3
"""The share of a budget within which it is found to be too small."""

# Budgets, in solves of the baseline. They double where every solve runs into the time limit.
LEAST_BUDGET = 10
"""The least budget buys two solves of the baseline, three to search, and the smallest check."""
ADVISED_BUDGET = 30
"""The advised budget is enough to try the whole portfolio, and to confirm a twofold gain."""
AUTO_BUDGET = 50
"""The automatic budget leaves room beyond the portfolio, and for a low estimate of solve times."""
LEAST_BUDGET_PER_WORKER = 6.5
"""A worker needs this much to learn from its own solves."""

AUTO_EXTENSION = 3
"""While its verdict is open, a race may spend this many times its automatic budget."""
_AUTO_LEAST_SECONDS = 30
"""A smaller automatic budget would be spent mostly on starting the jobs."""
AUTO_PROBES = 3
"""The number of solves that decide an automatic budget."""


def worker_share(seconds: float, workers: int) -> float:
    """The part of a budget after which one of so many workers ends its stage.

    That is twice an equal share, as the others may be waiting in a queue.
    """
    return seconds * min(2 / workers, 1)


class BudgetEstimate:
    """The typical solve time, from the baseline's first solves, and what the budget buys."""

    def __init__(self, race: Race, history: History) -> None:
        self.race = race
        every_probe = [trial for trial in history.training if trial.stage == "probe"]
        has_searched = len(every_probe) < len(history.training)
        self.probes = [t for t in every_probe if has_searched or not self._is_outdated(t)]
        self.wasted = sum(t.result.cpu_seconds for t in every_probe if is_cut_off(t))
        self.costs = GoalCosts(race.goal, race.goal.measure(self.probes), history, race.optima)
        self.by_seconds = self.costs.measure == SECONDS
        self.probe_seconds = [self.seconds_of(trial) for trial in self.probes]
        """The baseline's seconds on each model that it was timed on."""
        self.total = race.budget or self._automatic()
        """The CPU seconds for the search and the check."""
        self.extended = race.budget or AUTO_EXTENSION * self.total
        """The CPU seconds up to which the check goes on while its verdict is open."""

    def _is_outdated(self, probe: Trial) -> bool:
        """Whether an earlier, smaller budget cut off this baseline solve, which has to be
        repeated."""
        if not is_cut_off(probe):
            return False
        if self.race.budget is None:
            return probe.budget > 0
        return probe.budget < self.race.budget

    def seconds_of(self, trial: Trial) -> float:
        """The CPU seconds that a solve took, or an estimate of its full time if it was cut off."""
        limit = self.race.time_limit or math.inf
        if not is_cut_off(trial):
            return max(trial.result.cpu_seconds, 1e-3)
        return min(PENALTY * trial.result.cpu_seconds, limit) if self.by_seconds else limit

    def solves(self, count: float, seconds: Sequence[float]) -> float:
        """The budget in seconds that buys `count` baseline solves, given the baseline's measured
        `seconds`.

        It is doubled where the cost is not time.
        """
        return count * fmean(seconds or [0]) * (1 if self.by_seconds else 2)

    def _automatic(self) -> float:
        """The budget in seconds for `--budget auto`, from the baseline's first solves, rounded
        up."""
        wanted = max(self.solves(AUTO_BUDGET, self.probe_seconds), _AUTO_LEAST_SECONDS)
        unit = 60 if wanted > 120 else 10
        return math.ceil(wanted / unit) * unit

    @property
    def is_measurable(self) -> bool:
        """Whether any solve of the baseline has a cost, or at least ran for the whole limit."""
        stopped = self.costs.is_stopped
        return any(not stopped(t) or t.result.status == TIMED_OUT for t in self.probes)

    def times_the_least(self, seconds: Sequence[float]) -> float:
        """The budget divided by the smallest budget that can give a verdict, if the baseline's
        solves take `seconds`.

        That goes by the median solve, as a few hard models get capped.
        """
        return self.total / self.solves(LEAST_BUDGET, [median(seconds)]) if seconds else 0

    def advised(self, seconds: Sequence[float]) -> float:
        """The budget to advise a user whose own was too small, given the baseline's solve times."""
        return self.wasted + self.solves(ADVISED_BUDGET, seconds)

    @property
    def workers(self) -> int:
        """How many workers to use: fewer than there are, where the budget is small."""
        solves = LEAST_BUDGET * self.times_the_least(self.probe_seconds)
        return max(1, min(self.race.workers, int(solves / LEAST_BUDGET_PER_WORKER)))
