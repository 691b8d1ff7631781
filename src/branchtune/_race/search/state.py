"""What the training solves say so far: the best setting, and what a solve will cost."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from functools import cached_property
from statistics import fmean

import numpy as np

from branchtune._compare.paired import samples_needed
from branchtune._compare.trials import MIN_MODELS, ModelName, Trial
from branchtune._race.search.history import History
from branchtune._race.search.race import BudgetEstimate, Portfolio, portfolio_name
from branchtune._race.search.space import Changes, without
from branchtune._race.search.surrogate import Observation, Scales, Surrogate

CHANGE_PENALTY = 0.02
"""The gain that a change has to show, in the logarithm of the cost, so that noise adds none."""
CAUTION = 0.7
"""A setting leads by its mean plus this many deviations, so that one lucky solve is not enough."""
LEAST_RULE_GAIN = math.log(1.1)
"""A rule that adds less would hardly be confirmed, and would weaken the parameters' check."""
MAX_OBSERVATIONS = 300
"""The most solves in the surrogate, whose time grows with the cube of them."""
KEPT_LEADERS = 10
"""The number of past leaders whose solves stay in the surrogate."""
RECENT_SOLVES = 5
"""The number of a model's latest solves that show how long reading it takes now."""


class SearchState:
    def __init__(
        self, terms: BudgetEstimate, history: History, shape: Scales | None = None
    ) -> None:
        self.terms, self._history = terms, history
        race, costs, trials = terms.race, terms.costs, history.training
        self.solves = Counter(trial.setting for trial in trials)
        self.portfolio = race.portfolios.get(portfolio_name(costs), Portfolio())
        seen = [
            Observation(
                t.setting, t.model, t.machine, math.log(costs.penalised(t)), costs.is_stopped(t)
            )
            for t in self._worth_remembering(trials)
        ]
        self.surrogate = Surrogate(self.portfolio.effects_in(race.space), seen, shape)
        # A rule that was never asked has not shown anything.
        telling = (
            t for t in trials if not costs.is_stopped(t) and t.result.branching_decisions != 0
        )
        measured = {t.setting for t in telling} - history.faults.keys()
        settings = sorted({(), *measured})
        means, _ = self.surrogate.against((), settings)
        lengths = CHANGE_PENALTY * np.array([len(setting) for setting in settings])
        doubts = self.surrogate.shape.noise / np.sqrt([self.solves[each] or 1 for each in settings])
        scores = means + lengths + CAUTION * doubts
        self.ranking = [settings[position] for position in np.argsort(scores, kind="stable")]
        self.leader: Changes = self.ranking[0]
        self.plain_leader: Changes = next(s for s in self.ranking if not race.space.rule_in(s))
        """The best setting of parameters alone."""

    def log_gain(self, setting: Changes, reference: Changes = ()) -> float:
        return -float(self.surrogate.against(reference, [setting])[0][0])

    def leader_for(self, setting: Changes) -> Changes:
        """The one that a setting has to beat, as parameters alone are an answer of their own."""
        return self.leader if self.terms.race.space.rule_in(setting) else self.plain_leader

    @cached_property
    def finalists(self) -> list[Changes]:
        """The settings that are worth checking, the best first."""
        leader, plain = self.leader, self.plain_leader
        if not plain:
            return [leader]
        return [leader, plain] if self.log_gain(leader, plain) >= LEAST_RULE_GAIN else [plain]

    def _worth_remembering(self, trials: list[Trial]) -> list[Trial]:
        """The first solves, which cover the most ground, those of past leaders, and the latest."""
        if len(trials) <= MAX_OBSERVATIONS:
            return trials
        led = {leader.setting for leader in self._history.leaders[-KEPT_LEADERS:]}
        part = MAX_OBSERVATIONS // 4
        ordered = sorted(trials, key=lambda trial: trial.started)
        middle = [t for t in ordered[part : -2 * part] if t.setting in led][-part:]
        return [*ordered[:part], *middle, *ordered[-2 * part :]]

    @cached_property
    def of_model(self) -> dict[ModelName, list[Trial]]:
        grouped = defaultdict(list)
        for trial in self._history.training:
            grouped[trial.model].append(trial)
        return dict(grouped)

    @cached_property
    def usable(self) -> list[ModelName]:
        """The models on which some solve was not stopped."""
        is_stopped = self.terms.costs.is_stopped
        return [model for model, own in self.of_model.items() if not all(map(is_stopped, own))]

    @cached_property
    def parts(self) -> set[str] | None:
        """The parts of the solver that ran with the baseline or the leader, if that is known."""
        leaders = ((), self.leader, self.plain_leader)
        trials = (t for t in self._history.training if t.setting in leaders)
        return {part for trial in trials for part in trial.result.profile or ()} or None

    def seconds(self, setting: Changes, model: ModelName) -> float:
        """The seconds that a solve is expected to charge to the budget."""
        latest = [trial.result for trial in self.of_model[model][-RECENT_SOLVES:]]
        if not self.terms.by_seconds:
            return max(result.cpu_seconds for result in latest)
        solving = min(self.surrogate.cost(setting, model), self.terms.race.time_limit or math.inf)
        return solving + max(min(result.cpu_seconds - result.seconds for result in latest), 0)

    @cached_property
    def baseline_seconds(self) -> list[float]:
        """The baseline's expected seconds on each model that any setting has solved."""
        if not self.terms.by_seconds or len(self.solves) == 1:
            return self.terms.seconds
        return [self.seconds((), model) for model in self.of_model]


