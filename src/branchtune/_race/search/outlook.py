"""What the training solves say so far: the best setting, and what checking it would take."""

import math
from collections import Counter, defaultdict
from functools import cached_property
from statistics import fmean

import numpy as np

from branchtune._race.search.history import History, Model, Trial
from branchtune._race.search.looks import pairs_needed
from branchtune._race.search.portfolio import Portfolio, portfolio_name
from branchtune._race.search.race import MIN_HELD_OUT, Terms
from branchtune._race.search.space import Changes
from branchtune._race.search.surrogate import Observation, Shape, Surrogate

PER_CHANGE = 0.02
"""What a change has to earn, in the logarithm of the cost. It keeps the answer short."""
_CAUTION = 0.7
"""A setting leads by its mean plus this many deviations, so that one lucky solve is not enough."""
_REMEMBERED, _PAST_LEADERS = 300, 10
"""Solves in the surrogate, whose time grows with the cube of them, and leaders that stay in it."""
_RECENT = 5
"""Solves of a model that show what reading it takes, on the machines now at work."""
_LUCK = 0.6
"""The share of its gain in training that the best of many settings is expected to keep."""
_PER_GAIN = 0.2
"""How much a gain differs from model to model, as a share of its logarithm."""
_PLAINLY_TOO_SMALL = 0.6
"""Of the least budget. Estimates of the baseline's times are rarely off by more than that."""
_MARGIN = 1.25
"""For held-out models that are harder than the training ones."""
_AMPLE = 4
"""Times the planned pairs: what the check gets as long as that is within its usual share."""
_USUAL_SHARE, _LARGEST_SHARE = 0.35, 0.55
"""Of the budget, for the check. With more, the search could not get through the portfolio."""


class Outlook:
    def __init__(self, terms: Terms, history: History, shape: Shape | None = None) -> None:
        self.terms, self._history = terms, history
        race, costs, trials = terms.race, terms.costs, history.training
        self.solves = Counter(trial.setting for trial in trials)
        self.portfolio = race.portfolios.get(portfolio_name(costs), Portfolio())
        baseline = mean_profile([trial for trial in trials if not trial.setting])
        effects = self.portfolio.effects_in(race.space, baseline)
        seen = [
            Observation(
                t.setting, t.model, t.machine, math.log(costs.guessed(t)), costs.is_stopped(t)
            )
            for t in self._worth_remembering(trials)
        ]
        self.surrogate = Surrogate(effects, seen, shape)
        measured = {t.setting for t in trials if not costs.is_stopped(t)} - history.faults.keys()
        settings = sorted({(), *measured})
        means, _ = self.surrogate.against((), settings)
        lengths = PER_CHANGE * np.array([len(setting) for setting in settings])
        doubts = self.surrogate.shape.noise / np.sqrt([self.solves[each] or 1 for each in settings])
        scores = means + lengths + _CAUTION * doubts
        self.ranking = [settings[position] for position in np.argsort(scores, kind="stable")]
        self.leader = self.ranking[0]
        self.log_gain = -float(self.surrogate.against((), [self.leader])[0][0])

    def _worth_remembering(self, trials: list[Trial]) -> list[Trial]:
        """The first solves, which cover the most ground, those of past leaders, and the latest."""
        if len(trials) <= _REMEMBERED:
            return trials
        led = {leader.setting for leader in self._history.leaders[-_PAST_LEADERS:]}
        part = _REMEMBERED // 4
        ordered = sorted(trials, key=lambda trial: trial.started)
        middle = [t for t in ordered[part : -2 * part] if t.setting in led][-part:]
        return [*ordered[:part], *middle, *ordered[-2 * part :]]

    @cached_property
    def of_model(self) -> dict[Model, list[Trial]]:
        grouped = defaultdict(list)
        for trial in self._history.training:
            grouped[trial.model].append(trial)
        return dict(grouped)

    @cached_property
    def usable(self) -> list[Model]:
        """The models on which some solve was not stopped."""
        is_stopped = self.terms.costs.is_stopped
        return [model for model, own in self.of_model.items() if not all(map(is_stopped, own))]

    @cached_property
    def parts(self) -> set[str] | None:
        """Of the solver, that ran with the baseline or the leader. None where that is unknown."""
        return {
            *mean_profile([t for t in self._history.training if t.setting in ((), self.leader)])
        } or None

    def seconds(self, setting: Changes, model: Model) -> float:
        """What a solve is expected to charge to the budget."""
        latest = [trial.result for trial in self.of_model[model][-_RECENT:]]
        if not self.terms.by_seconds:
            return max(result.cpu_seconds for result in latest)
        solving = min(self.surrogate.cost(setting, model), self.terms.race.time_limit or math.inf)
        return solving + max(min(result.cpu_seconds - result.seconds for result in latest), 0)

    @cached_property
    def baseline_seconds(self) -> list[float]:
        """For each model that has been solved, with whatever setting."""
        if not self.terms.by_seconds or len(self.solves) == 1:
            return self.terms.seconds
        return [self.seconds((), model) for model in self.of_model]

    @property
    def is_too_small(self) -> bool:
        """Whether the budget cannot give a verdict. Once the search has begun, that has to be
        plain, as the baseline's times on most models are then estimates."""
        if len(self.solves) == 1:
            return not self.terms.is_measurable or self.terms.room(self.terms.seconds) < 1
        return self.terms.room(self.baseline_seconds) < _PLAINLY_TOO_SMALL

    @cached_property
    def pair_seconds(self) -> float:
        if not self.terms.by_seconds:
            return 2 * fmean(self.terms.seconds)
        own = fmean(self.seconds(self.leader, model) for model in self.of_model)
        return own + fmean(self.baseline_seconds)

    @cached_property
    def pairs(self) -> int:
        """That the check needs for the leader's gain. The first look takes most of the error rate,
        and on fewer than five models it would miss even a tenfold gain if that is uneven."""
        race = self.terms.race
        spread = math.hypot(math.sqrt(2) * self.surrogate.shape.noise, _PER_GAIN * self.log_gain)
        needed = pairs_needed(_LUCK * self.log_gain / spread, race.confidence, len(race.held_out))
        return max(needed, MIN_HELD_OUT)

    @cached_property
    def reserve(self) -> float:
        """The seconds to leave for the check."""
        usual, largest = _USUAL_SHARE * self.terms.budget, _LARGEST_SHARE * self.terms.budget
        if not self.leader:  # enough to check a late find, if it is a large one
            return min(usual, _AMPLE * self.pair_seconds)
        planned = self.pairs * self.pair_seconds
        return min(largest, max(_MARGIN * planned, min(usual, _AMPLE * planned)))


def mean_profile(trials: list[Trial]) -> dict[str, float]:
    profiles = [trial.result.profile for trial in trials if trial.result.profile]
    means: defaultdict[str, float] = defaultdict(float)
    for profile in profiles:
        for part, share in profile.items():
            means[part] += share / len(profiles)
    return dict(means)
