"""The first stage: times the baseline on as few models as will show whether the budget can do."""

from branchtune._race.search.history import CAPPED
from branchtune._race.search.race import AUTO_CAP, DECIDED_BY, Terms
from branchtune._race.search.worker import SEEDS, Order, Worker

_FEWEST, _FOR_AUTO, _MOST = 2, 3, 5
"""Solves. One says nothing of how models differ, and each further one is lost to the search."""
_SPARE = 0.95
"""Of the budget's first third. The rest is for reading models, which caps do not cover."""
_IN_DOUBT = 1.5
"""A budget of less than this many times the least one may be too small after all."""
_CAP = 1 / 8
"""Of the budget. A model that takes longer leaves too little for a verdict."""
_CHEAP = 0.05
"""Up to this share of the budget, more solves are worth the better estimate."""


def probe(worker: Worker) -> None:
    race, history = worker.race, worker.history
    while _wants_more(terms := worker.listen(), worker):
        taken = [t.model for t in terms.probes] + [claim.model for claim in worker.others]
        # Workers that start together begin at different places.
        start = worker.number * (not taken) % len(race.training)
        model = min([*race.training[start:], *race.training[:start]], key=taken.count)
        cap = race.time_limit or AUTO_CAP
        if race.budget:
            earlier = [t.result for t in history.training if t.budget < race.budget]
            wasted = sum(result.cpu_seconds for result in earlier if result.status == CAPPED)
            left = worker.left(_SPARE * DECIDED_BY * race.budget + wasted)
            cap = min(_CAP * race.budget, left, race.time_limit or left)
            if cap < min(_CAP * race.budget / 2, race.time_limit or left + 1):
                return
        order = Order((), model, worker.random().randrange(SEEDS), cap)
        worker.claim(order, cap)
        worker.solve(order, race.budget or 0)


def _wants_more(terms: Terms, worker: Worker) -> bool:
    history, count = worker.history, len(terms.probes) + len(worker.others)
    if history.finalists or any(trial.stage != "probe" for trial in history.trials):
        return False
    if worker.race.budget is None:
        return count < _FOR_AUTO
    if count < _FEWEST:
        return True
    if count >= _MOST or not terms.probes:
        return False
    capped = any(trial.result.status == CAPPED for trial in terms.probes)
    in_doubt = terms.by_seconds and (capped or terms.room(terms.seconds) < _IN_DOUBT)
    return in_doubt or terms.solves(count + 1, terms.seconds) < _CHEAP * terms.budget