KEPT_GAIN_SHARE = 0.6
"""The share of its gain in training that the best of many settings is expected to keep."""
GAIN_SPREAD = 0.2
"""How much a gain differs from model to model, as a share of its logarithm."""
HOPELESS_BUDGET_RATIO = 0.6
"""Estimates of the baseline's times are rarely off by more than this."""
SAFETY_FACTOR = 1.25
"""The margin on the planned pairs, for held-out models that are harder than the others."""
AMPLE_FACTOR = 4
"""The check gets this many times its planned pairs, if that is within its usual share."""
USUAL_CHECK_SHARE = 0.35
MAX_CHECK_SHARE = 0.55
"""The check's largest share of the budget, so that the search gets through the portfolio."""


def is_too_small(state: SearchState) -> bool:
    """Whether the budget cannot give a verdict. Once the search has begun, that has to be plain,
    as the baseline's times on most models are then estimates."""
    terms = state.terms
    if len(state.solves) == 1:
        return not terms.is_measurable or terms.budget_ratio(terms.seconds) < 1
    return terms.budget_ratio(state.baseline_seconds) < HOPELESS_BUDGET_RATIO


def solve_seconds(state: SearchState, setting: Changes) -> float:
    """The expected time of one solve of a typical model."""
    if not state.terms.by_seconds:
        return fmean(state.terms.seconds)
    return fmean(state.seconds(setting, model) for model in state.of_model)


def pair_seconds(state: SearchState) -> float:
    """The expected time of a solve by each finalist and one by the baseline."""
    own = sum(solve_seconds(state, setting) for setting in state.finalists)
    return own + fmean(state.baseline_seconds)


def first_look_size(state: SearchState, setting: Changes, reference: Changes = ()) -> int:
    """The pairs that should confirm a setting's gain, and at least five: on fewer models, a look
    would miss even a tenfold gain if that is uneven."""
    race, gain = state.terms.race, state.log_gain(setting, reference)
    spread = math.hypot(math.sqrt(2) * state.surrogate.shape.noise, GAIN_SPREAD * gain)
    needed = samples_needed(KEPT_GAIN_SHARE * gain / spread, race.confidence, len(race.held_out))
    return max(needed, MIN_MODELS)


def for_the_check(state: SearchState) -> float:
    """The seconds that the search has to leave for the check."""
    budget, pair = state.terms.budget, pair_seconds(state)
    if not state.leader:  # enough to check a late find, if it is a large one
        return min(USUAL_CHECK_SHARE * budget, AMPLE_FACTOR * pair)
    planned = max(first_look_size(state, setting) for setting in state.finalists) * pair
    ample = min(USUAL_CHECK_SHARE * budget, AMPLE_FACTOR * planned)
    return min(MAX_CHECK_SHARE * budget, max(SAFETY_FACTOR * planned, ample))


MAX_LOSS = math.log(1.04)
"""The most that all dropped changes together may be worth, by the surrogate."""
MAX_LOST_SHARE = 0.25
"""The share of the leader's gain that they may be worth, so that a small one is kept."""


def simplified(state: SearchState, leader: Changes, faults: Collection[Changes]) -> Changes:
    """A leader, less the changes that are worth least, one at a time."""
    setting = leader
    allowed = min(MAX_LOSS, MAX_LOST_SHARE * state.log_gain(leader))
    while shorter := [s for name in setting if (s := without(setting, name)) and s not in faults]:
        losses, _ = state.surrogate.against(leader, shorter)
        if losses.min() > allowed:
            break
        setting = shorter[int(np.argmin(losses))]
    return setting
