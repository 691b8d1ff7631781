"""What a race minimises, and how it shares out its budget."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median_low

from branchtune._race.search.history import CAPPED, History, Model, Trial
from branchtune._race.search.space import Changes, Space

STAGES = ("probe", "explore", "final", "prune", "check")
SECONDS, INTEGRAL = "seconds", "primal_dual_integral"

MIN_PAIRS = 5
"""A verdict needs this many held-out models or, with few models, this many seeds."""
CHECK_SHARE = 0.25
FINAL_SHARE = 0.08
"""Of the budget. The exploration keeps it where it would buy only a handful of solves."""
_PROBE_SHARE = 0.3
PENALTY = 2
"""A stopped solve costs this many times its cap."""
_ENDS = {"explore": 0.87, "final": 0.87, "prune": 1.0}
"""The share of the search's seconds that may be spent when each stage ends."""


@dataclass(frozen=True)
class Race:
    space: Space
    training: Sequence[Model]
    held_out: Sequence[Model]
    """Empty where there are too few models. The check then solves the training models afresh."""
    budget: float
    workers: int = 1
    seed: int = 0
    time_limit: float | None = None

    def workers_in(self, stage: str) -> int:
        return min(self.workers, 2) if stage == "probe" else self.workers

    @property
    def longest(self) -> float:
        """The cap of a solve that has no other. SCIP looks at its own limit only now and then."""
        return 1.1 * self.time_limit + 0.2 if self.time_limit else self.budget / 10


class Terms:
    """What follows from the baseline's first solves."""

    def __init__(self, race: Race, history: History) -> None:
        self._race, self._history = race, history
        probes = [trial for trial in history.of_setting[()] if trial.stage == "probe"]
        # A cap that a smaller budget set says little now.
        self.probes = [t for t in probes if t.result.status != CAPPED or t.budget >= race.budget]
        timed_out = sum(trial.result.status == "time_limit" for trial in self.probes)
        self.measure = INTEGRAL if timed_out and 2 * timed_out >= len(self.probes) else SECONDS
        self.typical = median_low([_at_least(trial) for trial in self.probes] or [0.0])
        """CPU seconds of a solve of the baseline."""
        if self.measure == INTEGRAL:
            self.typical = max(self.typical, race.time_limit or 0)
        # The winner is faster than the baseline, unless both run into the time limit.
        self._check = (MIN_PAIRS + 1) * self.typical * (2 if self.measure == INTEGRAL else 1.4)
        self.least_budget = 2 * self._check

    @property
    def is_affordable(self) -> bool:
        return bool(self.probes) and self._race.budget >= self.least_budget

    @property
    def workers(self) -> int:
        """Fewer than there are, where each could afford only a few solves."""
        affordable = int(self._race.budget / max(self._check, 1e-9))
        return max(1, min(self._race.workers, affordable))

    def allowance(self, stage: str, workers: int) -> float:
        """The CPU seconds that each worker may have spent on searching, or on checking, by the end
        of the stage. It stays the same while the workers spend them."""
        budget, history = self._race.budget, self._history
        if stage == "check":
            return _level(history.checking, workers, budget - sum(history.searching.values()))
        search = budget - sum(history.checking.values())
        if stage == "probe":  # on top of what a smaller budget bought
            earlier = sum(t.result.cpu_seconds for t in history.trials if t.budget < budget)
            return _level(history.searching, workers, min(search, earlier + _PROBE_SHARE * budget))
        search -= max(CHECK_SHARE * budget, self._check)
        return _level(history.searching, workers, _ENDS[stage] * search)

    def cost(self, trial: Trial) -> float:
        result = trial.result
        if self.measure == INTEGRAL:  # of a gap in percent
            return max(result.integral, 1e-3) if result.integral is not None else 200 * trial.cap
        return max(result.seconds, 1e-3) if result.finished else PENALTY * trial.cap

    def is_stopped(self, trial: Trial) -> bool:
        """Whether its cost is a penalty and no measurement."""
        result = trial.result
        return result.integral is None if self.measure == INTEGRAL else not result.finished

    def log_ratio(self, trial: Trial, reference: Trial) -> float:
        if self.is_stopped(trial) and self.is_stopped(reference):
            return 0.0
        return math.log(self.cost(trial) / self.cost(reference))

    def seconds_of(self, setting: Changes) -> float:
        """What a solve of a setting usually charges to the budget."""
        trials = self._history.of_setting[setting][-50:]
        return fmean(trial.result.cpu_seconds for trial in trials) if trials else self.typical


def _at_least(trial: Trial) -> float:
    return trial.result.cpu_seconds * (PENALTY if trial.result.status == CAPPED else 1)


def _level(spent: Mapping[int, float], workers: int, total: float) -> float:
    """The level up to which the first `workers` can spend so that all together reach `total`."""
    total -= sum(seconds for worker, seconds in spent.items() if worker >= workers)
    active = sorted(spent.get(worker, 0.0) for worker in range(workers))
    while len(active) > 1 and active[-1] > total / len(active):
        total -= active.pop()
    return total / len(active)
