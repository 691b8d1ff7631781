"""The second stage: Bayesian optimisation on the training models, from a portfolio of settings.

It settles the parameters first. Branching rules are then tried on top of the best of them.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from branchtune._common.workers import NoWork, Work
from branchtune._compare.goals import INTEGRAL
from branchtune._compare.trials import SEEDS, ModelName
from branchtune._race.search.finalists import seconds_for_the_check
from branchtune._race.search.history import Leader
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import CHANGE_PENALTY, SearchState, is_too_small
from branchtune._race.search.surrogate import Scales
from branchtune._race.search.worker import RaceWorker, SolveRequest

CAP_FACTOR = 2.5
"""A challenger is stopped at this many times the leader's cost, so that luck rarely stops it."""
CAP_FACTOR_ON_BASELINE = 1.3
"""A challenger is also stopped at this many times the baseline's cost, which it has to beat."""
INTEGRAL_CAP_FACTOR = 1.3
"""A challenger is stopped at this many times the leader's integral, most of which comes early."""
LEADER_CAP_FACTOR = 4
"""The leader is stopped at this many times its expected cost, as the other caps follow it."""
CAP_MARGIN_SECONDS = 0.01
"""The seconds that are added to each cap, for solves that are too short to time."""
NEW_MODEL_CAP_SHARE = 1 / 10
"""The cap of the first solve of a model, as a share of the budget."""
NEW_MODEL_MIN_CAP_SHARE = 1 / 3
"""The share of its cap that a new model's first solve needs to be worth starting."""
PORTFOLIO_WINDOW = 3
"""The portfolio is in order of merit, so each of its settings competes only with the next few."""
CONTENDERS = 5
"""The number of runners-up that may still overtake the leader, and so are solved again."""
OPTIMISM = 1.0
"""The number of deviations by which a candidate is taken to be better than its mean."""
MIN_SOLVES_TO_GIVE_UP = 2
HOPELESS_DEVIATIONS = 2.0
"""A setting is given up if it trails the leader by this many deviations."""
FIRST_MODELS = 2
SOLVES_PER_NEW_MODEL = 8
"""One more training model joins after so many solves. Each costs a solve of the leader."""
RULE_SHARE = 0.3
"""The share of the search's time that settings with a rule may take."""
RULE_BASES = 2
"""The number of the best settings of parameters alone on which the rules are tried."""
REFIT_GROWTH = 1.25
"""The surrogate's shape is chosen anew when the solves have grown by this factor."""
REPORTED_GAIN_STEP = 0.1
"""A leader's gain is recorded again when its logarithm has moved by this much."""
SOLVES_PER_BATCH_STEP = 60
"""One more solve is made for each fit after so many solves, so that fitting stays cheap."""


def explore(worker: RaceWorker) -> None:
    """Runs one worker's part of the search for the best setting."""
    worker.run(_Explorer(worker).next_work)


class _Explorer:
    """Chooses a worker's solves in the search."""

    def __init__(self, worker: RaceWorker) -> None:
        self._worker = worker
        self._shape: Scales | None = None
        self._solves_at_last_shape = 0
        self._batch: Iterator[Work] = iter(())

    def next_work(self) -> Work | NoWork:
        """The search's next solve, refitting the surrogate when the solves that it chose are used
        up."""
        worker = self._worker
        is_over = any(seconds >= worker.budget.total for seconds in worker.history.finalists)
        if is_over or not worker.is_needed:
            return NoWork.STOP
        if work := next(self._batch, None):
            return work
        state = self._fit()
        _record_the_leader(worker, state)
        if is_too_small(state) or worker.has_had_its_share:
            return NoWork.STOP
        self._batch = _batch(worker, state)
        return next(self._batch, NoWork.WAIT)

    def _fit(self) -> SearchState:
        """Fits the surrogate to the solves so far, and now and then chooses its hyperparameters
        anew."""
        solves = len(self._worker.history.training)
        if solves >= REFIT_GROWTH * self._solves_at_last_shape:
            self._shape = None
            self._solves_at_last_shape = solves
        state = SearchState(self._worker.budget, self._worker.history, self._shape)
        self._shape = state.surrogate.shape
        return state


