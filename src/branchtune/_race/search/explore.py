"""The second stage: Bayesian optimisation on the training models, from a portfolio of settings."""

import math
import random

import numpy as np

from branchtune._race.search.goals import INTEGRAL
from branchtune._race.search.history import Leader, Model
from branchtune._race.search.outlook import PER_CHANGE, Outlook
from branchtune._race.search.space import Changes, without
from branchtune._race.search.worker import SEEDS, Order, Worker

SLACK = 2.5
"""A challenger is stopped at this many times the leader's cost, so that luck rarely stops it."""
_SLACK_OF_BASELINE = 1.3
"""Nor does it get much more than the baseline, which it has to beat clearly."""
_SLACK_OF_INTEGRAL = 1.3
"""Less, as most of an integral comes early."""
_LEADERS_SLACK = 4
"""More, as the others' caps follow from its solves."""
_LEAST_CAP = 0.01
"""Seconds on top of each cap, for solves that are too short to time."""
_ON_A_NEW_MODEL = 1 / 10
"""The cap of the first solve of a model, as a share of the budget."""
_WORTH_STARTING = 1 / 3
"""Of that cap, which is three typical solves where a budget buys thirty."""
_NEXT_FEW = 3
"""The portfolio is in order of merit, so each of its settings competes only with the next few."""
_CONTENDERS = 5
"""So many of the best settings may still overtake the leader, and so are solved again."""
OPTIMISM = 1.0
"""Deviations by which a candidate is taken to be better than its mean."""
_JUMPS, _JUMPS_AFTER = 50, 150
"""Candidates with several random changes, as some pay only together, and after how many solves
they join. Before that, single steps teach more."""
_LONGEST_JUMP = 3
"""With more random changes, one of them is nearly always harmful."""
_CHANCES, _HOPELESS = 2, 2.0
"""After so many solves, a setting that trails by so many deviations is left alone."""
_FIRST_MODELS, _SOLVES_PER_MODEL = 2, 8
"""One more training model joins after so many solves. Each costs a solve of the leader."""
_REFIT = 1.25
"""The surrogate's shape is chosen anew when the solves have grown by this factor."""
_NEWS = 0.1
"""A leader's gain is recorded again when its logarithm has moved by this much."""
_BATCH = 60
"""After each so many solves, one more is made per fit, so that thinking stays cheap."""


