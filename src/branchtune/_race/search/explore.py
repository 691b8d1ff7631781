"""The second stage: Bayesian optimisation on the training models, from a portfolio of settings."""

import math
import random

import numpy as np

from branchtune._compare.goals import INTEGRAL
from branchtune._compare.trials import SEEDS, ModelName
from branchtune._race.search.history import Leader
from branchtune._race.search.race import Order, Worker
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import CHANGE_PENALTY, SearchState, for_the_check, is_too_small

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
PLAIN_TURN = 3
"""While a rule leads, one in so many solves goes to parameters alone."""
REFIT_GROWTH = 1.25
"""The surrogate's shape is chosen anew when the solves have grown by this factor."""
REPORTED_GAIN_STEP = 0.1
"""A leader's gain is recorded again when its logarithm has moved by this much."""
SOLVES_PER_BATCH_STEP = 60
"""One more solve is made for each fit after so many solves, so that fitting stays cheap."""


def explore(worker: Worker) -> None:
    history, shape, fitted = worker.history, None, 0
    while True:
        terms = worker.listen()
        over = any(budget >= terms.budget for budget in history.finalists)
        if over or not terms.probes or worker.number >= terms.workers:
            return
        if (count := len(history.training)) >= REFIT_GROWTH * fitted:
            shape, fitted = None, count
        state = SearchState(terms, history, shape)
        shape = state.surrogate.shape
        _record_the_leader(worker, state)
        if is_too_small(state) or worker.has_had_its_share(terms):
            return
        rng = worker.random()
        batch = _next_settings(worker, state)[: 1 + count // SOLVES_PER_BATCH_STEP]
        solved = [_try(worker, state, _order(worker, state, setting, rng)) for setting in batch]
        if not (any(solved) or worker.wait_for_others()):
            return


def _try(worker: Worker, state: SearchState, order: Order) -> bool:
    """Makes the solve and returns True, unless that would eat into the check's share."""
    terms, known = state.terms, order.model in state.of_model
    left = worker.left(terms.budget - for_the_check(state))
    if left < (
        state.seconds(state.leader, order.model) if known else NEW_MODEL_MIN_CAP_SHARE * order.cap
    ):
        return False
    if terms.by_seconds:
        order = order._replace(cap=min(order.cap, left))
    worker.claim(order, order.cap)
    worker.solve(order, terms.budget)
    return True


def _record_the_leader(worker: Worker, state: SearchState) -> None:
    history, speedup = worker.history, math.exp(state.log_gain(state.leader))
    last = history.leaders[-1] if history.leaders else Leader(0, 0, (), 1)
    if last.setting != state.leader or abs(math.log(speedup / last.speedup)) > REPORTED_GAIN_STEP:
        worker.record(Leader(worker.number, history.spent, state.leader, speedup))


def _next_settings(worker: Worker, state: SearchState) -> list[Changes]:
    """The settings to try, the most promising first. Empty where there is nothing left to learn."""
    race, leader = worker.race, state.leader
    busy = {claim.setting for claim in worker.others} | worker.history.faults.keys()
    met = {*state.solves, *busy, leader}
    if (earlier := race.space.combine(*race.earlier_winner)) not in met:
        return [earlier]
    if leader and _new_model(worker, state) is not None:
        return [leader]
    listed = [race.space.combine(*setting) for setting in state.portfolio.settings]
    if due := _due_from_portfolio(state, [setting for setting in listed if setting not in met]):
        return due
    if state.plain_leader != leader and state.solves.total() % PLAIN_TURN == 0:
        # What is around the rule's setting includes the same with one of SCIP's rules.
        near = {*listed, *_around(state, leader), *_around(state, state.plain_leader)}
        plain = {setting for setting in near if not race.space.rule_in(setting)}
        if due := _promising(state, state.plain_leader, plain - busy):
            return due
    return _promising(state, leader, {*listed, *_around(state, leader)} - busy)


def _around(state: SearchState, leader: Changes) -> set[Changes]:
    """The closest rivals, and the leader with one change more or less."""
    shorter = (without(leader, name) for name in leader)
    return {*state.ranking[:CONTENDERS], *shorter, *_neighbours(state, leader)}


def _due_from_portfolio(state: SearchState, untried: list[Changes]) -> list[Changes]:
    """Each of the portfolio's settings gets a solve before any gets two, unless it is hopeless."""
    hopes: dict[Changes, float] = {}
    for setting in untried:
        [mean], [deviation] = state.surrogate.against(state.leader_for(setting), [setting])
        if mean < HOPELESS_DEVIATIONS * deviation and len(hopes) < PORTFOLIO_WINDOW:
            hopes[setting] = mean - OPTIMISM * deviation
    return sorted(hopes, key=hopes.__getitem__)


def _promising(state: SearchState, leader: Changes, candidates: set[Changes]) -> list[Changes]:
    """The candidates that may still beat a leader, by their optimistic cost."""
    solves = state.solves
    if not (ordered := sorted(candidates - {leader})):
        return []
    means, deviations = state.surrogate.against(leader, ordered)
    extra = CHANGE_PENALTY * np.array([len(setting) - len(leader) for setting in ordered])
    hopes = means + extra - OPTIMISM * deviations
    alive = means + extra < HOPELESS_DEVIATIONS * deviations
    ranked = sorted(zip(hopes, ordered, alive, strict=True))
    best = [
        setting for _, setting, lives in ranked if lives or solves[setting] < MIN_SOLVES_TO_GIVE_UP
    ]
    # A difference is known only as well as its less measured side.
    return [leader, *best] if best and solves[best[0]] > solves[leader] else best


def _neighbours(state: SearchState, leader: Changes) -> set[Changes]:
    """A leader with one more change, to a part of the solver that runs."""
    space, parts = state.terms.race.space, state.parts
    live = [n for n, c in space.changes.items() if not (parts and c.part) or c.part in parts]
    return {space.combine(*leader, name) for name in live}


def _order(worker: Worker, state: SearchState, setting: Changes, rng: random.Random) -> Order:
    race, terms, leader = worker.race, state.terms, state.leader_for(setting)
    seed, limit = rng.randrange(SEEDS), race.time_limit or math.inf
    if setting == state.leader and (fresh := _new_model(worker, state)) is not None:
        cap = NEW_MODEL_CAP_SHARE * terms.budget if terms.by_seconds else limit
        return Order(setting, fresh, seed, min(cap, limit))
    model = _least_used(state, setting)
    expected = state.surrogate.cost(leader, model)
    if terms.by_seconds:
        cap = LEADER_CAP_FACTOR * expected
        if setting != leader:
            cap = min(
                CAP_FACTOR * expected, CAP_FACTOR_ON_BASELINE * state.surrogate.cost((), model)
            )
        return Order(setting, model, seed, min(cap + CAP_MARGIN_SECONDS, limit))
    capped = terms.costs.measure == INTEGRAL and setting != leader
    return Order(
        setting, model, seed, limit, INTEGRAL_CAP_FACTOR * expected if capped else math.inf
    )


def _new_model(worker: Worker, state: SearchState) -> ModelName | None:
    """A training model that is due to join. The leader solves it first, which sets the caps."""
    joining = {claim.model for claim in worker.others} - state.of_model.keys()
    if (
        len(state.usable) + len(joining)
        >= FIRST_MODELS + state.solves.total() // SOLVES_PER_NEW_MODEL
    ):
        return None
    unseen = (model for model in worker.race.training if model not in {*state.of_model, *joining})
    return next(unseen, None)


def _least_used(state: SearchState, setting: Changes) -> ModelName:
    """A model that the setting has not met. Hard models come less often than easy ones, but get
    more of the time, so that the search neither crawls nor tunes for the easiest."""

    def use(model: ModelName) -> tuple[int, float]:
        # Where most solves run to the limit, a model that ends early is the least typical one.
        cost = state.seconds(state.leader, model) if state.terms.by_seconds else 1
        trials = state.of_model[model]
        return sum(t.setting == setting for t in trials), len(trials) * math.sqrt(cost)

    return min(state.usable or state.of_model, key=use)
