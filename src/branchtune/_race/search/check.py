"""The last stage: the finalist against the baseline, on solves that had no part in the choice."""

import random

from branchtune._race.search.history import CAPPED, Finalist, Model, Trial
from branchtune._race.search.looks import look_sizes, looks, pairs_of
from branchtune._race.search.outlook import Outlook
from branchtune._race.search.race import MIN_PAIRS, Terms
from branchtune._race.search.worker import SEEDS, Order, Worker

_LONGEST_PAIR = 3
"""Times what a pair is expected to take, so that one hard model cannot use up the check."""
_SHOWN, _OVERDRAFT = 3, 0.04
"""The baseline gets this many times the finalist's time, if need be a little over the budget."""
_DESPERATE = 0.2
"""Until there is a verdict, a pair is started with as little as this share of its usual time."""
_NEARLY = 0.9
"""Solves that run to the time limit cannot be cut short, so a pair needs this much of its time."""
_RETRY = 2
"""After a pair that neither setting finished, a solve gets this many times as long."""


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
    pairs = pairs_of(finalist, worker.history)
    hard = [pair[0] for pair in pairs if all(trial.result.status == CAPPED for trial in pair)]
    size = next(size for size in look_sizes(finalist) if size > len(pairs))
    if size > finalist.pairs:
        # Before a look, the models that were too hard for both get what time is left.
        if 2 * len(pairs) == size and _retry(worker, terms, hard):
            return True
        retrying = {claim.seed for claim in worker.others} & {tuned.seed for tuned in hard}
        if retrying or looks(terms, worker.history, running=True)[-1].is_decided:
            return False
    # A pair is known by its seed, which is none of the search's.
    first = SEEDS + random.Random(f"{terms.race.seed} {terms.budget:g}").randrange(SEEDS)
    taken = {claim.seed for claim in worker.others} | {tuned.seed for tuned, _ in pairs}
    free = [number for number in range(size) if first + number not in taken]
    if not (free and (seconds := _seconds(worker, terms, finalist, hard, len(pairs), len(free)))):
        return False
    # Workers that start together take different pairs.
    number = next((n for n in free[: terms.workers] if n % terms.workers == worker.number), free[0])
    model = _model(worker, finalist, number)
    if terms.race.held_out and any(t.model == model and t.cap >= seconds / 2 for t in hard):
        return False
    _solve(worker, terms, Order(finalist.setting, model, first + number, seconds / 2))
    return True


def _retry(worker: Worker, terms: Terms, hard: list[Trial]) -> bool:
    busy = {claim.seed for claim in worker.others}
    for tuned in hard:
        cap = worker.left(terms.budget) / len(hard) / 2
        if tuned.seed not in busy and cap > _RETRY * tuned.cap:
            _solve(worker, terms, Order(tuned.setting, tuned.model, tuned.seed, cap))
            return True
    return False


def _model(worker: Worker, finalist: Finalist, number: int) -> Model:
    """They take turns, from where this setting's check under a smaller budget ended."""
    history, models = worker.history, worker.race.held_out or worker.race.training
    earlier = (f for f in history.finalists.values() if f.budget < finalist.budget)
    met = sum(len(pairs_of(f, history)) for f in earlier if f.setting == finalist.setting)
    return models[(met + number) % len(models)]


def _seconds(
    worker: Worker, terms: Terms, finalist: Finalist, hard: list[Trial], made: int, due: int
) -> float:
    """For the next of the pairs that are due before a look, or 0 if it is not worth starting."""
    left, usual = worker.left(terms.budget), finalist.pair_seconds
    if not terms.by_seconds:
        return 2 * (terms.race.time_limit or 0) * (left >= _NEARLY * usual)
    # Held-out models can be far harder than the training ones, and a cap that failed would again.
    wanted = max(_LONGEST_PAIR * usual, left / due, *(_RETRY * 2 * t.cap for t in hard))
    counting = made - len(hard) + len(worker.others)
    if (lacking := MIN_PAIRS - counting) > 0:
        return min(wanted, left / lacking) * (left >= _DESPERATE * usual)
    # Other workers will leave most of what they have claimed, so it pays to wait for that.
    return min(wanted, left) * (left >= (wanted if worker.others else usual))


def _solve(worker: Worker, terms: Terms, order: Order) -> None:
    """The finalist, and then the baseline."""
    left, cap = worker.left(terms.budget), order.cap
    worker.claim(order, 2 * cap)
    tuned = worker.solve(order, terms.budget)
    if not terms.costs.is_stopped(tuned):  # a baseline that is stopped early hides the gain
        took = tuned.result.seconds
        shown = min(_SHOWN * took, left + _OVERDRAFT * terms.budget / terms.workers - took)
        cap = max(cap, 2 * cap - took, shown)
    worker.solve(order._replace(setting=(), cap=cap), terms.budget)