def _batch(worker: RaceWorker, state: SearchState) -> Iterator[Work]:
    """Yields a solve of each of the most promising settings, as long as that leaves enough of the
    budget for the final check."""
    budget = state.budget
    for_the_search = budget.total - seconds_for_the_check(state)
    size = 1 + state.solves.total() // SOLVES_PER_BATCH_STEP
    for setting in _next_settings(worker, state, for_the_search)[:size]:
        request = _request(worker, state, setting)
        left = worker.left(for_the_search)
        needed = NEW_MODEL_MIN_CAP_SHARE * request.cap
        if request.model in state.of_model:
            needed = state.seconds(state.leader, request.model)
        if left < needed:
            continue
        if budget.by_seconds:
            request = request._replace(cap=min(request.cap, left))
        yield worker.work(request, request.cap, partial(worker.solve, request))


def _record_the_leader(worker: RaceWorker, state: SearchState) -> None:
    """Records the best setting so far for the progress line and the report, if it or its gain has
    changed."""
    history, speedup = worker.history, math.exp(state.log_gain(state.leader))
    last = history.leaders[-1] if history.leaders else Leader(0, 0, (), 1)
    if last.setting != state.leader or abs(math.log(speedup / last.speedup)) > REPORTED_GAIN_STEP:
        worker.record(Leader(worker.number, history.spent, state.leader, speedup))


def _next_settings(worker: RaceWorker, state: SearchState, for_the_search: float) -> list[Changes]:
    """The settings to try, the most promising first. Empty where there is nothing left to learn."""
    space = worker.race.space
    barred = {solve.setting for solve in worker.others} | worker.history.faults.keys()
    earlier = space.combine(*worker.race.earlier_winner)
    if earlier not in {*state.solves, *barred, ()}:
        return [earlier]
    for_rules = RULE_SHARE * for_the_search - _seconds_on_rules(worker)
    if for_rules <= 0:
        return _of_parameters(worker, state, barred)
    if worker.left(for_the_search) > for_rules:
        return _of_parameters(worker, state, barred) or _with_a_rule(state, barred)
    return _with_a_rule(state, barred) or _of_parameters(worker, state, barred)


def _seconds_on_rules(worker: RaceWorker) -> float:
    """The CPU time that the search has spent or reserved on settings with a branching rule."""
    has_rule = worker.race.space.rule_in
    taken = sum(t.result.cpu_seconds for t in worker.history.training if has_rule(t.setting))
    return taken + sum(solve.seconds for solve in worker.others if has_rule(solve.setting))


def _of_parameters(worker: RaceWorker, state: SearchState, barred: set[Changes]) -> list[Changes]:
    """The next settings to try that have no branching rule: those of the built-in portfolio, and
    then neighbours of the best so far."""
    space, leader = worker.race.space, state.plain_leader
    if leader and _new_model(worker, state) is not None:
        return [leader]
    listed = [space.combine(*setting) for setting in state.portfolio]
    if due := _untried(state, listed, barred):
        return due
    near = {setting for setting in _around(state, leader) if not space.rule_in(setting)}
    return _promising(state, leader, {*listed, *near} - barred)


def _with_a_rule(state: SearchState, barred: set[Changes]) -> list[Changes]:
    """The next settings to try that have a branching rule: each untried rule with the best
    parameters, and then the most promising combinations."""
    space = state.budget.race.space
    rules = [name for name, change in space.changes.items() if change.is_rule]
    tried = {name for setting in state.solves for name in setting}
    first = [space.combine(*state.plain_leader, rule) for rule in rules if rule not in tried]
    if due := _untried(state, first, barred):
        return due
    bases = [setting for setting in state.ranking if not space.rule_in(setting)][:RULE_BASES]
    on_top = {space.combine(*base, rule) for base in bases for rule in rules}
    near = {setting for setting in _around(state, state.leader) if space.rule_in(setting)}
    return _promising(state, state.leader, (on_top | near) - barred)


def _around(state: SearchState, leader: Changes) -> set[Changes]:
    """The top-ranked settings, and those that have one change more or fewer than `leader`."""
    shorter = (without(leader, name) for name in leader)
    return {*state.ranking[:CONTENDERS], *shorter, *_neighbours(state, leader)}


