"""The last stage: the finalist against the baseline, on solves that had no part in the choice."""

import random

from branchtune._race.search.history import Finalist
from branchtune._race.search.looks import looks, pairs_of
from branchtune._race.search.outlook import Outlook
from branchtune._race.search.race import MIN_PAIRS, Terms
from branchtune._race.search.worker import Order, Worker

_LONGEST_PAIR = 3
"""Times what a pair is expected to take, so that one hard model cannot use up the check."""
_SHOWN, _OVERDRAFT = 3, 0.04
"""The baseline gets this many times the finalist's time, if need be a little over the budget."""
_WORTH_STARTING = 0.6
"""The share of a pair's expected time that has to be left."""


def check(worker: Worker) -> None:
    terms, history = worker.listen(), worker.history
    if not terms.probes or worker.number >= terms.workers:
        return
    if all(budget < terms.budget for budget in history.finalists):
        if (outlook := Outlook(terms, history)).is_too_small:
            return
        plan = (outlook.leader, outlook.pairs, outlook.pair_seconds)
        worker.record(Finalist(worker.number, terms.budget, *plan))
    finalist = history.finalists.get(terms.budget)
    while finalist and finalist.setting and not finalist.inherited:
        terms = worker.listen()
        if worker.has_had_its_share(terms):
            return
        if not (_solve_a_pair(worker, terms, finalist) or worker.wait_for_others()):
            return


def _solve_a_pair(worker: Worker, terms: Terms, finalist: Finalist) -> bool:
    """False if there is none left for this worker."""
    race, history, costs = worker.race, worker.history, terms.costs
    pairs, size = pairs_of(finalist, history), finalist.pairs
    while size <= len(pairs):
        size *= 2
    if size > finalist.pairs and looks(terms, history, running=True)[-1].is_decided:
        return False
    # A pair is known by its seed. Seeds of the search are below 10**9.
    first = 10**9 + random.Random(f"{race.seed} {terms.budget:g}").randrange(10**9)
    taken = {tuned.seed - first for tuned, _ in pairs} | {c.seed - first for c in worker.others}
    if not (free := [number for number in range(size) if number not in taken]):
        return False
    # Workers that start together take different pairs.
    number = next((n for n in free[: terms.workers] if n % terms.workers == worker.number), free[0])

    left = worker.left(terms.budget)
    lacking = MIN_PAIRS - sum(not all(map(costs.is_stopped, pair)) for pair in pairs)
    lacking -= len(worker.others)
    wanted = finalist.pair_seconds * (_WORTH_STARTING if terms.by_seconds else 0.9)
    if left < wanted * (0.3 if lacking > 0 and terms.by_seconds else 1):
        return False
    seconds = max(_LONGEST_PAIR * finalist.pair_seconds, left / len(free))
    if worker.others and lacking <= 0 and terms.by_seconds and left < seconds:
        return False  # they will leave most of what they have claimed
    seconds = (
        min(seconds, left / max(lacking, 1)) if terms.by_seconds else 2 * (race.time_limit or 0)
    )

    models = race.held_out or race.training
    earlier = (f for f in history.finalists.values() if f.budget < finalist.budget)
    met = sum(len(pairs_of(f, history)) for f in earlier if f.setting == finalist.setting)
    order = Order(
        finalist.setting, models[(met + number) % len(models)], first + number, seconds / 2
    )
    worker.claim(order, seconds)
    tuned = worker.solve(order, terms.budget)
    cap, took = order.cap, tuned.result.seconds
    if not costs.is_stopped(tuned):  # a baseline that is stopped early hides the gain
        shown = min(_SHOWN * took, left + _OVERDRAFT * terms.budget / terms.workers - took)
        cap = max(cap, seconds - took, shown)
    worker.solve(order._replace(setting=(), cap=cap), terms.budget)
    return True