def explore(worker: Worker) -> None:
    history, shape, fitted = worker.history, None, 0
    while True:
        terms = worker.listen()
        over = any(budget >= terms.budget for budget in history.finalists)
        if over or not terms.probes or worker.number >= terms.workers:
            return
        if (count := len(history.training)) >= _REFIT * fitted:
            shape, fitted = None, count
        outlook = Outlook(terms, history, shape)
        shape = outlook.surrogate.shape
        _tell_the_leader(worker, outlook)
        if outlook.is_too_small or worker.has_had_its_share(terms):
            return
        lot = worker.random()
        batch = _next_settings(worker, outlook, lot)[: 1 + count // _BATCH]
        solved = [_try(worker, outlook, _order(worker, outlook, setting, lot)) for setting in batch]
        if not (any(solved) or worker.wait_for_others()):
            return


def _try(worker: Worker, outlook: Outlook, order: Order) -> bool:
    """False if that would eat into the check's share."""
    terms, known = outlook.terms, order.model in outlook.of_model
    left = worker.left(terms.budget - outlook.reserve)
    if left < (
        outlook.seconds(outlook.leader, order.model) if known else _WORTH_STARTING * order.cap
    ):
        return False
    if terms.by_seconds:
        order = order._replace(cap=min(order.cap, left))
    worker.claim(order, order.cap)
    worker.solve(order, terms.budget)
    return True


def _tell_the_leader(worker: Worker, outlook: Outlook) -> None:
    history, speedup = worker.history, math.exp(outlook.log_gain)
    last = history.leaders[-1] if history.leaders else Leader(0, 0, (), 1)
    if last.setting != outlook.leader or abs(math.log(speedup / last.speedup)) > _NEWS:
        worker.record(Leader(worker.number, history.spent, outlook.leader, speedup))


def _next_settings(worker: Worker, outlook: Outlook, lot: random.Random) -> list[Changes]:
    """The most promising first. None where there is nothing left to learn."""
    race, leader = worker.race, outlook.leader
    busy = {claim.setting for claim in worker.others} | worker.history.faults.keys()
    met = {*outlook.solves, *busy, leader}
    if (earlier := race.space.combine(*race.earlier_winner)) not in met:
        return [earlier]
    if leader and _new_model(worker, outlook) is not None:
        return [leader]
    listed = [race.space.combine(*setting) for setting in outlook.portfolio.settings]
    if due := _due(outlook, [setting for setting in listed if setting not in met]):
        return due
    close = {*outlook.ranking[:_CONTENDERS], *(without(leader, name) for name in leader)}
    return _promising(outlook, {*listed, *close, *_around(outlook, lot)} - busy)


def _due(outlook: Outlook, untried: list[Changes]) -> list[Changes]:
    """Each of the portfolio's settings gets a solve before any gets two, unless it is hopeless."""
    means, deviations = outlook.surrogate.against(outlook.leader, untried)
    alive = np.flatnonzero(means < _HOPELESS * deviations)[:_NEXT_FEW]
    return [untried[n] for n in sorted(alive, key=lambda n: means[n] - OPTIMISM * deviations[n])]


def _promising(outlook: Outlook, candidates: set[Changes]) -> list[Changes]:
    """By their optimistic cost. The leader's own is 0."""
    leader, solves = outlook.leader, outlook.solves
    if not (ordered := sorted(candidates - {leader})):
        return []
    means, deviations = outlook.surrogate.against(leader, ordered)
    extra = PER_CHANGE * np.array([len(setting) - len(leader) for setting in ordered])
    hopes = means + extra - OPTIMISM * deviations
    alive = means + extra < _HOPELESS * deviations
    ranked = sorted(zip(hopes, ordered, alive, strict=True))
    best = [setting for _, setting, lives in ranked if lives or solves[setting] < _CHANCES]
    # A difference is known only as well as its less measured side.
    return [leader, *best] if best and solves[best[0]] > solves[leader] else best


def _around(outlook: Outlook, lot: random.Random) -> set[Changes]:
    """Each step from the leader, and some jumps from the contenders."""
    space, parts, leader = outlook.terms.race.space, outlook.parts, outlook.leader
    live = [n for n, c in space.changes.items() if not (parts and c.part) or c.part in parts]
    found = {space.combine(*leader, name) for name in live}
    weights = [outlook.portfolio.effect(space.changes[name], {}).spread for name in live]
    stuck = found <= outlook.solves.keys() or outlook.solves.total() > _JUMPS_AFTER
    for _ in range(_JUMPS if live and stuck else 0):
        added = lot.choices(live, weights, k=lot.randint(1, _LONGEST_JUMP))
        found.add(space.combine(*lot.choice(outlook.ranking[:_CONTENDERS]), *added))
    return found


def _order(worker: Worker, outlook: Outlook, setting: Changes, lot: random.Random) -> Order:
    race, terms, leader = worker.race, outlook.terms, outlook.leader
    seed, limit = lot.randrange(SEEDS), race.time_limit or math.inf
    if setting == leader and (fresh := _new_model(worker, outlook)) is not None:
        cap = _ON_A_NEW_MODEL * terms.budget if terms.by_seconds else limit
        return Order(leader, fresh, seed, min(cap, limit))
    model = _least_used(outlook, setting)
    expected = outlook.surrogate.cost(leader, model)
    if terms.by_seconds:
        cap = _LEADERS_SLACK * expected
        if setting != leader:
            cap = min(SLACK * expected, _SLACK_OF_BASELINE * outlook.surrogate.cost((), model))
        return Order(setting, model, seed, min(cap + _LEAST_CAP, limit))
    capped = terms.costs.measure == INTEGRAL and setting != leader
    return Order(setting, model, seed, limit, _SLACK_OF_INTEGRAL * expected if capped else math.inf)


def _new_model(worker: Worker, outlook: Outlook) -> Model | None:
    """One that is due to join. The leader solves it first, which sets the others' caps."""
    joining = {claim.model for claim in worker.others} - outlook.of_model.keys()
    if (
        len(outlook.usable) + len(joining)
        >= _FIRST_MODELS + outlook.solves.total() // _SOLVES_PER_MODEL
    ):
        return None
    unseen = (model for model in worker.race.training if model not in {*outlook.of_model, *joining})
    return next(unseen, None)


def _least_used(outlook: Outlook, setting: Changes) -> Model:
    """A model that the setting has not met. Hard models come less often than easy ones, but get
    more of the time, so that the search neither crawls nor tunes for the easiest."""

    def use(model: Model) -> tuple[int, float]:
        # Where most solves run to the limit, a model that ends early is the least typical one.
        cost = outlook.seconds(outlook.leader, model) if outlook.terms.by_seconds else 1
        trials = outlook.of_model[model]
        return sum(t.setting == setting for t in trials), len(trials) * math.sqrt(cost)

    return min(outlook.usable or outlook.of_model, key=use)