def _untried(state: SearchState, listed: list[Changes], barred: set[Changes]) -> list[Changes]:
    """The first few listed settings that have had no solve and are not hopeless, the best first."""
    untried = [setting for setting in listed if setting not in {*state.solves, *barred, ()}]
    hopes: dict[Changes, float] = {}
    for setting in untried:
        [mean], [deviation] = state.surrogate.against(state.leader_for(setting), [setting])
        if mean < HOPELESS_DEVIATIONS * deviation and len(hopes) < PORTFOLIO_WINDOW:
            hopes[setting] = mean - OPTIMISM * deviation
    return sorted(hopes, key=hopes.__getitem__)


def _promising(state: SearchState, leader: Changes, candidates: set[Changes]) -> list[Changes]:
    """The candidate settings that may still beat `leader`, sorted by an optimistic prediction of
    their cost."""
    solves, space = state.solves, state.budget.race.space
    # Changes that no solve has had yet tie, and come in the order of the space's table.
    ordered = sorted(candidates - {leader}, key=lambda each: space.positions({*each} ^ {*leader}))
    if not ordered:
        return []
    means, deviations = state.surrogate.against(leader, ordered)
    means += CHANGE_PENALTY * np.array([len(setting) - len(leader) for setting in ordered])
    is_hopeless = means >= HOPELESS_DEVIATIONS * deviations
    best = [
        ordered[position]
        for position in np.argsort(means - OPTIMISM * deviations, kind="stable")
        if not is_hopeless[position] or solves[ordered[position]] < MIN_SOLVES_TO_GIVE_UP
    ]
    # A difference is known only as well as its less measured side.
    return [leader, *best] if best and solves[best[0]] > solves[leader] else best


def _neighbours(state: SearchState, leader: Changes) -> set[Changes]:
    """The settings that add one change to `leader`, skipping changes to SCIP components that never
    ran."""
    space, parts = state.budget.race.space, state.parts
    live = [n for n, c in space.changes.items() if not (parts and c.part) or c.part in parts]
    return {space.combine(*leader, name) for name in live}


def _request(worker: RaceWorker, state: SearchState, setting: Changes) -> SolveRequest:
    """The model, seed and caps of a setting's next solve."""
    race, budget, leader = worker.race, state.budget, state.leader_for(setting)
    seed, limit = worker.random().randrange(SEEDS), race.time_limit or math.inf
    if setting == state.plain_leader and (fresh := _new_model(worker, state)) is not None:
        cap = NEW_MODEL_CAP_SHARE * budget.total if budget.by_seconds else limit
        return SolveRequest(setting, fresh, seed, min(cap, limit))
    model = _least_used(state, setting)
    expected = state.surrogate.cost(leader, model)
    if budget.by_seconds:
        cap = LEADER_CAP_FACTOR * expected
        if setting != leader:
            cap = min(
                CAP_FACTOR * expected, CAP_FACTOR_ON_BASELINE * state.surrogate.cost((), model)
            )
        return SolveRequest(setting, model, seed, min(cap + CAP_MARGIN_SECONDS, limit))
    capped = budget.costs.measure == INTEGRAL and setting != leader
    return SolveRequest(
        setting, model, seed, limit, INTEGRAL_CAP_FACTOR * expected if capped else math.inf
    )


def _new_model(worker: RaceWorker, state: SearchState) -> ModelName | None:
    """The next training model to add to the search, or None if it is not yet time for one.

    The leader solves it first, which sets the caps.
    """
    joining = {solve.model for solve in worker.others} - state.of_model.keys()
    if (
        len(state.usable) + len(joining)
        >= FIRST_MODELS + state.solves.total() // SOLVES_PER_NEW_MODEL
    ):
        return None
    unseen = (model for model in worker.race.training if model not in {*state.of_model, *joining})
    return next(unseen, None)


def _least_used(state: SearchState, setting: Changes) -> ModelName:
    """The training model for a setting's next solve: one that it has solved least often.

    Hard models come less often than easy ones, but get more of the time, so that the search neither
    crawls nor tunes for the easiest.
    """

    def use(model: ModelName) -> tuple[int, float]:
        # Where most solves run to the limit, a model that ends early is the least typical one.
        cost = state.seconds(state.leader, model) if state.budget.by_seconds else 1
        trials = state.of_model[model]
        return sum(t.setting == setting for t in trials), len(trials) * math.sqrt(cost)

    return min(state.usable or state.of_model, key=use)
